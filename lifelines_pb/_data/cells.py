"""What one cell holds: a label, a number, a date."""

import datetime
import re
import unicodedata
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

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
