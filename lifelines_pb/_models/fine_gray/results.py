"""A fit of Fine and Gray's model: its frame read, its results, its warnings and its predictions."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._data import causes, covariates, frames, limits, options
from lifelines_pb._data.alerts import shown, warn, without_offsets
from lifelines_pb._data.follow_up import ColumnNames
from lifelines_pb._inference.baseline import Jumps
from lifelines_pb._inference.curves import CurveErrors, Curves, Subjects
from lifelines_pb._models.fine_gray.model import TIES, FineGrayModel, with_subdistribution_sets
from lifelines_pb._numerics.arrays import Bools, Floats
from lifelines_pb._numerics.linear_algebra import row_products
from lifelines_pb._optimize.newton import Controls
from lifelines_pb._results import advice, pipeline, summary
from lifelines_pb._results.results import Results
from lifelines_pb._results.tests import critical_z

_FEWEST_EVENTS = 5
"""For each coefficient. With 4, the bias is up to 11%, and 7% of samples have no estimate."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FineGrayResults(Results):
    """The `sample` has one cause's events, so its censored subjects include the `competing`."""

    ratio_name = "subdistribution hazard ratio"
    model: FineGrayModel
    baseline: Jumps
    cause: Any
    censored_label: Any
    competing: float
    """How many failed of the other causes."""

    @cached_property
    def curves(self) -> Curves:
        """Of 1 less the incidence, where the standardised covariates are 0."""
        return self.timeline.curves(self.baseline.log_hazards)

    @cached_property
    def curve_errors(self) -> CurveErrors:
        _, variances, centres = self.baseline
        assert variances is not None and centres is not None
        return CurveErrors(self.curves, variances, centres, self.estimate.covariance)


def fit(
    fitter: Any,
    df: Any,
    cols: ColumnNames,
    formula: Any,
    weight_type: str | None,
    cause: Any,
    censored: Any,
) -> FineGrayResults:
    """Fit with the settings that `fitter` has as attributes, and leave it unchanged."""
    options.require_choice("ties", fitter.ties, TIES)
    causes.require_event_column(cols)
    # Not `robust`, which tells of the caller's wish: the errors here always are.
    request = pipeline.Request(formula, False, weight_type, fitter.ties == "adjusted-profile")
    frame = frames.enter(df, covariates.wanted(formula, cols.taken))

    def is_of_cause(found: causes.Causes) -> Bools:
        return found.code == causes.find(cause, found.labels)

    rows, cluster, found = causes.learn(
        frame, cols, censored, weight_type, request.exact, is_of_cause
    )
    (code, labels), event = found, rows.rows.event
    with without_offsets():
        terms, x = covariates.learn(frame, formula, cols.taken, [cols.stop, cols.event])
    penalizer = options.penalizer(fitter.penalizer, 0.0, terms.names)
    reading = pipeline.arrange(frame, cols, request, rows, cluster, terms, x, cause=code)
    results = pipeline.fit(
        FineGrayResults,
        reading._replace(data=with_subdistribution_sets(reading.data)),
        FineGrayModel(ties=fitter.ties, robust=True, penalizer=penalizer),
        Controls(),
        cause=labels[causes.find(cause, labels)],
        censored_label=censored,
        competing=float(rows.subjects[(code >= 0) & ~event].sum()),
    )
    if rows.weight_type.are_as_in_r and (rows.rows.weight != 1).any():
        _warn_of_weights_as_in_r(cols.weight)
    _warn_of_rare_cause(results)
    return results


def _warn_of_weights_as_in_r(name: Hashable) -> None:
    warn(
        f"The weights in {shown(name)} are taken as R's finegray and coxph take them: they are "
        "left out of the censoring curve, and a row is one subject in the errors. That is wrong "
        "for counts, and for weights that are related to censoring. Pass "
        'weight_type="frequency" or weight_type="sampling".',
        StatisticalWarning,
    )


def _warn_of_rare_cause(results: FineGrayResults) -> None:
    events, free = results.sample.events, int((results.model.penalizer == 0).sum())
    if events < _FEWEST_EVENTS * free:
        warn(
            f"The cause {shown(results.cause)} has {events:g} failure{'s' * (events != 1)} for "
            f"{free} coefficient{'s' * (free != 1)}, too few to rely on its estimates. Fit fewer "
            "covariates, merge it with another cause, or set a penalizer.",
            StatisticalWarning,
        )


class _Query(NamedTuple):
    index: pd.Index
    x: Floats
    """Standardised."""
    subjects: Subjects
    times: Floats


def _extrapolated(results: FineGrayResults, subjects: Subjects, times: Floats) -> Bools:
    """(subjects, times)"""
    at_end = np.exp(-results.curves.cumulative_hazard(subjects, results.timeline.times[-1:]).T)
    return results.follow_up_ends.extrapolated(subjects.stratum[:, None], times, at_end)


def _query(results: FineGrayResults, X: Any, times: Any, numbers_each: int) -> _Query:
    """`numbers_each` is how many the result has for one subject and time."""
    frame, x = results.covariates.subjects(X, results.cols.strata)
    x, timeline = results.scaling.apply(x), results.timeline
    subjects = Subjects(row_products(x, results.estimate.beta), results.strata_of(frame), None)
    when = timeline.durations.copy() if times is None else timeline.read(times, "times")
    remedy = "Pass fewer times with times=, or predict in batches."
    limits.require_table_fits("The prediction", len(when) * numbers_each, len(x), remedy)
    if times is not None:
        is_late = _extrapolated(results, subjects, when.max(initial=-np.inf, keepdims=True))[:, 0]
        results.follow_up_ends.warn_of_rows(frame.index, subjects.stratum, is_late)
    return _Query(frame.index, x, subjects, when)


def _incidence(results: FineGrayResults, asked: _Query) -> Floats:
    """(times, subjects)"""
    return -np.expm1(-results.curves.cumulative_hazard(asked.subjects, asked.times))


def incidences(results: FineGrayResults, X: Any, times: Any) -> pd.DataFrame:
    asked = _query(results, X, times, 1)
    return pd.DataFrame(_incidence(results, asked), asked.times, asked.index, copy=False)


def intervals(results: FineGrayResults, X: Any, times: Any, alpha: float) -> pd.DataFrame:
    asked, sample = _query(results, X, times, 7), results.sample
    advice.warn_if_not_counts(
        results,
        "The baseline's part of these intervals",
        "For intervals that allow for it, refit to samples drawn with replacement, as yours was.",
    )
    advice.warn_of_few_events(results.cols.strata, len(sample.strata), sample.events)
    log_risk, stratum, _ = asked.subjects
    band = results.curve_errors.band(asked.x, log_risk, stratum, asked.times, critical_z(alpha))
    incidence = _incidence(results, asked).T
    parts = {
        "incidence": incidence,
        "se": band.se,
        # 1 less a survival near 1 has lost digits, which could put an end past the estimate.
        "lower": np.minimum(1 - band.upper, incidence),
        "upper": np.maximum(1 - band.lower, incidence),
        "extrapolated": _extrapolated(results, asked.subjects, asked.times),
    }
    return summary.long_table("row", asked.index, asked.times, parts)
