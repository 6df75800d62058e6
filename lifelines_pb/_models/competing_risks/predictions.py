"""Cumulative incidences, survival and their intervals, as pandas' frames."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._data import limits
from lifelines_pb._data.alerts import warn
from lifelines_pb._models.competing_risks import incidence
from lifelines_pb._models.competing_risks.results import CompetingResults
from lifelines_pb._numerics.arrays import Bools, Floats, Ints, run_starts
from lifelines_pb._results import advice
from lifelines_pb._results.tests import critical_z

_PIECE_CELLS = 1 << 19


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


class _Piece(NamedTuple):
    """Some subjects of one stratum."""

    rows: Ints
    baseline: incidence.Steps
    curves: incidence.Incidences
    passed: Ints
    """How many event times each of the wanted times has reached."""


def _pieces(results: CompetingResults, asked: Query, cells_each: int) -> Iterator[_Piece]:
    terms, timeline, causes = results.covariates, results.timeline, len(results.causes)
    log_risk = np.zeros((causes, len(asked.x)))
    # Term by term, so that a row's rounding does not depend on the other rows.
    for cause, column, beta in zip(terms.cause, terms.column, results.estimate.beta):
        log_risk[cause] += beta * asked.x[:, column]
    reached, event_time = timeline.with_slack(asked.times), timeline.reached_at(timeline.event_time)
    order = np.argsort(asked.stratum, kind="stable")
    for members in filter(len, np.split(order, run_starts(asked.stratum[order])[1:])):
        stratum = asked.stratum[members[0]]
        first, end = np.searchsorted(timeline.event_stratum, [stratum, stratum + 1])
        baseline = incidence.steps(results.baseline, first, end)
        passed = np.searchsorted(event_time[first:end], reached, side="right")
        step = max(1, _PIECE_CELLS // ((end - first + len(passed) + 1) * causes * cells_each))
        for rows in np.split(members, range(step, len(members), step)):
            yield _Piece(rows, baseline, incidence.curves(baseline, log_risk[:, rows]), passed)


def curve(results: CompetingResults, asked: Query, cause: int | None) -> pd.DataFrame:
    """A cause's cumulative incidence, or for None the survival."""
    values = np.empty((len(asked.times), len(asked.index)))
    for rows, _, found, passed in _pieces(results, asked, 1):
        of_rows = found.survival[:, 0] if cause is None else found.incidence[:, cause]
        values[:, rows] = of_rows[passed]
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
    cells_each = len(causes) + len(results.estimate.beta)
    for rows, baseline, found, passed in _pieces(results, asked, cells_each):
        x = asked.x[rows].T[terms.column]
        values[rows] = found.incidence[passed].T
        errors[rows] = incidence.standard_errors(
            baseline, found, x, terms.cause, results.estimate.covariance, passed
        ).T
    row, cause, time = (axis.ravel() for axis in np.indices(values.shape))
    lower, upper = incidence.limits(values.ravel(), errors.ravel(), critical_z(alpha))
    columns = {
        "row": asked.index.to_flat_index()[row],
        "cause": pd.Index(causes, tupleize_cols=False)[cause],
        "time": asked.times[time],
        "incidence": values.ravel(),
        "se": errors.ravel(),
        "lower": lower,
        "upper": upper,
        "extrapolated": extrapolated(results, asked)[row, time],
    }
    return pd.DataFrame(columns, copy=False)
