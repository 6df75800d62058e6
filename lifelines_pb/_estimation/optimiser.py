"""Newton's method with a line search. Where the Hessian is dear, BFGS goes first."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from lifelines_pb._arrays import Floats
from lifelines_pb._estimation.penalty import Penalty
from lifelines_pb._likelihoods.protocol import Likelihood, Point
from lifelines_pb.poisson_binomial._balance import OutOfRange

_MOST_BFGS_STEPS = 12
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
    """Exact after Newton steps, approximate after BFGS."""
    outcome: Outcome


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
        fraction /= 3
    return None


def maximise(
    likelihood: Likelihood,
    penalty: Penalty,
    beta: Floats,
    point: Point,
    controls: Controls,
    stage: str,
    guess: Floats | None = None,
) -> Optimum:
    """Climb from `point`, the likelihood at `beta`. `guess` approximates the information there."""
    if likelihood.cheap_information:
        guess = None
    stalls, last_size = 0, np.inf
    for iteration in range(1, controls.max_steps + 2):
        information = point.information() if guess is None else guess
        step = penalty.step(beta, point.gradient, information)
        value = point.value - penalty.value(beta)
        gain = float(point.gradient @ step) + penalty.value(beta) - penalty.value(beta + step)
        size = float(np.max(np.abs(step) / np.maximum(np.abs(beta), 1), initial=0))
        if controls.report:
            controls.report(Progress(stage, iteration, value, size))

        # A last step that is too small to matter is taken without another evaluation, so BFGS,
        # whose steps are good to a few percent, can stop one digit earlier.
        precision = controls.precision * (1 if guess is None else 10)
        if size <= precision or abs(gain) < controls.r_precision * abs(value):
            last = beta + step if size <= _NEGLIGIBLE_STEP else beta
            return Optimum(last, point, information, "converged")
        # No gain from steps that do not shrink: a monotone likelihood, or the rounding floor.
        stalled = gain < _NO_GAIN and size > last_size / 2
        stalls, last_size = (stalls + 1 if stalled and guess is None else 0), size
        if stalls == 3:
            return Optimum(beta, point, information, "converged" if size < 1e-5 else "flat")
        if iteration > controls.max_steps:
            break

        reach = max(5.0, 2 * float(np.abs(beta).max()))
        scale = min(1.0, reach / float(np.abs(step).max()))
        scale *= controls.step_size if iteration == 1 else 1
        found = _search(likelihood, penalty, beta, scale * step, value, scale * max(gain, 0))
        if found is None and guess is None:
            return Optimum(beta, point, information, "stuck")
        if found is None:
            guess = None
            continue
        fraction, reached = found
        step = fraction * (scale * step)
        if guess is not None:
            keep = fraction == 1 and not stalled and iteration < _MOST_BFGS_STEPS
            guess = bfgs_update(guess, step, point.gradient - reached.gradient) if keep else None
        beta, point = beta + step, reached
    return Optimum(beta, point, information, "out of steps")
