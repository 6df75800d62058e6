"""How far each row moves a function of the coefficients and of the baseline's jumps.

The scatter of those moves is the function's robust variance. Unlike the model's, it holds for
dependent rows and for sampling weights, under which the jumps are not independent counts.
"""

import numpy as np

from lifelines_pb._inference import baseline, covariance
from lifelines_pb._inference.estimate import Estimate
from lifelines_pb._likelihoods.efron import EfronEvaluation
from lifelines_pb._likelihoods.grouped import ProfileEvaluation
from lifelines_pb._models.cox.model import Model
from lifelines_pb._numerics.arrays import Bools, Floats
from lifelines_pb._risk_sets.survival_data import SurvivalData


class CurveInfluence:
    def __init__(self, model: Model, data: SurvivalData, estimate: Estimate) -> None:
        self._problem, beta = data, estimate.beta
        evaluation = model.likelihood(data, estimate.start, estimate.reference).at(beta)
        self._changes = covariance.dfbeta(model, data, beta, evaluation)
        self._updated = ProfileEvaluation(data.risk_sets, data.x, beta)
        self._efron: EfronEvaluation | None = None
        self._is_efron: Bools = np.ones(data.risk_sets.times, bool)
        if not model.method.exact:
            self._efron = model.approximation(data).at(beta)
        else:
            self._is_efron = baseline.efron_times(model, data)
            if self._is_efron.any():
                self._efron = baseline.efron_evaluation(data, self._is_efron, beta)

    def moves(self, by_coefficient: Floats, by_log_jump: Floats) -> Floats:
        """For one unit of each row's weight, from slopes (p, k) and (event times, k). (rows, k)"""
        moves = self._changes @ by_coefficient
        if self._efron is not None:
            moves += self._efron.hazard_influence(by_log_jump[self._is_efron])[0]
        if not self._is_efron.all():
            moves += self._updated.hazard_influence(by_log_jump * ~self._is_efron[:, None])
        return moves

    def variance(self, moves: Floats) -> Floats:
        return np.diag(covariance.meat(self._problem, moves))
