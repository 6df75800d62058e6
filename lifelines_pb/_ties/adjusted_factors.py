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

from lifelines_pb._arrays import TINY, Bools, Floats, Ints
from lifelines_pb._products import dot
from lifelines_pb._risk_sets.groups import Groups
from lifelines_pb._roots import Equation, find_roots

MOST_EXPOSURE = 4.0
"""The limit of h. It is empirical: see docs/method.md."""
_LOG_VANISHING = -45.0
"""At a log mu below this, a factor equals its limit at lambda = 0 to the last bit."""
_LOG_MU_RANGE = (-600.0, 6.5)
"""Beyond these bounds every function of mu is at its limit, to the last bit."""


class FailureTerms:
    """The functions of mu that one unit of a failing row's weight adds to its time's sums."""

    def __init__(self, log_mu: Floats) -> None:
        self._log_mu = log_mu
        mu = np.exp(np.clip(log_mu, *_LOG_MU_RANGE))
        exponent = mu / -MOST_EXPOSURE
        self._probability = -np.expm1(-mu)
        self.slope = mu * np.exp(-mu) / self._probability
        """Of log(1 - exp(-mu))."""
        self.curvature = self.slope * (mu + self.slope - 1)
        """Minus the slope of `slope`."""
        self.exposure = -MOST_EXPOSURE * np.expm1(exponent)
        """h(mu)."""
        self.exposure_slope = mu * np.exp(exponent)
        self.exposure_curvature = self.exposure_slope * (1 + exponent)
        """The slope of `exposure_slope`."""

    def log_probability(self) -> Floats:
        return np.log(self._probability) + np.minimum(self._log_mu - _LOG_MU_RANGE[0], 0)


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
        deaths = np.bincount(time, weight, times)
        if counts:
            return cls(time, weight, np.ones(times), deaths == 1)
        adjustment = np.bincount(time, weight * (weight / deaths[time]), times)
        return cls(time, weight, adjustment, np.bincount(time, minlength=times) == 1)

    def total(self, per_unit: Floats) -> Floats:
        """Each time's weighted sum."""
        return self.by_time.total(per_unit if self._unweighted else per_unit * self.weight)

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

    def equation(self, adjustment: Floats) -> Equation:
        """Its sides are equal where l_j has no slope in log lambda."""
        growth = self.exposure_slope / self.exposure
        bend = self.exposure_curvature / self.exposure - growth**2
        hazard = self.survivor_hazard
        return Equation(
            hazard + adjustment * growth, self.slope, hazard + adjustment * bend, self.curvature
        )


def _is_solved(equation: Equation) -> Bools:
    # One weight may dwarf the others. The factor is then flat, and rounding hides its maximum.
    return equation.miss <= 1e-12 * equation.slope + 1e-14 * equation.falling


def _terms_at(
    rows: FailingRows, log_risk: Floats, log_surviving: Floats, log_hazard: Floats
) -> tuple[FailureTerms, TimeSums]:
    terms = FailureTerms(log_risk + rows.by_time.expand(log_hazard))
    return terms, TimeSums.of(rows, terms, np.exp(np.minimum(log_surviving + log_hazard, 600)))


def _first_guess(rows: FailingRows, log_risk: Floats, log_surviving: Floats) -> Floats:
    """Right to first order in a small tie, and near the root in a large one of equal risks."""
    largest = rows.by_time.maximum(log_risk)
    log_failing = largest + np.log(rows.total(np.exp(log_risk - rows.by_time.expand(largest))))
    share = rows.adjustment / rows.deaths
    # The adjustment keeps the hazard finite where all fail, as a few survivors would.
    log_odds = -np.logaddexp(log_surviving - log_failing, np.log(share / 12))
    log_mean_mu = np.log(np.log1p(np.exp(np.maximum(log_odds, -40)))) + np.minimum(log_odds + 40, 0)
    return np.log(rows.deaths * np.maximum(1 - share, 1e-15)) + log_mean_mu - log_failing


def _best_log_hazards(rows: FailingRows, log_risk: Floats, log_surviving: Floats) -> Floats:
    # A lone failure's supremum is at lambda = 0, and is Cox's factor.
    log_hazard = np.empty(len(rows.lone))
    if rows.lone.any():
        log_hazard[rows.time] = log_risk
        log_hazard = np.logaddexp(log_hazard, log_surviving - np.log(rows.deaths))
        log_hazard = _LOG_VANISHING - log_hazard
    if not rows.lone.all():
        tied, places = rows.tied
        risks = log_risk[places], log_surviving[~rows.lone]

        def equation_at(trial: Floats) -> Equation:
            return _terms_at(tied, *risks, trial)[1].equation(tied.adjustment)

        log_hazard[~rows.lone] = find_roots(equation_at, _first_guess(tied, *risks), _is_solved)[0]
    return log_hazard


class Moments(NamedTuple):
    """Each time's two weighted means of the covariates. (times, p)"""

    hazard_centre: Floats
    """Minus the derivative of log lambda in the coefficients."""
    exposure_gradient: Floats
    """The derivative of log N in the coefficients, at a fixed lambda."""


class AdjustedFactors:
    """The factors at their best hazards.

    `log_risk` is log r of each failing row, and `log_surviving` each time's log S, or -inf.
    """

    def __init__(self, rows: FailingRows, log_risk: Floats, log_surviving: Floats) -> None:
        self.rows = rows
        self.log_hazards = _best_log_hazards(rows, log_risk, log_surviving)
        self.terms, self.sums = _terms_at(rows, log_risk, log_surviving, self.log_hazards)
        self.value = dot(rows.weight, self.terms.log_probability()) - float(
            self.sums.survivor_hazard.sum() + dot(rows.adjustment, np.log(self.sums.exposure))
        )
        self._rate = rows.adjustment / self.sums.exposure
        self.survivor_events = self.sums.survivor_hazard * (1 + self._rate)
        """Minus the slope in log S, and minus its own slope at a fixed lambda and c / N."""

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
        return self.terms.curvature + self._row_rate * self.terms.exposure_curvature

    @cached_property
    def hazard_information(self) -> Floats:
        """Minus the second derivative in log lambda, kept above its rounding error."""
        equation = self.sums.equation(self.rows.adjustment)
        return np.maximum(equation.slope, 1e-10 * equation.falling + TINY)

    def moments(self, x: Floats, places: Ints | None, survivor_mean: Floats) -> Moments:
        """`x[places]` are the failing rows, and `survivor_mean` is weighted by w r. (times, p)"""
        rows, sums = self.rows, self.sums
        share = self.terms.exposure_slope * self._row_rate
        gradient = rows.by_time.moments(rows.weight * share, x, places)
        gradient += (sums.survivor_hazard * self._rate)[:, None] * survivor_mean
        centre = rows.by_time.moments(rows.weight * self.failure_curvature, x, places)
        centre += self.survivor_events[:, None] * survivor_mean
        centre -= (sums.exposure_slope / sums.exposure)[:, None] * gradient
        centre *= (~rows.lone / self.hazard_information)[:, None]
        gradient /= rows.adjustment[:, None]
        return Moments(centre, gradient)
