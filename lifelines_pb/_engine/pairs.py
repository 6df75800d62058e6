"""Pairs of subject and event time that are visited one by one, and their log odds.

    log w_ij = link(eta_i + log lambda_j)

Pairs come in groups: group 2j holds survivors of time j, and group 2j + 1 its failures. They are
laid out in batches that fit the processor's cache. Values for all batches are one flat array.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lifelines_pb._engine.links import Link
from lifelines_pb._numerics.arrays import Floats, Ints, OutOfRange, ranges, sum_by
from lifelines_pb._numerics.primitives import Pullback, primitive_in
from lifelines_pb._risk_sets.sets import RiskSets

BATCH_PAIRS = 1 << 14
_MOST_LEAVES = 16


class Batch(NamedTuple):
    """A column's pairs share their group and weight. If there are several, they form one tree."""

    row: Ints
    """(leaves, columns)"""
    group: Ints
    weight: Floats | None
    """None for single subjects."""
    padding: Ints
    """The cells of `row.flat` that stand for nobody."""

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
    leaves = min(_MOST_LEAVES, 1 << typical.bit_length())
    trees = -(-sizes // leaves)
    group, ends = np.repeat(np.arange(len(sizes)), trees), np.cumsum(sizes)
    first = (ends - sizes)[group] + leaves * ranges(np.zeros_like(trees), trees)
    for own in _even_slices(len(group), BATCH_PAIRS // leaves):
        pair = first[own] + np.arange(leaves)[:, None]
        padding = np.flatnonzero(pair >= ends[group[own]])
        yield Batch(row.take(pair, mode="clip"), group[own], None, padding)


def one_by_one(row: Ints, group: Ints, row_weight: Floats | None) -> Iterator[Batch]:
    for own in _even_slices(len(row), BATCH_PAIRS):
        weight = None if row_weight is None else row_weight[row[own]]
        yield Batch(row[None, own], group[own], weight, row[:0])


def _even_slices(length: int, longest: int) -> list[slice]:
    count = -(-length // longest)
    return [slice(length * k // count, length * (k + 1) // count) for k in range(count)]


@primitive_in(2)
def pair_log_odds(
    eta: Floats, log_hazard: Floats, batches: Sequence[Batch], link: Link
) -> tuple[Floats, Pullback]:
    """log w, from the rows' log risk scores and the times' log hazards."""
    log_odds, slopes = np.empty(sum(batch.row.size for batch in batches)), []
    for batch, own in by_batch(batches, log_odds):
        log_mu = eta.take(batch.row, mode="clip")
        log_mu += log_hazard[batch.group >> 1]
        own[:], slope = link.log_odds(log_mu)
        slopes.append(slope)

    def pullback(g: Floats) -> tuple[Floats, Floats]:
        of_eta, of_log_hazard = np.zeros(len(eta)), np.zeros(len(log_hazard))
        for (batch, own), slope in zip(by_batch(batches, g), slopes):
            of_log_mu = own * slope
            np.add.at(of_eta, batch.row.ravel(), of_log_mu.ravel())
            np.add.at(of_log_hazard, batch.group >> 1, of_log_mu.sum(axis=0))
        return of_eta, of_log_hazard

    return log_odds, pullback
