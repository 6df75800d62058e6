"""What is maximised: a log-likelihood, plus Firth's penalty, less the elastic net.

Some coefficients may be held: an offset's at 1, a profiled one at a trial value, those outside a
nested model at 0. The optimiser starts from 0, so it is given the distance from their values.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lifelines_pb._likelihoods.firth import Firth, Term
from lifelines_pb._likelihoods.protocol import Likelihood, SurvivalEvaluation
from lifelines_pb._models.cox.model import Model
from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._optimize.newton import Controls, Optimum, evaluate_or_none, maximise
from lifelines_pb._optimize.penalty import Penalty
from lifelines_pb._risk_sets.survival_data import SurvivalData


class _PenalisedPoint(SurvivalEvaluation):
    """Firth's penalty belongs to no event time and no row."""

    def __init__(self, plain: SurvivalEvaluation, firth: Firth, beta: Floats) -> None:
        self.plain, self._firth, self._beta = plain, firth, beta
        self._term = firth.at(beta)
        self.value = plain.value + self._term.value
        self.gradient = plain.gradient + self._term.gradient

    def information(self, time_weight: Floats | None = None) -> Floats:
        curvature = self._firth.curvature(self._beta, self._term.gradient)
        return self.plain.information(time_weight) + curvature

    def time_scores(self) -> Floats:
        return self.plain.time_scores()

    def expected_events(self) -> Floats:
        return self.plain.expected_events()

    def score_residuals(self) -> Floats:
        return self.plain.score_residuals()


class _FromOrigin:
    """A likelihood, with any Firth's penalty, in the distance from the held values."""

    def __init__(self, likelihood: Likelihood, origin: Floats, firth: Firth | None) -> None:
        self.risk_sets, self.x = likelihood.risk_sets, likelihood.x
        self.cheap_information = likelihood.cheap_information and firth is None
        self._likelihood, self._origin, self._firth = likelihood, origin, firth

    def at(self, beta: Floats) -> SurvivalEvaluation:
        beta = beta + self._origin
        evaluation = self._likelihood.at(beta)
        return evaluation if self._firth is None else _PenalisedPoint(evaluation, self._firth, beta)

    def null_value(self) -> float:
        """Minus infinity if it is out of range."""
        if self._origin.any():
            evaluation = evaluate_or_none(self, np.zeros(len(self._origin)))
            return -np.inf if evaluation is None else evaluation.value
        firth = 0.0 if self._firth is None else self._firth.at(self._origin).value
        return self._likelihood.null_value() + firth


@dataclass(frozen=True)
class Criterion:
    penalty: Penalty
    origin: Floats
    """The held coefficients' values, and 0 for the others."""
    firth: Firth | None

    @classmethod
    def of(cls, model: Model, data: SurvivalData) -> Self:
        rows = data.risk_sets.rows
        firth = Firth(data, rows * model.penalizer) if model.firth else None
        return cls(model.penalty(rows), model.null_coefficients(data), firth)

    def within(self, directions: Floats, held: Floats | float = 0.0) -> Self:
        """With the coefficients at `held` plus a combination of the columns of `directions`."""
        penalty = Penalty(self.penalty.strength, self.penalty.l1_ratio, directions)
        return replace(self, penalty=penalty, origin=self.origin + held)

    def at(self, beta: Floats, evaluation: SurvivalEvaluation) -> Term:
        """`evaluation` is the likelihood's at `beta`. The gradient leaves out the lasso."""
        value = evaluation.value - self.penalty.value(beta)
        gradient = evaluation.gradient - self.penalty.ridge * beta
        if self.firth is None:
            return Term(value, gradient)
        term = self.firth.at(beta)
        return Term(value + term.value, gradient + term.gradient)

    def null_value(self, likelihood: Likelihood) -> float:
        return _FromOrigin(likelihood, self.origin, self.firth).null_value()

    def maximise(
        self,
        likelihood: Likelihood,
        start: Floats | None,
        controls: Controls,
        stage: str = "",
        guess: Floats | None = None,
        at_origin: Callable[[], SurvivalEvaluation] | None = None,
    ) -> Optimum:
        """`optimiser.maximise`, from a `start` at the held values. The point that it returns is
        the likelihood's own, while the information has the curvature of Firth's penalty in it."""
        if self.firth is None and not self.origin.any():
            return maximise(likelihood, self.penalty, start, controls, stage, guess, at_origin)
        if self.firth is not None and at_origin is not None:
            # That curvature is costly, so BFGS starts without it.
            guess, at_origin = at_origin().information(), None
            start = self.origin if start is None else start
        shifted = _FromOrigin(likelihood, self.origin, self.firth)
        start = None if start is None else start - self.origin
        found = maximise(shifted, self.penalty, start, controls, stage, guess, at_origin)
        evaluation = (
            found.evaluation.plain
            if isinstance(found.evaluation, _PenalisedPoint)
            else found.evaluation
        )
        return found._replace(beta=found.beta + self.origin, evaluation=evaluation)
