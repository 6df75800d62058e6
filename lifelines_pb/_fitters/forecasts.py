"""Survival along covariate paths: where the rows and the fit allow it, and as a frame."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._arrays import Bools, Floats, Ints
from lifelines_pb._data import limits, paths
from lifelines_pb._data.alerts import warn
from lifelines_pb._data.follow_up import known_strata
from lifelines_pb._fitters import predictions
from lifelines_pb._fitters.record import Record
from lifelines_pb._inference.paths import Paths, cumulative_hazard
from lifelines_pb._risk_sets.rounding import slack


def _with_slack(record: Record, times: Floats) -> Floats:
    """The latest times that differ from these by rounding error alone."""
    known = record.follow_up.times
    return times + slack(times, known[-1] - known[0])


def _refuse_gaps(rows: paths.Intervals, is_passed: Bools) -> None:
    """`is_passed` says of each row whether a time after its stop is asked for."""
    rows.refuse(
        (rows.following > rows.stop) & is_passed,
        "A gap, in which the covariates are unknown, follows {}",
        "Add rows for the gaps, or pass carry_forward=True to keep the values before them.",
    )


def _refuse_early_ends(rows: paths.Intervals, is_passed: Bools, latest: str) -> None:
    early = np.zeros(len(rows.stop), bool)
    early[rows.last] = is_passed[rows.last]
    remedy = "Add rows, ask for earlier times, or pass carry_forward=True to keep the last values."
    if rows.subjects is rows.labels:
        remedy += " Each row is a subject, because the fit had no id_col."
    rows.refuse(early, f"The time {latest} lies past a path that ends with {{}}", remedy)


def _warn_past_follow_up(
    record: Record, rows: paths.Intervals, stratum: Ints, until: Floats
) -> None:
    """`until` is the time up to which each row is used."""
    ends = record.follow_up_ends
    late = until > _with_slack(record, ends)[stratum]
    if late.any() and (late := late & (until > rows.times[rows.start])).any():
        row = int(late.argmax())
        warn(
            f"The forecast from {rows.described(row)} runs past {ends[stratum[row]]:.12g}, where "
            f"follow-up ends and the data say no more ({late.sum():,} such in all). The curve is "
            "flat from there on, as if nobody failed. End the rows and times there, or leave "
            "those subjects out.",
            StatisticalWarning,
        )


def survival(
    record: Record, data: Any, times: Any, carry_forward: bool, since_start: bool
) -> pd.DataFrame:
    for name, flag in [("carry_forward", carry_forward), ("since_start", since_start)]:
        if not isinstance(flag, (bool, np.bool_)):
            raise TypeError(f"{name} must be True or False, not {flag!r}.")
    roles = record.roles
    named = [name for name in (roles.subject, roles.entry, roles.stop) if name is not None]
    frame, x = record.covariates.subjects(data, [*named, *roles.strata])
    when = predictions.timeline(record).copy() if times is None else record.times(times, "times")
    if len(frame) == 0:
        return pd.DataFrame(np.empty((len(when), 0)), when, pd.Index([], name=roles.subject))
    rows = paths.read(frame, roles, record.follow_up)
    stratum = known_strata(frame, roles.strata, record.follow_up.strata)[rows.order]
    way_out = "Pass fewer times with times=, or predict in batches of subjects."
    limits.require_table_fits(
        "The forecast (times x subjects)", len(when), len(rows.subjects), way_out
    )

    origin = rows.times[rows.start[rows.bounds[:-1]]] if since_start else np.zeros(len(rows.last))
    latest = when.max(initial=-np.inf)
    horizon = (origin + latest).repeat(np.diff(rows.bounds))
    covered = _with_slack(record, rows.times)[rows.stop]
    until = rows.times[rows.following]
    if carry_forward:
        until[rows.last] = np.maximum(until[rows.last], horizon[rows.last])
    else:
        is_passed = covered < horizon
        _refuse_gaps(rows, is_passed)
        if times is not None:
            counted = " from the first start" * bool(since_start)
            _refuse_early_ends(rows, is_passed, f"{latest:.12g}{counted}")
    # The default times end with follow-up, which would hide that a path goes further.
    _warn_past_follow_up(
        record, rows, stratum, until if times is None else np.minimum(until, horizon)
    )

    log_risk = record.log_partial_hazard(x)[rows.order]
    along = Paths(rows.bounds, rows.start, rows.times, stratum, log_risk)
    values = predictions.survival_from(cumulative_hazard(record.curves, along, when, since_start))
    if times is None and not carry_forward:
        values.T[(covered[rows.last] - origin)[:, None] < when] = np.nan
    return pd.DataFrame(values, when, rows.subjects, copy=False)
