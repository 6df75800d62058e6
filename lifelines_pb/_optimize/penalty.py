"""The elastic net on standardised coefficients, and the Newton step that respects it.

The lasso is not smoothed. Each step maximises the quadratic model less the exact penalty, by an
active set, so coefficients come out as exact zeros.
"""

import numpy as np
from scipy.linalg import cho_solve

from lifelines_pb._numerics.arrays import Floats, Ints
from lifelines_pb._numerics.linear_algebra import (
    inverse,
    inverse_root,
    is_concave,
    leading_cholesky,
)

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
        found = self._active_set(beta, slope, curvature)
        if found is None:
            # This model has no maximum. As in `inverse`, its mirror image gives a step that rises.
            values, vectors = np.linalg.eigh(curvature)
            found = self._active_set(beta, slope, vectors * np.abs(values) @ vectors.T, True)
        assert found is not None
        return found - beta

    def _active_set(
        self, start: Floats, slope: Floats, curvature: Floats, is_mirrored: bool = False
    ) -> Floats | None:
        """Solve with the signs held; drop what would cross 0, add those at 0 that are too steep.

        Many enter or leave in one round, so a few factorisations serve hundreds of coefficients.
        No round loses, so no set of signs comes back. None if the model proves not to be concave.
        """

        def gain(beta: Floats) -> float:
            move = beta - start
            return float(move @ (slope - curvature @ move / 2) - self.lasso @ np.abs(beta))

        beta, sign = start.copy(), np.sign(start)
        entering: Ints = np.zeros(0, np.intp)
        for _ in range(20 * len(beta) + 20):
            inside = np.flatnonzero(((beta != 0) | (self.lasso == 0)) & self.moves)
            gradient = slope - curvature @ (beta - start)
            signed = gradient - self.lasso * sign
            move, entering, has_maximum = _newton_move(curvature, signed, inside, entering)
            if not (has_maximum or is_mirrored):
                return None
            is_crossing = (self.lasso > 0) & ((beta + move) * sign < 0)
            if is_crossing[entering].any():  # in company, these would set off the wrong way
                entering = entering[~is_crossing[entering]]
                continue
            if is_crossing.any():
                crossing = np.flatnonzero(is_crossing)
                fractions = -beta[crossing] / move[crossing]
                to_first = beta + fractions.min() * move
                to_first[crossing[fractions.argmin()]] = 0
                beta = max(to_first, np.where(is_crossing, 0, beta + move), key=gain)
                sign, entering = np.sign(beta), entering[:0]
                continue
            beta += move
            gradient -= curvature @ move
            # The margin keeps rounding from adding and dropping one coefficient in turn.
            excess = np.abs(gradient) - self.lasso * (1 + 1e-9)
            steep = np.flatnonzero((excess > 0) & (beta == 0) & (self.lasso > 0) & self.moves)
            if not len(steep):
                break
            entering = steep[np.argsort(-excess[steep], kind="stable")]
            sign = np.sign(np.where(beta == 0, gradient, beta))
        return beta


def _newton_move(
    curvature: Floats, gradient: Floats, inside: Ints, entering: Ints
) -> tuple[Floats, Ints, bool]:
    """The move of the coefficients `inside` and of the leading ones of `entering`, which those
    are, and whether the model is concave in them.

    The first always enters, and the others for as long as the move stays unique.
    """
    active = np.concatenate([inside, entering])
    block = curvature.take(active, axis=0).take(active, axis=1)
    factor = leading_cholesky(block)
    size = max(len(factor), len(inside) + len(entering[:1]))
    active, move = active[:size], np.zeros(len(gradient))
    if is_definite := 0 < size == len(factor):
        move[active] = cho_solve((factor, True), gradient[active], check_finite=False)
    else:
        # In two products, since a flat direction's entries in the inverse would swamp the others.
        root = inverse_root(block[:size, :size])
        move[active] = root @ (gradient[active] @ root)
    return move, active[len(inside) :], is_definite or is_concave(block[:size, :size])
