"""Heavy subjects, whose trials are convolved.

With m_i the tilted probability of the outcome that i did not have, a time's heavy subjects give

    the log probability of their outcomes: sum log(1 - m_i)                          (times,)
    the generating function of the count:  prod (1 - m_i + m_i z^(+1 or -1))         (times, NODES)

where the count is less the one observed, so a failure has z^-1. Trials are convolved in trees of up
to 16 leaves. Above that the convolution goes on as a product at the roots of unity, which costs
less than an FFT. A row that stands for several subjects is a power there.
"""

from collections.abc import Callable, Sequence
from itertools import zip_longest

import numpy as np
from autograd import make_vjp
from autograd.tracer import getval

from lifelines_pb._engine.partition import Batch, by_batch
from lifelines_pb._engine.roots_of_unity import NODES, RootsOfUnity, distribution_at_nodes
from lifelines_pb._numerics.arrays import Complexes, Floats, Ints, Traced, run_starts
from lifelines_pb._numerics.primitives import Pullback, primitive_in
from lifelines_pb.poisson_binomial._tree import convolve, leaves

_CERTAIN = 44.0
"""Probabilities with log odds beyond this vanish in a tree's rounding. Their products would be
subnormal, which is slow."""
_KEPT_TAPES = 6
"""Each takes about a megabyte."""

_Convolved = tuple[Complexes, Callable[[Complexes], Floats], Floats]
"""The generating function of each group in a batch, autograd's pullback, and the leaves."""


def _opposite_log_odds(batch: Batch, log_odds: Floats, log_tilt: Floats) -> Floats:
    """The log odds of m."""
    opposite = log_odds + log_tilt[batch.time]
    opposite *= batch.sign
    opposite.put(batch.padding, -np.inf)
    return opposite


def opposite_counts(batches: Sequence[Batch], log_odds: Floats, log_tilt: Floats) -> Floats:
    """The sums of m and of m (1 - m), over survivors and over failures. (2, 2, times)"""
    totals = np.zeros((2, 2, len(log_tilt)))
    for batch, values in by_batch(batches, log_odds):
        # These only place the tilt, for which single precision is ample.
        opposite = _opposite_log_odds(batch, values, log_tilt)
        odds = np.exp(np.minimum(np.maximum(opposite, -80), 80).astype(np.float32))
        m = odds / (1 + odds)
        totals[0] += batch.total(m.sum(axis=0), len(log_tilt))
        totals[1] += batch.total((m / (1 + odds)).sum(axis=0), len(log_tilt))
    return totals


@primitive_in(1)
def repeated_trials(
    level: Floats, repeats: Floats, group: Ints, roots: RootsOfUnity
) -> tuple[Complexes, Pullback]:
    """The generating function of each run of one group, with each trial counted `repeats` times."""
    (not_m, m), starts = level, run_starts(group)
    steps, owner = (
        roots.at(starts).z_less_one().T,
        np.searchsorted(group[starts], group),
    )
    logs = np.empty(steps.shape, complex)
    for node, per_group in enumerate(steps):
        step = per_group[owner]
        # In real arithmetic: numpy's complex log1p loses small arguments.
        modulus = 0.5 * np.log1p(2 * m * not_m * step.real)
        phase = np.arctan2(m * step.imag, 1 + m * step.real)
        logs[node] = np.add.reduceat((modulus + 1j * phase) * repeats, starts)
    values = np.exp(logs)

    def pullback(g: Complexes) -> tuple[Floats]:
        cotangent = np.zeros(level.shape)
        for per_group, of_log in zip(steps, g.T * values):
            step = per_group[owner]
            cotangent[1] += (of_log[owner] * step / (1 + m * step)).real
        return (cotangent * repeats,)

    return values.T, pullback


@primitive_in(1)
def multiply_runs(values: Complexes, group: Ints) -> tuple[Complexes, Pullback]:
    """The product of each run of rows with one group."""
    starts = run_starts(group)
    products = np.multiply.reduceat(values, starts)

    def pullback(g: Complexes) -> tuple[Complexes]:
        cotangent = (g * products).repeat(np.diff(starts, append=len(group)), axis=0)
        # The product of the others, by division: `distribution_at_nodes` leaves no value at 0.
        cotangent /= values
        return (cotangent,)

    return products, pullback


def _convolved(batch: Batch, opposite: Floats, roots: RootsOfUnity) -> _Convolved:
    levels, roots = [], roots.at(batch.time)

    def generating(log_odds: Traced) -> Traced:
        level = leaves(log_odds, _CERTAIN)
        levels.append(getval(level))
        if batch.weight is not None:
            return repeated_trials(level, batch.weight, batch.group, roots)
        mass = convolve(level, len(batch.group))
        return multiply_runs(distribution_at_nodes(mass, roots), batch.group)

    pullback, values = make_vjp(generating)(opposite.ravel())
    return values, pullback, levels[0].reshape(2, *opposite.shape)


@primitive_in(1)
def heavy_terms(
    log_odds: Floats, batches: Sequence[Batch], log_tilt: Floats, roots: RootsOfUnity
) -> tuple[tuple[Floats, Complexes], Pullback]:
    """The two arrays of this module's formulas.

    Only the first batches' tapes are kept, and the others are run again for the gradient. So the
    trees take bounded memory however many subjects are heavy.
    """
    times, kept = len(log_tilt), list[_Convolved]()
    outcome, by_group = np.zeros(times), np.ones((2 * times, NODES), complex)
    for batch, batch_log_odds in by_batch(batches, log_odds):
        opposite = _opposite_log_odds(batch, batch_log_odds, log_tilt)
        values, _, both = convolved = _convolved(batch, opposite, roots)
        if len(kept) < _KEPT_TAPES:
            kept.append(convolved)
        by_group[batch.group[run_starts(batch.group)]] *= values
        # The larger of m and 1 - m is at least 1/2, so a tree's product cannot underflow. Where
        # that is m, the log odds turn it into 1 - m.
        logs = np.log(np.maximum(*both).prod(axis=0)) - np.maximum(opposite, 0).sum(axis=0)
        outcome += batch.total(logs, times).sum(axis=0)
    # On the unit circle, the failures' z^-1 is the conjugate of z.
    generating = by_group[::2] * by_group[1::2].conj()

    def pullback(g: tuple[Floats, Complexes]) -> tuple[Floats]:
        cotangent, of_log = np.empty(len(log_odds)), (g[1] * generating).repeat(2, axis=0)
        np.conjugate(of_log[1::2], out=of_log[1::2])
        for (batch, batch_log_odds), (_, out), convolved in zip_longest(
            by_batch(batches, log_odds), by_batch(batches, cotangent), kept
        ):
            values, through_trees, (_, m) = convolved or _convolved(
                batch, _opposite_log_odds(batch, batch_log_odds, log_tilt), roots
            )
            of_values = of_log[batch.group[run_starts(batch.group)]] / values
            of_outcome = batch.spread(g[0])
            np.subtract(through_trees(of_values).reshape(m.shape), m * of_outcome, out=out)
            out *= batch.sign
        return (cotangent,)

    return (outcome, generating), pullback
