"""The likelihoods' own classes, given a pass's added sums in place of rows.

Efron's evaluation reads the rows only through the survivors' and the failures' totals and means,
and the adjusted factors through `TimeSums`. Values and gradients are put together here from those.
Prentice and Gloeckler's likelihood is the adjusted one with c = 0.

The hazards of the factors are not the best ones until the passes converge. The gradient and the
information are then those of a joint Newton step in the coefficients and the log hazards, and the
value is a lower bound, which that step raises.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lifelines_pb._likelihoods.adjusted_factors import (
    LOG_VANISHING,
    AdjustedFactors,
    FailingRows,
    FailureTerms,
    Moments,
    TimeSums,
)
from lifelines_pb._likelihoods.adjusted_profile import AdjustedEvaluation
from lifelines_pb._likelihoods.efron import EfronEvaluation, Terms
from lifelines_pb._models.cox.partitioned.sums import (
    FailureSums,
    Forecast,
    Hazards,
    RiskSums,
    Sums,
    events_at,
)
from lifelines_pb._numerics.arrays import TINY, Bools, Floats
from lifelines_pb._numerics.linear_algebra import gram, product
from lifelines_pb._numerics.roots import Equation
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.shares import FailureShares, SurvivorShares

_CERTAIN = 1e6
"""A log hazard at which every row fails, and its factor is 1."""
_LONGEST_STEP = 2.0


def corrected(second_moment: Floats, group: RiskSums, missed_events: Floats) -> Floats:
    """For the events that the forecast missed, as if all at the group's mean. What error remains
    is then in the spread within risk sets, and not in the far larger one between them."""
    return second_moment + gram(group.means, missed_events)


class SummedEfron(EfronEvaluation):
    def __init__(self, sets: RiskSets, terms: Terms, sums: Sums, sent: Forecast | None) -> None:
        self._sets, self._terms, self._sums, self._sent = sets, terms, sums, sent
        groups: Any = sums.survivors, sums.failures, None
        self._survivors, self._failures, self._x = groups
        top = np.maximum(sums.survivors.log_total, sums.failures.log_total)
        numerator = float((sums.failing_log_risk - sets.deaths * top).sum())
        self.value = numerator - self._take_denominators(top)

    @cached_property
    def gradient(self) -> Floats:  # type: ignore[override]
        return self._sums.failing_x - self.risk_set_totals().sum(axis=0)

    @cached_property
    def _log_for_failures(self) -> Floats:
        return np.log(self._by_time(self._terms.fraction / self._denominator)) - self._top

    @cached_property
    def forecast_error(self) -> Floats:
        assert self._sent is not None and self._sent.log_for_failures is not None
        return np.maximum(
            np.abs(self._sent.log_for_survivors - self.log_hazards()),
            np.abs(self._sent.log_for_failures - self._log_for_failures),
        )

    def forecast(self, move: Floats) -> Forecast:
        """For coefficients that are `move` further."""
        survivors, failures = (product(means, move) for means in self._means)
        # Minus the derivative of the failures' log weight in the survivors' log total.
        by_fraction = self._terms.fraction / self._denominator
        mix = self._by_time(by_fraction * self._surviving_part) / self._by_time(by_fraction)
        return Forecast(
            self.log_hazards() - product(self.hazard_centres(), move),
            self._log_for_failures - failures - mix * (survivors - failures),
        )

    def information(self, time_weight: Floats | None = None) -> Floats:
        assert self._sent is not None and time_weight is None
        moment = self._sums.second_moment
        sent: Any = self._sent[:2]
        for group, events, log_weight in zip(self._sums[:2], self._events, sent):
            missed = np.subtract(events, events_at(log_weight, group.log_total))
            moment = corrected(moment, group, missed)
        return moment - self._squared_means(1.0)


@dataclass(frozen=True, eq=False)
class Factors:
    """Which factors of `adjusted_factors` the passes are to follow."""

    rows: FailingRows
    """One for each time."""
    certain: Bools
    """Where the best hazard is infinite."""
    at_zero: Sums | None = None
    """If they are for coefficients of 0."""
    listed: Bools | None = None
    """The times that may have two maxima."""

    def at_equal_risks(self, sums: Sums) -> tuple[Floats, float]:
        """The best log hazards, and the value, if each time's failures were alike."""
        sums, log_hazards = self.at_zero or sums, np.full(len(self.certain), _CERTAIN)
        if self.certain.all():
            return log_hazards, 0.0
        # The geometric mean, since a few huge risks say little about the hazard.
        log_risk, kept = sums.failing_log_risk / self.rows.deaths, ~self.certain
        rows = self.rows.at_times(kept)[0]
        factors = AdjustedFactors(rows, log_risk[kept], sums.survivors.log_total[kept])
        log_hazards[kept] = factors.log_hazards
        return log_hazards, factors.value

    def hazards(self, log_hazards: Floats, log_exposure: Floats) -> Hazards:
        rate = self.rows.adjustment * np.exp(-np.maximum(log_exposure, -300))
        return Hazards(log_hazards, rate, self.at_zero is not None, self.listed)

    def first_guess(self, sums: Sums) -> Hazards:
        log_hazards, sums = self.at_equal_risks(sums)[0], self.at_zero or sums
        terms = FailureTerms(log_hazards + sums.failing_log_risk / self.rows.deaths)
        totals = TimeSums.of(self.rows, terms, events_at(log_hazards, sums.survivors.log_total))
        return self.hazards(log_hazards, np.log(totals.exposure))


class SummedFactors(AdjustedFactors):
    """At the hazards that were `sent`."""

    def __init__(self, kind: Factors, sent: Hazards, of_failures: FailureSums, sums: Sums) -> None:
        self.kind, self.sent, self._of_failures = kind, sent, of_failures
        self.log_hazards, sums = sent.log_hazards, kind.at_zero or sums
        self._survivors, self._failures = sums.survivors, sums.failures
        hazard = events_at(self.log_hazards, self._survivors.log_total)
        exposures = hazard + of_failures.exposures
        totals = TimeSums(hazard, of_failures.slope, of_failures.curvature, *exposures)
        self._take_sums(kind.rows, totals)
        self.value = float(
            (of_failures.log_probability - self.sums.cost(self.rows.adjustment)).sum()
        )

    @cached_property
    def _missed_curvature(self) -> Floats:
        return (self._rate - self.sent.rate) * self._of_failures.exposures[2]

    @cached_property
    def means(self) -> Moments:
        missed = self._missed_curvature[:, None] * self._failures.means
        by_exposure = self._of_failures.x_by_exposure_slope.copy()
        by_curvature = self._of_failures.x_by_curvature + missed
        moments = self._with_survivors(by_exposure, by_curvature, self._survivors.means)
        moments.hazard_centre[self.kind.certain] = 0
        return moments

    @cached_property
    def gradient(self) -> Floats:
        return (
            self._of_failures.x_by_slope
            - product(self._rate, self._of_failures.x_by_exposure_slope)
            - product(self.survivor_events, self._survivors.means)
            - product(self.hazard_scores, self.means.hazard_centre)
        )

    def information(self, second_moment: Floats) -> Floats:
        missed = (self._rate - self.sent.rate) * self.sums.survivor_hazard
        moment = corrected(second_moment, self._survivors, missed)
        return self.profiled(corrected(moment, self._failures, self._missed_curvature), self.means)

    @cached_property
    def equation(self) -> Equation:
        """A lone failure's hazard need only vanish, so it is set to give a fixed, tiny N."""
        ones, exposure = np.ones(len(self._rate)), self.sums.exposure * np.exp(-LOG_VANISHING)
        sides = np.where(self.rows.lone, [exposure, ones, exposure, 0 * ones], self._equation)
        return Equation(*np.where(self.kind.certain, 1.0, sides))

    @cached_property
    def step(self) -> Floats:
        """Newton's, in each log hazard, as `find_roots` takes it."""
        rising, falling = (np.maximum(side, TINY) for side in self.equation[:2])
        slope = self.equation.rising_slope / rising + self.equation.falling_slope / falling
        # One weight may dwarf the others. The factor is then flat, and rounding hides its maximum.
        is_flat = self.equation.gap <= 1e-14 * falling
        return np.where(is_flat, 0, (np.log(falling) - np.log(rising)) / np.maximum(slope, 1e-200))

    @cached_property
    def hazard_error(self) -> Floats:
        """The gradient's correction takes the plain Newton step, which is far longer than `step`
        where a factor is not concave."""
        is_corrected = ~(self.rows.lone | self.kind.certain) & (self.step != 0)
        plain = np.where(is_corrected, self.hazard_scores / self.hazard_information, 0)
        return np.maximum(np.abs(self.step), np.abs(plain))

    @property
    def forecast_error(self) -> Floats:
        in_rate = np.abs(np.log((self.sent.rate + TINY) / (self._rate + TINY)))
        return np.maximum(self.hazard_error, np.where(self.rows.adjustment > 0, in_rate, 0))

    def forecast(self, move: Floats, log_hazards: Floats | None = None) -> Hazards:
        """For coefficients that are `move` further; at the `log_hazards`, or else the best."""
        move = move if self.kind.at_zero is None else move[:0]
        in_hazard, in_exposure = (product(means, move) for means in self.means)
        if log_hazards is None:
            step = np.clip(self.step, -_LONGEST_STEP, _LONGEST_STEP)
            change = np.where(self.rows.lone, self.step - in_exposure, step - in_hazard)
            log_hazards = self.log_hazards + change
        growth = self.sums.exposure_slope / self.sums.exposure
        in_exposure += growth * (log_hazards - self.log_hazards)
        return self.kind.hazards(log_hazards, np.log(self.sums.exposure) + in_exposure)

    def highest(self) -> Floats:
        """The log hazards, with the highest maximum at each of the `listed` times."""
        log_hazards, listed = self.log_hazards.copy(), self.kind.listed
        if listed is not None:
            time, weight, log_risk = map(np.concatenate, zip(*self._of_failures.listed))
            rows = FailingRows.of((np.cumsum(listed) - 1)[time], weight, int(listed.sum()), False)
            log_surviving = self._survivors.log_total[listed]
            log_hazards[listed] = AdjustedFactors(rows, log_risk, log_surviving).log_hazards
        return log_hazards


# Score residuals: the rows are one partition's, and the sums are the whole frame's.


class _Survivors(NamedTuple):
    whole: RiskSums
    part: SurvivorShares

    @property
    def log_total(self) -> Floats:
        return self.whole.log_total

    def mean(self, x: Floats) -> Floats:
        return self.whole.means

    def spread(self, per_time: Floats) -> Floats:
        return self.part.spread((per_time.T * self.whole.share_of(self.part.log_total)).T)


class _Failures(NamedTuple):
    log_total: Floats
    means: Floats
    share: Floats

    def mean(self, x: Floats) -> Floats:
        return self.means


class EfronOfPartition(EfronEvaluation):
    def __init__(
        self,
        terms: Terms,
        deaths: Floats,
        whole: tuple[RiskSums, RiskSums],
        sets: RiskSets,
        x: Floats,
        beta: Floats,
    ) -> None:
        self._sets, self._x, self._terms, sets.deaths = sets, x, terms, deaths
        eta = sets.log_risk(x, beta)
        failures = FailureShares(sets, eta)
        share = failures.share * whole[1].share_of(failures.log_total)[sets.failure_time]
        groups: Any = _Survivors(whole[0], SurvivorShares(sets, eta)), _Failures(*whole[1], share)
        self._survivors, self._failures = groups
        self._take_denominators(np.maximum(whole[0].log_total, whole[1].log_total))


class _FactorsOfPartition(AdjustedFactors):
    def __init__(self, whole: SummedFactors, sets: RiskSets, log_risk: Floats) -> None:
        time, by_time = sets.failure_time, whole.rows
        rows = FailingRows(time, sets.failure_weight, by_time.adjustment, by_time.lone)
        rows.deaths, self.terms = by_time.deaths, FailureTerms(log_risk + whole.log_hazards[time])
        self._take_sums(rows, whole.sums)


class AdjustedOfPartition(AdjustedEvaluation):
    def __init__(
        self,
        whole: SummedFactors,
        survivors: RiskSums,
        counts: bool,
        sets: RiskSets,
        x: Floats,
        beta: Floats,
    ) -> None:
        self._sets, self._x, self._counts, self._moments = sets, x, counts, whole.means
        eta = sets.log_risk(x, beta)
        shares: Any = _Survivors(survivors, SurvivorShares(sets, eta))
        self._survivors, self._factors = (
            shares,
            _FactorsOfPartition(whole, sets, eta[sets.failures]),
        )
