"""Many one-dimensional equations rising(x) = falling(x) between positive sums, solved at once.

The tilt, the calibrated hazards and the updated hazards each solve one: the failures expected of
some subjects equal the survivals expected of the others. Newton's method runs on
log(rising / falling), which is nearly straight, and has no cancellation when both sides are tiny.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifelines_pb._numerics.arrays import TINY, Bools, Floats, OutOfRange

_NEWTON_STEPS = 30
_MAX_STEPS = 200


class Equation(NamedTuple):
    """Both sides at one x, with their slopes."""

    rising: Floats
    falling: Floats
    rising_slope: Floats
    falling_slope: Floats
    """With its sign changed, so never negative."""

    @property
    def gap(self) -> Floats:
        return np.abs(self.rising - self.falling)

    @property
    def slope(self) -> Floats:
        return self.rising_slope + self.falling_slope


def to_rounding(equation: Equation) -> Bools:
    return equation.gap <= 1e-12 * equation.slope + 1e-250


def near_the_mode(equation: Equation) -> Bools:
    """Close enough for a tilt, under which the slope is the variance of the count."""
    return equation.gap <= 0.1 + 0.25 * np.sqrt(np.abs(equation.slope))


def _middle(low: Floats, high: Floats) -> Floats:
    """Halve a bracket; in orders of magnitude, if it spans several."""
    small, large = np.arcsinh(low), np.arcsinh(high)
    return np.where(large - small > 3, np.sinh((small + large) / 2), (low + high) / 2)


def find_roots(
    equation_at: Callable[[Floats], Equation],
    start: Floats,
    close: Callable[[Equation], Bools] = to_rounding,
    ceiling: Floats | float = np.inf,
) -> tuple[Floats, Equation, Bools]:
    """Return the roots, the equation there, and which roots lie above their `ceiling`."""
    x = np.minimum(start, ceiling)
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    max_step = np.full_like(x, 2.0)
    for steps in range(_MAX_STEPS):
        equation = equation_at(x)
        solved = close(equation)
        if solved.all():
            return x, equation, ~solved
        rising, falling = np.maximum(equation.rising, TINY), np.maximum(equation.falling, TINY)
        below = rising < falling
        low, high = np.where(below, x, low), np.where(below, high, x)
        blocked = below & (x >= ceiling) & ~solved
        misfit, spacing = np.log(falling) - np.log(rising), 2 * np.spacing(np.abs(x))
        step = misfit / np.maximum(
            equation.rising_slope / rising + equation.falling_slope / falling, 1e-200
        )
        # Floats may hold no x that is `close`. The nearest one is then the root.
        settled = (high - low <= spacing) | (np.abs(step) <= spacing) & (np.abs(misfit) < 1e-6)
        done = solved | blocked | settled
        if done.all():
            return x, equation, blocked
        # Where Newton's method is slow, growing steps and then bisection take over.
        too_far = (np.abs(step) > max_step) | (steps >= _NEWTON_STEPS)
        trial = x + np.where(too_far, np.sign(step) * max_step, step)
        max_step = np.where(
            too_far, np.minimum(max_step * np.maximum(2, max_step / 8), 1e120), max_step
        )
        bracket = np.isfinite(high - low)
        slow = bracket & (too_far | (np.abs(step) > (high - low) / 2))
        trial[slow] = _middle(low[slow], high[slow])
        # Finished roots stay put, so that none depends on how long the others take.
        x = np.where(done, x, np.minimum(trial, ceiling))
    raise OutOfRange("an equation for a hazard or a tilt has no root in floating point")
