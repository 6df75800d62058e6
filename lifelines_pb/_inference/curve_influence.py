"""How far each row moves a function of the coefficients and of the baseline's jumps.

The scatter of those moves is the function's robust variance. Unlike the model's, it holds for
dependent rows and for sampling weights, under which the jumps are not independent counts.
"""

import numpy as np

from lifelines_pb._arrays import Bools, Floats
from lifelines_pb._estimation.model import Model
from lifelines_pb._estimation.problem import Problem
from lifelines_pb._inference import baseline, variance
from lifelines_pb._inference.estimate import Estimate
from lifelines_pb._ties.efron import EfronPoint
from lifelines_pb._ties.prentice_gloeckler import ProfilePoint


class CurveInfluence:
    def __init__(self, model: Model, problem: Problem, estimate: Estimate) -> None:
        self._problem, beta = problem, estimate.beta
        point = model.likelihood(problem, estimate.start, estimate.reference).at(beta)
        self._changes = variance.unit_changes(model, problem, beta, point)
        self._updated = ProfilePoint(problem.risk_sets, problem.x, beta)
        self._efron: EfronPoint | None = None
        self._is_efron: Bools = np.ones(problem.risk_sets.times, bool)
        if not model.method.exact:
            self._efron = model.approximation(problem).at(beta)
        else:
            self._is_efron = baseline.efron_times(model, problem)
            if self._is_efron.any():
                self._efron = baseline.efron_point(problem, self._is_efron, beta)

    def moves(self, by_coefficient: Floats, by_log_jump: Floats) -> Floats:
        """For one unit of each row's weight, from slopes (p, k) and (event times, k). (rows, k)"""
        moves = self._changes @ by_coefficient
        if self._efron is not None:
            moves += self._efron.hazard_influence(by_log_jump[self._is_efron])[0]
        if not self._is_efron.all():
            moves += self._updated.hazard_influence(by_log_jump * ~self._is_efron[:, None])
        return moves

    def variance(self, moves: Floats) -> Floats:
        return np.diag(variance.scatter(self._problem, moves))
