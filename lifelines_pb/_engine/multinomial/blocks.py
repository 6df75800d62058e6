"""Tied times in blocks that are evaluated together, and what evaluating them costs.

The times of a block have the same causes, and ties and risk sets of like size. Their risk sets are
the rows of one matrix, padded with weights of 0. Outcome 0 is survival and outcome k + 1 is cause
k. The commonest outcome is the reference, and the others that occur are the dimensions of the
Poisson-multinomial distribution.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from lifelines_pb._engine.multinomial import nodes
from lifelines_pb._numerics.arrays import CACHE_CELLS, Bools, Floats, Ints, ranges
from lifelines_pb._risk_sets.sets import RiskSets

_MANY_NODES = 200
_CHEAP_FACTORS = 1 << 17
"""Padding up to this many factors is cheaper than starting more blocks."""


class Block(NamedTuple):
    causes: Ints
    """Those that occur. Arrays with an axis of causes have these only."""
    rows: Ints
    """(times, subjects)"""
    weight: Floats
    outcome: Ints
    """0 for a survivor, or 1 + the position of its cause in `causes`. (times, subjects)"""
    counts: Floats
    """Of each outcome. (times, 1 + causes)"""
    dimensions: Ints
    """Outcomes."""

    @property
    def deaths(self) -> Floats:
        return self.counts[:, 1:]

    @property
    def indicators(self) -> Bools:
        """Of each outcome. (times, 1 + causes, subjects)"""
        return self.outcome[:, None] == np.arange(1 + len(self.causes))[:, None]

    @property
    def all_fail(self) -> bool:
        return bool(self.counts[0, 0] == 0)


class _Sizes(NamedTuple):
    counts: Floats
    """Of each outcome. (times, 1 + causes)"""
    is_dimension: Bools
    rows: Floats
    nodes: Floats


def _sizes(sets: RiskSets, deaths: Floats) -> _Sizes:
    counts = np.column_stack([sets.surviving, deaths])
    is_dimension = (counts > 0) & (np.arange(counts.shape[1]) != counts.argmax(axis=1)[:, None])
    rows = sets.survivors.total(np.ones(sets.rows)) + np.bincount(sets.failure_time)
    points, dimensions = np.zeros(sets.times), is_dimension.sum(axis=1)
    for size in np.unique(dimensions[dimensions > 0]):
        alike = dimensions == size
        by_dimension = counts[alike][is_dimension[alike]].reshape(-1, size)
        points[alike] = nodes.expected_number(by_dimension, counts[alike].sum(axis=1))
    return _Sizes(counts, is_dimension, rows, points)


def work(sets: RiskSets, deaths: Floats) -> float:
    """About how many multiplications one evaluation takes. `deaths` is (times, causes)."""
    _, is_dimension, rows, points = _sizes(sets, deaths)
    if points.max() > nodes.MOST_NODES / 4:
        return np.inf
    dimensions = is_dimension.sum(axis=1)
    heavy = np.minimum(rows, 200)
    by_series = 8 * heavy * points + comb(dimensions + 8, 8) * (rows + points)
    return float(np.sum(100 * dimensions * rows + np.minimum(8 * rows * points, by_series)))


def _classes(sizes: _Sizes) -> Iterator[Ints]:
    """Times that can share a block."""
    times = np.flatnonzero(sizes.nodes > 0)
    counts, is_dimension = sizes.counts[times], sizes.is_dimension[times]
    # A block's largest counts set its nodes, which matters the more, the more nodes there are.
    fineness = np.where(sizes.nodes[times] > _MANY_NODES, 4, 1)[:, None]
    tie_class = 1 + np.ceil(fineness * np.log2(np.maximum(counts, 1))) / fineness
    row_class = np.ceil(2 * np.log2(sizes.rows[times]))
    is_cheap = sizes.rows[times] * sizes.nodes[times] * len(times) <= _CHEAP_FACTORS
    tie_class[is_cheap], row_class[is_cheap] = 1, 0
    # An outcome that is no dimension is keyed -1 if it is the reference and 0 if it is absent.
    keys = np.column_stack([np.where(is_dimension, tie_class, -np.sign(counts)), row_class])
    order = np.lexsort(keys.T)
    yield from np.split(times[order], np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1)


def _block(sets: RiskSets, cause: Ints, sizes: _Sizes, times: Ints) -> Block:
    chosen = np.zeros(sets.times, bool)
    chosen[times] = True
    cover = sets.cover(with_failure=True).at_times(chosen)
    length = cover.end - cover.first
    time, row = ranges(cover.first, length), np.repeat(cover.rows, length)
    order = np.argsort(time.astype(np.min_scalar_type(len(times))), kind="stable")
    at_risk = np.bincount(time, minlength=len(times))[:, None]
    position = np.arange(at_risk.max())
    first = np.cumsum(at_risk)[:, None] - at_risk
    # The padding repeats a real row, so that its risk score is in range.
    rows = row[order][first + np.minimum(position, at_risk - 1)]
    causes = np.flatnonzero(sizes.counts[times[0], 1:])
    outcomes = np.append(0, causes + 1)
    fails = sets.event[rows] & (sets.end[rows] - 1 == times[:, None])
    return Block(
        causes,
        rows.astype(np.min_scalar_type(sets.rows)),
        sets.weight[rows] * (position < at_risk),
        np.where(fails, np.searchsorted(causes, cause[rows]) + 1, 0).astype(np.int16),
        sizes.counts[np.ix_(times, outcomes)],
        np.flatnonzero(sizes.is_dimension[times[0], outcomes]),
    )


def blocks(sets: RiskSets, cause: Ints, deaths: Floats) -> list[Block]:
    """Every time but those with one outcome for all, whose factor is 1. `cause` is by row."""
    sizes, found = _sizes(sets, deaths), []
    for times in filter(len, _classes(sizes)):
        step = max(1, int(CACHE_CELLS / max(sizes.rows[times].max(), sizes.nodes[times].max())))
        for first in range(0, len(times), step):
            found.append(_block(sets, cause, sizes, times[first : first + step]))
    return found
