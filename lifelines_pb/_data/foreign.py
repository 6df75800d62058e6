"""Polars frames and Arrow tables, converted a column at a time through narwhals.

narwhals' own `to_pandas` is not enough: for Polars it needs pyarrow, it rounds large whole numbers
beside a null, and it does not keep the order of a column's categories.
"""

import re
import sys
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from narwhals.exceptions import DuplicateError

Table = nw.DataFrame
_FAMILIAR = (pd.DataFrame, pd.Series, pd.Index, np.ndarray, str, int, float, list, tuple, dict)


def wrapped(data: Any) -> Any:
    """narwhals' frame or series for another library's, and None for anything else."""
    if data is None or isinstance(data, _FAMILIAR):
        return None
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
    """In the order in which Polars compares them: an Enum's own, and otherwise the alphabet's."""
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


def values(column: Any) -> Any:
    """A narwhals series as an array for pandas, which may be a view of the caller's data."""
    kind = column.dtype
    if kind == nw.Boolean or (kind.is_integer() and kind not in (nw.Int128, nw.UInt128)):
        if not column.null_count():
            return column.to_numpy()
        masked = pd.arrays.BooleanArray if kind == nw.Boolean else pd.arrays.IntegerArray
        filled = column.fill_null(False if kind == nw.Boolean else 0)
        return masked(filled.to_numpy(), column.is_null().to_numpy())
    if column.implementation.is_polars():
        return _polars_values(column)
    if column.implementation.is_pyarrow():
        return arrow_values(column.to_native())
    return column.to_pandas().array
