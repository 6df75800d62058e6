"""Heavy subjects, whose trials are convolved.

With m_i the tilted chance of the outcome that subject i did not have, a time's heavy subjects give

    the log chance of their outcomes:      sum log(1 - m_i)                          (times,)
    the generating function of the count:  prod (1 - m_i + m_i z^(+1 or -1))         (times, NODES)

where the count is less the one observed, so a failure has z^-1. Trials are convolved in trees of up
to 16 leaves. Above that the convolution goes on as a product at the roots of unity, which costs
less than an FFT. A row that stands for several subjects is a power there.
"""

from collections.abc import Callable, Sequence

import numpy as np
from autograd import make_vjp
from autograd.tracer import getval

from lifelines_pb._engine.circle import NODES, Circles, distribution_at_nodes
from lifelines_pb._engine.pairs import Batch, by_batch
from lifelines_pb._numerics.arrays import Complexes, Floats, Ints, Traced, run_starts
from lifelines_pb._numerics.primitives import Pullback, primitive_in
from lifelines_pb.poisson_binomial._tree import convolve, leaves

_CERTAIN = 44.0
"""Chances with log odds beyond this vanish in a tree's rounding. Their products would be
subnormal, which is slow."""


def _opposite_log_odds(batch: Batch, log_odds: Floats, log_tilt: Floats) -> Floats:
    """The log odds of m."""
    opposite = log_odds + log_tilt[batch.group >> 1]
    opposite *= 1.0 - 2 * (batch.group & 1)
    opposite.put(batch.padding, -np.inf)
    return opposite


def opposite_counts(batches: Sequence[Batch], log_odds: Floats, log_tilt: Floats) -> Floats:
    """The sums of m and of m (1 - m), over survivors and over failures. (2, 2, times)"""
    totals = np.zeros((2, 2, len(log_tilt)))
    for batch, own in by_batch(batches, log_odds):
        # These only place the tilt, for which single precision is ample.
        opposite = _opposite_log_odds(batch, own, log_tilt)
        odds = np.exp(np.minimum(np.maximum(opposite, -80), 80).astype(np.float32))
        m = odds / (1 + odds)
        totals[0] += batch.total(m.sum(axis=0), len(log_tilt))
        totals[1] += batch.total((m / (1 + odds)).sum(axis=0), len(log_tilt))
    return totals


@primitive_in(1)
def repeated_trials(
    level: Floats, repeats: Floats, group: Ints, circles: Circles
) -> tuple[Complexes, Pullback]:
    """The generating function of each run of one group, with each trial counted `repeats` times."""
    (not_m, m), starts = level, run_starts(group)
    steps, owner = (
        circles.at(starts).z_less_one().T,
        np.searchsorted(group[starts], group),
    )
    logs = np.empty(steps.shape, complex)
    for node, own in enumerate(steps):
        step = own[owner]
        # In real arithmetic: numpy's complex log1p loses small arguments.
        modulus = 0.5 * np.log1p(2 * m * not_m * step.real)
        phase = np.arctan2(m * step.imag, 1 + m * step.real)
        logs[node] = np.add.reduceat((modulus + 1j * phase) * repeats, starts)
    values = np.exp(logs)

    def pullback(g: Complexes) -> tuple[Floats]:
        cotangent = np.zeros(level.shape)
        for own, of_log in zip(steps, g.T * values):
            step = own[owner]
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
        cotangent /= values
        return (cotangent,)

    return products, pullback


def _convolved(
    batch: Batch, opposite: Floats, circles: Circles
) -> tuple[Complexes, Callable[[Complexes], Floats], Floats]:
    """The generating function of each group in `batch`, autograd's pullback, and the chances."""
    levels, circles = [], circles.at(batch.group >> 1)

    def generating(log_odds: Traced) -> Traced:
        level = leaves(log_odds, _CERTAIN)
        levels.append(getval(level))
        if batch.weight is not None:
            return repeated_trials(level, batch.weight, batch.group, circles)
        roots = convolve(level, len(batch.group))
        return multiply_runs(distribution_at_nodes(roots, circles), batch.group)

    pullback, values = make_vjp(generating)(opposite.ravel())
    return values, pullback, levels[0].reshape(2, *opposite.shape)


@primitive_in(1)
def heavy_terms(
    log_odds: Floats, batches: Sequence[Batch], log_tilt: Floats, circles: Circles
) -> tuple[tuple[Floats, Complexes], Pullback]:
    """The two arrays of this module's formulas.

    Only the last batch's tape is kept, and the others are run again for the gradient. So the
    trees take the same memory however many subjects are heavy.
    """
    times, last = len(log_tilt), None
    outcome, by_group = np.zeros(times), np.ones((2 * times, NODES), complex)
    for batch, own in by_batch(batches, log_odds):
        opposite, last = _opposite_log_odds(batch, own, log_tilt), None
        last = _convolved(batch, opposite, circles)
        by_group[batch.group[run_starts(batch.group)]] *= last[0]
        logs = np.log(np.maximum(*last[2]).prod(axis=0)) - np.maximum(opposite, 0).sum(axis=0)
        outcome += batch.total(logs, times).sum(axis=0)
    generating = by_group[::2] * by_group[1::2].conj()

    def pullback(g: tuple[Floats, Complexes]) -> tuple[Floats]:
        cotangent, of_log = np.empty(len(log_odds)), (g[1] * generating).repeat(2, axis=0)
        np.conjugate(of_log[1::2], out=of_log[1::2])
        for (batch, own), (_, out) in zip(
            by_batch(batches, log_odds), by_batch(batches, cotangent)
        ):
            values, through_trees, (_, m) = (
                last
                if last and batch is batches[-1]
                else _convolved(batch, _opposite_log_odds(batch, own, log_tilt), circles)
            )
            of_values = of_log[batch.group[run_starts(batch.group)]] / values
            of_outcome = g[0][batch.group >> 1] * (1 if batch.weight is None else batch.weight)
            np.subtract(through_trees(of_values).reshape(m.shape), m * of_outcome, out=out)
            out *= 1.0 - 2 * (batch.group & 1)
        return (cotangent,)

    return (outcome, generating), pullback
