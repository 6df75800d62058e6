"""A fit's curves in scikit-survival's two forms: functions of time, and an array.

Times count from the fit's origin. A subject's `after` is its entry, before which it has no hazard.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data import limits
from lifelines_pb._data.alerts import shown
from lifelines_pb._data.times import earliest_meant
from lifelines_pb._inference.curves import Curves, Subjects
from lifelines_pb._models.cox import predictions
from lifelines_pb._models.cox.results import CoxResults
from lifelines_pb._numerics.arrays import Floats, Ints, chunks, members_of_each
from lifelines_pb._results.results import Timeline
from lifelines_pb._sklearn import inputs
from lifelines_pb._sklearn.step_function import StepFunction


class Baselines(NamedTuple):
    """All that the curves need of a fit, besides each subject's log risk."""

    curves: Curves
    timeline: Timeline
    strata: list[Any]
    """Their labels, if there are any."""
    log_risk_at_zero: float
    """Of a subject whose features are all 0."""
    single_precision: bool
    """Whether the training times were float32."""


def _strata(results: CoxResults, strata: Any, rows: int) -> Ints:
    names = results.cols.strata
    if not names:
        if strata is not None:
            raise ValueError("The fit had no strata. Leave strata out, or pass it to fit too.")
        return np.zeros(rows, np.intp)
    if strata is None:
        raise ValueError(
            "Each stratum has its own baseline, so the curves need strata=, as fit did."
        )
    table = inputs.read_strata(strata, rows)
    if table.shape[1] != len(names):
        raise ValueError(f"strata had {len(names)} columns in the fit, and has {table.shape[1]}.")
    return results.strata_of(table if set(table) == set(names) else table.set_axis(names, axis=1))


def read_subjects(results: CoxResults, x: Floats, strata: Any, entry: Any) -> Subjects:
    subjects = Subjects(results.log_partial_hazard(x, None), _strata(results, strata, len(x)), None)
    if entry is None:
        return subjects
    after = results.timeline.read(inputs.read_entry(entry, len(x)), "entry")
    subjects = subjects._replace(after=after)
    is_late = predictions.extrapolated(results, subjects, np.zeros(1))[:, 0]
    remedy = "Their entry lies past that. Leave those rows out."
    results.follow_up_ends.warn_of_rows(pd.RangeIndex(len(x)), subjects.stratum, is_late, remedy)
    return subjects


def _hazards(baselines: Baselines, subjects: Subjects, times: Floats) -> Floats:
    """Cumulative, (subjects, times)."""
    curves = baselines.curves
    if subjects.after is None:
        return curves.cumulative_hazard(subjects, times).T
    hazard, start = np.empty((len(subjects.stratum), len(times))), curves.start(subjects)
    for rows in chunks(len(hazard), len(times)):
        end = curves.step(subjects.stratum[rows, None], times)
        hazard[rows] = curves.hazard_between(start[rows, None], end, subjects.log_risk[rows, None])
    return hazard


@np.errstate(all="ignore")
def values(baselines: Baselines, subjects: Subjects, survival: bool) -> Floats:
    """(subjects, the training data's distinct times)"""
    times = baselines.timeline.durations
    remedy = "Leave return_array out, and call the functions at the times that you need."
    if subjects.after is not None:
        remedy = "Pass the rows in batches."
    limits.require_table_fits("The array of curves", len(subjects.stratum), len(times), remedy)
    hazard = _hazards(baselines, subjects, times)
    return predictions.survival_from(hazard) if survival else hazard


def _step_times(baselines: Baselines, stratum: int) -> Floats:
    """A stratum has only its event times and its last, so that many strata take little memory."""
    timeline = baselines.timeline
    if not baselines.strata:
        return timeline.durations.copy()
    first, end = np.searchsorted(timeline.event_stratum, [stratum, stratum + 1])
    return np.union1d(timeline.event_time[first:end], timeline.last[stratum])


@np.errstate(all="ignore")
def functions(baselines: Baselines, subjects: Subjects, survival: bool) -> np.ndarray:
    curves, timeline = baselines.curves, baselines.timeline
    found = np.empty(len(subjects.stratum), object)
    for rows in members_of_each(subjects.stratum):
        stratum = subjects.stratum[rows[0]]
        times, members = _step_times(baselines, stratum), subjects.part(rows)
        times.flags.writeable = False  # the stratum's curves share it, as they do the baseline
        if members.after is None:
            steps = curves.step(np.array([stratum]), times)
            shared = np.append(-np.inf, curves.log_cumulative[steps])
            shared.flags.writeable = False
            made = [StepFunction(times, shared, r, survival) for r in members.log_risk.tolist()]
        else:
            remedy = "Pass the rows in batches."
            limits.require_table_fits("The curves from entry", len(found), len(times), remedy)
            logs = np.log(np.pad(_hazards(baselines, members, times), [(0, 0), (1, 0)]))
            made = [StepFunction(times, log_hazard, 0.0, survival) for log_hazard in logs]
        is_single = baselines.single_precision or timeline.single_precision
        reached = earliest_meant(times, timeline.durations) if is_single else None
        for row, function in zip(rows, made):
            found[row] = function
            if reached is not None:
                function._reached = reached
            if baselines.strata:
                function._whose = f"its stratum's ({shown(baselines.strata[stratum])})"
    return found


def at_zero(baselines: Baselines, survival: bool) -> Any:
    """The function for features of 0. With strata, a dict of them by label."""
    count = baselines.curves.strata
    subjects = Subjects(np.full(count, baselines.log_risk_at_zero), np.arange(count), None)
    found = functions(baselines, subjects, survival)
    return dict(zip(baselines.strata, found)) if baselines.strata else found[0]
