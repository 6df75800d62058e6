"""Curves of a fit whose effects change with time, and their errors.

A subject's hazard is then no multiple of the baseline's, so each one's is summed step by step, for
a few subjects at a time. The functions here stand in for those of the same names in
`_inference/paths.py` and `_inference/standardized.py`.

A log risk has a part for each coefficient (subjects, p), which each step multiplies by its own g.
Covariates come as `TimeEffects.widened` gives them, and are multiplied likewise.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from lifelines_pb._inference.curves import Band, CurveErrors, Curves, Subjects
from lifelines_pb._inference.paths import Paths, band_of_sums
from lifelines_pb._inference.standardized import (
    Averages,
    Population,
    Setting,
    averages,
    terms_from_jumps,
)
from lifelines_pb._numerics.arrays import Floats, Ints, members_of_each, pieces

_LARGEST_HAZARD = 1e3
"""Past this, survival is 0 in floating point, and so is its product with the hazard."""


class _Table(NamedTuple):
    """Some subjects of one stratum, over its steps."""

    rows: Ints
    steps: Ints
    hazard: Floats
    """Each one's at each step: 0 up to the one that it starts from. (rows, steps)"""

    def sums(self, amounts: Floats, end: Ints) -> Floats:
        """Of `amounts` (rows, steps), up to the steps `end` (all subjects, k). (rows, k)"""
        return np.take_along_axis(amounts.cumsum(axis=1), end[self.rows] - self.steps[0], axis=1)


class ChangingCurves(Curves):
    def __init__(
        self, time: Floats, stratum: Ints, log_jump: Floats, strata: int, span: float, g: Floats
    ) -> None:
        super().__init__(time, stratum, log_jump, strata, span)
        self.g = self.by_step(g)
        """What multiplies each coefficient on each step."""
        self._changes = (g != 1).any(axis=0)

    def tables(self, subjects: Subjects) -> Iterator[_Table]:
        # One number stands for a risk that does not change, such as the baseline's.
        parts = subjects.log_risk
        if parts.ndim == 1:
            parts = parts[:, None] * np.eye(1, self.g.shape[1])
        constant = np.zeros(len(parts))
        for part in parts.T[~self._changes]:
            constant += part
        start = self.start(subjects)
        for members in members_of_each(subjects.stratum):
            stratum = subjects.stratum[members[0]]
            steps = np.arange(self._first[stratum], self._last[stratum] + 1)
            for some in pieces(len(members), len(steps)):
                rows = members[some]
                # Not a matrix product, which can round a row differently beside other rows.
                log_hazard = constant[rows, None] + self._log_jump[steps]
                for k in np.flatnonzero(self._changes):
                    log_hazard += parts[rows, k, None] * self.g[steps, k]
                yield _Table(
                    rows, steps, np.where(steps > start[rows, None], np.exp(log_hazard), 0)
                )

    def ends(self, subjects: Subjects, times: Floats) -> Ints:
        """Each subject's step at each time. (subjects, times)"""
        after = 0 if subjects.after is None else subjects.after[:, None]
        return self.step(subjects.stratum[:, None], after + times)

    def durations_of(self, subjects: Subjects, table: _Table, horizon: float) -> Floats:
        """How long each of the table's steps lasts within each subject's horizon."""
        since = np.zeros((1, 1)) if subjects.after is None else subjects.after[table.rows, None]
        return self.time_on_steps(table.steps, since, since + horizon)

    def cumulative_hazard(self, subjects: Subjects, times: Floats) -> Floats:
        result = np.empty((len(subjects.stratum), len(times)))
        for piece in pieces(len(result), len(times)):
            some = subjects.part(piece)
            end = self.ends(some, times)
            for table in self.tables(some):
                result[piece.start + table.rows] = table.sums(table.hazard, end)
        return result.T

    def percentile(self, subjects: Subjects, level: float, timeline: Floats) -> Floats:
        result = np.empty(len(subjects.stratum))
        for piece in pieces(len(result), len(timeline)):
            survival = np.exp(-self.cumulative_hazard(subjects.part(piece), timeline))
            # A curve that meets the level exactly must not miss it by rounding.
            above = (survival > level * (1 + 1e-12)).sum(axis=0)
            result[piece] = np.append(timeline, np.inf)[above]
        return result

    def restricted_mean(self, subjects: Subjects, horizon: float) -> Floats:
        area = np.empty(len(subjects.stratum))
        for table in self.tables(subjects):
            survival = np.exp(-table.hazard.cumsum(axis=1))
            area[table.rows] = (survival * self.durations_of(subjects, table, horizon)).sum(axis=1)
        return area


_Amounts = Callable[[_Table, Ints], Iterator[Floats]]
"""From a table and its rows' positions in the paths, what each step adds to each sum."""


def _sums_along(
    curves: Curves, paths: Paths, times: Floats, since_start: bool, amounts: _Amounts, width: int
) -> Iterator[tuple[slice, Floats]]:
    """Some subjects at a time, with their sums of `width` amounts. (width, subjects, times)"""
    lengths = np.diff(paths.bounds)
    for piece in pieces(len(lengths), width * len(times) * int(lengths.max(initial=1))):
        some = paths.of_subjects(piece.start, piece.stop)
        start, firsts = some.times[some.start], some.bounds[:-1]
        until = np.roll(start, -1)
        until[some.bounds[1:] - 1] = np.inf
        origin = start[firsts].repeat(lengths[piece])[:, None] if since_start else 0
        end = curves.step(some.stratum[:, None], np.minimum(origin + times, until[:, None]))
        sums = np.empty((width, *end.shape))
        rows = Subjects(some.log_risk, some.stratum, start)
        for table in cast(ChangingCurves, curves).tables(rows):
            for total, amount in zip(sums, amounts(table, paths.bounds[piece.start] + table.rows)):
                total[table.rows] = table.sums(amount, end)
        yield piece, np.add.reduceat(sums, firsts, axis=1)


def cumulative_hazard(curves: Curves, paths: Paths, times: Floats, since_start: bool) -> Floats:
    """(times, subjects)"""
    result = np.empty((len(paths.bounds) - 1, len(times)))
    walk = _sums_along(curves, paths, times, since_start, lambda t, _: iter([t.hazard]), 1)
    for subjects, sums in walk:
        result[subjects] = sums[0]
    return result.T


def band(
    errors: CurveErrors, paths: Paths, x: Floats, times: Floats, since_start: bool, z: float
) -> Band:
    """Each part is (subjects, times)."""
    curves = cast(ChangingCurves, errors.curves)

    def amounts(table: _Table, rows: Ints) -> Iterator[Floats]:
        _, steps, hazard = table
        yield hazard
        yield hazard**2 * errors.jump_variance[steps]
        for column, g, centre in zip(x[rows].T, curves.g[steps].T, errors.jump_centre[steps].T):
            yield hazard * (column[:, None] * g - centre)

    parts = np.empty((len(Band._fields), len(paths.bounds) - 1, len(times)))
    for subjects, sums in _sums_along(curves, paths, times, since_start, amounts, 2 + x.shape[1]):
        parts[:, subjects] = band_of_sums(sums, errors.covariance, z)
    return Band(*parts)


def _bounded_tables(errors: CurveErrors, setting: Setting) -> Iterator[_Table]:
    for table in cast(ChangingCurves, errors.curves).tables(setting.subjects):
        yield table._replace(hazard=np.minimum(table.hazard, _LARGEST_HAZARD))


def survival(
    errors: CurveErrors, settings: Sequence[Setting], sample: Population, times: Floats
) -> Averages:
    curves, share = cast(ChangingCurves, errors.curves), sample.share

    def slopes(setting: Setting) -> tuple[Floats, Floats, Floats]:
        end = curves.ends(setting.subjects, times)
        surviving, by_x = np.empty(end.shape), np.zeros((setting.x.shape[1], len(times)))
        by_log_jump = np.zeros((len(times), len(curves.g)))
        for table in _bounded_tables(errors, setting):
            rows, steps, hazard = table
            surviving[rows] = np.exp(-table.sums(hazard, end))
            weight = share[rows, None] * surviving[rows]
            for k, g in enumerate(curves.g[steps].T):
                by_x[k] += setting.x[rows, k] @ (weight * table.sums(hazard * g, end))
            if setting.after is None:  # the subjects then share their steps
                by_log_jump[:, steps] += (weight.T @ hazard) * (steps <= end[rows[0], :, None])
                continue
            for k, last in enumerate(end[rows].T):
                by_log_jump[k, steps] += weight[:, k] @ (hazard * (steps <= last[:, None]))
        return surviving, by_x, by_log_jump

    terms = (terms_from_jumps(errors, sample, *slopes(setting)) for setting in settings)
    return averages(terms, errors, sample)


def restricted_mean(
    errors: CurveErrors, settings: Sequence[Setting], sample: Population, horizon: float
) -> Averages:
    curves, share = cast(ChangingCurves, errors.curves), sample.share

    def slopes(setting: Setting) -> tuple[Floats, Floats, Floats]:
        area, by_x = np.empty(len(share)), np.zeros(setting.x.shape[1])
        by_log_jump = np.zeros(len(curves.g))
        for table in _bounded_tables(errors, setting):
            rows, steps, hazard = table
            by_step = np.exp(-hazard.cumsum(axis=1))
            by_step *= curves.durations_of(setting.subjects, table, horizon)
            # A step's hazard lowers all the area from there on.
            ahead = by_step[:, ::-1].cumsum(axis=1)[:, ::-1]
            area[rows], slope = ahead[:, 0], share[rows, None] * hazard * ahead
            by_x += (setting.x[rows] * (slope @ curves.g[steps])).sum(axis=0)
            by_log_jump[steps] += slope.sum(axis=0)
        return area[:, None], by_x[:, None], by_log_jump[None]

    terms = (terms_from_jumps(errors, sample, *slopes(setting)) for setting in settings)
    return averages(terms, errors, sample)


def overstatement(
    errors: CurveErrors,
    settings: Sequence[Setting],
    sample: Population,
    times: Floats,
    jump_bias: Floats,
) -> Floats:
    """(settings, times)"""
    curves, rows = cast(ChangingCurves, errors.curves), []
    bias, scale = curves.by_step(jump_bias), 1 if sample.are_counts else sample.weight.mean()
    for setting in settings:
        end = curves.ends(setting.subjects, times)
        excess = np.empty(end.shape)
        for table in _bounded_tables(errors, setting):
            _, steps, hazard = table
            net = hazard * (hazard * errors.jump_variance[steps] / 2 - bias[steps])
            excess[table.rows] = np.exp(-table.sums(hazard, end)) * table.sums(net, end)
        rows.append(scale * sample.mean(excess))
    return np.maximum(rows, 0)
