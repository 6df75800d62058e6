"""Each time's factor of the likelihood: the chance of these failures, given their number.

The odds w are tilted by a constant s for each time, which leaves the factor as it is and keeps
every number in range. u = s w are the tilted odds and q = u / (1 + u) the tilted chances.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval

from lifelines_pb._arrays import Bools, Floats, Traced, max_by, powers, sum_by
from lifelines_pb._likelihoods.conditional.expansion import Expansion, Field, rescale
from lifelines_pb._likelihoods.conditional.links import Link
from lifelines_pb._likelihoods.conditional.partition import Partition
from lifelines_pb.poisson_binomial._balance import OutOfRange, Sides, balance
from lifelines_pb.poisson_binomial._point_mass import (
    MAX_DEGREE,
    NODES,
    Circle,
    chance_shift,
    node_batches,
    node_terms,
)
from lifelines_pb.poisson_binomial._primitives import add_at, add_by, elementwise
from lifelines_pb.poisson_binomial._tree import chances

_LINEAR = -33.0
"""Below this log mu, w equals mu to rounding, so scale can move freely between mu and the tilt."""

Coupling = Iterator[tuple[Floats, Floats]]
"""Pairs (times, p) whose outer products, summed, are the information between subjects."""


def softplus(x: Floats) -> Floats:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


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
        self._part = part = expansion.partition
        self.log_rate: Floats = getval(log_rate)
        log_mu = add_at(expansion.pair_eta, log_rate, part.time)
        self._log_mu = getval(log_mu)
        self._log_odds, self._slope = link.log_odds(self._log_mu)
        log_alpha = self.log_rate + expansion.top
        self._lift = np.clip(log_alpha, _LINEAR, 0) - log_alpha
        self._alpha = expansion.alpha_powers(self.log_rate + self._lift)
        self._odds_powers = link.odds_powers[: self.terms, : self.terms]
        self._traced = (
            elementwise(log_mu, self._log_odds, self._slope),
            rescale(expansion.sums, log_rate, self._alpha),
        )

    @staticmethod
    @abstractmethod
    def light_bound(deaths: Floats) -> Floats:
        """The largest log of mu max(1, s) at which the series hold."""

    def detach(self) -> None:
        self.expansion.detach()
        self.log_factors = getval(self.log_factors)
        self._traced = (None, None)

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
        bend = self._link.bend(self._log_mu, self._slope)
        pairs = variance * self._slope**2 - surprise * bend
        return Field(pairs, -self.expansion.order * self.score.series)


class SingleFactors(Factors):
    """Times with one failure, whose factor is its share of the summed odds."""

    terms = 9
    covers_failures = False
    most_drift = 1.0

    @staticmethod
    def light_bound(deaths: Floats) -> Floats:
        return np.full(len(deaths), np.log(0.2))

    def __init__(self, expansion: Expansion, link: Link, log_rate: Traced) -> None:
        super().__init__(expansion, link, log_rate)
        part = self._part
        log_odds, mu_sums = self._traced
        # The partition lists the survivors first, then each time's failure.
        survivors, failures = slice(0, -part.size), slice(-part.size, None)
        time = part.time[survivors]
        light = anp.dot(self._odds_powers[0], mu_sums)
        with np.errstate(divide="ignore"):
            log_light = np.log(getval(light)) - self._lift
        log_tilt = -np.maximum(log_light, max_by(time, self._log_odds[survivors], part.size))
        heavy = anp.exp(log_odds[survivors] + log_tilt[time]) * part.weight[survivors]
        light_tilt = self._light_tilt(log_tilt)
        total = light * light_tilt + add_by(heavy, time, part.size)
        own = add_by(log_odds[failures], part.time[failures], part.size)
        against = anp.log(total) - (own + log_tilt)
        self._missed, self._hit = chances(getval(against))
        self.log_factors = elementwise(against, -softplus(getval(against)), -self._missed)
        self._per_odds = self._missed / getval(total)
        self._tilts = log_tilt, light_tilt

    @cached_property
    def _chance(self) -> Floats:
        part, log_tilt = self._part, self._tilts[0]
        tilted = np.where(part.failed, 0, self._log_odds + log_tilt[part.time])
        survivor_chance = np.exp(tilted) * self._per_odds[part.time]
        return np.where(part.failed, self._hit[part.time], survivor_chance)

    @cached_property
    def _inclusion(self) -> tuple[Floats, Floats, Floats]:
        failed, missed = self._part.failed, self._missed[self._part.time]
        return (
            np.where(failed, missed, -self._chance),
            self._chance * np.where(failed, missed, 1),
            (self._per_odds * self._tilts[1])[None],
        )

    def coupling(self, x: Floats, light_moments: Floats) -> Coupling:
        # The failure's own square is in the variance term, where it does not cancel.
        failed, pull = self._part.failed, self._chance * self._slope
        field = Field(pull * ~failed, -self.score.series)
        survivors = self.expansion.moments(field, x, light_moments)
        failure = self.expansion.pair_moments(pull * failed, x)
        yield -survivors, survivors + failure
        yield -failure, survivors

    def centring(self) -> tuple[Field, Field]:
        return (
            Field(self._chance, self._series(self._inclusion[2])),
            Field(self._chance * self._slope, -self.score.series),
        )


@primitive
def _outcome(tilted: Traced, part: Partition, q: Floats, not_q: Floats) -> Traced:
    """Each time's sum of log q or log(1 - q) over the heavy, and of log u over light failures."""
    heavy, light = part.heavy, slice(part.heavy.stop, None)
    own = np.minimum(tilted[heavy] * (2.0 * part.failed[heavy] - 1), 0)
    own += np.log(np.maximum(q, not_q))
    return part.total(own) + sum_by(part.time[light], tilted[light] * part.weight[light], part.size)


def _outcome_cotangent(g: Floats, part: Partition, q: Floats, not_q: Floats) -> Floats:
    cotangent, failed = part.weighted(g[part.time]), part.failed[part.heavy]
    cotangent[part.heavy] *= not_q * failed - q * ~failed
    return cotangent


defvjp(_outcome, lambda ans, _, *arguments: lambda g: _outcome_cotangent(g, *arguments))


class TiedFactors(Factors):
    """Times with several failures, whose denominator is a Poisson-binomial probability."""

    terms = MAX_DEGREE
    covers_failures = True
    most_drift = 10.0
    _SIGNS = -((-1.0) ** np.arange(1, MAX_DEGREE + 1))[:, None]

    @staticmethod
    def light_bound(deaths: Floats) -> Floats:
        # The first term left out is at most deaths * bound^terms / terms.
        return np.minimum(np.log(0.25), np.log(2e-10 / deaths) / MAX_DEGREE)

    def __init__(self, expansion: Expansion, link: Link, log_rate: Traced) -> None:
        super().__init__(expansion, link, log_rate)
        self._odds_sums = self._odds_powers @ getval(self._traced[1])

    def _tilted(self, log_tilt: Floats) -> tuple[Floats, Floats, Floats]:
        """q and 1 - q of the heavy pairs, and the coefficients of w^m in the light rows' q."""
        part = self._part
        q, not_q = chances(self._log_odds[part.heavy] + log_tilt[part.time[part.heavy]])
        return q, not_q, self._SIGNS * powers(self._light_tilt(log_tilt), self.terms)

    def _sides(self, log_tilt: Floats) -> Sides:
        part = self._part
        failed = part.failed[part.heavy]
        q, not_q, series = self._last_tilted = self._tilted(log_tilt)
        sums, variance = series * self._odds_sums, q * not_q
        return Sides(
            sums.sum(axis=0) + part.total(q * ~failed),
            part.light_deaths + part.total(not_q * failed),
            self.expansion.order[:, 0] @ sums + part.total(variance * ~failed),
            part.total(variance * failed),
        )

    def tilt(
        self, start: Floats, close: Callable[[Sides], Bools], ceiling: Floats
    ) -> tuple[Floats, Sides, Bools]:
        """Move the mode of each time's count to its number of failures."""
        self._ceiling = ceiling
        self._log_tilt, sides, blocked = balance(self._sides, start, close, ceiling)
        self._q, self._not_q, self._q_series = self._last_tilted
        self._circle = Circle(np.maximum(sides.slope, 0))
        return self._log_tilt, sides, blocked

    def evaluate(self) -> None:
        """Set `log_factors`, once tilted."""
        part = self._part
        log_odds, mu_sums = self._traced
        tilted = add_at(log_odds, self._log_tilt, part.time)
        outcome = _outcome(tilted, part, self._q, self._not_q)
        series = anp.dot(self._odds_powers, mu_sums) * (self._q_series / self.expansion.order)
        terms = node_terms(part.deaths, tilted, series, part.layout, self._circle)
        mass = anp.sum(anp.real(terms), axis=1)
        if not (getval(mass) > 0).all():
            raise OutOfRange("the odds are too far apart to be tilted")
        self._node_weight = getval(terms) / getval(mass)[:, None]
        numerator = outcome - anp.sum(series, axis=0)
        self.log_factors = numerator - anp.log(mass)

    def _shifts(self, width: int) -> Iterator[tuple[slice, np.ndarray]]:
        """How each heavy chance moves at the nodes: (nodes, pairs), a batch at a time."""
        time = self._part.time[self._part.heavy]
        for nodes in node_batches(width):
            steps = self._circle.z_less_one[time, nodes].T
            yield nodes, chance_shift(self._q, self._not_q, steps)

    @cached_property
    def _inclusion(self) -> tuple[Floats, Floats, Floats]:
        part, heavy = self._part, self._part.heavy
        q, not_q = self._q, self._not_q
        shift, square = np.zeros((2, len(q)))
        for nodes, moved in self._shifts(len(q)):
            weighted = self._node_weight[part.time[heavy], nodes].T * moved
            shift += weighted.real.sum(axis=0)
            square += (weighted * moved).real.sum(axis=0)
        surprise, variance = np.ones(len(part.time)), np.zeros(len(part.time))
        surprise[heavy] = np.where(part.failed[heavy], not_q, -q) - shift
        variance[heavy] = q * not_q + (not_q - q) * shift - square
        mean_powers = 1 + self._circle.project(self._node_weight, np.empty_like(self._q_series))
        return surprise, variance, self._q_series * mean_powers

    def coupling(self, x: Floats, light_moments: Floats) -> Coupling:
        part, heavy = self._part, self._part.heavy
        # How the expected sum of x d log w over the failures moves at each node.
        swing = np.empty((part.size, NODES, x.shape[1]), complex)
        order = self.expansion.order
        for k in range(x.shape[1]):
            odds_moments = self._odds_powers @ (order * self._alpha * light_moments[..., k])
            swing[..., k] = self._circle.evaluate(odds_moments * self._q_series / order)
        if heavy.stop:
            for nodes, moved in self._shifts(heavy.stop):
                for node, shift in zip(range(NODES)[nodes], moved * self._slope[heavy]):
                    swing[:, node].real += self.expansion.pair_moments(shift.real, x)
                    swing[:, node].imag += self.expansion.pair_moments(shift.imag, x)
        mean = np.einsum("jl,jlp->jp", self._node_weight, swing).real
        for node in range(NODES):
            centred = swing[:, node] - mean
            weighted = self._node_weight[:, node, None] * centred
            yield weighted.real, centred.real
            yield -weighted.imag, centred.imag

    def centring(self) -> tuple[Field, Field]:
        # Solved to rounding, so that residuals do not depend on the way to the estimate.
        log_tilt = balance(self._sides, self._log_tilt, ceiling=self._ceiling + 0.5)[0]
        q, not_q, series = self._tilted(log_tilt)
        variance, series = q * not_q, series * self.expansion.order
        return (
            Field(variance, self._series(series)),
            Field(variance * self._slope[self._part.heavy], self._derivative(series)),
        )
