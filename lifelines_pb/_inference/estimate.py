"""One fit, from the checked arrays to the estimate."""

from typing import NamedTuple, cast

import numpy as np

from lifelines_pb._arrays import TINY, Floats, Ints
from lifelines_pb._errors import OutOfRange
from lifelines_pb._estimation import diagnosis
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
from lifelines_pb._inference import variance
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._ties.efron import Breslow, EfronPoint
from lifelines_pb._ties.pb import Calibrated, PluggedIn
from lifelines_pb._ties.prentice_gloeckler import PrenticeGloeckler, ProfilePoint
from lifelines_pb._ties.protocol import Likelihood

_USUAL_ITERATIONS = 10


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


class _Climber:
    """Maximises the likelihoods of one fit in turn, and notes the coefficients that run away."""

    def __init__(self, model: Model, problem: Problem, controls: Controls) -> None:
        self._model, self._problem, self._controls = model, problem, controls
        self.penalty = model.penalty(problem.risk_sets.rows)
        self.suspects = np.zeros(problem.x.shape[1], bool)

    def _noted(self, optimum: Optimum) -> Optimum:
        self._covariance = self.penalty.covariance(optimum.beta, optimum.information)
        self.suspects |= diagnosis.runaway(optimum.beta, self._covariance, self._null_covariance)
        return optimum

    def approximation(self, initial: Floats | None) -> Optimum:
        x, penalty = self._problem.x, self.penalty
        likelihood = self._model.approximation(self._problem)
        null = [likelihood.at(np.zeros(x.shape[1]))]
        information, moments = null[0].contrast(needs_survivor=self._model.method.exact)
        diagnosis.require_identified(x, information, moments, penalty.strength == 0)
        self._null_covariance = penalty.covariance(np.ones(x.shape[1]), information)
        stage = "Breslow" if type(likelihood) is Breslow else "Efron"
        return self._noted(
            maximise(likelihood, penalty, initial, self._controls, stage, at_zero=null.pop)
        )

    def exact(self, likelihood: Likelihood, start: Floats, guess: Floats) -> Optimum:
        earlier, title = np.diag(self._covariance), self._model.method.title
        optimum = maximise(likelihood, self.penalty, start, self._controls, title, guess)
        self._noted(optimum)
        doubtful = 1.2 if likelihood.risk_sets.rows <= 1000 else 4  # few rows are quick to check
        lost_information = (np.diag(self._covariance) > doubtful * earlier).any()
        in_doubt = lost_information or optimum.iterations > _USUAL_ITERATIONS
        if in_doubt and not likelihood.cheap_information and not self.suspects.any():
            # BFGS can overshoot onto a plateau, and fixed hazards can make a bump in a monotone
            # likelihood. This one is concave, and has a maximum unless the data are separated.
            concave = PrenticeGloeckler(likelihood.risk_sets, likelihood.x)
            self._noted(maximise(concave, self.penalty, start, Controls(), ""))
        curvature = self.penalty.curvature(optimum.beta, optimum.information)
        if optimum.outcome == "converged" and not is_concave(curvature):
            return optimum._replace(outcome="stuck")
        return optimum


def _gradient(likelihood: Likelihood, beta: Floats) -> Floats | None:
    point = point_or_none(likelihood, beta)
    return None if point is None else point.gradient


def _profile_shift(
    sets: RiskSets, profile: ProfilePoint, penalty: Penalty, beta: Floats
) -> Floats | None:
    """With a few huge ties, this is the calibrated shift to a small part of a standard error."""
    if sets.times > 0.2 * np.sqrt(sets.deaths.sum()) or not np.isfinite(profile.gradient).all():
        return None
    return penalty.step(beta, profile.gradient, profile.information())


def _calibrated_shift(
    likelihood: PluggedIn, penalty: Penalty, result: Estimate, information: Floats
) -> Floats | None:
    calibrated = Calibrated(likelihood.risk_sets, likelihood.x, twin=likelihood)
    here = _gradient(calibrated, result.beta)
    if here is None:
        return None
    shift = penalty.step(result.beta, here, information)
    # Worth a second evaluation, to get the curvature right, only if a warning is in reach.
    in_errors = np.sqrt(np.max(shift**2 / np.maximum(np.diag(result.covariance), TINY)))
    if in_errors > 0.6:
        there = _gradient(calibrated, result.beta + shift)
        better = None if there is None else bfgs_update(information, shift, here - there)
        if better is not None:
            shift = penalty.step(result.beta, here, better)
    return shift


def estimate(
    model: Model, problem: Problem, controls: Controls, initial: Floats | None = None
) -> tuple[Estimate, Findings]:
    """Raises `Unidentified` or `OutOfRange` if there is no estimate."""
    sets, climber = problem.risk_sets, _Climber(model, problem, controls)
    if model.reference is None:
        reference = sets.weight @ problem.x / sets.weight.sum()
    else:
        reference = problem.scaling.apply(model.reference)

    beta, point, information, outcome, _ = climber.approximation(initial)
    start = beta
    likelihood: Likelihood = cast(EfronPoint, point).likelihood
    if model.method.exact:
        likelihood = model.likelihood(problem, start, reference, cast(EfronPoint, point))
        del point
        beta, point, information, last_outcome, _ = climber.exact(likelihood, start, information)
        if outcome == "converged" or not model.fixes_hazards:
            outcome = last_outcome

    covariance = model_covariance = variance.model_based(model, problem, beta, point)
    if model.robust:
        covariance = variance.sandwich(model, problem, beta, point)
    if not np.isfinite(covariance).all():
        raise OutOfRange("the variance is not finite")
    value = point.value - climber.penalty.value(beta)
    if model.method.exact:
        del point
        point = ProfilePoint(sets, problem.x, beta)
    result = Estimate(
        beta,
        covariance,
        model_covariance,
        value,
        likelihood.null_value(),
        start,
        reference,
        cast(EfronPoint | ProfilePoint, point).log_hazards(),
    )
    shift = None
    healthy = outcome == "converged" and not climber.suspects.any()
    has_ties = sets.deaths.sum() > 1.001 * sets.times  # beyond a few coincidences
    if isinstance(likelihood, PluggedIn) and healthy and has_ties and len(beta):
        shift = _profile_shift(sets, cast(ProfilePoint, point), climber.penalty, beta)
        del point
        if shift is None:
            shift = _calibrated_shift(likelihood, climber.penalty, result, information)
    return result, Findings(outcome, diagnosis.culprits(problem, climber.suspects), shift)
