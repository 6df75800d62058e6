"""Newton's method, or BFGS first where the information is costly.

Each iteration takes a step from `step_rule`, asks `stopping` for a reason to end, and lets
`line_search` shorten the step. Points are large, so only one is kept at a time.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifelines_pb._arrays import Floats
from lifelines_pb._estimation import step_rule, stopping
from lifelines_pb._estimation.line_search import point_or_none, search
from lifelines_pb._estimation.penalty import Penalty
from lifelines_pb._estimation.step_rule import Step
from lifelines_pb._estimation.stopping import Controls, Outcome, Progress
from lifelines_pb._ties.protocol import Likelihood, Point

_UNCHECKED_STEP = 5e-7
"""A last step up to this size is taken without evaluating the likelihood again."""


class Optimum(NamedTuple):
    beta: Floats
    point: Point
    information: Floats
    """As the last step used it: perhaps approximate."""
    outcome: Outcome
    iterations: int


def _point_if_better_than_zero(
    likelihood: Likelihood, penalty: Penalty, beta: Floats
) -> Point | None:
    point, null = point_or_none(likelihood, beta), likelihood.null_value()
    if point is None or point.value - penalty.value(beta) < null - 1e-9 * (1 + abs(null)):
        return None
    return point


def _propose(penalty: Penalty, beta: Floats, point: Point, guess: Floats | None) -> Step:
    information = point.information() if guess is None else guess
    move = penalty.step(beta, point.gradient, information)
    gain = float(point.gradient @ move) + penalty.value(beta) - penalty.value(beta + move)
    size = float(np.max(np.abs(move) / np.maximum(np.abs(beta), 1), initial=0))
    return Step(move, gain, size, information, guess is None)


def maximise(
    likelihood: Likelihood,
    penalty: Penalty,
    start: Floats | None,
    controls: Controls,
    stage: str,
    guess: Floats | None = None,
    at_zero: Callable[[], Point] | None = None,
) -> Optimum:
    """Start at `start`, or at 0 if that is better. `guess` approximates the information there.

    `at_zero` hands over a point that exists already.
    """
    cheap = likelihood.cheap_information
    point = None if start is None else _point_if_better_than_zero(likelihood, penalty, start)
    if start is None or point is None:
        start, guess = np.zeros(likelihood.x.shape[1]), None
        point = at_zero() if at_zero else likelihood.at(start)
    beta, guess = start, None if cheap else guess
    stalls, cut_steps, last_size = 0, 0, np.inf
    for iteration in itertools.count(1):
        step = _propose(penalty, beta, point, guess)
        value, gradient = point.value, point.gradient
        penalised = value - penalty.value(beta)
        if controls.report:
            controls.report(Progress(stage, iteration, penalised, step.size))
        if stopping.is_negligible(step, last_size, penalised, controls, cheap):
            last = beta + step.move if step.size <= _UNCHECKED_STEP else beta
            return Optimum(last, point, step.information, "converged", iteration)
        stalls, last_size = (stalls + 1 if stopping.is_stalled(step, last_size) else 0), step.size
        if outcome := stopping.before_step(step, iteration, stalls, controls):
            break

        longest = max(5.0, 2 * float(np.abs(beta).max()))
        scale = min(1.0, longest / float(np.abs(step.move).max()))
        scale *= controls.step_size if iteration == 1 else 1
        move, gain = scale * step.move, scale * max(step.gain, 0)
        del point
        fraction, point = search(likelihood, penalty, beta, move, penalised, gain)
        beta, cut_steps = beta + fraction * move, cut_steps + (fraction < 0.01)
        if stopping.is_stuck(step, fraction, cut_steps):
            outcome = "stuck"
            break
        guess = None
        if fraction == 1 and not stalls and step_rule.may_update(step, iteration, cheap):
            guess = step_rule.updated(step, move, value, gradient, point)
    assert outcome is not None
    return Optimum(beta, point, step.information, outcome, iteration)
