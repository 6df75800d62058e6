"""Covariance matrices of the standardised coefficients."""

import numpy as np

from lifelines_pb._arrays import TINY, Floats, Ints, weighted_rows_by
from lifelines_pb._estimation.linear import inverse
from lifelines_pb._estimation.model import Model
from lifelines_pb._estimation.problem import Problem
from lifelines_pb._estimation.separation import diverging_directions
from lifelines_pb._products import gram, product
from lifelines_pb._ties.efron import Breslow, EfronPoint
from lifelines_pb._ties.prentice_gloeckler import PrenticeGloeckler
from lifelines_pb._ties.protocol import Point

_ROUNDING = 1e-10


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


def with_design_effect(
    problem: Problem, covariance: Floats, per_unit: Floats, subject: Ints
) -> Floats:
    """The model's `covariance` of the weighted sum of `per_unit`, corrected for the sampling.

    The correction is the ratio of two scatters: this design's, and that of as many independent
    subjects drawn with equal chances. Much of their noise cancels, and with equal weights and no
    clusters all of it. The rows of a `subject` are added up first, so splitting changes nothing.
    """
    scale = np.sqrt(np.maximum(np.diag(covariance), TINY**0.5))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    vectors, deviations = vectors[:, values > _ROUNDING], np.sqrt(values[values > _ROUNDING])
    whitened = product(per_unit / scale, vectors / deviations)
    floor = _ROUNDING * np.eye(len(deviations))  # where no residual varies, the ratio is 1
    root_weight = np.sqrt(problem.risk_sets.weight)
    totals = weighted_rows_by(subject, root_weight, whitened, None, int(subject.max()) + 1)
    values, axes = np.linalg.eigh(gram(totals, np.ones(len(totals))) + floor)
    back = (scale[:, None] * vectors * deviations) @ (axes / np.sqrt(values)) @ axes.T
    return back @ (scatter(problem, whitened) + floor) @ back.T


def missing_from_sandwich(problem: Problem, directions: Floats, curvature: Floats) -> Floats:
    """The model's variance along the `directions` (p, k) in which only a penalty gives a maximum.

    A level without events has residuals near 0, so their scatter misses its variance. `curvature`
    is the penalised information. Coefficients outside those directions get nothing.
    """
    if not directions.size:
        return np.zeros_like(curvature)
    weight = problem.risk_sets.weight
    design_effect = 1.0 if problem.weight_type.are_repeated_rows else weight @ weight / weight.sum()
    along = inverse(directions.T @ curvature @ directions)
    return design_effect * directions @ along @ directions.T


def sandwich(model: Model, problem: Problem, beta: Floats, point: Point) -> Floats:
    covariance = scatter(problem, unit_changes(model, problem, beta, point))
    if not (model.firth or model.penalizer.any()):
        return covariance
    sets = problem.risk_sets
    concave = (PrenticeGloeckler if model.method.exact else Breslow)(sets, problem.x)
    origin = model.null_coefficients(problem)
    directions = diverging_directions(concave, origin, len(model.penalizer))
    curvature = model.penalty(sets.rows).curvature(beta, point.information())
    return covariance + missing_from_sandwich(problem, directions, curvature)
