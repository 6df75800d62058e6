"""Which subjects are light at which times, and which must be visited one by one.

A light subject enters only through running power sums, which needs one threshold for many times.
Times are therefore put into classes with like thresholds, as few as pay for their pass over the
rows.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lifelines_pb._arrays import Floats, Ints, ranges, sum_by
from lifelines_pb._likelihoods.risk_sets import Cover, RiskSets
from lifelines_pb.poisson_binomial._balance import OutOfRange
from lifelines_pb.poisson_binomial._point_mass import Layout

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
    of time and row hold first the `heavy` ones, then the failures of light rows. If `cover` leaves
    out the times of failure, every failure is heavy.
    """

    def __init__(self, sets: RiskSets, cover: Cover, limit: Floats, eta: Floats, whole: bool):
        self.eta = eta.astype(np.float32)  # only to measure drift
        lights, heavies = zip(*_classes(cover, limit, eta))
        self.times, self.light = sets.stack(lights)
        assert self.light.rows is not None
        self.light_rows = self.light.rows
        self._unweighted = bool((sets.weight == 1).all())
        self.light_weight = self._weights(sets, self.light_rows)
        self.class_rows = np.array([len(light.rows) for light in lights])
        self.class_times = np.array([len(light.times) for light in lights])
        self.size = len(self.times)
        self.deaths = sets.deaths[self.times]

        offsets = np.cumsum(self.class_times) - self.class_times
        first = np.concatenate([heavy.first + at for heavy, at in zip(heavies, offsets)])
        length = np.concatenate([heavy.end - heavy.first for heavy in heavies])
        if length.sum() > 60 * sets.rows + 5_000_000:
            raise OutOfRange("the hazards are far too large for these risk scores")
        time = ranges(first, length)
        row = np.repeat(np.concatenate([heavy.rows for heavy in heavies]), length)
        if whole:
            order = np.argsort(time.astype(np.min_scalar_type(self.size)), kind="stable")
            time, row = time[order], row[order]
        failed = sets.event[row] & (sets.end[row] - 1 == self.times[time])

        position = np.full(sets.times, -1)
        position[self.times] = np.arange(self.size)
        is_listed = np.zeros(sets.rows, bool)
        is_listed[row[failed]] = True
        failure_time = position[sets.failure_time]
        others = np.flatnonzero((failure_time >= 0) & ~is_listed[sets.failures])
        self.time = np.concatenate([time, failure_time[others]])
        self.row = np.concatenate([row, sets.failures[others]])
        self.failed = np.concatenate([failed, np.ones(len(others), bool)])
        self.weight = self._weights(sets, self.row)
        self.heavy = slice(0, len(time) if whole else len(self.time))

        self._starts = np.flatnonzero(np.diff(time, prepend=-1)) if whole and len(time) else None
        """Where each time's heavy pairs start, if they are in order."""

        heavy = self.heavy
        self.heavy_count = self.total(np.ones(heavy.stop))
        self.light_deaths = self.deaths - self.total(self.failed[heavy])
        self.has_light = sets.surviving[self.times] + self.deaths > self.heavy_count

    def _weights(self, sets: RiskSets, rows: Ints) -> Floats:
        return np.broadcast_to(1.0, len(rows)) if self._unweighted else sets.weight[rows]

    def total(self, values: np.ndarray) -> Floats:
        """Each time's weighted sum over the first `len(values)` pairs."""
        count = len(values)
        values = self.weighted(values)
        if self._starts is None or count != self.heavy.stop:
            return sum_by(self.time[:count], values, self.size)
        total = np.zeros(self.size)
        total[self.time[self._starts]] = np.add.reduceat(values, self._starts, dtype=float)
        return total

    def weighted(self, values: np.ndarray) -> Floats:
        return values if self._unweighted else values * self.weight[: len(values)]

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.time[self.heavy], self.weight[self.heavy], self.size)
