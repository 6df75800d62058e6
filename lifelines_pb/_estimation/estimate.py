"""One fit, from the checked arrays to the estimate."""

from typing import NamedTuple, cast

import numpy as np

from lifelines_pb._arrays import Floats, Ints
from lifelines_pb._estimation import diagnosis, variance
from lifelines_pb._estimation.linear import is_concave
from lifelines_pb._estimation.methods import Model
from lifelines_pb._estimation.optimiser import (
    Controls,
    Optimum,
    Outcome,
    bfgs_update,
    maximise,
    point_or_none,
)
from lifelines_pb._estimation.penalty import Penalty
from lifelines_pb._estimation.problem import Problem
from lifelines_pb._likelihoods.efron import EfronPoint
from lifelines_pb._likelihoods.pb import Calibrated, PluggedIn
from lifelines_pb._likelihoods.protocol import Likelihood, Point
from lifelines_pb.poisson_binomial._balance import OutOfRange


class Estimate(NamedTuple):
    """On the standardised scale of the problem."""

    beta: Floats
    covariance: Floats
    """The one that is reported: robust, if that was asked for."""
    model_covariance: Floats
    log_likelihood: float
    null_log_likelihood: float
    start: Floats
    """The approximation's estimate, at which fixed hazards are taken."""
    reference: Floats
    log_hazards: Floats


class Findings(NamedTuple):
    """What the caller should be told about a fit."""

    outcome: Outcome
    runaway: Ints
    plug_in_shift: Floats | None
    """One Newton step of the calibrated likelihood, if the hazards were fixed."""


def _better_start(
    likelihood: Likelihood, penalty: Penalty, beta: Floats
) -> tuple[Floats, Point] | None:
    """`beta` and its point, unless the fit is worse there than at 0."""
    point = point_or_none(likelihood, beta)
    null = likelihood.null_value()
    if point is None or point.value - penalty.value(beta) < null - 1e-9 * (1 + abs(null)):
        return None
    return beta, point


def _first_stage(
    model: Model, problem: Problem, controls: Controls, initial: Floats | None
) -> tuple[Optimum, Floats]:
    """The approximation's optimum, and its covariance at 0."""
    likelihood, penalty = model.approximation(problem), model.penalty(problem.risk_sets.rows)
    zero = np.zeros(problem.x.shape[1])
    null = likelihood.at(zero)
    information, moments = null.contrast(needs_survivor=model.method.exact)
    diagnosis.require_identified(problem.x, information, moments, penalty.strength == 0)
    begin = None if initial is None else _better_start(likelihood, penalty, initial)
    beta, point = begin or (zero, null)
    stage = "Breslow" if model.ties == "breslow" or model.plug_in == "breslow" else "Efron"
    optimum = maximise(likelihood, penalty, beta, point, controls, stage)
    return optimum, penalty.covariance(np.ones_like(zero), information)


def _plug_in_shift(
    likelihood: PluggedIn, penalty: Penalty, optimum: Optimum, covariance: Floats
) -> Floats | None:
    calibrated = Calibrated(likelihood.risk_sets, likelihood.x, twin=likelihood)
    beta, information = optimum.beta, optimum.information
    here = point_or_none(calibrated, beta)
    if here is None:
        return None
    gradient = here.gradient
    del here
    shift = penalty.step(beta, gradient, information)
    # Worth a second evaluation, to get the curvature right, only if a warning is in reach.
    if (shift**2 > 0.25 * np.diag(covariance)).any():
        there = point_or_none(calibrated, beta + shift)
        better = (
            None if there is None else bfgs_update(information, shift, gradient - there.gradient)
        )
        if better is not None:
            shift = penalty.step(beta, gradient, better)
    return shift


def estimate(
    model: Model, problem: Problem, controls: Controls, initial: Floats | None = None
) -> tuple[Estimate, Findings]:
    """Raises `Unidentified` or `OutOfRange` if there is no estimate."""
    sets, penalty = problem.risk_sets, model.penalty(problem.risk_sets.rows)
    optimum, null_covariance = _first_stage(model, problem, controls, initial)
    start, outcome = optimum.beta, optimum.outcome
    first = cast(EfronPoint, optimum.point)
    likelihood: Likelihood = first.likelihood
    if model.reference is None:
        reference = sets.weight @ problem.x / sets.weight.sum()
    else:
        reference = problem.scaling.apply(model.reference)

    def runaway(optimum: Optimum) -> np.ndarray:
        covariance = penalty.covariance(optimum.beta, optimum.information)
        return diagnosis.runaway(optimum.beta, covariance, null_covariance)

    suspects = runaway(optimum)
    if model.method.exact:
        likelihood = model.likelihood(problem, start, reference, first)
        guess: Floats | None = optimum.information
        del first, optimum
        begin = _better_start(likelihood, penalty, start)
        if begin is None:
            begin, guess = (np.zeros_like(start), likelihood.at(np.zeros_like(start))), None
        optimum = maximise(likelihood, penalty, *begin, controls, model.method.title, guess)
        del begin
        suspects |= runaway(optimum)
        if outcome == "converged" or not model.fixes_hazards:
            outcome = optimum.outcome
        curvature = penalty.curvature(optimum.beta, optimum.information)
        if outcome == "converged" and not is_concave(curvature):
            outcome = "stuck"

    beta, point = optimum.beta, optimum.point
    covariance = model_covariance = variance.model_based(model, problem, beta, point)
    if model.robust:
        covariance = variance.sandwich(model, problem, beta, point)
    if not np.isfinite(covariance).all():
        raise OutOfRange("the variance is not finite")
    result = Estimate(
        beta,
        covariance,
        model_covariance,
        point.value - penalty.value(beta),
        likelihood.null_value(),
        start,
        reference,
        point.log_hazards(),
    )
    shift = None
    healthy = outcome == "converged" and not suspects.any()
    if isinstance(likelihood, PluggedIn) and healthy and len(beta) and sets.deaths.max() > 1:
        shift = _plug_in_shift(likelihood, penalty, optimum, covariance)
    return result, Findings(outcome, diagnosis.culprits(problem, suspects), shift)
