"""One data set with a column for every role, and the subjects to predict for."""

import numpy as np
import pandas as pd

from tests.support.datasets import messy


def sample(seed=0, n=90):
    """Ties, lone events, late entry, strata, weights, clusters, an offset, causes and bounds."""
    df = messy(n, seed, times=6)
    row = np.arange(n)
    return df.assign(
        id=row,
        known=df.pair % 4 / 10,
        cause=df.E * (1 + row % 2),
        lower=np.where(df.E, np.maximum(np.ceil(df["T"]) - 1 - (row % 3 == 0), 0), df["T"]),
        upper=np.where(df.E, np.ceil(df["T"]), np.inf),
    )


def subjects():
    """Whom the predictions are for."""
    return pd.DataFrame(
        {
            "x": [-0.8, 0.3, 1.1],
            "z": [0, 1, 1],
            "known": [0.0, 0.1, 0.3],
            "group": ["a", "b", "a"],
            "id": [0, 1, 2],
        }
    )


def repeated(df):
    """As many subjects as each row's weight, under the row's label."""
    rows = df.loc[df.index.repeat(df.weight)]
    return rows.assign(weight=1, id=np.arange(len(rows)))
