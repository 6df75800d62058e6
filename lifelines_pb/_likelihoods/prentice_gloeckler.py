"""The full likelihood of grouped times, with each time's hazard profiled out."""

import numpy as np

from lifelines_pb._arrays import Floats, gram, ratio
from lifelines_pb._likelihoods.grouped import GroupedPoint, failure_slopes, log_failure
from lifelines_pb._likelihoods.risk_sets import RiskSets


class PrenticeGloeckler:
    cheap_information = True

    def __init__(self, risk_sets: RiskSets, x: Floats) -> None:
        self.risk_sets, self.x = risk_sets, x

    def at(self, beta: Floats) -> GroupedPoint:
        return _Point(self.risk_sets, self.x, beta)

    def null_value(self) -> float:
        sets = self.risk_sets
        deaths, surviving = sets.deaths[sets.informative], sets.surviving[sets.informative]
        failing = deaths @ np.log1p(surviving / deaths)
        return float(-failing - surviving @ np.log1p(deaths / surviving))


class _Point(GroupedPoint):
    def __init__(self, sets: RiskSets, x: Floats, beta: Floats) -> None:
        super().__init__(sets, x, beta)
        failures = self._failures
        log_t = failures.mode(0)
        log_mu = failures.z + log_t[failures.time]
        self.value = float(failures.weight @ log_failure(log_mu) - np.exp(log_t).sum())
        self._slope, self._pull = failure_slopes(log_mu)

    def _information_in_z(self, gaps: Floats) -> Floats:
        failures = self._failures
        cross = failures.moments(self._pull, gaps)
        profiled = ratio(cross, self._escaped + failures.total(self._pull))
        return gram(gaps, failures.weight * self._pull) - cross.T @ profiled
