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

from lifelines_pb._engine.multinomial.calibration import Expected, invertible, solve_for_hazards
from lifelines_pb._engine.multinomial.probabilities import CauseProbabilities, cause_probabilities
from lifelines_pb._likelihoods.protocol import Likelihood, SurvivalEvaluation
from lifelines_pb._models.competing_risks.outcomes import Outcomes, columns_of
from lifelines_pb._numerics.arrays import (
    WORKSPACE_CELLS,
    Floats,
    add_scaled_rows,
    pieces,
    weighted_rows_by,
)
from lifelines_pb._numerics.linear_algebra import dot, gram, product
from lifelines_pb._risk_sets.shares import FailureShares, SurvivorShares

_PIECE_CELLS = 8 * WORKSPACE_CELLS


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
        self._likelihood = likelihood
        sets, deaths = likelihood.outcomes.sets, likelihood.outcomes.deaths
        eta = product(coefficients, likelihood.x.T)
        self._survivors = [SurvivorShares(sets, scores) for scores in eta]
        self._log_surviving = np.column_stack([shares.log_total for shares in self._survivors])
        self._eta = eta[:, likelihood.rows]
        log_failing = np.column_stack([FailureShares(sets, scores).log_total for scores in eta])
        del eta
        start = np.log(deaths, out=np.full(deaths.shape, -np.inf), where=deaths > 0)
        # The actuarial estimate, in which a failure is exposed for half of the interval.
        start -= np.logaddexp(self._log_surviving, log_failing - np.log(2))
        self.log_hazards = solve_for_hazards(self._expected, deaths, likelihood.all_fail, start)
        """Where all at risk fail, only their differences mean anything."""
        self._probabilities = self._probabilities_at(self.log_hazards)
        self._survivor_hazard = np.exp(self.log_hazards + self._log_surviving)
        log_p = np.where(likelihood.failed, self._probabilities.log_by_cause, 0).sum(axis=0)
        self.value = dot(likelihood.weight, log_p) - float(self._survivor_hazard.sum())

    def _probabilities_at(self, log_hazards: Floats) -> CauseProbabilities:
        likelihood = self._likelihood
        return cause_probabilities(
            self._eta + log_hazards.T[:, likelihood.time], likelihood.all_fail[likelihood.time]
        )

    def _expected(self, log_hazards: Floats) -> Expected:
        """The score in each log hazard is the deaths less this count."""
        likelihood, at = self._likelihood, self._probabilities_at(log_hazards)
        count = np.exp(np.minimum(log_hazards + self._log_surviving, 600))
        count += likelihood.by_time(likelihood.weight * at.exposure * at.share)
        mixing = likelihood.weight * (at.exposure - at.exposure_slope) * at.share
        displaced = np.stack([likelihood.by_time(line * at.share) for line in mixing], axis=1)
        return Expected(count, count[:, :, None] * np.eye(count.shape[1]) - displaced)

    def _exposure(self, cause: int, time_weight: Floats) -> Floats:
        """Each row's expected number of failures from a cause."""
        likelihood, at = self._likelihood, self._probabilities
        exposure = self._survivors[cause].spread(self._survivor_hazard[:, cause] * time_weight)
        exposure[likelihood.rows] += at.exposure[0] * at.share[cause] * time_weight[likelihood.time]
        return exposure

    def _martingale(self, cause: int, time_weight: Floats) -> Floats:
        likelihood, martingale = self._likelihood, -self._exposure(cause, time_weight)
        martingale[likelihood.rows] += likelihood.failed[cause] * time_weight[likelihood.time]
        return martingale

    def _failure_scores(self, cause: int) -> Floats:
        """Of each failing row at its time, in a cause's log hazard."""
        at = self._probabilities
        return self._likelihood.failed[cause] - at.exposure[0] * at.share[cause]

    def _or_ones(self, time_weight: Floats | None = None) -> Floats:
        return np.ones(len(self.log_hazards)) if time_weight is None else time_weight

    def expected_events(self) -> Floats:
        return np.column_stack([self._exposure(k, self._or_ones()) for k in range(len(self._eta))])

    def time_scores(self) -> Floats:
        likelihood, scores = self._likelihood, []
        for k, shares in enumerate(self._survivors):
            weighted = likelihood.weight * self._failure_scores(k)
            failing = likelihood.by_time(weighted * likelihood.x[likelihood.rows].T)
            scores.append(failing - shares.mean(likelihood.x) * self._survivor_hazard[:, k, None])
        return np.hstack(scores)

    @cached_property
    def gradient(self) -> Floats:  # type: ignore[override]
        likelihood, weight = self._likelihood, self._likelihood.outcomes.sets.weight
        martingales = (self._martingale(k, self._or_ones()) for k in range(len(self._eta)))
        return np.ravel([product(weight * each, likelihood.x) for each in martingales])

    def _mixing(self, first: int, second: int, failures: slice) -> Floats:
        """What a failure's information in two causes' log hazards lacks of a survivor's."""
        at, weight = self._probabilities, self._likelihood.weight[failures]
        strength = weight * (at.exposure[0, failures] - at.exposure_slope[0, failures])
        return strength * at.share[first, failures] * at.share[second, failures]

    def _hazard_covariance(self) -> Floats:
        likelihood, information = self._likelihood, self._expected(self.log_hazards).slope
        return np.linalg.inv(
            invertible(information, likelihood.outcomes.deaths, likelihood.all_fail)
        )

    def _pieces(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Some times, the inverse of their log hazards' information (times, causes, causes), and
        the information between those and the coefficients (times, causes, all)."""
        likelihood, at = self._likelihood, self._probabilities
        (times, causes), columns = self._survivor_hazard.shape, likelihood.x.shape[1]
        inverse = self._hazard_covariance()
        survivor_moments = [
            shares.mean(likelihood.x) * t[:, None]
            for shares, t in zip(self._survivors, self._survivor_hazard.T)
        ]
        for piece in pieces(times, causes**2 * columns, _PIECE_CELLS):
            first = piece.start
            failures, size = slice(*likelihood.bounds[[first, piece.stop]]), piece.stop - first
            time, x = likelihood.time[failures] - first, likelihood.x[likelihood.rows[failures]]
            cross = np.empty((size, causes, causes, columns))
            for k in range(causes):
                for other in range(k + 1):
                    mixed = weighted_rows_by(time, self._mixing(k, other, failures), x, None, size)
                    cross[:, k, other] = cross[:, other, k] = -mixed
                exposed = (
                    likelihood.weight[failures] * at.exposure[0, failures] * at.share[k, failures]
                )
                cross[:, k, k] += survivor_moments[k][piece] + weighted_rows_by(
                    time, exposed, x, None, size
                )
            yield piece, inverse[piece], cross.reshape(size, causes, causes * columns)

    def information(self, time_weight: Floats | None = None) -> Floats:
        likelihood, time_weight = self._likelihood, self._or_ones(time_weight)
        causes, columns = len(self._eta), likelihood.x.shape[1]
        failing, total = (
            likelihood.x[likelihood.rows],
            np.zeros((causes * columns, causes * columns)),
        )
        for k in range(causes):
            here = columns_of(k, columns)
            for other in range(k + 1):
                there, mixed = (
                    columns_of(other, columns),
                    gram(
                        failing, self._mixing(k, other, slice(None)) * time_weight[likelihood.time]
                    ),
                )
                total[here, there] = total[there, here] = -mixed
            total[here, here] += gram(
                likelihood.x, likelihood.outcomes.sets.weight * self._exposure(k, time_weight)
            )
        # Profiling the hazards out leaves the Schur complement.
        for piece, inverse, cross in self._pieces():
            weighted = inverse * time_weight[piece, None, None]
            total -= np.tensordot(cross, weighted @ cross, ((0, 1), (0, 1)))
        return total

    def profile(self) -> Profile:
        """The cells are in order of time, then cause."""
        occurs = self._likelihood.outcomes.deaths > 0
        slopes, covariances = [], []
        for piece, inverse, cross in self._pieces():
            slopes.append(-(inverse @ cross)[occurs[piece]])
            covariances.append(inverse[occurs[piece]])
        return Profile(np.concatenate(slopes), np.concatenate(covariances))

    def _hazard_scores(self, factors: Floats) -> Floats:
        """Each row's scores in the log hazards, added up with `factors` (cells, k). (rows, k)"""
        likelihood = self._likelihood
        total = np.zeros((len(likelihood.x), factors.shape[1]))
        time, cause = np.nonzero(likelihood.outcomes.deaths)
        for k, shares in enumerate(self._survivors):
            factor = np.zeros((len(self._survivor_hazard), total.shape[1]))
            factor[time[cause == k]] = factors[cause == k]
            total -= shares.spread(factor * self._survivor_hazard[:, k, None])
            total[likelihood.rows] += self._failure_scores(k)[:, None] * factor[likelihood.time]
        return total

    def hazard_influence(self, by_log_hazard: Floats) -> Floats:
        """How far one unit of each row's weight moves functions of the log hazards, at fixed
        coefficients. From their slopes (cells, k) to (rows, k)."""
        occurs = self._likelihood.outcomes.deaths > 0
        slopes = np.zeros((*occurs.shape, by_log_hazard.shape[1]))
        slopes[occurs] = by_log_hazard
        return self._hazard_scores((self._hazard_covariance() @ slopes)[occurs])

    def score_residuals(self, time_weight: Floats | None = None) -> Floats:
        likelihood, time_weight = self._likelihood, self._or_ones(time_weight)
        time = np.nonzero(likelihood.outcomes.deaths)[0]
        total = self._hazard_scores(self.profile().slope * time_weight[time, None])
        for k in range(len(self._eta)):
            of_cause = total[:, columns_of(k, likelihood.x.shape[1])]
            add_scaled_rows(of_cause, self._martingale(k, time_weight), likelihood.x)
        return total
