"""Data with competing risks. E is 0 for a censored row, and the causes count from 1."""

import numpy as np
import pandas as pd
from lifelines.datasets import load_stanford_heart_transplants

from lifelines_pb import ExactPBCompetingRisksFitter

MESSY = {"entry_col": "entry", "weights_col": "weight", "strata": "group"}
EFFECTS = np.array([[0.8, 0.0], [-0.4, 0.5], [0.3, -0.6], [0.0, 0.2], [0.5, 0.5]])


def sample(n, causes=2, times=5, seed=0, rates=1.0, strength=1.0):
    """With `times=None` there are no ties."""
    random = np.random.default_rng(seed)
    x = random.standard_normal((n, 2))
    hazard = np.exp(strength * x @ EFFECTS[:causes].T) * rates / causes
    latent = random.exponential(size=(n, causes)) / hazard
    failure, censoring = latent.min(axis=1), np.minimum(random.exponential(3, n), 1)
    if times is not None:
        failure, censoring = np.ceil(failure * times), np.ceil(censoring * times)
    cause = np.where(failure <= censoring, latent.argmin(axis=1) + 1, 0)
    return pd.DataFrame(
        {"x": x[:, 0], "z": x[:, 1], "T": np.minimum(failure, censoring), "E": cause}
    )


def messy(n, causes=2, times=5, seed=0):
    """With late entry, whole weights and two strata."""
    df, row = sample(n, causes, times, seed), np.arange(n)
    return df.assign(entry=df["T"] // 2 * (row % 3 == 0), weight=1 + row % 4 // 2, group=row % 2)


def ending_in_failure(n, causes=2):
    """Everybody at risk at the last time fails, from one cause or another."""
    df = sample(n, causes, 3, seed=1)
    last = df["T"] == 3
    return df.assign(E=df.E.mask(last & (df.E == 0), 1 + df.index.to_series() % causes))


def waiting_list():
    """Stanford's candidates: a transplant (1) competes with death (2), by month, for six."""
    rows = load_stanford_heart_transplants().groupby("id")
    first = rows.first()
    cause = np.where(rows.transplant.max() == 1, 1, 2 * first.event)
    time = np.ceil(first.stop / 30) * 30
    return first[["age", "year"]].assign(T=time.clip(upper=180), E=cause * (time <= 180))


def fit(df, ties="auto", penalizer=0.0, formula="x + z", **arguments):
    fitter = ExactPBCompetingRisksFitter(penalizer=penalizer, ties=ties)
    return fitter.fit(df, "T", "E", formula=formula, **arguments)
