"""Baselines and predictions as lifelines' frames."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data import columns, frames, limits
from lifelines_pb._data.columns import as_number
from lifelines_pb._inference.curves import Subjects
from lifelines_pb._models.cox.results import CoxResults
from lifelines_pb._numerics.arrays import Bools, Floats
from lifelines_pb._results.extrapolation import TOLERATED_SHARE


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


def by_row(data: Any, frame: pd.DataFrame, values: Any) -> Any:
    """An argument with an entry for each row of `data`, in the order of its `frame`."""
    has_labels = not isinstance(data, (np.ndarray, list)) and not frames.is_foreign(data)
    return _in_order_of(frame.index, values) if has_labels else values


def named_column(conditional_after: Any) -> list[str]:
    is_name = isinstance(conditional_after, str) and as_number(conditional_after) is None
    return [conditional_after] if is_name else []


def times_survived(
    results: CoxResults, data: Any, frame: pd.DataFrame, conditional_after: Any
) -> Floats | None:
    """One for each row of `frame`, which was read from `data`."""
    if conditional_after is None:
        return None
    if named_column(conditional_after):
        conditional_after = columns.find(frame, conditional_after)
    else:
        conditional_after = by_row(data, frame, conditional_after)
    after = results.timeline.read(conditional_after, "conditional_after")
    if len(after) not in (1, len(frame)) or np.isinf(after).any():
        raise ValueError(
            f"conditional_after needs one finite time for each of the {len(frame):,} subjects, "
            f"and has {np.isfinite(after).sum():,}."
        )
    return np.broadcast_to(after, len(frame))


def read_subjects(
    results: CoxResults, data: Any, conditional_after: Any, also: Iterable[Hashable] = ()
) -> tuple[pd.DataFrame, Floats, Subjects]:
    """The rows as a frame that keeps the columns in `also`, as a matrix, and as subjects."""
    wanted = [*results.cols.strata, *named_column(conditional_after), *also]
    frame, x = results.covariates.subjects(data, wanted)
    stratum = results.strata_of(frame)
    after = times_survived(results, data, frame, conditional_after)
    return frame, x, Subjects(results.log_partial_hazard(x, frame), stratum, after)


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
    results: CoxResults, data: Any, times: Any, conditional_after: Any, survival: bool
) -> pd.DataFrame:
    frame, _, subjects = read_subjects(results, data, conditional_after)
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


def percentile(results: CoxResults, data: Any, p: Any, conditional_after: Any) -> Any:
    levels = np.atleast_1d(np.asarray(p, dtype=float))
    if not ((levels >= 0) & (levels <= 1)).all():
        raise ValueError(f"p is a survival probability, between 0 and 1, and cannot be {p!r}.")
    frame, _, subjects = read_subjects(results, data, conditional_after)
    warn_if_extrapolated(results, frame.index, subjects, None)
    grid = np.sort(results.default_times)
    times = np.array([results.curves.percentile(subjects, level, grid) for level in levels])
    return pd.DataFrame(times.T, frame.index, levels).squeeze()


def expectation(results: CoxResults, data: Any, conditional_after: Any) -> pd.Series:
    frame, _, subjects = read_subjects(results, data, conditional_after)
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
