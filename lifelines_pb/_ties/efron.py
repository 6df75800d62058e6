"""Breslow's and Efron's approximations, with S and F the survivors' and the failures' summed r.

Breslow:  L_j = prod_D r / (S + F)^d
Efron:    L_j = prod_D r / prod_(k = 1 .. d) (S + F k / d)
"""

import numpy as np

from lifelines_pb._arrays import Floats
from lifelines_pb._products import dot
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._ties.efron_point import EfronPoint
from lifelines_pb._ties.fractions import Terms, efron_terms


class Breslow:
    title = "Breslow"
    cheap_information = True

    def __init__(self, risk_sets: RiskSets, x: Floats) -> None:
        self.risk_sets, self.x = risk_sets, x
        self.terms = self._terms()

    def _terms(self) -> Terms:
        times = self.risk_sets.times
        return Terms(np.arange(times), np.ones(times), self.risk_sets.deaths)

    def at(self, beta: Floats) -> EfronPoint:
        return EfronPoint(self.risk_sets, self.x, self.terms, beta)

    def null_value(self) -> float:
        sets, (time, fraction, weight) = self.risk_sets, self.terms
        return -dot(weight, np.log(sets.surviving[time] + fraction * sets.deaths[time]))


class Efron(Breslow):
    """A weighted row is one tied event, as in R's coxph."""

    title = "Efron"

    def _terms(self) -> Terms:
        return efron_terms(self.risk_sets.failing_rows, self.risk_sets.deaths)


class EfronOfRepeatedRows(Efron):
    """A row of whole weight m is m tied events."""

    def _terms(self) -> Terms:
        return efron_terms(self.risk_sets.deaths, self.risk_sets.deaths)
