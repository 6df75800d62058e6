"""Start-stop rows as covariate paths: each subject's rows in order of time, without overlap.

These are the rows to predict from, so they need no events, and their times are read on the scale of
a fit. Rows that are in order already are not copied.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data import columns, times
from lifelines_pb._data.alerts import shown
from lifelines_pb._data.follow_up import ColumnNames
from lifelines_pb._numerics.arrays import Bools, Floats, Ints, run_starts


class Intervals(NamedTuple):
    """A frame's rows, in order of subject and time."""

    order: Ints | slice
    """Picks them from the frame."""
    labels: pd.Index
    """The frame's index, in its order."""
    subjects: pd.Index
    """In order of first appearance."""
    bounds: Ints
    """Each subject's first row, then the number of rows."""
    start: Ints
    stop: Ints
    times: Floats
    """The distinct times, which `start` and `stop` refer to."""

    @property
    def last(self) -> Ints:
        """Each subject's last row."""
        return self.bounds[1:] - 1

    @property
    def following(self) -> Ints:
        """The start of the subject's next row; for its last row, that row's stop."""
        start = np.roll(self.start, -1)
        start[self.last] = self.stop[self.last]
        return start

    def described(self, row: int) -> str:
        start, stop = self.times[[self.start[row], self.stop[row]]]
        text = f"row {shown(self.labels[self.order][row])} ({start:.12g} to {stop:.12g})"
        # Without a subject column, each row is a subject.
        if self.subjects is self.labels:
            return text
        subject = self.subjects[np.searchsorted(self.bounds, row, side="right") - 1]
        return f"{text} of subject {shown(subject)}"

    def refuse(self, bad: Bools, problem: str, remedy: str) -> None:
        """`problem` is a sentence with {} for the first bad row."""
        if bad.any():
            first = problem.format(self.described(int(bad.argmax())))
            raise ValueError(f"{first} ({bad.sum():,} such in all). {remedy}")


def _subjects(df: pd.DataFrame, cols: ColumnNames) -> tuple[Ints, pd.Index]:
    if cols.subject is None:
        return np.arange(len(df)), df.index
    column = columns.find(df, cols.subject)
    codes, found = columns.labels(column)
    columns.warn_of_near_duplicates(df, cols.subject, found)
    names = pd.Index(
        np.array(found, column.dtype) if column.dtype == np.int64 else found,
        name=cols.subject,
        tupleize_cols=False,
    )
    # Sorted subjects are in order of first appearance already.
    if (codes[1:] >= codes[:-1]).all():
        return codes, names
    codes, appearing = pd.factorize(codes)
    return codes, names[appearing]


def _time_order(subject: Ints, start: Ints, stop: Ints, count: int) -> Ints | slice:
    # A row of length zero goes before another with the same start.
    key = (subject * count + start) * 2 + (stop > start)
    return slice(None) if (key[1:] >= key[:-1]).all() else np.argsort(key, kind="stable")


def read(
    df: pd.DataFrame, cols: ColumnNames, read_times: Callable[[Any, str], Floats]
) -> Intervals:
    """The rows of a frame that is not empty, on the time scale of a fit."""
    ends = []
    for name in (cols.entry, cols.stop):
        column = columns.find(df, name)
        ends.append(read_times(column, column.name))
        columns.refuse_not_finite(column, ends[-1])
    distinct, rank = times.rank_times(np.concatenate(ends))
    start, stop = rank[: len(df)], rank[len(df) :]
    subject, names = _subjects(df, cols)
    order = _time_order(subject, start, stop, len(distinct))
    bounds = np.append(run_starts(subject[order]), len(df))
    rows = Intervals(order, df.index, names, bounds, start[order], stop[order], distinct)
    rows.refuse(
        rows.start > rows.stop,
        "The stop comes before the start in {}",
        f"Count {shown(cols.entry)} and {shown(cols.stop)} from the same origin.",
    )
    rows.refuse(
        rows.following < rows.stop,
        "The next row starts before the end of {}",
        "A path has one row at a time: trim the rows, or give each scenario its own "
        f"{shown(cols.subject)}.",
    )
    return rows
