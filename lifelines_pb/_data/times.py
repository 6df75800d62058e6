"""Times: which of them are tied, and times given as arguments.

Ties decide the likelihood, so rounding error must not break one: 0.1 + 0.2 and 0.3 are one time.
Times are ranked once, here, and the risk sets see only the ranks. Single-precision times are first
taken back to the decimals that they stand for. Time spans are read as days.
"""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data import columns, frames
from lifelines_pb._data.alerts import shown, warn
from lifelines_pb._data.frames import one_at_a_time
from lifelines_pb._numerics.arrays import Floats, Ints, slack

_SINGLE_ERROR = 7e-7
"""How far, relatively, a single-precision time of seven digits may be from the time meant."""


def rounded(values: Floats, digits: int) -> Floats:
    magnitude = np.floor(np.log10(np.abs(values), out=np.zeros(len(values)), where=values != 0))
    unit = 10.0 ** np.clip(digits - 1 - magnitude, 0, 300)
    return np.round(values * unit) / unit


def from_single(values: Floats, exact: Floats | None) -> Floats:
    """Seven digits, all that single precision holds; or the one of the `exact` times it meant."""
    whole = values == np.round(values)
    result = np.where(whole, values, rounded(values, 7))
    if exact is not None and len(exact):
        grid = np.unique(exact)
        # Searching the midpoints finds the nearest on either side.
        nearest = grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, values)]
        error = 2 * np.spacing(np.abs(values).astype(np.float32))
        result = np.where(~whole & (np.abs(nearest - values) <= error), nearest, result)
    return result


def read_times(column: pd.Series, exact: Floats | None = None) -> Floats:
    values = columns.numbers(column)
    return from_single(values, exact) if columns.is_single_precision(column) else values


def read_intervals(stop: pd.Series, entry: pd.Series) -> tuple[Floats, Floats]:
    """Both on one scale, whatever the precision of each."""
    if columns.is_single_precision(stop) == columns.is_single_precision(entry):
        stops, entries = read_times(stop), read_times(entry)
    else:
        stops = read_times(stop, columns.numbers(entry))
        entries = read_times(entry, stops)
    if columns.is_time_span(stop) != columns.is_time_span(entry) and entries.any():
        span = shown((stop if columns.is_time_span(stop) else entry).name)
        raise TypeError(
            f"One of {shown(entry.name)} and {shown(stop.name)} holds time spans and the other "
            "plain numbers, whose unit is unknown. Convert both to one kind; if the numbers are "
            f"days: df[{span}] = df[{span}] / pd.Timedelta(1, 'D').{frames.pandas_note()}"
        )
    return stops, entries


def lost_digits(column: pd.Series, times: Floats) -> bool:
    """Whether single precision has cut off digits of the `times` that were read from `column`."""
    if not columns.is_single_precision(column):
        return False
    return bool(((times != np.round(times)) & (rounded(times, 6) != times)).any())


def single_error(times: Floats) -> Floats:
    # The cap keeps large whole times, which are exact, apart from their neighbours.
    return np.minimum(_SINGLE_ERROR * np.abs(times), 0.25)


def earliest_meant(times: Floats, distinct: Floats) -> Floats:
    """The least that each of some `distinct` single-precision `times` may stand for."""
    before = np.append(-np.inf, distinct)[np.searchsorted(distinct, times)]
    return np.maximum(times - single_error(times), (before + times) / 2)


def warn_of_unknown_unit(name: Hashable) -> None:
    warn(
        f"The time spans in {shown(name)} are read as days, but the data had plain numbers, whose "
        "unit is unknown. Pass numbers in that unit; for weeks, divide by pd.Timedelta(1, 'W').",
        UserWarning,
    )


def _distinct(times: Floats) -> tuple[Floats, Ints]:
    sample = times[:: max(1, len(times) // 1000)]
    # A hash table pays only for many rows with few values.
    if len(times) < 3000 or len(pd.unique(sample)) > 0.6 * len(sample):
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
        is_zero = size <= min(1e-12 * np.median(size), 1e-9)
        apart &= ~(is_zero[1:] & is_zero[:-1])
    if apart.all():
        return distinct, rank
    group = np.concatenate([[0], np.cumsum(apart)])
    merged = distinct[np.concatenate([[True], apart])]
    joined = np.flatnonzero(~apart) + 1
    # A group is shown by its short decimal if it has one: 0.3, not 0.29999999999999993.
    short = joined[rounded(distinct[joined], 12) == distinct[joined]]
    merged[group[short]] = distinct[short]
    return merged, group[rank]


@one_at_a_time
def argument_times(
    values: Any, name: str, spans: bool | None = None, exact: Floats | None = None
) -> Floats:
    """A number, a time span or any collection of them, as a new flat array.

    `spans` says whether the data's times were spans, if that is known; `exact` are those times.
    """
    values = frames.as_pandas(values)
    if isinstance(values, Iterable) and not isinstance(values, str):
        if isinstance(values, pd.DataFrame):
            values = values.to_numpy()
        elif not hasattr(values, "dtype"):
            values = list(values)
    if not isinstance(values, (pd.Series, pd.Index)):
        values = np.ravel(values)
    column = pd.Series(values, name=name)
    if spans is False and column.dtype.kind in "mO":
        found = columns.distinct(column)[1]
        if any(isinstance(value, columns.SPANS) for value in found):
            warn_of_unknown_unit(name)
    # An infinite time is a fair argument, though no fair observation.
    if column.dtype.kind == "f" and np.isposinf(column).any():
        return np.where(np.isposinf(column), np.inf, read_times(column.replace(np.inf, 0), exact))
    return read_times(column, exact).copy()
