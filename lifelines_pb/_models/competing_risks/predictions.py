"""Cumulative incidences, survival and their intervals, as pandas' frames."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._data import limits
from lifelines_pb._data.alerts import warn
from lifelines_pb._models.competing_risks import incidence
from lifelines_pb._models.competing_risks.baseline import Steps, steps
from lifelines_pb._models.competing_risks.results import CompetingResults
from lifelines_pb._numerics.arrays import Bools, Floats, Ints, members_of_each
from lifelines_pb._results import advice
from lifelines_pb._results.progress import with_progress
from lifelines_pb._results.tests import critical_z

_MOST_SUBJECTS = 1024
_MOST_CELLS = 1 << 21
"""In one piece of the work: enough for long loops in numpy, and few enough for the cache."""


class Query(NamedTuple):
    index: pd.Index
    x: Floats
    """Standardised. (subjects, columns)"""
    stratum: Ints
    times: Floats


def query(
    results: CompetingResults,
    subjects: Any,
    times: Any,
    numbers_each: int = 1,
    remedy: str = "Pass fewer times with times=, or predict in batches.",
) -> Query:
    """`numbers_each` is how many the result has for one subject and time.

    `remedy` is the advice if that makes too many.
    """
    frame, x = results.covariates.subjects(subjects, results.cols.strata)
    stratum, timeline = results.strata_of(frame), results.timeline
    when = timeline.durations.copy() if times is None else timeline.read(times, "times")
    limits.require_table_fits("The prediction", len(when) * numbers_each, len(x), remedy)
    asked = Query(frame.index, results.scaling.apply(x), stratum, when)
    if times is not None:
        latest = asked._replace(times=when.max(initial=-np.inf, keepdims=True))
        is_extrapolated = extrapolated(results, latest)[:, 0]
        results.follow_up_ends.warn_of_rows(frame.index, stratum, is_extrapolated)
    return asked


def extrapolated(results: CompetingResults, asked: Query) -> Bools:
    """(subjects, times)"""
    ends, final = results.follow_up_ends, np.ones((len(asked.index), 1))
    if (late := ends.passed(asked.stratum, asked.times.max(initial=-np.inf))).any():
        at_end = Query(asked.index[late], asked.x[late], asked.stratum[late], np.array([np.inf]))
        final[late] = curve(results, at_end, None).to_numpy().T
    return ends.extrapolated(asked.stratum[:, None], asked.times, final)


class Subjects(NamedTuple):
    """Some subjects of one stratum."""

    rows: Ints
    baseline: Steps
    log_risk: Floats
    passed: Ints
    """How many event times each of the wanted times has reached."""


def by_stratum(results: CompetingResults, asked: Query) -> Iterator[Subjects]:
    terms, timeline, causes = results.covariates, results.timeline, len(results.causes)
    log_risk = np.zeros((causes, len(asked.x)))
    # Term by term, so that a row's rounding does not depend on the other rows.
    for cause, column, beta in zip(terms.cause, terms.column, results.estimate.beta):
        log_risk[cause] += beta * asked.x[:, column]
    reached, event_time = timeline.with_slack(asked.times), timeline.reached_at(timeline.event_time)
    for members in members_of_each(asked.stratum):
        stratum = asked.stratum[members[0]]
        first, end = np.searchsorted(timeline.event_stratum, [stratum, stratum + 1])
        baseline = steps(results.baseline, first, end)
        passed = np.searchsorted(event_time[first:end], reached, side="right")
        yield Subjects(members, baseline, log_risk[:, members], passed)


def _pieces(results: CompetingResults, asked: Query, cells_each: int) -> Iterable[Subjects]:
    """`cells_each` is how many numbers the work holds for a subject at one cell."""
    step = int(np.clip(_MOST_CELLS // (incidence.STRETCH_CELLS * cells_each), 1, _MOST_SUBJECTS))
    pieces = (
        Subjects(rows[k : k + step], baseline, log_risk[:, k : k + step].copy(), passed)
        for rows, baseline, log_risk, passed in by_stratum(results, asked)
        for k in range(0, len(rows), step)
    )
    total = int(np.ceil(np.bincount(asked.stratum) / step).sum())
    return with_progress(pieces, "incidences", total)


def curve(results: CompetingResults, asked: Query, cause: int | None) -> pd.DataFrame:
    """A cause's cumulative incidence, or for None the survival."""
    values = np.empty((len(asked.times), len(asked.index)))
    for rows, baseline, log_risk, passed in _pieces(results, asked, len(results.causes)):
        values[:, rows] = incidence.curve(baseline, log_risk, passed, cause)
    return pd.DataFrame(values, asked.times, asked.index, copy=False)


def intervals(results: CompetingResults, subjects: Any, times: Any, alpha: float) -> pd.DataFrame:
    terms, causes, sample = results.covariates, results.causes, results.sample
    asked = query(results, subjects, times, 7 * len(causes))
    if sample.clusters is not None:
        warn(
            "These intervals allow for the clusters in the coefficients, but not in the baseline "
            "hazards, so they may be too narrow. For intervals that allow for both, refit to "
            "samples of whole clusters drawn with replacement.",
            StatisticalWarning,
        )
    advice.warn_of_few_events(results.cols.strata, len(sample.strata), results.failures.min())
    values, errors = np.empty((2, len(asked.index), len(causes), len(asked.times)))
    step, covariance = np.empty((*values.shape[:2], 1)), results.estimate.covariance
    cells_each = len(causes) * (len(causes) + len(covariance))
    for rows, baseline, log_risk, passed in _pieces(results, asked, cells_each):
        x = asked.x[rows].T[terms.column]
        found = incidence.with_errors(baseline, log_risk, x, terms.cause, covariance, passed)
        values[rows], errors[rows] = (part.T for part in found)
        step[rows, :, 0] = incidence.one_competing_failure(baseline, log_risk).T
    row, cause, time = (axis.ravel() for axis in np.indices(values.shape))
    z, competing = critical_z(alpha), values.sum(axis=1, keepdims=True) - values
    lower, upper = incidence.limits(values, errors, z)
    step = np.broadcast_to(step, values.shape)
    lower = incidence.lower_limits_near_one(lower, values, errors, z, competing, step)
    columns = {
        "row": asked.index.to_flat_index()[row],
        "cause": pd.Index(causes, tupleize_cols=False)[cause],
        "time": asked.times[time],
        "incidence": values.ravel(),
        "se": errors.ravel(),
        "lower": lower.ravel(),
        "upper": upper.ravel(),
        "extrapolated": extrapolated(results, asked)[row, time],
    }
    return pd.DataFrame(columns, copy=False)
