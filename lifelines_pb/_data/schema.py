"""What a column was in the training frame, and reading a later column as that.

The same data come back in other types: integers as floats after a join, labels as numbers after a
trip through a file. So `learn` decides once what a column is and records it in a `Column`, and
every later frame is read by that record, never by its own types.
"""

import datetime
import re
from collections.abc import Hashable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from lifelines_pb._data import columns, frames, times
from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._numerics.arrays import Floats, Ints

MOST_CODES = 12
"""Text that holds up to this many different whole numbers is taken for the codes of categories."""
KINDS = {"b": "boolean", "i": "integer", "u": "integer", "m": "span"}
"""From numpy's kinds of number to those of a `Column`. Any other is "float"."""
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


def _holds_numbers(found: list[Any]) -> bool:
    """True too for a stray cell among numbers, which reading them will point out."""
    read = [columns.as_number(label) for label in found]
    count = sum(n is not None or columns.has_comma(label) for label, n in zip(found, read))
    # A few whole numbers beside words are grades. Many, or any fraction, are measurements.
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
    if getattr(getattr(column.dtype, "pyarrow_dtype", None), "ordered", False):
        column = frames.from_arrow(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        tidied = dict.fromkeys(map(columns.tidy, column.cat.categories.tolist()))
        return Column("category", [x for x in tidied if x is not None], bool(column.cat.ordered))
    if columns.is_time_span(column):
        return Column("span")
    kind = column.dtype.kind
    if kind not in "fiub":
        found = columns.labels_or_missing(column)[1]
        if any(isinstance(label, str) for label in found):
            return Column("numerals" if _holds_numbers(found) else "text", found)
        if found and all(isinstance(label, columns.DATES) for label in found):
            return Column("date", found)
        if any(columns.as_number(label) is None for label in found):
            return Column("text", found)
        kind = {"boolean": "b", "integer": "i"}.get(types.infer_dtype(found), "f")
    if kind != "f":
        return Column(KINDS[kind])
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
    # The fewest digits come last, and so win wherever they give the same single.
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
    # Past 2**53 the floats have lost digits, so the cells are read again.
    exact = [int(cell) if str(cell).strip().isdecimal() else cell for cell in column.tolist()]
    return pd.Index(exact).to_numpy()


def as_numbers(learnt: Column, column: pd.Series, copy: bool = True) -> np.ndarray:
    """Of the type that the fit had, if that holds the values. Missing is NaN."""
    kind = learnt.kind
    if kind not in ("span", "number") and columns.is_time_span(column):
        times.warn_of_unknown_unit(column.name)
    if kind == "number":
        given = (column.infer_objects() if column.dtype == object else column).dtype.kind
        kind = KINDS.get(given, "float")
    values = columns.numbers_or_nan(column, words=_BOOLEANS if kind == "boolean" else None)
    values = columns.with_true_zeros(column, values)
    if kind == "boolean" and ((values == 0) | (values == 1)).all():
        return values.astype(bool)
    if kind == "integer":
        values = _whole_numbers(column, values)
    # A test such as x == 0.1 must come out as it did in the fit, whatever the precision now.
    if learnt.precision == "single":
        with np.errstate(over="ignore"):
            return values.astype(np.float32)
    if learnt.precision == "double" and columns.is_single_precision(column):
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
    # The code -1 picks the appended entry, so a missing cell stays missing.
    return np.append(position, -1)[codes]


def level_codes(learnt: Column, column: pd.Series) -> Ints:
    assert learnt.levels is not None
    return refuse_unseen(column, *columns.labels_or_missing(column), learnt.levels)


def categorical(codes: Ints, levels: list[Any], ordered: bool = False) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(levels, tupleize_cols=False), ordered)


def holds_days(learnt: Column) -> bool:
    """Whether its labels are dates without a time of day, as a Date of Polars or Arrow gives."""
    return bool(learnt.levels) and all(type(x) is datetime.date for x in learnt.levels or [])


def as_datetimes(days: Any) -> Any:
    """Dates in pandas' own type, which has `.dt`. Microseconds reach the year 9999."""
    codes, found = pd.factorize(np.asarray(days, object))
    stamps = [pd.Timestamp(day).to_datetime64() for day in found]
    return np.array([*stamps, "NaT"], "datetime64[us]")[codes]


def as_given(learnt: Column, column: pd.Series, allow_unseen: bool) -> Any:
    """Labels, dates or spans, in an array of the type that the fit had."""
    if learnt.kind == "span":
        if columns.is_time_span(column):
            return pd.to_timedelta(column.astype(object)).array
        return pd.to_timedelta(columns.numbers_or_nan(column), unit="D").array
    if learnt.levels is None:
        return as_numbers(learnt, column)
    if learnt.kind == "category":
        return categorical(level_codes(learnt, column), learnt.levels, learnt.ordered)
    codes, found = columns.labels_or_missing(column)
    if learnt.kind == "date":
        if isinstance(learnt.levels[0], pd.Timestamp):
            found = [pd.Timestamp(date) for date in found]
        elif holds_days(learnt):
            found = [columns.as_day(date) for date in found]
        return pd.Index([*found, pd.NaT]).array[codes]
    if not allow_unseen:
        refuse_unseen(column, codes, found, learnt.levels)
    matches = zip(found, columns.match_labels(found, learnt.levels))
    # A known label takes the type that it had in the fit.
    found = [str(label) if at < 0 else learnt.levels[at] for label, at in matches]
    return np.fromiter([*found, np.nan], object)[codes]


# Is a column that a formula names alone a slope, or categories? A doubtful one gets a warning.

_LEADING_ZERO = re.compile(r"0\d")
_WITH_UNIT = re.compile(r"[-+]?([$€£¥]?)\s?[-+]?\d[\d,.]*\s?([$€£¥%]|[^\W\d]*)")
_NEGATIVE = "^[(\N{MINUS SIGN}]([^)]+)[)]?$|^(.+)-$"
"""As accounts write it: in brackets, with a typeset minus, or with the sign at the end."""
_DECIMAL_COMMA = re.compile(r",(\d\d?|\d{4,})(?!\d)")


def in_formula(name: Hashable) -> str:
    return str(name) if str(name).isidentifier() else f"`{name}`"


def warn_read_as_numbers(name: Hashable, held_as: str = "text") -> None:
    warn(
        f"Column {shown(name)} holds numbers as {held_as}, and is read as numbers. If they are "
        f"codes, write C({in_formula(name)}) in the formula. If they are amounts, convert them: "
        f"df[{shown(name)}] = pd.to_numeric(df[{shown(name)}]).{frames.pandas_note()}",
        UserWarning,
    )


def warn_of_codes_as_objects(column: pd.Series) -> None:
    """astype(object) is a common way to ask lifelines for categories. Two give the same fit."""
    if column.dtype == object and 2 < column.nunique() <= MOST_CODES:
        warn_read_as_numbers(column.name, "objects")


def _likely_amounts(column: str, words: list[str], labels: int) -> tuple[str, str] | None:
    """As `_likely_numbers`, for numbers with a unit or an unusual sign."""
    signed = {re.sub(_NEGATIVE, r"-\1\2", word): word for word in words}
    amounts = [match for match in map(_WITH_UNIT.fullmatch, signed) if match]
    units = {match[1] + match[2] for match in amounts}
    if len(amounts) <= len(words) / 2 or len(units) > 1:
        return None
    unit, negative = units.pop(), [word for plain, word in signed.items() if plain != word]
    # A few labels such as 1a or 2- are grades.
    may_be_grades = (
        len(words) <= MOST_CODES if unit.isalpha() else not unit and labels <= MOST_CODES
    )
    if may_be_grades or not (unit or negative):
        return None
    point = "," if any(_DECIMAL_COMMA.search(match[0]) for match in amounts) else "."
    digits = f"{column}.astype(str)"
    if negative:
        digits += rf".str.strip().str.replace({_NEGATIVE!r}, r'-\1\2', regex=True)"
    digits += f".str.replace('[^-0-9{point}]', '', regex=True)"
    digits += ".str.replace(',', '.')" * (point == ",")
    kind, example = ("a unit", signed[amounts[0][0]]) if unit else ("a sign", negative[0])
    return (
        f"numbers with {kind}, such as {shown(example)}",
        f"pd.to_numeric({digits}, errors='coerce')",
    )


def _likely_numbers(name: Hashable, learnt: Column, used: list[Any]) -> tuple[str, str] | None:
    """What the column holds, and the way to numbers, if it may not be meant as categories."""
    column = f"df[{shown(name)}]"
    cell_by_cell = f"{column}.astype(object)" if learnt.kind == "category" else column
    if all(map(columns.is_date, used)):
        dates = f"pd.to_datetime({cell_by_cell})"
        return f"dates, such as {shown(used[0])}", f"({dates} - {dates}.min()).dt.days"
    if not any(isinstance(label, str) for label in used):
        if len(used) > MOST_CODES and all(isinstance(label, float) for label in used):
            return (
                f"{len(used):,} different numbers in a categorical type",
                f"{column}.astype(float)",
            )
        return None
    words = [label for label in used if columns.as_number(label) is None]
    if not words:
        if learnt.kind == "category":
            return None
        return f"the whole numbers {listed(used)} as text", f"pd.to_numeric({column})"
    if learnt.kind != "category" and (
        likely := _likely_amounts(column, list(map(str, words)), len(used))
    ):
        return likely
    # SPSS labels only some values, and a mark such as "n/a" turns a column of numbers to text.
    partly_labelled = not all(isinstance(label, str) for label in set(used).difference(words))
    marks_only = not any(sign.isdigit() for label in words for sign in str(label))
    if partly_labelled or (marks_only and len(used) >= max(2 * len(words), len(words) + 2)):
        spss = " (read_spss gives every number with convert_categoricals=False)"
        return (
            f"numbers beside {listed(words)}{spss * (learnt.kind == 'category')}",
            f"pd.to_numeric({cell_by_cell}, errors='coerce')",
        )
    return None


def are_categories(name: Hashable, learnt: Column, used: list[Any]) -> bool:
    """`used` are the labels that occur."""
    if learnt.kind == "numerals":
        read = [columns.as_number(label) for label in used]
        # A leading zero marks a code, such as a postcode.
        if not any(map(columns.has_comma, used)) and any(_LEADING_ZERO.match(str(x)) for x in used):
            return True
        if None in read:
            return False  # reading them as numbers names the cell
        if len(used) > MOST_CODES or not all(n is not None and n.is_integer() for n in read):
            warn_read_as_numbers(name)
            return False
    if used and (likely := _likely_numbers(name, learnt, used)):
        warn(
            f"Column {shown(name)} holds {likely[0]}, and is read as categories, with a "
            f"coefficient for each. If you mean that, write C({in_formula(name)}) in the formula. "
            f"For one slope, convert it: df[{shown(name)}] = {likely[1]}.{frames.pandas_note()}",
            UserWarning,
        )
    return True
