"""The monomials of several variables up to a degree, which turn a series in p.u into a product:

    sum_m c_m (p.u)^m = sum_alpha c_|alpha| multinomial(alpha) p^alpha u^alpha

Shapes: variables (dimensions, ...); monomials (count, ...), in order of degree.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import factorial

from lifelines_pb._numerics.arrays import Floats, Ints


class Monomials(NamedTuple):
    degree: Ints
    multinomial: Floats
    recipe: tuple[tuple[slice, int, slice], ...]
    """Which monomials, times which variable, give which."""

    def of(self, variables: NDArray[Any]) -> NDArray[Any]:
        table = np.empty((len(self.degree), *variables.shape[1:]), variables.dtype)
        table[0] = 1
        for source, variable, target in self.recipe:
            np.multiply(table[source], variables[variable], out=table[target])
        return table


def count(dimensions: int, degree: int) -> int:
    return math.comb(dimensions + degree, degree)


@cache
def up_to(dimensions: int, degree: int) -> Monomials:
    exponents = np.zeros((count(dimensions, degree), dimensions), np.intp)
    recipe, previous, filled = [], 0, 1
    for lower in range(degree):
        first = filled
        for variable in range(dimensions):
            # The monomials in the variables up to this one come first within their degree.
            length = count(variable, lower)
            source, target = slice(previous, previous + length), slice(filled, filled + length)
            exponents[target] = exponents[source] + (np.arange(dimensions) == variable)
            recipe.append((source, variable, target))
            filled += length
        previous = first
    total = exponents.sum(axis=1)
    return Monomials(total, factorial(total) / factorial(exponents).prod(axis=1), tuple(recipe))
