"""Maximise a penalised objective by Newton's method, or by BFGS first where the Hessian is costly.

The optimiser sees an `Objective` and nothing else. Each iteration proposes the step to the maximum
of the penalised quadratic model, asks for a reason to stop, and shortens the step by Armijo's rule.
Every way of ending has a name, its `Status`. An evaluation can be as large as the data, so only one
is kept at a time.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, Protocol, TypeVar

import numpy as np

from lifelines_pb._numerics.arrays import Floats, OutOfRange
from lifelines_pb._optimize.penalty import Penalty

_MOST_BFGS_STEPS = 12
_TINY_STEP = 5e-4
_NO_GAIN = 1e-9
_MOST_STALLS = 3
_MANY_ITERATIONS = 80
"""Past this many, a small gain is taken for none."""
_MOST_CUT_STEPS = 10
_MOST_CUTS = 40
UNCHECKED_STEP = 5e-7
"""A last step up to this size is taken without evaluating the likelihood again."""


class Evaluation(Protocol):
    """An objective at one vector of coefficients."""

    @property
    def value(self) -> float: ...

    @property
    def gradient(self) -> Floats: ...

    def information(self) -> Floats:
        """Minus the Hessian."""


Evaluated = TypeVar("Evaluated", bound=Evaluation, covariant=True)


class Objective(Protocol[Evaluated]):
    size: int
    cheap_information: bool
    """Whether a Newton step costs about as much as a gradient."""

    def at(self, beta: Floats) -> Evaluated:
        """May raise `OutOfRange`."""

    def null_value(self) -> float:
        """At 0, where a closed form can spare an evaluation."""


class Step(NamedTuple):
    """To the maximum of the penalised quadratic model."""

    move: Floats
    gain: float
    """The rise of the penalised log-likelihood, to first order in the unpenalised one."""
    size: float
    """The largest move, relative to its standardised coefficient or to 1."""
    information: Floats
    is_newton: bool


def _bfgs_update(information: Floats, move: Floats, decrease: Floats) -> Floats | None:
    """Match the gradient's `decrease` over `move`. None if that shows no concavity."""
    predicted = information @ move
    if min(move @ decrease, move @ predicted) <= 0:
        return None
    added = np.outer(decrease, decrease) / (move @ decrease)
    return information + added - np.outer(predicted, predicted) / (move @ predicted)


def _may_update(step: Step, iteration: int, cheap_information: bool) -> bool:
    """Whether an update will do after this step was taken in full."""
    if step.is_newton:
        return cheap_information and step.size < _TINY_STEP  # the Hessian has hardly changed
    return iteration < _MOST_BFGS_STEPS


def _updated_information(
    step: Step, move: Floats, value: float, gradient: Floats, end: Evaluation
) -> Floats | None:
    """The information at `end`, which `move` led to from that `value` and `gradient`."""
    decrease: Floats = gradient - end.gradient
    mean_curvature = float(move @ decrease)
    if step.gain > 0.01 and mean_curvature > 0:
        # The cubic through both values gives the curvature at the end, not the mean on the way.
        excess = end.value - value - float((gradient + end.gradient) @ move) / 2
        decrease = decrease * np.clip(1 + 6 * excess / mean_curvature, 0.25, 4)
    return _bfgs_update(step.information, move, decrease)


Status = Literal["converged", "flat", "out of steps", "stuck"]
"""
- "converged": the next step is negligible.
- "flat": the steps stay long and gain nothing, as in a monotone likelihood.
- "out of steps": `max_steps` were taken.
- "stuck": the line search finds next to no gain, yet this is no clear maximum.
"""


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
    max_steps: float = 500
    is_start: bool = False
    """Whether the result only starts another fit. Its last step is then taken at any size."""
    updates: bool = True
    """Whether BFGS may update the information, which must then be in the coefficients."""
    report: Callable[[Progress], None] | None = None
    still_working: Callable[[str], None] = lambda stage: None
    """For an objective whose one evaluation takes long enough to need a sign of life."""


def _is_negligible(
    step: Step, last_size: float, value: float, controls: Controls, cheap_information: bool
) -> bool:
    precision = controls.precision
    if not cheap_information:
        # The last step is taken without another evaluation. It is good to a few percent, and
        # better where the steps shrink faster, so a costly likelihood stops that much earlier.
        shrinkage = last_size / step.size if 0 < step.size < last_size < np.inf else 0
        precision *= min(max(shrinkage, 100), 500)
    return step.size <= precision or abs(step.gain) < controls.r_precision * abs(value)


def _is_stalled(step: Step, last_size: float) -> bool:
    """No gain from a step that did not shrink: a monotone likelihood, or the rounding floor."""
    return step.gain < _NO_GAIN and step.size > last_size / 2


def _reason_to_stop(step: Step, iteration: int, stalls: int, controls: Controls) -> Status | None:
    """The reason not to take `step`, after `stalls` stalled ones in a row."""
    if stalls > _MOST_STALLS or (iteration > _MANY_ITERATIONS and step.gain < _NO_GAIN**0.5):
        return "converged" if step.size < 1e-5 else "flat"
    return "out of steps" if iteration > controls.max_steps else None


def _is_stuck(step: Step, fraction: float, cut_steps: int) -> bool:
    """`cut_steps` counts the steps of which under 1% was taken."""
    return (fraction == 0 and step.is_newton) or cut_steps > _MOST_CUT_STEPS


def evaluate_or_none(objective: Objective[Evaluated], beta: Floats) -> Evaluated | None:
    """None where the coefficients are too extreme to be evaluated."""
    try:
        evaluation = objective.at(beta)
    except OutOfRange:
        return None
    is_finite = np.isfinite(evaluation.value) and np.isfinite(evaluation.gradient).all()
    return evaluation if is_finite else None


def _line_search(
    objective: Objective[Evaluated],
    penalty: Penalty,
    beta: Floats,
    move: Floats,
    value: float,
    gain: float,
) -> tuple[float, Evaluated]:
    """The first of the fractions 1, 1/3, 1/9, ... of `move` that gains enough, or 0, and the
    evaluation there.

    `value` is the penalised log-likelihood at `beta`, and `gain` its first-order rise over `move`.
    """
    fraction, rounding = 1.0, 1e-11 * (1 + abs(value))
    for _ in range(_MOST_CUTS):
        trial = beta + fraction * move
        evaluation = evaluate_or_none(objective, trial)
        # Near the maximum the gain is below the value's rounding, and a good step must still pass.
        enough = value + 1e-4 * fraction * gain - rounding
        if evaluation is not None and evaluation.value - penalty.value(trial) >= enough:
            return fraction, evaluation
        del evaluation
        fraction /= 3
    return 0.0, objective.at(beta)


class Optimum(NamedTuple, Generic[Evaluated]):
    beta: Floats
    evaluation: Evaluated
    information: Floats
    """As the last step used it: perhaps approximate."""
    status: Status
    iterations: int


def _if_better_than_zero(
    objective: Objective[Evaluated], penalty: Penalty, beta: Floats
) -> Evaluated | None:
    evaluation, null = evaluate_or_none(objective, beta), objective.null_value()
    if evaluation is None or evaluation.value - penalty.value(beta) < null - 1e-9 * (1 + abs(null)):
        return None
    return evaluation


def _propose(penalty: Penalty, beta: Floats, evaluation: Evaluation, guess: Floats | None) -> Step:
    information = evaluation.information() if guess is None else guess
    move = penalty.step(beta, evaluation.gradient, information)
    gain = float(evaluation.gradient @ move) + penalty.value(beta) - penalty.value(beta + move)
    size = float(np.max(np.abs(move) / np.maximum(np.abs(beta), 1), initial=0))
    return Step(move, gain, size, information, guess is None)


def maximise(
    objective: Objective[Evaluated],
    penalty: Penalty,
    start: Floats | None,
    controls: Controls,
    stage: str,
    guess: Floats | None = None,
    at_zero: Callable[[], Evaluated] | None = None,
) -> Optimum[Evaluated]:
    """Start at `start`, or at 0 if that is better. `guess` approximates the information there.

    `at_zero` hands over an evaluation that exists already.
    """
    cheap = objective.cheap_information
    evaluation = None if start is None else _if_better_than_zero(objective, penalty, start)
    if start is None or evaluation is None:
        start, guess = np.zeros(objective.size), None
        evaluation = at_zero() if at_zero else objective.at(start)
    beta, guess = start, None if cheap else guess
    stalls, cut_steps, last_size = 0, 0, np.inf
    for iteration in itertools.count(1):
        step = _propose(penalty, beta, evaluation, guess)
        value, gradient = evaluation.value, evaluation.gradient
        penalised = value - penalty.value(beta)
        if controls.report:
            controls.report(Progress(stage, iteration, penalised, step.size))
        if _is_negligible(step, last_size, penalised, controls, cheap):
            is_taken = controls.is_start or step.size <= UNCHECKED_STEP
            last = beta + step.move if is_taken else beta
            return Optimum(last, evaluation, step.information, "converged", iteration)
        stalls, last_size = (stalls + 1 if _is_stalled(step, last_size) else 0), step.size
        if status := _reason_to_stop(step, iteration, stalls, controls):
            break

        # Where the objective is nearly flat, the quadratic model asks for a step of any length.
        longest = max(5.0, 2 * float(np.abs(beta).max()))
        scale = min(1.0, longest / float(np.abs(step.move).max()))
        scale *= controls.step_size if iteration == 1 else 1
        move, gain = scale * step.move, scale * max(step.gain, 0)
        del evaluation
        fraction, evaluation = _line_search(objective, penalty, beta, move, penalised, gain)
        beta, cut_steps = beta + fraction * move, cut_steps + (fraction < 0.01)
        if _is_stuck(step, fraction, cut_steps):
            status = "stuck"
            break
        guess = None
        # A cut or stalled step shows a poor matrix, so the next one takes the exact information.
        if (
            controls.updates
            and fraction == 1
            and not stalls
            and _may_update(step, iteration, cheap)
        ):
            guess = _updated_information(step, move, value, gradient, evaluation)
    assert status is not None
    return Optimum(beta, evaluation, step.information, status, iteration)
