"""The likelihoods that condition on the number of failures: L_j = prod_D w / e_d(w).

autograd gives the gradient. The information and the residuals come from the engine's formulas.
"""

from abc import abstractmethod
from functools import cached_property, reduce
from operator import iadd

import numpy as np

from lifelines_pb._engine import log_likelihood as engine
from lifelines_pb._engine.derivatives import Derivatives
from lifelines_pb._engine.links import LOGISTIC, Link
from lifelines_pb._engine.log_likelihood import BlockFactors, Hazards
from lifelines_pb._likelihoods.protocol import CoxLikelihood, SurvivalEvaluation
from lifelines_pb._numerics.arrays import Floats, Traced, chunks
from lifelines_pb._numerics.primitives import linear_predictor, value_and_gradient
from lifelines_pb._risk_sets.sets import RiskSets


class ConditionalLikelihood(CoxLikelihood):
    """A subclass names the link, and says where the hazards come from."""

    cheap_information = False
    link: Link

    def __init__(self, risk_sets: RiskSets, x: Floats) -> None:
        super().__init__(risk_sets, x)
        self.reference: Floats = np.zeros(x.shape[1])
        """The covariates at which given hazards stay put when the coefficients move."""
        self.plan = engine.plan_for(risk_sets, self.link)
        """Renewed at each evaluation. It changes the cost of the next, never its result."""

    @abstractmethod
    def hazards(self, beta: Traced) -> Hazards: ...

    def log_likelihood(self, beta: Traced) -> tuple[Traced, list[BlockFactors]]:
        """The function that autograd differentiates, with what the engine found on the way."""
        eta = linear_predictor(beta, self.x)
        if self.risk_sets.offset is not None:
            eta = eta + self.risk_sets.offset
        value, found = engine.log_likelihood(eta, self.hazards(beta), self.plan)
        self.plan = engine.warm_started(self.plan, found)
        return value, found

    def at(self, beta: Floats) -> "ConditionalEvaluation":
        return ConditionalEvaluation(self, beta)


class ConditionalEvaluation(SurvivalEvaluation):
    def __init__(self, likelihood: ConditionalLikelihood, beta: Floats) -> None:
        self._likelihood, self._beta, self._sets = likelihood, beta, likelihood.risk_sets
        self.value, self.gradient, self._found = value_and_gradient(likelihood.log_likelihood, beta)

    @cached_property
    def _blocks(self) -> list[Derivatives]:
        likelihood, beta = self._likelihood, self._beta
        found = engine.evaluate_all(
            self._sets.log_risk(likelihood.x, beta),
            likelihood.hazards(beta),
            likelihood.plan,
            self._found,
        )
        x_and_one = np.empty(
            (len(likelihood.x), len(beta) + 1)
        )  # by row, since rows are picked from it
        for rows in chunks(*likelihood.x.shape):
            x_and_one[rows, :-1], x_and_one[rows, -1] = likelihood.x[rows], 1
        return [Derivatives(evaluation, x_and_one, likelihood.reference) for evaluation in found]

    def _weighted_curvature(self, time_weight: Floats) -> tuple[Floats, Floats]:
        size = len(self._beta)
        information, cross = np.zeros((size, size)), np.zeros((self._sets.times, size))
        for block in self._blocks:
            of_block, cross[block.times] = block.information(time_weight[block.times])
            information += of_block
        return (information + information.T) / 2, cross

    @cached_property
    def _curvature(self) -> tuple[Floats, Floats]:
        """The information, and minus the gradient's slope in each log hazard (times, p)."""
        return self._weighted_curvature(np.ones(self._sets.times))

    def information(self, time_weight: Floats | None = None) -> Floats:
        if time_weight is None:
            return self._curvature[0]
        return self._weighted_curvature(time_weight)[0]

    def time_scores(self) -> Floats:
        scores = np.zeros((self._sets.times, len(self._beta)))
        for block in self._blocks:
            scores[block.times] = block.time_scores()
        return scores

    def expected_events(self) -> Floats:
        expected = self._sets.event.astype(float)
        for block in self._blocks:
            expected -= block.martingale_residuals()
        return expected

    def score_residuals(self, time_weight: Floats | None = None) -> Floats:
        assert time_weight is None  # only sampling weights ask for it, and these need counts
        if not self._blocks:
            return np.zeros(self._likelihood.x.shape)
        return reduce(iadd, (block.score_residuals() for block in self._blocks))


class Discrete(ConditionalLikelihood):
    """Cox's discrete model. The odds are proportional, so L_j = prod_D r / e_d(r)."""

    link = LOGISTIC

    def hazards(self, beta: Traced) -> Hazards:
        return "cancel"
