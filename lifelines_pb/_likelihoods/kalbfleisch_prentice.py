"""Kalbfleisch and Prentice's likelihood: that the failures, in any order, precede the survivors.

    L_j = the integral over t > 0 of exp(-t) prod_D (1 - exp(-t e^z)),   e^z = r / sum_(R-D) r

Its derivatives are means and variances over t, with the integrand as the density.

The integrand is log-concave in log t. For a large tie it is nearly normal, and Gauss-Hermite rules
of a few nodes agree. Otherwise the trapezoid rule spans the range where it counts, and halves its
step until the result stands. Arrays of nodes are (nodes, times).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, log_expit

from lifelines_pb._likelihoods.grouped import (
    Failures,
    GroupedEvaluation,
    failure_slopes,
    log_failure,
)
from lifelines_pb._likelihoods.protocol import CoxLikelihood
from lifelines_pb._numerics.arrays import Bools, Floats, Ints, OutOfRange
from lifelines_pb._numerics.linear_algebra import gram
from lifelines_pb._risk_sets.sets import RiskSets

_LARGE_TIE = 100
_GAUSS_RULES = [hermegauss(nodes) for nodes in (4, 7, 10)]
"""Three more nodes divide the error by about the size of the tie."""
_GAUSS_AGREEMENT = 1e-9
_DROP = 34.0
"""The integrand is cut off this far below its peak, in logs."""
_FIRST_INTERVALS = 32
_MOST_INTERVALS = _FIRST_INTERVALS << 9
_TRAPEZOID_AGREEMENT = 1e-7
"""Between a rule and the one with twice its step, whose error is the square root of its own."""


class Rule(NamedTuple):
    """A quadrature for some times."""

    members: Ints
    """Positions of its failures among all failures."""
    failures: Failures
    log_t: Floats
    logs: Floats
    """Of each node's term in the sum."""

    def at_times(self, keep: Bools) -> "Rule":
        if keep.all():
            return self
        members, failures = self.members[keep[self.failures.time]], self.failures.at_times(keep)
        return Rule(members, failures, self.log_t[:, keep], self.logs[:, keep])

    def log_integral(self) -> Floats:
        top = self.logs.max(axis=0)
        return top + np.log(np.exp(self.logs - top).sum(axis=0))

    def slopes(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each node: its share of each integral, and `failure_slopes` there."""
        heights = np.exp(self.logs - self.logs.max(axis=0))
        for log_t, share in zip(self.log_t, heights / heights.sum(axis=0)):
            yield share, *failure_slopes(self.failures.log_mu(log_t))


def _log_integrand(failures: Failures, log_t: Floats) -> Floats:
    return log_t - np.exp(log_t) + failures.total(log_failure(failures.log_mu(log_t)))


def _at_nodes(rule: Rule, log_t: Floats, log_weights: Floats) -> Rule:
    logs = np.array([_log_integrand(rule.failures, node) for node in log_t]) + log_weights
    return rule._replace(log_t=log_t, logs=logs)


def _agree(rule: Rule, other: Floats, tolerance: float) -> Bools:
    return np.abs(rule.log_integral() - other) <= tolerance + 1e-13 * np.abs(other)


def _by_trapezoids(rule: Rule, mode: Floats, width: Floats) -> Iterator[Rule]:
    failures, half_range = rule.failures, np.sqrt(2 * _DROP) * width
    floor = _log_integrand(failures, mode) - _DROP
    # Above the mode the factor exp(-t) ends the integrand much sooner than a normal tail.
    low, high = mode - half_range, mode + np.log1p(half_range + half_range**2 / 2)
    # Newton's steps on a concave function stay outside the range.
    for limit in [low, high] * 3:
        slope = failures.total(failure_slopes(failures.log_mu(limit))[0])
        limit -= (_log_integrand(failures, limit) - floor) / (1 - np.exp(limit) + slope)
    log_t = np.linspace(low, high, _FIRST_INTERVALS + 1)
    rule = _at_nodes(rule, log_t, np.log((high - low) / _FIRST_INTERVALS))
    while len(rule.logs) <= _MOST_INTERVALS:
        coarse = rule._replace(logs=rule.logs[::2] + np.log(2)).log_integral()
        done = _agree(rule, coarse, _TRAPEZOID_AGREEMENT)
        if done.any():
            yield rule.at_times(done)
        if done.all():
            return
        rule = rule.at_times(~done)
        log_t, between = rule.log_t, np.arange(1, len(rule.logs))
        step = (log_t[-1] - log_t[0]) / len(between)
        middles = _at_nodes(rule, (log_t[1:] + log_t[:-1]) / 2, np.log(step))
        rule = rule._replace(
            log_t=np.insert(log_t, between, middles.log_t, axis=0),
            logs=np.insert(rule.logs, between, middles.logs, axis=0) - np.log(2),
        )
    raise OutOfRange("the integral over orders does not settle")


def integrate(everyone: Failures, tied: Bools) -> Iterator[Rule]:
    """Finished rules that share out the `tied` times."""
    none = np.zeros((0, everyone.times))
    whole = Rule(np.arange(len(everyone.rows)), everyone, none, none).at_times(tied)
    failures = whole.failures
    mode = failures.mode(1)
    width = (np.exp(mode) + failures.total(failure_slopes(failures.log_mu(mode))[1])) ** -0.5
    large = failures.by_time.total(failures.weight) >= _LARGE_TIE
    # NaN agrees with nothing, so a time needs two rules before it is done.
    left, earlier = np.ones(failures.times, bool), np.full(failures.times, np.nan)
    for nodes, weights in _GAUSS_RULES:
        if not (trying := large & left).any():
            break
        # The rule's weights hold a normal density, which is divided out.
        log_weights = (np.log(weights) + nodes**2 / 2)[:, None] + np.log(width[trying])
        rule = _at_nodes(
            whole.at_times(trying), mode[trying] + np.outer(nodes, width[trying]), log_weights
        )
        done = _agree(rule, earlier[trying], _GAUSS_AGREEMENT)
        left[trying], earlier[trying] = ~done, rule.log_integral()
        if done.any():
            yield rule.at_times(done)
    if left.any():
        yield from _by_trapezoids(whole.at_times(left), mode[left], width[left])


class KalbfleischPrentice(CoxLikelihood):
    def at(self, beta: Floats) -> GroupedEvaluation:
        return _Evaluation(self.risk_sets, self.x, beta)


class _Evaluation(GroupedEvaluation):
    def __init__(self, sets: RiskSets, x: Floats, beta: Floats) -> None:
        super().__init__(sets, x, beta)
        failures = self._failures
        tied = failures.by_time.total(failures.weight) > 1
        # One failure needs no integral: it is Cox's factor.
        lone = np.flatnonzero(~tied[failures.time])
        self._slope, self._centring_weight, self._curvature = np.empty((3, len(failures.z)))
        self._slope[lone], self._centring_weight[lone] = (
            expit(-failures.z[lone]),
            expit(failures.z[lone]),
        )
        self._curvature[lone] = self._slope[lone] * self._centring_weight[lone]
        self.value = float(log_expit(failures.z[lone]).sum())
        self._rules = list(integrate(failures, tied)) if tied.any() else []
        for rule in self._rules:
            self.value += float(rule.log_integral().sum())
            mean_slope, mean_curvature = np.zeros((2, len(rule.members)))
            for share, slope, curvature in rule.slopes():
                row_share = rule.failures.by_time.expand(share)
                mean_slope += row_share * slope
                mean_curvature += row_share * curvature
            self._slope[rule.members] = mean_slope
            self._centring_weight[rule.members] = self._curvature[rule.members] = mean_curvature

    def _information_in_z(self, gaps: Floats, time_weight: Floats) -> Floats:
        row_weight = time_weight[self._failures.time]
        information = gram(gaps, self._failures.weight * self._curvature * row_weight)
        # The mean curvature over t, less the variance of the slope.
        for rule in self._rules:
            failures, mean_slope = rule.failures, self._slope[rule.members]
            rule_weight = failures.by_time.maximum(row_weight[rule.members])
            rule_gaps = np.ascontiguousarray(gaps[rule.members])
            for share, slope, _ in rule.slopes():
                information -= gram(
                    failures.moments(slope - mean_slope, rule_gaps), share * rule_weight
                )
        return information
