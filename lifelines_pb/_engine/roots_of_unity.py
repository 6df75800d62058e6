"""One coefficient of a generating function G, from its values at roots of unity.

    coefficient d = (1 / N) sum over the N-th roots z of G(z) z^-d

Near the mode of a count only the first `NODES` roots and their conjugates matter, however many
trials there are. Each event time has its own N. Values at the roots are (times, NODES).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lifelines_pb._numerics.arrays import Complexes, Floats, Ints, OutOfRange, run_starts
from lifelines_pb._numerics.linear_algebra import product
from lifelines_pb._numerics.primitives import Pullback, primitive_in

NODES = 24
MAX_DEGREE = 20

# Odd, so that no node is -1, where a factor can vanish. Each size is small enough that the nodes
# left out are below e^-31 at the least variance that it serves.
_SIZES = np.array([47, 55, 75] + [int(113 * 1.6**k) | 1 for k in range(40)])
_NODE = np.arange(NODES)
_ANGLES = np.multiply.outer(2 * np.pi / _SIZES, np.outer(np.arange(1, MAX_DEGREE + 1), _NODE))
# z^m - 1, by the half-angle formula: cos - 1 would cancel at the nodes near 1, which count most.
_POWERS_LESS_ONE = -2 * np.sin(_ANGLES / 2) ** 2 + 1j * np.sin(_ANGLES)
# Real and imaginary parts side by side, so that real coefficients need only a real product.
_AS_PAIRS = _POWERS_LESS_ONE.view(float)
_CONJUGATES_AS_PAIRS = _POWERS_LESS_ONE.conj().view(float)


class RootsOfUnity(NamedTuple):
    size_index: Ints
    """Each time's place in the table of sizes N."""

    def at(self, times: Ints) -> "RootsOfUnity":
        return RootsOfUnity(self.size_index[times])

    def z_less_one(self) -> Complexes:
        return _POWERS_LESS_ONE[self.size_index, 0]

    def log_weights(self, count: Floats) -> Complexes:
        """The log of each node's weight in coefficient `count`, its conjugate's included."""
        size, logs = _SIZES[self.size_index], np.empty((len(count), NODES), complex)
        logs.real = np.log(np.where(_NODE == 0, 1, 2)) - np.log(size)[:, None]
        # The count is reduced first, so that a large tie loses no digits of the angle.
        logs.imag = (-2 * np.pi * (count % size) / size)[:, None] * _NODE
        return logs

    def _by_size(self) -> list[tuple[Ints | slice, int]]:
        index = self.size_index
        starts = run_starts(index).tolist()
        if len(starts) <= 4 + len(index) // 200:  # long runs, which slices take without a copy
            return [(slice(a, b), index[a]) for a, b in pairwise([*starts, len(index)])]
        return [((index == size).nonzero()[0], size) for size in set(index[starts].tolist())]

    def evaluate(self, coefficients: Floats) -> Complexes:
        """The sum over m >= 1 of c_m (z^m - 1): (degree, times) to (times, NODES)."""
        values = np.empty((coefficients.shape[1], 2 * NODES))
        for times, size in self._by_size():
            table = _AS_PAIRS[size, : len(coefficients)]
            if isinstance(times, slice):
                product(coefficients[:, times].T, table, out=values[times])
            else:
                values[times] = product(coefficients.take(times, axis=1).T, table)
        return values.view(complex)

    def project(self, values: Complexes, out: Floats) -> Floats:
        """The real part of the transpose of `evaluate`, written to `out` (degree, times)."""
        pairs = np.ascontiguousarray(values).view(float)
        for times, size in self._by_size():
            out[:, times] = product(_CONJUGATES_AS_PAIRS[size, : len(out)], pairs[times].T)
        return out


def roots_for(variance: Floats) -> RootsOfUnity:
    """Enough roots for counts with these variances."""
    # Bernstein's inequality puts the aliased mass below e^-32.
    needed = 11.8 + 0.25 * np.sqrt(variance) + np.sqrt(114 + 64 * variance)
    return RootsOfUnity(_SIZES.searchsorted(needed))


@primitive_in(1)
def series_at_nodes(coefficients: Floats, roots: RootsOfUnity) -> tuple[Complexes, Pullback]:
    """The sum over m >= 1 of c_m (z^m - 1)."""
    shape = coefficients.shape
    return roots.evaluate(coefficients), lambda g: (roots.project(g, np.empty(shape)),)


@primitive_in(1)
def distribution_at_nodes(mass: Floats, roots: RootsOfUnity) -> tuple[Complexes, Pullback]:
    """The generating functions of probabilities (counts from 0, times), which add up to 1."""
    values, shape = roots.evaluate(mass[1:]), mass.shape
    values += 1
    values[values == 0] = 1e-30  # far below the rounding error; cotangents are divided by it

    def pullback(g: Complexes) -> tuple[Floats]:
        cotangent = np.zeros(shape)
        roots.project(g, cotangent[1:])
        return (cotangent,)

    return values, pullback


@primitive_in(1)
def log_coefficient(terms: Complexes) -> tuple[Floats, Pullback]:
    """From G(z) times the weights of `RootsOfUnity.log_weights`."""
    coefficient = terms.real.sum(axis=1)
    if not (coefficient > 0).all():
        raise OutOfRange("the odds are too far apart to be tilted")
    ones = np.ones(terms.shape[1], complex)
    return np.log(coefficient), lambda g: (np.outer(g / coefficient, ones),)


def probability_shift(q: Floats, not_q: Floats, z_less_one: Complexes) -> tuple[Floats, Floats]:
    """How far q moves when its odds are multiplied by z: the real and imaginary parts."""
    variance = q * not_q
    scale = variance / (1 + 2 * variance * z_less_one.real)
    return scale * z_less_one.real * (not_q - q), scale * z_less_one.imag
