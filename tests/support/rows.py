"""The same subjects, written as other rows."""

import numpy as np
import pandas as pd


def split(df, seed):
    """Each row cut at up to two times, which may be event times. The parts keep its label.

    A part runs from `entry` to `T`, which are also given as `start` and `stop`.
    """
    random = np.random.default_rng(seed)
    cuts = np.sort(random.uniform(df.entry, df["T"], (2, len(df))), axis=0)
    edges = [df.entry, *np.maximum(np.floor(2 * cuts) / 2, df.entry.to_numpy()), df["T"]]
    outcomes = df.columns.intersection(["E", "cause"])
    parts = [
        df.assign(
            entry=edges[k], T=edges[k + 1], **{name: df[name] * (k == 2) for name in outcomes}
        )
        for k in range(3)
    ]
    rows = pd.concat(parts).sample(frac=1, random_state=seed)
    return rows.assign(start=rows.entry, stop=rows["T"], id=rows.index)
