"""The factors f_in = 1 + p_i.u_n of a generating function, for subjects i and nodes n.

A heavy subject's factors are spelled out. A light one has p.u small wherever the generating
function is not, so log f, 1 / f and 1 / f^2 are short series in p.u. The light subjects then meet
the nodes only through their monomials in p, at a cost of subjects + nodes, not their product.

Shapes: chances (times, dimensions, subjects); weights (times, subjects); u (dimensions, nodes).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lifelines_pb._engine.multinomial import monomials
from lifelines_pb._engine.multinomial.monomials import Monomials
from lifelines_pb._engine.multinomial.nodes import Nodes
from lifelines_pb._numerics.arrays import TINY, Bools, Complexes, Floats, Ints

_DEGREES = (3, 5, 7, 9, 12)
_TOLERANCE = 2e-10
"""A bound on the error that the series leave in a time's log probability."""
_LARGEST_TERM = 0.6
"""No light subject has |p.u| above this at any node."""
_COST_OF_A_FACTOR = 8
"""In monomials."""
_MOST_MONOMIALS = 2000
_NODES_IN_A_PIECE = 256
_PIECE_CELLS = 1 << 17


def _pieces(subjects: int, cells_each: int) -> Iterator[slice]:
    step = max(1, _PIECE_CELLS // cells_each)
    return (slice(first, first + step) for first in range(0, subjects, step))


def _as_real(values: Complexes) -> Floats:
    """Real and imaginary parts side by side, so that real matrices multiply them cheaply."""
    return np.ascontiguousarray(values).view(float)


def _log(values: Complexes) -> Complexes:
    """Several times faster than numpy's complex logarithm."""
    return np.log(values.real**2 + values.imag**2) / 2 + 1j * np.angle(values)


def _gather(values: Floats, index: Ints) -> Floats:
    return np.take_along_axis(values, index[:, None], axis=2)


@dataclass(frozen=True)
class Factors:
    u: Complexes
    heavy: Ints
    """Positions among each time's subjects. (times, heavy)"""
    heavy_chances: Floats
    heavy_weight: Floats
    chances: Floats
    light_weight: Floats
    """0 for the heavy subjects."""
    series: Monomials | None
    """None if all are heavy."""

    def _node_pieces(self) -> Iterator[slice]:
        return _pieces(self.u.shape[1], _PIECE_CELLS // _NODES_IN_A_PIECE)

    def _heavy_factors(self, nodes: slice) -> Iterator[tuple[slice, Complexes]]:
        """(times, some heavy subjects, those nodes)"""
        (times, heavy), u = self.heavy.shape, _as_real(self.u[:, nodes])
        for piece in _pieces(heavy, times * u.shape[1]):
            own = self.heavy_chances[..., piece].swapaxes(1, 2).reshape(-1, len(u))
            flat = (own @ u).view(complex)
            flat += 1
            yield piece, flat.reshape(times, -1, flat.shape[1])

    def _light_monomials(self, series: Monomials) -> Iterator[tuple[slice, Floats]]:
        """(times, monomials, some subjects)"""
        times, _, subjects = self.chances.shape
        for piece in _pieces(subjects, times * min(len(series.degree), 128)):
            yield piece, series.of(self.chances[..., piece].swapaxes(0, 1)).swapaxes(0, 1)

    def _at_nodes(self, series: Monomials, coefficients: Floats) -> Complexes:
        """Polynomials in u: (..., monomials) to (..., nodes)."""
        flat = coefficients.reshape(-1, len(series.degree)) * series.multinomial
        values = np.empty((len(flat), self.u.shape[1]), complex)
        for nodes in self._node_pieces():
            values[:, nodes] = (flat @ series.of(self.u[:, nodes]).view(float)).view(complex)
        return values.reshape(*coefficients.shape[:-1], self.u.shape[1])

    def product(self, log_scale: Complexes) -> Complexes:
        """exp(`log_scale`) times the product over subjects of f^w. (times, nodes)"""
        exponent, direct = log_scale.copy(), np.ones_like(log_scale)
        if (series := self.series) is not None:
            sums = sum(
                (table @ self.light_weight[:, piece, None])[..., 0]
                for piece, table in self._light_monomials(series)
            )
            of_log = -((-1.0) ** series.degree) * (series.degree > 0) / np.maximum(series.degree, 1)
            exponent += self._at_nodes(series, sums * of_log)
        repeated = self.heavy_weight.max(initial=0) > 1
        for nodes in self._node_pieces():
            for piece, factors in self._heavy_factors(nodes):
                if repeated:
                    exponent[:, nodes] += (self.heavy_weight[:, None, piece] @ _log(factors))[:, 0]
                else:
                    direct[:, nodes] *= factors.prod(axis=1)
        return direct * np.exp(exponent)

    def sum_over_nodes(self, values: Complexes, power: int) -> Floats:
        """Re sum_n values_n / f_in^power, for a power of 1 or 2.

        (times, a, nodes) gives (times, a, subjects).
        """
        times, rows, _ = values.shape
        result = np.zeros((times, rows, self.chances.shape[2]))
        if (series := self.series) is not None:
            coefficients = sum(
                _as_real(values[..., nodes].conj()) @ series.of(self.u[:, nodes]).view(float).T
                for nodes in self._node_pieces()
            ) * (series.multinomial * (-1.0) ** series.degree * (series.degree + 1) ** (power - 1))
            for piece, table in self._light_monomials(series):
                result[..., piece] = coefficients @ table
        of_heavy = np.zeros((times, rows, self.heavy.shape[1]))
        for nodes in self._node_pieces():
            own = _as_real(values[..., nodes].conj())
            for piece, factors in self._heavy_factors(nodes):
                inverse = np.reciprocal(factors if power == 1 else factors * factors)
                of_heavy[..., piece] += own @ inverse.view(float).swapaxes(1, 2)
        np.put_along_axis(result, self.heavy[:, None], of_heavy, axis=2)
        return result

    def sum_over_subjects(self, slopes: Floats, features: Floats) -> Complexes:
        """sum_i w_i (u_n.slopes_i) features_i / f_in.

        (times, dimensions, a, subjects) and (times, b, subjects) give (times, a b, nodes).
        """
        times, dimensions, a, _ = slopes.shape
        slopes, rows = slopes.reshape(times, dimensions * a, -1), a * features.shape[1]

        def products(slopes: Floats, features: Floats, weight: Floats) -> Floats:
            outer = (slopes * weight[:, None])[:, :, None] * features[:, None]
            return outer.reshape(times, dimensions * rows, weight.shape[1])

        result = np.zeros((times, rows, self.u.shape[1]), complex)

        def add(nodes: slice, sums: Floats) -> None:
            by_dimension = sums.view(complex).reshape(times, dimensions, rows, -1)
            result[..., nodes] += np.einsum("tdrn,dn->trn", by_dimension, self.u[:, nodes])

        if (series := self.series) is not None:
            moments = sum(
                products(slopes[..., piece], features[..., piece], self.light_weight[:, piece])
                @ table.swapaxes(1, 2)
                for piece, table in self._light_monomials(series)
            ) * (series.multinomial * (-1.0) ** series.degree)
            for nodes in self._node_pieces():
                add(nodes, moments @ series.of(self.u[:, nodes]).view(float))
        heavy = products(
            _gather(slopes, self.heavy), _gather(features, self.heavy), self.heavy_weight
        )
        for nodes in self._node_pieces():
            for piece, factors in self._heavy_factors(nodes):
                add(nodes, heavy[..., piece] @ np.reciprocal(factors).view(float))
        return result


def _too_large(chances: Floats, counts: Floats, nodes: Nodes, degree: int) -> Bools:
    """The subjects whose series of this degree would exceed their share of the tolerance."""
    # By Minkowski's inequality, the mean over nodes of |p.u|^(degree + 1) is at most size^that.
    mass = nodes.bound * nodes.weight
    moments = mass @ (np.abs(nodes.u) ** (degree + 1)).T / mass.sum(axis=1, keepdims=True)
    typical_u = moments ** (1 / (degree + 1))
    size = (typical_u[:, None] @ chances)[:, 0]
    total_size = np.maximum((typical_u * counts).sum(axis=1, keepdims=True), TINY)
    return size > ((degree + 1) * _TOLERANCE / total_size) ** (1 / degree)


def split(chances: Floats, weight: Floats, counts: Floats, nodes: Nodes) -> Factors:
    """Divide the subjects into heavy and light in the cheapest way."""
    (times, dimensions, subjects), points = chances.shape, len(nodes.weight)
    chances = chances * (weight > 0)[:, None]
    diverging = np.abs(nodes.u).max(axis=1) @ chances > _LARGEST_TERM
    least, series, is_heavy = _COST_OF_A_FACTOR * subjects * points, None, np.ones_like(diverging)
    for degree in _DEGREES:
        terms = monomials.count(dimensions, degree)
        cost = terms * (subjects + points * (1 + 3 / times))
        if cost >= least or terms > _MOST_MONOMIALS:
            break
        own = diverging | _too_large(chances, counts, nodes, degree)
        cost += _COST_OF_A_FACTOR * points * own.sum(axis=1).max()
        if cost < least:
            least, series, is_heavy = cost, monomials.up_to(dimensions, degree), own
    # Times with fewer heavy subjects than others spell out some light ones too.
    heavy = np.argsort(~is_heavy, axis=1, kind="stable")[:, : is_heavy.sum(axis=1).max()].copy()
    light_weight = weight.copy()
    np.put_along_axis(light_weight, heavy, 0, axis=1)
    heavy_weight = np.take_along_axis(weight, heavy, axis=1)
    return Factors(
        nodes.u, heavy, _gather(chances, heavy), heavy_weight, chances, light_weight, series
    )
