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

    def _exposure(self, cause: int) -> Floats:
        """Each row's expected number of failures from a cause."""
        exposure = self._survivors[cause].spread(self._survivor_hazard[:, cause])
        exposure[self._likelihood.rows] += (
            self._probabilities.exposure[0] * self._probabilities.share[cause]
        )
        return exposure

    def _martingale(self, cause: int) -> Floats:
        martingale = -self._exposure(cause)
        martingale[self._likelihood.rows] += self._likelihood.failed[cause]
        return martingale

    @cached_property
    def gradient(self) -> Floats:  # type: ignore[override]
        likelihood, weight = self._likelihood, self._likelihood.outcomes.sets.weight
        return np.ravel(
            [product(weight * self._martingale(k), likelihood.x) for k in range(len(self._eta))]
        )

    def _mixing(self, first: int, second: int, failures: slice) -> Floats:
        """What a failure's information in two causes' log hazards lacks of a survivor's."""
        at, weight = self._probabilities, self._likelihood.weight[failures]
        strength = weight * (at.exposure[0, failures] - at.exposure_slope[0, failures])
        return strength * at.share[first, failures] * at.share[second, failures]

    def _pieces(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Some times, the inverse of their log hazards' information (times, causes, causes), and
        the information between those and the coefficients (times, causes, all)."""
        likelihood, at = self._likelihood, self._probabilities
        (times, causes), columns = self._survivor_hazard.shape, likelihood.x.shape[1]
        among_hazards = self._expected(self.log_hazards).slope
        inverse = np.linalg.inv(
            invertible(among_hazards, likelihood.outcomes.deaths, likelihood.all_fail)
        )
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
        assert time_weight is None
        likelihood = self._likelihood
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
                    gram(failing, self._mixing(k, other, slice(None))),
                )
                total[here, there] = total[there, here] = -mixed
            total[here, here] += gram(
                likelihood.x, likelihood.outcomes.sets.weight * self._exposure(k)
            )
        # Profiling the hazards out leaves the Schur complement.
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
        likelihood, at = self._likelihood, self._probabilities
        time, cause = np.nonzero(likelihood.outcomes.deaths)
        slopes = self.profile().slope
        for k, shares in enumerate(self._survivors):
            add_scaled_rows(
                total[:, columns_of(k, likelihood.x.shape[1])], self._martingale(k), likelihood.x
            )
            slope = np.zeros((len(self._survivor_hazard), total.shape[1]))
            slope[time[cause == k]] = slopes[cause == k]
            total -= shares.spread(slope * self._survivor_hazard[:, k, None])
            score = likelihood.failed[k] - at.exposure[0] * at.share[k]
            total[likelihood.rows] += score[:, None] * slope[likelihood.time]
        return total
