"""Is a column that a formula names alone a slope, or categories? A doubtful one gets a warning."""

import re
from collections.abc import Hashable
from typing import Any

import pandas as pd

from lifelines_pb._data import cells
from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._data.schema import MOST_CODES, Column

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
        f"df[{shown(name)}] = pd.to_numeric(df[{shown(name)}]).",
        UserWarning,
    )


def warn_of_codes_as_objects(column: pd.Series) -> None:
    """astype(object) is a common way to ask lifelines for categories. Two give the same fit."""
    if column.dtype == object and 2 < column.nunique() <= MOST_CODES:
        warn_read_as_numbers(column.name, "objects")


def _amounts(column: str, words: list[str], labels: int) -> tuple[str, str] | None:
    """As `_doubt`, for numbers with a unit or an unusual sign."""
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


def _doubt(name: Hashable, own: Column, used: list[Any]) -> tuple[str, str] | None:
    """What the column holds, and the way to numbers, if it may not be meant as categories."""
    column = f"df[{shown(name)}]"
    cell_by_cell = f"{column}.astype(object)" if own.kind == "category" else column
    if all(map(cells.is_date, used)):
        dates = f"pd.to_datetime({cell_by_cell})"
        return f"dates, such as {shown(used[0])}", f"({dates} - {dates}.min()).dt.days"
    if not any(isinstance(label, str) for label in used):
        if len(used) > MOST_CODES and all(isinstance(label, float) for label in used):
            return (
                f"{len(used):,} different numbers in a categorical type",
                f"{column}.astype(float)",
            )
        return None
    words = [label for label in used if cells.as_number(label) is None]
    if not words:
        if own.kind == "category":
            return None
        return f"the whole numbers {listed(used)} as text", f"pd.to_numeric({column})"
    if own.kind != "category" and (doubt := _amounts(column, list(map(str, words)), len(used))):
        return doubt
    partly_labelled = not all(isinstance(label, str) for label in set(used).difference(words))
    marks_only = not any(sign.isdigit() for label in words for sign in str(label))
    if partly_labelled or (marks_only and len(used) >= max(2 * len(words), len(words) + 2)):
        spss = " (read_spss gives every number with convert_categoricals=False)"
        return (
            f"numbers beside {listed(words)}{spss * (own.kind == 'category')}",
            f"pd.to_numeric({cell_by_cell}, errors='coerce')",
        )
    return None


def are_categories(name: Hashable, own: Column, used: list[Any]) -> bool:
    """`used` are the labels that occur."""
    if own.kind == "numerals":
        read = [cells.as_number(label) for label in used]
        if not any(map(cells.has_comma, used)) and any(_LEADING_ZERO.match(str(x)) for x in used):
            return True
        if None in read:
            return False  # reading them as numbers names the cell
        if len(used) > MOST_CODES or not all(n is not None and n.is_integer() for n in read):
            warn_read_as_numbers(name)
            return False
    if used and (doubt := _doubt(name, own, used)):
        warn(
            f"Column {shown(name)} holds {doubt[0]}, and is read as categories, with a coefficient "
            f"for each. If you mean that, write C({in_formula(name)}) in the formula. For one "
            f"slope, convert it: df[{shown(name)}] = {doubt[1]}.",
            UserWarning,
        )
    return True
