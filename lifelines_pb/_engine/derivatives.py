"""The information and the residuals of one block of event times, by hand.

    score_j = sum_R (y - pi) a (x - centre_j),   a = d log w / d log mu

centre_j is minus the derivative of log lambda_j in the coefficients. A last column of ones beside x
stands for the time's own log hazard, so that the same sums give the derivatives in the hazards.
Results by time are (times, p), in the order of the partition; those by row are (rows, p).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifelines_pb._engine.calibration import Chances
from lifelines_pb._engine.inclusion import (
    LoneInclusion,
    TiedInclusion,
    in_rho,
    lone_inclusion,
    tied_inclusion,
    times_slope,
)
from lifelines_pb._engine.light import RiskScores
from lifelines_pb._engine.log_likelihood import BlockFactors
from lifelines_pb._engine.subject_sums import (
    Covariates,
    PerSubject,
    columns_over_time,
    moments,
    over_time,
    total,
    with_light_moments,
)
from lifelines_pb._engine.tied_factors import TiedFactors
from lifelines_pb._numerics.arrays import Floats, Ints, add_scaled_rows, ratio
from lifelines_pb._numerics.linear_algebra import gram, product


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
        own = self.evaluation.factors
        return tied_inclusion(own) if isinstance(own, TiedFactors) else lone_inclusion(own)

    @cached_property
    def _covariates(self) -> Covariates:
        return with_light_moments(self._scores, self.x_and_one)

    @cached_property
    def _centre(self) -> Floats:
        if self.evaluation.chances is None:
            return np.broadcast_to(self.reference, (len(self.times), len(self.reference)))
        sums = moments(self._scores, self.evaluation.chances.slope(), self._covariates)
        return ratio(sums[:, :-1], sums[:, -1])

    def _centred(self, sums: Floats) -> Floats:
        return sums[:, :-1] - sums[:, -1:] * self._centre

    def _centred_moments(self, f: PerSubject) -> Floats:
        return self._centred(moments(self._scores, f, self._covariates))

    def _residual(self) -> PerSubject:
        """y - pi."""
        own = self._inclusion
        return PerSubject(own.residual, -in_rho(own.odds, own.series))

    @cached_property
    def _score(self) -> PerSubject:
        """(y - pi) a, the derivative in log mu."""
        own = self._inclusion
        return PerSubject(own.residual * own.slope, -times_slope(own.odds, own.series))

    def hazard_scores(self) -> Floats:
        """The derivative of each log factor in its log hazard. (times,)"""
        return total(self._scores, self._score)

    def _count_scores(self, chances: Chances) -> Floats:
        """The derivative of each log factor in the count that its hazard is calibrated to."""
        return ratio(self.hazard_scores(), total(self._scores, chances.slope()))

    def time_scores(self) -> Floats:
        return self._centred_moments(self._score)

    def martingale_residuals(self) -> Floats:
        return over_time(self._scores, self._residual())

    def _own_information(self) -> PerSubject:
        """The part of minus the second derivative in log mu that involves one subject at a time."""
        own, part = self._inclusion, self._scores.partition
        curvature = own.odds.link.curvature(own.odds.pair_log_mu(), own.slope)
        pairs = own.variance * own.slope**2 - own.residual * curvature
        series = -self._scores.order * self._score.series
        if (chances := self.evaluation.chances) is not None:
            # Calibrated hazards are curved in the coefficients.
            more = chances.curvature().times(part, self._count_scores(chances))
            pairs[part.heavy] += more.pairs
            series += more.series
        return PerSubject(pairs, series)

    def information(self, time_weight: Floats) -> tuple[Floats, Floats]:
        """The information (p, p), and minus the gradient's slope in each log hazard."""
        scores = self._scores
        own = self._own_information().times(scores.partition, time_weight)
        sums = moments(scores, own, self._covariates)
        cross, per_row = self._centred(sums), scores.partition.sets.weight * over_time(scores, own)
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
        origin = self.reference if self.evaluation.chances is None else None
        add_scaled_rows(residuals, over_time(scores, self._score), self.x_and_one[:, :-1], origin)
        if origin is None:
            residuals -= columns_over_time(scores, self._score, self._centre)
        return residuals

    def add_calibration_influence(self, influence: Floats, cross: Floats) -> None:
        """Add each row's pull on the gradient through the calibrated hazards, given `cross`."""
        scores, chances, part = self._scores, self.evaluation.chances, self._scores.partition
        assert chances is not None
        # A subject moves each hazard by its y - p, and each centre by its slope.
        slope, count_scores = chances.slope(), self._count_scores(chances)
        effect = ratio(cross, total(scores, slope))
        influence -= columns_over_time(scores, chances.residual(part.failed), effect)
        per_row = over_time(scores, slope.times(part, -count_scores))
        add_scaled_rows(influence, per_row, self.x_and_one[:, :-1])
        influence += columns_over_time(scores, slope, self._centre * count_scores[:, None])

    def nuisance_variance(self) -> Floats:
        """b_j times the standard deviation of the count, for calibrated hazards."""
        scores, chances = self._scores, self.evaluation.chances
        assert chances is not None
        b = ratio(self._centred_moments(chances.information()), total(scores, chances.slope()))
        return b * np.sqrt(total(scores, chances.variance()))[:, None]
