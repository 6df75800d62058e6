"""One column at a time: finding it, and reading its cells as numbers or labels.

A column of numbers is passed on without a copy. Any other is factorised, so that Python looks only
at its different cells. A refusal names the column, the first row at fault and the remedy.
"""

import datetime
import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable
from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from pandas.api import types

from lifelines_pb._data import frames
from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._numerics.arrays import Bools, Floats, Ints

_FROM_DATES = "Subtract the start date to get a duration, or use lifelines' datetimes_to_durations."
_STRAY_CELL = "Correct that cell. If it marks a missing value, tell read_csv(na_values=...)."


# What one cell holds: a label, a number, a date.

SPANS = (datetime.timedelta, np.timedelta64)
DATES = (datetime.date, datetime.time, np.datetime64, pd.Period)

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)
_WITH_COMMA = re.compile(r"[+-]?[\d.]*(,\d+)+(\.\d+)?([eE][+-]?\d+)?")
_DATE = re.compile(
    r"(\d{1,4}([-/.])\d{1,2}\2\d{1,4}|\d{1,2}[- ]?[A-Za-z]{3}[- ]?(\d\d){1,2})([ T:].*)?"
)
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u2060\ufeff"))


def is_xport_zero(values: Any) -> Any:
    """pandas' read_sas gives 16**-65 for a 0 in an XPORT file."""
    return (values > 5.39e-79) & (values < 5.41e-79)


def decoded(value: bytes) -> str:
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def tidy(value: Any) -> Any:
    """A label without padding, with bytes as text. None if it is blank."""
    if isinstance(value, bytes):
        value = decoded(value)
    if isinstance(value, str):
        return value.strip() or None
    return 0.0 if isinstance(value, float) and is_xport_zero(value) else value


def as_number(value: Any, words: dict[str, float] | None = None) -> float | None:
    """One cell as a number, with time spans in days. None if it is something else.

    `words` are lower-case labels that count as numbers, such as "yes".
    """
    value = tidy(value)
    if words and (word := str(value).lower()) in words:
        return words[word]
    if value is None:
        return np.nan
    if isinstance(value, str):
        text = value.replace("\N{MINUS SIGN}", "-")
        # float() alone would also take "1_000".
        return float(text) if _NUMBER.fullmatch(text) else None
    if isinstance(value, datetime.timedelta):
        return value.total_seconds() / 86_400
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "D"))
    if isinstance(value, (*DATES, complex)):
        return None
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def has_comma(value: object) -> bool:
    return isinstance(value, str) and bool(_WITH_COMMA.fullmatch(value.strip()))


def is_date(value: object) -> bool:
    return isinstance(value, DATES) or (isinstance(value, str) and bool(_DATE.fullmatch(value)))


def as_day(value: Any) -> Any:
    """A time at midnight, with no time zone, as its date. Anything else as it is."""
    is_local = isinstance(value, datetime.datetime) and value.tzinfo is None
    return value.date() if is_local and value == pd.Timestamp(value).normalize() else value


def spelling(label: Any) -> Any:
    """What labels share that a reader would take for the same."""
    if isinstance(label, str):
        if not label.isascii():
            label = unicodedata.normalize("NFKC", label).translate(_INVISIBLE)
        return " ".join(label.casefold().split()).removesuffix(".")
    return str(label).lower().removesuffix(".0") if isinstance(label, Real) else label


# Finding a column, refusing its rows, and reading it.


def missing_column(name: Hashable, columns: Iterable[Hashable]) -> KeyError:
    names = {str(column).strip().lower(): column for column in columns}
    wanted = str(name).strip().lower()
    message = f"There is no column {shown(name)}."
    # A file read with the wrong separator has all its headings in one name.
    for separator in ";\t|,":
        if any(wanted in re.findall(r"[^;\t|,\"]+", n) and separator in n for n in names):
            return KeyError(f"{message} The file was not split: use read_csv(sep={separator!r}).")
    # A byte order mark can outweigh a short first heading in the comparison.
    closest = difflib.get_close_matches(wanted, names, 1, 0.5) or [
        n for n in names if re.sub(r"^(\ufeff|ï»¿)", "", n) == wanted
    ]
    if closest:
        garbled = wanted.isascii() and not closest[0].isascii()
        hint = " If that looks garbled, check read_csv's encoding." if garbled else ""
        return KeyError(f"{message} Did you mean {shown(names[closest[0]])}?{hint}")
    return KeyError(
        f"{message} The columns are {listed(names.values()) or 'none'}. If those are not the "
        "file's headings, check read_csv's skiprows, sep and encoding, or read_excel's sheet_name."
    )


def find(df: pd.DataFrame, name: Hashable) -> pd.Series:
    if not isinstance(name, Hashable):
        raise TypeError(f"Expected the name of a column, not {type(name).__name__}.")
    if name in df.columns:
        return df[name]
    if name is not None and name in df.index.names:
        return pd.Series(df.index.get_level_values(name), index=df.index, name=name)
    raise missing_column(name, frames.column_names(df))


def refuse_rows(
    column: pd.Series, bad: Bools, problem: str, remedy: str, error: type[ValueError] = ValueError
) -> None:
    """`problem` is a noun phrase whose first word takes the plural at {s}."""
    if bad.any():
        count = int(bad.sum())
        raise error(
            f"Column {shown(column.name)} has {count:,} {problem.format(s='s' * (count > 1))}, "
            f"the first in row {shown(column.index[bad.argmax()])}. {remedy}"
        )


class BadValues(ValueError, TypeError):
    """Missing, infinite or no number. lifelines raises either class, depending on the column."""


class EmptyColumn(BadValues):
    """Every cell is missing, so dropping those rows would leave none."""

    column: Hashable


def refuse_missing(column: pd.Series, missing: Bools) -> None:
    if not missing.any():
        return
    if missing.all():
        error = EmptyColumn(
            f"Column {shown(column.name)} has {len(column):,} missing "
            f"value{'s' * (len(column) > 1)} (NaN or blank) and nothing else. Fill it in, or check "
            "how it was read or joined."
        )
        error.column = column.name
        raise error
    name, held = shown(column.name), column[missing]
    rows = "df"
    if len(blanks := held.dropna().unique()):  # text, which dropna would leave
        rows = f"df[~df[{name}].isin([{', '.join(map(shown, blanks))}])]"
    remedy = f"Correct those rows, or drop them: df = {rows}.dropna(subset=[{name}])."
    refuse_rows(
        column, missing, "missing value{s} (NaN or blank)", remedy + frames.pandas_note(), BadValues
    )


def refuse_not_finite(column: pd.Series, values: Floats) -> None:
    if not np.isfinite(values).all():
        refuse_missing(column, np.isnan(values))
        remedy = "Correct or drop those rows."
        refuse_rows(column, np.isinf(values), "infinite value{s}", remedy, BadValues)


def _refuse_value(column: pd.Series, value: object, position: int, remedy: str) -> NoReturn:
    cause = "which is not a number"
    if has_comma(value):
        cause = "a number with a comma"
        remedy = (
            "For a decimal comma, read the file with read_csv(decimal=','); for a thousands "
            "separator, with thousands=','."
        )
    elif is_date(value):
        cause, remedy = "which is a date or a time of day", _FROM_DATES
    raise BadValues(
        f"Column {shown(column.name)} holds {shown(value)} in row "
        f"{shown(column.index[position])}, {cause}. {remedy}"
    )


def distinct(column: pd.Series, sort: bool = False) -> tuple[Ints, list[Any]]:
    """Codes, with -1 for NaN, and the different cells as they stand."""
    is_arrow = isinstance(column.dtype, pd.ArrowDtype)
    if is_arrow and frames.has_extension_labels(column.dtype.pyarrow_dtype):
        column = frames.from_arrow(column)
    if (is_arrow and not types.is_numeric_dtype(column.dtype)) or column.dtype.kind == "S":
        column = column.astype(object)
    try:
        codes, values = pd.factorize(column, sort=sort)
    except TypeError as error:
        raise TypeError(
            f"Column {shown(column.name)} holds values that cannot be compared ({error}). "
            "Give each cell one number or one label."
        ) from None
    return codes, values.tolist()


def is_time_span(column: pd.Series) -> bool:
    kind = column.dtype.kind
    if kind != "O":
        return kind == "m"
    return len(column) > 0 and isinstance(column.iloc[column.notna().argmax()], SPANS)


def is_single_precision(column: pd.Series) -> bool:
    dtype = getattr(column.dtype, "categories", column).dtype
    return dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4


def numbers_or_nan(
    column: pd.Series, remedy: str = _STRAY_CELL, words: dict[str, float] | None = None
) -> Floats:
    """Floats, with NaN for a missing or blank cell. May be a view of the caller's data."""
    dtype = column.dtype
    if dtype.kind in "fiub" and isinstance(dtype, np.dtype):
        return column.to_numpy().astype(float, copy=False)
    if dtype.kind in "fiub":
        return column.to_numpy(dtype=np.dtype(float), na_value=np.nan)
    if dtype.kind == "m" and isinstance(dtype, np.dtype):
        return column.to_numpy() / np.timedelta64(1, "D")
    codes, found = distinct(column)
    # Each different cell is parsed once, however many rows hold it.
    read = [as_number(cell, words) for cell in found]
    if None in read:
        bad = read.index(None)
        _refuse_value(column, tidy(found[bad]), int((codes == bad).argmax()), remedy)
    return np.array([*read, np.nan], dtype=float)[codes]


def with_true_zeros(column: pd.Series, values: Floats) -> Floats:
    if column.dtype.kind == "f" and (zero := is_xport_zero(values)).any():
        return np.where(zero, 0.0, values)
    return values


def numbers(
    column: pd.Series, remedy: str = _STRAY_CELL, words: dict[str, float] | None = None
) -> Floats:
    """Finite floats. The result may be a view of the caller's data."""
    values = numbers_or_nan(column, remedy, words)
    refuse_not_finite(column, values)
    return with_true_zeros(column, values)


def labels_or_missing(column: pd.Series) -> tuple[Ints, list[Any]]:
    """Like `labels`, with the code -1 for a missing or blank cell."""
    codes, found = distinct(column, sort=True)
    kind = column.dtype.kind
    if kind in "iubmM" or (kind == "f" and not is_xport_zero(np.array(found)).any()):
        return codes, found
    tidied = [tidy(value) for value in found]
    if tidied == found:
        return codes, found
    # Tidying may have made two labels equal, or one blank.
    keeps_order = isinstance(column.dtype, pd.CategoricalDtype)
    merged, kept = pd.factorize(np.fromiter(tidied, object), sort=not keeps_order)
    return np.append(merged, -1)[codes], kept.tolist()


def labels(column: pd.Series) -> tuple[Ints, list[Any]]:
    """Codes, and the labels in use, sorted or in category order. Padding is no part of a label."""
    codes, found = labels_or_missing(column)
    refuse_missing(column, codes < 0)
    return codes, found


def _merge_statement(column: pd.Series, shared: Any) -> str:
    """A statement that gives the labels of the `shared` spelling the form that most rows have."""
    codes, found = distinct(column, sort=True)
    alike = [k for k, cell in enumerate(found) if spelling(tidy(cell)) == shared]
    rows = Counter[Any]()
    for k, count in zip(alike, np.bincount(codes[codes >= 0])[alike]):
        rows[tidy(found[k])] += count
    commonest = rows.most_common(1)[0][0]
    # Escapes show a difference that the eye cannot see.
    kept = ascii(next(found[k] for k in alike if tidy(found[k]) == commonest))
    others = ascii([found[k] for k in alike if tidy(found[k]) != commonest])
    name = f"df[{shown(column.name)}]"
    if isinstance(column.dtype, pd.CategoricalDtype):  # a list would lose the reference level
        return f"{name} = {name}.mask({name}.isin({others}), {kept})"
    return f"{name} = [{kept} if label in {others} else label for label in {name}]"


def warn_of_near_duplicates(df: pd.DataFrame, name: Hashable, found: list[Any]) -> None:
    if not any(issubclass(kind, str) for kind in set(map(type, found))):
        return
    first: dict[Any, Any] = {}
    pairs = [
        (other, label)
        for label in found
        if (other := first.setdefault(spelling(label), label)) is not label
    ]
    if pairs:
        statement = _merge_statement(find(df, name), spelling(pairs[0][0]))
        more = f" It has {len(pairs):,} such pairs in all." if len(pairs) > 1 else ""
        warn(
            f"Column {shown(name)} has the labels {shown(pairs[0][0])} and {shown(pairs[0][1])}, "
            f"which look alike and count as two.{more} If they differ, rename one. If they are "
            f"the same, merge them: {statement}.{frames.pandas_note()}",
            UserWarning,
        )


def _other_forms(label: Any) -> list[Any]:
    """What a known label may become in a file, or in a column of another type."""
    if isinstance(label, bytes):
        return [tidy(label)]
    if isinstance(label, str):
        number = {"true": True, "false": False}.get(label.lower(), as_number(label))
        return [] if number is None else [int(label) if label.isdecimal() else number]
    if isinstance(label, float):
        with np.errstate(over="ignore"):
            single = np.float32(label)
        near = [] if label.is_integer() else [float(single), float(str(single))]
        return [tidy(label), str(label), spelling(label), Decimal(str(label)), *near]
    if isinstance(label, Decimal):
        is_short = Decimal(repr(float(label))) == label
        return [str(label), float(label)] if is_short else [str(label)]
    if type(label) is datetime.date:  # pandas has no dates but times at midnight
        return [str(label), pd.Timestamp(label)]
    if (day := as_day(label)) is not label:
        return [str(label), day, str(day)]
    return [str(label), f"{label}.0"] if isinstance(label, Real) else [str(label)]


def match_labels(found: list[Any], known: list[Any]) -> Ints:
    """The position of each found label among the known ones, or -1.

    A label that is not known as it stands may be one, and only one, of them in another type.
    """
    position = {label: k for k, label in enumerate(known)}
    if not all(label in position for label in found):
        forms: dict[Any, int] = {}
        for k, label in enumerate(known):
            for form in _other_forms(label):
                # A form that two known labels share matches neither.
                forms[form] = k if forms.get(form, k) == k else -1
        position = forms | position
    return np.array([position.get(label, -1) for label in found], dtype=np.intp)
