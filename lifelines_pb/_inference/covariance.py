"""The covariance of the standardised coefficients, for every model.

With B the inverse of the penalised information, the model's own is B + B N B, where N pays for any
estimated hazards. The robust one is the sandwich: the summed squares of each row's, or cluster's,
influence times B.
"""

from typing import NamedTuple

import numpy as np

from lifelines_pb._inference.model import Maximum, Model
from lifelines_pb._likelihoods.protocol import SurvivalEvaluation
from lifelines_pb._numerics.arrays import TINY, Floats, Ints, OutOfRange, weighted_rows_by
from lifelines_pb._numerics.linear_algebra import gram, inverse, product
from lifelines_pb._optimize.identifiability import diverging_directions
from lifelines_pb._risk_sets.survival_data import SurvivalData

_ROUNDING = 1e-10


class Estimate(NamedTuple):
    """On the standardised scale."""

    beta: Floats
    covariance: Floats
    """The one that is reported: robust, if that was asked for."""
    model_covariance: Floats
    log_likelihood: float
    null_log_likelihood: float


def estimate(maximum: Maximum) -> Estimate:
    model, data, beta, evaluation = maximum.model, maximum.data, maximum.beta, maximum.evaluation
    covariance = model_covariance = model_based(model, data, beta, evaluation)
    if model.robust:
        covariance = sandwich(model, data, beta, evaluation)
    if not np.isfinite(covariance).all():
        raise OutOfRange("the variance is not finite")
    criterion = model.criterion(data)
    value = criterion.at(beta, evaluation).value
    return Estimate(
        beta, covariance, model_covariance, value, criterion.null_value(maximum.likelihood)
    )


def bread(model: Model, data: SurvivalData, beta: Floats, evaluation: SurvivalEvaluation) -> Floats:
    """The inverse of the likelihood's own penalised information."""
    return model.penalty(data).covariance(beta, evaluation.information())


def model_based(
    model: Model, data: SurvivalData, beta: Floats, evaluation: SurvivalEvaluation
) -> Floats:
    information, nuisance = model.variance_terms(data, beta, evaluation)
    covariance = model.penalty(data).covariance(beta, information)
    if nuisance is None or not nuisance.any():
        return covariance
    added = covariance @ nuisance @ covariance
    return covariance + (added + added.T) / 2  # symmetric in spite of rounding


def dfbeta(
    model: Model, data: SurvivalData, beta: Floats, evaluation: SurvivalEvaluation
) -> Floats:
    """How far one unit of each row's weight moves the estimate. (rows, p)"""
    return product(evaluation.influence(), bread(model, data, beta, evaluation))


def meat(data: SurvivalData, per_unit: Floats) -> Floats:
    """The covariance of the weighted sum of `per_unit` (rows, p), from its summed squares."""
    weight, cluster = data.at_row_ends(data.risk_sets.weight), data.cluster
    per_unit = data.by_row(per_unit)
    if cluster is not None:
        totals = weighted_rows_by(cluster, weight, per_unit, None, int(cluster.max()) + 1)
        return gram(totals, np.ones(len(totals)))
    # A count of m is m independent terms, and a sampling weight one term m times as large.
    return gram(per_unit, weight if data.weight_type.are_repeated_rows else weight**2)


def scale_of(variances: Floats) -> Floats:
    """Standard deviations, raised so far above 0 that the product of two can still divide."""
    return np.sqrt(np.maximum(variances, TINY**0.5))


def with_design_effect(
    data: SurvivalData, covariance: Floats, per_unit: Floats, subject: Ints
) -> Floats:
    """The model's `covariance` of the weighted sum of `per_unit`, corrected for the sampling.

    The correction is the ratio of two meats: this design's, and that of as many independent
    subjects drawn with equal probabilities. Much of their noise cancels, and with equal weights
    and no clusters all of it. A `subject`'s rows are added up first, so splitting changes nothing.
    """
    scale = scale_of(np.diag(covariance))
    # The ratio is taken where the model's covariance is the identity, so units do not affect it.
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    vectors, deviations = vectors[:, values > _ROUNDING], np.sqrt(values[values > _ROUNDING])
    whitened = product(per_unit / scale, vectors / deviations)
    floor = _ROUNDING * np.eye(len(deviations))  # where no residual varies, the ratio is 1
    root_weight = np.sqrt(data.risk_sets.weight)
    subject = data.by_piece(subject)
    totals = weighted_rows_by(subject, root_weight, whitened, None, int(subject.max()) + 1)
    values, axes = np.linalg.eigh(gram(totals, np.ones(len(totals))) + floor)
    back = (scale[:, None] * vectors * deviations) @ (axes / np.sqrt(values)) @ axes.T
    return back @ (meat(data, whitened) + floor) @ back.T


def missing_from_sandwich(data: SurvivalData, directions: Floats, curvature: Floats) -> Floats:
    """The model's variance along the `directions` (p, k) in which only a penalty gives a maximum.

    A level without events has residuals near 0, so the meat misses its variance. `curvature`
    is the penalised information. Coefficients outside those directions get nothing.
    """
    if not directions.size:
        return np.zeros_like(curvature)
    if data.weight_type.are_repeated_rows:
        design_effect = 1.0
    elif data.pieces is None:
        design_effect = data.risk_sets.weighted_mean_weight
    else:
        weight = data.at_row_ends(data.risk_sets.weight)
        design_effect = weight @ weight / weight.sum()
    along = inverse(directions.T @ curvature @ directions)
    return design_effect * directions @ along @ directions.T


def sandwich(
    model: Model, data: SurvivalData, beta: Floats, evaluation: SurvivalEvaluation
) -> Floats:
    covariance, criterion = meat(data, dfbeta(model, data, beta, evaluation)), model.criterion(data)
    if criterion.smooth is None and not model.penalizer.any():
        return covariance
    directions = diverging_directions(model.concave_likelihood(data))
    curvature = criterion.penalty.curvature(beta, evaluation.information())
    return covariance + missing_from_sandwich(data, directions, curvature)
