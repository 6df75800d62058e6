"""A fit to interval-censored data: how it is made, what it warns of, and its curves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._data import covariates, follow_up, frames, limits, options
from lifelines_pb._data.alerts import listed, shown, warn, without_offsets
from lifelines_pb._data.follow_up import ColumnNames, FollowUp
from lifelines_pb._data.times import single_error
from lifelines_pb._inference.model import Maximum
from lifelines_pb._models.interval_censored import bounds
from lifelines_pb._models.interval_censored.model import (
    IntervalModel,
    ProfileEvaluation,
    ProfileLikelihood,
    Steps,
)
from lifelines_pb._numerics.arrays import Bools, Floats, Ints, ratio, slack
from lifelines_pb._optimize.newton import Controls
from lifelines_pb._results import advice, pipeline
from lifelines_pb._results.results import Results
from lifelines_pb._results.storage import Format


@dataclass(frozen=True, eq=False, kw_only=True)
class IntervalResults(Results):
    model: IntervalModel
    baseline: Steps

    def read(self, df: Any) -> tuple[pd.DataFrame, FollowUp]:
        cols, sample = self.cols, self.sample
        frame = frames.enter(df, [*cols.taken, *self.covariates.wanted])
        bounds.check(frame, cols)
        rows = follow_up.read(
            frame, cols, bounds.is_failure, sample.weight_type, sample.weight_unit
        )
        return frame, bounds.with_bounds(frame, cols, rows)


FORMAT = Format(IntervalResults)


def fit(df: Any, cols: ColumnNames, request: pipeline.Request, penalizer: Any) -> IntervalResults:
    frame = frames.enter(df, covariates.wanted(request.formula, cols.taken))
    bounds.check(frame, cols)
    rows, cluster = follow_up.learn(frame, cols, request.weight_type, True, bounds.is_failure)
    rows = bounds.with_bounds(frame, cols, rows)
    with without_offsets():
        terms, x = covariates.learn(frame, request.formula, cols.taken, [cols.stop, cols.event])
    reading = pipeline.arrange(frame, cols, request, rows, cluster, terms, x)
    strength = options.penalizer(penalizer, 0, terms.names)
    model = IntervalModel(robust=reading.robust, penalizer=strength)
    return pipeline.fit(IntervalResults, reading, model, Controls(), _advise)


def _advise(results: IntervalResults, maximum: Maximum, reading: pipeline.Reading) -> None:
    pipeline.advise(results, maximum, reading)
    if maximum.is_healthy:
        _warn_of_bias(results, _inflation(maximum))


_BIAS_PER_PARAMETER = 1.3
"""From simulations of exact times, grids, irregular visits and single inspections."""


def _inflation(maximum: Maximum) -> float:
    """Roughly how much too large the estimates are, relatively, for the baselines fitted with them.

    Each stratum's level costs one parameter. A jump costs nothing if times are exact, as in Cox's
    model, and otherwise the share of the failures' information that the intervals have lost.
    """
    likelihood, evaluation = maximum.likelihood, maximum.evaluation
    assert isinstance(likelihood, ProfileLikelihood) and isinstance(evaluation, ProfileEvaluation)
    innermost, information = likelihood.innermost, evaluation.row_information.sum()
    if not information > 0:
        return 0.0
    lost = max(1 - information / likelihood.weight[innermost.failures].sum(), 0)
    parameters = innermost.runs.opens_stratum.sum() + lost * np.count_nonzero(evaluation.jumps)
    return float(_BIAS_PER_PARAMETER * parameters / information)


def _warn_of_bias(results: IntervalResults, inflation: float) -> None:
    z = ratio(np.abs(results.coefficients), results.standard_errors).max(initial=0)
    if (excess := z * inflation / (1 + inflation)) <= advice.HARMLESS_BIAS:
        return
    cause = "The sample is too small for a baseline of free shape"
    remedy = "Compare a parametric fit, such as lifelines' WeibullAFTFitter.fit_interval_censoring."
    if len(results.sample.strata) > 1:
        cause = f"The strata of {listed(results.cols.strata)} are too small for a baseline each"
        remedy = "Merge the strata, or fit without them and pass their column as cluster_col."
    warn(
        f"{cause}: the coefficients may be roughly {inflation:.0%} too far from 0, which is up to "
        f"{excess:.1f} standard errors. {remedy}",
        StatisticalWarning,
    )


def survival_function(results: IntervalResults, X: Any, times: Any) -> pd.DataFrame:
    frame, x = results.covariates.subjects(X, results.cols.strata)
    timeline, steps, stratum = results.timeline, results.baseline, results.strata_of(frame)
    when = np.union1d(0, timeline.times) if times is None else timeline.read(times, "times")
    remedy = "Pass fewer times with times=, or predict in batches."
    limits.require_table_fits("The prediction (times x subjects)", len(when), len(x), remedy)

    # For each time and each stratum that is asked for, the first step that is not yet complete.
    strata, column = np.unique(stratum, return_inverse=True)
    reached = np.searchsorted(
        timeline.reached_at(timeline.times), timeline.with_slack(when), "right"
    )
    stride = len(timeline.times) + 1
    keys = steps.stratum.astype(np.intp) * stride + steps.upper
    step = np.searchsorted(keys, strata * stride + reached[:, None])
    padded = np.concatenate([[-1], steps.stratum, [-1]])
    log_baseline = np.append(-np.inf, steps.log_cumulative_hazard)[step * (padded[step] == strata)]

    survival = log_baseline[:, column]
    survival += results.log_partial_hazard(x, frame)
    np.exp(np.negative(np.exp(survival, out=survival), out=survival), out=survival)
    if times is not None and survival.size:
        opens = np.append(timeline.times[steps.lower], np.inf)[step]
        is_inside = (padded[step + 1] == strata) & (when[:, None] > _latest_meant(results, opens))
        _warn_if_undetermined(results, when, step, is_inside)
        ends, last = results.follow_up_ends, when.argmax()
        ends.warn_of_rows(
            frame.index, stratum, ends.extrapolated(stratum, when[last], survival[last])
        )
    return pd.DataFrame(survival, when, frame.index, copy=False)


def _latest_meant(results: IntervalResults, observed: Floats) -> Floats:
    timeline = results.timeline
    lost = single_error(observed) if timeline.single_precision else 0
    return observed + np.maximum(slack(observed, timeline.span), lost)


def _warn_if_undetermined(
    results: IntervalResults, when: Floats, step: Ints, is_inside: Bools
) -> None:
    """The last two are (times, strata)."""
    if not is_inside.any():
        return
    steps, first = results.baseline, np.unravel_index(is_inside.argmax(), is_inside.shape)
    lower, upper = results.timeline.times[[steps.lower[step[first]], steps.upper[step[first]]]]
    where = ""
    if results.cols.strata:
        label = results.sample.strata[steps.stratum[step[first]]]
        where = f" in stratum {shown(label)} of {listed(results.cols.strata)}"
    warn(
        f"The data do not determine survival at time {when[first[0]]:.12g} "
        f"({is_inside.any(axis=1).sum():,} such in all){where}: it falls between {lower:.12g} and "
        f"{upper:.12g}, and nobody was seen in between. The value given is the highest possible, "
        f"that at {lower:.12g}. For the range, ask for times=[{lower:.12g}, {upper:.12g}].",
        StatisticalWarning,
    )
