"""Times: which of them are tied, and times given as arguments."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._arrays import Floats, Ints
from lifelines_pb._data import columns
from lifelines_pb._risk_sets.rounding import slack


def _rounded(values: Floats, digits: int) -> Floats:
    magnitude = np.floor(np.log10(np.abs(values), out=np.zeros(len(values)), where=values != 0))
    unit = 10.0 ** np.clip(digits - 1 - magnitude, 0, 300)
    return np.round(values * unit) / unit


def read_times(column: pd.Series) -> Floats:
    values = columns.numbers(column)
    if column.dtype.kind == "f" and getattr(column.dtype, "itemsize", 8) == 4:
        return _rounded(values, 7)  # all that single precision holds
    return values


def _distinct(times: Floats) -> tuple[Floats, Ints]:
    sample = times[:: max(1, len(times) // 1000)]
    if len(pd.unique(sample)) == len(sample):  # so many values that a hash table is slower
        return np.unique(times, return_inverse=True)
    rank, distinct = pd.factorize(times, sort=True)
    return distinct, rank


def rank_times(times: Floats) -> tuple[Floats, Ints]:
    """The distinct times, and each time's position among them. Rounding error separates none."""
    distinct, rank = _distinct(times + 0.0)  # adding 0 turns -0 into 0
    gap = np.diff(distinct)
    apart = gap > slack(distinct[1:], distinct[-1] - distinct[0])
    if distinct[0] <= 0:
        # What should be 0 has no size of its own to measure its error by.
        size = np.abs(distinct)
        nothing = size <= min(1e-12 * np.median(size), 1e-9)
        apart &= ~(nothing[1:] & nothing[:-1])
    if apart.all():
        return distinct, rank
    group = np.concatenate([[0], np.cumsum(apart)])
    merged = distinct[np.concatenate([[True], apart])]
    joined = np.flatnonzero(~apart) + 1
    plain = joined[_rounded(distinct[joined], 12) == distinct[joined]]
    merged[group[plain]] = distinct[plain]
    return merged, group[rank]


def argument_times(values: Any, name: str) -> Floats:
    """A number, a time span or any collection of them, as a new flat array."""
    if isinstance(values, Iterable) and not hasattr(values, "dtype"):
        values = values.to_numpy() if isinstance(values, pd.DataFrame) else list(values)
    if not isinstance(values, (pd.Series, pd.Index)):
        values = np.ravel(values)
    column = pd.Series(values, name=name)
    if column.dtype.kind == "f" and np.isposinf(column).any():
        return np.where(np.isposinf(column), np.inf, read_times(column.replace(np.inf, 0)))
    return read_times(column).copy()
