"""Standard errors of curves, by the delta method.

A cumulative hazard is H = r sum_j lambda_j. At fixed coefficients the jumps are independent, and
log H has the variance sum_j (lambda_j / sum lambda)^2 var(log lambda_j). Its gradient in the
coefficients is x less the mean of the jumps' centres, weighted by the jumps.
"""

from typing import NamedTuple

import numpy as np

from lifelines_pb._arrays import Floats, Ints, chunks
from lifelines_pb._inference.curves import Curves


class Band(NamedTuple):
    survival: Floats
    se: Floats
    lower: Floats
    upper: Floats


def log_log_band(hazard: Floats, log_error: Floats, z: float) -> Band:
    """From cumulative hazards and the standard errors of their logs. A survival of exactly 1 or 0
    has no error."""
    survival, is_open = np.exp(-hazard), (hazard > 0) & (hazard < np.inf)
    log_hazard, log_error = np.log(hazard), np.where(is_open, log_error, 0)
    lower, upper = (np.exp(-np.exp(log_hazard + sign * z * log_error)) for sign in (1, -1))
    return Band(survival, np.where(is_open, survival * hazard * log_error, 0), lower, upper)


class CurveErrors:
    """Arrays by step of `curves`. Covariates are standardised, as the coefficients are."""

    def __init__(self, curves: Curves, variances: Floats, centres: Floats, covariance: Floats):
        self.curves, self.covariance = curves, covariance
        self.jump_variance, self.jump_centre = curves.by_step(variances), curves.by_step(centres)
        self.has_jump = curves.by_step(np.ones(len(variances))) > 0
        self.variance = curves.running_mean(self.jump_variance, power=2)
        """Of the log cumulative hazard, at fixed coefficients."""
        lowest = self.jump_centre.min(axis=0)
        self.centre = curves.running_mean((self.jump_centre - lowest).T).T + lowest

    def band(self, x: Floats, log_risk: Floats, stratum: Ints, times: Floats, z: float) -> Band:
        """Each part is (subjects, times)."""
        parts = np.empty((len(Band._fields), len(x), len(times)))
        turned = np.einsum("ij,jk->ik", self.centre, self.covariance)
        shared = self.variance + np.einsum("ij,ij->i", turned, self.centre)
        for rows in chunks(len(x), len(times)):
            step = self.curves.step(stratum[rows, None], times)
            # Not matrix products, which can round a row differently beside other rows.
            own = np.einsum("ij,ij->i", np.einsum("ij,jk->ik", x[rows], self.covariance), x[rows])
            variance = own[:, None] + shared[step]
            for column, along in zip(x[rows].T, turned.T):
                variance -= 2 * column[:, None] * along[step]
            hazard = np.exp(self.curves.log_cumulative[step] + log_risk[rows, None])
            parts[:, rows] = log_log_band(hazard, np.sqrt(np.maximum(variance, 0)), z)
        return Band(*parts)
