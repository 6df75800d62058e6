"""Roots of unity at which to read one Poisson-binomial probability per group, near its mode.

There only the first `NODES` roots count, however many trials a group has.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from autograd.extend import defvjp, primitive

from lifelines_pb._arrays import Complexes, Floats, Ints, Traced

NODES = 24
MAX_DEGREE = 20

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


@primitive
def on_circle(coefficients: Traced, circle: Circle) -> Traced:
    return circle.evaluate(coefficients)


defvjp(on_circle, lambda ans, c, circle: lambda g: circle.project(g, np.empty(c.shape)))


def chance_shift(q: Floats, not_q: Floats, z_less_one: Complexes) -> Complexes:
    """How far a trial's chance moves when its odds are multiplied by z."""
    return q * not_q * z_less_one / (1 + q * z_less_one)


def node_batches(width: int) -> list[slice]:
    """Slices of the nodes that keep an array of (nodes, width) small."""
    step = max(1, 100_000 // max(width, 1))
    return [slice(start, start + step) for start in range(0, NODES, step)]
