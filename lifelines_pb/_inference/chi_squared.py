"""Statistics that are chi squared under their null hypothesis."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from lifelines_pb._arrays import TINY, Floats

_ROUNDING = 1e-10


class Test(NamedTuple):
    df: int
    statistic: float

    @property
    def p(self) -> float:
        return float(stats.chi2.sf(self.statistic, self.df)) if self.df else 1.0


def quadratic_form(vector: Floats, covariance: Floats, size: Floats | None = None) -> Test:
    """`vector` against its covariance, on as many degrees of freedom as that has rank.

    `size` holds variances beside which a mere rounding error shows as one; the diagonal if None.
    """
    scale = np.sqrt(np.maximum(np.diag(covariance) if size is None else size, TINY**0.5))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    real = values > _ROUNDING
    components = (vector / scale) @ vectors[:, real]
    return Test(int(real.sum()), float(components**2 @ (1 / values[real])))
