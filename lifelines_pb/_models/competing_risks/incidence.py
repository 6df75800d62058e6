"""Cumulative incidences within one stratum, their errors by the delta method, and their limits.

    S_j = exp(-sum_(i <= j) M_i)        I_kj = sum_(i <= j) S_(i-1) p_ik

A *cell* is an event time i and a cause l that has a failure there. With D_i for the slope of p_i in
log mu_i, its hazard moves a later incidence by

    G_kj = d I_kj / d log mu_il = S_(i-1) D_ikl - mu_il (I_kj - I_ki)

Each log mu has the coefficients' error, and that of its own baseline hazard, which is independent
between times. So a variance needs sums over the cells of G times a constant, and of G squared. As j
moves on, every earlier G changes by -mu times the rise of I_k, and so the sums can be carried
forward. The work goes through a few dozen cells at a time for many subjects: it stays in the
processor's cache, stops at the last wanted time, and keeps nothing by time but what is wanted.

Shapes: log risk scores (causes, subjects); results (times, causes, subjects).
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from lifelines_pb._engine.multinomial.probabilities import CauseProbabilities, cause_probabilities
from lifelines_pb._inference.curves import log_log_band
from lifelines_pb._models.competing_risks.baseline import Hazards, Steps
from lifelines_pb._numerics.arrays import Floats, Ints
from lifelines_pb._numerics.linear_algebra import product

_SATURATED = 750.0
"""exp(-M) is 0 from here on."""
_SAFE_LOG = 300.0
"""Two numbers whose logs are within this of 0 have a product in range."""
STRETCH_CELLS = 32
_WIDE = 256


def _accumulated(operation: np.ufunc, start: Floats | float, rows: Floats) -> Floats:
    """`start`, then its running sum, difference or product with the `rows`."""
    result = np.empty((len(rows) + 1, rows.shape[1]))
    result[0] = start
    if rows.shape[1] < _WIDE:
        result[1:] = rows
        return operation.accumulate(result, out=result)
    # The same numbers to the last bit, several times faster: numpy's loop goes down each column.
    for earlier, row, later in zip(result, rows, result[1:]):
        operation(earlier, row, later)
    return result


class _Ties(NamedTuple):
    """The cells of a stretch that share their time with another cause."""

    cell: Ints
    time: Ints
    """Each cell's position among the times of `probabilities`."""
    last: Ints
    """For each of those times, its last cell."""
    probabilities: CauseProbabilities


class _Stretch(NamedTuple):
    """Consecutive event times. The arrays are (cells, subjects)."""

    cells: Hazards
    mu: Floats
    survival: Floats
    """Before the stretch, then after each cell. It falls at the last cell of a time."""
    rise: Floats
    """Of the incidence of the cell's cause."""
    ties: _Ties | None
    wanted: Ints
    """The wanted times whose last cell is in the stretch."""
    passed: Ints
    """How many of its cells each of them has passed."""


def _ties(baseline: Steps, cells: Hazards, log_risk: Floats) -> _Ties | None:
    is_repeat = cells.time[1:] == cells.time[:-1]
    if not is_repeat.any():
        return None
    cell = np.flatnonzero(np.append(is_repeat, False) | np.append(False, is_repeat))
    times, time = np.unique(cells.time[cell], return_inverse=True)
    probabilities = cause_probabilities(
        baseline.log_hazard[times, :, None] + log_risk, baseline.is_infinite[times, None, None]
    )
    return _Ties(cell, time, np.searchsorted(cells.time, times, side="right") - 1, probabilities)


def _stretches(baseline: Steps, log_risk: Floats, at: Ints) -> Iterator[_Stretch]:
    """Up to the last of the wanted times, which come after `at` event times."""
    time = baseline.cells.time
    order = np.argsort(at, kind="stable")
    reached = np.searchsorted(time, at[order])
    end = reached.max(initial=0)
    edges = np.unique(np.append(np.searchsorted(time, time[:end:STRETCH_CELLS]), end))
    # Products of exponentials save an exponential for each cell and subject.
    risk = np.exp(np.clip(log_risk, -_SAFE_LOG, _SAFE_LOG))
    is_extreme = np.abs(log_risk) > _SAFE_LOG
    has_extreme = is_extreme.any()
    survival: Floats = np.ones((1, log_risk.shape[1]))
    for first, stop in pairwise(edges):
        cells = Hazards._make(field[first:stop] for field in baseline.cells)
        log_hazard = cells.log_hazard[:, None]
        mu = risk[cells.cause]
        mu *= np.exp(np.clip(log_hazard, -_SAFE_LOG, _SAFE_LOG))
        if has_extreme or np.abs(log_hazard).max() > _SAFE_LOG:
            by_logs = np.exp(np.minimum(log_hazard + log_risk[cells.cause], _SAFE_LOG))
            mu = np.where(is_extreme[cells.cause] | (np.abs(log_hazard) > _SAFE_LOG), by_logs, mu)
        mu[cells.is_infinite] = _SATURATED
        failing = np.negative(mu)
        np.negative(np.expm1(failing, out=failing), out=failing)
        surviving = 1 - failing
        if mu.max() > 1:  # the subtraction loses digits there
            large = np.nonzero(mu > 1)
            # Nothing is left to come past the cap, which keeps mu squared times that 0 finite.
            mu[large] = np.minimum(mu[large], _SATURATED)
            surviving[large] = np.exp(-mu[large])
        if ties := _ties(baseline, cells, log_risk):
            p, where = ties.probabilities, (ties.time, cells.cause[ties.cell])
            mu[ties.cell] = np.minimum(p.total[ties.time, 0], _SATURATED) * p.share[where]
            failing[ties.cell], surviving[ties.cell] = p.by_cause[where], 1
            surviving[ties.last] = np.exp(-p.total[:, 0])
        survival = _accumulated(np.multiply, survival[-1], surviving)
        failing *= survival[:-1]
        inside = slice(*np.searchsorted(reached, [first, stop], side="right"))
        yield _Stretch(cells, mu, survival, failing, ties, order[inside], reached[inside] - first)


def _advance(incidence: Floats, stretch: _Stretch, cause: int) -> Floats:
    """Move one cause's `incidence` to the end of the stretch, and give it at the wanted times."""
    of_cause = np.flatnonzero(stretch.cells.cause == cause)
    if len(stretch.wanted) == 0 and len(incidence) >= _WIDE:
        for cell in of_cause.tolist():
            incidence += stretch.rise[cell]
        return stretch.rise[:0]
    running = _accumulated(np.add, incidence, stretch.rise[of_cause])
    incidence[:] = running[-1]
    return running[np.searchsorted(of_cause, stretch.passed)]


def curve(baseline: Steps, log_risk: Floats, at: Ints, cause: int | None) -> Floats:
    """A cause's incidence, or for None the survival, after `at` event times. (times, subjects)"""
    values = np.full((len(at), log_risk.shape[1]), float(cause is None))
    incidence = np.zeros(log_risk.shape[1])
    for stretch in _stretches(baseline, log_risk, at):
        if cause is None:
            values[stretch.wanted] = stretch.survival[stretch.passed]
        else:
            values[stretch.wanted] = _advance(incidence, stretch, cause)
    return values


def _slopes(stretch: _Stretch, causes: int, passed: Ints) -> tuple[Floats, Floats]:
    """G at the end of the stretch (causes, cells, subjects), and the incidence that is still to
    come within it after `passed` cells (len(passed), causes, subjects)."""
    cause, mu, ties = stretch.cells.cause, stretch.mu, stretch.ties
    slopes, to_come = np.empty((causes, *mu.shape)), np.empty((len(passed), causes, mu.shape[1]))
    # What is to come after a cell leaves out the other causes of its time.
    after_time = np.searchsorted(stretch.cells.time, stretch.cells.time, side="right")
    for k, slope in enumerate(slopes):
        of_cause = np.flatnonzero(cause == k)
        # Summed from the end, since the total less the incidence so far would cancel.
        negative = _accumulated(np.subtract, 0.0, stretch.rise[of_cause[::-1]])
        to_come[:, k] = -negative[len(of_cause) - np.searchsorted(of_cause, passed)]
        negative.take(len(of_cause) - np.searchsorted(of_cause, after_time), 0, slope, "clip")
        # With one cause at a time, S_(i-1) D_ikl is mu S_i for that cause and 0 for the others.
        alone = of_cause if ties is None else np.setdiff1d(of_cause, ties.cell, True)
        slope[alone] += stretch.survival[alone + 1]
        slope *= mu
    if ties is not None:
        cell, time, p = ties.cell, ties.time, ties.probabilities
        direct = -p.by_cause[time].swapaxes(0, 1) * (p.exposure * p.share)[time, cause[cell]]
        direct[cause[cell], np.arange(len(cell))] += p.by_cause[time, cause[cell]]
        slopes[:, cell] += stretch.survival[cell] * direct
    return slopes, to_come


class _Sums(NamedTuple):
    """Over the cells up to some times, on the first axis. Subjects are on the last. C is the
    covariance of the log hazards, and a cell's constants are the slopes of its log hazard in the
    coefficients, then an indicator of its cause."""

    slope: Floats
    """G times the constants. (times, causes, constants, subjects)"""
    mu: Floats
    """mu times the constants. (times, 1, constants, subjects)"""
    slope_slope: Floats
    """G' C G. (times, causes, subjects)"""
    slope_mu: Floats
    """G' C mu. (times, causes, subjects)"""
    mu_mu: Floats
    """mu' C mu. (times, 1, subjects)"""

    def after(self, rise: Floats) -> "_Sums":
        """Once the incidences have risen by this much more. (times, causes, subjects)"""
        slope_mu = self.slope_mu - rise * self.mu_mu
        slope_slope = self.slope_slope - rise * (self.slope_mu + slope_mu)
        slope = self.slope - rise[:, :, None] * self.mu
        return _Sums(slope, self.mu, slope_slope, slope_mu, self.mu_mu)


def _sums(stretch: _Stretch, slopes: Floats, passed: Ints) -> _Sums:
    """Over the first `passed` cells of the stretch."""
    cells, mu, (causes, count, subjects) = stretch.cells, stretch.mu, slopes.shape
    is_passed = (np.arange(count) < passed[:, None]).astype(float)
    constants = np.vstack([cells.slope.T, np.arange(causes)[:, None] == cells.cause])
    constants = (is_passed[:, None] * constants).reshape(-1, count)
    linear = np.empty((causes + 1, len(constants), subjects))
    for values, out in zip((*slopes, mu), linear):
        product(constants, values, out)
    linear = linear.reshape(causes + 1, len(passed), -1, subjects).swapaxes(0, 1)
    covariance = cells.covariance[:, cells.cause] * (cells.time[:, None] == cells.time)

    def times_covariance(values: Floats) -> Floats:
        if stretch.ties is None:
            return values * np.diag(covariance)[:, None]
        return np.stack([product(covariance, part) for part in values])

    def summed(left: Floats, right: Floats) -> Floats:
        if len(passed) == 1:  # the whole stretch, as it mostly is
            return np.einsum("kcs,kcs->ks", left, right)[None]
        return np.stack([product(is_passed, part) for part in left * right], axis=1)

    moved, mu = times_covariance(slopes), mu[None]
    squares = summed(moved, slopes), summed(moved, mu), summed(times_covariance(mu), mu)
    return _Sums(linear[:, :-1], linear[:, -1:], *squares)


def with_errors(
    baseline: Steps, log_risk: Floats, x: Floats, cause: Ints, covariance: Floats, at: Ints
) -> tuple[Floats, Floats]:
    """The incidences after `at` event times, and their standard errors.

    `x` (coefficients, subjects) holds each coefficient's covariate, and `cause` its cause.
    """
    values, variances = np.zeros((2, len(at), *log_risk.shape))
    incidence, earlier = np.zeros(log_risk.shape), None
    for stretch in _stretches(baseline, log_risk, at):
        for k, of_cause in enumerate(incidence):
            values[stretch.wanted, k] = _advance(of_cause, stretch, k)
        passed, which = np.unique(np.append(stretch.passed, len(stretch.mu)), return_inverse=True)
        slopes, to_come = _slopes(stretch, len(log_risk), np.append(0, passed))
        sums = _sums(stretch, slopes, passed)
        if earlier is not None:
            for part, carried in zip(sums, earlier.after(to_come[:1])):
                part += carried
        earlier = _Sums._make(part[-1:] for part in sums)
        if len(stretch.wanted):
            sums = sums.after(-to_come[1:])
            by_hazards, by_scores = sums.slope[:, :, : len(x)], sums.slope[:, :, len(x) :]
            gradient = by_hazards + by_scores[:, :, cause] * x
            variance = sums.slope_slope + np.einsum(
                "jkps,jkps->jks", gradient, covariance @ gradient
            )
            variances[stretch.wanted] = variance[which[:-1]]
    return values, np.sqrt(np.maximum(variances, 0))


def limits(incidence: Floats, error: Floats, z: float) -> tuple[Floats, Floats]:
    """The log-log interval of 1 - I, which with one cause is that of the survival curve."""
    hazard = -np.log1p(-np.minimum(incidence, 1))
    band = log_log_band(hazard, error / (1 - incidence) / hazard, z)
    return np.minimum(1 - band.upper, incidence), np.maximum(1 - band.lower, incidence)


def one_competing_failure(baseline: Steps, log_risk: Floats) -> Floats:
    """For each cause and subject, the most that one more failure from another cause, at the start
    and in the largest risk set, would take from the log of the incidence."""
    cells, causes = baseline.cells, len(log_risk)
    variance = cells.covariance[np.arange(len(cells.cause)), cells.cause]
    usable = ~cells.is_infinite & (variance > 0)
    if causes == 1 or not usable.any():
        return np.zeros(log_risk.shape)
    # The variance of a log hazard is 1 over its number of failures.
    log_step = np.full(causes, np.inf)
    np.minimum.at(
        log_step, cells.cause[usable], cells.log_hazard[usable] + np.log(variance[usable])
    )
    log_step[log_step == np.inf] = log_step.min()  # for a cause that the stratum has not seen
    each = np.exp(np.minimum(log_step[:, None] + log_risk, _SAFE_LOG))
    # On a grid, one who is sure to fail in the first interval is exposed for only a part of it.
    # The 2 is because the failure then cannot come too late to matter, as it otherwise often does.
    first = cause_probabilities(baseline.log_hazard[0, :, None] + log_risk, baseline.is_infinite[0])
    each *= np.minimum(2 * first.failing / first.total, 1)
    ranked = np.sort(each, axis=0)
    return np.where(each == ranked[-1], ranked[-2], ranked[-1])


def lower_limits_near_one(
    lower: Floats, incidence: Floats, error: Floats, z: float, competing: Floats, step: Floats
) -> Floats:
    """The log-log limit `lower` is too high where an incidence is near 1, for two reasons.

    What is left, 1 - I, is then less the survival, which suits that scale, than the `competing`
    causes' incidence, which suits the logit. So the two limits are mixed in that proportion.

    And a subject at high risk fails so soon that the data may hold no competing failure in that
    time, and then the error is near 0. So the limit allows for z^2 / 2 of them, as a score interval
    for a count of 0 does. Each takes `step` from the log of the incidence.

    Both come in gradually between incidences of 0.8 and 0.9.
    """
    lower, is_high = lower.copy(), incidence > 0.8
    log_log, high = lower[is_high], np.minimum(incidence[is_high], 1)
    left = np.maximum(1 - high, np.finfo(float).eps)
    by_logit = expit(logit(high) - z * error[is_high] / (high * left))
    mixed = log_log + np.minimum(competing[is_high] / left, 1) * np.minimum(by_logit - log_log, 0)
    mended = np.minimum(mixed, high * np.exp(-(z**2) / 2 * step[is_high]))
    lower[is_high] += np.minimum((high - 0.8) / 0.1, 1) * (mended - log_log)
    return lower
