"""Data that follow Fine and Gray's model. E is 1 for its cause, 2 for the other, 0 if censored."""

import numpy as np
import pandas as pd

from lifelines_pb import FineGrayFitter

EFFECTS = np.array([1.0, -0.5])


def true_incidence(x, time, share):
    """`share` is the probability of ever failing of the cause, where the covariates are 0."""
    return 1 - (1 + share * np.expm1(-time)) ** np.exp(x @ EFFECTS)


def sample(n, times=5, seed=0, share=0.4, censoring=0.3, spread=1.0):
    """The design of Fine and Gray (1999), followed up to time 2, on a grid of so many `times`.

    `censoring` is a rate, and `spread` the standard deviation of x. With `times=None` no two
    failures are tied.
    """
    random = np.random.default_rng(seed)
    x = np.column_stack([spread * random.standard_normal(n), random.random(n) < 0.5])
    baseline = -np.expm1(np.log1p(-random.random(n)) / np.exp(x @ EFFECTS))
    is_of_cause = baseline < share
    failure = np.where(
        is_of_cause,
        -np.log1p(-np.where(is_of_cause, baseline, 0) / share),
        random.exponential(size=n) / np.exp(x @ [-0.5, 0.5]),
    )
    leaving = np.minimum(random.exponential(1 / censoring, n), 2)
    if times is not None:
        failure, leaving = (np.ceil(t * times / 2) * 2 / times for t in (failure, leaving))
    return pd.DataFrame(x, columns=["x", "z"]).assign(
        T=np.minimum(failure, leaving), E=np.where(failure <= leaving, 2 - is_of_cause, 0)
    )


def messy(n, times=5, seed=0):
    """With whole weights, two strata and clusters."""
    row = np.arange(n)
    df = sample(n, times, seed, censoring=0.7)
    return df.assign(weight=1 + row % 5 // 2, group=row % 2, pair=row // 2)


def fit(df, ties="adjusted-profile", penalizer=0.0, formula="x + z", cause=1, **arguments):
    fitter = FineGrayFitter(penalizer=penalizer, ties=ties)
    return fitter.fit(df, "T", "E", cause, formula=formula, **arguments)
