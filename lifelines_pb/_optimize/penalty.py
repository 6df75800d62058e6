"""The elastic net on standardised coefficients, and the Newton step that respects it.

The lasso is not smoothed. Each step maximises the quadratic model less the exact penalty, by an
active set, so coefficients come out as exact zeros.
"""

import numpy as np

from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._numerics.linear_algebra import inverse, is_concave

_KINK = 1e7
"""The curvature that stands for the kink of |beta| at 0, where a variance is needed."""


class Penalty:
    """`lasso @ |beta| + ridge @ beta**2 / 2`.

    If there are `directions` (p, k), the coefficients move along those columns alone: any other
    combination of them has no step and no variance. With a lasso they must be coordinate axes.
    """

    def __init__(
        self, strength: Floats, l1_ratio: float | Floats, directions: Floats | None = None
    ) -> None:
        self.strength, self.l1_ratio, self.directions = strength, l1_ratio, directions
        self.moves = np.ones(len(strength), bool) if directions is None else directions.any(axis=1)
        self.lasso, self.ridge = strength * l1_ratio, strength * (1 - l1_ratio)

    def value(self, beta: Floats) -> float:
        return float(self.lasso @ np.abs(beta) + self.ridge @ beta**2 / 2)

    def curvature(self, beta: Floats, information: Floats) -> Floats:
        """The penalised information."""
        return information + np.diag(self.ridge + _KINK * self.lasso * (beta == 0))

    def _along_directions(self, matrix: Floats) -> Floats:
        return matrix if self.directions is None else self.directions.T @ matrix @ self.directions

    def _inverse(self, matrix: Floats) -> Floats:
        inner = inverse(self._along_directions(matrix))
        return inner if self.directions is None else self.directions @ inner @ self.directions.T

    def covariance(self, beta: Floats, information: Floats) -> Floats:
        return self._inverse(self.curvature(beta, information))

    def is_concave(self, beta: Floats, information: Floats) -> bool:
        return is_concave(self._along_directions(self.curvature(beta, information)))

    def step(self, beta: Floats, gradient: Floats, information: Floats) -> Floats:
        """To the maximum of the penalised quadratic model."""
        curvature, slope = information + np.diag(self.ridge), gradient - self.ridge * beta
        if not self.lasso.any():
            return self._inverse(curvature) @ slope
        return self._active_set(beta, slope, curvature) - beta

    def _active_set(self, start: Floats, slope: Floats, curvature: Floats) -> Floats:
        """Solve with the signs held; drop what would cross 0, add the steepest one left at 0."""
        beta, sign = start.copy(), np.sign(start)
        for _ in range(20 * len(beta) + 20):
            active = ((sign != 0) | (self.lasso == 0)) & self.moves
            gradient = slope - curvature @ (beta - start) - self.lasso * sign
            move = np.zeros_like(beta)
            move[active] = inverse(curvature[np.ix_(active, active)]) @ gradient[active]
            crossing = np.flatnonzero((self.lasso > 0) & ((beta + move) * sign < 0))
            if len(crossing):
                fractions = -beta[crossing] / move[crossing]
                beta += fractions.min() * move
                first = crossing[fractions.argmin()]
                beta[first] = sign[first] = 0
                continue
            beta += move
            gradient -= curvature @ move
            # The margin keeps rounding from adding and dropping one coefficient in turn.
            excess = np.where(active | ~self.moves, 0, np.abs(gradient) - self.lasso * (1 + 1e-9))
            if excess.max() <= 0:
                break
            sign[excess.argmax()] = np.sign(gradient[excess.argmax()])
        return beta
