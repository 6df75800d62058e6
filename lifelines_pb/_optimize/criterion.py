"""What is maximised: an objective, plus any smooth term such as Firth's, minus the elastic net.

Some coefficients may be held: a profiled one at a trial value, those outside a nested model at 0.
The optimiser starts from 0, so it is given the distance from their values.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Protocol, Self

import numpy as np

from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._optimize.newton import (
    Controls,
    Evaluated,
    Evaluation,
    Objective,
    Optimum,
    evaluate_or_none,
    maximise,
)
from lifelines_pb._optimize.penalty import Penalty


class Term(NamedTuple):
    value: float
    gradient: Floats


class SmoothPenalty(Protocol):
    def at(self, beta: Floats) -> Term: ...

    def curvature(self, beta: Floats, gradient: Floats) -> Floats:
        """Minus the Hessian. It is costly, and only guides steps."""


class _WithTerm(Generic[Evaluated]):
    def __init__(self, plain: Evaluated, smooth: SmoothPenalty | None, beta: Floats) -> None:
        self.plain, self._smooth, self._beta = plain, smooth, beta
        self._term = smooth.at(beta) if smooth else Term(0.0, np.zeros(len(beta)))
        self.value = plain.value + self._term.value
        self.gradient = plain.gradient + self._term.gradient

    def information(self) -> Floats:
        if self._smooth is None:
            return self.plain.information()
        return self.plain.information() + self._smooth.curvature(self._beta, self._term.gradient)


class _FromOrigin(Generic[Evaluated]):
    """An objective with the smooth term, in the distance from the held values."""

    def __init__(
        self, objective: Objective[Evaluated], origin: Floats, smooth: SmoothPenalty | None
    ) -> None:
        self._objective, self._origin, self._smooth = objective, origin, smooth
        self.size = objective.size
        self.cheap_information = objective.cheap_information and smooth is None

    def at(self, beta: Floats) -> _WithTerm[Evaluated]:
        beta = beta + self._origin
        return _WithTerm(self._objective.at(beta), self._smooth, beta)

    def null_value(self) -> float:
        if self._origin.any():
            evaluation = evaluate_or_none(self, np.zeros(self.size))
            return -np.inf if evaluation is None else evaluation.value
        term = self._smooth.at(self._origin).value if self._smooth else 0.0
        return self._objective.null_value() + term


@dataclass(frozen=True)
class Criterion:
    penalty: Penalty
    smooth: SmoothPenalty | None = None
    held: Floats | float = 0.0
    """The held coefficients' values, and 0 for the others."""

    def within(self, directions: Floats, held: Floats | float = 0.0) -> Self:
        """With the coefficients at `held` plus a combination of the columns of `directions`."""
        penalty = Penalty(self.penalty.strength, self.penalty.l1_ratio, directions)
        return replace(self, penalty=penalty, held=held)

    def at(self, beta: Floats, evaluation: Evaluation) -> Term:
        """`evaluation` is the objective's at `beta`. The gradient leaves out the lasso."""
        value = evaluation.value - self.penalty.value(beta)
        gradient = evaluation.gradient - self.penalty.ridge * beta
        if self.smooth is None:
            return Term(value, gradient)
        term = self.smooth.at(beta)
        return Term(value + term.value, gradient + term.gradient)

    def null_value(self, objective: Objective[Evaluation]) -> float:
        return _FromOrigin(objective, np.zeros(objective.size), self.smooth).null_value()

    def maximise(
        self,
        objective: Objective[Evaluated],
        start: Floats | None,
        controls: Controls,
        stage: str = "",
        guess: Floats | None = None,
        at_zero: Callable[[], Evaluated] | None = None,
    ) -> Optimum[Evaluated]:
        """`newton.maximise`, from a `start` at the held values. The evaluation that it returns is
        the objective's own, while the information has the smooth term's curvature in it."""
        origin = np.zeros(objective.size) + self.held
        if self.smooth is None and not origin.any():
            return maximise(objective, self.penalty, start, controls, stage, guess, at_zero)
        if at_zero is not None:
            # The smooth term's curvature is costly, so BFGS starts without it.
            guess, start = at_zero().information(), origin if start is None else start
        shifted = _FromOrigin(objective, origin, self.smooth)
        start = None if start is None else start - origin
        found = maximise(shifted, self.penalty, start, controls, stage, guess)
        return Optimum(found.beta + origin, found.evaluation.plain, *found[2:])
