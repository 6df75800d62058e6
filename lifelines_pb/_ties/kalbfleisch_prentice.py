"""The chance that the failures, in any order, all come before the survivors.

    L_j = the integral over t > 0 of exp(-t) prod_D (1 - exp(-t r_i / sum_(R-D) r))

Its derivatives are means and variances over t, with the integrand as the density.
"""

import numpy as np
from scipy.special import expit, log_expit

from lifelines_pb._arrays import Floats
from lifelines_pb._products import gram
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._ties.grouped import GroupedPoint
from lifelines_pb._ties.order_integral import integrate


class KalbfleischPrentice:
    cheap_information = True

    def __init__(self, risk_sets: RiskSets, x: Floats) -> None:
        self.risk_sets, self.x = risk_sets, x

    def at(self, beta: Floats) -> GroupedPoint:
        return _Point(self.risk_sets, self.x, beta)

    def null_value(self) -> float:
        return -self.risk_sets.log_subsets


class _Point(GroupedPoint):
    def __init__(self, sets: RiskSets, x: Floats, beta: Floats) -> None:
        super().__init__(sets, x, beta)
        failures = self._failures
        tied = failures.by_time.total(failures.weight) > 1
        # One failure needs no integral: it is Cox's factor.
        lone = np.flatnonzero(~tied[failures.time])
        self._slope, self._pull, self._curvature = np.empty((3, len(failures.z)))
        self._slope[lone], self._pull[lone] = expit(-failures.z[lone]), expit(failures.z[lone])
        self._curvature[lone] = self._slope[lone] * self._pull[lone]
        self.value = float(log_expit(failures.z[lone]).sum())
        self._rules = list(integrate(failures, tied)) if tied.any() else []
        for rule in self._rules:
            self.value += float(rule.log_integral().sum())
            mean_slope, mean_curvature = np.zeros((2, len(rule.members)))
            for share, slope, curvature in rule.slopes():
                own_share = rule.failures.by_time.expand(share)
                mean_slope += own_share * slope
                mean_curvature += own_share * curvature
            self._slope[rule.members] = mean_slope
            self._pull[rule.members] = self._curvature[rule.members] = mean_curvature

    def _information_in_z(self, gaps: Floats, time_weight: Floats) -> Floats:
        row_weight = time_weight[self._failures.time]
        information = gram(gaps, self._failures.weight * self._curvature * row_weight)
        for rule in self._rules:
            failures, mean_slope = rule.failures, self._slope[rule.members]
            own_weight = failures.by_time.maximum(row_weight[rule.members])
            own_gaps = np.ascontiguousarray(gaps[rule.members])
            for share, slope, _ in rule.slopes():
                information -= gram(
                    failures.moments(slope - mean_slope, own_gaps), share * own_weight
                )
        return information
