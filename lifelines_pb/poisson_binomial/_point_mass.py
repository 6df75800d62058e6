"""The generating function of many groups of trials, at each group's roots of unity.

Trials are convolved in trees of up to 16 leaves. Above that the convolution goes on as a product
at the roots, which costs less than an FFT. A repeated trial is a power there.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from autograd import make_vjp
from autograd.extend import defvjp, primitive

from lifelines_pb._arrays import Complexes, Floats, Ints, Traced, run_starts
from lifelines_pb.poisson_binomial._circle import NODES, Circle, chance_shift, node_batches
from lifelines_pb.poisson_binomial._tree import climb, leaves

MOST_LEAVES = 16


class Generating(NamedTuple):
    """Factors (any, NODES) of the generating functions of the sorted groups `group`."""

    group: Ints
    values: Complexes
    backwards: Callable[[Complexes], Floats]
    """From the cotangent of all groups' log generating functions to that of the log odds."""

    def multiply_into(self, product: Complexes) -> None:
        starts = run_starts(self.group)
        product[self.group[starts]] *= np.multiply.reduceat(self.values, starts)


@primitive
def _roots_on_circle(roots: Traced, group: Ints, circle: Circle) -> Traced:
    values = circle.evaluate(roots[1:], group)
    values += 1  # the coefficients add up to 1
    values[values == 0] = 1e-30  # far below the rounding error; the cotangent divides by it
    return values


def _roots_cotangent(g: Complexes, roots: Floats, group: Ints, circle: Circle) -> Floats:
    cotangent = np.zeros(roots.shape)
    circle.project(g, cotangent[1:], group)
    return cotangent


defvjp(_roots_on_circle, lambda ans, *arguments: lambda g: _roots_cotangent(g, *arguments))


def of_trees(log_odds: Floats, chances: Floats, group: Ints, circle: Circle) -> Generating:
    """Each column of `log_odds` is a tree. `chances` stacks their 1 - q and q."""

    def at_nodes(log_odds: Traced) -> Traced:
        return _roots_on_circle(climb(leaves(log_odds, chances), len(group)), group, circle)

    through_trees, values = make_vjp(at_nodes)(log_odds.ravel())

    def backwards(g: Complexes) -> Floats:
        cotangent = g[group]
        cotangent /= values
        return through_trees(cotangent)

    return Generating(group, values, backwards)


def of_repeats(chances: Floats, repeats: Floats, group: Ints, circle: Circle) -> Generating:
    """Each trial counts `repeats` times. `chances` stacks their 1 - q and q."""
    not_q, q = chances
    starts = run_starts(group)
    logs = np.empty((len(starts), NODES), complex)
    for nodes in node_batches(len(q)):
        step = circle.z_less_one[group, nodes].T
        # In real arithmetic: numpy's complex log1p loses small arguments.
        modulus = 0.5 * np.log1p(2 * q * not_q * step.real)
        phase = np.arctan2(q * step.imag, 1 + q * step.real)
        logs[:, nodes] = np.add.reduceat((modulus + 1j * phase) * repeats, starts, 1).T

    def backwards(g: Complexes) -> Floats:
        cotangent = np.zeros_like(q)
        for nodes in node_batches(len(q)):
            shift = chance_shift(q, not_q, circle.z_less_one[group, nodes].T)
            cotangent += (g[group, nodes].T * shift).real.sum(axis=0)
        return cotangent * repeats

    return Generating(group[starts], np.exp(logs), backwards)
