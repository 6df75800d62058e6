"""Pickles of plain dictionaries, lists and arrays, which name no private class, ours or pandas'.

A dataclass or NamedTuple is stored as a dictionary of its fields, and restored by the annotations.
A test pins the stored keys. A change to them, or to their meaning, needs a new step in the model's
`Format.upgrades`. Each of pandas' objects becomes a tuple that starts with a tag.
"""

import dataclasses
from collections.abc import Callable, Sequence
from enum import Enum
from functools import cache
from types import UnionType
from typing import Any, ClassVar, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd
from pandas.api import types

_TAG = "lifelines-pb:pandas"
_PLAIN = {str, int, float, bool, bytes, type(None)}


def _zone(zone: Any) -> Any:
    # By name where it has one: pytz calls that `zone`, and zoneinfo `key`.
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
    # Exact types: a user's label may be a subclass, such as a named tuple, and must stay one.
    if type(value) is dict:
        return {change(key): change(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(change, value))
    if type(value) is np.ndarray and value.dtype == object:
        if types.infer_dtype(value, skipna=False) == "string":  # spares a loop over the rows
            return value
        return np.fromiter(map(change, value.flat), object).reshape(value.shape)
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


State = dict[str, Any]


@cache
def stored_fields(kind: Any) -> dict[str, Any]:
    """Their annotations, by name. Empty for anything but a dataclass or a NamedTuple."""
    has_fields = dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")
    hints = get_type_hints(kind).items() if isinstance(kind, type) and has_fields else ()
    return {name: hint for name, hint in hints if get_origin(hint) is not ClassVar}


def _converted(value: Any, kind: Any, restore: bool) -> Any:
    """By annotation and not by value, since a user's labels may be of any class."""
    origin, arguments = get_origin(kind), get_args(kind)
    if value is None:
        return None
    if origin is UnionType:  # with None
        return _converted(value, arguments[0], restore)
    if origin is list and stored_fields(arguments[0]):
        return [_converted(item, arguments[0], restore) for item in value]
    if origin is dict and stored_fields(arguments[1]):
        return {key: _converted(item, arguments[1], restore) for key, item in value.items()}
    if isinstance(kind, type) and issubclass(kind, Enum):
        return kind(value) if restore else value.value
    if not (fields := stored_fields(kind)):
        return value
    if restore:
        return kind(**{name: _converted(value[name], hint, True) for name, hint in fields.items()})
    return {name: _converted(getattr(value, name), hint, False) for name, hint in fields.items()}


def _refuse_later_format(what: str, number: int, latest: int) -> None:
    if number > latest:
        raise ValueError(
            f"This {what} was saved in format {number} by a later lifelines-pb, and this one reads "
            f"up to format {latest}. Upgrade lifelines-pb."
        )


class Format(NamedTuple):
    """How one model's fitters are stored."""

    results: type
    upgrades: Sequence[Callable[[State], State]] = ()
    """From format 1 to 2, from 2 to 3, and so on."""

    @property
    def number(self) -> int:
        return len(self.upgrades) + 1

    def write(self, state: State) -> State:
        """The results are under the key "fit"."""
        plain = _converted(state["fit"], self.results, False)
        return encoded({"format": self.number} | state | {"fit": plain})

    def read(self, state: State) -> State:
        _refuse_later_format("fitter", state["format"], self.number)
        state = decoded(state)
        for upgrade in self.upgrades[state["format"] - 1 :]:
            state = upgrade(state)
        return state | {"fit": _converted(state["fit"], self.results, True)}


class StoredResult:
    """A public result whose class is not exported, and so has no path that is promised to stay.

    Its pickle names `lifelines_pb._blank_result` and the class's bare name, and holds `_state`.
    """

    _format_number: ClassVar[int] = 1

    def _state(self) -> State:
        return dict(vars(self))

    def _restore(self, state: State) -> None:
        vars(self).update(state)

    def _restore_unnumbered(self, attributes: State) -> None:
        """Up to release 0.2.0, a pickle held the attributes as they were."""
        vars(self).update(attributes)

    def __reduce__(self) -> tuple[Any, ...]:
        state = self._state()
        tables = {
            name: dict(state[name].items()) for name in ("table", "differences") if name in state
        }
        stored = {"format": self._format_number, "tables": list(tables), "state": state | tables}
        return _blank_result, (type(self).__name__,), encoded(stored)

    def __setstate__(self, stored: State) -> None:
        if "format" not in stored:
            return self._restore_unnumbered(stored)
        _refuse_later_format("result", stored["format"], self._format_number)
        state = decoded(stored["state"])
        self._restore(state | {name: pd.DataFrame(state[name]) for name in stored["tables"]})


def _blank_result(name: str) -> StoredResult:
    return object.__new__(
        next(kind for kind in StoredResult.__subclasses__() if kind.__name__ == name)
    )
