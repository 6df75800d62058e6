"""Cumulative hazards along covariate paths, which are constant within each start-stop row."""

from typing import NamedTuple

import numpy as np

from lifelines_pb._arrays import Floats, Ints
from lifelines_pb._inference.curves import Curves

_CHUNK_CELLS = 1 << 16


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
        own = slice(bounds[0], bounds[-1])
        return Paths(
            bounds - bounds[0], self.start[own], self.times, self.stratum[own], self.log_risk[own]
        )


def _hazard_before(curves: Curves, paths: Paths, first_step: Ints, reached: Ints) -> Floats:
    """What each row's subject has accumulated in its earlier rows."""
    last_step = curves.step_at(paths.stratum[:-1], reached[1:])
    total = np.empty(len(first_step))
    total[1:] = curves.hazard_between(first_step[:-1], last_step, paths.log_risk[:-1])
    firsts, lengths = paths.bounds[:-1], np.diff(paths.bounds)
    total[firsts] = 0
    # Running sums by doubling: a difference of sums over all subjects would lose digits.
    earlier_rows, reach = np.arange(len(total)) - firsts.repeat(lengths), 1
    while reach < lengths.max():
        total[reach:] += np.where(earlier_rows[reach:] >= reach, total[:-reach], 0)
        reach *= 2
    return total


def _first_served(paths: Paths, times: Floats, since_start: bool) -> Ints:
    """For each row, how many of the sorted `times` do not come after its start."""
    if not since_start and len(paths.times) < len(paths.start):
        return np.searchsorted(times, paths.times, side="right")[paths.start]
    start = paths.times[paths.start]
    if since_start:
        start -= start[paths.bounds[:-1]].repeat(np.diff(paths.bounds))
    return np.searchsorted(times, start, side="right")


def cumulative_hazard(curves: Curves, paths: Paths, times: Floats, since_start: bool) -> Floats:
    """From each subject's first start, at `times` that may count from there. (times, subjects)"""
    subjects, order = len(paths.bounds) - 1, np.argsort(times)
    in_order = bool((np.diff(order) > 0).all())
    times, reached = times[order], curves.reached(paths.times)
    result = np.empty((subjects, len(times)))
    chunk = max(1, _CHUNK_CELLS // max(len(times), len(paths.start) // max(subjects, 1), 1))
    for first in range(0, subjects, chunk):
        some = paths.of_subjects(first, first + chunk)
        own = reached[some.start]
        first_step = curves.step_at(some.stratum, own)
        before = _hazard_before(curves, some, first_step, own)

        # Each row serves a run of the times, and a subject's rows serve them all.
        begin = _first_served(some, times, since_start)
        begin[some.bounds[:-1]] = 0
        end = np.roll(begin, -1)
        end[some.bounds[1:] - 1] = len(times)
        row = np.repeat(np.arange(len(begin)), end - begin).reshape(len(some.bounds) - 1, -1)

        origin = some.times[some.start[some.bounds[:-1], None]] if since_start else 0
        step = curves.step(some.stratum[row], origin + times)
        hazard = before[row] + curves.hazard_between(first_step[row], step, some.log_risk[row])
        result[first : first + chunk, slice(None) if in_order else order] = hazard
    return result.T
