"""The covariance of all causes' standardised coefficients."""

import numpy as np

from lifelines_pb._inference.covariance import meat, missing_from_sandwich
from lifelines_pb._models.competing_risks.model import (
    CompetingMaximum,
    CompetingModel,
    CompetingProblem,
    diverging,
)
from lifelines_pb._numerics.arrays import Floats, OutOfRange


def covariance(
    model: CompetingModel, problem: CompetingProblem, maximum: CompetingMaximum
) -> Floats:
    """The sandwich for a robust fit, or else the model's own."""
    bread = maximum.penalty.covariance(maximum.beta, maximum.evaluation.information())
    if model.robust:
        result = bread @ meat(problem.pooled, maximum.evaluation.influence()) @ bread
        if model.penalizer.any():
            curvature = maximum.penalty.curvature(maximum.beta, maximum.evaluation.information())
            result += missing_from_sandwich(problem.pooled, diverging(model, problem), curvature)
    else:
        result = bread + bread @ maximum.evaluation.nuisance_variance() @ bread
    if not np.isfinite(result).all():
        raise OutOfRange("the variance is not finite")
    return (result + result.T) / 2
