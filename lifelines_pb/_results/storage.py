"""pandas' objects as tuples and arrays, so that a pickle does not depend on pandas' private paths.

Each becomes a tuple that starts with a tag. Any other object is left as it is.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

_TAG = "lifelines-pb:pandas"
_PLAIN = {str, int, float, bool, bytes, type(None)}


def _zone(zone: Any) -> Any:
    return getattr(zone, "zone", None) or getattr(zone, "key", None) or zone


def _index_parts(index: pd.Index) -> tuple[Any, ...]:
    if isinstance(index, pd.RangeIndex):
        return "RangeIndex", index.start, index.stop, index.step
    if isinstance(index, pd.MultiIndex):
        return "MultiIndex", list(index.levels), [np.array(codes) for codes in index.codes]
    if isinstance(index, pd.CategoricalIndex):
        return "CategoricalIndex", index.codes, index.categories, index.ordered
    if isinstance(index, pd.IntervalIndex):
        return "IntervalIndex", index.left, index.right, index.closed
    if isinstance(index, pd.DatetimeIndex):
        return "DatetimeIndex", index.values, _zone(index.tz), index.freqstr
    if isinstance(index, pd.TimedeltaIndex):
        return "TimedeltaIndex", index.values, index.freqstr
    if isinstance(index.dtype, np.dtype):
        return "Index", index.to_numpy(), index.dtype
    if isinstance(index.dtype, pd.StringDtype):  # pandas 3 infers its own "str", which has NaN
        return "Index", index.to_numpy(object), "string" if index.dtype.na_value is pd.NA else None
    is_arrow = getattr(index.dtype, "storage", None) == "pyarrow" and index.dtype.kind in "OU"
    return "Index", index.to_numpy(object), None if is_arrow else str(index.dtype)


def _parts(value: Any) -> tuple[Any, ...] | None:
    if value is pd.NA or value is pd.NaT:
        return ("NA",) if value is pd.NA else ("NaT",)
    if isinstance(value, pd.Interval):
        return "Interval", value.left, value.right, value.closed
    if isinstance(value, pd.Timestamp):
        return "Timestamp", value.to_datetime64(), _zone(value.tz)
    if isinstance(value, pd.Timedelta):
        return "Timedelta", value.to_timedelta64()
    if isinstance(value, pd.Period):
        return "Period", value.ordinal, value.freqstr
    if isinstance(value, pd.Index):
        return "named", (_TAG, *_index_parts(value)), list(value.names)
    if isinstance(value, pd.Series):
        return "Series", pd.Index(value.array, tupleize_cols=False), value.index, value.name
    return None


def _in_zone(times: Any, zone: Any) -> Any:
    return times if zone is None else times.tz_localize("UTC").tz_convert(zone)


def _with_frequency(index: pd.Index, frequency: str | None) -> pd.Index:
    try:
        return type(index)(index, freq=frequency)
    except (TypeError, ValueError):  # a custom calendar, or a name that pandas has dropped
        return index


def _index(values: np.ndarray, dtype: Any) -> pd.Index:
    try:
        return pd.Index(values, dtype=dtype, tupleize_cols=False)
    except (TypeError, ImportError, NotImplementedError):  # a type that is not installed here
        return pd.Index(values, tupleize_cols=False)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "Interval": pd.Interval,
    "Timestamp": lambda time, zone: _in_zone(pd.Timestamp(time), zone),
    "Timedelta": pd.Timedelta,
    "Period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "Series": lambda values, index, name: pd.Series(values.array, index, name=name),
    "named": lambda index, names: index.set_names(names),
    "RangeIndex": pd.RangeIndex,
    "MultiIndex": pd.MultiIndex,
    "CategoricalIndex": lambda *parts: pd.CategoricalIndex(pd.Categorical.from_codes(*parts)),
    "IntervalIndex": pd.IntervalIndex.from_arrays,
    "DatetimeIndex": lambda times, zone, frequency: _with_frequency(
        _in_zone(pd.DatetimeIndex(times), zone), frequency
    ),
    "TimedeltaIndex": lambda spans, step: _with_frequency(pd.TimedeltaIndex(spans), step),
    "Index": _index,
}


def _each(change: Callable[[Any], Any], value: Any) -> Any:
    if type(value) is dict:
        return {change(key): change(own) for key, own in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(change, value))
    if type(value) is np.ndarray and value.dtype == object:
        is_text = types.infer_dtype(value, skipna=False) == "string"
        return (
            value if is_text else np.fromiter(map(change, value.flat), object).reshape(value.shape)
        )
    return value


def encoded(value: Any) -> Any:
    if type(value) in _PLAIN:
        return value
    parts = _parts(value)
    return _each(encoded, value if parts is None else (_TAG, *parts))


def decoded(value: Any) -> Any:
    if isinstance(value, np.memmap):  # from joblib's mmap_mode; autograd refuses the subclass
        return np.asarray(value)
    value = _each(decoded, value)
    if type(value) is tuple and value and isinstance(value[0], str) and value[0] == _TAG:
        return _BUILDERS[value[1]](*value[2:])
    return value
