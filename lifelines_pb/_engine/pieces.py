"""Pairs of subject and time: sorted by time, and laid out as trees in pieces that fit the cache."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lifelines_pb._arrays import Bools, Floats, Ints, ranges, sum_by
from lifelines_pb._errors import OutOfRange
from lifelines_pb._risk_sets.sets import Cover, RiskSets
from lifelines_pb.poisson_binomial._point_mass import MOST_LEAVES

PIECE_PAIRS = 1 << 14


class Piece(NamedTuple):
    """A column's pairs share their time, their outcome and their weight."""

    row: Ints
    """(leaves, columns)"""
    time: Ints
    failed: Bools
    weight: Floats | None
    """None for single subjects."""
    padding: Ints
    """The cells of `row.flat` that stand for nobody."""

    def total(self, per_column: Floats, times: int) -> Floats:
        """Each time's weighted sums over its survivors and over its failures. (2, times)"""
        weighted = per_column if self.weight is None else per_column * self.weight
        return sum_by(self.time + times * self.failed, weighted, 2 * times).reshape(2, times)


def pairs_by_time(
    sets: RiskSets, times: Ints, covers: Sequence[Cover], offsets: Ints
) -> tuple[Ints, Ints]:
    """The pairs' rows, in runs of each time's survivors and failures. Their lengths too."""
    rows = np.concatenate([cover.rows for cover in covers])
    first = np.concatenate([cover.first + at for cover, at in zip(covers, offsets)])
    length = np.concatenate([cover.end - cover.first for cover in covers])
    if length.sum() > 64 * sets.rows + 5_000_000:
        raise OutOfRange("the hazards are far too large for these risk scores")
    bounds = np.concatenate([[0], np.cumsum(length)])
    run = ranges(first, length)
    run *= 2
    fails = (length > 0) & sets.event[rows] & (sets.end[rows] - 1 == times[first + length - 1])
    run[bounds[1:][fails] - 1] += 1
    # Transposing a sparse matrix is a counting sort.
    pairs = (np.ones(len(run), bool), run, bounds)
    by_run = sparse.csr_array(pairs, shape=(len(rows), 2 * len(times))).tocsc()
    return rows[by_run.indices], np.diff(by_run.indptr).astype(np.intp)


def as_trees(row: Ints, counts: Ints) -> Iterator[Piece]:
    """`counts` gives the runs of `row`: the first time's survivors, its failures, and so on."""
    typical = len(row) // max(int(np.count_nonzero(counts)), 1)
    leaves = min(MOST_LEAVES, 1 << typical.bit_length())
    trees = -(-counts // leaves)
    run, ends = np.repeat(np.arange(len(counts)), trees), np.cumsum(counts)
    first = (ends - counts)[run] + leaves * ranges(np.zeros_like(trees), trees)
    for own in _even_slices(len(run), PIECE_PAIRS // leaves):
        pair = first[own] + np.arange(leaves)[:, None]
        padding = np.flatnonzero(pair >= ends[run[own]])
        rows = row.take(pair, mode="clip").astype(np.intp)
        yield Piece(rows, run[own] >> 1, run[own] % 2 == 1, None, padding)


def one_by_one(row: Ints, time: Ints, failed: Bools, weight: Floats | None) -> Iterator[Piece]:
    for own in _even_slices(len(row), PIECE_PAIRS):
        own_weight = None if weight is None else weight[row[own]]
        rows = row[None, own].astype(np.intp, copy=False)
        yield Piece(rows, time[own], failed[own], own_weight, np.zeros(0, np.intp))


def _even_slices(length: int, longest: int) -> list[slice]:
    count = -(-length // longest)
    return [slice(length * k // count, length * (k + 1) // count) for k in range(count)]
