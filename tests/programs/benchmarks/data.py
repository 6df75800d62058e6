"""The benchmark's data: the paper's design, with p covariates and k event times."""

import numpy as np
import pandas as pd

from lifelines_pb import group_times
from lifelines_pb._studies.sampling import outcomes


def coefficients(p):
    return (-1.0) ** np.arange(p) / np.sqrt(p)


def _frame(x, duration, event):
    df = pd.DataFrame(x, columns=[f"x{k}" for k in range(x.shape[1])], copy=False)
    df["T"], df["E"] = duration, event
    return df


def design(n, p, k=None, outlier=None):
    random = np.random.default_rng(0)
    x = random.standard_normal((p, n)).T
    if outlier:
        x[0] = outlier * coefficients(p)
    return _frame(x, *outcomes(x @ coefficients(p), 1 / k if k else 0, random))


def stratified(n, p, k, strata):
    return design(n, p, k).assign(group=np.arange(n) % strata)


def late_entry(n, p, k):
    df, random = design(n, p, k), np.random.default_rng(1)
    entry = np.floor(np.round(df["T"] * k) * random.random(n)) / k
    return df.assign(entry=np.where(np.arange(n) % 2, entry, 0))


def giant_tie(n, p, k):
    """The first interval is so long that it holds half the events."""
    df = design(n, p)
    first = df.loc[df.E == 1, "T"].median()
    later = group_times(((df["T"] - first) / (1 - first)).clip(lower=0), 1 / (k - 1))
    return df.assign(T=1 + later)


def panel(subjects, months, p):
    """Monthly rows, with covariates that drift. 2% of average subjects leave each month."""
    random = np.random.default_rng(0)
    x = 0.9 * random.standard_normal((subjects, 1, p))
    x = x + np.sqrt(0.19) * random.standard_normal((subjects, months, p))
    event = random.random((subjects, months)) < -np.expm1(-0.02 * np.exp(x @ coefficients(p)))
    subject, month = np.nonzero(np.cumsum(event, axis=1) - event == 0)
    df = _frame(x[subject, month], month + 1, event[subject, month])
    return df.assign(start=month, id=subject)
