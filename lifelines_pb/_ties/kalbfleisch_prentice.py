"""The chance that the failures, in any order, all come before the survivors.

The sum over orders is an integral over t, which is log-concave in log t. The trapezoid rule
spans the range where the integrand counts, and halves its step until the result stands.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logsumexp

from lifelines_pb._arrays import Bools, Floats, Ints, gram, sum_by, weighted_rows_by
from lifelines_pb._errors import OutOfRange
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._ties.grouped import Failures, GroupedPoint, failure_slopes, log_failure

_DROP = 34.0
"""The integrand is cut off this far below its peak, in logs."""
_FIRST_INTERVALS = 32
_MOST_INTERVALS = _FIRST_INTERVALS << 9
_AGREEMENT = 1e-7
"""Between a rule and the one with twice its step, whose error is the square root of its own."""


class KalbfleischPrentice:
    cheap_information = True

    def __init__(self, risk_sets: RiskSets, x: Floats) -> None:
        self.risk_sets, self.x = risk_sets, x

    def at(self, beta: Floats) -> GroupedPoint:
        return _Point(self.risk_sets, self.x, beta)

    def null_value(self) -> float:
        return -self.risk_sets.log_subsets()


class _Rule(NamedTuple):
    """A finished quadrature for some times."""

    members: Ints
    """Positions of its failures among all failures."""
    failures: Failures
    log_t: Floats
    chance: Floats
    """Each node's share of the integral. (nodes, times), like `log_t`"""
    log_integral: Floats

    def slopes(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        for log_t, chance in zip(self.log_t, self.chance):
            yield chance, *failure_slopes(self.failures.z + log_t[self.failures.time])


def _log_integrand(failures: Failures, log_t: Floats) -> Floats:
    factors = failures.total(log_failure(failures.z + log_t[failures.time]))
    return log_t - np.exp(log_t) + factors


def _limits(failures: Failures) -> list[Floats]:
    """Where the integrand has dropped away. Newton's steps on a concave function stay outside."""
    mode = failures.mode(1)
    floor = _log_integrand(failures, mode) - _DROP
    bend = np.exp(mode) + failures.total(failure_slopes(failures.z + mode[failures.time])[1])
    reach = np.sqrt(2 * _DROP / bend)
    limits = [mode - reach, mode + np.log1p(reach + reach**2 / 2)]
    for limit in limits:
        for _ in range(3):
            slope = failures.total(failure_slopes(failures.z + limit[failures.time])[0])
            limit -= (_log_integrand(failures, limit) - floor) / (1 - np.exp(limit) + slope)
    return limits


def _integrate(everyone: Failures, tied: Bools) -> Iterator[_Rule]:
    failures, members = everyone.at_times(tied), np.flatnonzero(tied[everyone.time])
    low, high = _limits(failures)
    log_t = np.linspace(low, high, _FIRST_INTERVALS + 1)
    logs = np.array([_log_integrand(failures, nodes) for nodes in log_t])
    while len(logs) <= _MOST_INTERVALS:
        total = logsumexp(logs, axis=0)
        error = np.abs(logsumexp(logs[::2], axis=0) + np.log(2) - total)
        done = error <= _AGREEMENT + 1e-13 * np.abs(total)
        if done.any():
            yield _Rule(
                members[done[failures.time]],
                failures.at_times(done),
                log_t[:, done],
                _shares(logs[:, done]),
                (total + np.log((log_t[-1] - log_t[0]) / (len(logs) - 1)))[done],
            )
        if done.all():
            return
        members, failures = members[~done[failures.time]], failures.at_times(~done)
        log_t, logs = log_t[:, ~done], logs[:, ~done]
        middles, between = (log_t[1:] + log_t[:-1]) / 2, np.arange(1, len(logs))
        logs = np.insert(logs, between, [_log_integrand(failures, m) for m in middles], axis=0)
        log_t = np.insert(log_t, between, middles, axis=0)
    raise OutOfRange("the integral over orders does not settle")


def _shares(logs: Floats) -> Floats:
    heights = np.exp(logs - logs.max(axis=0))
    return heights / heights.sum(axis=0)


class _Point(GroupedPoint):
    def __init__(self, sets: RiskSets, x: Floats, beta: Floats) -> None:
        super().__init__(sets, x, beta)
        failures = self._failures
        tied = sum_by(failures.time, failures.weight, failures.times) > 1
        # One failure needs no integral: it is Cox's factor.
        self._slope, self._pull = expit(-failures.z), expit(failures.z)
        self._bend = self._slope * self._pull
        self.value = float(log_expit(failures.z[~tied[failures.time]]).sum())
        self._rules = list(_integrate(failures, tied)) if tied.any() else []
        for rule in self._rules:
            self.value += float(rule.log_integral.sum())
            mean_slope, mean_bend = np.zeros((2, len(rule.members)))
            for chance, slope, bend in rule.slopes():
                own_chance = chance[rule.failures.time]
                mean_slope += own_chance * slope
                mean_bend += own_chance * bend
            self._slope[rule.members] = mean_slope
            self._pull[rule.members] = self._bend[rule.members] = mean_bend

    def _information_in_z(self, gaps: Floats, time_weight: Floats) -> Floats:
        row_weight = time_weight[self._failures.time]
        information = gram(gaps, self._failures.weight * self._bend * row_weight)
        for rule in self._rules:
            failures, mean_slope = rule.failures, self._slope[rule.members]
            own_weight = np.empty(failures.times)
            own_weight[failures.time] = row_weight[rule.members]
            for chance, slope, _ in rule.slopes():
                weights = failures.weight * (slope - mean_slope)
                swing = weighted_rows_by(failures.time, weights, gaps, rule.members, failures.times)
                information -= gram(swing, chance * own_weight)
        return information
