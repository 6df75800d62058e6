"""Times with several failures: the tilt, the Poisson-binomial probability, and its derivatives."""

from collections.abc import Callable, Iterator
from functools import cached_property

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval

from lifelines_pb._arrays import Bools, Floats, Traced, powers, sum_by
from lifelines_pb._likelihoods.conditional.expansion import Expansion, Field
from lifelines_pb._likelihoods.conditional.factors import Coupling, Factors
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
from lifelines_pb.poisson_binomial._primitives import add_at
from lifelines_pb.poisson_binomial._tree import chances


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
