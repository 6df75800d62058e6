"""Where every incoming table enters, to fit, to predict or to score."""

import unicodedata
from collections.abc import Callable, Collection, Hashable
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data import foreign
from lifelines_pb._data.alerts import appending, listed
from lifelines_pb._data.threads import Arguments, Result

_ORIGINAL_COLUMNS = "lifelines_pb.columns"
"""The key in `attrs` of a frame that was converted from another library's."""


def is_foreign(data: Any) -> bool:
    """Whether it is another library's table, whose rows go by position."""
    return isinstance(foreign.wrapped(data), foreign.Table)


def _index(table: Any, labels: list[str]) -> pd.Index:
    levels = [
        pd.Index(
            foreign.values(table.get_column(name)), name=None if name[:8] == "__index_" else name
        )
        for name in labels
    ]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels)
    return levels[0] if levels else pd.RangeIndex(len(table))


def _converted(table: Any, wanted: Collection[Hashable] | None) -> pd.DataFrame:
    if table.implementation.is_pandas_like():
        return table.to_pandas()
    names, labels = table.columns, foreign.index_columns(table)
    if wanted is None:
        names = [name for name in names if name not in labels]
    else:
        known = {name for name in wanted if isinstance(name, str)}
        # Python's parser normalises the names in a formula.
        names = [name for name in names if known & {name, unicodedata.normalize("NFKC", name)}]
    arrays = {name: foreign.values(table.get_column(name)) for name in names}
    df = pd.DataFrame(arrays, _index(table, labels), copy=False)
    df.attrs[_ORIGINAL_COLUMNS] = tuple(table.columns)
    return df


def enter(data: Any, wanted: Collection[Hashable] | None = None) -> pd.DataFrame:
    """`data` as a DataFrame that has those of the `wanted` columns that `data` has; None is all.

    The result may be the caller's own frame or share its memory, and must not be changed.
    """
    if not isinstance(data, pd.DataFrame):
        if not isinstance(table := foreign.wrapped(data), foreign.Table):
            raise TypeError(
                "The data must be a pandas DataFrame, a Polars DataFrame or an Arrow table, not "
                f"{type(data).__name__}."
            )
        data = _converted(table, wanted)
    if not data.columns.is_unique:
        repeated = data.columns[data.columns.duplicated()].unique()
        raise ValueError(
            f"The column name {listed(repeated)} is repeated. Rename the copies, or drop them: "
            "df = df.loc[:, ~df.columns.duplicated()]."
        )
    return data


def _from_records(value: Any) -> pd.DataFrame | None:
    """A numpy array with named fields, one of its rows, or a list of those rows."""
    if isinstance(value, list) and value and all(isinstance(row, np.void) for row in value):
        value = np.array(value)
    if not isinstance(value, (np.ndarray, np.void)) or not value.dtype.names:
        return None
    records = np.ravel(value)
    fields = {name: records[name] for name in value.dtype.names}
    return pd.DataFrame({k: list(v) if v.ndim > 1 else v for k, v in fields.items()})


def as_pandas(value: Any) -> Any:
    """Another library's table or column, or numpy's records, as pandas'. Anything else as it is."""
    if (records := _from_records(value)) is not None:
        return records
    if (found := foreign.wrapped(value)) is None:
        return value
    if isinstance(found, foreign.Table):
        return enter(value)
    return pd.Series(foreign.values(found), name=found.name)


def call_with_pandas(function: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> Any:
    """For lifelines' own functions, which take no other library's tables, and keep their lists."""

    def passed(value: Any) -> Any:
        return as_pandas(list(value) if isinstance(value, list) else value)

    return function(*map(passed, args), **{k: passed(v) for k, v in kwargs.items()})


def was_converted(df: pd.DataFrame) -> bool:
    return _ORIGINAL_COLUMNS in df.attrs


def column_names(df: pd.DataFrame) -> list[Hashable]:
    """Of the table that `enter` made into `df`, whether they were wanted or not."""
    return list(df.attrs.get(_ORIGINAL_COLUMNS, df.columns.tolist()))


def _note_on_pandas(message: str) -> str:
    has_code = "df[" in message or "df = df." in message
    return " That code is for pandas: first run df = df.to_pandas()." if has_code else ""


def noting_pandas_code(reader: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function of a frame whose errors and warnings may advise some pandas code."""

    @wraps(reader)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if not any(isinstance(a, pd.DataFrame) and was_converted(a) for a in args):
            return reader(*args, **kwargs)
        with appending(_note_on_pandas):
            return reader(*args, **kwargs)

    return wrapper
