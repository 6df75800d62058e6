"""Hazards at which each time's expected number of events equals the observed one."""

from functools import cached_property

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval
from scipy.special import bernoulli, factorial

from lifelines_pb._arrays import Floats, Traced, ratio
from lifelines_pb._engine.expansion import Expansion, Field, rescale
from lifelines_pb._engine.links import mu_from
from lifelines_pb._roots import Sides
from lifelines_pb.poisson_binomial._circle import MAX_DEGREE
from lifelines_pb.poisson_binomial._primitives import add_by, elementwise

LEAST_SLOPE = 1e-200
"""If the expected count moves less than this with the hazard, floats cannot find the root."""
_ORDER = np.arange(1, MAX_DEGREE + 1)
_CHANCE = -((-1.0) ** _ORDER) / factorial(_ORDER)
"""The series of p = 1 - exp(-mu)."""
_SLOPE_SQUARED = bernoulli(MAX_DEGREE - 1) / factorial(_ORDER - 1)
"""The series of mu^2 / expm1(mu), which is p (1 - p) (d log w / d log mu)^2."""


class Chances:
    """The chances p = 1 - exp(-mu) at given hazards, and sums of functions of them."""

    def __init__(self, expansion: Expansion, log_rate: Floats) -> None:
        self._expansion, self._log_rate = expansion, log_rate
        part = expansion.partition
        self._mu = mu_from(getval(expansion.pair_eta)[part.heavy] + log_rate[part.time[part.heavy]])
        self._p, self._not_p = -np.expm1(-self._mu), np.exp(-self._mu)
        self._alpha = expansion.alpha_powers(log_rate)

    def _field(self, pairs: Floats, series: Floats) -> Field:
        return Field(pairs, series[: self._expansion.terms, None] * self._alpha)

    @cached_property
    def slope(self) -> Field:
        """dp / d log mu."""
        return self._field(self._mu * self._not_p, _ORDER * _CHANCE)

    @property
    def bend(self) -> Field:
        return self._field(self.slope.pairs * (1 - self._mu), _ORDER**2 * _CHANCE)

    def surprise(self) -> Field:
        """y - p."""
        part = self._expansion.partition
        pairs = np.ones(len(part.time))
        pairs[part.heavy] = np.where(part.failed[part.heavy], self._not_p, -self._p)
        return self._field(pairs, -_CHANCE)

    def sides(self) -> Sides:
        expansion = self._expansion
        sums, chance = self._alpha * getval(expansion.sums), _CHANCE[: expansion.terms]
        light = chance @ sums, (chance * _ORDER[: expansion.terms]) @ sums
        return expansion.partition.count_sides(self._not_p, self._p, self._mu * self._not_p, *light)

    def traced_root(self, slope: Floats) -> Traced:
        """The log hazards, with the derivative that the implicit function theorem gives them."""
        expansion, part = self._expansion, self._expansion.partition
        pair_slope = np.zeros(len(part.time))
        pair_slope[part.heavy] = self._mu * self._not_p
        pairs = elementwise(expansion.pair_eta, np.zeros(len(part.time)), pair_slope * part.weight)
        light = rescale(expansion.sums, self._log_rate, self._alpha)
        count = anp.dot(_CHANCE[: expansion.terms], light) + add_by(pairs, part.time, part.size)
        return elementwise(count, self._log_rate, -1 / np.maximum(slope, LEAST_SLOPE))

    def centre(self, x: Floats, light_moments: Floats) -> Floats:
        """Minus the derivative of each log hazard in the coefficients. (times, p)"""
        expansion = self._expansion
        return ratio(expansion.moments(self.slope, x, light_moments), expansion.total(self.slope))

    def hazard_noise(self, x: Floats, light_moments: Floats, centre: Floats) -> Floats:
        """How far a typical surplus of events moves the gradient through the hazard. (times, p)"""
        expansion = self._expansion
        field = self._field(self.slope.pairs * self._mu / self._p, _SLOPE_SQUARED)
        moments = expansion.moments(field, x, light_moments)
        moments -= expansion.total(field)[:, None] * centre
        variance = self._field(self._p * self._not_p, _CHANCE * (2.0**_ORDER - 1))
        surplus = np.sqrt(expansion.total(variance))
        return ratio(moments, expansion.total(self.slope)) * surplus[:, None]

    def mean_square(self, at_risk: Floats) -> Floats:
        """Each time's mean of p^2 over its risk set."""
        square = self._field(self._p**2, _CHANCE * (2 - 2.0**_ORDER))
        return self._expansion.total(square) / at_risk
