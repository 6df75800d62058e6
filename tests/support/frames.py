"""The Rossi data with a column of every type, for the tests of input."""

import functools

import numpy as np
import pandas as pd
from lifelines.datasets import load_rossi

from lifelines_pb import ExactPBCoxFitter

GRADES = ["low", "mid", "high"]


@functools.cache
def _varied():
    df = load_rossi()
    row = np.arange(len(df))
    random = np.random.default_rng(0)
    grade = np.array(GRADES, dtype=object)[random.integers(0, 3, len(df))]
    return df.assign(
        g=grade,
        ordered=pd.Categorical(grade, GRADES, ordered=True),
        arm=pd.Categorical(np.where(row % 2, "drug", "placebo"), ["placebo", "drug"]),
        flag=df.fin == 1,
        k=row % 4,
        x=np.round(random.normal(size=len(df)), 2),
        dose=np.float32(random.integers(0, 3, len(df)) / 10),
        site=[f"{i % 15:02d}" for i in row],
        years=df.age.astype(str),
        gap=df.age.where(row % 7 > 0),
        wait=pd.to_timedelta(row % 11, "D"),
        seen=pd.Timestamp("2020-12-20") + pd.to_timedelta(row % 30, "D"),
        **{"a b": df.prio + row % 3, "a_b": row % 5, "ph.ecog": row % 3},
    )


def varied():
    return _varied().copy()


def efron(df, formula=None, **arguments):
    return ExactPBCoxFitter(ties="efron").fit(df, "week", "arrest", formula=formula, **arguments)


def default(df, formula=None, **arguments):
    return ExactPBCoxFitter().fit(df, "week", "arrest", formula=formula, **arguments)
