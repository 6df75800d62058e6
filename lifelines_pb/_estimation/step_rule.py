"""The matrix behind each step: the exact information, or BFGS's update of an earlier one."""

from typing import NamedTuple

import numpy as np

from lifelines_pb._arrays import Floats
from lifelines_pb._ties.protocol import Point

_MOST_BFGS_STEPS = 12
_TINY_STEP = 5e-4


class Step(NamedTuple):
    """To the maximum of the penalised quadratic model."""

    move: Floats
    gain: float
    """The rise of the penalised log-likelihood, to first order in the unpenalised one."""
    size: float
    """The largest move, relative to its standardised coefficient or to 1."""
    information: Floats
    is_newton: bool


def bfgs_update(information: Floats, move: Floats, fall: Floats) -> Floats | None:
    """Match the gradient's `fall` over `move`. None if that shows no concavity."""
    pushed = information @ move
    if min(move @ fall, move @ pushed) <= 0:
        return None
    added = np.outer(fall, fall) / (move @ fall)
    return information + added - np.outer(pushed, pushed) / (move @ pushed)


def may_update(step: Step, iteration: int, cheap_information: bool) -> bool:
    """Whether an update will do after this step was taken in full."""
    if step.is_newton:
        return cheap_information and step.size < _TINY_STEP  # the Hessian has hardly changed
    return iteration < _MOST_BFGS_STEPS


def updated(step: Step, move: Floats, value: float, gradient: Floats, end: Point) -> Floats | None:
    """The information at `end`, which `move` led to from that `value` and `gradient`."""
    fall: Floats = gradient - end.gradient
    mean_curvature = float(move @ fall)
    if step.gain > 0.01 and mean_curvature > 0:
        # The cubic through both values gives the curvature at the end, not the mean on the way.
        excess = end.value - value - float((gradient + end.gradient) @ move) / 2
        fall = fall * np.clip(1 + 6 * excess / mean_curvature, 0.25, 4)
    return bfgs_update(step.information, move, fall)
