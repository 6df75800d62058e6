"""Sums over risk sets, in which the light subjects appear through power sums alone.

    S_kj = sum of rho_i^k over the light subjects of time j,   rho_i = r_i / the class's largest r

Then mu_ij = alpha_j rho_i, and the sum of any smooth function of mu is a short series in the S_kj.
So a function of subject and event time, a `PerSubject`, is held as

    f_ij = a listed value, for the partition's pairs;   sum_k c_kj rho_i^k, for light subjects

Series are (terms, times), from the first power on, and `x` is (rows, p). Sums over a risk set
count weights; sums over time are for one unit of weight.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lifelines_pb._engine.links import Link
from lifelines_pb._engine.partition import Partition
from lifelines_pb._engine.roots_of_unity import MAX_DEGREE
from lifelines_pb._numerics.arrays import Floats, powers, sum_by, weighted_rows_by
from lifelines_pb._numerics.linear_algebra import product
from lifelines_pb._numerics.primitives import Pullback, primitive_in
from lifelines_pb._numerics.roots import Equation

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


class PerSubject(NamedTuple):
    pairs: Floats
    """For the heavy pairs, or for all. A light failure's entry adds to the series."""
    series: Floats
    """(terms, times)"""

    def times(self, part: Partition, per_time: Floats) -> "PerSubject":
        return PerSubject(
            self.pairs * per_time[part.time[: len(self.pairs)]], self.series * per_time
        )


class LightMoments(NamedTuple):
    """Covariates with the light subjects' sums of rho^k x, which every moment needs."""

    x: Floats
    light: Floats
    """(terms, times, p)"""


def light_moments(scores: RiskScores, x: Floats) -> LightMoments:
    part = scores.partition
    return LightMoments(
        x, part.light.power_moments(part.light_weight, scores.rho, len(scores.sums), x)
    )


def total(scores: RiskScores, f: PerSubject) -> Floats:
    """sum_i f_ij. (times,)"""
    return np.einsum("kj,kj->j", f.series, scores.sums) + scores.partition.total(f.pairs)


def pair_moments(part: Partition, values: Floats, x: Floats) -> Floats:
    time, row = part.time[: len(values)], part.row[: len(values)]
    return weighted_rows_by(time, part.weighted(values), x, row, len(part.times))


def moments(scores: RiskScores, f: PerSubject, covariates: LightMoments) -> Floats:
    """sum_i f_ij x_i. (times, p)"""
    light = np.einsum("kj,kjp->jp", f.series, covariates.light)
    return light + pair_moments(scores.partition, f.pairs, covariates.x)


def over_time(scores: RiskScores, f: PerSubject) -> Floats:
    """sum_j f_ij. (rows,)"""
    part, rows = scores.partition, len(scores.eta)
    light = sum_by(part.light_rows, part.light.spread_series(f.series, scores.rho), rows)
    return light + sum_by(part.row[: len(f.pairs)], f.pairs, rows)


def columns_over_time(scores: RiskScores, f: PerSubject, per_time: Floats) -> Floats:
    """sum_j f_ij per_time_j, for `per_time` of (times, p). (rows, p)"""
    part, rows, count = scores.partition, len(scores.eta), len(f.pairs)
    light = part.light.spread_series_columns(f.series, scores.rho, per_time)
    sums = sum_by(part.light_rows, light, rows)
    del light
    sums += weighted_rows_by(part.row[:count], f.pairs, per_time, part.time[:count], rows)
    return sums


def count_equation(
    part: Partition, not_p: Floats, p: Floats, slope: Floats, light: Floats, light_slope: Floats
) -> Equation:
    """The expected count against d, from the heavy pairs' p and the light subjects' sum.

    Whole subjects cancel first, or probabilities near 1 would hide the root in their rounding.
    """
    likely = p > 0.5
    surplus = part.total(likely) - part.deaths
    return Equation(
        light + part.total(p * ~likely) + np.maximum(surplus, 0),
        part.total(not_p * likely) + np.maximum(-surplus, 0),
        light_slope + part.total(slope * ~likely),
        part.total(slope * likely),
    )
