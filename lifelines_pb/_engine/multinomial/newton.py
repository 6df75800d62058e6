"""One small system of equations for each event time, all solved at once by Newton's method.

Each system balances the expected number of failures of each cause against the observed one:

    expected_k(log hazards) = observed_k

Shapes: counts and log hazards (times, causes); slopes (times, causes, causes).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifelines_pb._numerics.arrays import TINY, Bools, Floats, OutOfRange

_MOST_STEPS = 300
_LAST_STEP = 1e-7
"""A Newton step this short leaves an error of its square."""
_ROUNDING = 1e-13


class Expected(NamedTuple):
    failures: Floats
    slope: Floats
    """The derivative of the failures of cause k in log hazard l."""


def invertible(slope: Floats, observed: Floats, all_fail: Bools) -> Floats:
    """`slope`, with the log hazards that change nothing held fast.

    Those are the hazards of absent causes and, where all at risk fail, their common level.
    """
    diagonal = np.where(observed > 0, 1e-14 * observed, 1.0)
    level = observed * (all_fail / np.sqrt(observed.sum(axis=1)))[:, None]
    held = diagonal[:, :, None] * np.eye(observed.shape[1]) + level[:, :, None] * level[:, None]
    return slope + held


def _misfit_and_step(at: Expected, observed: Floats, all_fail: Bools) -> tuple[Floats, Floats]:
    """On the log scale, where the equations are nearly linear."""
    count = np.maximum(at.failures, TINY)
    gap = np.log(np.where(observed > 0, observed / count, 1.0))
    step = np.linalg.solve(invertible(at.slope, observed, all_fail), (count * gap)[..., None])
    return np.abs(gap).max(axis=1), step[..., 0]


def solve(
    expected_at: Callable[[Floats], Expected], observed: Floats, all_fail: Bools, start: Floats
) -> Floats:
    """The log hazards at which the counts agree. `start` is -inf for an absent cause."""
    root = start
    misfit, step = _misfit_and_step(expected_at(root), observed, all_fail)
    max_step = np.full(len(root), 2.0)
    for _ in range(_MOST_STEPS):
        length = np.abs(step).max(axis=1)
        # Where every probability is 0 or 1 to rounding, a whole range of hazards fits.
        flat = (misfit < _ROUNDING) | ((max_step < _LAST_STEP) & (misfit < 1e-9))
        near = (length < _LAST_STEP) & (misfit < 1e-5)
        if (flat | near).all():
            return root + step * near[:, None]
        far = misfit > 1
        scale = max_step / np.maximum(length, TINY)
        scale = np.where(flat | near, 0, np.where(far & (length < 1), scale, np.minimum(scale, 1)))
        trial = root + scale[:, None] * step
        new_misfit, new_step = _misfit_and_step(expected_at(trial), observed, all_fail)
        # A trust region for each time: a step that fits worse is refused, and the next is shorter.
        better = new_misfit <= misfit * (1 + 1e-10)
        root = np.where(better[:, None], trial, root)
        step = np.where(better[:, None], new_step, step)
        misfit = np.where(better, new_misfit, misfit)
        max_step = np.where(
            better, max_step * np.where(scale * length < max_step / 2, 1, 2), scale * length / 3
        )
    raise OutOfRange("the hazards of a tied time have no root in floating point")
