"""The two stages of a fit: an approximation is maximised, then the exact likelihood from there."""

from typing import NamedTuple, cast

import numpy as np

from lifelines_pb._arrays import Floats, Ints
from lifelines_pb._estimation import diagnosis
from lifelines_pb._estimation.linear import is_concave
from lifelines_pb._estimation.model import Model
from lifelines_pb._estimation.optimiser import maximise
from lifelines_pb._estimation.penalty import Penalty
from lifelines_pb._estimation.problem import Problem
from lifelines_pb._estimation.stopping import Controls, Outcome
from lifelines_pb._ties.efron import EfronPoint
from lifelines_pb._ties.prentice_gloeckler import PrenticeGloeckler
from lifelines_pb._ties.protocol import Likelihood, Point

_USUAL_ITERATIONS = 10


class Maximum(NamedTuple):
    """On the standardised scale of the problem."""

    beta: Floats
    likelihood: Likelihood
    point: Point
    information: Floats
    """As the last step used it: perhaps approximate."""
    start: Floats
    """The approximation's estimate, at which fixed hazards are taken."""
    reference: Floats
    outcome: Outcome
    runaway: Ints
    """The coefficients in which the likelihood has no maximum."""


def _null_covariance(model: Model, point: EfronPoint, penalty: Penalty) -> Floats:
    """The covariance at coefficients of 0. Raises `Unidentified` if there is none."""
    x = point.likelihood.x
    information, moments = point.contrast(needs_survivor=model.method.exact)
    diagnosis.require_identified(x, information, moments, penalty.strength == 0)
    return penalty.covariance(np.ones(x.shape[1]), information)


def _may_be_false(rows: int, iterations: int, covariance: Floats, earlier: Floats) -> bool:
    """BFGS can overshoot onto a plateau, and fixed hazards can make a bump in a monotone
    likelihood. Either takes many steps, or loses much of the approximation's information."""
    doubtful = 1.2 if rows <= 1000 else 4  # few rows are quick to check
    lost_information = (np.diag(covariance) > doubtful * np.diag(earlier)).any()
    return bool(lost_information) or iterations > _USUAL_ITERATIONS


def find_maximum(
    model: Model, problem: Problem, controls: Controls, initial: Floats | None = None
) -> Maximum:
    """Raises `Unidentified` or `OutOfRange` if there is no estimate."""
    sets, x = problem.risk_sets, problem.x
    penalty = model.penalty(sets.rows)
    if model.reference is None:
        reference = sets.weight @ x / sets.weight.sum()
    else:
        reference = problem.scaling.apply(model.reference)

    approximation = model.approximation(problem)
    null = [approximation.at(np.zeros(x.shape[1]))]  # handed over, so that it can be freed
    null_covariance = _null_covariance(model, null[0], penalty)
    start, point, information, outcome, _ = maximise(
        approximation, penalty, initial, controls, approximation.title, at_zero=null.pop
    )
    earlier = penalty.covariance(start, information)
    suspects = diagnosis.runaway(start, earlier, null_covariance)
    if not model.method.exact or model.cox_times(problem).all():
        runaway = diagnosis.culprits(problem, suspects)
        return Maximum(start, approximation, point, information, start, reference, outcome, runaway)

    likelihood = model.likelihood(problem, start, reference, cast(EfronPoint, point))
    del point
    beta, point, information, last_outcome, iterations = maximise(
        likelihood, penalty, start, controls, model.method.title, information
    )
    covariance = penalty.covariance(beta, information)
    suspects |= diagnosis.runaway(beta, covariance, null_covariance)
    is_unchecked = not (likelihood.cheap_information or suspects.any())
    if is_unchecked and _may_be_false(sets.rows, iterations, covariance, earlier):
        # This likelihood is concave, and has a maximum unless the data are separated.
        check = maximise(PrenticeGloeckler(sets, x), penalty, start, Controls(), "")
        covariance = penalty.covariance(check.beta, check.information)
        suspects |= diagnosis.runaway(check.beta, covariance, null_covariance)
    if last_outcome == "converged" and not is_concave(penalty.curvature(beta, information)):
        last_outcome = "stuck"
    # Fixed hazards are no better than the fit that they come from.
    if outcome == "converged" or not model.fixes_hazards:
        outcome = last_outcome
    runaway = diagnosis.culprits(problem, suspects)
    return Maximum(beta, likelihood, point, information, start, reference, outcome, runaway)
