"""Light subjects, who enter a time's factor through power sums alone.

    S_kj = sum of rho_i^k over the light subjects of time j,   rho_i = r_i / the class's largest r

Then mu_ij = alpha_j rho_i, and the sum of any smooth function of mu is a short series in the S_kj.
Series are (terms, times), from the first power on.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from lifelines_pb._engine.links import Link
from lifelines_pb._engine.partition import Partition
from lifelines_pb._engine.roots_of_unity import MAX_DEGREE
from lifelines_pb._numerics.arrays import Floats, powers, sum_by
from lifelines_pb._numerics.linear_algebra import product
from lifelines_pb._numerics.primitives import Pullback, primitive_in

ORDER = np.arange(1.0, MAX_DEGREE + 1)[:, None]
_LINEAR = -33.0
"""Below this log mu, w equals mu to rounding, so scale can move freely between mu and the tilt."""


def class_tops(part: Partition, eta: Floats) -> Floats:
    """The largest light log risk score of each class."""
    light, bounds = eta[part.light_rows], [0, *np.cumsum(part.class_rows)]
    return np.array([light[a:b].max() if b > a else 0.0 for a, b in pairwise(bounds)])


def _rho(part: Partition, eta: Floats, tops: Floats) -> Floats:
    rho = eta[part.light_rows]
    for top, (a, b) in zip(tops, pairwise([0, *np.cumsum(part.class_rows)])):
        rho[a:b] -= top
    return np.exp(rho, out=rho)


@primitive_in(1)
def power_sums(eta: Floats, part: Partition, tops: Floats, terms: int) -> tuple[Floats, Pullback]:
    rho = _rho(part, eta, tops)

    def pullback(g: Floats) -> tuple[Floats]:
        # d rho^k / d eta = k rho^k. The tops are constants, since alpha undoes them.
        per_span = part.light.spread_series(g * ORDER[:terms], rho)
        if not part.sets.unweighted:
            per_span *= part.light_weight
        return (sum_by(part.light_rows, per_span, len(eta)),)

    return part.light.power_sums(part.light_weight, rho, terms), pullback


@dataclass(frozen=True, eq=False)
class RiskScores:
    """A partition at one vector of log risk scores."""

    partition: Partition
    eta: Floats
    tops: Floats
    sums: Floats

    @cached_property
    def rho(self) -> Floats:
        return _rho(self.partition, self.eta, self.tops)

    @cached_property
    def top(self) -> Floats:
        """For each time."""
        return self.tops.repeat(self.partition.class_times)

    @property
    def order(self) -> Floats:
        return ORDER[: len(self.sums)]


@dataclass(frozen=True, eq=False)
class Odds:
    """The odds of a partition's subjects at given hazards."""

    scores: RiskScores
    link: Link
    log_hazard: Floats

    @cached_property
    def log_alpha(self) -> Floats:
        # It would pass 0 only where nobody is light. What is cut off below goes to the tilt.
        return np.minimum(np.maximum(self.log_hazard + self.scores.top, _LINEAR), 0)

    @cached_property
    def log_rescaling(self) -> Floats:
        """How far the log of the series' mu is above the true one."""
        return self.log_alpha - (self.log_hazard + self.scores.top)

    @property
    def odds_powers(self) -> Floats:
        terms = len(self.scores.sums)
        return self.link.odds_powers[:terms, :terms]

    def alpha_powers(self) -> Floats:
        return powers(np.exp(self.log_alpha), len(self.scores.sums))

    def pair_log_mu(self) -> Floats:
        part = self.scores.partition
        return self.scores.eta[part.row] + self.log_hazard[part.time]


def series_tilt(log_tilt: Floats, log_rescaling: Floats) -> Floats:
    """The tilt of the series' odds."""
    # The bound is met only where nobody is light.
    return np.exp(np.minimum(log_tilt - log_rescaling, 2 - _LINEAR))


@primitive_in(2)
def light_odds_sums(
    sums: Floats, log_hazard: Floats, odds: Odds, count: int
) -> tuple[Floats, Pullback]:
    """The sums of w^m up to m = `count`, with mu rescaled as it is in `odds`."""
    odds_powers = odds.odds_powers[:count]
    # The difference is 0 in use. It makes the value follow `log_hazard` as the pullback says.
    alpha_powers = powers(np.exp(log_hazard - odds.log_hazard + odds.log_alpha), len(sums))

    def pullback(g: Floats) -> tuple[Floats, Floats]:
        of_sums = product(odds_powers.T, g)
        of_sums *= alpha_powers
        return of_sums, np.einsum("k,kj,kj->j", ORDER[: len(sums), 0], of_sums, sums)

    return product(odds_powers, sums * alpha_powers), pullback
