"""What a column was in the training frame, and reading a later column as that."""

import datetime
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from lifelines_pb._data import cells, columns, frames, times
from lifelines_pb._data.alerts import listed
from lifelines_pb._numerics.arrays import Floats, Ints

MOST_CODES = 12
"""Text that holds up to this many different whole numbers is taken for the codes of categories."""
_BOOLEANS = {"true": 1.0, "false": 0.0}


class Column(NamedTuple):
    kind: str
    """One of "boolean", "integer", "float", "span", "date", "category", "text" and "numerals",
    which is text that holds numbers; or "number", if the fit took no note of which kind."""
    levels: list[Any] | None = None
    """The labels, in their order. None for numbers and spans."""
    ordered: bool = False
    precision: str | None = None
    """Of floats: "double", "single", or "widened" for doubles that single precision can hold."""

    def label(self, code: float) -> Any:
        """The cell that a number, or a level's position, stands for."""
        return code if self.levels is None or np.isnan(code) else self.levels[int(code)]


def _as_categorical(column: pd.Series) -> pd.Series:
    if getattr(getattr(column.dtype, "pyarrow_dtype", None), "ordered", False):
        labels = frames.arrow_values(column.array.__arrow_array__())
        return pd.Series(labels, column.index, name=column.name)
    return column


def _holds_numbers(found: list[Any]) -> bool:
    """True too for a stray cell among numbers, which reading them will point out."""
    read = [cells.as_number(label) for label in found]
    count = sum(n is not None or cells.has_comma(label) for label, n in zip(found, read))
    measured = len(found) > MOST_CODES or any(n is not None and not n.is_integer() for n in read)
    return count == len(found) or (measured and count > len(found) / 2)


def floats(values: Floats) -> Column:
    with np.errstate(over="ignore"):
        is_widened = all(  # the first few settle it for most columns
            ((some.astype(np.float32) == some) | np.isnan(some)).all()
            for some in (values[:16], values)
        )
    return Column("float", precision="widened" if is_widened else "double")


def learn(column: pd.Series) -> Column:
    column = _as_categorical(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        tidied = dict.fromkeys(map(cells.tidy, column.cat.categories.tolist()))
        return Column("category", [x for x in tidied if x is not None], bool(column.cat.ordered))
    if columns.is_time_span(column):
        return Column("span")
    kind = column.dtype.kind
    if kind not in "fiub":
        found = columns.labels_or_missing(column)[1]
        if any(isinstance(label, str) for label in found):
            return Column("numerals" if _holds_numbers(found) else "text", found)
        if found and all(isinstance(label, cells.DATES) for label in found):
            return Column("date", found)
        if any(cells.as_number(label) is None for label in found):
            return Column("text", found)
        kind = {"boolean": "b", "integer": "i"}.get(types.infer_dtype(found), "f")
    if kind != "f":
        return Column("boolean" if kind == "b" else "integer")
    if columns.is_single_precision(column):
        return Column("float", precision="single")
    return floats(columns.numbers_or_nan(column))


def long_decimals(column: pd.Series) -> Column | None:
    """Decimals as labels, if floats would merge them, or cannot hold their last whole digit."""
    if column.dtype.kind != "O":
        return None
    found = columns.labels_or_missing(column)[1]
    rounded = [float(label) for label in found if isinstance(label, Decimal)]
    is_long = len(set(rounded)) < len(rounded) or any(abs(number) >= 2**53 for number in rounded)
    return Column("numerals", found) if is_long else None


def _shortest_decimals(values: Floats) -> Floats:
    """The double 0.1 for the single 0.1."""
    result, single = values.copy(), values.astype(np.float32)
    finite = np.flatnonzero(np.isfinite(values))
    for digits in (8, 7, 6):
        short = times.rounded(values[finite], digits)
        same = (short.astype(np.float32) == single[finite]) & (values[finite] % 1 != 0)
        result[finite[same]] = short[same]
    return result


def _whole_numbers(column: pd.Series, values: Floats) -> np.ndarray:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i":
        return column.to_numpy().astype(np.int64, copy=False)
    if not (np.isfinite(values) & (values == np.round(values))).all():
        return values
    if np.abs(values).max(initial=0) < 2**53:
        return values.astype(np.int64)
    exact = [int(cell) if str(cell).strip().isdecimal() else cell for cell in column.tolist()]
    return pd.Index(exact).to_numpy()


def as_numbers(own: Column, column: pd.Series, copy: bool = True) -> np.ndarray:
    """Of the type that the fit had, if that holds the values. Missing is NaN."""
    kind = own.kind
    if kind not in ("span", "number") and columns.is_time_span(column):
        times.warn_of_unknown_unit(column.name)
    if kind == "number":
        given = (column.infer_objects() if column.dtype == object else column).dtype.kind
        kind = {"b": "boolean", "i": "integer", "u": "integer"}.get(given, "float")
    values = columns.numbers_or_nan(column, words=_BOOLEANS if kind == "boolean" else None)
    values = columns.with_true_zeros(column, values)
    if kind == "boolean" and ((values == 0) | (values == 1)).all():
        return values.astype(bool)
    if kind == "integer":
        values = _whole_numbers(column, values)
    if own.precision == "single":
        with np.errstate(over="ignore"):
            return values.astype(np.float32)
    if own.precision == "double" and columns.is_single_precision(column):
        return _shortest_decimals(values)
    return values.copy() if copy else values


def refuse_unseen(column: pd.Series, codes: Ints, found: list[Any], known: list[Any]) -> Ints:
    """Each row's position among the `known` labels, or -1 if it is missing."""
    position = columns.match_labels(found, known)
    if (position < 0).any():
        columns.refuse_rows(
            column,
            np.append(position < 0, False)[codes],
            "value{s} of a category that the fit has not seen",
            f"Unseen: {listed(label for label, k in zip(found, position) if k < 0)}. "
            f"The fit knows {listed(known)}; recode or drop those rows.",
        )
    return np.append(position, -1)[codes]


def level_codes(own: Column, column: pd.Series) -> Ints:
    assert own.levels is not None
    return refuse_unseen(column, *columns.labels_or_missing(column), own.levels)


def categorical(codes: Ints, levels: list[Any], ordered: bool = False) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(levels, tupleize_cols=False), ordered)


def holds_days(known: Column) -> bool:
    """Whether its labels are dates without a time of day, as a Date of Polars or Arrow gives."""
    return bool(known.levels) and all(type(x) is datetime.date for x in known.levels or [])


def as_datetimes(days: Any) -> Any:
    """Dates in pandas' own type, which has `.dt`. Microseconds reach the year 9999."""
    codes, found = pd.factorize(np.asarray(days, object))
    stamps = [pd.Timestamp(day).to_datetime64() for day in found]
    return np.array([*stamps, "NaT"], "datetime64[us]")[codes]


def as_given(own: Column, column: pd.Series, allow_unseen: bool) -> Any:
    """Labels, dates or spans, in an array of the type that the fit had."""
    if own.kind == "span":
        if column.dtype.kind == "m" or columns.is_time_span(column):
            return pd.to_timedelta(column.astype(object)).array
        return pd.to_timedelta(columns.numbers_or_nan(column), unit="D").array
    if own.levels is None:
        return as_numbers(own, column)
    if own.kind == "category":
        return categorical(level_codes(own, column), own.levels, own.ordered)
    codes, found = columns.labels_or_missing(column)
    if own.kind == "date":
        if isinstance(own.levels[0], pd.Timestamp):
            found = [pd.Timestamp(date) for date in found]
        elif holds_days(own):
            found = [cells.as_day(date) for date in found]
        return pd.Index([*found, pd.NaT]).array[codes]
    if not allow_unseen:
        refuse_unseen(column, codes, found, own.levels)
    matches = zip(found, columns.match_labels(found, own.levels))
    found = [str(label) if at < 0 else own.levels[at] for label, at in matches]
    return np.fromiter([*found, np.nan], object)[codes]
