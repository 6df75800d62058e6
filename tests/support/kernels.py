"""Frames as the kernels and the likelihood classes take them."""

import numpy as np
import pandas as pd

from lifelines_pb._likelihoods.adjusted_profile import AdjustedProfile
from lifelines_pb._likelihoods.conditional import Discrete
from lifelines_pb._likelihoods.efron import Breslow, Efron, EfronOfRepeatedRows
from lifelines_pb._likelihoods.grouped import PrenticeGloeckler
from lifelines_pb._likelihoods.kalbfleisch_prentice import KalbfleischPrentice
from lifelines_pb._likelihoods.pb import Calibrated, FixedHazards
from lifelines_pb._models.competing_risks.outcomes import Outcomes
from lifelines_pb._risk_sets.sets import RiskSets, SurvivalRows

KINDS = ["pb", "calibrated", "discrete"]
"""The likelihoods that condition on the number of failures."""
CLASSES = {
    "calibrated": Calibrated,
    "efron": Efron,
    "breslow": Breslow,
    "discrete": Discrete,
    "kalbfleisch-prentice": KalbfleischPrentice,
    "prentice-gloeckler": PrenticeGloeckler,
    "adjusted-profile": AdjustedProfile,
}


def risk_sets(df):
    times = np.unique(np.concatenate([df["T"], df.get("entry", [])]))
    return RiskSets(
        SurvivalRows(
            np.searchsorted(times, df["T"]),
            np.searchsorted(times, df["entry"]) if "entry" in df else None,
            df["E"].to_numpy(bool),
            df["weight"].to_numpy(float) if "weight" in df else np.ones(len(df)),
            pd.factorize(df["group"], sort=True)[0] if "group" in df else None,
        )
    )


def engine(df, x, kind, start):
    sets = risk_sets(df)
    if kind == "pb":
        log_hazards = EfronOfRepeatedRows(sets, x).at(start).log_hazards()
        return FixedHazards(sets, x, log_hazards, start, np.zeros(len(start)))
    return CLASSES[kind](sets, x)


def outcomes_of(df):
    def whole(name):
        return df[name].to_numpy(int) if name in df else None

    weight = np.ones(len(df)) * np.asarray(df.get("weight", 1))
    rows = SurvivalRows(whole("T"), whole("entry"), whole("E") > 0, weight, whole("group"))
    return Outcomes(RiskSets(rows), np.maximum(whole("E") - 1, 0), int(df.E.max()))


def sample(n, times, sigma=1.0, seed=0, rate=1.0):
    random = np.random.default_rng(seed)
    x = random.normal(0, sigma, n)
    time = random.exponential(np.exp(-x) / rate)
    stop = np.minimum(np.ceil(time * times), times) if times else np.minimum(time, 1)
    return pd.DataFrame({"T": stop, "E": time < 1, "x": x})


def two_covariates(df):
    return np.column_stack([df.x, np.random.default_rng(1).normal(size=len(df))])
