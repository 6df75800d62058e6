"""Harrell's concordance with weights, late entry and strata, in O(n log n).

Each failure is compared with those who outlive its time. With the rows in order of risk score,
that counts the earlier rows whose span ends after the time, less those whose span starts after
it. The count is made one bit of the time at a time, for all failures at once.
"""

import numpy as np

from lifelines_pb._numerics.arrays import Floats, Ints
from lifelines_pb._risk_sets.sets import RiskSets


def _earlier_and_larger(key: Ints, mass: Floats, queries: Floats) -> float:
    """The sum of `mass[a] * queries[b]` over positions a < b with `key[a] > key[b]`."""
    total = 0.0
    for bit in reversed(range(int(key.max()).bit_length())):
        prefix = key >> bit
        high = (prefix & 1).astype(bool)
        prefix >>= 1
        # Keys that agree on the higher bits lie together, in their first order.
        starts = np.flatnonzero(np.concatenate([[True], prefix[1:] != prefix[:-1]]))
        high_mass, low_queries = mass * high, queries * ~high
        running = np.cumsum(high_mass)
        # A pair is counted at the highest bit in which its keys differ.
        total += (
            low_queries @ running
            - np.add.reduceat(low_queries, starts) @ (running - high_mass)[starts]
        )
        order = np.argsort(high, kind="stable")
        key, mass, queries = key[order], mass[order], queries[order]
    return total


def concordance(sets: RiskSets, risk: Floats) -> float:
    """Pairs with equal risk count a half. NaN if no pair can be compared."""
    pairs = sets.deaths @ sets.surviving
    if pairs == 0:
        return np.nan
    rank = np.unique(risk, return_inverse=True)[1]
    late = np.flatnonzero(sets.first > 0)
    failure_rank, failure_weight = rank[sets.failures], sets.failure_weight
    # A failure is counted twice, before and after the rows of equal risk, unless there are none.
    sides = [0, 2] if rank.max() + 1 < len(rank) else [0]
    place = [3 * rank + 1, 3 * rank[late] + 1] + [3 * failure_rank + side for side in sides]
    key = np.concatenate(
        [sets.end - sets.event, sets.first[late], *[sets.failure_time] * len(sides)]
    )
    spans = len(rank) + len(late)
    mass, queries = np.zeros((2, len(key)))
    mass[:spans] = np.concatenate([sets.weight, -sets.weight[late]])
    queries[spans:] = np.tile(failure_weight / len(sides), len(sides))
    order = np.argsort(np.concatenate(place))
    # Each bit reorders the keys, which is quicker the narrower they are.
    key = key.astype(np.min_scalar_type(sets.times))
    return float(_earlier_and_larger(key[order], mass[order], queries[order]) / pairs)
