"""Survival curves as step functions, and their standard errors by the delta method.

A cumulative hazard is H = r sum_j lambda_j, kept in logs so that no risk score overflows it.
Percentiles and means come without the dense table of subjects by times.

At fixed coefficients the jumps are independent, and log H has the variance
sum_j (lambda_j / sum lambda)^2 var(log lambda_j). Its gradient in the coefficients is x less the
mean of the jumps' centres, weighted by the jumps.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from lifelines_pb._numerics.arrays import WORKSPACE_CELLS, Floats, Ints, chunks, pieces, slack
from lifelines_pb._risk_sets.groups import Segments

_NODES = chebyshev.chebpts1(16)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))


class Subjects(NamedTuple):
    log_risk: Floats
    stratum: Ints
    after: Floats | None
    """Times that they are known to have survived, from which other times are counted."""

    def part(self, index: slice | Ints) -> "Subjects":
        after = None if self.after is None else self.after[index]
        return Subjects(self.log_risk[index], self.stratum[index], after)


def _exp(x: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp(x)


def _by_unit_of_log_risk(log_risk: Floats) -> Iterator[tuple[Floats, Ints]]:
    """The whole numbers that the log risks round down to, each with the positions of those."""
    unit = np.floor(log_risk)
    order = np.argsort(unit)
    edges, firsts = np.unique(unit[order], return_index=True)
    return zip(edges, np.split(order, firsts[1:]))


def panels(log_risk: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
    """For each unit of log risk: its members, 16 nodes, and the weights (members, nodes) that
    interpolate a curve from those at the nodes, to rounding error."""
    for edge, members in _by_unit_of_log_risk(log_risk):
        powers = chebyshev.chebvander(2 * (log_risk[members] - edge) - 1, len(_NODES) - 1)
        yield members, edge + (_NODES + 1) / 2, powers @ _TO_COEFFICIENTS


class Curves:
    """The baseline as steps: for each stratum one before any event, then one per event time."""

    def __init__(
        self, time: Floats, stratum: Ints, log_jump: Floats, strata: int, span: float
    ) -> None:
        self._span, self.strata = span, strata
        self._distinct, rank = np.unique(time, return_inverse=True)
        self._stride = len(self._distinct) + 1
        at = np.searchsorted(stratum, np.arange(strata))
        # Stratum and time in one sorted integer, so that one search serves all strata.
        self._key = np.insert(
            stratum * self._stride + rank + 1, at, np.arange(strata) * self._stride
        )
        self._time = np.insert(time, at, -np.inf)
        self._log_jump = np.insert(log_jump, at, -np.inf)
        self._first = at + np.arange(strata)
        self._last = np.append(self._first[1:], len(self._key)) - 1

        # Infinite jumps are counted apart, so that two curves can be subtracted.
        certain = self._log_jump == np.inf
        self._certain = np.cumsum(certain)
        self._segments = Segments(np.append(self._first, len(certain)))
        self._finite_log_jump = np.where(certain, -np.inf, self._log_jump)
        self._log_total = self._segments.accumulate(self._finite_log_jump, np.logaddexp)

    @cached_property
    def stratum(self) -> Ints:
        """Each step's."""
        return self._key // self._stride

    @cached_property
    def log_cumulative(self) -> Floats:
        """The log of the baseline's cumulative hazard on each step."""
        return self._log_between(self._first[self.stratum], np.arange(len(self._key)))

    def by_step(self, per_time: Floats) -> Floats:
        """With 0 for the step before each stratum's first event time."""
        return np.insert(per_time, self._first - np.arange(self.strata), 0, axis=0)

    def by_stratum(self, per_step: Floats) -> Floats:
        """Sums along the last axis."""
        return np.add.reduceat(per_step, self._first, axis=-1)

    def durations(self, horizon: float) -> Floats:
        """How long each step lasts before `horizon`, and 0 for those that precede any event."""
        ends = np.roll(self._time, -1)
        ends[self._last] = np.inf
        lasting = np.maximum(np.minimum(ends, horizon) - self._time, 0)
        lasting[self._first] = 0
        return lasting

    def running_mean(self, per_step: Floats, power: int = 1) -> Floats:
        """The sum so far of values that are not negative, each times its jump's share of the
        cumulative hazard to a `power`. Along the last axis."""
        logs = self._segments.accumulate(
            power * self._finite_log_jump + np.log(per_step), np.logaddexp
        )
        return np.where(self._log_total > -np.inf, np.exp(logs - power * self._log_total), 0)

    def to_jumps(self, slopes: Floats) -> Floats:
        """From slopes in the log cumulative hazards, none negative, to those in the log jumps."""
        logs = np.where(self._log_total > -np.inf, np.log(slopes) - self._log_total, -np.inf)
        later = self._segments.accumulate(logs, np.logaddexp, reverse=True)
        return np.exp(later + self._finite_log_jump)

    def reached(self, time: Floats) -> Ints:
        """How many of all strata's distinct event times lie at or before each time."""
        return np.searchsorted(self._distinct, time + slack(time, self._span), side="right")

    def step(self, stratum: Ints, time: Floats) -> Ints:
        return self.step_at(stratum, self.reached(time))

    def step_at(self, stratum: Ints, passed: Ints) -> Ints:
        """`step`, from the counts that `reached` gives."""
        if len(self._first) == 1:
            return np.broadcast_to(passed, np.broadcast_shapes(passed.shape, stratum.shape))
        return np.searchsorted(self._key, stratum * self._stride + passed, side="right") - 1

    def start(self, subjects: Subjects) -> Ints:
        """The step from which each subject's hazard counts."""
        if subjects.after is None:
            return self._first[subjects.stratum]
        return self.step(subjects.stratum, subjects.after)

    def _log_between(self, start: Ints, end: Ints) -> Floats:
        """The log of the baseline hazard after step `start`, up to step `end`."""
        end = np.maximum(start, end)
        before, until = self._log_total[start], self._log_total[end]
        grows = until > before
        gap = np.subtract(before, until, out=np.full(until.shape, -np.inf), where=grows)
        between = np.where(grows, until + np.log(-np.expm1(gap)), -np.inf)
        return np.where(self._certain[end] > self._certain[start], np.inf, between)

    def earlier_ratio(self, start: Ints, end: Ints) -> Floats:
        """The baseline hazard up to step `start`, over that from there to step `end`. It is 0
        where the latter is 0 or infinite, since such a curve has no error."""
        between = self._log_between(start, end)
        return np.where(np.isfinite(between), _exp(self._log_total[start] - between), 0)

    def mean_between(self, running: Floats, start: Ints, end: Ints, power: int = 1) -> Floats:
        """From a `running_mean`, the same for the jumps after step `start`, up to step `end`."""
        earlier = self.earlier_ratio(start, end)
        return running[..., end] * (1 + earlier) ** power - running[..., start] * earlier**power

    def time_on_steps(self, step: Ints, since: Floats, until: Floats) -> Floats:
        """How much of the time from `since` to `until` falls on each step."""
        is_last = step == self._last[self.stratum[step]]
        ends = np.where(is_last, np.inf, self._time.take(step + 1, mode="clip"))
        return np.maximum(np.minimum(ends, until) - np.maximum(self._time[step], since), 0)

    @cached_property
    def _log_between_any(self) -> Floats:
        steps = np.arange(len(self._key))
        return self._log_between(steps[:, None], steps).ravel()

    def hazard_between(self, start: Ints, end: Ints, log_risk: Floats) -> Floats:
        """The cumulative hazard after step `start`, up to step `end`, at each log risk."""
        # With few steps and many rows, a table of all pairs of steps is quicker.
        if (steps := len(self._key)) ** 2 < min(start.size, WORKSPACE_CELLS):
            return _exp(self._log_between_any[start * steps + end] + log_risk)
        return _exp(self._log_between(start, end) + log_risk)

    def jumps(self, times: Floats) -> Floats:
        """The baseline hazard at distinct `times` that include every event time. (times, strata)"""
        table = np.zeros((len(times), len(self._first)))
        real = np.isfinite(self._time)
        row = np.searchsorted(times, self._time[real])
        table[row, self.stratum[real]] = _exp(self._log_jump[real])
        return table

    def cumulative_hazard(self, subjects: Subjects, times: Floats) -> Floats:
        """(times, subjects)"""
        result = np.empty((len(subjects.log_risk), len(times)))
        for piece in pieces(len(result), len(times)):
            some = subjects.part(piece)
            if some.after is None:
                strata, position = np.unique(some.stratum, return_inverse=True)
                end = self.step(strata[:, None], times)
                log_baseline = self._log_between(self._first[strata, None], end)[position]
            else:
                end = self.step(some.stratum[:, None], some.after[:, None] + times)
                log_baseline = self._log_between(self.start(some)[:, None], end)
            result[piece] = _exp(log_baseline + some.log_risk[:, None])
        return result.T

    def percentile(self, subjects: Subjects, level: float, timeline: Floats) -> Floats:
        """The first time of the sorted `timeline` with survival at or below `level`, or inf."""
        start, last = self.start(subjects), self._last[subjects.stratum]
        # Bisection over the steps, for all subjects at once.
        low, high = start, last + 1
        while (searching := low < high).any():
            middle = np.minimum((low + high) // 2, last)
            hazard = self.hazard_between(start, middle, subjects.log_risk)
            # A curve that meets the level exactly must not miss it by rounding.
            reached = np.exp(-hazard) <= level * (1 + 1e-12)
            high = np.where(searching & reached, middle, high)
            low = np.where(searching & ~reached, middle + 1, low)
        time = self._time[np.minimum(low, last)]
        time = np.where(low == start, -np.inf, time - slack(time, self._span))
        if subjects.after is not None:
            time -= subjects.after
        index = np.where(low > last, len(timeline), np.searchsorted(timeline, time))
        return np.append(timeline, np.inf)[index]

    def _tails(self, log_risk: Floats, next_time: Floats) -> Floats:
        """For each risk and step: the area under the curve from the next event time to the last."""
        survives = np.exp(-_exp(log_risk[:, None] + np.roll(self._log_jump, -1)))
        survives[:, self._last] = 0
        tail = survives * (np.roll(next_time, -1) - next_time)
        # tail[j] += survives[j] * tail[j + 1], by doubling.
        stride, longest = 1, (self._last - self._first).max()
        while stride < longest:
            survives[survives < 1e-100] = 0  # subnormal products are slow
            tail[:, :-stride] += survives[:, :-stride] * tail[:, stride:]
            survives[:, :-stride] = survives[:, :-stride] * survives[:, stride:]
            stride *= 2
        return tail

    def restricted_mean(self, subjects: Subjects, horizon: float) -> Floats:
        """The mean of the lesser of `horizon` and the (remaining) lifetime."""
        after = 0.0 if subjects.after is None else subjects.after
        start = self.start(subjects)
        end = np.maximum(self.step(subjects.stratum, np.asarray(after + horizon)), start)
        next_time = np.roll(self._time, -1)
        next_time[self._last] = np.nan_to_num(self._time[self._last], neginf=0)

        # The areas are analytic in the log risk, so 16 curves per unit of it give all the others.
        ahead = np.empty((2, len(start)))
        for edge, members in _by_unit_of_log_risk(subjects.log_risk):
            series = _TO_COEFFICIENTS @ self._tails(edge + (_NODES + 1) / 2, next_time)
            for some in np.array_split(members, 1 + len(members) // 16384):
                place = 2 * (subjects.log_risk[some] - edge) - 1
                steps = np.array([start[some], end[some]])
                ahead[:, some] = chebyshev.chebval(place, series[:, steps], tensor=False)
        survival = np.exp(-self.hazard_between(start, end, subjects.log_risk))
        beyond = next_time[end] - (after + horizon) + ahead[1]
        return next_time[start] - after + ahead[0] - survival * beyond


class Band(NamedTuple):
    survival: Floats
    se: Floats
    lower: Floats
    upper: Floats


def log_log_band(hazard: Floats, log_error: Floats, z: float) -> Band:
    """From cumulative hazards and the standard errors of their logs. A survival of exactly 1 or 0
    has no error."""
    survival, is_open = np.exp(-hazard), (hazard > 0) & (hazard < np.inf)
    log_hazard, log_error = np.log(hazard), np.where(is_open, log_error, 0)
    lower, upper = (np.exp(-np.exp(log_hazard + sign * z * log_error)) for sign in (1, -1))
    return Band(survival, np.where(is_open, survival * hazard * log_error, 0), lower, upper)


class CurveErrors:
    """Arrays by step of `curves`. Covariates are standardised, as the coefficients are."""

    def __init__(self, curves: Curves, variances: Floats, centres: Floats, covariance: Floats):
        self.curves, self.covariance = curves, covariance
        self.jump_variance, self.jump_centre = curves.by_step(variances), curves.by_step(centres)
        self.has_jump = curves.by_step(np.ones(len(variances))) > 0
        self.variance = curves.running_mean(self.jump_variance, power=2)
        """Of the log cumulative hazard, at fixed coefficients."""
        # Running means are taken in logs, so the centres are shifted to be at least 0.
        lowest = self.jump_centre.min(axis=0)
        self.centre = curves.running_mean((self.jump_centre - lowest).T).T + lowest

    def band(self, x: Floats, log_risk: Floats, stratum: Ints, times: Floats, z: float) -> Band:
        """Each part is (subjects, times)."""
        parts = np.empty((len(Band._fields), len(x), len(times)))
        centre_covariance = np.einsum("ij,jk->ik", self.centre, self.covariance)
        shared = self.variance + np.einsum("ij,ij->i", centre_covariance, self.centre)
        for rows in chunks(len(x), len(times)):
            step = self.curves.step(stratum[rows, None], times)
            # Not matrix products, which can round a row differently beside other rows.
            of_x = np.einsum("ij,ij->i", np.einsum("ij,jk->ik", x[rows], self.covariance), x[rows])
            variance = of_x[:, None] + shared[step]
            for column, along in zip(x[rows].T, centre_covariance.T):
                variance -= 2 * column[:, None] * along[step]
            hazard = np.exp(self.curves.log_cumulative[step] + log_risk[rows, None])
            parts[:, rows] = log_log_band(hazard, np.sqrt(np.maximum(variance, 0)), z)
        return Band(*parts)
