"""Many one-dimensional equations gain(x) = loss(x), solved at once.

The tilt, the calibrated hazards and the updated hazards all balance what some subjects are
expected to add against what the others are expected to lack. Newton's method runs on
log(gain / loss), which is nearly straight, and has no cancellation when both sides are tiny.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifelines_pb._arrays import TINY, Bools, Floats
from lifelines_pb._errors import OutOfRange

_NEWTON_STEPS = 30
_MAX_STEPS = 200


class Sides(NamedTuple):
    gain: Floats
    loss: Floats
    gain_slope: Floats
    loss_slope: Floats
    """How fast the loss falls: never negative."""

    @property
    def slope(self) -> Floats:
        return self.gain_slope + self.loss_slope


def to_rounding(sides: Sides) -> Bools:
    return np.abs(sides.gain - sides.loss) <= 1e-12 * sides.slope + 1e-250


def near_the_mode(sides: Sides) -> Bools:
    """Close enough for a tilt, under which the slope is the variance of the count."""
    return np.abs(sides.gain - sides.loss) <= 0.1 + 0.25 * np.sqrt(np.abs(sides.slope))


def _middle(low: Floats, high: Floats) -> Floats:
    """Halve a bracket; in orders of magnitude, if it spans several."""
    small, large = np.arcsinh(low), np.arcsinh(high)
    return np.where(large - small > 3, np.sinh((small + large) / 2), (low + high) / 2)


def balance(
    sides_at: Callable[[Floats], Sides],
    start: Floats,
    close: Callable[[Sides], Bools] = to_rounding,
    ceiling: Floats | float = np.inf,
) -> tuple[Floats, Sides, Bools]:
    """Return the roots, the sides there, and which roots lie above their `ceiling`."""
    x = np.minimum(start, ceiling)
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    reach = np.full_like(x, 2.0)
    for steps in range(_MAX_STEPS):
        sides = sides_at(x)
        solved = close(sides)
        if solved.all():
            return x, sides, ~solved
        gain, loss = np.maximum(sides.gain, TINY), np.maximum(sides.loss, TINY)
        below = gain < loss
        low, high = np.where(below, x, low), np.where(below, high, x)
        blocked = below & (x >= ceiling) & ~solved
        misfit, spacing = np.log(loss) - np.log(gain), 2 * np.spacing(np.abs(x))
        step = misfit / np.maximum(sides.gain_slope / gain + sides.loss_slope / loss, 1e-200)
        settled = (high - low <= spacing) | (np.abs(step) <= spacing) & (np.abs(misfit) < 1e-6)
        done = solved | blocked | settled
        if done.all():
            return x, sides, blocked
        # Where Newton's method dawdles, strides and then halving take over.
        too_far = (np.abs(step) > reach) | (steps >= _NEWTON_STEPS)
        trial = x + np.where(too_far, np.sign(step) * reach, step)
        reach = np.where(too_far, np.minimum(reach * np.maximum(2, reach / 8), 1e120), reach)
        bracket = np.isfinite(high - low)
        slow = bracket & (too_far | (np.abs(step) > (high - low) / 2))
        trial[slow] = _middle(low[slow], high[slow])
        x = np.where(done, x, np.minimum(trial, ceiling))
    raise OutOfRange("a balance equation has no root in floating point")
