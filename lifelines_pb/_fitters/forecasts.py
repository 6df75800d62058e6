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
    """`is_passed` says of each of the rows' times whether a later one is asked for."""
    rows.refuse(
        (rows.following > rows.stop) & is_passed[rows.stop],
        "A gap, in which the covariates are unknown, follows {}",
        "Add rows for the gaps, or pass carry_forward=True to keep the values before them.",
    )


def _refuse_early_ends(rows: paths.Intervals, is_passed: Bools, horizon: float) -> None:
    early = np.zeros(len(rows.stop), bool)
    early[rows.last] = is_passed[rows.stop[rows.last]]
    remedy = "Add rows, ask for earlier times, or pass carry_forward=True to keep the last values."
    if rows.subjects is rows.labels:
        remedy += " Each row is a subject, because the fit had no id_col."
    rows.refuse(early, f"The time {horizon:.12g} lies past a path that ends with {{}}", remedy)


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


def survival(record: Record, data: Any, times: Any, carry_forward: bool) -> pd.DataFrame:
    if not isinstance(carry_forward, (bool, np.bool_)):
        raise TypeError(f"carry_forward must be True or False, not {carry_forward!r}.")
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

    horizon, covered = when.max(initial=-np.inf), _with_slack(record, rows.times)
    if not carry_forward:
        _refuse_gaps(rows, covered < horizon)
        if times is not None:
            _refuse_early_ends(rows, covered < horizon, horizon)
    until = rows.times[rows.following]
    if carry_forward:
        until[rows.last] = np.maximum(until[rows.last], horizon)
    # The default times end with follow-up, which would hide that a path goes further.
    _warn_past_follow_up(
        record, rows, stratum, until if times is None else np.minimum(until, horizon)
    )

    log_risk = record.log_partial_hazard(x)[rows.order]
    along = Paths(rows.bounds, rows.start, rows.times, stratum, log_risk)
    values = predictions.survival_from(cumulative_hazard(record.curves, along, when))
    if times is None and not carry_forward:
        values.T[covered[rows.stop[rows.last], None] < when] = np.nan
    return pd.DataFrame(values, when, rows.subjects, copy=False)
