"""The full likelihood of grouped times, with each time's hazard profiled out."""

from functools import cached_property

import numpy as np

from lifelines_pb._arrays import TINY, Floats, add_rows, ratio
from lifelines_pb._products import dot, gram
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.shares import failure_sums
from lifelines_pb._ties.grouped import GroupedPoint, failure_slopes, log_failure


class PrenticeGloeckler:
    cheap_information = True

    def __init__(self, risk_sets: RiskSets, x: Floats) -> None:
        self.risk_sets, self.x = risk_sets, x

    def at(self, beta: Floats) -> "ProfilePoint":
        return ProfilePoint(self.risk_sets, self.x, beta)

    def null_value(self) -> float:
        sets = self.risk_sets
        deaths, surviving = sets.deaths[sets.informative], sets.surviving[sets.informative]
        failing = dot(deaths, np.log1p(surviving / deaths))
        return -failing - dot(surviving, np.log1p(deaths / surviving))


class ProfilePoint(GroupedPoint):
    """`start` may give log hazards that are nearly the best, for every event time."""

    def __init__(self, sets: RiskSets, x: Floats, beta: Floats, start: Floats | None = None):
        super().__init__(sets, x, beta)
        if start is None:
            self._log_t = self._failures.mode(0)
        else:
            log_t = (start + self._survivors.log_total)[sets.informative]
            self._log_t, self._slopes = self._failures.solve(0, log_t)

    def log_hazards(self) -> Floats:
        """Those that make each time's outcome most likely: infinite where everybody fails."""
        informative, log_hazards = self._sets.informative, np.full(self._sets.times, np.inf)
        log_hazards[informative] = self._log_t - self._survivors.log_total[informative]
        return log_hazards

    @cached_property
    def value(self) -> float:  # type: ignore[override]
        failing = dot(self._failures.weight, log_failure(self._failures.log_mu(self._log_t)))
        return float(failing - np.exp(self._log_t).sum())

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        return failure_slopes(self._failures.log_mu(self._log_t))

    @property
    def _slope(self) -> Floats:  # type: ignore[override]
        return self._slopes[0]

    @property
    def _pull(self) -> Floats:  # type: ignore[override]
        return self._slopes[1]

    @cached_property
    def _hazard_information(self) -> Floats:
        """Minus the second derivative in each log hazard."""
        return np.maximum(self._escaped + self._failures.total(self._pull), TINY)

    def log_hazard_variances(self) -> Floats:
        """At fixed coefficients, and 0 where the hazard is infinite. (times,)"""
        return self._at_all_times(1 / self._hazard_information)

    def hazard_centres(self) -> Floats:
        """Minus the derivative of `log_hazards` in the coefficients. (times, p)"""
        failures, sets = self._failures, self._sets
        pull = np.zeros(len(sets.failures))
        informative = sets.informative[sets.failure_time]
        pull[informative] = self._pull / failures.by_time.expand(self._hazard_information)
        centres = self._survivors.mean(self._x)
        centres *= self._at_all_times(self._escaped / self._hazard_information)[:, None]
        centres += failure_sums(sets, pull, self._x)
        return centres

    def hazard_influence(self, effect: Floats) -> Floats:
        """Of each row's weight on `log_hazards() @ effect`. (times, k) to (rows, k)"""
        failures = self._failures
        effect = ratio(effect[self._sets.informative], self._hazard_information)
        by_weight = self._survivors.spread(self._at_all_times(-effect * self._escaped[:, None]))
        add_rows(by_weight, failures.rows, effect, failures.time, self._slope)
        return by_weight

    def _information_in_z(self, gaps: Floats, time_weight: Floats) -> Floats:
        failures = self._failures
        cross = failures.moments(self._pull, gaps)
        profiled = ratio(cross, self._hazard_information)
        own = gram(gaps, failures.weight * self._pull * time_weight[failures.time])
        return own - gram(cross, time_weight, profiled)
