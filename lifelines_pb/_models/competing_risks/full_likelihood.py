"""The full likelihood of grouped times with competing risks, with the hazards profiled out.

    log A_j = sum over failures of log p_ik - sum_k lambda_jk (the survivors' summed r_k)

It is concave in the coefficients and the log hazards together. Survivors enter through running
sums only, so the cost is linear in the rows. Where all at risk fail, the hazards are infinite but
keep their proportions, and what remains is a multinomial logit model of the causes.

Shapes: by time (times, causes); by failing row (causes, failures), in order of time.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from lifelines_pb._engine.multinomial import newton
from lifelines_pb._engine.multinomial.chances import Chances, chances
from lifelines_pb._likelihoods.protocol import Likelihood, SurvivalEvaluation
from lifelines_pb._models.competing_risks.outcomes import Outcomes, columns_of
from lifelines_pb._numerics.arrays import Floats, add_scaled_rows, weighted_rows_by
from lifelines_pb._numerics.linear_algebra import dot, gram, product
from lifelines_pb._risk_sets.shares import FailureShares, SurvivorShares

_PIECE_CELLS = 1 << 21


class FullLikelihood(Likelihood):
    def __init__(self, outcomes: Outcomes, x: Floats) -> None:
        self.outcomes, self.x, self.size = outcomes, x, outcomes.causes * x.shape[1]
        sets = outcomes.sets
        order = np.argsort(sets.failure_time, kind="stable")
        self.rows, self.time = sets.failures[order], sets.failure_time[order]
        self.weight = sets.weight[self.rows]
        self.failed = np.arange(outcomes.causes)[:, None] == outcomes.cause[self.rows]
        self.bounds = np.searchsorted(self.time, np.arange(sets.times + 1))
        self.all_fail = ~sets.informative

    def by_time(self, per_failure: Floats) -> Floats:
        return np.add.reduceat(per_failure, self.bounds[:-1], axis=1).T

    def at(self, beta: Floats) -> "FullEvaluation":
        return FullEvaluation(self, beta.reshape(self.outcomes.causes, self.x.shape[1]))

    def null_value(self) -> float:
        counts = self.outcomes.counts
        return float(xlogy(counts, counts / counts.sum(axis=1, keepdims=True)).sum())


class Profile(NamedTuple):
    """How the best log hazards depend on the data, for each time and cause that has a failure."""

    slope: Floats
    """Their derivative in the coefficients. (cells, all coefficients)"""
    covariance: Floats
    """With the log hazards of the same time, at fixed coefficients. (cells, causes)"""


class FullEvaluation(SurvivalEvaluation):
    def __init__(self, likelihood: FullLikelihood, coefficients: Floats) -> None:
        self._likelihood = own = likelihood
        sets, deaths = own.outcomes.sets, own.outcomes.deaths
        eta = product(coefficients, own.x.T)
        self._survivors = [SurvivorShares(sets, scores) for scores in eta]
        self._log_surviving = np.column_stack([shares.log_total for shares in self._survivors])
        self._eta = eta[:, own.rows]
        log_failing = np.column_stack([FailureShares(sets, scores).log_total for scores in eta])
        del eta
        start = np.log(deaths, out=np.full(deaths.shape, -np.inf), where=deaths > 0)
        start -= np.logaddexp(self._log_surviving, log_failing - np.log(2))
        self.log_hazards = newton.solve(self._expected, deaths, own.all_fail, start)
        """Where all at risk fail, only their differences mean anything."""
        self._chances = self._chances_at(self.log_hazards)
        self._survivor_hazard = np.exp(self.log_hazards + self._log_surviving)
        log_chance = np.where(own.failed, self._chances.log_by_cause, 0).sum(axis=0)
        self.value = dot(own.weight, log_chance) - float(self._survivor_hazard.sum())

    def _chances_at(self, log_hazards: Floats) -> Chances:
        own = self._likelihood
        return chances(self._eta + log_hazards.T[:, own.time], own.all_fail[own.time])

    def _expected(self, log_hazards: Floats) -> newton.Expected:
        """The score in each log hazard is the deaths less this count."""
        own, at = self._likelihood, self._chances_at(log_hazards)
        count = np.exp(np.minimum(log_hazards + self._log_surviving, 600))
        count += own.by_time(own.weight * at.exposure * at.share)
        mixing = own.weight * (at.exposure - at.exposure_slope) * at.share
        displaced = np.stack([own.by_time(line * at.share) for line in mixing], axis=1)
        return newton.Expected(count, count[:, :, None] * np.eye(count.shape[1]) - displaced)

    def _exposure(self, cause: int) -> Floats:
        """Each row's expected number of failures from a cause."""
        exposure = self._survivors[cause].spread(self._survivor_hazard[:, cause])
        exposure[self._likelihood.rows] += self._chances.exposure[0] * self._chances.share[cause]
        return exposure

    def _martingale(self, cause: int) -> Floats:
        martingale = -self._exposure(cause)
        martingale[self._likelihood.rows] += self._likelihood.failed[cause]
        return martingale

    @cached_property
    def gradient(self) -> Floats:  # type: ignore[override]
        own, weight = self._likelihood, self._likelihood.outcomes.sets.weight
        return np.ravel(
            [product(weight * self._martingale(k), own.x) for k in range(len(self._eta))]
        )

    def _mixing(self, first: int, second: int, failures: slice) -> Floats:
        """What a failure's information in two causes' log hazards lacks of a survivor's."""
        at, weight = self._chances, self._likelihood.weight[failures]
        strength = weight * (at.exposure[0, failures] - at.exposure_slope[0, failures])
        return strength * at.share[first, failures] * at.share[second, failures]

    def _pieces(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Some times, the inverse of their log hazards' information (times, causes, causes), and
        the information between those and the coefficients (times, causes, all)."""
        own, at = self._likelihood, self._chances
        (times, causes), columns = self._survivor_hazard.shape, own.x.shape[1]
        among_hazards = self._expected(self.log_hazards).slope
        inverse = np.linalg.inv(newton.invertible(among_hazards, own.outcomes.deaths, own.all_fail))
        escaping = [
            shares.mean(own.x) * t[:, None]
            for shares, t in zip(self._survivors, self._survivor_hazard.T)
        ]
        step = max(1, _PIECE_CELLS // (causes**2 * max(columns, 1)))
        for first in range(0, times, step):
            piece = slice(first, min(first + step, times))
            failures, size = slice(*own.bounds[[first, piece.stop]]), piece.stop - first
            time, x = own.time[failures] - first, own.x[own.rows[failures]]
            cross = np.empty((size, causes, causes, columns))
            for k in range(causes):
                for other in range(k + 1):
                    mixed = weighted_rows_by(time, self._mixing(k, other, failures), x, None, size)
                    cross[:, k, other] = cross[:, other, k] = -mixed
                exposed = own.weight[failures] * at.exposure[0, failures] * at.share[k, failures]
                cross[:, k, k] += escaping[k][piece] + weighted_rows_by(
                    time, exposed, x, None, size
                )
            yield piece, inverse[piece], cross.reshape(size, causes, causes * columns)

    def information(self, time_weight: Floats | None = None) -> Floats:
        assert time_weight is None
        own = self._likelihood
        causes, columns = len(self._eta), own.x.shape[1]
        failing, total = own.x[own.rows], np.zeros((causes * columns, causes * columns))
        for k in range(causes):
            here = columns_of(k, columns)
            for other in range(k + 1):
                there, mixed = (
                    columns_of(other, columns),
                    gram(failing, self._mixing(k, other, slice(None))),
                )
                total[here, there] = total[there, here] = -mixed
            total[here, here] += gram(own.x, own.outcomes.sets.weight * self._exposure(k))
        for _, inverse, cross in self._pieces():
            total -= np.tensordot(cross, inverse @ cross, ((0, 1), (0, 1)))
        return total

    def profile(self) -> Profile:
        """The cells are in order of time, then cause."""
        occurs = self._likelihood.outcomes.deaths > 0
        slopes, covariances = [], []
        for piece, inverse, cross in self._pieces():
            slopes.append(-(inverse @ cross)[occurs[piece]])
            covariances.append(inverse[occurs[piece]])
        return Profile(np.concatenate(slopes), np.concatenate(covariances))

    def influence(self) -> Floats:
        total = np.zeros((len(self._likelihood.x), len(self.gradient)))
        own, at = self._likelihood, self._chances
        time, cause = np.nonzero(own.outcomes.deaths)
        slopes = self.profile().slope
        for k, shares in enumerate(self._survivors):
            add_scaled_rows(total[:, columns_of(k, own.x.shape[1])], self._martingale(k), own.x)
            slope = np.zeros((len(self._survivor_hazard), total.shape[1]))
            slope[time[cause == k]] = slopes[cause == k]
            total -= shares.spread(slope * self._survivor_hazard[:, k, None])
            score = own.failed[k] - at.exposure[0] * at.share[k]
            total[own.rows] += score[:, None] * slope[own.time]
        return total
