"""What a likelihood provides, and the one way to add likelihoods up.

A `Likelihood` is an objective for the optimiser whose evaluations can also be taken apart by event
time and by row, which is what residuals, robust errors and score tests need. Anything by row is for
one unit of that row's weight.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifelines_pb._numerics.arrays import Bools, Floats
from lifelines_pb._numerics.linear_algebra import product
from lifelines_pb._optimize.newton import evaluate_or_none
from lifelines_pb._risk_sets.sets import RiskSets


class SurvivalEvaluation(ABC):
    """A log-likelihood at one vector of coefficients. It need give only what its model asks for."""

    value: float
    gradient: Floats

    @abstractmethod
    def information(self, time_weight: Floats | None = None) -> Floats:
        """Minus the Hessian, with each event time's part multiplied by any weight. (p, p)"""

    def time_scores(self) -> Floats:
        """Each event time's part of the gradient. (times, p)"""
        raise NotImplementedError

    def expected_events(self) -> Floats:
        """The event indicator minus the martingale residual. (rows,), or (rows, causes)"""
        raise NotImplementedError

    def score_residuals(self, time_weight: Floats | None = None) -> Floats:
        """Each row's part of the gradient. (rows, p)"""
        raise NotImplementedError

    def influence(self) -> Floats:
        """The gradient's derivative in each row's weight, through estimated hazards too."""
        return self.score_residuals()

    def nuisance_variance(self, time_weight: Floats | None = None) -> Floats:
        """What estimated hazards add to the information, to give the gradient's variance."""
        return np.zeros((len(self.gradient), len(self.gradient)))


class Likelihood(ABC):
    size: int
    cheap_information = True

    @abstractmethod
    def at(self, beta: Floats) -> SurvivalEvaluation: ...

    def null_value(self) -> float:
        return self._value_at_zero

    @cached_property
    def _value_at_zero(self) -> float:
        evaluation = evaluate_or_none(self, np.zeros(self.size))
        return -np.inf if evaluation is None else evaluation.value


class CoxLikelihood(Likelihood):
    """A tie method's: of one kind of event, with a coefficient for each column of `x`."""

    def __init__(self, risk_sets: RiskSets, x: Floats) -> None:
        self.risk_sets, self.x, self.size = risk_sets, x, x.shape[1]

    def _value_at_equal_risks(self) -> float:
        """An exact method then finds every choice of who fails equally likely."""
        return -self.risk_sets.log_subsets

    def null_value(self) -> float:
        if self.risk_sets.offset is None:
            return self._value_at_equal_risks()
        return super().null_value()


class Part(NamedTuple):
    likelihood: Likelihood
    times: Bools
    """Which of the sum's event times it has."""
    design: Floats | None = None
    """Its coefficients are `design @ beta`. None stands for the identity."""
    cause: Bools | None = None
    """If it is of one among several causes, this marks which."""

    def by_coefficient(self, values: Floats) -> Floats:
        """The chain rule, on the last axis."""
        return values if self.design is None else product(values, self.design)


class Sum(Likelihood):
    """Of log-likelihoods of the same rows, which share out the event times or the causes."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts, (likelihood, _, design, _) = parts, parts[0]
        self.size = likelihood.size if design is None else design.shape[1]
        self.cheap_information = all(part.likelihood.cheap_information for part in parts)

    def at(self, beta: Floats) -> "SumEvaluation":
        return SumEvaluation(self.parts, beta)

    def null_value(self) -> float:
        return sum(part.likelihood.null_value() for part in self.parts)


class SumEvaluation(SurvivalEvaluation):
    def __init__(self, parts: Sequence[Part], beta: Floats) -> None:
        self.terms = [
            (part, part.likelihood.at(beta if part.design is None else part.design @ beta))
            for part in parts
        ]
        self.value = sum(term.value for _, term in self.terms)
        self.gradient = self._total(None, lambda term, _: term.gradient)

    def _total(
        self,
        time_weight: Floats | None,
        of_term: Callable[[SurvivalEvaluation, Floats | None], Floats],
        is_square: bool = False,
    ) -> Floats:
        total = None
        for part, term in self.terms:
            weight = None if time_weight is None else time_weight[part.times]
            values = part.by_coefficient(of_term(term, weight))
            values = part.by_coefficient(values.T).T if is_square else values
            total = values if total is None else total + values
        assert total is not None
        return total

    @cached_property
    def _information(self) -> Floats:
        return self._total(None, lambda term, _: term.information(), True)

    def information(self, time_weight: Floats | None = None) -> Floats:
        if time_weight is None:
            return self._information
        return self._total(time_weight, lambda term, weight: term.information(weight), True)

    def nuisance_variance(self, time_weight: Floats | None = None) -> Floats:
        return self._total(time_weight, lambda term, weight: term.nuisance_variance(weight), True)

    def score_residuals(self, time_weight: Floats | None = None) -> Floats:
        return self._total(time_weight, lambda term, weight: term.score_residuals(weight))

    def influence(self) -> Floats:
        return self._total(None, lambda term, _: term.influence())

    def expected_events(self) -> Floats:
        def of_term(part: Part, expected: Floats) -> Floats:
            return expected if part.cause is None else np.outer(expected, part.cause)

        return np.sum([of_term(part, term.expected_events()) for part, term in self.terms], axis=0)

    def time_scores(self) -> Floats:
        scores = np.zeros((len(self.terms[0][0].times), len(self.gradient)))
        for part, term in self.terms:
            scores[part.times] += part.by_coefficient(term.time_scores())
        return scores
