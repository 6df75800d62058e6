"""Covariance matrices of the standardised coefficients."""

import numpy as np

from lifelines_pb._arrays import Floats, weighted_rows_by
from lifelines_pb._estimation.model import Model
from lifelines_pb._estimation.problem import Problem
from lifelines_pb._products import gram, product
from lifelines_pb._ties.efron import Breslow, EfronPoint
from lifelines_pb._ties.protocol import Point


def bread(model: Model, problem: Problem, beta: Floats, point: Point) -> Floats:
    """The inverse of the likelihood's own penalised information."""
    return model.penalty(problem.risk_sets.rows).covariance(beta, point.information())


def model_based(model: Model, problem: Problem, beta: Floats, point: Point) -> Floats:
    # Where no hazard was plugged in after all, the point is Breslow's already.
    by_default = model.fixes_hazards and not isinstance(point, EfronPoint)
    if model.variance == "breslow" or (model.variance is None and by_default):
        return bread(model, problem, beta, Breslow(problem.risk_sets, problem.x).at(beta))
    inverse = bread(model, problem, beta, point)
    if model.variance == "hessian":
        return inverse
    noise = product(point.hazard_noise(), inverse)
    return inverse + product(noise.T, noise)


def unit_changes(model: Model, problem: Problem, beta: Floats, point: Point) -> Floats:
    """How far one unit of each row's weight moves the estimate. (rows, p)"""
    return product(point.influence(), bread(model, problem, beta, point))


def scatter(problem: Problem, per_unit: Floats) -> Floats:
    """The covariance of the weighted sum of `per_unit` (rows, p), from its scatter."""
    weight, cluster = problem.risk_sets.weight, problem.cluster
    if cluster is not None:
        totals = weighted_rows_by(cluster, weight, per_unit, None, int(cluster.max()) + 1)
        return gram(totals, np.ones(len(totals)))
    return gram(per_unit, weight if problem.weight_type.are_repeated_rows else weight**2)


def robust_total(model: Model, problem: Problem, per_unit: Floats) -> Floats:
    return scatter(problem, per_unit)


def sandwich(model: Model, problem: Problem, beta: Floats, point: Point) -> Floats:
    return scatter(problem, unit_changes(model, problem, beta, point))
