"""Survival and restricted means, averaged over a sample with one covariate set to given values.

An average has three independent errors: from the coefficients, from the baseline's jumps, and from
who was sampled. Each is linear in some terms, so a difference of averages takes the difference of
those terms. After a robust fit the three are added up by row or cluster, and then squared.
No table of subjects by times is larger than a chunk.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lifelines_pb._arrays import Floats, Ints, sum_by
from lifelines_pb._inference.curve_errors import CurveErrors
from lifelines_pb._inference.curve_influence import CurveInfluence
from lifelines_pb._inference.curves import panels

_CHUNK_CELLS = 1 << 18
_LARGEST_LOG_HAZARD = 7.0
"""Past this, survival is 0 in floating point, and so is its product with the hazard."""


class Setting(NamedTuple):
    """The sample's subjects, with the covariate at one value."""

    x: Floats
    """Standardised."""
    log_risk: Floats
    stratum: Ints


class Sample(NamedTuple):
    rows: Ints | slice
    """The training rows that stand for the subjects."""
    weight: Floats
    are_counts: bool
    """Whether a row of weight m is m subjects, and not one that was sampled with chance 1 / m."""
    influence: CurveInfluence | None
    """After a robust fit."""

    def mean(self, values: Floats) -> Floats:
        return self.weight @ values / self.weight.sum()

    def variance_of_mean(self, deviations: Floats) -> Floats:
        """`deviations` are from the mean. (rows, k) to (k,)"""
        share = self.weight / self.weight.sum()
        return (share / self.weight.sum() if self.are_counts else share**2) @ deviations**2


class _Terms(NamedTuple):
    """Of k averages."""

    mean: Floats
    deviations: Floats
    """Each subject's from the mean. (rows, k)"""
    gradient: Floats
    """In the coefficients. (p, k)"""
    by_baseline: Floats
    """How far one standard deviation of each independent part of it lowers the mean. After a robust
    fit, how far one unit of each step's log jump does. (parts, k)"""


class Averages(NamedTuple):
    """Each is (settings, k). A difference is from the first setting."""

    mean: Floats
    se: Floats
    difference_se: Floats


class Overstatement(NamedTuple):
    """Two reasons why mean survival can be too high. Each is (settings, times)."""

    convexity: Floats
    """exp(-H) is convex, so noise in a stratum's H raises it, by about S var(H) / 2. Updated jumps
    offset some of that, as Kaplan and Meier's do all of it."""
    carried: Floats
    """The part of the mean that comes from strata whose follow-up has ended."""


def _variance(own: _Terms, errors: CurveErrors, sample: Sample) -> Floats:
    if sample.influence is None:
        variance = np.einsum("ik,ik->k", errors.covariance @ own.gradient, own.gradient)
        return variance + (own.by_baseline**2).sum(axis=0) + sample.variance_of_mean(own.deviations)
    moves = sample.influence.moves(own.gradient, -own.by_baseline[errors.has_jump])
    moves[sample.rows] += own.deviations / sample.weight.sum()
    return sample.influence.variance(moves)


def _averages(terms: Iterator[_Terms], errors: CurveErrors, sample: Sample) -> Averages:
    def error(own: _Terms) -> Floats:
        return np.sqrt(np.maximum(_variance(own, errors, sample), 0))

    first = next(terms)
    rows = [(first.mean, error(first), 0 * first.mean)]
    rows += [(own.mean, error(own), error(_Terms(*map(np.subtract, own, first)))) for own in terms]
    return Averages(*map(np.array, zip(*rows)))


def _hazard(log_hazard: Floats) -> Floats:
    return np.exp(np.minimum(log_hazard, _LARGEST_LOG_HAZARD, out=log_hazard), out=log_hazard)


def in_pieces(times: Floats, rows: int) -> list[Floats]:
    """Few enough times each that a table of them by `rows` is small."""
    return np.array_split(times, 1 + len(times) // max(8, _CHUNK_CELLS // rows))


def _steps(errors: CurveErrors, times: Floats) -> Ints:
    """(strata, times)"""
    return errors.curves.step(np.arange(errors.curves.strata)[:, None], times)


def _cumulative_hazards(errors: CurveErrors, setting: Setting, step: Ints) -> Floats:
    log_hazard = errors.curves.log_cumulative[step].take(setting.stratum, axis=0)
    log_hazard += setting.log_risk[:, None]
    return _hazard(log_hazard)


def _survival_terms(errors: CurveErrors, setting: Setting, sample: Sample, step: Ints) -> _Terms:
    curves, share = errors.curves, sample.weight / sample.weight.sum()
    hazard = _cumulative_hazards(errors, setting, step)
    alive = np.exp(-hazard)
    fall = np.multiply(hazard, alive, out=hazard)  # minus the slope in the log hazard
    fall *= share[:, None]
    by_stratum = sum_by(setting.stratum, fall, curves.strata)
    gradient = np.einsum("sk,skp->pk", by_stratum, errors.centre[step]) - setting.x.T @ fall
    mean = np.where((alive == 1).all(axis=0), 1, np.minimum(sample.mean(alive), 1))
    alive -= mean
    if sample.influence is None:
        return _Terms(mean, alive, gradient, by_stratum * np.sqrt(errors.variance[step]))
    by_log_hazard = np.zeros((step.shape[1], len(errors.variance)))
    np.put_along_axis(by_log_hazard, step.T, by_stratum.T, axis=1)
    return _Terms(mean, alive, gradient, curves.to_jumps(by_log_hazard).T)


def survival(
    errors: CurveErrors, settings: Sequence[Setting], sample: Sample, times: Floats
) -> Averages:
    step = _steps(errors, times)
    terms = (_survival_terms(errors, setting, sample, step) for setting in settings)
    return _averages(terms, errors, sample)


def overstatement(
    errors: CurveErrors,
    settings: Sequence[Setting],
    sample: Sample,
    times: Floats,
    ends: Floats,
    jump_bias: Floats,
) -> Overstatement:
    """`ends` are the strata's ends of follow-up, and `jump_bias` is `baseline.relative_bias`."""
    step, rows, curves = _steps(errors, times), [], errors.curves
    noise, excess = errors.variance[step], curves.running_mean(curves.by_step(jump_bias))[step]
    # A sampling weight would count as that many subjects, and hide the noise.
    scale = 1 if sample.are_counts else sample.weight.mean()
    for setting in settings:
        hazard, own = _cumulative_hazards(errors, setting, step), setting.stratum
        alive = np.exp(-hazard)
        bias = scale * sample.mean(alive * hazard * (hazard * noise[own] / 2 - excess[own]))
        rows.append((np.maximum(bias, 0), sample.mean(alive * (times > ends[own, None]))))
    return Overstatement(*map(np.array, zip(*rows)))


def _restricted_terms(
    errors: CurveErrors, setting: Setting, sample: Sample, horizon: float
) -> _Terms:
    """The time lost before `horizon` is analytic in the log risk, so a few curves give all."""
    curves, share = errors.curves, sample.weight / sample.weight.sum()
    duration, (lost, loss_slope) = curves.durations(horizon), np.empty((2, len(share)))
    by_log_hazard = np.zeros(len(duration))
    for members, nodes, basis in panels(setting.log_risk):
        stratum = setting.stratum[members]
        hazard = _hazard(curves.log_cumulative + nodes[:, None])
        fall = hazard * np.exp(-hazard) * duration
        for total, by_step in ((lost, -np.expm1(-hazard) * duration), (loss_slope, fall)):
            total[members] = np.einsum("ik,ki->i", basis, curves.by_stratum(by_step)[:, stratum])
        node_share = sum_by(stratum, share[members, None] * basis, curves.strata)
        by_log_hazard += np.einsum("jk,kj->j", node_share[curves.stratum], fall)
    by_log_jump = curves.to_jumps(np.maximum(by_log_hazard, 0))
    gradient = by_log_jump @ errors.jump_centre - (share * loss_slope) @ setting.x
    means = (horizon - lost)[:, None]
    unit = np.sqrt(errors.jump_variance) if sample.influence is None else 1
    by_baseline = (by_log_jump * unit)[:, None]
    return _Terms(sample.mean(means), means - sample.mean(means), gradient[:, None], by_baseline)


def restricted_mean(
    errors: CurveErrors, settings: Sequence[Setting], sample: Sample, horizon: float
) -> Averages:
    terms = (_restricted_terms(errors, setting, sample, horizon) for setting in settings)
    return _averages(terms, errors, sample)
