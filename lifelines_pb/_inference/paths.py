"""Curves along covariate paths, which are constant within each start-stop row.

A path's cumulative hazard is a sum over its rows. So are that hazard's gradient in the
coefficients and its variance at fixed coefficients, because no two rows share a jump.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lifelines_pb._inference.curves import Band, CurveErrors, Curves, log_log_band
from lifelines_pb._numerics.arrays import CACHE_CELLS, Floats, Ints, pieces

_Amounts = Callable[[Ints, Ints, Ints], Floats]
"""What rows gather after one step, up to another. The result has one more axis, in front."""


class Paths(NamedTuple):
    """Rows in order of subject and time. Each lasts until its subject's next one starts."""

    bounds: Ints
    """Each subject's first row, then the number of rows."""
    start: Ints
    """Positions among `times`."""
    times: Floats
    stratum: Ints
    log_risk: Floats

    def of_subjects(self, first: int, end: int) -> "Paths":
        bounds = self.bounds[first : end + 1]
        rows = slice(bounds[0], bounds[-1])
        start, stratum, log_risk = self.start[rows], self.stratum[rows], self.log_risk[rows]
        return Paths(bounds - bounds[0], start, self.times, stratum, log_risk)


def _sums_before(previous: Floats, bounds: Ints) -> Floats:
    """What each row's subject has gathered before it, from the amounts of all rows but the last."""
    total = np.empty((len(previous), bounds[-1]))
    total[:, 1:] = previous
    firsts, lengths = bounds[:-1], np.diff(bounds)
    total[:, firsts] = 0
    # Running sums by doubling: a difference of sums over all subjects would lose digits.
    earlier_rows, stride = np.arange(bounds[-1]) - firsts.repeat(lengths), 1
    while stride < lengths.max():
        total[:, stride:] += np.where(earlier_rows[stride:] >= stride, total[:, :-stride], 0)
        stride *= 2
    return total


def _first_served(paths: Paths, times: Floats, since_start: bool) -> Ints:
    """For each row, how many of the sorted `times` do not come after its start."""
    if not since_start and len(paths.times) < len(paths.start):
        return np.searchsorted(times, paths.times, side="right")[paths.start]
    start = paths.times[paths.start]
    if since_start:
        start -= start[paths.bounds[:-1]].repeat(np.diff(paths.bounds))
    return np.searchsorted(times, start, side="right")


def _sums_along(
    curves: Curves, paths: Paths, times: Floats, since_start: bool, amounts: _Amounts, width: int
) -> Iterator[tuple[slice, Floats]]:
    """Some subjects at a time, with their sums of `width` amounts. (width, subjects, times)"""
    subjects, order = len(paths.bounds) - 1, np.argsort(times)
    as_given = slice(None) if (np.diff(order) > 0).all() else np.argsort(order)
    times, reached = times[order], curves.reached(paths.times)
    cells_each = width * max(len(times), len(paths.start) // max(subjects, 1), 1)
    for piece in pieces(subjects, cells_each, CACHE_CELLS):
        some = paths.of_subjects(piece.start, piece.stop)
        passed, position = (
            reached[some.start],
            paths.bounds[piece.start] + np.arange(len(some.start)),
        )
        first_step = curves.step_at(some.stratum, passed)
        # A row ends where the next starts. What that gives a subject's last row is discarded.
        last_step = curves.step_at(some.stratum[:-1], passed[1:])
        before = _sums_before(amounts(position[:-1], first_step[:-1], last_step), some.bounds)

        # Each row serves a run of the times, and a subject's rows serve them all.
        begin = _first_served(some, times, since_start)
        begin[some.bounds[:-1]] = 0
        end = np.roll(begin, -1)
        end[some.bounds[1:] - 1] = len(times)
        row = np.repeat(np.arange(len(begin)), end - begin).reshape(len(some.bounds) - 1, -1)

        origin = some.times[some.start[some.bounds[:-1], None]] if since_start else 0
        step = curves.step(some.stratum[row], origin + times)
        sums = before.take(row, axis=1) + amounts(position[row], first_step[row], step)
        yield piece, sums[..., as_given]


def cumulative_hazard(curves: Curves, paths: Paths, times: Floats, since_start: bool) -> Floats:
    """From each subject's first start, at `times` that may count from there. (times, subjects)"""

    def amounts(row: Ints, start: Ints, end: Ints) -> Floats:
        return curves.hazard_between(start, end, paths.log_risk[row])[None]

    result = np.empty((len(paths.bounds) - 1, len(times)))
    for subjects, sums in _sums_along(curves, paths, times, since_start, amounts, 1):
        result[subjects] = sums[0]
    return result.T


def band(
    errors: CurveErrors, paths: Paths, x: Floats, times: Floats, since_start: bool, z: float
) -> Band:
    """`x` holds the rows' standardised covariates. Each part is (subjects, times)."""
    curves = errors.curves

    def amounts(row: Ints, start: Ints, end: Ints) -> Floats:
        hazard = curves.hazard_between(start, end, paths.log_risk[row])
        variance = hazard**2 * curves.mean_between(errors.variance, start, end, power=2)
        gradient = hazard * (x.T[:, row] - curves.mean_between(errors.centre.T, start, end))
        return np.concatenate([[hazard, variance], gradient])

    parts = np.empty((len(Band._fields), len(paths.bounds) - 1, len(times)))
    for subjects, sums in _sums_along(curves, paths, times, since_start, amounts, 2 + x.shape[1]):
        parts[:, subjects] = band_of_sums(sums, errors.covariance, z)
    return Band(*parts)


def band_of_sums(sums: Floats, covariance: Floats, z: float) -> Band:
    """From a cumulative hazard, its variance at fixed coefficients, and then its gradient."""
    # Not matrix products, which can round a row differently beside other rows.
    gradient = np.ascontiguousarray(np.moveaxis(sums[2:], 0, -1))
    gradient_covariance = np.einsum("stj,jk->stk", gradient, covariance)
    variance = np.maximum(sums[1] + np.einsum("stk,stk->st", gradient_covariance, gradient), 0)
    return log_log_band(sums[0], np.sqrt(variance) / sums[0], z)
