"""A likelihood of competing risks as a product of parts that share out the event times.

A part sees the coefficients as a matrix (causes, columns), and gives derivatives in all of its
entries, row by row. A cause whose formula lacks a column has that entry held at 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from lifelines_pb._numerics.arrays import Floats, Ints


class Design(NamedTuple):
    x: Floats
    """The columns of all causes' formulas, standardised. (rows, columns)"""
    causes: int
    place: Ints
    """Of each coefficient, in the flattened matrix (causes, columns)."""

    def matrix(self, beta: Floats) -> Floats:
        flat = np.zeros(self.causes * self.x.shape[1])
        flat[self.place] = beta
        return flat.reshape(self.causes, self.x.shape[1])


class PartPoint(ABC):
    value: float
    gradient: Floats

    @abstractmethod
    def information(self) -> Floats:
        """Minus the Hessian."""

    @abstractmethod
    def add_influence(self, total: Floats) -> None:
        """Add the pull of one unit of each row's weight on the gradient to `total` (rows, all)."""

    def nuisance_variance(self) -> Floats:
        """What estimated hazards add to the information, to give the gradient's variance."""
        return np.zeros((len(self.gradient), len(self.gradient)))


class Part(Protocol):
    cheap_information: bool

    def at(self, coefficients: Floats) -> PartPoint: ...

    def null_value(self) -> float: ...


class Product:
    def __init__(self, design: Design, parts: Sequence[Part]) -> None:
        self.design, self.parts = design, parts
        self.cheap_information = all(part.cheap_information for part in parts)
        self.x = np.empty((0, len(design.place)))

    def at(self, beta: Floats) -> "ProductPoint":
        coefficients = self.design.matrix(beta)
        return ProductPoint(self.design, [part.at(coefficients) for part in self.parts])

    def null_value(self) -> float:
        return sum(part.null_value() for part in self.parts)


class ProductPoint:
    def __init__(self, design: Design, parts: list[PartPoint]) -> None:
        self._design, self._parts = design, parts
        self._square = np.ix_(design.place, design.place)
        self.value = sum(part.value for part in parts)
        self.gradient: Floats = np.sum([part.gradient for part in parts], axis=0)[design.place]

    @cached_property
    def _information(self) -> Floats:
        total = np.sum([part.information() for part in self._parts], axis=0)[self._square]
        return (total + total.T) / 2

    def information(self) -> Floats:
        return self._information

    def nuisance_variance(self) -> Floats:
        return np.sum([part.nuisance_variance() for part in self._parts], axis=0)[self._square]

    def influence(self) -> Floats:
        """(rows, coefficients)"""
        x, causes, place = self._design
        total = np.zeros((len(x), causes * x.shape[1]))
        for part in self._parts:
            part.add_influence(total)
        return total if np.array_equal(place, np.arange(total.shape[1])) else total[:, place]


def columns_of(cause: int, columns: int) -> slice:
    """Where a cause's coefficients lie in the flattened matrix."""
    return slice(cause * columns, (cause + 1) * columns)
