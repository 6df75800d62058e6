"""Breslow's and Efron's likelihoods, with S and F the survivors' and the failures' summed r.

    Breslow:  L_j = prod_D r / (S + F)^d
    Efron:    L_j = prod_D r / prod_(k = 1 .. d) (S + F k / d)

Both are  log L_j = sum_D eta - sum over terms of weight * log(S + fraction * F),  so they differ
only in their `Terms`. Each derivative mixes the two groups' means by the share of the denominator
that each holds.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifelines_pb._likelihoods.protocol import (
    CoxLikelihood,
    Likelihood,
    Part,
    Sum,
    SurvivalEvaluation,
)
from lifelines_pb._numerics.arrays import (
    Bools,
    Floats,
    Ints,
    add_rows,
    add_scaled_rows,
    ranges,
    sum_by,
)
from lifelines_pb._numerics.linear_algebra import dot, gram, product
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.shares import FailureShares, SurvivorShares, failure_sums
from lifelines_pb._risk_sets.survival_data import WeightType

_SPELLED_OUT = 128
_GAUSS_NODES = 12


class Terms(NamedTuple):
    time: Ints
    fraction: Floats
    weight: Floats


def _gauss_rule(length: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights that replace a sum over 0 .. length - 1. (len(length), nodes) each"""
    k = np.arange(1, _GAUSS_NODES)
    # Golub and Welsch's method, with the recurrence of the discrete Chebyshev polynomials.
    jacobi = np.zeros((len(length), _GAUSS_NODES, _GAUSS_NODES))
    jacobi[:, k, k - 1] = k / 2 * np.sqrt((length[:, None] ** 2 - k**2) / (4 * k**2 - 1))
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes + (length[:, None] - 1) / 2, vectors[:, 0] ** 2 * length[:, None]


def efron_terms(count: Floats, deaths: Floats) -> Terms:
    """The fractions k / count. Runs of large k are smooth, so Gauss's rule sums them exactly."""
    done = np.where(count < 2 * _SPELLED_OUT, count, _SPELLED_OUT)
    spelled = done.astype(np.intp)
    times = [np.repeat(np.arange(len(count)), spelled)]
    steps = [ranges(np.ones_like(spelled), spelled).astype(float)]
    weights: list[Floats] = [np.ones(len(times[0]))]
    runs = []
    # Each run is about as long as all before it. The singularity, at k <= 0, is then far from it
    # for its length, and a tie of d needs about log d runs.
    while len(left := np.flatnonzero(done < count)):
        remaining = count[left] - done[left]
        length = np.where(remaining < 1.25 * done[left], remaining, done[left])
        runs.append((left, done[left], length))
        done[left] += length
    if runs:
        run_time, before, length = map(np.concatenate, zip(*runs))
        lengths, which = np.unique(length, return_inverse=True)
        nodes, node_weights = (part[which] for part in _gauss_rule(lengths))
        times.append(np.repeat(run_time, _GAUSS_NODES))
        steps.append((nodes + before[:, None] + 1).ravel())
        weights.append(node_weights.ravel())
    time = np.concatenate(times)
    fraction = np.concatenate(steps) / count[time]
    return Terms(time, fraction, np.concatenate(weights) * (deaths / count)[time])


class EfronEvaluation(SurvivalEvaluation):
    def __init__(self, sets: RiskSets, x: Floats, terms: Terms, beta: Floats) -> None:
        self._sets, self._x, self._terms = sets, x, terms
        eta = sets.log_risk(x, beta)
        self._survivors = SurvivorShares(sets, eta)
        self._failures = FailureShares(sets, eta, self._survivors)
        # Each time's sums are scaled by the larger one, which cancels and keeps both in range.
        top = np.maximum(self._survivors.log_total, self._failures.log_total)
        numerator = dot(sets.failure_weight, eta[sets.failures] - sets.failures_by_time.expand(top))
        del eta
        self.value = numerator - self._take_denominators(top)

    def _take_denominators(self, top: Floats) -> float:
        """Work out each term's, on the scale `top`, and return the weighted sum of their logs."""
        time, fraction, weight = self._terms
        surviving = np.exp(self._survivors.log_total - top)[time]
        failing = np.exp(self._failures.log_total - top)[time] * fraction
        self._top, self._denominator = top, surviving + failing
        self._failing_part = np.divide(failing, self._denominator, out=failing)
        self._surviving_part = np.divide(surviving, self._denominator, out=surviving)
        return dot(weight, np.log(self._denominator))

    def _by_time(self, per_term: Floats) -> Floats:
        return sum_by(self._terms.time, self._terms.weight * per_term, self._sets.times)

    @cached_property
    def _events(self) -> tuple[Floats, Floats]:
        """Each time's events, as expected among its survivors and among its failures."""
        return self._by_time(self._surviving_part), self._by_time(self._failing_part)

    @cached_property
    def _means(self) -> tuple[Floats, Floats]:
        return self._survivors.mean(self._x), self._failures.mean(self._x)

    def _spread(self, among_survivors: Floats, among_failures: Floats) -> Floats:
        per_row = self._survivors.spread(among_survivors)
        sets = self._sets
        if per_row.ndim == 1:
            per_row[sets.failures] += (
                sets.failures_by_time.expand(among_failures) * self._failures.share
            )
        else:
            add_rows(
                per_row, sets.failures, among_failures, sets.failure_time, self._failures.share
            )
        return per_row

    @cached_property
    def _expected(self) -> Floats:
        return self._spread(*self._events)

    def expected_events(self) -> Floats:
        return self._expected

    @cached_property
    def gradient(self) -> Floats:  # type: ignore[override]
        return product(self._sets.weighted(self._sets.event - self._expected), self._x)

    def _information(self, keep: Floats | float, expected: Floats) -> tuple[Floats, Floats]:
        second_moment = gram(self._x, self._sets.weighted(expected))
        return second_moment - self._squared_means(keep), second_moment

    def _squared_means(self, keep: Floats | float) -> Floats:
        sets = self._sets
        (surviving, failing), (survivor_mean, failure_mean) = self._events, self._means
        centre = gram(self.risk_set_totals(), keep / sets.deaths)
        if len(self._terms.time) > sets.times:
            # Efron's terms of one time have different means, on the line between these two.
            mixed = self._by_time(self._surviving_part * self._failing_part)
            tied = np.flatnonzero(np.bincount(self._terms.time) > 1)
            spread = (surviving * failing / sets.deaths - mixed) * keep
            centre += gram(failure_mean[tied] - survivor_mean[tied], spread[tied])
        return centre

    @cached_property
    def _full_information(self) -> tuple[Floats, Floats]:
        return self._information(1.0, self._expected)

    def _weighted_information(self, weight: Floats) -> tuple[Floats, Floats]:
        return self._information(weight, self._spread(*(part * weight for part in self._events)))

    def information(self, time_weight: Floats | None = None) -> Floats:
        if time_weight is None:
            return self._full_information[0]
        return self._weighted_information(time_weight)[0]

    def contrast(self, needs_survivor: bool) -> tuple[Floats, Floats]:
        """The information, and the second moments that bound its rounding error."""
        sets = self._sets
        if not needs_survivor or (sets.informative | (sets.deaths == 1)).all():
            return self._full_information
        return self._weighted_information(sets.informative.astype(float))

    def spread_by_risk(self, per_time: Floats) -> Floats:
        """Each row's sum of `per_time` (times, p) by its share of each time's events. (rows, p)"""
        deaths = self._sets.deaths
        return self._spread(*(per_time * (part / deaths)[:, None] for part in self._events))

    def risk_set_totals(self) -> Floats:
        """The covariates' expected sum over each time's failures. (times, p)"""
        (surviving, failing), (survivor_mean, failure_mean) = self._events, self._means
        return surviving[:, None] * survivor_mean + failing[:, None] * failure_mean

    def time_scores(self) -> Floats:
        return failure_sums(self._sets, 1.0, self._x) - self.risk_set_totals()

    def score_residuals(self, time_weight: Floats | None = None) -> Floats:
        sets = self._sets
        (surviving, failing), (survivor_mean, failure_mean) = self._events, self._means
        mixed = self._by_time(self._surviving_part * self._failing_part)
        martingale = sets.event - self._expected
        centre = self.risk_set_totals() / sets.deaths[:, None]
        if time_weight is not None:
            surviving, failing, mixed = (part * time_weight for part in (surviving, failing, mixed))
            martingale = -self._spread(surviving, failing)
            martingale[sets.failures] += time_weight[sets.failure_time]
            centre *= time_weight[:, None]
        gap = mixed[:, None] * (failure_mean - survivor_mean)
        residuals = self._spread(
            surviving[:, None] * survivor_mean + gap, failing[:, None] * failure_mean - gap
        )
        add_scaled_rows(residuals, martingale, self._x)
        add_rows(residuals, sets.failures, -centre, sets.failure_time)
        return residuals

    def survivor_terms(self) -> tuple[Floats, Floats]:
        """a (times,) and b (times, p): a survivor's score residual is its share times b - a x."""
        (surviving, _), (survivor_mean, failure_mean) = self._events, self._means
        mixed = self._by_time(self._surviving_part * self._failing_part)
        gap = mixed[:, None] * (failure_mean - survivor_mean)
        return surviving, surviving[:, None] * survivor_mean + gap

    def log_hazards(self) -> Floats:
        """The baseline's jumps where the covariates are zero. (times,)"""
        return np.log(self._by_time(1 / self._denominator)) - self._top

    @cached_property
    def _survivors_in_hazard(self) -> Floats:
        """Minus each log hazard's derivative in the log of its survivors' summed risk."""
        hazard = self._by_time(1 / self._denominator)
        return self._by_time(self._surviving_part / self._denominator) / hazard

    def log_hazard_variances(self) -> Floats:
        """At fixed coefficients. (times,)"""
        inverse = 1 / self._denominator
        return self._by_time(inverse**2) / self._by_time(inverse) ** 2

    def hazard_centres(self) -> Floats:
        """Minus the derivative of `log_hazards` in the coefficients. (times, p)"""
        (survivor_mean, failure_mean), surviving = self._means, self._survivors_in_hazard
        centres = survivor_mean - failure_mean
        centres *= surviving[:, None]
        centres += failure_mean
        return centres

    def hazard_influence(self, effect: Floats) -> tuple[Floats, Floats]:
        """Derivatives of `log_hazards() @ effect`, where `effect` is (times, p).

        Returns those by each row's weight (rows, p) and by the coefficients (p, p).
        """
        sets = self._sets
        among_survivors = effect * self._survivors_in_hazard[:, None]
        among_failures = effect - among_survivors
        by_weight = self._spread(-among_survivors, -among_failures)
        add_rows(by_weight, sets.failures, effect / sets.deaths[:, None], sets.failure_time)
        survivor_mean, failure_mean = self._means
        return by_weight, -product(survivor_mean.T, among_survivors) - product(
            failure_mean.T, among_failures
        )


class Breslow(CoxLikelihood):
    title = "Breslow"

    def __init__(self, risk_sets: RiskSets, x: Floats) -> None:
        super().__init__(risk_sets, x)
        self.terms = self._terms()

    def _terms(self) -> Terms:
        times = self.risk_sets.times
        return Terms(np.arange(times), np.ones(times), self.risk_sets.deaths)

    def at(self, beta: Floats) -> EfronEvaluation:
        return EfronEvaluation(self.risk_sets, self.x, self.terms, beta)

    def _value_at_equal_risks(self) -> float:
        sets, (time, fraction, weight) = self.risk_sets, self.terms
        return -dot(weight, np.log(sets.surviving[time] + fraction * sets.deaths[time]))


class Efron(Breslow):
    """A weighted row is one tied event, as in R's coxph."""

    title = "Efron"

    def _terms(self) -> Terms:
        return efron_terms(self.risk_sets.failing_rows, self.risk_sets.deaths)


class EfronOfRepeatedRows(Efron):
    """A row of whole weight m is m tied events."""

    def _terms(self) -> Terms:
        return efron_terms(self.risk_sets.deaths, self.risk_sets.deaths)


def efron_for(weight_type: WeightType) -> type[Efron]:
    return EfronOfRepeatedRows if weight_type.are_repeated_rows else Efron


def with_cox_factor(
    sets: RiskSets, x: Floats, lone: Bools, of_ties: Callable[[RiskSets], Likelihood]
) -> Likelihood:
    """Cox's factor r_i / sum_R r at the `lone` event times, and `of_ties` at the others.

    Cox's factor is the exact probability that i failed first, and it needs no hazard. A small risk
    set estimates its hazard badly, and over many of them that error does not average out.
    """
    if not lone.any():
        return of_ties(sets)
    if lone.all():
        return Breslow(sets, x)
    cox = Part(Breslow(sets.at_times(lone), x), lone)
    return Sum([Part(of_ties(sets.at_times(~lone)), ~lone), cox])
