"""The Poisson-binomial likelihood, at plugged-in hazards or at calibrated ones.

L_j = prod_D p prod_(R-D) (1 - p) / PB(d; p) = prod_D w / e_d(w),   w = exp(lambda_j r) - 1
"""

from collections.abc import Callable
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from lifelines_pb._engine.calibration import probabilities_at
from lifelines_pb._engine.light import total
from lifelines_pb._engine.links import GROUPED_HAZARD
from lifelines_pb._engine.log_likelihood import Hazards, evaluate_all
from lifelines_pb._likelihoods.conditional import ConditionalEvaluation, ConditionalLikelihood
from lifelines_pb._likelihoods.efron import Breslow
from lifelines_pb._numerics.arrays import Bools, Floats, Traced, chunks, sum_by
from lifelines_pb._numerics.linear_algebra import gram, product
from lifelines_pb._risk_sets.sets import RiskSets


class PlugIn(NamedTuple):
    """Where fixed hazards come from."""

    likelihood: Breslow
    beta: Floats
    log_hazards: Floats
    bread: Callable[[Floats], Floats] | None
    """Inverts that likelihood's information, with any penalty. None if `beta` is not estimated."""
    reference: Floats
    reference_is_mean: bool


class FixedHazards(ConditionalLikelihood):
    """The hazards at `reference` stay as they are at the coefficients `start`."""

    link = GROUPED_HAZARD

    def __init__(
        self, risk_sets: RiskSets, x: Floats, log_hazards: Floats, start: Floats, reference: Floats
    ) -> None:
        super().__init__(risk_sets, x)
        self._log_hazards, self._start, self.reference = log_hazards, start, reference

    def hazards(self, beta: Traced) -> Traced:
        return self._log_hazards - anp.dot(self.reference, beta - self._start)

    def mean_squared_probability(self, beta: Floats) -> float:
        """The mean over event times of the mean of p^2 over the risk set."""
        sets = self.risk_sets
        # Where all at risk fail, the failures are the risk set.
        eta = sets.log_risk(self.x, beta)
        log_mu = eta[sets.failures] + self.hazards(beta)[sets.failure_time]
        failing = np.expm1(-np.exp(np.minimum(log_mu, 700))) ** 2 * sets.failure_weight
        squares = sum_by(sets.failure_time, failing, sets.times) / sets.deaths
        for evaluation in evaluate_all(eta, self.hazards(beta), self.plan):
            scores, log_hazard = evaluation.factors.odds.scores, evaluation.factors.odds.log_hazard
            times = scores.partition.times
            at_risk = (sets.surviving + sets.deaths)[times]
            squares[times] = total(scores, probabilities_at(scores, log_hazard).square()) / at_risk
        return float(squares.mean())


class PluggedIn(FixedHazards):
    """The paper's likelihood. Its `risk_sets` are those of the plug-in at `times`."""

    def __init__(self, risk_sets: RiskSets, times: Bools, plug_in: PlugIn) -> None:
        x, log_hazards = plug_in.likelihood.x, plug_in.log_hazards[times]
        super().__init__(risk_sets, x, log_hazards, plug_in.beta, plug_in.reference)
        self.times, self.plug_in = times, plug_in

    def at(self, beta: Floats) -> ConditionalEvaluation:
        return _PluggedInEvaluation(self, beta)


class _PluggedInEvaluation(ConditionalEvaluation):
    _likelihood: PluggedIn

    def influence(self) -> Floats:
        plug_in = self._likelihood.plug_in
        source = plug_in.likelihood.at(plug_in.beta)
        effect = np.zeros((len(plug_in.log_hazards), len(self._beta)))
        effect[self._likelihood.times] = -self._curvature[1]
        influence = self.score_residuals()
        # A row moves the plugged-in hazards directly, and through the estimate that they are taken
        # at. Without these terms robust errors are about a tenth too small.
        direct, by_start = source.hazard_influence(effect)
        influence += direct
        del direct
        overall = effect.sum(axis=0)
        by_start += np.outer(plug_in.reference, overall)
        if plug_in.bread is not None:
            by_score = product(plug_in.bread(source.information()), by_start)
            scores = source.score_residuals()
            for rows in chunks(*influence.shape):
                influence[rows] += product(scores[rows], by_score)
        if plug_in.reference_is_mean:
            # The mean is estimated too. It shifts the hazards, and the origin of the score.
            score_sum = sum(block.hazard_scores().sum() for block in self._blocks)
            by_mean = np.outer(self._beta - plug_in.beta, overall)
            by_mean += score_sum * np.eye(len(self._beta))
            by_mean /= self._sets.weight.sum()
            for rows in chunks(*influence.shape):
                influence[rows] -= product(self._likelihood.x[rows] - plug_in.reference, by_mean)
        return influence


class Calibrated(ConditionalLikelihood):
    """Each hazard follows the coefficients, so as to predict its time's number of events."""

    link = GROUPED_HAZARD

    def hazards(self, beta: Traced) -> Hazards:
        return "calibrated"

    def at(self, beta: Floats) -> ConditionalEvaluation:
        return _CalibratedEvaluation(self, beta)


class _CalibratedEvaluation(ConditionalEvaluation):
    def influence(self) -> Floats:
        influence = self.score_residuals()
        for block in self._blocks:
            block.add_calibration_influence(influence, self._curvature[1][block.times])
        return influence

    def nuisance_variance(self, time_weight: Floats | None = None) -> Floats:
        root = np.zeros((self._sets.times, len(self._beta)))
        for block in self._blocks:
            root[block.times] = block.nuisance_variance()
        return gram(root, np.ones(len(root)) if time_weight is None else time_weight)
