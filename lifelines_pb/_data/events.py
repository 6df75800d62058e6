"""The event column: which rows end in the event."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._data import cells, columns, frames
from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._numerics.arrays import Bools

_EVENT_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_EVENT_LETTERS = ({"y": 1.0, "n": 0.0}, {"t": 1.0, "f": 0.0})
_LIKELY_EVENT = re.compile(r"(\d\W*)?(dead|die|death|deceas|expir|event$|fail|relap|recur|progr)")


def _recode_statement(column: pd.Series, is_event: Callable[[Any], bool]) -> str:
    """The end of a message: a statement that names the cells as they stand in the frame."""
    name = shown(column.name)
    marks = [
        cell if isinstance(cell, (str, bytes)) else _int_if_whole(cells.as_number(cell) or 0.0)
        for cell in columns.distinct(column)[1]
        if is_event(cell)
    ]
    test = f" == {shown(marks[0])}" if len(marks) == 1 else f".isin([{listed(marks)}])"
    return f"df[{name}] = df[{name}]{test}.{frames.pandas_note()}"


def _int_if_whole(code: float) -> float:
    return int(code) if code.is_integer() else code


def _event_words(column: pd.Series) -> dict[str, float]:
    """The words that the column may use. Any other is refused."""
    found = columns.labels(column)[1]
    used = {label.lower() for label in found if isinstance(label, str)}
    # A letter is read only beside its opposite: F may also be a failure.
    words = _EVENT_WORDS | max(_EVENT_LETTERS, key=lambda pair: len(used & set(pair)))

    unknown = [x for x in found if isinstance(x, str) and cells.as_number(x, words) is None]
    # A date or a decimal comma gets a better message when it is read as a number.
    if unknown and not any(cells.has_comma(label) or cells.is_date(label) for label in unknown):
        likely = [label for label in unknown if _LIKELY_EVENT.match(label.lower())]
        marks = likely + [x for x in found if cells.as_number(x, words) == 1] or unknown[-1:]
        row = column.index[(column.astype(object).map(cells.tidy) == unknown[0]).argmax()]
        raise columns.BadValues(
            f"Column {shown(column.name)} holds {shown(unknown[0])} in row {shown(row)}. Its "
            f"labels are {listed(found)}, and events must be 1/0, true/false or yes/no. If "
            f"{listed(marks)} is the event, recode it: "
            f"{_recode_statement(column, lambda cell: cells.tidy(cell) in marks)}"
        )
    return words


def read(column: pd.Series) -> Bools:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        # The usual column holds only 0 and 1, and two counts show that.
        marks = column.to_numpy()
        if np.count_nonzero(happened := marks == 1) == np.count_nonzero(marks):
            return happened
    words = {} if column.dtype.kind in "fiubmM" else _event_words(column)
    values = columns.numbers(column, "Code events as 1/0, true/false or yes/no.", words)
    happened = values != 0
    if not (happened & (values != 1)).any():
        return happened
    codes = [_int_if_whole(code) for code in np.unique(values).tolist()]
    usual = 2 if happened.all() else 1
    event = usual if usual in codes else codes[-1]
    recoding = _recode_statement(column, lambda cell: cells.as_number(cell, words) == event)
    problem = f"Column {shown(column.name)} has the codes {listed(codes)}"
    if happened.all():
        raise ValueError(
            f"{problem} and no 0, so every row would count as an event, where R would take 2 for "
            f"the event and 1 for censoring. If {event} is the event, recode it: {recoding}"
        )
    warn(
        f"{problem}, and every code but 0 counts as an event. To study one of them, recode it: "
        f"{recoding}",
        StatisticalWarning,
    )
    return happened
