"""Times with several failures: the tilt, the Poisson-binomial probability, and its derivatives."""

from collections.abc import Callable, Iterator
from functools import cached_property

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from lifelines_pb._arrays import Bools, Floats, Traced, powers
from lifelines_pb._engine.expansion import Expansion, Field
from lifelines_pb._engine.explicit import ExplicitSubjects, outcome_and_generating
from lifelines_pb._engine.factors import Coupling, Factors
from lifelines_pb._engine.links import GROUPED_HAZARD, Link
from lifelines_pb._errors import OutOfRange
from lifelines_pb._roots import Sides, balance
from lifelines_pb.poisson_binomial._circle import (
    MAX_DEGREE,
    NODES,
    Circle,
    chance_shift,
    node_batches,
    on_circle,
)
from lifelines_pb.poisson_binomial._tree import chances

_LARGE_TIE = 16
_LAST_TERMS = 1e-10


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

    @classmethod
    def hopeful_bound(cls, deaths: Floats, link: Link) -> Floats:
        # In a large tie only the nodes near 1 count. There, and at a tilt near 1, the generating
        # function of a grouped hazard is nearly linear in mu. At -1 its series ends at log 2.
        is_hopeful = (link is GROUPED_HAZARD) & (deaths >= _LARGE_TIE)
        return np.where(is_hopeful, np.log(0.55), cls.light_bound(deaths))

    def __init__(self, expansion: Expansion, link: Link, log_rate: Traced) -> None:
        super().__init__(expansion, link, log_rate)
        self._odds_sums = self._odds_powers @ getval(self._mu_sums)
        self._traced_rate = log_rate

    def detach(self) -> None:
        super().detach()
        self._traced_rate = None
        self.__dict__.pop("_explicit", None)

    @cached_property
    def _explicit(self) -> ExplicitSubjects:
        return ExplicitSubjects(self._part, self._link, getval(self.expansion.eta), self.log_rate)

    def _light_chances(self, log_tilt: Floats) -> Floats:
        """The coefficients of w^m in the light rows' q."""
        return self._SIGNS * powers(self._light_tilt(log_tilt), self.terms)

    def _heavy_chances(self, log_tilt: Floats) -> Floats:
        """1 - q and q of the heavy pairs."""
        heavy = self._part.heavy
        return chances(self._log_odds[heavy] + log_tilt[self._part.time[heavy]])

    def _sides(self, log_tilt: Floats) -> Sides:
        heavy, sums = (
            self._explicit.sides(log_tilt),
            self._light_chances(log_tilt) * self._odds_sums,
        )
        return Sides(
            heavy.gain + sums.sum(axis=0),
            heavy.loss + self._part.light_deaths,
            heavy.gain_slope + self.expansion.order[:, 0] @ sums,
            heavy.loss_slope,
        )

    def tilt(
        self, start: Floats, close: Callable[[Sides], Bools], ceiling: Floats
    ) -> tuple[Floats, Sides, Bools]:
        """Move the mode of each time's count to its number of failures."""
        self._ceiling = ceiling
        self._log_tilt, sides, blocked = balance(self._sides, start, close, ceiling)
        self._q_series = self._light_chances(self._log_tilt)
        self._circle = Circle(np.maximum(sides.slope, 0))
        return self._log_tilt, sides, blocked

    def evaluate(self) -> None:
        """Set `log_factors`, once tilted."""
        circle, order = self._circle, self.expansion.order
        explicit = outcome_and_generating(
            self.expansion.eta, self._traced_rate, self._explicit, self._log_tilt, circle
        )
        # The coefficients of z^m in the light rows' log generating function.
        series = anp.dot(self._odds_powers, self._mu_sums) * (self._q_series / order)
        terms = anp.exp(on_circle(series, circle) + circle.reading(self._part.deaths)) * explicit[1]
        mass = anp.sum(anp.real(terms), axis=1)
        if not (getval(mass) > 0).all():
            raise OutOfRange("the odds are too far apart to be tilted")
        self._node_weight = getval(terms) / getval(mass)[:, None]
        self.log_factors = explicit[0] - anp.sum(series, axis=0) - anp.log(mass)

    def inexact(self) -> Bools:
        part, order = self._part, self.expansion.order
        largest = self.log_rate + self.expansion.top + np.maximum(self._log_tilt, 0)
        inexact = part.has_light & (largest > self.light_bound(part.deaths))
        times = np.flatnonzero(inexact)
        if len(times):
            # The last two terms in mu, as they move the log of the mass, stand for all later ones.
            error, weight = np.zeros(len(times)), np.abs(self._node_weight[times])
            for k in (-2, -1):
                term = self._odds_powers[:, k, None] / order * self._q_series[:, times]
                term *= getval(self._mu_sums)[k, times]
                at_nodes = self._circle.evaluate(term, times) + term.sum(axis=0)[:, None]
                error += np.einsum("jl,jl->j", weight, np.abs(at_nodes))
            inexact[times] = error > _LAST_TERMS
        return inexact

    @cached_property
    def _chances(self) -> Floats:
        return self._heavy_chances(self._log_tilt)

    def _shifts(self, width: int) -> Iterator[tuple[slice, np.ndarray]]:
        """How each heavy chance moves at the nodes: (nodes, pairs), a batch at a time."""
        time, (not_q, q) = self._part.time[self._part.heavy], self._chances
        for nodes in node_batches(width):
            steps = self._circle.z_less_one[time, nodes].T
            yield nodes, chance_shift(q, not_q, steps)

    @cached_property
    def _inclusion(self) -> tuple[Floats, Floats, Floats]:
        part, heavy = self._part, self._part.heavy
        not_q, q = self._chances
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

    def _exact_sides(self, log_tilt: Floats) -> Sides:
        not_q, q = self._heavy_chances(log_tilt)
        sums = self._light_chances(log_tilt) * self._odds_sums
        light = sums.sum(axis=0), self.expansion.order[:, 0] @ sums
        return self._part.count_sides(not_q, q, q * not_q, *light)

    def centring(self) -> tuple[Field, Field]:
        # Solved to rounding, so that residuals do not depend on the way to the estimate.
        log_tilt = balance(self._exact_sides, self._log_tilt, ceiling=self._ceiling + 0.5)[0]
        variance = self._heavy_chances(log_tilt).prod(axis=0)
        series = self._light_chances(log_tilt) * self.expansion.order
        return (
            Field(variance, self._series(series)),
            Field(variance * self._slope[self._part.heavy], self._derivative(series)),
        )
