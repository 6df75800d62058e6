"""Survival along covariate paths: where the rows and the fit allow it, and as a frame.

A path is a subject's start-stop rows in order of time, without overlap. They need no events, and
their times are read on the scale of the fit. Rows that are in order already are not copied.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data import columns, limits, times
from lifelines_pb._data.alerts import shown
from lifelines_pb._data.follow_up import ColumnNames
from lifelines_pb._inference.paths import Paths, band, cumulative_hazard
from lifelines_pb._models.cox import predictions, start_stop, time_effect_curves
from lifelines_pb._models.cox.results import CoxResults
from lifelines_pb._numerics.arrays import Bools, Floats, Ints, run_starts
from lifelines_pb._results.summary import long_table
from lifelines_pb._results.tests import critical_z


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


def _subject_codes(df: pd.DataFrame, cols: ColumnNames) -> tuple[Ints, pd.Index]:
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


def _read_intervals(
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
    subject, names = _subject_codes(df, cols)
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


class _Forecast(NamedTuple):
    """The subjects' paths, and the times at which their survival is asked for."""

    subjects: pd.Index
    times: Floats
    are_chosen: bool
    """Whether the user gave the times."""
    paths: Paths
    x: Floats
    origin: Floats
    """From which each subject's times count."""
    covered: Floats
    """The last of its times for which each subject has a forecast."""


def _refuse_gaps(rows: Intervals, is_passed: Bools) -> None:
    """`is_passed` says of each row whether a time after its stop is asked for."""
    rows.refuse(
        (rows.following > rows.stop) & is_passed,
        "A gap, in which the covariates are unknown, follows {}",
        "Add rows for the gaps, or pass carry_forward=True to keep the values before them.",
    )


def _refuse_early_ends(rows: Intervals, is_passed: Bools, latest: str) -> None:
    early = np.zeros(len(rows.stop), bool)
    early[rows.last] = is_passed[rows.last]
    remedy = "Add rows, ask for earlier times, or pass carry_forward=True to keep the last values."
    if rows.subjects is rows.labels:
        remedy += " Each row is a subject, because the fit had no id_col."
    rows.refuse(early, f"The time {latest} lies past a path that ends with {{}}", remedy)


def _read(
    results: CoxResults,
    df: Any,
    times: Any,
    carry_forward: bool,
    since_start: bool,
    numbers_each: int,
) -> _Forecast:
    """`numbers_each` is how many the result has for one subject and time."""
    for name, flag in [("carry_forward", carry_forward), ("since_start", since_start)]:
        if not isinstance(flag, (bool, np.bool_)):
            raise TypeError(f"{name} must be True or False, not {flag!r}.")
    cols = results.cols
    named = [name for name in (cols.subject, cols.entry, cols.stop) if name is not None]
    frame, x = results.covariates.subjects(df, [*named, *cols.strata])
    when = results.default_times.copy() if times is None else results.timeline.read(times, "times")
    if len(frame) == 0:
        no_rows, empty = np.zeros(0, np.intp), np.zeros(0)
        along = Paths(np.zeros(1, np.intp), no_rows, empty, no_rows, empty)
        return _Forecast(pd.Index([], name=cols.subject), when, False, along, x, empty, empty)
    rows = _read_intervals(frame, cols, results.timeline.read)
    stratum = results.strata_of(frame)[rows.order]
    remedy = "Pass fewer times with times=, or predict in batches of subjects."
    limits.require_table_fits(
        "The forecast (times x subjects)", len(when) * numbers_each, len(rows.subjects), remedy
    )

    origin = rows.times[rows.start[rows.bounds[:-1]]] if since_start else np.zeros(len(rows.last))
    latest = when.max(initial=-np.inf)
    horizon = (origin + latest).repeat(np.diff(rows.bounds))
    stop, until = results.timeline.with_slack(rows.times)[rows.stop], rows.times[rows.following]
    if carry_forward:
        until[rows.last] = stop[rows.last] = np.inf
    else:
        is_passed = stop < horizon
        _refuse_gaps(rows, is_passed)
        if times is not None:
            counted = " from the first start" * bool(since_start)
            _refuse_early_ends(rows, is_passed, f"{latest:.12g}{counted}")
    covered = stop[rows.last] - origin if times is None else np.full(len(origin), np.inf)

    if start_stop.reads_start_as_time(results):
        used_until = np.minimum(until, horizon)
        row, start, pieces = start_stop.split_as_in_training(results, frame, rows, used_until)
        x = results.covariates.matrix(pieces)
        distinct, rank = np.unique(start, return_inverse=True)
        bounds = np.searchsorted(row, rows.bounds)
        along = Paths(bounds, rank, distinct, stratum[row], results.log_risk(x, pieces))
    else:
        x, log_risk = x[rows.order], results.log_risk(x, frame)[rows.order]
        along = Paths(rows.bounds, rows.start, rows.times, stratum, log_risk)
    return _Forecast(rows.subjects, when, times is not None, along, x, origin, covered)


def _end_of_data(results: CoxResults, along: Paths) -> tuple[Floats, Ints]:
    """When each path first runs past the follow-up of the stratum that it is in, and which."""
    ends, start = results.follow_up_ends, along.times[along.start]
    until = np.roll(start, -1)
    until[along.bounds[1:] - 1] = np.inf
    late = np.flatnonzero(ends.passed(along.stratum, until) & (until > start))
    first = late[run_starts(np.searchsorted(along.bounds, late, side="right"))]
    stratum = along.stratum[first]
    return np.maximum(ends.latest[stratum], results.timeline.with_slack(start[first])), stratum


def _extrapolated(results: CoxResults, asked: _Forecast, survival: Floats) -> Bools:
    """Of the `survival` (subjects, times), with the warning."""
    if len(survival) == 0:
        return np.zeros(survival.shape, bool)
    ends, along = results.follow_up_ends, asked.paths
    end, stratum = _end_of_data(results, along)
    is_extrapolated = (asked.times > (end - asked.origin)[:, None]) & (survival > 0)
    if asked.are_chosen:
        is_reported = np.asarray(is_extrapolated.any(axis=1))
        remedy = "Ask for earlier times, or leave those subjects out."
    else:  # a first start is the user's choice, as conditional_after is
        first = along.bounds[:-1]
        is_reported = ends.passed(along.stratum[first], along.times[along.start[first]])
        remedy = "Their paths start past that. Leave those subjects out."
    ends.warn_of_rows(asked.subjects, stratum, is_reported, remedy, "subject")
    return is_extrapolated


def _blank_after_paths(asked: _Forecast, values: Floats) -> None:
    """In place. (subjects, times)"""
    if np.isfinite(asked.covered).any():
        values[asked.covered[:, None] < asked.times] = np.nan


def survival(
    results: CoxResults, df: Any, times: Any, carry_forward: bool, since_start: bool
) -> pd.DataFrame:
    asked = _read(results, df, times, carry_forward, since_start, 1)
    along = time_effect_curves.cumulative_hazard if results.time_effects else cumulative_hazard
    hazard = along(results.curves, asked.paths, asked.times, since_start)
    values = predictions.survival_from(hazard)
    _blank_after_paths(asked, values.T)
    _extrapolated(results, asked, values.T)
    return pd.DataFrame(values, asked.times, asked.subjects, copy=False)


def intervals(
    results: CoxResults, df: Any, times: Any, carry_forward: bool, alpha: float
) -> pd.DataFrame:
    errors = predictions.curve_errors(results)
    asked = _read(results, df, times, carry_forward, False, 6)
    x = results.standardised(asked.x)
    band_along = time_effect_curves.band if results.time_effects else band
    found = band_along(errors, asked.paths, x, asked.times, False, critical_z(alpha))
    for part in found:
        _blank_after_paths(asked, part)
    marks = {"extrapolated": _extrapolated(results, asked, found.survival)}
    return long_table("row", asked.subjects, asked.times, found._asdict() | marks)
