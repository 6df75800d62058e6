"""One fit, from the checked arrays to the estimate with its variance and baseline."""

from typing import NamedTuple

import numpy as np

from lifelines_pb._arrays import Floats, Ints
from lifelines_pb._errors import OutOfRange
from lifelines_pb._estimation.maximum import find_maximum
from lifelines_pb._estimation.model import Model
from lifelines_pb._estimation.objective import Objective
from lifelines_pb._estimation.problem import Problem
from lifelines_pb._estimation.stopping import Controls, Outcome
from lifelines_pb._inference import baseline, doubts, variance
from lifelines_pb._risk_sets.weight_type import WeightType
from lifelines_pb._ties.adjusted_profile import AdjustedProfile
from lifelines_pb._ties.efron import EfronPoint
from lifelines_pb._ties.prentice_gloeckler import ProfilePoint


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
    hazard_variances: Floats | None
    hazard_centres: Floats | None
    """These three are `baseline.Jumps`. A fit from an older pickle has only the first."""


class Findings(NamedTuple):
    """What the caller should be told about a fit."""

    outcome: Outcome
    runaway: Ints
    doubts: list[doubts.Doubt]
    """Why an exact method may not suit these data."""


def estimate(
    model: Model, problem: Problem, controls: Controls, initial: Floats | None = None
) -> tuple[Estimate, Findings]:
    """Raises `Unidentified` or `OutOfRange` if there is no estimate."""
    sets, objective = problem.risk_sets, Objective.of(model, problem)
    beta, likelihood, point, _, start, reference, outcome, runaway = find_maximum(
        model, problem, controls, initial
    )
    covariance = model_covariance = variance.model_based(model, problem, beta, point)
    if model.robust:
        covariance = variance.sandwich(model, problem, beta, point)
    if not np.isfinite(covariance).all():
        raise OutOfRange("the variance is not finite")
    value, found = objective.at(beta, point).value, []

    if isinstance(point, EfronPoint):
        jumps = baseline.jumps(point)
    else:
        del point  # points are large, so only one is kept at a time
        near = likelihood.baseline_start(beta) if isinstance(likelihood, AdjustedProfile) else None
        profile = ProfilePoint(sets, problem.x, beta, near)
        jumps = baseline.exact_jumps(model, problem, profile, beta)
        del profile
    if outcome == "converged" and not len(runaway):
        found = doubts.find(model, problem, beta, start, covariance)
    if problem.weight_type is WeightType.SAMPLING:
        jumps = jumps._replace(variances=jumps.variances * baseline.design_effects(sets))
    null_value = objective.null_value(likelihood)
    return (
        Estimate(beta, covariance, model_covariance, value, null_value, start, reference, *jumps),
        Findings(outcome, runaway, found),
    )
