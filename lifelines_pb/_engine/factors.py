"""Each time's factor of the likelihood: the chance of these failures, given their number.

The odds w are tilted by a constant s for each time, which leaves the factor as it is and keeps
every number in range. u = s w are the tilted odds and q = u / (1 + u) the tilted chances.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from autograd.tracer import getval

from lifelines_pb._arrays import Bools, Floats, Traced
from lifelines_pb._engine.expansion import Expansion, Field, rescale
from lifelines_pb._engine.links import Link

_LINEAR = -33.0
"""Below this log mu, w equals mu to rounding, so scale can move freely between mu and the tilt."""

Coupling = Iterator[tuple[Floats, Floats]]
"""Pairs (times, p) whose outer products, summed, are the information between subjects."""


class Factors(ABC):
    """The odds at given hazards. `log_factors` is set by a subclass, and the rest follows."""

    terms: int
    covers_failures: bool
    """Whether a failing row may be light at its own time of failure."""
    most_drift: float
    """How far log risk scores may move before a partition is made again, even if it holds."""
    log_factors: Traced

    def __init__(self, expansion: Expansion, link: Link, log_rate: Traced) -> None:
        self.expansion, self._link = expansion, link
        self._part = expansion.partition
        self.log_rate: Floats = getval(log_rate)
        log_alpha = self.log_rate + expansion.top
        self._lift = np.clip(log_alpha, _LINEAR, 0) - log_alpha
        self._alpha = expansion.alpha_powers(self.log_rate + self._lift)
        self._odds_powers = link.odds_powers[: self.terms, : self.terms]
        self._mu_sums: Traced = rescale(expansion.sums, log_rate, self._alpha)

    @staticmethod
    @abstractmethod
    def light_bound(deaths: Floats) -> Floats:
        """The largest log of mu max(1, s) at which the series hold."""

    @classmethod
    def hopeful_bound(cls, deaths: Floats, link: Link) -> Floats:
        """A larger bound that usually holds, if `inexact` can tell when it does not."""
        return cls.light_bound(deaths)

    def inexact(self) -> Bools:
        """The times whose light rows are past `light_bound`, and too far for the series."""
        return np.zeros(self._part.size, bool)

    def detach(self) -> None:
        self.expansion.detach()
        self.log_factors = getval(self.log_factors)
        self._mu_sums = None

    def _log_mu(self) -> Floats:
        return getval(self.expansion.pair_eta) + self.log_rate[self._part.time]

    @cached_property
    def _linked(self) -> tuple[Floats, Floats]:
        return self._link.log_odds(self._log_mu())

    @property
    def _log_odds(self) -> Floats:
        return self._linked[0]

    @property
    def _slope(self) -> Floats:
        """d log w / d log mu, for each pair."""
        return self._linked[1]

    def _light_tilt(self, log_tilt: Floats) -> Floats:
        # The bound is met only where no row is light.
        return np.exp(np.minimum(log_tilt - self._lift, 2 - _LINEAR))

    @property
    @abstractmethod
    def _inclusion(self) -> tuple[Floats, Floats, Floats]:
        """With pi the chance of being among the failures: y - pi and the variance term for the
        pairs, and the coefficients of w^m in the light rows' pi."""

    @abstractmethod
    def coupling(self, x: Floats, light_moments: Floats) -> Coupling: ...

    @abstractmethod
    def centring(self) -> tuple[Field, Field]:
        """Weights v for the mean that an extra event moves the score by, and v d log w."""

    def _series(self, odds_series: Floats) -> Floats:
        """From coefficients of w^m to coefficients of rho^k."""
        return (self._odds_powers[: len(odds_series)].T @ odds_series) * self._alpha

    def _derivative(self, odds_series: Floats) -> Floats:
        """The series of a function times d log w / d log mu."""
        order = self.expansion.order
        return order * self._series(odds_series / order[: len(odds_series)])

    def surprise(self) -> Field:
        """y - pi."""
        surprise, _, inclusion = self._inclusion
        return Field(surprise, -self._series(inclusion))

    @cached_property
    def score(self) -> Field:
        """The derivative in log mu."""
        surprise, _, inclusion = self._inclusion
        return Field(surprise * self._slope, -self._derivative(inclusion))

    def own_information(self) -> Field:
        """The part of minus the second derivative that involves one subject at a time."""
        surprise, variance, _ = self._inclusion
        bend = self._link.bend(self._log_mu(), self._slope)
        pairs = variance * self._slope**2 - surprise * bend
        return Field(pairs, -self.expansion.order * self.score.series)
