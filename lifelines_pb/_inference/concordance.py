"""Harrell's concordance with weights, late entry and strata, in O(n log n).

Each failure is compared with those who outlive its time. With the rows in order of risk score,
that counts the earlier rows whose span ends after the time, less those whose span starts after
it. The count is made one bit of the time at a time, for all failures at once.
"""

from itertools import pairwise

import numpy as np

from lifelines_pb._numerics.arrays import Floats, Ints, run_starts
from lifelines_pb._numerics.linear_algebra import dot
from lifelines_pb._risk_sets.sets import RiskSets

_RANKED_AT_ONCE = 4000
"""About this many rows repay a count of their own."""


def _earlier_and_larger(key: Ints, mass: Floats, queries: Floats) -> float:
    """The sum of `mass[a] * queries[b]` over positions a < b with `key[a] > key[b]`."""
    total = 0.0
    for bit in reversed(range(int(key.max()).bit_length())):
        prefix = key >> bit
        high = (prefix & 1).astype(bool)
        # Keys that agree on the higher bits lie together, in their first order.
        starts = run_starts(prefix >> 1)
        running, low_queries = mass * high, queries * ~high
        at_starts = running[starts]
        np.cumsum(running, out=running)
        # A pair is counted at the highest bit in which its keys differ.
        total += dot(low_queries, running)
        total -= dot(np.add.reduceat(low_queries, starts), running[starts] - at_starts)
        if bit:
            order = np.argsort(high, kind="stable")
            key, mass, queries = key.take(order), mass.take(order), queries.take(order)
    return total


def _separate_rows(sets: RiskSets) -> list[slice]:
    """Runs of rows that share no event time with others: strata or periods, if in their order."""
    earliest_ahead = np.minimum.accumulate(sets.first[::-1])[::-1]
    cuts = np.flatnonzero(np.maximum.accumulate(sets.end)[:-1] <= earliest_ahead[1:]) + 1
    cuts = cuts[run_starts(cuts // _RANKED_AT_ONCE)]
    return [slice(*ends) for ends in pairwise([0, *cuts.tolist(), sets.rows])]


def _concordant(sets: RiskSets, rows: slice, risk: Floats) -> float:
    """The weight of the concordant pairs among these rows."""
    first, event, mass, risk = sets.first[rows], sets.event[rows], sets.weight[rows], risk[rows]
    origin = first.min()
    # A row outlives the times before its key. If it fails, it does so at its key.
    key, queries = sets.end[rows] - event - origin, mass * event
    if len(late := np.flatnonzero(first > origin)):
        key, risk = np.append(key, first[late] - origin), np.append(risk, risk[late])
        mass, queries = np.append(mass, -mass[late]), np.append(queries, np.zeros(len(late)))
    # Each bit reorders the keys, which is quicker the narrower they are.
    largest, order = int(key.max()), np.argsort(risk)
    key, risk = key.astype(np.min_scalar_type(largest)).take(order), risk.take(order)
    if (is_higher := risk[1:] != risk[:-1]).all():
        return _earlier_and_larger(key, mass.take(order), queries.take(order))

    # Equal risks go in order of key, so that the count leaves their pairs out.
    rank = np.append(0, np.cumsum(is_higher))
    place = rank * (largest + 1) + key
    within = np.argsort(place, kind="stable")
    order, starts = order[within], run_starts(place[within])
    mass, queries = (np.add.reduceat(part.take(order), starts) for part in (mass, queries))
    key, rank, running = key[within[starts]], rank[starts], np.cumsum(mass)
    tied = running[np.cumsum(np.bincount(rank)) - 1][rank] - running
    return _earlier_and_larger(key, mass, queries) + dot(queries, tied) / 2


def concordance(sets: RiskSets, risk: Floats) -> float:
    """Pairs with equal risk count a half. NaN if no pair can be compared."""
    pairs = sets.deaths @ sets.surviving
    if pairs == 0:
        return np.nan
    return float(sum(_concordant(sets, rows, risk) for rows in _separate_rows(sets)) / pairs)
