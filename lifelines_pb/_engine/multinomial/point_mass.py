"""The Poisson-multinomial probability of counts that equal their means, and its derivatives.

    P(d) = [z^d] prod_i (1 + p_i.(z - 1))^w_i = Re sum_n t_n

Each subject falls into one of several categories, and p_i holds its probabilities of all but one.
With the factors f_in = 1 + p_i.u_n, and E for the mean over nodes under the weights t_n / P,

    d log P / d p_i = w_i E[u / f_i]
    d2 log P        = Var[sum_i w_i u.dp_i / f_i] - sum_i w_i E[(u.dp_i / f_i)^2]

A heavy subject's factors are spelled out. A light one has p.u small wherever the generating
function is not, so log f, 1 / f and 1 / f^2 are short series in p.u. The light subjects then meet
the nodes only through their monomials in p, at a cost of subjects + nodes, not their product:

    sum_m c_m (p.u)^m = sum_alpha c_|alpha| multinomial(alpha) p^alpha u^alpha

Shapes: probabilities (times, dimensions, subjects); weights (times, subjects), whole numbers with
0 for padding; counts (times, dimensions); u (dimensions, nodes); monomials first, by degree.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import factorial

from lifelines_pb._engine.multinomial.nodes import Nodes, choose_nodes
from lifelines_pb._numerics.arrays import (
    CACHE_CELLS,
    TINY,
    Bools,
    Complexes,
    Floats,
    Ints,
    OutOfRange,
    pieces,
)
from lifelines_pb._numerics.primitives import Pullback, primitive_in

_DEGREES = (3, 5, 7, 9, 12)
_TOLERANCE = 2e-10
"""A bound on the error that the series leave in a time's log probability."""
_LARGEST_TERM = 0.6
"""No light subject has |p.u| above this at any node."""
_COST_OF_A_FACTOR = 8
"""In monomials."""
_MOST_MONOMIALS = 2000
_NODES_IN_A_PIECE = 256
_PIECE_CELLS = 2 * CACHE_CELLS


class Monomials(NamedTuple):
    degree: Ints
    multinomial: Floats
    steps: tuple[tuple[slice, int, slice], ...]
    """Which monomials, times which variable, give which."""

    def of(self, variables: NDArray[Any]) -> NDArray[Any]:
        table = np.empty((len(self.degree), *variables.shape[1:]), variables.dtype)
        table[0] = 1
        for source, variable, target in self.steps:
            np.multiply(table[source], variables[variable], out=table[target])
        return table


def _monomial_count(dimensions: int, degree: int) -> int:
    return math.comb(dimensions + degree, degree)


@cache
def _monomials_up_to(dimensions: int, degree: int) -> Monomials:
    exponents = np.zeros((_monomial_count(dimensions, degree), dimensions), np.intp)
    steps, previous, filled = [], 0, 1
    for lower in range(degree):
        first = filled
        for variable in range(dimensions):
            # The monomials in the variables up to this one come first within their degree.
            length = _monomial_count(variable, lower)
            source, target = slice(previous, previous + length), slice(filled, filled + length)
            exponents[target] = exponents[source] + (np.arange(dimensions) == variable)
            steps.append((source, variable, target))
            filled += length
        previous = first
    total = exponents.sum(axis=1)
    return Monomials(total, factorial(total) / factorial(exponents).prod(axis=1), tuple(steps))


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
    heavy_probabilities: Floats
    heavy_weight: Floats
    probabilities: Floats
    light_weight: Floats
    """0 for the heavy subjects."""
    series: Monomials | None
    """None if all are heavy."""

    def _node_pieces(self) -> Iterator[slice]:
        return pieces(self.u.shape[1], 1, _NODES_IN_A_PIECE)

    def _heavy_factors(self, nodes: slice) -> Iterator[tuple[slice, Complexes]]:
        """(times, some heavy subjects, those nodes)"""
        (times, heavy), u = self.heavy.shape, _as_real(self.u[:, nodes])
        for piece in pieces(heavy, times * u.shape[1], _PIECE_CELLS):
            p = self.heavy_probabilities[..., piece].swapaxes(1, 2).reshape(-1, len(u))
            flat = (p @ u).view(complex)
            flat += 1
            yield piece, flat.reshape(times, -1, flat.shape[1])

    def _light_monomials(self, series: Monomials) -> Iterator[tuple[slice, Floats]]:
        """(times, monomials, some subjects)"""
        times, _, subjects = self.probabilities.shape
        for piece in pieces(subjects, times * min(len(series.degree), 128), _PIECE_CELLS):
            yield piece, series.of(self.probabilities[..., piece].swapaxes(0, 1)).swapaxes(0, 1)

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
        # Logs are needed only for powers. The padding has p = 0, so its factor is 1.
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
        result = np.zeros((times, rows, self.probabilities.shape[2]))
        if (series := self.series) is not None:
            # 1 / f has the series sum (-p.u)^m, and 1 / f^2 the same with a factor m + 1.
            coefficients = sum(
                _as_real(values[..., nodes].conj()) @ series.of(self.u[:, nodes]).view(float).T
                for nodes in self._node_pieces()
            ) * (series.multinomial * (-1.0) ** series.degree * (series.degree + 1) ** (power - 1))
            for piece, table in self._light_monomials(series):
                result[..., piece] = coefficients @ table
        of_heavy = np.zeros((times, rows, self.heavy.shape[1]))
        for nodes in self._node_pieces():
            conjugates = _as_real(values[..., nodes].conj())
            for piece, factors in self._heavy_factors(nodes):
                inverse = np.reciprocal(factors if power == 1 else factors * factors)
                of_heavy[..., piece] += conjugates @ inverse.view(float).swapaxes(1, 2)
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


def _too_large(probabilities: Floats, counts: Floats, nodes: Nodes, degree: int) -> Bools:
    """The subjects whose series of this degree would exceed their share of the tolerance."""
    # By Minkowski's inequality, the mean over nodes of |p.u|^(degree + 1) is at most size^that.
    mass = nodes.bound * nodes.weight
    moments = mass @ (np.abs(nodes.u) ** (degree + 1)).T / mass.sum(axis=1, keepdims=True)
    typical_u = moments ** (1 / (degree + 1))
    size = (typical_u[:, None] @ probabilities)[:, 0]
    total_size = np.maximum((typical_u * counts).sum(axis=1, keepdims=True), TINY)
    return size > ((degree + 1) * _TOLERANCE / total_size) ** (1 / degree)


def _split(probabilities: Floats, weight: Floats, counts: Floats, nodes: Nodes) -> Factors:
    """Divide the subjects into heavy and light in the cheapest way."""
    (times, dimensions, subjects), points = probabilities.shape, len(nodes.weight)
    probabilities = probabilities * (weight > 0)[:, None]
    # The series converge only for |p.u| < 1, and slowly near it.
    outside_radius = np.abs(nodes.u).max(axis=1) @ probabilities > _LARGEST_TERM
    least, series, is_heavy = (
        _COST_OF_A_FACTOR * subjects * points,
        None,
        np.ones_like(outside_radius),
    )
    for degree in _DEGREES:
        terms = _monomial_count(dimensions, degree)
        cost = terms * (subjects + points * (1 + 3 / times))
        if cost >= least or terms > _MOST_MONOMIALS:
            break
        too_large = outside_radius | _too_large(probabilities, counts, nodes, degree)
        cost += _COST_OF_A_FACTOR * points * too_large.sum(axis=1).max()
        if cost < least:
            least, series, is_heavy = cost, _monomials_up_to(dimensions, degree), too_large
    # Times with fewer heavy subjects than others spell out some light ones too.
    heavy = np.argsort(~is_heavy, axis=1, kind="stable")[:, : is_heavy.sum(axis=1).max()].copy()
    light_weight = weight.copy()
    np.put_along_axis(light_weight, heavy, 0, axis=1)
    heavy_weight = np.take_along_axis(weight, heavy, axis=1)
    return Factors(
        nodes.u,
        heavy,
        _gather(probabilities, heavy),
        heavy_weight,
        probabilities,
        light_weight,
        series,
    )


class PointMass(NamedTuple):
    log_mass: Floats
    terms: Complexes
    """t_n / P. (times, nodes)"""
    factors: Factors

    def slope(self) -> Floats:
        """E[u / f_i]. (times, dimensions, subjects)"""
        return self.factors.sum_over_nodes(self.terms[:, None] * self.factors.u, 1)

    def subject_curvature(self) -> Floats:
        """E[u u' / f_i^2]. (times, dimensions, dimensions, subjects)"""
        u, times = self.factors.u, len(self.terms)
        squares = (u[:, None] * u).reshape(len(u) ** 2, -1)
        sums = self.factors.sum_over_nodes(self.terms[:, None] * squares, 2)
        return sums.reshape(times, len(u), len(u), -1)

    def node_deviations(self, slopes: Floats, features: Floats) -> Complexes:
        """sum_i w_i u.dp_i / f_i less its mean, for each direction dp_i = slopes_i features_i.

        (times, dimensions, a, subjects) and (times, b, subjects) give (times, a, b, nodes).
        """
        sums = self.factors.sum_over_subjects(slopes, features)
        sums -= (sums @ self.terms[..., None]).real
        return sums.reshape(len(sums), slopes.shape[2], features.shape[1], -1)


def point_mass(probabilities: Floats, weight: Floats, counts: Floats) -> PointMass:
    weighted = probabilities * weight[:, None]
    means = weighted.sum(axis=2)
    covariance = means[:, :, None] * np.eye(means.shape[1]) - weighted @ probabilities.swapaxes(
        1, 2
    )
    chosen = choose_nodes(counts, weight.sum(axis=1), covariance)
    parts = _split(probabilities, weight, counts, chosen)
    terms = parts.product(-(counts @ chosen.log_z)) * chosen.weight
    mass = terms.real.sum(axis=1)
    if not (mass > 0).all():
        raise OutOfRange("the counts of a tied time have no probability in floating point")
    return PointMass(np.log(mass), terms / mass[:, None], parts)


@primitive_in(1)
def log_point_mass(
    probabilities: Floats, weight: Floats, counts: Floats
) -> tuple[Floats, Pullback]:
    """log P for each time."""
    mass = point_mass(probabilities, weight, counts)
    return mass.log_mass, lambda g: (mass.slope() * (g[:, None] * weight)[:, None],)
