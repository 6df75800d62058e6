"""Why a fit has no answer: covariates without information, and coefficients without a maximum."""

from typing import Literal

import numpy as np

from lifelines_pb._numerics.arrays import Bools, Floats, Ints
from lifelines_pb._risk_sets.survival_data import SurvivalData

_ROUNDING = 1e-11


class Unidentified(Exception):
    """The likelihood does not change along some combination of `columns`."""

    def __init__(self, cause: Literal["constant", "no contrast", "collinear"], columns: Bools):
        self.cause = cause
        self.columns: Ints = np.flatnonzero(columns)


def require_identified(x: Floats, information: Floats, moments: Floats, free: Bools) -> None:
    """Check the `free` (unpenalised) columns, from the information and second moments at 0."""
    size = np.diag(moments)
    flat = free & (np.diag(information) <= _ROUNDING * size)
    if flat.any():
        constant = flat & ~x.any(axis=0)
        if constant.any():
            raise Unidentified("constant", constant)
        raise Unidentified("no contrast", flat)
    scale = np.sqrt(size[free])
    values, vectors = np.linalg.eigh(information[np.ix_(free, free)] / np.outer(scale, scale))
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


def culprits(data: SurvivalData, suspects: Bools) -> Ints:
    """The suspects that rank every failure above every survivor, which leaves the others flat
    too; failing that, all.
    """
    sets = data.risk_sets

    def separates(column: Floats) -> bool:
        highest_survivor = sets.survivors.maximum(column)[sets.failure_time]
        return bool((highest_survivor < column[sets.failures]).all())

    columns = np.flatnonzero(suspects)
    alone = [k for k in columns if separates(data.x[:, k]) or separates(-data.x[:, k])]
    return np.array(alone) if alone else columns
