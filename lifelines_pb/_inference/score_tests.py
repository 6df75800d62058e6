"""Score tests: of all coefficients being 0, and of their staying constant in time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.linalg import lapack

from lifelines_pb._arrays import TINY, Bools, Floats, Ints, ratio, sum_by
from lifelines_pb._estimation.linear import inverse
from lifelines_pb._estimation.model import Model
from lifelines_pb._estimation.problem import Problem
from lifelines_pb._inference import variance
from lifelines_pb._inference.chi_squared import Test, quadratic_form
from lifelines_pb._inference.estimate import Estimate
from lifelines_pb._products import gram
from lifelines_pb._risk_sets.sets import Follow
from lifelines_pb._risk_sets.weight_type import WeightType
from lifelines_pb._ties.adjusted_profile import AdjustedPoint
from lifelines_pb._ties.efron import Breslow
from lifelines_pb._ties.efron_point import EfronPoint
from lifelines_pb._ties.grouped import GroupedPoint

TRANSFORMS = ("km", "rank", "identity", "log")
_ROUNDING = 1e-11


def _identified(model: Model, problem: Problem) -> tuple[Bools, Ints]:
    """Which covariates vary within risk sets, and a largest set of them that is not collinear.

    A penalty lets the others into a fit. Their information is rounding error, of either sign.
    """
    count = len(model.penalizer)
    if not model.penalizer.any():
        return np.ones(count, bool), np.arange(count)
    null = Breslow(problem.risk_sets, problem.x).at(np.zeros(problem.x.shape[1]))
    information, moments = (part[:count, :count] for part in null.contrast(model.method.exact))
    scale = np.sqrt(np.maximum(np.diag(moments), TINY**0.5))
    information = information / np.outer(scale, scale)
    varies = np.diag(information) > _ROUNDING
    _, pivots, rank, _ = lapack.dpstrf(information * np.outer(varies, varies), tol=_ROUNDING)
    return varies, np.sort(pivots[:rank] - 1)


def null_test(model: Model, problem: Problem) -> Test:
    """It needs no estimate, so no penalty enters, and no hazard is taken from a fit: those of the
    Poisson-binomial likelihood are calibrated to the null model."""
    model, null = replace(model, plug_in="calibrated"), model.null_coefficients(problem)
    point, (_, basis) = model.likelihood(problem, null, null).at(null), _identified(model, problem)
    if model.robust:
        covariance = variance.scatter(problem, point.influence())
    else:
        noise = point.hazard_noise()
        covariance = point.information() + noise.T @ noise
    return quadratic_form(point.gradient[basis], covariance[np.ix_(basis, basis)])


def kaplan_meier_times(rows: Follow, size: int, weight: Floats) -> Floats:
    """One minus the Kaplan-Meier curve of all strata together, at each of `size` distinct times."""
    joining = 0 if rows.entry is None else sum_by(rows.entry, weight, size)
    at_risk = np.cumsum((sum_by(rows.stop, weight, size) - joining)[::-1])[::-1]
    failing = np.minimum(ratio(sum_by(rows.stop, weight * rows.event, size), at_risk), 1)
    return 1 - np.cumprod(1 - failing)


def transformed_times(transform: str, rows: Follow, times: Floats, weight: Floats) -> Floats:
    """g(t) at each of the distinct `times`, from all strata together."""
    if transform in ("identity", "log"):
        return times if transform == "identity" else np.log(times)
    if transform == "km":  # just before each time, as in R
        return np.append(0, kaplan_meier_times(rows, len(times), weight)[:-1])
    leaving = sum_by(rows.stop, weight, len(times))
    return np.cumsum(leaving) - (leaving - 1) / 2


def drift_tests(
    model: Model,
    problem: Problem,
    estimate: Estimate,
    g: Floats,
    terms: Sequence[list[int]],
    subject: Ints,
) -> list[Test]:
    """For each of `terms`, the test of adding its covariates times `g`, a number per event time.

    The new score is taken net of its regression on the old one, which a penalty keeps from 0.
    `subject` numbers the subject of each row.
    """
    deaths, own = problem.risk_sets.deaths, slice(len(model.penalizer))
    g = g - np.average(g, weights=deaths)
    g /= np.abs(g).max()
    point = model.likelihood(problem, estimate.start, estimate.reference).at(estimate.beta)
    scores, noise = point.time_scores()[:, own], point.hazard_noise()[:, own]
    plain, mixed, drifting = (point.information(g**power)[own, own] for power in range(3))
    varies, basis = _identified(model, problem)
    slope = np.zeros_like(mixed)
    slope[basis] = inverse(plain[np.ix_(basis, basis)]) @ mixed[basis]
    score = g @ scores - scores.sum(axis=0) @ slope
    covariance = drifting - mixed @ slope
    if len(noise):
        covariance += gram(g[:, None] * noise - noise @ slope, np.ones(len(g)))
    size = np.abs(np.diag(drifting))
    tested = (np.array(term)[varies[term]] for term in terms)
    residuals = None
    if problem.weight_type is WeightType.SAMPLING:
        weighted = cast(AdjustedPoint | EfronPoint | GroupedPoint, point)  # no other takes these
        residuals = weighted.score_residuals(g)[:, own] - point.score_residuals()[:, own] @ slope

    def test(k: Ints) -> Test:
        block = covariance[np.ix_(k, k)]
        if residuals is not None:
            block = variance.with_design_effect(problem, block, residuals[:, k], subject)
        return quadratic_form(score[k], block, size[k])

    return [test(k) for k in tested]
