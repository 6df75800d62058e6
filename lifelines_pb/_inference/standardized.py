"""Survival and restricted means, averaged over a sample with one covariate set to given values.

An average has three independent errors: from the coefficients, from the baseline's jumps, and from
who was sampled. Each is linear in some terms, so a difference of averages takes the difference of
those terms. After a robust fit the three are added up by row or cluster, and then squared.
No table of subjects by times is larger than a chunk.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from lifelines_pb._inference.curves import CurveErrors, Curves, Subjects, panels
from lifelines_pb._numerics.arrays import WORKSPACE_CELLS, Bools, Floats, Ints, sum_by

_LARGEST_LOG_HAZARD = 7.0
"""Past this, survival is 0 in floating point, and so is its product with the hazard."""


class Setting(NamedTuple):
    """The sample's subjects, with the covariate at one value."""

    x: Floats
    """Standardised."""
    log_risk: Floats
    stratum: Ints
    after: Floats | None = None
    """Times that they are known to have survived, from which other times are counted."""

    @property
    def subjects(self) -> Subjects:
        return Subjects(self.log_risk, self.stratum, self.after)


class Errors(Protocol):
    """What an average needs of `CurveErrors`, for any model's baseline."""

    @property
    def covariance(self) -> Floats: ...

    @property
    def has_jump(self) -> Bools: ...


class Influence(Protocol):
    """As `baseline.CurveInfluence`, for any model's baseline."""

    def moves(self, by_coefficient: Floats, by_log_jump: Floats) -> Floats: ...

    def variance(self, moves: Floats) -> Floats: ...


class Population(NamedTuple):
    rows: Ints | slice
    """The training rows that stand for the subjects."""
    weight: Floats
    are_counts: bool
    """Whether a row of weight m is m subjects, and not one that was sampled at a rate of 1 / m."""
    influence: Influence | None
    """After a robust fit."""

    @property
    def share(self) -> Floats:
        """Each subject's, in an average."""
        return self.weight / self.weight.sum()

    def mean(self, values: Floats) -> Floats:
        return self.weight @ values / self.weight.sum()

    def variance_of_mean(self, deviations: Floats) -> Floats:
        """`deviations` are from the mean. (rows, k) to (k,)"""
        share = self.share
        return (share / self.weight.sum() if self.are_counts else share**2) @ deviations**2


class Terms(NamedTuple):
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


def _variance(terms: Terms, errors: Errors, sample: Population) -> Floats:
    if sample.influence is None:
        variance = np.einsum("ik,ik->k", errors.covariance @ terms.gradient, terms.gradient)
        return (
            variance
            + (terms.by_baseline**2).sum(axis=0)
            + sample.variance_of_mean(terms.deviations)
        )
    moves = sample.influence.moves(terms.gradient, -terms.by_baseline[errors.has_jump])
    moves[sample.rows] += terms.deviations / sample.weight.sum()
    return sample.influence.variance(moves)


def averages(terms: Iterator[Terms], errors: Errors, sample: Population) -> Averages:
    def error(each: Terms) -> Floats:
        return np.sqrt(np.maximum(_variance(each, errors, sample), 0))

    first = next(terms)
    rows = [(first.mean, error(first), 0 * first.mean)]
    rows += [
        (each.mean, error(each), error(Terms(*map(np.subtract, each, first)))) for each in terms
    ]
    return Averages(*map(np.array, zip(*rows)))


def _hazard(log_hazard: Floats) -> Floats:
    return np.exp(np.minimum(log_hazard, _LARGEST_LOG_HAZARD, out=log_hazard), out=log_hazard)


def in_pieces(times: Floats, rows: int, cells: int = WORKSPACE_CELLS) -> list[Floats]:
    """Few enough times each that a table of them by `rows` is small."""
    return np.array_split(times, 1 + len(times) // max(8, cells // rows))


def _steps(errors: CurveErrors, times: Floats) -> Ints:
    """(strata, times)"""
    return errors.curves.step(np.arange(errors.curves.strata)[:, None], times)


def _cumulative_hazards(errors: CurveErrors, setting: Setting, step: Ints) -> Floats:
    log_hazard = errors.curves.log_cumulative[step].take(setting.stratum, axis=0)
    log_hazard += setting.log_risk[:, None]
    return _hazard(log_hazard)


def _survival_terms(errors: CurveErrors, setting: Setting, sample: Population, step: Ints) -> Terms:
    curves, share = errors.curves, sample.share
    hazard = _cumulative_hazards(errors, setting, step)
    surviving = np.exp(-hazard)
    slope = np.multiply(hazard, surviving, out=hazard)  # minus the slope in the log hazard
    slope *= share[:, None]
    by_stratum = sum_by(setting.stratum, slope, curves.strata)
    gradient = np.einsum("sk,skp->pk", by_stratum, errors.centre[step]) - setting.x.T @ slope
    # Rounding in the mean must not move a survival of 1, or take one above it.
    mean = np.where((surviving == 1).all(axis=0), 1, np.minimum(sample.mean(surviving), 1))
    surviving -= mean
    if sample.influence is None:
        return Terms(mean, surviving, gradient, by_stratum * np.sqrt(errors.variance[step]))
    by_log_hazard = np.zeros((step.shape[1], len(errors.variance)))
    np.put_along_axis(by_log_hazard, step.T, by_stratum.T, axis=1)
    return Terms(mean, surviving, gradient, curves.to_jumps(by_log_hazard).T)


def _steps_ahead(curves: Curves, subjects: Subjects, times: Floats) -> tuple[Ints, Ints]:
    """Each subject's first step (subjects, 1), and its steps at the times (subjects, times)."""
    start = curves.start(subjects)[:, None]
    if subjects.after is None:
        return start, curves.step(np.arange(curves.strata)[:, None], times)[subjects.stratum]
    return start, curves.step(subjects.stratum[:, None], subjects.after[:, None] + times)


def _conditional(curves: Curves, start: Ints, end: Ints, log_risk: Floats) -> tuple[Floats, Floats]:
    """Survival from step `start` to step `end`, and minus its slope in the log hazard."""
    hazard = curves.hazard_between(start, end, log_risk[:, None])
    hazard = np.minimum(hazard, np.exp(_LARGEST_LOG_HAZARD))
    surviving = np.exp(-hazard)
    return surviving, hazard * surviving


def _by_log_jump(curves: Curves, start: Ints, end: Ints, slope: Floats) -> Floats:
    """Spread slopes in the log hazards between steps (subjects, k) over the jumps. (k, steps)"""
    steps, k = len(curves.stratum), slope.shape[1]
    earlier = curves.earlier_ratio(start, end)

    def up_to(step: Ints, slopes: Floats) -> Floats:
        cell = (step + steps * np.arange(k)).ravel()
        return curves.to_jumps(sum_by(cell, slopes.ravel(), k * steps).reshape(k, steps))

    # The hazard between two steps is that up to the later, less that up to the earlier.
    return up_to(end, slope * (1 + earlier)) - up_to(start, slope * earlier)


def terms_from_jumps(
    errors: CurveErrors, sample: Population, values: Floats, by_x: Floats, by_log_jump: Floats
) -> Terms:
    """`values` are the subjects' (rows, k). `by_x` (p, k) and `by_log_jump` (k, steps) say how far
    their mean falls with the coefficients at fixed jumps, and with the log jumps."""
    # Equal values keep their mean exactly, so that they have no deviations.
    mean = np.where((values == values[0]).all(axis=0), values[0], sample.mean(values))
    unit = np.sqrt(errors.jump_variance) if sample.influence is None else 1
    gradient = (by_log_jump @ errors.jump_centre).T - by_x
    return Terms(mean, values - mean, gradient, (by_log_jump * unit).T)


def _conditional_terms(
    errors: CurveErrors, setting: Setting, sample: Population, times: Floats
) -> Terms:
    start, end = _steps_ahead(errors.curves, setting.subjects, times)
    surviving, slope = _conditional(errors.curves, start, end, setting.log_risk)
    slope *= sample.share[:, None]
    by_log_jump = _by_log_jump(errors.curves, start, end, slope)
    return terms_from_jumps(errors, sample, surviving, setting.x.T @ slope, by_log_jump)


def survival(
    errors: CurveErrors, settings: Sequence[Setting], sample: Population, times: Floats
) -> Averages:
    if settings[0].after is None:  # a stratum's subjects then share their steps, which is faster
        step = _steps(errors, times)
        terms = (_survival_terms(errors, setting, sample, step) for setting in settings)
    else:
        terms = (_conditional_terms(errors, setting, sample, times) for setting in settings)
    return averages(terms, errors, sample)


def overstatement(
    errors: CurveErrors,
    settings: Sequence[Setting],
    sample: Population,
    times: Floats,
    jump_bias: Floats,
) -> Floats:
    """How much too high mean survival is. `jump_bias` is `baseline.relative_bias`.

    exp(-H) is convex, so noise in a stratum's H raises it, by about S var(H) / 2. Updated jumps
    offset some of that, as Kaplan and Meier's do all of it. (settings, times)
    """
    step, rows, curves = _steps(errors, times), [], errors.curves
    running_bias = curves.running_mean(curves.by_step(jump_bias))
    # A sampling weight would count as that many subjects, and hide the noise.
    scale = 1 if sample.are_counts else sample.weight.mean()
    for setting in settings:
        if setting.after is None:
            hazard = _cumulative_hazards(errors, setting, step)
            variance, excess = (a[step][setting.stratum] for a in (errors.variance, running_bias))
        else:
            start, end = _steps_ahead(curves, setting.subjects, times)
            hazard = _hazard(np.log(curves.hazard_between(start, end, setting.log_risk[:, None])))
            variance = curves.mean_between(errors.variance, start, end, power=2)
            excess = curves.mean_between(running_bias, start, end)
        rows.append(
            scale * sample.mean(np.exp(-hazard) * hazard * (hazard * variance / 2 - excess))
        )
    return np.maximum(rows, 0)


def _conditional_restricted_terms(
    errors: CurveErrors, setting: Setting, sample: Population, horizon: float
) -> Terms:
    """Subjects differ in their steps, so each one's are visited."""
    curves, share, after = errors.curves, sample.share, setting.after
    assert after is not None
    start, end = _steps_ahead(curves, setting.subjects, np.array([horizon]))
    ahead = np.arange((end - start).max() + 1)
    area, area_slope = np.empty((2, len(share), 1))
    by_log_jump = np.zeros((1, len(curves.stratum)))
    for rows in np.array_split(
        np.arange(len(share)), 1 + len(share) * len(ahead) // WORKSPACE_CELLS
    ):
        step, since = np.minimum(start[rows] + ahead, end[rows]), after[rows, None]
        duration = curves.time_on_steps(step, since, since + horizon)
        duration[start[rows] + ahead > end[rows]] = 0
        surviving, slope = _conditional(curves, start[rows], step, setting.log_risk[rows])
        slope *= duration * share[rows, None]
        area[rows, 0], area_slope[rows, 0] = (surviving * duration).sum(axis=1), slope.sum(axis=1)
        cells = (part.reshape(-1, 1) for part in np.broadcast_arrays(start[rows], step, slope))
        by_log_jump += _by_log_jump(curves, *cells)
    return terms_from_jumps(errors, sample, area, setting.x.T @ area_slope, by_log_jump)


def _restricted_terms(
    errors: CurveErrors, setting: Setting, sample: Population, horizon: float
) -> Terms:
    """The time lost before `horizon` is analytic in the log risk, so a few curves give all."""
    curves, share = errors.curves, sample.share
    duration, (lost, loss_slope) = curves.durations(horizon), np.empty((2, len(share)))
    by_log_hazard = np.zeros(len(duration))
    for members, nodes, basis in panels(setting.log_risk):
        stratum = setting.stratum[members]
        hazard = _hazard(curves.log_cumulative + nodes[:, None])
        slope = hazard * np.exp(-hazard) * duration
        for total, by_step in ((lost, -np.expm1(-hazard) * duration), (loss_slope, slope)):
            total[members] = np.einsum("ik,ki->i", basis, curves.by_stratum(by_step)[:, stratum])
        node_share = sum_by(stratum, share[members, None] * basis, curves.strata)
        by_log_hazard += np.einsum("jk,kj->j", node_share[curves.stratum], slope)
    by_log_jump = curves.to_jumps(np.maximum(by_log_hazard, 0))[None]
    by_x = setting.x.T @ (share * loss_slope)[:, None]
    return terms_from_jumps(errors, sample, (horizon - lost)[:, None], by_x, by_log_jump)


def restricted_mean(
    errors: CurveErrors, settings: Sequence[Setting], sample: Population, horizon: float
) -> Averages:
    terms_of = _restricted_terms if settings[0].after is None else _conditional_restricted_terms
    terms = (terms_of(errors, setting, sample, horizon) for setting in settings)
    return averages(terms, errors, sample)
