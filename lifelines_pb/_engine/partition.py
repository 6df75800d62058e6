"""Which subjects are light at which times, and which must be visited one by one.

A light subject enters only through running power sums, which needs one threshold for many times.
Times are therefore put into classes with like thresholds, as few as pay for their pass over the
rows.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lifelines_pb._arrays import Bools, Floats, Ints, sum_by
from lifelines_pb._engine.pieces import Piece, as_trees, one_by_one, pairs_by_time
from lifelines_pb._risk_sets.sets import Cover, RiskSets
from lifelines_pb._roots import Sides

_NARROWEST_CLASS = 0.4
_PAIRS_PER_CLASS = 2000
"""A class's fixed cost, in heavy pairs."""
_PAIRS_PER_ROW = 0.7


def _classes(cover: Cover, limit: Floats, eta: Floats) -> Iterator[tuple[Cover, Cover]]:
    """The light and the heavy rows of each class."""
    if len(cover.rows) <= _PAIRS_PER_CLASS and np.sum(cover.end - cover.first) <= _PAIRS_PER_CLASS:
        yield cover.select(np.zeros(len(cover.rows), bool)), cover
        return
    own = limit[cover.times]
    lowest, highest = own.min(), own.max()
    is_heavy = eta[cover.rows] > lowest
    heavy = cover.select(is_heavy)
    pairs = np.sum(heavy.end - heavy.first)
    cheap = pairs <= _PAIRS_PER_CLASS + _PAIRS_PER_ROW * len(cover.rows)
    if cheap or highest - lowest <= _NARROWEST_CLASS:
        yield cover.select(~is_heavy), heavy
        return
    strict = own < (lowest + highest) / 2
    yield from _classes(cover.at_times(strict), limit, eta)
    yield from _classes(cover.at_times(~strict), limit, eta)


class Partition:
    """Rows with `eta` above a time's `limit` are heavy there; so may be some below it.

    Times are renumbered class by class; `times` gives their numbers in the risk sets. The pairs
    of time and row hold first the `heavy` ones, then the failures of light rows. Unless the
    spans are `whole` they leave out the times of failure: all failures then come last, as heavy.
    """

    def __init__(self, sets: RiskSets, times: Bools, limit: Floats, eta: Floats, whole: bool):
        self.eta = eta.astype(np.float32)  # only to measure drift
        lights, heavies = zip(*_classes(sets.cover(whole).at_times(times).grouped(), limit, eta))
        self.times, self.light = sets.stack(lights)
        assert self.light.rows is not None
        self.light_rows = self.light.rows
        self._row_weight = None if sets.unweighted else sets.weight
        self.light_weight = self._weights(self.light_rows)
        self.class_rows = np.array([len(light.rows) for light in lights])
        self.class_times = np.array([len(light.times) for light in lights])
        del lights
        self.size = len(self.times)
        self.deaths = sets.deaths[self.times]

        offsets = np.cumsum(self.class_times) - self.class_times
        row, self._runs = pairs_by_time(sets, self.times, heavies, offsets)
        self._sorted = len(row)
        self._counts = self._runs[::2] + self._runs[1::2]
        self._filled = np.flatnonzero(self._counts)
        self._starts = (np.cumsum(self._counts) - self._counts)[self._filled]

        position = np.full(sets.times, -1)
        position[self.times] = np.arange(self.size)
        is_listed = np.zeros(sets.rows, bool)
        is_listed[row[self._sorted_failed()]] = True
        failure_time = position[sets.failure_time]
        others = np.flatnonzero((failure_time >= 0) & ~is_listed[sets.failures])
        self._other_time = failure_time[others]
        self.row = np.concatenate([row, sets.failures[others]])
        self.failed = np.concatenate([self._sorted_failed(), np.ones(len(others), bool)])
        self.weight = self._weights(self.row)
        self.heavy = slice(0, len(row) if whole else len(self.row))

        failed = self.failed[self.heavy]
        self.heavy_count = self.total(np.broadcast_to(1.0, len(failed)))
        self.light_deaths = self.deaths - self.total(failed)
        self.has_light = sets.surviving[self.times] + self.deaths > self.heavy_count

    def _sorted_failed(self) -> Bools:
        return np.tile([False, True], self.size).repeat(self._runs)

    def _weights(self, rows: Ints) -> Floats:
        return (
            np.broadcast_to(1.0, len(rows)) if self._row_weight is None else self._row_weight[rows]
        )

    @cached_property
    def time(self) -> Ints:
        return np.concatenate([np.arange(self.size).repeat(self._counts), self._other_time])

    def total(self, values: np.ndarray) -> Floats:
        """Each time's weighted sum over the heavy pairs, or over all of them."""
        values = self.weighted(values)
        rest = values[self._sorted :]
        total = sum_by(self._other_time[: len(rest)], rest, self.size)
        total[self._filled] += np.add.reduceat(values[: self._sorted], self._starts, dtype=float)
        return total

    def count_sides(
        self, not_p: Floats, p: Floats, slope: Floats, light: Floats, light_slope: Floats
    ) -> Sides:
        """The expected count against the deaths, from the heavy pairs' chances and the light sum.

        Whole subjects cancel first, or a sure survivor and a hopeless failure would hide the root.
        """
        likely = p > 0.5
        surplus = self.total(likely) - self.deaths
        return Sides(
            light + self.total(p * ~likely) + np.maximum(surplus, 0),
            self.total(not_p * likely) + np.maximum(-surplus, 0),
            light_slope + self.total(slope * ~likely),
            self.total(slope * likely),
        )

    def weighted(self, values: np.ndarray) -> Floats:
        return values if self._row_weight is None else values * self.weight[: len(values)]

    @cached_property
    def heavy_pieces(self) -> list[Piece]:
        row = self.row[: self._sorted]
        if self._row_weight is None:
            return list(as_trees(row, self._runs))
        repeated = self.weight[: self._sorted] != 1
        run = np.arange(len(self._runs)).repeat(self._runs)[repeated]
        return [
            *one_by_one(row[repeated], run >> 1, run % 2 == 1, self._row_weight),
            *as_trees(row[~repeated], self._runs - np.bincount(run, minlength=len(self._runs))),
        ]

    @cached_property
    def light_failure_pieces(self) -> list[Piece]:
        rest = slice(self._sorted, None)
        return list(
            one_by_one(self.row[rest], self._other_time, self.failed[rest], self._row_weight)
        )
