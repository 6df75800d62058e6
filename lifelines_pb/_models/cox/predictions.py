"""A Cox fit's baselines, and what it predicts for subjects whose covariates stay constant.

`X` is the caller's table of subjects, `frame` the same as pandas, and `x` its matrix.
"""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data import columns, frames, limits
from lifelines_pb._data.columns import as_number
from lifelines_pb._inference import paths
from lifelines_pb._inference.curves import CurveErrors, Subjects
from lifelines_pb._models.cox import start_stop, time_effect_curves
from lifelines_pb._models.cox.results import CoxResults
from lifelines_pb._numerics.arrays import Bools, Floats
from lifelines_pb._results import advice
from lifelines_pb._results.extrapolation import TOLERATED_SHARE
from lifelines_pb._results.summary import long_table
from lifelines_pb._results.tests import critical_z


def survival_from(cumulative_hazard: Floats) -> Floats:
    """In place."""
    return np.exp(np.negative(cumulative_hazard, out=cumulative_hazard), out=cumulative_hazard)


def baseline(results: CoxResults, times: Floats, kind: str, name: str) -> pd.DataFrame:
    """`kind` is "hazard", "cumulative" or "survival"; `name` heads an unstratified column."""
    labels = results.sample.strata or [name]
    remedy = "Predict the curves that you need, with times=."
    limits.require_table_fits("The baseline (times x strata)", len(times), len(labels), remedy)
    if kind == "hazard":
        values = results.curves.jumps(times)
    else:
        average = Subjects(np.zeros(len(labels)), np.arange(len(labels)), None)
        values = results.curves.cumulative_hazard(average, times)
    if kind == "survival":
        values = survival_from(values)
    return pd.DataFrame(values, times.copy(), pd.Index(labels, tupleize_cols=False), copy=False)


def _in_order_of(index: pd.Index, values: Any) -> Any:
    """Values under the labels of `index` go by label, and any others by position."""
    if not isinstance(values, (pd.Series, pd.DataFrame)) or len(values) != len(index):
        return values
    if not (values.index.is_unique and index.is_unique and values.index.nlevels == index.nlevels):
        return values
    position = values.index.get_indexer(index)
    return values.iloc[position] if (position >= 0).all() else values


def by_row(X: Any, frame: pd.DataFrame, values: Any) -> Any:
    """An argument with an entry for each row of `X`, in the order of its `frame`."""
    has_labels = not isinstance(X, (np.ndarray, list)) and not frames.is_foreign(X)
    return _in_order_of(frame.index, values) if has_labels else values


def named_column(conditional_after: Any) -> list[str]:
    is_name = isinstance(conditional_after, str) and as_number(conditional_after) is None
    return [conditional_after] if is_name else []


def times_survived(
    results: CoxResults, X: Any, frame: pd.DataFrame, conditional_after: Any
) -> Floats | None:
    """One for each row of `frame`, which was read from `X`."""
    if conditional_after is None:
        return None
    if named_column(conditional_after):
        conditional_after = columns.find(frame, conditional_after)
    else:
        conditional_after = by_row(X, frame, conditional_after)
    after = results.timeline.read(conditional_after, "conditional_after")
    if len(after) not in (1, len(frame)) or np.isinf(after).any():
        raise ValueError(
            f"conditional_after needs one finite time for each of the {len(frame):,} subjects, "
            f"and has {np.isfinite(after).sum():,}."
        )
    return np.broadcast_to(after, len(frame))


def read_subjects(
    results: CoxResults, X: Any, conditional_after: Any, also: Iterable[Hashable] = ()
) -> tuple[pd.DataFrame, Floats, Subjects]:
    """The rows as a frame that keeps the columns in `also`, as a matrix, and as subjects."""
    wanted = [*results.cols.strata, *named_column(conditional_after), *also]
    frame, x = results.covariates.subjects(X, wanted)
    stratum = results.strata_of(frame)
    after = times_survived(results, X, frame, conditional_after)
    return frame, x, Subjects(results.log_risk(x, frame), stratum, after)


def extrapolated(results: CoxResults, subjects: Subjects, times: Floats) -> Bools:
    """(subjects, times)"""
    ends, after = results.follow_up_ends, 0 if subjects.after is None else subjects.after[:, None]
    is_past = ends.passed(subjects.stratum[:, None], after + times)
    if not is_past.any():
        return is_past
    # Past the end a curve is flat, so its last value serves for all those times.
    final = survival_from(results.curves.cumulative_hazard(subjects, np.array([np.inf]))).T
    return ends.extrapolated(subjects.stratum[:, None], after + times, final)


def warn_if_extrapolated(
    results: CoxResults, index: pd.Index, subjects: Subjects, chosen: Floats | None
) -> None:
    """`chosen` is None for default times. The user has then chosen `conditional_after` at most."""
    if chosen is None and subjects.after is None:
        return
    latest = np.array([0 if chosen is None else chosen.max(initial=-np.inf)])
    is_extrapolated = extrapolated(results, subjects, latest)[:, 0]
    remedy = "Ask for earlier times, or leave those rows out."
    if subjects.after is not None:
        remedy = f"Times count from conditional_after. {remedy}"
    if chosen is None:
        remedy = "Their conditional_after lies past that. Leave those rows out."
    results.follow_up_ends.warn_of_rows(index, subjects.stratum, is_extrapolated, remedy)


def curves(
    results: CoxResults, X: Any, times: Any, conditional_after: Any, survival: bool
) -> pd.DataFrame:
    frame, _, subjects = read_subjects(results, X, conditional_after)
    index = frame.index
    when = results.default_times.copy() if times is None else results.timeline.read(times, "times")
    limits.require_table_fits(
        "The prediction (times x subjects)",
        len(when),
        len(index),
        "Pass fewer times with times=, predict in batches, or use predict_median or "
        "predict_expectation, which need no such table.",
    )
    warn_if_extrapolated(results, index, subjects, None if times is None else when)
    values = results.curves.cumulative_hazard(subjects, when)
    return pd.DataFrame(survival_from(values) if survival else values, when, index, copy=False)


def percentile(results: CoxResults, X: Any, p: Any, conditional_after: Any) -> Any:
    levels = np.atleast_1d(np.asarray(p, dtype=float))
    if not ((levels >= 0) & (levels <= 1)).all():
        raise ValueError(f"p is a survival probability, between 0 and 1, and cannot be {p!r}.")
    frame, _, subjects = read_subjects(results, X, conditional_after)
    warn_if_extrapolated(results, frame.index, subjects, None)
    grid = np.sort(results.default_times)
    times = np.array([results.curves.percentile(subjects, level, grid) for level in levels])
    return pd.DataFrame(times.T, frame.index, levels).squeeze()


def expectation(results: CoxResults, X: Any, conditional_after: Any) -> pd.Series:
    frame, _, subjects = read_subjects(results, X, conditional_after)
    grid, ends = results.default_times, results.follow_up_ends
    horizon = grid[np.isfinite(grid)].max(keepdims=True)
    area = results.curves.restricted_mean(subjects, horizon[0])
    if (is_extrapolated := extrapolated(results, subjects, horizon)[:, 0]).any():
        # Unless conditional_after has moved it, the horizon is not the user's choice. An area is
        # an average over time, so it is then held to the rule for averages.
        final = survival_from(results.curves.cumulative_hazard(subjects, horizon))[0]
        is_large = final * (horizon - ends.last[subjects.stratum]) > TOLERATED_SHARE * area
        is_extrapolated &= is_large if subjects.after is None else is_large | (subjects.after > 0)
        since = "" if subjects.after is None else " after conditional_after"
        remedy = (
            f"The expectation is the area up to {horizon[0]:.12g}{since}. For an earlier horizon, "
            "fit with a timeline= that ends there."
        )
        ends.warn_of_rows(frame.index, subjects.stratum, is_extrapolated, remedy)
    return pd.Series(area, frame.index)


def warn_of_model_based_baseline(results: CoxResults) -> None:
    remedy = "After a robust fit, standardized_survival has errors that are robust throughout."
    advice.warn_if_not_counts(results, "The baseline's part of the error", remedy)


def curve_errors(results: CoxResults) -> CurveErrors:
    """With a warning of what they leave out."""
    if (errors := results.curve_errors) is None:
        raise ValueError(
            "This fit was saved by an earlier version, which did not keep what the intervals of "
            "a subject's curve need. Refit the model to get them; everything else works as it is."
        )
    warn_of_model_based_baseline(results)
    events = results.sample.events
    advice.warn_of_few_events(results.cols.strata, results.curves.strata, events)
    return errors


def band_columns(
    results: CoxResults,
    X: Any,
    times: Floats,
    alpha: float,
    remedy: str,
    is_start_stop: bool,
    conditional_after: Any = None,
) -> tuple[pd.Index, Subjects, dict[str, Any]]:
    """The columns of the long table, each (subjects, times)."""
    also = []
    if is_start_stop:
        start_stop.refuse_frozen_time(results)
        also = [name for name in (results.cols.subject, results.cols.entry) if name is not None]
    errors, z = curve_errors(results), critical_z(alpha)
    frame, x, subjects = read_subjects(results, X, conditional_after, also)
    log_risk, stratum, after = subjects
    if is_start_stop:
        remedy = "For constant covariates, pass one row for each subject, without the start column."
        start_stop.warn_of_ignored_paths(results, frame, after, remedy)
    limits.require_table_fits("The table of intervals", len(x) * len(times), 6, remedy)
    x = results.standardised(x)
    if after is None and not results.time_effects:
        band = errors.band(x, log_risk, stratum, times, z)
    else:
        # A conditional curve is that of a path with one row, which starts at `after`.
        each = np.arange(len(x) + 1)
        start = np.full(len(x), -np.inf) if after is None else after
        one_row_each = paths.Paths(each, each[:-1], start, stratum, log_risk)
        band_along = time_effect_curves.band if results.time_effects else paths.band
        band = band_along(errors, one_row_each, x, times, after is not None, z)
    marks = {"extrapolated": extrapolated(results, subjects, times)}
    return frame.index, subjects, band._asdict() | marks


def intervals(
    results: CoxResults,
    X: Any,
    times: Any,
    conditional_after: Any,
    alpha: float,
    is_start_stop: bool,
) -> pd.DataFrame:
    when = results.default_times if times is None else results.timeline.read(times, "times")
    remedy = "Pass fewer times with times=, or fewer subjects."
    index, subjects, parts = band_columns(
        results, X, when, alpha, remedy, is_start_stop, conditional_after
    )
    warn_if_extrapolated(results, index, subjects, None if times is None else when)
    return long_table("row", index, when, parts)
