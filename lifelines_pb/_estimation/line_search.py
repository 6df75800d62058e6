"""How much of a step to take: Armijo's rule, with steps out of floating-point range cut too."""

import numpy as np

from lifelines_pb._arrays import Floats
from lifelines_pb._errors import OutOfRange
from lifelines_pb._estimation.penalty import Penalty
from lifelines_pb._ties.protocol import Likelihood, Point

_MOST_CUTS = 40


def point_or_none(likelihood: Likelihood, beta: Floats) -> Point | None:
    """None where the coefficients are too extreme to be evaluated."""
    try:
        point = likelihood.at(beta)
    except OutOfRange:
        return None
    return point if np.isfinite(point.value) and np.isfinite(point.gradient).all() else None


def search(
    likelihood: Likelihood, penalty: Penalty, beta: Floats, move: Floats, value: float, gain: float
) -> tuple[float, Point]:
    """The first of the fractions 1, 1/3, 1/9, ... of `move` that gains enough, or 0. Its point too.

    `value` is the penalised log-likelihood at `beta`, and `gain` its first-order rise over `move`.
    """
    fraction, noise = 1.0, 1e-11 * (1 + abs(value))
    for _ in range(_MOST_CUTS):
        trial = beta + fraction * move
        point = point_or_none(likelihood, trial)
        enough = value + 1e-4 * fraction * gain - noise
        if point is not None and point.value - penalty.value(trial) >= enough:
            return fraction, point
        del point
        fraction /= 3
    return 0.0, likelihood.at(beta)
