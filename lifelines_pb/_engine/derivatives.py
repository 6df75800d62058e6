"""The information and the residuals of one block of event times, by hand.

    pi_i = d log e_d / d log w_i,   the probability that i is among the d who fail
    score_j = sum_R (y - pi) a (x - centre_j),   a = d log w / d log mu

Conditioning on d is an average over the roots of unity z, with the weights of PB(d; q), of
independent trials with the odds s w z. An inclusion holds these moments of who fails; its series
are coefficients of w^m, (terms, times).

centre_j is minus the derivative of log lambda_j in the coefficients. A last column of ones beside x
stands for the time's log hazard, so that the same sums give the derivatives in the hazards.
Results by time are (times, p), in the order of the partition; those by row are (rows, p).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from lifelines_pb._engine.calibration import FailureProbabilities
from lifelines_pb._engine.factors import LoneFactors, TiedFactors, light_q_series
from lifelines_pb._engine.light import (
    ORDER,
    LightMoments,
    Odds,
    PerSubject,
    RiskScores,
    columns_over_time,
    count_equation,
    light_moments,
    moments,
    over_time,
    pair_moments,
    series_tilt,
    total,
)
from lifelines_pb._engine.log_likelihood import BlockFactors
from lifelines_pb._engine.partition import Partition
from lifelines_pb._engine.roots_of_unity import NODES, probability_shift
from lifelines_pb._numerics.arrays import (
    Complexes,
    Floats,
    Ints,
    add_scaled_rows,
    ratio,
    weighted_rows_by,
)
from lifelines_pb._numerics.linear_algebra import gram, product
from lifelines_pb._numerics.roots import Equation, find_roots
from lifelines_pb.poisson_binomial._tree import trial_probabilities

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
    # w^m a is the derivative of w^m / m in log mu, which multiplies rho^k by k.
    return odds.scores.order * in_rho(odds, series / ORDER[: len(series)])


@dataclass(frozen=True, eq=False)
class _Inclusion:
    odds: Odds
    slope: Floats
    """a, for each pair."""
    residual: Floats
    """y - pi, for each pair."""
    variance: Floats
    """The part of the variance of y that involves one subject at a time."""
    series: Floats
    """Of the light subjects' pi."""


@dataclass(frozen=True, eq=False)
class LoneInclusion(_Inclusion):
    pi: Floats
    """pi, for each pair."""

    def covariances(self, covariates: LightMoments) -> Covariances:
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
            PerSubject(self.pi, in_rho(self.odds, self.series)),
            PerSubject(self.pi * self.slope, times_slope(self.odds, self.series)),
        )


def lone_inclusion(factors: LoneFactors) -> LoneInclusion:
    odds, part = factors.odds, factors.odds.scores.partition
    log_odds, slope = odds.link.log_odds(odds.pair_log_mu())
    failure, others = trial_probabilities(factors.log_ratio)
    per_odds, time, failed = others / factors.survivors, part.time, part.failed
    tilted = np.exp(np.where(failed, 0, log_odds + factors.log_tilt[time]))
    pi = np.where(failed, failure[time], tilted * per_odds[time])
    # The failure's 1 - pi is the others' share, which keeps its digits when pi is near 1.
    residual = np.where(failed, others[time], -pi)
    series = (per_odds * series_tilt(factors.log_tilt, odds.log_rescaling))[None]
    return LoneInclusion(odds, slope, residual, pi * np.where(failed, residual, 1), series, pi)


def _heavy_runs(part: Partition) -> Iterator[tuple[slice, int | None]]:
    """Heavy pairs that fit the cache, with their time if they share one."""
    bounds = part.time_bounds.tolist()
    by_time = bounds[-1] >= _LONG_RUN * len(bounds)
    for time, (start, end) in enumerate(pairwise(bounds if by_time else [0, bounds[-1]])):
        for first in range(start, end, _PAIRS_AT_ONCE):
            yield slice(first, min(first + _PAIRS_AT_ONCE, end)), time if by_time else None


def _shifts(factors: TiedFactors, both: Floats) -> Iterator[tuple[slice, int | None, Floats]]:
    """How the heavy pairs' q move at the nodes: the real, then the imaginary parts."""
    part, steps = factors.odds.scores.partition, factors.roots.z_less_one().T
    for pairs, time in _heavy_runs(part):
        step = steps[:, part.time[pairs]] if time is None else steps[:, time, None]
        yield pairs, time, np.concatenate(probability_shift(both[1, pairs], both[0, pairs], step))


@dataclass(frozen=True, eq=False)
class TiedInclusion(_Inclusion):
    factors: TiedFactors
    heavy_log_odds: Floats

    def _heavy_probabilities(self, log_tilt: Floats) -> Floats:
        part = self.odds.scores.partition
        return trial_probabilities(self.heavy_log_odds + log_tilt[part.time[part.heavy]])

    def _heavy_node_means(self, x: Floats) -> Complexes:
        part = self.odds.scores.partition
        slope, sums = part.weighted(self.slope), np.zeros((len(part.times), 2 * NODES, x.shape[1]))
        for pairs, time, shift in _shifts(
            self.factors, self._heavy_probabilities(self.factors.log_tilt)
        ):
            rows = x.take(part.row[pairs], axis=0) * slope[pairs, None]
            if time is not None:
                sums[time] += product(shift, rows)
                continue
            first, count = part.time[pairs.start], len(rows)
            cell = (part.time[pairs] - first) * 2 * NODES + np.arange(2 * NODES)[:, None]
            index, size = np.tile(np.arange(count), 2 * NODES), cell[-1, -1] + 1
            by_cell = weighted_rows_by(cell.ravel(), shift.ravel(), rows, index, size)
            sums[first : first + size // (2 * NODES)] += by_cell.reshape(-1, *sums.shape[1:])
        return sums[:, :NODES] + 1j * sums[:, NODES:]

    def covariances(self, covariates: LightMoments) -> Covariances:
        odds, weight = self.odds, self.factors.node_weight
        # How the expected sum of a x over the failures moves at each node.
        means = self._heavy_node_means(covariates.x)
        series = light_q_series(self.factors.log_tilt, odds.log_rescaling) / ORDER
        slopes = ORDER * odds.alpha_powers()
        for k in range(means.shape[2]):
            odds_moments = product(odds.odds_powers, slopes * covariates.light[..., k])
            means[..., k] += self.factors.roots.evaluate(odds_moments * series)
        mean = np.einsum("jl,jlp->jp", weight, means).real
        # The weights are complex, and the real part of each node's product is two real ones.
        for node in range(NODES):
            centred = means[:, node] - mean
            weighted = weight[:, node, None] * centred
            yield weighted.real, centred.real
            yield -weighted.imag, centred.imag

    def centring(self) -> tuple[PerSubject, PerSubject]:
        odds, factors, part = self.odds, self.factors, self.odds.scores.partition

        def equation_at(log_tilt: Floats) -> Equation:
            not_q, q = self._heavy_probabilities(log_tilt)
            light = light_q_series(log_tilt, odds.log_rescaling) * factors.odds_sums
            return count_equation(
                part, not_q, q, q * not_q, light.sum(axis=0), product(ORDER[:, 0], light)
            )

        # Solved to rounding, so that residuals do not depend on the way to the estimate.
        ceiling = factors.highest_log_tilt + 0.5
        log_tilt = find_roots(equation_at, factors.log_tilt, ceiling=ceiling)[0]
        variance = self._heavy_probabilities(log_tilt).prod(axis=0)
        series = light_q_series(log_tilt, odds.log_rescaling) * ORDER
        if (is_lone := part.deaths == 1).any():  # these are centred as in a block of their own
            pi = part.failed[part.heavy] - self.residual[part.heavy]
            variance = np.where(is_lone[part.time[part.heavy]], pi, variance)
            series = np.where(is_lone, self.series, series)
        return (
            PerSubject(variance, in_rho(odds, series)),
            PerSubject(variance * self.slope[part.heavy], times_slope(odds, series)),
        )


def tied_inclusion(factors: TiedFactors) -> TiedInclusion:
    odds, part = factors.odds, factors.odds.scores.partition
    heavy, (log_odds, slope) = part.heavy, odds.link.log_odds(odds.pair_log_mu())
    not_q, q = both = trial_probabilities(log_odds[heavy] + factors.log_tilt[part.time[heavy]])
    mean, square, weights = np.empty(len(q)), np.empty(len(q)), factors.node_weight.T
    for pairs, time, shift in _shifts(factors, both):
        real, imag = shift[:NODES], shift[NODES:]
        weight = weights[:, part.time[pairs]] if time is None else weights[:, time, None]
        weighted = weight.real * real - weight.imag * imag
        mean[pairs] = weighted.sum(axis=0)
        square[pairs] = (weighted * real - (weight.real * imag + weight.imag * real) * imag).sum(0)
    residual, variance = np.ones(len(slope)), np.zeros(len(slope))
    # pi is q plus its mean shift over the nodes. Keeping the two apart avoids 1 - pi.
    residual[heavy] = np.where(part.failed[heavy], not_q, -q) - mean
    variance[heavy] = q * not_q + (not_q - q) * mean - square
    series = light_q_series(factors.log_tilt, odds.log_rescaling)
    series *= 1 + factors.roots.project(factors.node_weight, np.empty_like(series))
    return TiedInclusion(odds, slope, residual, variance, series, factors, log_odds[heavy])


@dataclass(frozen=True, eq=False)
class Derivatives:
    evaluation: BlockFactors
    x_and_one: Floats
    reference: Floats
    """The centre, unless the hazards are calibrated."""

    @property
    def _scores(self) -> RiskScores:
        return self.evaluation.factors.odds.scores

    @property
    def times(self) -> Ints:
        return self._scores.partition.times

    @cached_property
    def _inclusion(self) -> LoneInclusion | TiedInclusion:
        factors = self.evaluation.factors
        return (
            tied_inclusion(factors) if isinstance(factors, TiedFactors) else lone_inclusion(factors)
        )

    @cached_property
    def _covariates(self) -> LightMoments:
        return light_moments(self._scores, self.x_and_one)

    @cached_property
    def _centre(self) -> Floats:
        if self.evaluation.probabilities is None:
            return np.broadcast_to(self.reference, (len(self.times), len(self.reference)))
        sums = moments(self._scores, self.evaluation.probabilities.slope(), self._covariates)
        return ratio(sums[:, :-1], sums[:, -1])

    def _centred(self, sums: Floats) -> Floats:
        return sums[:, :-1] - sums[:, -1:] * self._centre

    def _centred_moments(self, f: PerSubject) -> Floats:
        return self._centred(moments(self._scores, f, self._covariates))

    def _residual(self) -> PerSubject:
        """y - pi."""
        inclusion = self._inclusion
        return PerSubject(inclusion.residual, -in_rho(inclusion.odds, inclusion.series))

    @cached_property
    def _score(self) -> PerSubject:
        """(y - pi) a, the derivative in log mu."""
        inclusion = self._inclusion
        return PerSubject(
            inclusion.residual * inclusion.slope, -times_slope(inclusion.odds, inclusion.series)
        )

    def hazard_scores(self) -> Floats:
        """The derivative of each log factor in its log hazard. (times,)"""
        return total(self._scores, self._score)

    def _count_scores(self, probabilities: FailureProbabilities) -> Floats:
        """The derivative of each log factor in the count that its hazard is calibrated to."""
        return ratio(self.hazard_scores(), total(self._scores, probabilities.slope()))

    def time_scores(self) -> Floats:
        return self._centred_moments(self._score)

    def martingale_residuals(self) -> Floats:
        return over_time(self._scores, self._residual())

    def _subject_information(self) -> PerSubject:
        """The part of minus the second derivative in log mu that involves one subject at a time."""
        inclusion, part = self._inclusion, self._scores.partition
        curvature = inclusion.odds.link.curvature(inclusion.odds.pair_log_mu(), inclusion.slope)
        pairs = inclusion.variance * inclusion.slope**2 - inclusion.residual * curvature
        series = -self._scores.order * self._score.series
        if (probabilities := self.evaluation.probabilities) is not None:
            # Calibrated hazards are curved in the coefficients.
            more = probabilities.curvature().times(part, self._count_scores(probabilities))
            pairs[part.heavy] += more.pairs
            series += more.series
        return PerSubject(pairs, series)

    def information(self, time_weight: Floats) -> tuple[Floats, Floats]:
        """The information (p, p), and minus the gradient's slope in each log hazard."""
        scores = self._scores
        diagonal = self._subject_information().times(scores.partition, time_weight)
        sums = moments(scores, diagonal, self._covariates)
        cross, per_row = (
            self._centred(sums),
            scores.partition.sets.weight * over_time(scores, diagonal),
        )
        # The sum of f (x - centre)(x - centre)' is multiplied out, so that x x' is needed once for
        # each row, not for each row and time.
        information = gram(self.x_and_one, per_row)[:-1, :-1]
        information -= product(sums[:, :-1].T, self._centre) + product(self._centre.T, cross)
        for left, right in self._inclusion.covariances(self._covariates):
            centred = self._centred(left) * time_weight[:, None]
            information += product(centred.T, self._centred(right))
            cross += centred * right[:, -1:]
        return information, cross

    def score_residuals(self) -> Floats:
        scores, (weights, weighted_slopes) = self._scores, self._inclusion.centring()
        offset = ratio(self._centred_moments(weighted_slopes), total(scores, weights))
        residuals = columns_over_time(scores, self._residual(), -offset)
        origin = self.reference if self.evaluation.probabilities is None else None
        add_scaled_rows(residuals, over_time(scores, self._score), self.x_and_one[:, :-1], origin)
        if origin is None:
            residuals -= columns_over_time(scores, self._score, self._centre)
        return residuals

    def add_calibration_influence(self, influence: Floats, cross: Floats) -> None:
        """Add each row's influence on the gradient through the calibrated hazards."""
        scores, probabilities, part = (
            self._scores,
            self.evaluation.probabilities,
            self._scores.partition,
        )
        assert probabilities is not None
        # A subject moves each hazard by its y - p, and each centre by its slope.
        slope, count_scores = probabilities.slope(), self._count_scores(probabilities)
        effect = ratio(cross, total(scores, slope))
        influence -= columns_over_time(scores, probabilities.residual(part.failed), effect)
        per_row = over_time(scores, slope.times(part, -count_scores))
        add_scaled_rows(influence, per_row, self.x_and_one[:, :-1])
        influence += columns_over_time(scores, slope, self._centre * count_scores[:, None])

    def nuisance_variance(self) -> Floats:
        """b_j times the standard deviation of the count, for calibrated hazards."""
        scores, probabilities = self._scores, self.evaluation.probabilities
        assert probabilities is not None
        b = ratio(
            self._centred_moments(probabilities.information()), total(scores, probabilities.slope())
        )
        return b * np.sqrt(total(scores, probabilities.variance()))[:, None]
