"""Why a fit has no answer: covariates without information, and coefficients without a maximum."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from lifelines_pb._numerics.arrays import Bools, Floats, Ints
from lifelines_pb._numerics.linear_algebra import inverse_root, is_definite
from lifelines_pb._optimize.newton import Controls, Evaluation, Objective, maximise
from lifelines_pb._optimize.penalty import Penalty

_ROUNDING = 1e-11
_FLAT = 1e-6
"""The share of its information at 0 that a flat direction keeps, at most."""


class Unidentified(Exception):
    """The likelihood does not change along some combination of `columns`."""

    def __init__(self, cause: Literal["constant", "no contrast", "collinear"], columns: Bools):
        self.cause = cause
        self.columns: Ints = np.flatnonzero(columns)


def require_identified(
    information: Floats, moments: Floats, free: Bools, varies: Callable[[], Bools]
) -> None:
    """Check the `free` (unpenalised) columns, from the information and second moments at 0.

    `varies` tells which columns are not constant. It is slow, so it is asked only on failure.
    """
    # The information is a difference of terms of this size, which sets its rounding error.
    size = np.diag(moments)
    flat = free & (np.diag(information) <= _ROUNDING * size)
    if flat.any():
        constant = flat & ~varies()
        if constant.any():
            raise Unidentified("constant", constant)
        raise Unidentified("no contrast", flat)
    scale = np.sqrt(size[free])
    scaled = information[np.ix_(free, free)] / np.outer(scale, scale)
    if is_definite(scaled - _ROUNDING * np.eye(len(scale))):
        return
    values, vectors = np.linalg.eigh(scaled)
    if (values <= _ROUNDING).any():
        involved = np.zeros(len(free), bool)
        involved[free] = np.abs(vectors[:, values <= _ROUNDING]).max(axis=1) > 1e-4
        raise Unidentified("collinear", involved)


def diverging(beta: Floats, covariance: Floats, null_covariance: Floats) -> Bools:
    """Coefficients along which the likelihood has gone flat.

    Muting an outlier also loses most of the information, but leaves a standard error that is
    not vast beside the coefficient.
    """
    variance = np.diag(covariance)
    return (variance > 1e6 * np.diag(null_covariance)) & (variance > (50 * beta) ** 2)


def flat_directions(beta: Floats, information: Floats, null_information: Floats) -> Floats:
    """`diverging` for combinations of the coefficients. (p, k)"""
    # A generalised eigenproblem: `kept` is the share of its information that a direction keeps.
    root = inverse_root(null_information)
    kept, vectors = np.linalg.eigh(root.T @ information @ root)
    directions = root @ vectors
    distance = beta @ null_information @ directions
    return directions[:, (kept < _FLAT) & (kept * (50 * distance) ** 2 < 1)]


def diverging_directions(objective: Objective[Evaluation]) -> Floats:
    """Those in which a concave objective, without any penalty, has no maximum. (p, k)"""
    null = objective.at(np.zeros(objective.size)).information()
    # Too slight to stop a divergence short of the plateau, but it identifies collinear columns.
    ridge = Penalty(np.full(objective.size, 1e-9 + 1e-14 * np.diag(null).max()), 0.0)
    found = maximise(objective, ridge, None, Controls(precision=1e-4), "")
    curvatures = (ridge.curvature(found.beta, matrix) for matrix in (found.information, null))
    return flat_directions(found.beta, *curvatures)
