"""Where every table enters: pandas as it is, and Polars and Arrow converted through narwhals.

Only the columns that a call reads are converted, one at a time. narwhals' `to_pandas` is not
enough: for Polars it needs pyarrow, it rounds large whole numbers beside a null, and it does not
keep the order of a column's categories.
"""

import os
import re
import sys
import threading
import unicodedata
from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from narwhals.exceptions import DuplicateError

from lifelines_pb._data.alerts import listed

Table = nw.DataFrame
_NEVER_FOREIGN = (pd.DataFrame, pd.Series, pd.Index, np.ndarray, str, int, float, list, tuple, dict)


def is_dask(data: Any) -> bool:
    # Dask is optional, and a caller who holds its frame has imported it.
    return isinstance(data, getattr(sys.modules.get("dask.dataframe"), "DataFrame", ()))


def wrapped(data: Any) -> Any:
    """narwhals' frame or series for another library's, and None for anything else."""
    if data is None or isinstance(data, _NEVER_FOREIGN):
        return None
    if is_dask(data):
        raise TypeError(
            "This call needs its rows in memory: a Dask DataFrame serves only to fit Cox's model "
            "and to predict its partial hazards. Pass a sample, df.sample(frac=0.01).compute(). "
            "For a call that needs the training data, fit to that sample first."
        )
    # pyarrow is optional, and a caller who holds its objects has imported it.
    if (arrow := sys.modules.get("pyarrow")) is not None:
        if isinstance(data, arrow.RecordBatch):
            data = arrow.Table.from_batches([data])
        elif isinstance(data, arrow.Array):
            data = arrow.chunked_array([data])
    try:
        found = nw.from_native(data, pass_through=True, allow_series=True)
    except DuplicateError as error:
        raise ValueError(
            f"{' '.join(str(error).split())}. Rename the copies with rename_columns, or drop them. "
            "If those are not the file's headings, skip the rows above them."
        ) from None
    if isinstance(found, nw.LazyFrame):
        raise TypeError(
            "The data are a lazy query, which may give other rows each time that it runs. Run it "
            "once, and pass the result: in Polars, df = df.collect()."
        )
    return found if isinstance(found, (nw.DataFrame, nw.Series)) else None


def index_columns(table: Any) -> list[str]:
    """Those that hold a pandas index, which Arrow and Parquet store as columns."""
    stored = table.implementation.is_pyarrow() and table.to_native().schema.pandas_metadata
    named = stored.get("index_columns", []) if stored else []
    return [n for n in table.columns if n in named or re.fullmatch(r"__index_level_\d+__", n)]


def _polars_labels(column: Any) -> pd.Categorical:
    """In the order in which Polars compares them: as an Enum lists them, or else alphabetical."""
    ordered = column.dtype == nw.Enum
    levels = list(column.dtype.categories if ordered else sorted(column.unique().drop_nulls()))
    codes = np.full(len(column), -1, np.int32)
    if len(present := column.drop_nulls()):
        numbered = present.replace_strict(levels, range(len(levels)), return_dtype=nw.Int32)
        codes[~column.is_null().to_numpy()] = numbered.to_numpy()
    return pd.Categorical.from_codes(codes, levels, ordered)


def _polars_values(column: Any) -> Any:
    kind = column.dtype
    if kind in (nw.Enum, nw.Categorical):
        return _polars_labels(column)
    if kind == nw.Datetime and kind.time_zone is not None:
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(kind.time_zone).array
    if kind.is_float() or kind in (nw.Duration, nw.Datetime, nw.String):
        return column.to_numpy()
    return np.fromiter(column.to_list(), object, len(column))


def has_extension_labels(kind: Any) -> bool:
    """Whether an Arrow type is a dictionary of such things as pandas' intervals or periods."""
    arrow = sys.modules["pyarrow"]
    return arrow.types.is_dictionary(kind) and isinstance(kind.value_type, arrow.BaseExtensionType)


def _extension_labels(column: Any) -> pd.Categorical:
    """pyarrow's own conversion would leave the labels as they are stored: dicts or integers."""
    arrow, kind = sys.modules["pyarrow"], column.type
    parts = []
    for chunk in column.chunks:
        levels = pd.Index(arrow.chunked_array([chunk.dictionary]).to_pandas())
        codes = chunk.indices.cast(arrow.int64()).fill_null(-1).to_numpy()
        parts.append(pd.Categorical.from_codes(codes, levels))
    joined = pd.api.types.union_categoricals(parts) if parts else pd.Categorical([])
    return joined.as_ordered() if kind.ordered else joined


def arrow_values(column: Any) -> Any:
    """A chunked array of Arrow's as an array for pandas."""
    arrow, kind = sys.modules["pyarrow"], column.type
    if has_extension_labels(kind):
        return _extension_labels(column)
    if arrow.types.is_dictionary(kind) and arrow.types.is_nested(kind.value_type):
        return np.fromiter(column.to_pylist(), object, len(column))  # refused later, by name
    # Polars writes unsigned codes, which early versions of pyarrow do not convert.
    if arrow.types.is_dictionary(kind) and arrow.types.is_unsigned_integer(kind.index_type):
        column = column.cast(arrow.dictionary(arrow.int64(), kind.value_type, kind.ordered))
    return column.to_pandas().array


def from_arrow(column: Any) -> pd.Series:
    """A pandas column that Arrow backs, in one of pandas' native types."""
    return pd.Series(arrow_values(column.array.__arrow_array__()), column.index, name=column.name)


def values(column: Any) -> Any:
    """A narwhals series as an array for pandas, which may be a view of the caller's data."""
    kind = column.dtype
    if kind == nw.Boolean or (kind.is_integer() and kind not in (nw.Int128, nw.UInt128)):
        if not column.null_count():
            return column.to_numpy()
        # A mask keeps whole numbers exact, where NaN would make them floats.
        masked = pd.arrays.BooleanArray if kind == nw.Boolean else pd.arrays.IntegerArray
        filled = column.fill_null(False if kind == nw.Boolean else 0)
        return masked(filled.to_numpy(), column.is_null().to_numpy())
    if column.implementation.is_polars():
        return _polars_values(column)
    if column.implementation.is_pyarrow():
        return arrow_values(column.to_native())
    return column.to_pandas().array


# Reading data from several threads.
#
# pandas saves and restores the `warnings` filters inside many calls. Two threads that do so at once
# can leave a filter behind, so our readers take turns. The numerical work runs freely.

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_lock = threading.RLock()
_takes_turns = ContextVar("takes_turns", default=True)


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):  # the thread that holds the lock does not exist in a child
    os.register_at_fork(after_in_child=_renew_lock)


def one_at_a_time(reader: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(reader)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with _lock if _takes_turns.get() else nullcontext():
            return reader(*args, **kwargs)

    return wrapper


@contextmanager
def side_by_side() -> Iterator[None]:
    """For the tasks of a scheduler, whose threads run pandas at the same time whatever we do."""
    token = _takes_turns.set(False)
    try:
        yield
    finally:
        _takes_turns.reset(token)


# Where every incoming table enters, to fit, to predict or to score.


_ORIGINAL_COLUMNS = "lifelines_pb.columns"
"""The key in `attrs` of a frame that was converted from another library's."""


def is_foreign(data: Any) -> bool:
    """Whether it is another library's table, whose rows go by position."""
    return isinstance(wrapped(data), Table)


def _index(table: Any, labels: list[str]) -> pd.Index:
    levels = [
        pd.Index(values(table.get_column(name)), name=None if name[:8] == "__index_" else name)
        for name in labels
    ]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels)
    return levels[0] if levels else pd.RangeIndex(len(table))


def _converted(table: Any, wanted: Collection[Hashable] | None) -> pd.DataFrame:
    if table.implementation.is_pandas_like():
        return table.to_pandas()
    names, labels = table.columns, index_columns(table)
    if wanted is None:
        names = [name for name in names if name not in labels]
    else:
        known = {name for name in wanted if isinstance(name, str)}
        # Python's parser normalises the names in a formula.
        names = [name for name in names if known & {name, unicodedata.normalize("NFKC", name)}]
    arrays = {name: values(table.get_column(name)) for name in names}
    df = pd.DataFrame(arrays, _index(table, labels), copy=False)
    df.attrs[_ORIGINAL_COLUMNS] = tuple(table.columns)
    return df


def enter(data: Any, wanted: Collection[Hashable] | None = None) -> pd.DataFrame:
    """`data` as a DataFrame that has those of the `wanted` columns that `data` has; None is all.

    The result may be the caller's own frame or share its memory, and must not be changed.
    """
    if not isinstance(data, pd.DataFrame):
        if not isinstance(table := wrapped(data), Table):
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
    if (found := wrapped(value)) is None:
        return value
    if isinstance(found, Table):
        return enter(value)
    return pd.Series(values(found), name=found.name)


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


_reading_converted = ContextVar("reading_converted", default=False)


def pandas_note() -> str:
    """The end of a remedy that is pandas code, for a caller whose table is another library's."""
    note = " That code is for pandas: first run df = df.to_pandas()."
    return note if _reading_converted.get() else ""


def noting_pandas_code(reader: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function of a frame whose errors and warnings may end with `pandas_note`."""

    @wraps(reader)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        frames = (a for a in args if isinstance(a, pd.DataFrame))
        token = _reading_converted.set(any(map(was_converted, frames)))
        try:
            return reader(*args, **kwargs)
        finally:
            _reading_converted.reset(token)

    return wrapper
