"""The Poisson-binomial likelihood, at plugged-in hazards or at calibrated ones."""

from collections.abc import Callable
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from lifelines_pb._arrays import Bools, Floats, Traced, add_scaled_rows, chunks, ratio, sum_by
from lifelines_pb._engine.block import Hazards
from lifelines_pb._engine.calibration import Chances
from lifelines_pb._engine.links import GROUPED_HAZARD
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._ties.conditional import ConditionalLikelihood, ConditionalPoint
from lifelines_pb._ties.efron import Breslow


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

    def mean_squared_chance(self, beta: Floats) -> float:
        """The mean over event times of the mean of p^2 over the risk set."""
        sets = self.risk_sets
        # Where all at risk fail, the failures are the risk set.
        log_mu = self.x[sets.failures] @ beta + self.hazards(beta)[sets.failure_time]
        failing = np.expm1(-np.exp(np.minimum(log_mu, 700))) ** 2 * sets.failure_weight
        squares = sum_by(sets.failure_time, failing, sets.times) / sets.deaths
        for factors, _ in self.evaluate(beta):
            times = factors.expansion.partition.times
            at_risk = (sets.surviving + sets.deaths)[times]
            squares[times] = Chances(factors.expansion, factors.log_rate).mean_square(at_risk)
        return float(squares.mean())


class PluggedIn(FixedHazards):
    """The paper's likelihood. Its `risk_sets` are those of the plug-in at `times`."""

    def __init__(self, risk_sets: RiskSets, times: Bools, plug_in: PlugIn) -> None:
        x, log_hazards = plug_in.likelihood.x, plug_in.log_hazards[times]
        super().__init__(risk_sets, x, log_hazards, plug_in.beta, plug_in.reference)
        self.times, self.plug_in = times, plug_in

    def at(self, beta: Floats) -> ConditionalPoint:
        return _PluggedInPoint(self, beta)


class _PluggedInPoint(ConditionalPoint):
    _likelihood: PluggedIn

    def influence(self) -> Floats:
        plug_in = self._likelihood.plug_in
        source = plug_in.likelihood.at(plug_in.beta)
        effect = np.zeros((len(plug_in.log_hazards), len(self._beta)))
        effect[self._likelihood.times] = -self._curvature[1]
        influence = self.score_residuals()
        direct, by_start = source.hazard_influence(effect)
        influence += direct
        del direct
        overall = effect.sum(axis=0)
        by_start += np.outer(plug_in.reference, overall)
        if plug_in.bread is not None:
            by_score = plug_in.bread(source.information()) @ by_start
            scores = source.score_residuals()
            for rows in chunks(*influence.shape):
                influence[rows] += scores[rows] @ by_score
        if plug_in.reference_is_mean:
            # The mean is estimated too. It shifts the hazards, and the origin of the score.
            score_sum = sum(p.expansion.total(p.factors.score).sum() for p in self._parts)
            by_mean = np.outer(self._beta - plug_in.beta, overall)
            by_mean += score_sum * np.eye(len(self._beta))
            by_mean /= self._sets.weight.sum()
            for rows in chunks(*influence.shape):
                influence[rows] -= (self._likelihood.x[rows] - plug_in.reference) @ by_mean
        return influence


class Calibrated(ConditionalLikelihood):
    """Each hazard follows the coefficients, so as to predict its time's number of events."""

    link = GROUPED_HAZARD

    def __init__(self, risk_sets: RiskSets, x: Floats, twin: FixedHazards | None = None) -> None:
        super().__init__(risk_sets, x)
        if twin is not None:
            self.plan = twin.plan  # it already knows who is light

    def hazards(self, beta: Traced) -> Hazards:
        return "calibrated"

    def at(self, beta: Floats) -> ConditionalPoint:
        return _CalibratedPoint(self, beta)


class _CalibratedPoint(ConditionalPoint):
    def influence(self) -> Floats:
        influence, x = self.score_residuals(), self._likelihood.x
        for part in self._parts:
            expansion, chances = part.expansion, part.chances
            assert chances is not None
            # A subject moves each hazard by its surprise, and each centre by its slope.
            total_slope = expansion.total(chances.slope)
            effect = ratio(self._curvature[1][part.times], total_slope)
            influence -= expansion.spread_columns(chances.surprise(), effect)
            score = ratio(expansion.total(part.factors.score), total_slope)
            add_scaled_rows(influence, expansion.spread(chances.slope, -score), x)
            influence += expansion.spread_columns(chances.slope, part.centre * score[:, None])
        return influence

    def hazard_noise(self) -> Floats:
        return np.vstack([super().hazard_noise(), *(part.hazard_noise() for part in self._parts)])
