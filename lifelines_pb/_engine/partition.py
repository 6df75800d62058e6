"""Which subjects are light at which event times, and which are heavy.

    subject i is light at time j only if  eta_i <= limit_j

A light subject enters through running power sums, which need one limit for many times. Times are
therefore put into classes with like limits, as few as pay for their pass over the rows. Arrays
over times are in the order of the classes; arrays over pairs hold the heavy ones in order of
group, then the failures of light subjects.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifelines_pb._engine.pairs import Batch, as_trees, one_by_one, sorted_pairs
from lifelines_pb._numerics.arrays import Bools, Floats, Ints, sum_by
from lifelines_pb._risk_sets.sets import Cover, RiskSets
from lifelines_pb._risk_sets.spans import Spans

_NARROWEST_CLASS = 0.4
_PAIRS_PER_CLASS = 2000
"""A class's fixed cost, in heavy pairs."""
_PAIRS_PER_ROW = 0.7


@dataclass(frozen=True, eq=False)
class Partition:
    sets: RiskSets
    eta: Floats
    """The log risk scores that it was made for, roughly."""
    times: Ints
    """The numbers that its times have in `sets`."""
    light: Spans
    light_rows: Ints
    class_rows: Ints
    class_times: Ints
    """How many of `light_rows`, and of `times`, each class has."""
    row: Ints
    """Of each pair."""
    group_sizes: Ints
    light_failure_time: Ints

    @property
    def heavy(self) -> slice:
        return slice(0, len(self.row) - len(self.light_failure_time))

    @cached_property
    def group(self) -> Ints:
        heavy = np.arange(len(self.group_sizes)).repeat(self.group_sizes)
        return np.concatenate([heavy, 2 * self.light_failure_time + 1])

    @cached_property
    def time(self) -> Ints:
        return self.group >> 1

    @cached_property
    def failed(self) -> Bools:
        return (self.group & 1).astype(bool)

    @cached_property
    def deaths(self) -> Floats:
        return self.sets.deaths[self.times]

    @cached_property
    def _heavy_counts(self) -> Floats:
        """Each time's heavy survivors and failures. (times, 2)"""
        counts: Floats = self.group_sizes.astype(float)
        if self._weight is not None:
            counts = sum_by(self.group[self.heavy], self._weight[self.heavy], len(counts))
        return counts.reshape(-1, 2)

    @cached_property
    def light_deaths(self) -> Floats:
        return self.deaths - self._heavy_counts[:, 1]

    @cached_property
    def light_count(self) -> Floats:
        return self.sets.surviving[self.times] - self._heavy_counts[:, 0] + self.light_deaths

    @cached_property
    def _weight(self) -> Floats | None:
        return None if self.sets.unweighted else self.sets.weight[self.row]

    @cached_property
    def light_weight(self) -> Floats:
        if self.sets.unweighted:
            return np.broadcast_to(1.0, len(self.light_rows))
        return self.sets.weight[self.light_rows]

    @cached_property
    def time_bounds(self) -> Ints:
        """Where each time's heavy pairs start, and where the last end."""
        return np.concatenate([[0], np.cumsum(self.group_sizes)[1::2]])

    def weighted(self, values: np.ndarray) -> Floats:
        return values if self._weight is None else values * self._weight[: len(values)]

    def total(self, values: np.ndarray) -> Floats:
        """Each time's weighted sum over its heavy pairs, or over all its pairs."""
        values, bounds = self.weighted(values), self.time_bounds
        heavy, rest = values[: bounds[-1]], values[bounds[-1] :]
        total = sum_by(self.light_failure_time[: len(rest)], rest, len(self.times))
        filled = np.flatnonzero(bounds[1:] > bounds[:-1])
        total[filled] += np.add.reduceat(heavy, bounds[filled], dtype=float)
        return total

    @cached_property
    def heavy_batches(self) -> list[Batch]:
        """Single subjects as the leaves of trees, and rows that stand for several one by one."""
        row, sizes = self.row[self.heavy], self.group_sizes
        if self._weight is None:
            return list(as_trees(row, sizes))
        repeated = self._weight[self.heavy] != 1
        group = self.group[self.heavy][repeated]
        return [
            *one_by_one(row[repeated], group, self.sets.weight),
            *as_trees(row[~repeated], sizes - np.bincount(group, minlength=len(sizes))),
        ]

    @cached_property
    def light_failure_batches(self) -> list[Batch]:
        row, weight = (
            self.row[self.heavy.stop :],
            None if self._weight is None else self.sets.weight,
        )
        return list(one_by_one(row, 2 * self.light_failure_time + 1, weight))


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


def partition(
    sets: RiskSets, keep: Bools, limit: Floats, eta: Floats, light_failures: bool
) -> Partition:
    """For the times in `keep`. Without `light_failures`, a row is heavy at its time of failure."""
    cover = sets.cover(with_failure=light_failures).at_times(keep).grouped()
    lights, heavies = zip(*_classes(cover, limit, eta))
    times, light = sets.stack(lights)
    assert light.rows is not None
    class_rows = np.array([len(own.rows) for own in lights])
    class_times = np.array([len(own.times) for own in lights])
    del cover, lights
    offsets = np.cumsum(class_times) - class_times
    spans = [(own.rows, own.first + at, own.end + at) for own, at in zip(heavies, offsets)]

    position = np.full(sets.times, -1)
    position[times] = np.arange(len(times))
    failure_time = position[sets.failure_time]
    failures, failure_time = sets.failures[failure_time >= 0], failure_time[failure_time >= 0]
    if not light_failures:
        spans.append((failures, failure_time, failure_time + 1))
    row, sizes = sorted_pairs(sets, times, *map(np.concatenate, zip(*spans)))
    is_light = np.ones(sets.rows, bool)
    is_light[row[(np.arange(len(sizes)) % 2 == 1).repeat(sizes)]] = False
    is_light = is_light[failures]
    return Partition(
        sets,
        eta.astype(np.float32),
        times,
        light,
        light.rows,
        class_rows,
        class_times,
        np.concatenate([row, failures[is_light]]),
        sizes,
        failure_time[is_light],
    )
