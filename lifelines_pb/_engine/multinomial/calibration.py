"""Hazards at which each time expects as many failures of each cause as it has.

    expected_k(log hazards) = d_k

That is one small system for each event time, and Newton's method solves them all at once. The
calibrated hazards have expected_k = sum_i w_i p_ik. By the implicit function theorem they move by

    d log lambda = -(sum_i w_i D_i)^-1 sum_i w_i D_i d eta_i,   D_i = d p_i / d log mu_i

Shapes: counts and log hazards (times, causes); slopes (times, causes, causes); the log risk scores
eta (times, causes, rows).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifelines_pb._engine.multinomial.blocks import Block
from lifelines_pb._engine.multinomial.probabilities import CauseProbabilities, cause_probabilities
from lifelines_pb._numerics.arrays import TINY, Bools, Floats, OutOfRange
from lifelines_pb._numerics.primitives import Pullback, primitive_in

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


def solve_for_hazards(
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


def _expected(block: Block, at: CauseProbabilities) -> Expected:
    weighted = at.by_cause * block.weight[:, None]
    count = weighted.sum(axis=2)
    displaced = weighted @ (at.exposure * at.share).swapaxes(1, 2)
    return Expected(count, count[:, :, None] * np.eye(count.shape[1]) - displaced)


def inverse_slope(block: Block, at: CauseProbabilities) -> Floats:
    """(sum_i w_i D_i)^-1. (times, causes, causes)"""
    all_fail = np.full(len(block.rows), block.all_fail)
    return np.linalg.inv(invertible(_expected(block, at).slope, block.deaths, all_fail))


def _start(eta: Floats, block: Block) -> Floats:
    """The root if all risk scores are equal."""
    top = eta.max(axis=2)
    log_total = top + np.log((np.exp(eta - top[..., None]) * block.weight[:, None]).sum(axis=2))
    failing = block.deaths.sum(axis=1, keepdims=True) / block.weight.sum(axis=1, keepdims=True)
    inflation = 1.0 if block.all_fail else -np.log1p(-failing) / failing
    return np.log(block.deaths * inflation) - log_total


@primitive_in(1)
def calibrated_log_hazards(eta: Floats, block: Block) -> tuple[Floats, Pullback]:
    def probabilities_at(log_hazards: Floats) -> CauseProbabilities:
        return cause_probabilities(eta + log_hazards[..., None], block.all_fail)

    def pullback(g: Floats) -> tuple[Floats]:
        at = probabilities_at(root)
        term = (g[:, None] @ inverse_slope(block, at)).swapaxes(1, 2) * at.by_cause
        displaced = term.sum(axis=1, keepdims=True) * at.exposure * at.share
        return ((displaced - term) * block.weight[:, None],)

    all_fail, start = np.full(len(eta), block.all_fail), _start(eta, block)
    root = solve_for_hazards(
        lambda x: _expected(block, probabilities_at(x)), block.deaths, all_fail, start
    )
    return root, pullback
