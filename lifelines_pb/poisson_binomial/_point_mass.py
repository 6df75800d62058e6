"""One Poisson-binomial probability per group, near the group's mode.

Trials are convolved in trees of up to 16 leaves. Above that the convolution goes on as a product
at roots of unity. Near the mode only the first `NODES` roots count, however many trials there
are, so the upper levels cost less than an FFT. A repeated trial is a power there, and a mass of
unlikely trials is one series.
"""

from functools import lru_cache
from itertools import pairwise

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from lifelines_pb._arrays import Complexes, Floats, Ints, Traced, ranges
from lifelines_pb.poisson_binomial._primitives import take
from lifelines_pb.poisson_binomial._tree import chances, convolve

NODES = 24
MAX_DEGREE = 20
_MAX_DEPTH = 4

# Odd, so that no node is -1, where a factor can vanish. Each size is small enough that the nodes
# left out are below e^-31 at the least variance that it serves.
_CIRCLE_SIZES = np.array([47, 55, 75] + [int(113 * 1.6**k) | 1 for k in range(40)])


@lru_cache(maxsize=len(_CIRCLE_SIZES))
def _powers_less_one(size: int) -> Complexes:
    angle = np.outer(np.arange(1, MAX_DEGREE + 1), np.arange(NODES)) * (2 * np.pi / size)
    return -2 * np.sin(angle / 2) ** 2 + 1j * np.sin(angle)


class Circle:
    """The roots of unity for each group, given the variance of its count."""

    def __init__(self, variance: Floats) -> None:
        # Bernstein's inequality puts the aliased mass below e^-32.
        needed = 11.8 + 0.25 * np.sqrt(variance) + np.sqrt(114 + 64 * variance)
        self.size = _CIRCLE_SIZES[np.searchsorted(_CIRCLE_SIZES, needed)]
        self._sizes = np.unique(self.size)
        first_powers = np.array([_powers_less_one(size)[0] for size in self._sizes])
        self.z_less_one: Complexes = first_powers[np.searchsorted(self._sizes, self.size)]

    def _tables(self, group: Ints | slice, degree: int) -> list[tuple[Ints | slice, Complexes]]:
        if len(self._sizes) == 1:
            return [(slice(None), _powers_less_one(self._sizes[0])[:degree])]
        own = self.size[group]
        bounds = [0, *(np.flatnonzero(np.diff(own)) + 1), len(own)]
        if len(bounds) <= 2 + len(own) // 200:  # long runs, which slices take without a copy
            runs = pairwise(bounds)
            return [(slice(a, b), _powers_less_one(own[a])[:degree]) for a, b in runs]
        return [(np.flatnonzero(own == s), _powers_less_one(s)[:degree]) for s in self._sizes]

    def evaluate(self, coefficients: Floats, group: Ints | slice = slice(None)) -> Complexes:
        """The sum over m >= 1 of c_m (z^m - 1): (degree, count) to (count, NODES)."""
        values = np.empty((coefficients.shape[1], 2 * NODES))
        for members, table in self._tables(group, len(coefficients)):
            if isinstance(members, slice):
                np.matmul(coefficients[:, members].T, table.view(float), out=values[members])
            else:
                values[members] = coefficients.take(members, axis=1).T @ table.view(float)
        return values.view(complex)

    def project(self, values: Complexes, out: Floats, group: Ints | slice = slice(None)) -> Floats:
        """The real part of the transpose of `evaluate`, written to `out` (degree, count)."""
        pairs = np.ascontiguousarray(values).view(float)
        for members, table in self._tables(group, len(out)):
            out[:, members] = table.conj().view(float) @ pairs[members].T
        return out

    def reading(self, count: Floats) -> Complexes:
        """The log of each node's weight in coefficient `count`. Conjugates are folded in."""
        node = np.arange(NODES)
        logs = np.empty((len(count), NODES), complex)
        logs.real = np.log(np.where(node == 0, 1, 2)) - np.log(self.size)[:, None]
        logs.imag = np.outer(-2 * np.pi * (count % self.size) / self.size, node)
        return logs


class Layout:
    """Where each trial sits in the trees. `group` is sorted."""

    def __init__(self, group: Ints, repeats: Floats, size: int) -> None:
        self.size = size
        self.repeated = np.flatnonzero(repeats != 1)
        self.single = np.flatnonzero(repeats == 1) if len(self.repeated) else slice(len(group))
        self.repeated_group, self.repeats = group[self.repeated], repeats[self.repeated]
        counts = np.bincount(group[self.single], minlength=size)
        self.filled = np.flatnonzero(counts)
        counts = counts[self.filled]
        typical = int(counts.sum()) // max(len(counts), 1)
        self.depth = min(_MAX_DEPTH, max(typical.bit_length() - 1, 0))
        trees = -(-counts >> self.depth)
        self.first_tree = np.cumsum(trees) - trees
        self.tree_group = np.repeat(self.filled, trees)
        place = ranges(self.first_tree << self.depth, counts)
        leaf = place & ((1 << self.depth) - 1)
        self.slots = leaf * len(self.tree_group) + (place >> self.depth)


@primitive
def _on_circle(coefficients: Traced, circle: Circle) -> Traced:
    return circle.evaluate(coefficients)


defvjp(_on_circle, lambda ans, c, circle: lambda g: circle.project(g, np.empty(c.shape)))


@primitive
def _roots_on_circle(roots: Traced, layout: Layout, circle: Circle) -> Traced:
    values = circle.evaluate(roots[1:], layout.tree_group)
    values += 1  # the coefficients add up to 1
    values[values == 0] = 1e-30  # far below the rounding error; the VJP divides by it
    return values


def _roots_cotangent(g: Complexes, roots: Floats, layout: Layout, circle: Circle) -> Floats:
    cotangent = np.zeros(roots.shape)
    circle.project(g, cotangent[1:], layout.tree_group)
    return cotangent


defvjp(_roots_on_circle, lambda ans, *arguments: lambda g: _roots_cotangent(g, *arguments))


@primitive
def _product_by_group(values: Traced, layout: Layout) -> Traced:
    product = np.ones((layout.size, NODES), complex)
    product[layout.filled] = np.multiply.reduceat(values, layout.first_tree)
    return product


def _product_cotangent(g: Complexes, values: Complexes, layout: Layout) -> Complexes:
    cotangent = g[layout.tree_group]
    cotangent /= values
    return cotangent


defvjp(_product_by_group, lambda ans, *arguments: lambda g: _product_cotangent(g * ans, *arguments))


def chance_shift(q: Floats, not_q: Floats, z_less_one: Complexes) -> Complexes:
    """How far a trial's chance moves when its odds are multiplied by z."""
    return q * not_q * z_less_one / (1 + q * z_less_one)


def node_batches(width: int) -> list[slice]:
    """Slices of the nodes that keep an array of (nodes, width) small."""
    step = max(1, 100_000 // max(width, 1))
    return [slice(start, start + step) for start in range(0, NODES, step)]


@primitive
def _log_repeated(log_odds: Traced, layout: Layout, circle: Circle) -> Traced:
    q, not_q = chances(log_odds)
    groups, first = np.unique(layout.repeated_group, return_index=True)
    total = np.zeros((layout.size, NODES), complex)
    for nodes in node_batches(len(q)):
        step = circle.z_less_one[layout.repeated_group, nodes].T
        # In real arithmetic: numpy's complex log1p loses small arguments.
        modulus = 0.5 * np.log1p(2 * q * not_q * step.real)
        phase = np.arctan2(q * step.imag, 1 + q * step.real)
        total[groups, nodes] = np.add.reduceat((modulus + 1j * phase) * layout.repeats, first, 1).T
    return total


def _repeated_cotangent(g: Complexes, log_odds: Floats, layout: Layout, circle: Circle) -> Floats:
    q, not_q = chances(log_odds)
    cotangent = np.zeros_like(q)
    for nodes in node_batches(len(q)):
        shift = chance_shift(q, not_q, circle.z_less_one[layout.repeated_group, nodes].T)
        cotangent += (g[layout.repeated_group, nodes].T * shift).real.sum(axis=0)
    return cotangent * layout.repeats


defvjp(_log_repeated, lambda ans, *arguments: lambda g: _repeated_cotangent(g, *arguments))


def node_terms(
    count: Floats, log_odds: Traced, series: Traced, layout: Layout, circle: Circle
) -> Traced:
    """Terms (groups, NODES) whose real parts add up to the probability of `count` successes.

    `log_odds` holds the explicit trials. `series` (degree, groups) holds the coefficients of z^m
    in the log generating function of all the others.
    """
    logs = _on_circle(series, circle) + circle.reading(count)
    if len(layout.repeated):
        logs = logs + _log_repeated(take(log_odds, layout.repeated), layout, circle)
    terms = anp.exp(logs)
    if len(layout.slots):
        unrepeated = take(log_odds, layout.single)
        roots = convolve(unrepeated, layout.slots, len(layout.tree_group), layout.depth)
        terms = terms * _product_by_group(_roots_on_circle(roots, layout, circle), layout)
    return terms
