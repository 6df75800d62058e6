"""Who fails, given how many do: the moments that information and residuals need.

    pi_i = d log e_d / d log w_i,  the chance that i is among the d

Conditioning on d is an average over the roots of unity z, with the weights of PB(d; q), of
independent trials with the odds s w z. Series are coefficients of w^m, (terms, times).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lifelines_pb._engine.circle import NODES, chance_shift
from lifelines_pb._engine.light import ORDER, Odds, series_tilt
from lifelines_pb._engine.lone_factors import LoneFactors
from lifelines_pb._engine.partition import Partition
from lifelines_pb._engine.subject_sums import (
    Covariates,
    PerSubject,
    count_equation,
    moments,
    pair_moments,
)
from lifelines_pb._engine.tied_factors import TiedFactors, light_chances
from lifelines_pb._numerics.arrays import Complexes, Floats, weighted_rows_by
from lifelines_pb._numerics.linear_algebra import product
from lifelines_pb._numerics.roots import Equation, find_roots
from lifelines_pb.poisson_binomial._tree import chances

_PAIRS_AT_ONCE = 1 << 10
_LONG_RUN = 32
"""From this many heavy pairs for each time, a time repays a matrix product of its own."""

Covariances = Iterator[tuple[Floats, Floats]]
"""Pairs (times, p) whose outer products, summed, are the information between subjects."""


def in_rho(odds: Odds, series: Floats) -> Floats:
    """From coefficients of w^m to coefficients of rho^k."""
    return product(odds.odds_powers[: len(series)].T, series) * odds.alpha_powers()


def times_slope(odds: Odds, series: Floats) -> Floats:
    """`in_rho` of the function times a = d log w / d log mu."""
    return odds.scores.order * in_rho(odds, series / ORDER[: len(series)])


@dataclass(frozen=True, eq=False)
class LoneInclusion:
    odds: Odds
    slope: Floats
    """a, for each pair."""
    residual: Floats
    """y - pi, for each pair."""
    variance: Floats
    """The part of the variance of y that involves one subject at a time."""
    series: Floats
    """Of the light subjects' pi."""
    chance: Floats
    """pi, for each pair."""

    def covariances(self, covariates: Covariates) -> Covariances:
        # The failure's own square is in `variance`, where it does not cancel.
        scores, failed = self.odds.scores, self.odds.scores.partition.failed
        pairs, series = self.centring()[1]
        survivors = moments(scores, PerSubject(pairs * ~failed, series), covariates)
        failure = pair_moments(scores.partition, pairs * failed, covariates.x)
        yield -survivors, survivors + failure
        yield -failure, survivors

    def centring(self) -> tuple[PerSubject, PerSubject]:
        """The weights v of the mean by which one more failure moves the score, and v a."""
        return (
            PerSubject(self.chance, in_rho(self.odds, self.series)),
            PerSubject(self.chance * self.slope, times_slope(self.odds, self.series)),
        )


def lone_inclusion(factors: LoneFactors) -> LoneInclusion:
    odds, part = factors.odds, factors.odds.scores.partition
    log_odds, slope = odds.link.log_odds(odds.pair_log_mu())
    own, others = chances(factors.log_ratio)
    per_odds, time, failed = others / factors.survivors, part.time, part.failed
    tilted = np.exp(np.where(failed, 0, log_odds + factors.log_tilt[time]))
    chance = np.where(failed, own[time], tilted * per_odds[time])
    residual = np.where(failed, others[time], -chance)
    series = (per_odds * series_tilt(factors.log_tilt, odds.log_rescaling))[None]
    return LoneInclusion(
        odds, slope, residual, chance * np.where(failed, residual, 1), series, chance
    )


def _heavy_runs(part: Partition) -> Iterator[tuple[slice, int | None]]:
    """Heavy pairs that fit the cache, with their time if they share one."""
    bounds = part.time_bounds.tolist()
    by_time = bounds[-1] >= _LONG_RUN * len(bounds)
    for time, (start, end) in enumerate(pairwise(bounds if by_time else [0, bounds[-1]])):
        for first in range(start, end, _PAIRS_AT_ONCE):
            yield slice(first, min(first + _PAIRS_AT_ONCE, end)), time if by_time else None


def _shifts(factors: TiedFactors, both: Floats) -> Iterator[tuple[slice, int | None, Floats]]:
    """How the heavy chances move at the nodes: the real, then the imaginary parts, by pair."""
    part, steps = factors.odds.scores.partition, factors.circles.z_less_one().T
    for pairs, time in _heavy_runs(part):
        own = steps[:, part.time[pairs]] if time is None else steps[:, time, None]
        yield pairs, time, np.concatenate(chance_shift(both[1, pairs], both[0, pairs], own))


@dataclass(frozen=True, eq=False)
class TiedInclusion:
    """The first five fields are those of `LoneInclusion`."""

    odds: Odds
    slope: Floats
    residual: Floats
    variance: Floats
    series: Floats
    factors: TiedFactors
    heavy_log_odds: Floats

    def _heavy_chances(self, log_tilt: Floats) -> Floats:
        part = self.odds.scores.partition
        return chances(self.heavy_log_odds + log_tilt[part.time[part.heavy]])

    def _heavy_node_means(self, x: Floats) -> Complexes:
        part = self.odds.scores.partition
        slope, sums = part.weighted(self.slope), np.zeros((len(part.times), 2 * NODES, x.shape[1]))
        for pairs, time, shift in _shifts(self.factors, self._heavy_chances(self.factors.log_tilt)):
            rows = x.take(part.row[pairs], axis=0) * slope[pairs, None]
            if time is not None:
                sums[time] += product(shift, rows)
                continue
            first, count = part.time[pairs.start], len(rows)
            cell = (part.time[pairs] - first) * 2 * NODES + np.arange(2 * NODES)[:, None]
            index, size = np.tile(np.arange(count), 2 * NODES), cell[-1, -1] + 1
            own = weighted_rows_by(cell.ravel(), shift.ravel(), rows, index, size)
            sums[first : first + size // (2 * NODES)] += own.reshape(-1, *sums.shape[1:])
        return sums[:, :NODES] + 1j * sums[:, NODES:]

    def covariances(self, covariates: Covariates) -> Covariances:
        odds, weight = self.odds, self.factors.node_weight
        # How the expected sum of a x over the failures moves at each node.
        means = self._heavy_node_means(covariates.x)
        series = light_chances(self.factors.log_tilt, odds.log_rescaling) / ORDER
        slopes = ORDER * odds.alpha_powers()
        for k in range(means.shape[2]):
            odds_moments = product(odds.odds_powers, slopes * covariates.light[..., k])
            means[..., k] += self.factors.circles.evaluate(odds_moments * series)
        mean = np.einsum("jl,jlp->jp", weight, means).real
        for node in range(NODES):
            centred = means[:, node] - mean
            weighted = weight[:, node, None] * centred
            yield weighted.real, centred.real
            yield -weighted.imag, centred.imag

    def centring(self) -> tuple[PerSubject, PerSubject]:
        odds, factors, part = self.odds, self.factors, self.odds.scores.partition

        def equation_at(log_tilt: Floats) -> Equation:
            not_q, q = self._heavy_chances(log_tilt)
            light = light_chances(log_tilt, odds.log_rescaling) * factors.odds_sums
            return count_equation(
                part, not_q, q, q * not_q, light.sum(axis=0), product(ORDER[:, 0], light)
            )

        # Solved to rounding, so that residuals do not depend on the way to the estimate.
        ceiling = factors.highest_log_tilt + 0.5
        log_tilt = find_roots(equation_at, factors.log_tilt, ceiling=ceiling)[0]
        variance = self._heavy_chances(log_tilt).prod(axis=0)
        series = light_chances(log_tilt, odds.log_rescaling) * ORDER
        return (
            PerSubject(variance, in_rho(odds, series)),
            PerSubject(variance * self.slope[part.heavy], times_slope(odds, series)),
        )


def tied_inclusion(factors: TiedFactors) -> TiedInclusion:
    odds, part = factors.odds, factors.odds.scores.partition
    heavy, (log_odds, slope) = part.heavy, odds.link.log_odds(odds.pair_log_mu())
    not_q, q = both = chances(log_odds[heavy] + factors.log_tilt[part.time[heavy]])
    mean, square, weights = np.empty(len(q)), np.empty(len(q)), factors.node_weight.T
    for pairs, time, shift in _shifts(factors, both):
        real, imag = shift[:NODES], shift[NODES:]
        weight = weights[:, part.time[pairs]] if time is None else weights[:, time, None]
        weighted = weight.real * real - weight.imag * imag
        mean[pairs] = weighted.sum(axis=0)
        square[pairs] = (weighted * real - (weight.real * imag + weight.imag * real) * imag).sum(0)
    residual, variance = np.ones(len(slope)), np.zeros(len(slope))
    residual[heavy] = np.where(part.failed[heavy], not_q, -q) - mean
    variance[heavy] = q * not_q + (not_q - q) * mean - square
    series = light_chances(factors.log_tilt, odds.log_rescaling)
    series *= 1 + factors.circles.project(factors.node_weight, np.empty_like(series))
    return TiedInclusion(odds, slope, residual, variance, series, factors, log_odds[heavy])
