"""Baselines and predictions as lifelines' frames."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._arrays import Floats, Ints
from lifelines_pb._data import columns, frames, limits
from lifelines_pb._data.alerts import shown, warn
from lifelines_pb._data.cells import as_number
from lifelines_pb._data.follow_up import known_strata
from lifelines_pb._fitters.record import Record
from lifelines_pb._inference.curves import Subjects
from lifelines_pb._risk_sets.rounding import slack


def timeline(record: Record) -> Floats:
    return record.durations if record.timeline is None else record.timeline


def survival_from(cumulative_hazard: Floats) -> Floats:
    """In place."""
    return np.exp(np.negative(cumulative_hazard, out=cumulative_hazard), out=cumulative_hazard)


def baseline(record: Record, times: Floats, kind: str, name: str) -> pd.DataFrame:
    """`kind` is "hazard", "cumulative" or "survival"; `name` heads an unstratified column."""
    labels = record.follow_up.strata or [name]
    way_out = "Predict the curves that you need, with times=."
    limits.require_table_fits("The baseline (times x strata)", len(times), len(labels), way_out)
    if kind == "hazard":
        values = record.curves.jumps(times)
    else:
        average = Subjects(np.zeros(len(labels)), np.arange(len(labels)), None)
        values = record.curves.cumulative_hazard(average, times)
    if kind == "survival":
        values = survival_from(values)
    return pd.DataFrame(values, times.copy(), pd.Index(labels, tupleize_cols=False), copy=False)


def _warn_past_follow_up(record: Record, index: pd.Index, stratum: Ints, after: Floats) -> None:
    ends, times = record.follow_up_ends[stratum], record.follow_up.times
    if (late := after > ends + slack(ends, times[-1] - times[0])).any():
        row = late.argmax()
        warn(
            f"conditional_after is {after[row]:g} in row {shown(index[row])} ({late.sum():,} such "
            f"in all), and the data say nothing past {ends[row]:g}, where follow-up ends. The "
            "curve is flat from there on, as if nobody failed. Leave those rows out.",
            StatisticalWarning,
        )


def _in_order_of(index: pd.Index, values: Any) -> Any:
    """Values under the labels of `index` go by label, and any others by position."""
    if not isinstance(values, (pd.Series, pd.DataFrame)) or len(values) != len(index):
        return values
    if not (values.index.is_unique and index.is_unique and values.index.nlevels == index.nlevels):
        return values
    position = values.index.get_indexer(index)
    return values.iloc[position] if (position >= 0).all() else values


def _subjects(record: Record, data: Any, conditional_after: Any) -> tuple[pd.Index, Subjects]:
    named = [conditional_after] if isinstance(conditional_after, str) else []
    frame, x = record.covariates.subjects(data, [*record.roles.strata, *named])
    stratum = known_strata(frame, record.roles.strata, record.follow_up.strata)
    after = None
    if conditional_after is not None:
        if named and as_number(conditional_after) is None:
            conditional_after = columns.find(frame, conditional_after)
        elif not isinstance(data, (np.ndarray, list)) and not frames.is_foreign(data):
            conditional_after = _in_order_of(frame.index, conditional_after)
        after = record.times(conditional_after, "conditional_after")
        if len(after) not in (1, len(x)) or np.isinf(after).any():
            raise ValueError(
                f"conditional_after needs one finite time for each of the {len(x):,} subjects, "
                f"and has {np.isfinite(after).sum():,}."
            )
        after = np.broadcast_to(after, len(x))
        _warn_past_follow_up(record, frame.index, stratum, after)
    return frame.index, Subjects(record.log_partial_hazard(x), stratum, after)


def curves(
    record: Record, data: Any, times: Any, conditional_after: Any, survival: bool
) -> pd.DataFrame:
    index, subjects = _subjects(record, data, conditional_after)
    when = timeline(record).copy() if times is None else record.times(times, "times")
    limits.require_table_fits(
        "The prediction (times x subjects)",
        len(when),
        len(index),
        "Pass fewer times with times=, predict in batches, or use predict_median or "
        "predict_expectation, which need no such table.",
    )
    values = record.curves.cumulative_hazard(subjects, when)
    return pd.DataFrame(survival_from(values) if survival else values, when, index, copy=False)


def percentile(record: Record, data: Any, p: Any, conditional_after: Any) -> Any:
    levels = np.atleast_1d(np.asarray(p, dtype=float))
    if not ((levels >= 0) & (levels <= 1)).all():
        raise ValueError(f"p is a survival probability, between 0 and 1, and cannot be {p!r}.")
    index, subjects = _subjects(record, data, conditional_after)
    grid = np.sort(timeline(record))
    times = np.array([record.curves.percentile(subjects, level, grid) for level in levels])
    return pd.DataFrame(times.T, index, levels).squeeze()


def expectation(record: Record, data: Any, conditional_after: Any) -> pd.Series:
    index, subjects = _subjects(record, data, conditional_after)
    grid = timeline(record)
    return pd.Series(record.curves.restricted_mean(subjects, grid[np.isfinite(grid)].max()), index)
