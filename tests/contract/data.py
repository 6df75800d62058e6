"""One data set with a column for every role, and the ways of rewriting it that change nothing."""

import numpy as np
import pandas as pd

from tests.datasets import messy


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


def split(df, seed):
    """Each row cut at up to two times, which may be event times. The parts keep its label."""
    random = np.random.default_rng(seed)
    cuts = np.sort(random.uniform(df.entry, df["T"], (2, len(df))), axis=0)
    edges = [df.entry, *np.maximum(np.floor(2 * cuts) / 2, df.entry.to_numpy()), df["T"]]
    parts = pd.concat(
        df.assign(entry=edges[k], T=edges[k + 1], E=df.E & (k == 2), cause=df.cause * (k == 2))
        for k in range(3)
    )
    return parts[parts.entry < parts["T"]].sample(frac=1, random_state=seed)
