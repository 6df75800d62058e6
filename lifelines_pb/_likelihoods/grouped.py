"""Likelihoods of a grouped continuous time, and the first of them, Prentice and Gloeckler's.

Each is a function of z_i = log(r_i / the survivors' summed r) for the failing rows alone, by way
of the factors 1 - exp(-t e^z), where t is the survivors' summed hazard. Prentice and Gloeckler's
is the full likelihood with each time's hazard profiled out:

    log L_j = max over t of [ sum_D log(1 - exp(-t e^z)) - t ]

Where all at risk fail the factor is 1, so only the informative times are visited.
"""

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifelines_pb._likelihoods.protocol import CoxLikelihood, SurvivalEvaluation
from lifelines_pb._numerics.arrays import (
    TINY,
    Floats,
    Ints,
    add_rows,
    add_scaled_rows,
    ratio,
)
from lifelines_pb._numerics.linear_algebra import dot, gram, product
from lifelines_pb._numerics.roots import Equation, find_roots
from lifelines_pb._risk_sets.groups import Groups
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.shares import SurvivorShares, failure_sums


def _mu(log_mu: Floats) -> Floats:
    # Beyond these bounds every function below is at its limit, to the last bit.
    mu = np.clip(log_mu, -600, 6.5)
    return np.exp(mu, out=mu)


def log_failure(log_mu: Floats) -> Floats:
    """log(1 - exp(-mu))."""
    # Below the bound this is log mu, so what the clip cuts off can be added back.
    return np.log(-np.expm1(-_mu(log_mu))) + np.minimum(log_mu + 600, 0)


def failure_slopes(log_mu: Floats) -> tuple[Floats, Floats]:
    """The first derivative of `log_failure`, and minus its second."""
    mu = _mu(log_mu)
    slope = np.expm1(mu)
    np.divide(mu, slope, out=slope)
    mu += slope
    mu -= 1
    # The curvature is slope (mu + slope - 1), which rounding can take below 0 at a tiny mu.
    return slope, np.multiply(np.maximum(mu, 0, out=mu), slope, out=mu)


class Failures(NamedTuple):
    """Failing rows, with their times numbered from 0 to `times` - 1."""

    rows: Ints
    time: Ints
    weight: Floats
    z: Floats
    times: int
    by_time: Groups

    def log_mu(self, log_t: Floats) -> Floats:
        return self.z + self.by_time.expand(log_t)

    def total(self, values: Floats) -> Floats:
        return self.by_time.total(values * self.weight)

    def moments(self, values: Floats, matrix: Floats) -> Floats:
        """`total` of the values times each column of `matrix`. (times, p)"""
        return self.by_time.moments(values * self.weight, matrix)

    def at_times(self, keep: np.ndarray) -> "Failures":
        index = np.flatnonzero(keep[self.time])
        time = (np.cumsum(keep) - 1)[self.time[index]]
        fields, times = (self.rows[index], time, self.weight[index], self.z[index]), int(keep.sum())
        return Failures(*fields, times, Groups.of(time, times))

    def mode(self, power: float) -> Floats:
        """The log t that maximises t^power exp(-t) times the failures' factors."""
        deaths = self.by_time.total(self.weight)
        # Exact for one failing row and power 0, and right to first order for any tie.
        log_sum = np.log(np.maximum(self.total(np.exp(np.minimum(self.z, 600))), 1e-200))
        log_t = np.log(deaths + power) + np.log(np.log1p(np.exp(log_sum))) - log_sum
        if power or len(self.rows) >= 2 * self.times:
            return self.solve(power, log_t)[0]
        inexact = (np.bincount(self.time, minlength=self.times) > 1) | (np.abs(log_sum) > 400)
        log_t[inexact] = self.at_times(inexact).solve(power, log_t[inexact])[0]
        return log_t

    def solve(self, power: float, start: Floats) -> tuple[Floats, tuple[Floats, Floats]]:
        """The `mode`, sought from `start`, and the `failure_slopes` there."""
        latest: list[tuple[Floats, Floats]] = []

        def equation_at(log_t: Floats) -> Equation:
            latest.clear()
            latest.append(failure_slopes(self.log_mu(log_t)))
            (slope, curvature), t = latest[0], np.exp(log_t)
            return Equation(t, power + self.total(slope), t, self.total(curvature))

        return find_roots(equation_at, start)[0], latest[0]


def _failures_against(sets: RiskSets, eta: Floats, survivors: SurvivorShares) -> Failures:
    """The failures at the informative times."""
    z = eta[sets.failures] - sets.failures_by_time.expand(survivors.log_total)
    everyone = Failures(
        sets.failures, sets.failure_time, sets.failure_weight, z, sets.times, sets.failures_by_time
    )
    return everyone if sets.informative.all() else everyone.at_times(sets.informative)


class GroupedEvaluation(SurvivalEvaluation):
    """A subclass gives the value and its derivatives in z; the chain rule is here."""

    _slope: Floats
    """The derivative in z, for one unit of each failing row."""
    _centring_weight: Floats
    """Each failing row's weight in its time's centre, beside the survivors' total slope."""

    def __init__(self, sets: RiskSets, x: Floats, beta: Floats) -> None:
        self._sets, self._x = sets, x
        eta = sets.log_risk(x, beta)
        self._survivors = SurvivorShares(sets, eta)
        self._failures = _failures_against(sets, eta, self._survivors)

    @abstractmethod
    def _information_in_z(self, gaps: Floats, time_weight: Floats) -> Floats:
        """Minus the Hessian in z, between the columns of `gaps` (failing rows, p)."""

    def _at_all_times(self, values: Floats) -> Floats:
        full = np.zeros((self._sets.times, *values.shape[1:]))
        full[self._sets.informative] = values
        return full

    @cached_property
    def _survivor_hazard(self) -> Floats:
        return self._failures.total(self._slope)

    @cached_property
    def _exposure(self) -> Floats:
        return self._survivors.spread(self._at_all_times(self._survivor_hazard))

    @cached_property
    def _martingale(self) -> Floats:
        martingale = -self._exposure
        martingale[self._failures.rows] += self._slope
        return martingale

    @cached_property
    def _survivor_mean(self) -> Floats:
        return self._survivors.mean(self._x)[self._sets.informative]

    def _gaps(self) -> Floats:
        failures = self._failures
        gaps = np.empty((len(failures.rows), self._x.shape[1]), order="F")
        for gap, column, mean in zip(gaps.T, self._x.T, self._survivor_mean.T):
            np.subtract(column[failures.rows], failures.by_time.expand(mean), out=gap)
        return gaps

    @cached_property
    def gradient(self) -> Floats:  # type: ignore[override]
        return product(self._sets.weighted(self._martingale), self._x)

    def information(self, time_weight: Floats | None = None) -> Floats:
        weight: Floats
        if time_weight is None:
            weight, exposure = np.ones(self._failures.times), self._exposure
        else:
            weight = time_weight[self._sets.informative]
            exposure = self._survivors.spread(self._at_all_times(self._survivor_hazard * weight))
        # z is curved in the coefficients, by minus the survivors' covariance of x.
        spread = gram(self._x, self._sets.weighted(exposure))
        spread -= gram(self._survivor_mean, self._survivor_hazard * weight)
        return spread + self._information_in_z(self._gaps(), weight)

    def time_scores(self) -> Floats:
        return self._at_all_times(self._failures.moments(self._slope, self._gaps()))

    def expected_events(self) -> Floats:
        return self._sets.event - self._martingale

    def score_residuals(self, time_weight: Floats | None = None) -> Floats:
        failures = self._failures
        gap_sums = failures.moments(self._centring_weight, self._gaps())
        centre = self._survivor_mean + ratio(
            gap_sums, self._survivor_hazard + failures.total(self._centring_weight)
        )
        survivor_hazard, slope, martingale = self._survivor_hazard, self._slope, self._martingale
        if time_weight is not None:
            weight = time_weight[self._sets.informative]
            survivor_hazard, slope = survivor_hazard * weight, slope * weight[failures.time]
            martingale = -self._survivors.spread(self._at_all_times(survivor_hazard))
            martingale[failures.rows] += slope
        residuals = self._survivors.spread(self._at_all_times(centre * survivor_hazard[:, None]))
        add_rows(residuals, failures.rows, -centre, failures.time, slope)
        add_scaled_rows(residuals, martingale, self._x)
        return residuals


class PrenticeGloeckler(CoxLikelihood):
    def at(self, beta: Floats) -> "ProfileEvaluation":
        return ProfileEvaluation(self.risk_sets, self.x, beta)

    def _value_at_equal_risks(self) -> float:
        sets = self.risk_sets
        deaths, surviving = sets.deaths[sets.informative], sets.surviving[sets.informative]
        failing = dot(deaths, np.log1p(surviving / deaths))
        return -failing - dot(surviving, np.log1p(deaths / surviving))


class ProfileEvaluation(GroupedEvaluation):
    """`start` may give log hazards that are nearly the best, for every event time."""

    def __init__(self, sets: RiskSets, x: Floats, beta: Floats, start: Floats | None = None):
        super().__init__(sets, x, beta)
        if start is None:
            self._log_t = self._failures.mode(0)
        else:
            log_t = (start + self._survivors.log_total)[sets.informative]
            self._log_t, self._slopes = self._failures.solve(0, log_t)

    def log_hazards(self) -> Floats:
        """Those that make each time's outcome most likely: infinite where everybody fails."""
        informative, log_hazards = self._sets.informative, np.full(self._sets.times, np.inf)
        log_hazards[informative] = self._log_t - self._survivors.log_total[informative]
        return log_hazards

    @cached_property
    def value(self) -> float:  # type: ignore[override]
        failing = dot(self._failures.weight, log_failure(self._failures.log_mu(self._log_t)))
        return float(failing - np.exp(self._log_t).sum())

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        return failure_slopes(self._failures.log_mu(self._log_t))

    @property
    def _slope(self) -> Floats:  # type: ignore[override]
        return self._slopes[0]

    @property
    def _centring_weight(self) -> Floats:  # type: ignore[override]
        return self._slopes[1]

    @cached_property
    def _hazard_information(self) -> Floats:
        """Minus the second derivative in each log hazard."""
        return np.maximum(self._survivor_hazard + self._failures.total(self._centring_weight), TINY)

    def log_hazard_variances(self) -> Floats:
        """At fixed coefficients, and 0 where the hazard is infinite. (times,)"""
        return self._at_all_times(1 / self._hazard_information)

    def hazard_centres(self) -> Floats:
        """Minus the derivative of `log_hazards` in the coefficients. (times, p)"""
        failures, sets = self._failures, self._sets
        share = np.zeros(len(sets.failures))
        informative = sets.informative[sets.failure_time]
        share[informative] = self._centring_weight / failures.by_time.expand(
            self._hazard_information
        )
        centres = self._survivors.mean(self._x)
        centres *= self._at_all_times(self._survivor_hazard / self._hazard_information)[:, None]
        centres += failure_sums(sets, share, self._x)
        return centres

    def hazard_influence(self, effect: Floats) -> Floats:
        """Of each row's weight on `log_hazards() @ effect`. (times, k) to (rows, k)"""
        failures = self._failures
        effect = ratio(effect[self._sets.informative], self._hazard_information)
        by_weight = self._survivors.spread(
            self._at_all_times(-effect * self._survivor_hazard[:, None])
        )
        add_rows(by_weight, failures.rows, effect, failures.time, self._slope)
        return by_weight

    def _information_in_z(self, gaps: Floats, time_weight: Floats) -> Floats:
        failures = self._failures
        cross = failures.moments(self._centring_weight, gaps)
        profiled = ratio(cross, self._hazard_information)
        at_fixed_hazards = gram(
            gaps, failures.weight * self._centring_weight * time_weight[failures.time]
        )
        # Profiling the hazards out leaves the Schur complement.
        return at_fixed_hazards - gram(cross, time_weight, profiled)
