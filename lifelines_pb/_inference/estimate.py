"""One fit, from the checked arrays to the estimate with its variance and baseline."""

from typing import NamedTuple

import numpy as np

from lifelines_pb._inference import baseline
from lifelines_pb._inference import covariance as variance
from lifelines_pb._likelihoods.adjusted_profile import AdjustedProfile
from lifelines_pb._likelihoods.efron import EfronEvaluation
from lifelines_pb._likelihoods.grouped import ProfileEvaluation
from lifelines_pb._models.cox import advice
from lifelines_pb._models.cox.maximum import find_maximum
from lifelines_pb._models.cox.model import Model
from lifelines_pb._numerics.arrays import Floats, Ints, OutOfRange
from lifelines_pb._optimize.criterion import Criterion
from lifelines_pb._optimize.newton import Controls, Status
from lifelines_pb._risk_sets.survival_data import SurvivalData, WeightType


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

    status: Status
    diverging: Ints
    doubts: list[advice.Diagnostic]
    """Why an exact method may not suit these data."""


def estimate(
    model: Model, data: SurvivalData, controls: Controls, initial: Floats | None = None
) -> tuple[Estimate, Findings]:
    """Raises `Unidentified` or `OutOfRange` if there is no estimate."""
    sets, objective = data.risk_sets, Criterion.of(model, data)
    beta, likelihood, evaluation, _, start, reference, status, diverging = find_maximum(
        model, data, controls, initial
    )
    covariance = model_covariance = variance.model_based(model, data, beta, evaluation)
    if model.robust:
        covariance = variance.sandwich(model, data, beta, evaluation)
    if not np.isfinite(covariance).all():
        raise OutOfRange("the variance is not finite")
    value, found = objective.at(beta, evaluation).value, []

    if isinstance(evaluation, EfronEvaluation):
        jumps = baseline.jumps(evaluation)
    else:
        del evaluation  # points are large, so only one is kept at a time
        near = likelihood.baseline_start(beta) if isinstance(likelihood, AdjustedProfile) else None
        profile = ProfileEvaluation(sets, data.x, beta, near)
        jumps = baseline.exact_jumps(model, data, profile, beta)
        del profile
    if status == "converged" and not len(diverging):
        found = advice.find(model, data, beta, start, covariance)
    if data.weight_type is WeightType.SAMPLING:
        jumps = jumps._replace(variances=jumps.variances * baseline.design_effects(sets))
    null_value = objective.null_value(likelihood)
    return (
        Estimate(beta, covariance, model_covariance, value, null_value, start, reference, *jumps),
        Findings(status, diverging, found),
    )
