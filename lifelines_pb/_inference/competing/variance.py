"""The covariance of all causes' standardised coefficients."""

import numpy as np

from lifelines_pb._arrays import Floats
from lifelines_pb._errors import OutOfRange
from lifelines_pb._estimation.competing import (
    CompetingMaximum,
    CompetingModel,
    CompetingProblem,
    diverging,
)
from lifelines_pb._inference.variance import missing_from_sandwich, scatter


def covariance(
    model: CompetingModel, problem: CompetingProblem, maximum: CompetingMaximum
) -> Floats:
    """The sandwich for a robust fit, or else the model's own."""
    bread = maximum.penalty.covariance(maximum.beta, maximum.point.information())
    if model.robust:
        result = bread @ scatter(problem.pooled, maximum.point.influence()) @ bread
        if model.penalizer.any():
            curvature = maximum.penalty.curvature(maximum.beta, maximum.point.information())
            result += missing_from_sandwich(problem.pooled, diverging(model, problem), curvature)
    else:
        result = bread + bread @ maximum.point.hazard_noise() @ bread
    if not np.isfinite(result).all():
        raise OutOfRange("the variance is not finite")
    return (result + result.T) / 2
