"""The data sets and stored figures that the tests share."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from lifelines import datasets

from lifelines_pb import ExactPBCoxFitter, group_times

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "tests" / "reference"
METHODS = {
    "pb": {},
    "calibrated": {"plug_in": "calibrated"},
    **{
        ties: {"ties": ties}
        for ties in ["efron", "breslow", "discrete", "kalbfleisch-prentice", "prentice-gloeckler"]
    },
    "adjusted-profile": {"ties": "adjusted-profile"},
}
RESIDUALS = ["martingale", "deviance", "score", "delta_beta", "schoenfeld", "scaled_schoenfeld"]


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def close(actual, expected, atol=1e-6, rtol=0):
    np.testing.assert_allclose(actual, expected, atol=atol, rtol=rtol, equal_nan=False)


def fit(df, method="pb", settings=None, **arguments):
    return ExactPBCoxFitter(**METHODS[method], **(settings or {})).fit(df, "T", "E", **arguments)


def twelve():
    return pd.read_csv(REFERENCE / "twelve.csv")


def stored_frame():
    """The training data of the stored pickles."""
    return (
        twelve().assign(side=list("lrrllrlrlrrl"), subject=range(12)).set_axis(list("abcdefghijkl"))
    )


def repeated(df, column="weight"):
    return df.loc[df.index.repeat(df[column])].drop(columns=column)


def _standardised(column):
    return (column - column.mean()) / column.std()


def named(name):
    """A data set of the reference files, such as "lung_0.1", with columns T and E."""
    name, _, width = name.partition("_")
    if name == "twelve":
        return twelve()[["T", "E", "x"]]
    if name == "rossi":
        return datasets.load_rossi().rename(columns={"week": "T", "arrest": "E"})
    if name == "larynx":
        raw = datasets.load_larynx()
        df = raw[["age", "Stage_III", "Stage_IV"]].assign(age=_standardised(raw.age), E=raw.death)
    else:
        scores = ["ph.ecog", "pat.karno", "ph.karno", "wt.loss"]
        raw = datasets.load_lung().dropna(subset=scores)
        df = pd.concat([raw.sex - 1, raw[scores].apply(_standardised)], axis=1).assign(E=raw.status)
    return df.assign(T=group_times(raw.time / raw.time.max(), float(width or 0)))


def messy(n=150, seed=0, times=8):
    """Ties, single events, late entry, strata, weights and clusters together."""
    random = np.random.default_rng(seed)
    x, z = random.normal(size=n), random.integers(0, 2, n)
    time = np.ceil(random.exponential(times / 3 * np.exp(-0.7 * x + 0.4 * z)))
    time = np.minimum(time, times) + 0.5 * (random.random(n) < 0.1)
    return pd.DataFrame(
        {
            "T": time,
            "E": (random.random(n) < 0.75) & (time < times),
            "x": x,
            "z": z,
            "entry": np.floor(time * random.random(n) * (random.random(n) < 0.4)),
            "group": random.choice(["a", "b", "c"], n),
            "weight": random.choice([1, 1, 1, 2, 3], n),
            "pair": random.integers(0, n // 3, n),
        }
    )


EVERYTHING = {"formula": "x + z", "entry_col": "entry", "strata": "group", "weights_col": "weight"}
