"""Newton's method with a line search. Where the Hessian is dear, BFGS goes first."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from lifelines_pb._arrays import Floats
from lifelines_pb._errors import OutOfRange
from lifelines_pb._estimation.penalty import Penalty
from lifelines_pb._ties.protocol import Likelihood, Point

_MOST_BFGS_STEPS = 12
_MOST_CRAWLS = 10
"""Steps cut to a sliver: the fit is creeping along a cliff."""
_PATIENCE = 80
"""Past this many steps, a small gain is taken for none."""
_NO_GAIN = 1e-9
_NEGLIGIBLE_STEP = 1e-7

Outcome = Literal["converged", "flat", "out of steps", "stuck"]


class Progress(NamedTuple):
    stage: str
    iteration: int
    log_likelihood: float
    step: float


@dataclass(frozen=True)
class Controls:
    step_size: float = 1.0
    """The fraction of the first Newton step that is tried."""
    precision: float = 1e-9
    """Stop at a step this small, relative to the standardised coefficient or to 1."""
    r_precision: float = 0.0
    """Stop when the expected gain is this small, relative to the log-likelihood."""
    max_steps: int = 500
    report: Callable[[Progress], None] | None = None


class Optimum(NamedTuple):
    beta: Floats
    point: Point
    information: Floats
    """As the last step used it: perhaps approximate."""
    outcome: Outcome
    iterations: int


def point_or_none(likelihood: Likelihood, beta: Floats) -> Point | None:
    """None where the coefficients are too extreme to be evaluated."""
    try:
        point = likelihood.at(beta)
    except OutOfRange:
        return None
    return point if np.isfinite(point.value) and np.isfinite(point.gradient).all() else None


def bfgs_update(information: Floats, step: Floats, fall: Floats) -> Floats | None:
    """Match the gradient's `fall` over `step`. None if that shows no concavity."""
    pushed = information @ step
    if min(step @ fall, step @ pushed) <= 0:
        return None
    added = np.outer(fall, fall) / (step @ fall)
    return information + added - np.outer(pushed, pushed) / (step @ pushed)


def _at_the_end(fall: Floats, step: Floats, excess_rise: float) -> Floats:
    """Rescale a step's mean curvature to that at its end, by the cubic through both values."""
    mean = float(step @ fall)
    return fall * np.clip(1 + 6 * excess_rise / mean, 0.25, 4) if mean > 0 else fall


def _search(
    likelihood: Likelihood, penalty: Penalty, beta: Floats, step: Floats, value: float, gain: float
) -> tuple[float, Point] | None:
    """The first of the fractions 1, 1/3, 1/9, ... of `step` that gains enough."""
    fraction, noise = 1.0, 1e-11 * (1 + abs(value))
    for _ in range(40):
        trial = beta + fraction * step
        point = point_or_none(likelihood, trial)
        enough = value + 1e-4 * fraction * gain - noise
        if point is not None and point.value - penalty.value(trial) >= enough:
            return fraction, point
        del point
        fraction /= 3
    return None


def _better_start(
    likelihood: Likelihood, penalty: Penalty, beta: Floats
) -> tuple[Floats, Point] | None:
    """`beta` and its point, unless the fit is worse there than at 0."""
    point, null = point_or_none(likelihood, beta), likelihood.null_value()
    if point is None or point.value - penalty.value(beta) < null - 1e-9 * (1 + abs(null)):
        return None
    return beta, point


def maximise(
    likelihood: Likelihood,
    penalty: Penalty,
    start: Floats | None,
    controls: Controls,
    stage: str,
    guess: Floats | None = None,
    at_zero: Callable[[], Point] | None = None,
) -> Optimum:
    """Climb from `start`, or from 0 if that is better. `guess` approximates the information there.

    Points are large, so only one is kept at a time. `at_zero` hands over one that exists already.
    """
    beta: Floats
    begin = None if start is None else _better_start(likelihood, penalty, start)
    if begin is None:
        beta, guess = np.zeros(likelihood.x.shape[1]), None
        begin = beta, at_zero() if at_zero else likelihood.at(beta)
    beta, point = begin
    del begin
    if likelihood.cheap_information:
        guess = None
    stalls, crawls, last_size = 0, 0, np.inf
    for iteration in range(1, controls.max_steps + 2):
        gradient, value = point.gradient, point.value - penalty.value(beta)
        information = point.information() if guess is None else guess
        step = penalty.step(beta, gradient, information)
        gain = float(gradient @ step) + penalty.value(beta) - penalty.value(beta + step)
        size = float(np.max(np.abs(step) / np.maximum(np.abs(beta), 1), initial=0))
        if controls.report:
            controls.report(Progress(stage, iteration, value, size))

        # A last step that is too small to matter is taken without another evaluation. It is good
        # to a few percent, so a likelihood that is dear to evaluate stops two digits earlier.
        precision = controls.precision * (1 if likelihood.cheap_information else 100)
        if size <= precision or abs(gain) < controls.r_precision * abs(value):
            last = beta + step if size <= _NEGLIGIBLE_STEP else beta
            return Optimum(last, point, information, "converged", iteration)
        # No gain from steps that do not shrink: a monotone likelihood, or the rounding floor.
        stalled = gain < _NO_GAIN and size > last_size / 2
        stalls, last_size = (stalls + 1 if stalled else 0), size
        if stalls > 3 or (iteration > _PATIENCE and gain < _NO_GAIN**0.5):
            return Optimum(
                beta, point, information, "converged" if size < 1e-5 else "flat", iteration
            )
        if iteration > controls.max_steps:
            break

        reach = max(5.0, 2 * float(np.abs(beta).max()))
        scale = min(1.0, reach / float(np.abs(step).max()))
        scale *= controls.step_size if iteration == 1 else 1
        del point
        found = _search(likelihood, penalty, beta, scale * step, value, scale * max(gain, 0))
        fraction, point = found or (0.0, likelihood.at(beta))
        del found
        step = fraction * (scale * step)
        beta = beta + step
        crawls += fraction < 0.01
        if (fraction == 0 and guess is None) or crawls > _MOST_CRAWLS:
            return Optimum(beta, point, information, "stuck", iteration)
        # After a tiny Newton step the Hessian has hardly changed, and an update will do.
        is_early = guess is not None and iteration < _MOST_BFGS_STEPS
        is_near = guess is None and size < 1e-4 and likelihood.cheap_information
        keep = fraction == 1 and not stalled and (is_early or is_near)
        fall: Floats = gradient - point.gradient
        if keep and gain > 0.01:
            rise = point.value - value - penalty.value(beta - step)
            fall = _at_the_end(fall, step, rise - float((gradient + point.gradient) @ step) / 2)
        guess = bfgs_update(information, step, fall) if keep else None
    return Optimum(beta, point, information, "out of steps", iteration)
