"""Which subjects are light at which event times, and the pairs of subject and time that are not.

    subject i is light at time j only if  eta_i <= limit_j

A light subject enters through running power sums, which need one limit for many times. Times are
therefore put into classes with like limits, as few as pay for their pass over the rows. Arrays
over times are in the order of the classes.

The other pairs are visited one by one, for log w_ij = link(eta_i + log lambda_j). They come in
groups: group 2j holds survivors of time j, and group 2j + 1 its failures. Arrays over pairs hold
the heavy ones in order of group, then the failures of light subjects. For an evaluation they are
laid out in batches that fit the processor's cache, and values for all batches are one flat array.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lifelines_pb._engine.links import Link
from lifelines_pb._numerics.arrays import Bools, Floats, Ints, OutOfRange, ranges, sum_by
from lifelines_pb._numerics.primitives import Pullback, primitive_in
from lifelines_pb._risk_sets.sets import Cover, RiskSets
from lifelines_pb._risk_sets.spans import Spans

BATCH_PAIRS = 1 << 14
_MOST_LEAVES = 16
_NARROWEST_CLASS = 0.4
_PAIRS_PER_CLASS = 2000
"""A class's fixed cost, in heavy pairs."""
_PAIRS_PER_ROW = 0.7
"""Its cost for each row that it passes over."""


class Batch(NamedTuple):
    """A column's pairs share their group and weight. If there are several, they form one tree."""

    row: Ints
    """(leaves, columns)"""
    group: Ints
    weight: Floats | None
    """None for single subjects."""
    padding: Ints
    """The cells of `row.flat` that stand for nobody."""

    @property
    def time(self) -> Ints:
        return self.group >> 1

    @property
    def sign(self) -> Floats:
        """1 for a column of survivors, and -1 for one of failures."""
        return 1.0 - 2 * (self.group & 1)

    def spread(self, per_time: Floats) -> Floats:
        """Each column's weight times its time's value."""
        return per_time[self.time] if self.weight is None else per_time[self.time] * self.weight

    def total(self, per_column: Floats, times: int) -> Floats:
        """Each time's weighted sums over its survivors and over its failures. (2, times)"""
        weighted = per_column if self.weight is None else per_column * self.weight
        return sum_by(self.group, weighted, 2 * times).reshape(times, 2).T


def by_batch(batches: Sequence[Batch], flat: Floats) -> Iterator[tuple[Batch, Floats]]:
    """Each batch with a view of its values, in the shape of its rows."""
    start = 0
    for batch in batches:
        yield batch, flat[start : start + batch.row.size].reshape(batch.row.shape)
        start += batch.row.size


def sorted_pairs(
    sets: RiskSets, times: Ints, rows: Ints, first: Ints, end: Ints
) -> tuple[Ints, Ints]:
    """Spell out spans over `times`: the pairs' rows in order of group, and the groups' sizes."""
    length = end - first
    # Only a step far from the estimate makes so many pairs heavy. Refusing it bounds the memory.
    if length.sum() > 64 * sets.rows + 5_000_000:
        raise OutOfRange("the hazards are far too large for these risk scores")
    bounds = np.concatenate([[0], np.cumsum(length)])
    group = ranges(first, length)
    group *= 2
    fails = (length > 0) & sets.event[rows] & (sets.end[rows] - 1 == times[end - 1])
    group[bounds[1:][fails] - 1] += 1
    if len(group) < 4000:
        order = group.argsort(kind="stable")
        return rows.repeat(length)[order], np.bincount(group, minlength=2 * len(times))
    # Transposing a sparse matrix is a counting sort.
    pairs = (np.ones(len(group), bool), group, bounds)
    by_group = sparse.csr_array(pairs, shape=(len(rows), 2 * len(times))).tocsc()
    return rows[by_group.indices], np.diff(by_group.indptr).astype(np.intp)


def as_trees(row: Ints, sizes: Ints) -> Iterator[Batch]:
    """`row` is in order of group, and `sizes` has the size of each."""
    typical = len(row) // max(int(np.count_nonzero(sizes)), 1)
    # Trees just large enough for a typical group, so that few leaves are padding.
    leaves = min(_MOST_LEAVES, 1 << typical.bit_length())
    trees = -(-sizes // leaves)
    group, ends = np.repeat(np.arange(len(sizes)), trees), np.cumsum(sizes)
    first = (ends - sizes)[group] + leaves * ranges(np.zeros_like(trees), trees)
    for columns in _even_slices(len(group), BATCH_PAIRS // leaves):
        pair = first[columns] + np.arange(leaves)[:, None]
        padding = np.flatnonzero(pair >= ends[group[columns]])
        yield Batch(row.take(pair, mode="clip"), group[columns], None, padding)


def one_by_one(row: Ints, group: Ints, row_weight: Floats | None) -> Iterator[Batch]:
    for piece in _even_slices(len(row), BATCH_PAIRS):
        weight = None if row_weight is None else row_weight[row[piece]]
        yield Batch(row[None, piece], group[piece], weight, row[:0])


def _even_slices(length: int, longest: int) -> list[slice]:
    count = -(-length // longest)
    return [slice(length * k // count, length * (k + 1) // count) for k in range(count)]


@primitive_in(2)
def pair_log_odds(
    eta: Floats, log_hazard: Floats, batches: Sequence[Batch], link: Link
) -> tuple[Floats, Pullback]:
    """log w, from the rows' log risk scores and the times' log hazards."""
    log_odds, slopes = np.empty(sum(batch.row.size for batch in batches)), []
    for batch, values in by_batch(batches, log_odds):
        log_mu = eta.take(batch.row, mode="clip")
        log_mu += log_hazard[batch.time]
        values[:], slope = link.log_odds(log_mu)
        slopes.append(slope)

    def pullback(g: Floats) -> tuple[Floats, Floats]:
        of_eta, of_log_hazard = np.zeros(len(eta)), np.zeros(len(log_hazard))
        for (batch, of_log_odds), slope in zip(by_batch(batches, g), slopes):
            of_log_mu = of_log_odds * slope
            np.add.at(of_eta, batch.row.ravel(), of_log_mu.ravel())
            np.add.at(of_log_hazard, batch.time, of_log_mu.sum(axis=0))
        return of_eta, of_log_hazard

    return log_odds, pullback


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
        # For an empty run, reduceat would give the next value in place of 0.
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
    limits = limit[cover.times]
    lowest, highest = limits.min(), limits.max()
    # A class takes the lowest limit of its times. It is split while the heavy pairs that this adds
    # cost more than another class would.
    is_heavy = eta[cover.rows] > lowest
    heavy = cover.select(is_heavy)
    pairs = np.sum(heavy.end - heavy.first)
    cheap = pairs <= _PAIRS_PER_CLASS + _PAIRS_PER_ROW * len(cover.rows)
    if cheap or highest - lowest <= _NARROWEST_CLASS:
        yield cover.select(~is_heavy), heavy
        return
    strict = limits < (lowest + highest) / 2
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
    class_rows = np.array([len(part.rows) for part in lights])
    class_times = np.array([len(part.times) for part in lights])
    # Freed before the pairs are spelled out, to lower the peak memory.
    del cover, lights
    offsets = np.cumsum(class_times) - class_times
    spans = [(part.rows, part.first + at, part.end + at) for part, at in zip(heavies, offsets)]

    position = np.full(sets.times, -1)
    position[times] = np.arange(len(times))
    failure_time = position[sets.failure_time]
    failures, failure_time = sets.failures[failure_time >= 0], failure_time[failure_time >= 0]
    if not light_failures:
        spans.append((failures, failure_time, failure_time + 1))
    row, sizes = sorted_pairs(sets, times, *map(np.concatenate, zip(*spans)))
    # A light failure is in the power sums already, but its outcome needs its odds too.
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
