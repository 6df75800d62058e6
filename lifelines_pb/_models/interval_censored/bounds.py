"""The two columns that enclose each failure, checked and turned into follow-up.

In `ColumnNames` the lower bound is the `stop`, up to which a subject was seen alive, and the upper
bound is the `event`, which is seen if that is finite. In the rows, each one's span is the time in
which it may have failed: its `entry` is the lower bound, and its `stop` the last finite bound.
"""

import numpy as np
import pandas as pd

from lifelines_pb._data import columns, frames, times
from lifelines_pb._data.alerts import shown
from lifelines_pb._data.follow_up import ColumnNames, FollowUp
from lifelines_pb._numerics.arrays import Bools, Floats


def _refuse_missing(column: pd.Series, missing: Bools, meaning: str, value: str) -> None:
    if not missing.any():
        return
    if missing.all():
        columns.refuse_missing(column, missing)
    name = f"df[{shown(column.name)}]"
    mended = f"{name}.fillna({value})"
    if columns.is_time_span(column) and value == "0":
        value = "pd.Timedelta(0)"
    if column.dtype.kind != "f":  # integers, text and time spans cannot hold an infinity
        blanks = ", ".join(map(shown, column[missing].dropna().unique()))
        is_empty = f"{name}.isna()" + (f" | {name}.isin([{blanks}])" if blanks else "")
        mended = f"[{value} if empty else cell for cell, empty in zip({name}, {is_empty})]"
    remedy = f"If those rows {meaning}, say so: {name} = {mended}.{frames.pandas_note()}"
    problem = "missing value{s} (NaN or blank)"
    columns.refuse_rows(column, missing, problem, remedy, columns.BadValues)


def _refuse_negative(column: pd.Series, values: Floats) -> None:
    remedy = (
        "Times count from 0: a failure before the first visit has a lower bound of 0, and a "
        "survivor an upper bound of np.inf."
    )
    columns.refuse_rows(column, values < 0, "negative value{s}", remedy)


def is_failure(upper: pd.Series) -> Bools:
    values = columns.numbers_or_nan(upper)
    _refuse_missing(upper, np.isnan(values), "had not failed at their last visit", "float('inf')")
    _refuse_negative(upper, values)
    return np.isfinite(values)


@frames.one_at_a_time
@frames.noting_pandas_code
def check(df: pd.DataFrame, cols: ColumnNames) -> None:
    """Before the shared reader, whose remedy for a missing time is to drop the row."""
    if cols.stop is None or cols.event is None:
        raise TypeError("lower_bound_col and upper_bound_col are both needed: name their columns.")
    lower = columns.find(df, cols.stop)
    values = columns.numbers_or_nan(lower)
    upper = columns.find(df, cols.event)
    # A row with neither bound says nothing, and is better dropped.
    columns.refuse_missing(lower, np.isnan(values) & np.isnan(columns.numbers_or_nan(upper)))
    _refuse_missing(lower, np.isnan(values), "had failed by their first visit", "0")
    _refuse_negative(lower, values)
    remedy = "Only a survivor's upper bound is infinite. Name the lower bound's column first."
    columns.refuse_rows(lower, np.isposinf(values), "infinite value{s}", remedy)
    if len(df) and not is_failure(upper).any():
        raise ValueError(
            f"Column {shown(cols.event)} is infinite in every row: nobody fails, so there is "
            "nothing to estimate. It must hold the visit at which each failure was found."
        )


@frames.one_at_a_time
@frames.noting_pandas_code
def with_bounds(df: pd.DataFrame, cols: ColumnNames, follow_up: FollowUp) -> FollowUp:
    """`follow_up` is the shared reader's, which has ranked the lower bounds alone."""
    event, lower_column = follow_up.rows.event, columns.find(df, cols.stop)
    upper_column = columns.find(df, cols.event)[event]
    uppers, lowers = times.read_intervals(upper_column, lower_column)
    distinct, rank = times.rank_times(np.concatenate([lowers, uppers]))
    lower, stop = rank[: len(df)], rank[: len(df)].copy()
    stop[event] = rank[len(df) :]
    if (is_reversed := lower > stop).any():
        row = is_reversed.argmax()
        raise ValueError(
            f"Row {shown(df.index[row])} has its bounds reversed ({shown(cols.stop)} = "
            f"{distinct[lower[row]]:.12g}, {shown(cols.event)} = {distinct[stop[row]]:.12g}; "
            f"{is_reversed.sum():,} such in all). The lower bound is the last visit without the "
            "failure, and the upper bound the first with it, or np.inf for a survivor."
        )
    return follow_up._replace(
        rows=follow_up.rows._replace(entry=lower, stop=stop),
        times=distinct,
        spans=columns.is_time_span(upper_column),
        single_precision=follow_up.single_precision or times.lost_digits(upper_column, uppers),
    )
