"""Each event time's factor of the adjusted profile likelihood, with its derivatives.

    l_j = max over lambda of [ sum_D w log(1 - exp(-mu)) - lambda S - c log N ],    mu = lambda r
    N = lambda S + sum_D w h(mu),    h(mu) = 4 (1 - exp(-mu / 4))

S is the survivors' summed w r, and N the hazard that the risk set was exposed to, with a failure
counted for a part of the interval. Without the last term this is Prentice and Gloeckler's
likelihood, which pays nothing for estimating lambda.

Everything here is a function of the failing rows and of the survivors' sums, however those were
got. A slope or a curvature is in log mu, or for the survivors in log S.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifelines_pb._numerics.arrays import TINY, Bools, Floats, Ints
from lifelines_pb._numerics.linear_algebra import gram
from lifelines_pb._numerics.roots import Equation, find_roots
from lifelines_pb._risk_sets.groups import Groups

MOST_EXPOSURE = 4.0
"""The limit of h. It is empirical: see docs/method.md."""
LOG_VANISHING = -45.0
"""At a log mu below this, a factor equals its limit at lambda = 0 to the last bit."""
_LOG_MU_RANGE = (-600.0, 6.5)
"""Beyond these bounds every function of mu is at its limit, to the last bit."""
_NEAR_ENOUGH = 2e-7
"""In log lambda, from a given start. `hazard_scores` then corrects the gradient."""
_LEAST_CURVATURE = -0.42
"""Below the second derivative of log N in log lambda, whatever the risk scores."""
_ONE_MAXIMUM = 1.5
"""Two maxima need failures whose log r differ by more than this; a search found none below 2."""


def _from_exposure(exposure: Floats) -> tuple[Floats, Floats, Floats]:
    """1 - exp(-mu), exp(-mu) and the derivative of h.

    Exponentials are most of a fit's cost, and with a `MOST_EXPOSURE` of 4 these need none: for
    e = exp(-mu / 4), 1 - e^4 is (1 - e)(1 + e)(1 + e^2), in which nothing cancels.
    """
    probability = exposure * 0.25
    decay = 1 - probability
    decay += 1e-70  # so that the equation for lambda keeps its sign where all of mu is huge
    survival = decay * decay
    probability += probability * decay
    probability += probability * survival
    survival *= survival
    return probability, survival, decay


class FailureTerms:
    """The functions of mu that one unit of a failing row's weight adds to its time's sums."""

    def __init__(self, log_mu: Floats) -> None:
        self._underflow = None
        if log_mu.min(initial=0) < _LOG_MU_RANGE[0]:
            # Below the range log p is log mu, so what the clip cuts off can be added back.
            self._underflow = np.minimum(log_mu - _LOG_MU_RANGE[0], 0)
        mu = np.clip(log_mu, *_LOG_MU_RANGE)
        np.exp(mu, out=mu)
        # Every step writes over an array that is no longer needed: these are as long as the
        # failures.
        exponent = mu * (-1 / MOST_EXPOSURE)
        exposure = np.expm1(exponent)
        exposure *= -MOST_EXPOSURE
        self.exposure = exposure
        """h(mu)."""
        self._probability, survival, decay = _from_exposure(exposure)
        self.exposure_slope = np.multiply(decay, mu, out=decay)
        exponent += 1
        self.exposure_curvature = np.multiply(exponent, self.exposure_slope, out=exponent)
        """The slope of `exposure_slope`."""
        survival *= mu
        self.slope = np.divide(survival, self._probability, out=survival)
        """Of log(1 - exp(-mu))."""
        mu += self.slope
        mu -= 1
        self.curvature = np.multiply(mu, self.slope, out=mu)
        """Minus the slope of `slope`."""

    def adjusted_curvature(self, rate: Floats) -> Floats:
        """With the adjustment's part, where `rate` is c / N at each row's time."""
        return self.curvature + rate * self.exposure_curvature

    def log_probability(self) -> Floats:
        logarithm = np.log(self._probability)
        return logarithm if self._underflow is None else logarithm + self._underflow


class FailingRows:
    """Who fails when, with the times numbered from 0. Each time has at least one failing row.

    `adjustment` is each time's c, and `lone` marks the times at which it is all the failing weight.
    """

    def __init__(self, time: Ints, weight: Floats, adjustment: Floats, lone: Bools) -> None:
        self.time, self.weight, self.adjustment, self.lone = time, weight, adjustment, lone
        self.by_time = Groups.of(time, len(lone))
        self._unweighted = bool((weight == 1).all())
        self.deaths = self.by_time.total(weight)

    @classmethod
    def of(cls, time: Ints, weight: Floats, times: int, counts: bool) -> "FailingRows":
        """c is 1 if the weights are `counts`, and sum_D w^2 / sum_D w for sampling weights."""
        by_time = Groups.of(time, times)
        deaths = by_time.total(weight)
        if counts:
            return cls(time, weight, np.ones(times), deaths == 1)
        adjustment = by_time.total(weight * (weight / by_time.expand(deaths)))
        return cls(time, weight, adjustment, np.bincount(time, minlength=times) == 1)

    @cached_property
    def equal_units(self) -> bool:
        """Whether each failing row stands for one or more subjects of weight c."""
        return bool((self.weight >= self.by_time.expand(self.adjustment) * (1 - 1e-9)).all())

    def weighted(self, per_unit: Floats) -> Floats:
        return per_unit if self._unweighted else per_unit * self.weight

    def total(self, per_unit: Floats) -> Floats:
        """Each time's weighted sum."""
        return self.by_time.total(self.weighted(per_unit))

    def at_times(self, keep: Bools) -> tuple["FailingRows", Ints | slice]:
        """The rows that fail at some of the times, and their places among all."""
        if keep.all():
            return self, slice(None)
        places = np.flatnonzero(keep[self.time])
        time = (np.cumsum(keep) - 1)[self.time[places]]
        kept = FailingRows(time, self.weight[places], self.adjustment[keep], self.lone[keep])
        return kept, places

    @cached_property
    def tied(self) -> tuple["FailingRows", Ints | slice]:
        return self.at_times(~self.lone)

    def merged(self) -> "FailingRows":
        """One row for each time, which serves where all risk scores are equal."""
        return FailingRows(np.arange(len(self.lone)), self.deaths, self.adjustment, self.lone)


class TimeSums(NamedTuple):
    """All that the equation for lambda needs, for each time. Each adds up over rows."""

    survivor_hazard: Floats
    """lambda S."""
    slope: Floats
    curvature: Floats
    exposure: Floats
    """N."""
    exposure_slope: Floats
    exposure_curvature: Floats

    @classmethod
    def of(cls, rows: FailingRows, terms: FailureTerms, survivor_hazard: Floats) -> "TimeSums":
        exposures = terms.exposure, terms.exposure_slope, terms.exposure_curvature
        return cls(
            survivor_hazard,
            rows.total(terms.slope),
            rows.total(terms.curvature),
            *(survivor_hazard + rows.total(part) for part in exposures),
        )

    def cost(self, adjustment: Floats) -> Floats:
        """What l_j takes from the failures' summed log probabilities."""
        return self.survivor_hazard + adjustment * np.log(self.exposure)

    def equation(self, adjustment: Floats) -> Equation:
        """Its sides are equal where l_j has no slope in log lambda."""
        growth = self.exposure_slope / self.exposure
        growth_slope = self.exposure_curvature / self.exposure - growth**2
        hazard = self.survivor_hazard
        return Equation(
            hazard + adjustment * growth,
            self.slope,
            hazard + adjustment * growth_slope,
            self.curvature,
        )


class _Trial(NamedTuple):
    """The factors at some hazards."""

    log_hazards: Floats
    terms: FailureTerms
    sums: TimeSums

    @classmethod
    def at(
        cls, rows: FailingRows, log_risk: Floats, log_surviving: Floats, log_hazards: Floats
    ) -> "_Trial":
        log_mu = rows.by_time.expand(log_hazards)
        log_mu += log_risk
        terms, survivor_hazard = FailureTerms(log_mu), np.minimum(log_surviving + log_hazards, 600)
        return cls(log_hazards, terms, TimeSums.of(rows, terms, np.exp(survivor_hazard)))

    def values(self, rows: FailingRows) -> Floats:
        return rows.total(self.terms.log_probability()) - self.sums.cost(rows.adjustment)


def _local_maximum(
    rows: FailingRows, log_risk: Floats, log_surviving: Floats, start: Floats, precision: float
) -> _Trial:
    latest: list[_Trial] = []

    def equation_at(log_hazards: Floats) -> Equation:
        latest.clear()  # trials are large, so only one is kept at a time
        latest.append(_Trial.at(rows, log_risk, log_surviving, log_hazards))
        return latest[0].sums.equation(rows.adjustment)

    def is_solved(equation: Equation) -> Bools:
        # One weight may dwarf the others. The factor is then flat, and rounding hides its maximum.
        return equation.gap <= precision * equation.slope + 1e-14 * equation.falling

    find_roots(equation_at, start, is_solved)
    return latest[0]


def _first_guess(rows: FailingRows, log_risk: Floats, log_surviving: Floats) -> Floats:
    """Right to first order in a small tie, and near the root in a large one of equal risks."""
    largest = rows.by_time.maximum(log_risk)
    log_failing = largest + np.log(rows.total(np.exp(log_risk - rows.by_time.expand(largest))))
    share = rows.adjustment / rows.deaths
    # The adjustment keeps the hazard finite where all fail, as a few survivors would.
    log_odds = -np.logaddexp(log_surviving - log_failing, np.log(share / 12))
    log_mean_mu = np.log(np.log1p(np.exp(np.maximum(log_odds, -40)))) + np.minimum(log_odds + 40, 0)
    return np.log(rows.deaths * np.maximum(1 - share, 1e-15)) + log_mean_mu - log_failing


def _highest_maximum(
    rows: FailingRows, log_risk: Floats, log_surviving: Floats, found: _Trial
) -> _Trial:
    """With sampling weights, a failure of low weight and risk can make a second maximum.

    A factor is concave where lambda S outweighs the curvature of c log N. It rises wherever the
    failures' slope is above lambda S + c. Those two leave room for a second only in small ties.
    """
    margin = -_LEAST_CURVATURE * rows.adjustment
    may_have_two = (found.sums.survivor_hazard < margin) | (
        found.sums.slope < margin + rows.adjustment
    )
    lowest, highest = -rows.by_time.maximum(-log_risk), rows.by_time.maximum(log_risk)
    may_have_two &= highest - lowest > _ONE_MAXIMUM
    if not may_have_two.any():
        return found
    few, places = rows.at_times(may_have_two)
    risks = log_risk[places], log_surviving[may_have_two]
    best, value = found.log_hazards[may_have_two], found.values(rows)[may_have_two]
    first, last = (
        _first_guess(few, *risks) - 1,
        np.minimum(-lowest, np.log(rows.deaths) - log_surviving)[may_have_two],
    )
    # Search from both ends of the range that can hold a maximum, and from its middle.
    for start in (first, (first + last) / 2, last):
        other = _local_maximum(few, *risks, start, 1e-12)
        other_value = other.values(few)
        best = np.where(other_value > value, other.log_hazards, best)
        value = np.maximum(value, other_value)
    log_hazards = found.log_hazards.copy()
    log_hazards[may_have_two] = best
    return _Trial.at(rows, log_risk, log_surviving, log_hazards)


def _maximum(
    rows: FailingRows, log_risk: Floats, log_surviving: Floats, start: Floats | None
) -> _Trial:
    if not rows.lone.any():
        precision = 1e-12 if start is None else _NEAR_ENOUGH
        start = _first_guess(rows, log_risk, log_surviving) if start is None else start
        found = _local_maximum(rows, log_risk, log_surviving, start, precision)
        return found if rows.equal_units else _highest_maximum(rows, log_risk, log_surviving, found)
    # A lone failure's supremum is at lambda = 0, and is Cox's factor.
    log_scale = np.empty(len(rows.lone))
    log_scale[rows.time] = log_risk
    log_hazards = LOG_VANISHING - np.logaddexp(log_scale, log_surviving - np.log(rows.deaths))
    if (is_tied := ~rows.lone).any():
        (tied, places), start = rows.tied, None if start is None else start[is_tied]
        found = _maximum(tied, log_risk[places], log_surviving[is_tied], start)
        log_hazards[is_tied] = found.log_hazards
        del found
    return _Trial.at(rows, log_risk, log_surviving, log_hazards)


class Moments(NamedTuple):
    """Each time's two weighted means of the covariates. (times, p)"""

    hazard_centre: Floats
    """Minus the derivative of log lambda in the coefficients."""
    exposure_gradient: Floats
    """The derivative of log N in the coefficients, at a fixed lambda."""


class AdjustedFactors:
    """The factors at their best hazards.

    `log_risk` is log r of each failing row, and `log_surviving` each time's log S, or -inf.
    `start` may give log hazards that are nearly the best.
    """

    def __init__(
        self,
        rows: FailingRows,
        log_risk: Floats,
        log_surviving: Floats,
        start: Floats | None = None,
    ) -> None:
        best = _maximum(rows, log_risk, log_surviving, start)
        self.log_hazards, self.terms, sums = best
        self.value = float(best.values(rows).sum())
        self._take_sums(rows, sums)

    def _take_sums(self, rows: FailingRows, sums: TimeSums) -> None:
        self.rows, self.sums = rows, sums
        self._equation = self.sums.equation(rows.adjustment)
        self.hazard_scores = self._equation.falling - self._equation.rising
        """What is left of each factor's slope in log lambda."""
        self._rate = rows.adjustment / self.sums.exposure
        self.survivor_events = self.sums.survivor_hazard * (1 + self._rate)
        """Minus the slope in log S, and minus the slope of that at a fixed lambda and c / N."""

    @cached_property
    def _row_rate(self) -> Floats:
        return self.rows.by_time.expand(self._rate)

    @cached_property
    def failure_slope(self) -> Floats:
        """For one unit of each failing row. The hazard is at a maximum, so it adds nothing."""
        return self.terms.slope - self._row_rate * self.terms.exposure_slope

    @cached_property
    def failure_curvature(self) -> Floats:
        """Minus the slope of `failure_slope`, at a fixed lambda and c / N."""
        return self.terms.adjusted_curvature(self._row_rate)

    @cached_property
    def hazard_information(self) -> Floats:
        """Minus the second derivative in log lambda, kept above its rounding error."""
        return np.maximum(self._equation.slope, 1e-10 * self._equation.falling + TINY)

    def moments(self, x: Floats, places: Ints | None, survivor_mean: Floats) -> Moments:
        """`x[places]` are the failing rows, and `survivor_mean` is weighted by w r. (times, p)"""
        rows = self.rows
        gradient = rows.by_time.moments(rows.weighted(self.terms.exposure_slope), x, places)
        centre = rows.by_time.moments(rows.weighted(self.failure_curvature), x, places)
        return self._with_survivors(gradient, centre, survivor_mean)

    def _with_survivors(self, gradient: Floats, centre: Floats, survivor_mean: Floats) -> Moments:
        """Writes over the failures' sums of x by `exposure_slope` and by `failure_curvature`."""
        rows, sums = self.rows, self.sums
        gradient += sums.survivor_hazard[:, None] * survivor_mean
        gradient /= sums.exposure[:, None]
        centre += self.survivor_events[:, None] * survivor_mean
        centre -= (self._rate * sums.exposure_slope)[:, None] * gradient
        # A lone failure's hazard stays at 0 whatever the coefficients are.
        centre *= (~rows.lone / self.hazard_information)[:, None]
        return Moments(centre, gradient)

    def profiled(self, at_fixed: Floats, moments: Moments, weight: Floats | float = 1.0) -> Floats:
        """The curvature `at_fixed` lambda and c / N, less what those two take up by moving."""
        return (
            at_fixed
            - gram(moments.exposure_gradient, self.rows.adjustment * weight)
            - gram(moments.hazard_centre, self.hazard_information * weight)
        )
