"""The covariance of all causes' standardised coefficients."""

import numpy as np

from lifelines_pb._arrays import Floats, weighted_rows_by
from lifelines_pb._errors import OutOfRange
from lifelines_pb._estimation.competing import CompetingMaximum, CompetingModel, CompetingProblem
from lifelines_pb._products import gram


def _score_variance(
    model: CompetingModel, problem: CompetingProblem, maximum: CompetingMaximum
) -> Floats:
    weight, cluster = problem.outcomes.sets.weight, problem.cluster
    influence = maximum.point.influence()
    if cluster is not None:
        totals = weighted_rows_by(cluster, weight, influence, None, int(cluster.max()) + 1)
        return gram(totals, np.ones(len(totals)))
    return gram(influence, weight if model.exact and problem.whole_weights else weight**2)


def covariance(
    model: CompetingModel, problem: CompetingProblem, maximum: CompetingMaximum
) -> Floats:
    """The sandwich for a robust fit, or else the model's own."""
    bread = maximum.penalty.covariance(maximum.beta, maximum.point.information())
    if model.robust:
        result = bread @ _score_variance(model, problem, maximum) @ bread
    else:
        result = bread + bread @ maximum.point.hazard_noise() @ bread
    if not np.isfinite(result).all():
        raise OutOfRange("the variance is not finite")
    return (result + result.T) / 2
