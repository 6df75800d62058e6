"""One column at a time: finding it, and reading it as numbers, events or labels."""

import datetime
import difflib
import re
from collections.abc import Collection, Hashable, Iterable
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from pandas.api import types

from lifelines_pb._arrays import Bools, Floats, Ints
from lifelines_pb._data.alerts import listed, shown, warn

_EVENT_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)
_WITH_COMMA = re.compile(r"[+-]?[\d.]*(,\d+)+(\.\d+)?([eE][+-]?\d+)?")
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?")
_DURATIONS = (datetime.timedelta, np.timedelta64)
_DATES = (datetime.date, datetime.time, np.datetime64, pd.Period)
_FROM_DATES = "Subtract the start date to get a duration, or use lifelines' datetimes_to_durations."


def require_frame(df: object) -> None:
    if not isinstance(df, pd.DataFrame):
        raise TypeError(f"The data must be a pandas DataFrame, not {type(df).__name__}.")
    if not df.columns.is_unique:
        raise ValueError(
            f"The column name {listed(df.columns[df.columns.duplicated()].unique())} is repeated. "
            "Rename or drop the copies."
        )


def missing_column(name: Hashable, columns: Iterable[Hashable]) -> KeyError:
    names = {str(column).strip().lower(): column for column in columns}
    wanted = str(name).strip().lower()
    message = f"There is no column {shown(name)}."
    for separator in ";\t|,":
        if any(wanted in re.findall(r"[^;\t|,\"]+", n) and separator in n for n in names):
            return KeyError(f"{message} The file was not split: use read_csv(sep={separator!r}).")
    closest = difflib.get_close_matches(wanted, names, 1, 0.5) or [
        n for n in names if re.sub(r"^(\ufeff|ï»¿)", "", n) == wanted
    ]
    if closest:
        garbled = wanted.isascii() and not closest[0].isascii()
        hint = " If that looks garbled, check read_csv's encoding." if garbled else ""
        return KeyError(f"{message} Did you mean {shown(names[closest[0]])}?{hint}")
    return KeyError(
        f"{message} The columns are {listed(names.values()) or 'none'}. If those are not the "
        "file's headings, check read_csv's skiprows, sep and encoding."
    )


def require_among(names: Iterable[Hashable] | None, columns: Collection[Hashable]) -> None:
    for name in [] if names is None else names:
        if name not in columns:
            raise missing_column(name, columns)


def find(df: pd.DataFrame, name: Hashable) -> pd.Series:
    if not isinstance(name, Hashable):
        raise TypeError(f"Expected the name of a column, not {type(name).__name__}.")
    if name in df.columns:
        return df[name]
    if name is not None and name in df.index.names:
        return pd.Series(df.index.get_level_values(name), index=df.index, name=name)
    raise missing_column(name, df.columns)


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


def _refuse_missing(column: pd.Series, missing: Bools) -> None:
    remedy = f"Correct those rows, or drop them: df.dropna(subset=[{shown(column.name)}])."
    refuse_rows(column, missing, "missing value{s} (NaN or blank)", remedy, BadValues)


def as_number(value: Any) -> float | None:
    """One cell as a number, with time spans in days. None if it is something else."""
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        return float(text or "nan") if not text or _NUMBER.fullmatch(text) else None
    if isinstance(value, datetime.timedelta):
        return value.total_seconds() / 86_400
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "D"))
    if isinstance(value, (*_DATES, bytes, complex)):
        return None
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def has_comma(value: object) -> bool:
    return isinstance(value, str) and bool(_WITH_COMMA.fullmatch(value.strip()))


def _refuse_value(column: pd.Series, value: object, position: int, remedy: str) -> NoReturn:
    cause = "which is not a number"
    if has_comma(value):
        cause = "a number with a comma"
        remedy = (
            "For a decimal comma, read the file with read_csv(decimal=','); for a thousands "
            "separator, with thousands=','."
        )
    elif isinstance(value, _DATES) or (isinstance(value, str) and _DATE.fullmatch(value.strip())):
        cause, remedy = "which is a date or a time of day", _FROM_DATES
    raise BadValues(
        f"Column {shown(column.name)} holds {shown(value)} in row "
        f"{shown(column.index[position])}, {cause}. {remedy}"
    )


def _distinct(column: pd.Series, sort: bool = False) -> tuple[Ints, list[Any]]:
    if isinstance(column.dtype, pd.ArrowDtype) and not types.is_numeric_dtype(column.dtype):
        column = column.astype(object)
    try:
        codes, values = pd.factorize(column, sort=sort)
    except TypeError as error:
        raise TypeError(
            f"Column {shown(column.name)} holds values that cannot be compared ({error}). "
            "Give each cell one number or one label."
        ) from None
    _refuse_missing(column, codes < 0)
    return codes, values.tolist()


def is_time_span(column: pd.Series) -> bool:
    return column.dtype.kind == "m" or (
        column.dtype.kind == "O" and len(column) > 0 and isinstance(column.iloc[0], _DURATIONS)
    )


def numbers(
    column: pd.Series,
    remedy: str = "Correct that cell. If it marks a missing value, tell read_csv(na_values=...).",
    words: dict[str, float] | None = None,
) -> Floats:
    """Finite floats. The result may be a view of the caller's data."""
    kind = column.dtype.kind
    if kind in "fiub" and isinstance(column.dtype, np.dtype):
        values = column.to_numpy(dtype=float)
    elif kind in "fiub":
        values = column.to_numpy(dtype=float, na_value=np.nan)
    elif kind == "m" and isinstance(column.dtype, np.dtype):
        values = column.to_numpy() / np.timedelta64(1, "D")
    else:
        codes, cells = _distinct(column)
        read = [as_number(cell) for cell in cells]
        if words:
            read = [words.get(str(cell).strip().lower(), n) for cell, n in zip(cells, read)]
        if None in read:
            bad = read.index(None)
            _refuse_value(column, cells[bad], int((codes == bad).argmax()), remedy)
        values = np.array(read, dtype=float)[codes]
    if not np.isfinite(values).all():
        _refuse_missing(column, np.isnan(values))
        remedy = "Correct or drop those rows."
        refuse_rows(column, np.isinf(values), "infinite value{s}", remedy, BadValues)
    return values


def events(column: pd.Series) -> Bools:
    name = shown(column.name)
    values = numbers(
        column,
        f"Code events as 1/0, true/false or yes/no, such as df[{name}] == 'dead'.",
        _EVENT_WORDS,
    )
    happened = values != 0
    if (happened & (values != 1)).any():
        codes = [int(code) if code == int(code) else code for code in np.unique(values)]
        if happened.all():
            raise ValueError(
                f"Column {name} has the codes {listed(codes)} and no 0, so every row would count "
                f"as an event. Recode it to 1 for an event and 0 for censoring: if {codes[-1]} is "
                f"the event, as in R, df[{name}] = df[{name}] == {codes[-1]}."
            )
        warn(
            f"Column {name} has the codes {listed(codes)}, and every code but 0 counts as an "
            f"event. To study one of them, recode it: df[{name}] = df[{name}] == {codes[-1]}.",
            StatisticalWarning,
        )
    return happened


def labels(column: pd.Series) -> tuple[Ints, list[Any]]:
    """Codes, and the labels in use, sorted or in category order. Padding is no part of a label."""
    codes, values = _distinct(column, sort=True)
    if any(isinstance(value, str) and (value != value.strip() or not value) for value in values):
        stripped = [(v.strip() or None) if isinstance(v, str) else v for v in values]
        is_ordered = isinstance(column.dtype, pd.CategoricalDtype)
        merged, distinct = pd.factorize(pd.Series(stripped, dtype=object), sort=not is_ordered)
        codes, values = merged[codes], distinct.tolist()
        _refuse_missing(column, codes < 0)
    return codes, values


def match_labels(found: list[Any], known: list[Any]) -> Ints:
    """The position of each found label among the known ones, or -1."""
    position = {label: k for k, label in enumerate(known)}
    return np.array([position.get(label, -1) for label in found], dtype=np.intp)
