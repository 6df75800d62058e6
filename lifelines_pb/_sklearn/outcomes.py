"""scikit-learn's `y` and `sample_weight`, as the columns that a fitter reads."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data import columns, frames
from lifelines_pb._data.alerts import listed, shown
from lifelines_pb._data.follow_up import Roles

_FORMS = (
    "y must be a structured array with two fields, or a frame with two columns: whether the event "
    "was seen, and the time. Build it with sksurv.util.Surv, or pass df[[event, time]]."
)


def _two_columns(y: Any) -> pd.DataFrame:
    if y is None:
        raise ValueError(
            f"The estimator requires y to be passed, but the target y is None. {_FORMS}"
        )
    if isinstance(y, pd.DataFrame) or frames.is_foreign(y):
        table = frames.enter(y)
    else:
        array = np.asarray(y)
        if array.ndim != (1 if array.dtype.names else 2):
            raise ValueError(f"{_FORMS} This one has the shape {array.shape}.")
        table = pd.DataFrame(array)
    if table.shape[1] != 2:
        raise ValueError(f"{_FORMS} This one has {table.shape[1]}.")
    return table.infer_objects()


def _event_position(table: pd.DataFrame) -> int:
    """The boolean column or, if there is none, the one of 0s and 1s."""
    both = [table.iloc[:, k] for k in range(2)]
    flags = [own.dtype.kind == "b" for own in both]
    if not any(flags):
        flags = [
            not columns.is_time_span(own) and np.isin(columns.numbers(own), [0, 1]).all()
            for own in both
        ]
    if sum(flags) != 1:
        raise ValueError(
            f"It is not clear which of y's columns {listed(table.columns)} is the event. Make that "
            "one boolean, with True for an event, and the other numeric."
        )
    return flags.index(True)


def _free_name(name: Any, default: str, taken: Collection[str]) -> str:
    name = name if isinstance(name, str) else default
    while name in taken:
        name += "_"
    return name


def _weights(sample_weight: Any, index: pd.Index) -> pd.Series:
    given = np.asarray(sample_weight)
    if given.shape not in ((), index.shape):
        raise ValueError(
            f"sample_weight needs one number for each of the {len(index):,} rows, and has the "
            f"shape {given.shape}."
        )
    column = pd.Series(np.broadcast_to(given, len(index)), index, name="sample_weight")
    weight = columns.numbers(column)
    columns.refuse_rows(column, weight < 0, "negative value{s}", "Correct or drop those rows.")
    if not weight.any():
        raise ValueError("Every sample_weight is zero, so there are no data. Give some a weight.")
    return pd.Series(weight, index, copy=True)


def read(
    y: Any, sample_weight: Any, rows: int, taken: Collection[str] = ()
) -> tuple[pd.DataFrame, Roles]:
    """The outcomes, under names that are not `taken` and labelled by their positions.

    A weight of 0 leaves its row out, as everywhere in scikit-learn.
    """
    table = _two_columns(y)
    if len(table) != rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {rows:,} and {len(table):,}."
        )
    first = _event_position(table)
    events, durations = table.iloc[:, first], table.iloc[:, 1 - first]
    event = _free_name(events.name, "event", taken)
    time = _free_name(durations.name, "time", [*taken, event])
    remedy = f"Count {shown(time)} from the start of follow-up."
    columns.refuse_rows(durations, columns.numbers(durations) < 0, "negative time{s}", remedy)
    outcomes, weight = pd.DataFrame({event: events.array, time: durations.array}), None
    if sample_weight is not None:
        weight = _free_name("sample_weight", "", [*taken, event, time])
        outcomes[weight] = _weights(sample_weight, outcomes.index)
        outcomes = outcomes[outcomes[weight] > 0]
    return outcomes, Roles(time, event, None, weight, None, None, [])
