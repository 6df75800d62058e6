"""Risk sets whose failures have causes.

The likelihoods see the coefficients as a matrix (causes, columns), and give derivatives in all of
its entries, row by row. A cause whose formula lacks a column has that entry held at 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifelines_pb._numerics.arrays import Bools, Floats, Ints, sum_by
from lifelines_pb._risk_sets.sets import RiskSets


@dataclass(frozen=True)
class Outcomes:
    sets: RiskSets
    """Of the failures from any cause."""
    cause: Ints
    """From 0, for each row. It means nothing for a row that does not fail."""
    causes: int

    def total(self, per_failure: Floats) -> Floats:
        """Each time's sum over the failures of each cause. (times, causes)"""
        sets = self.sets
        cell = sets.failure_time * self.causes + self.cause[sets.failures]
        return sum_by(cell, per_failure, sets.times * self.causes).reshape(-1, self.causes)

    @cached_property
    def deaths(self) -> Floats:
        return self.total(self.sets.failure_weight)

    @property
    def counts(self) -> Floats:
        """The survivors, then the failures of each cause. (times, 1 + causes)"""
        return np.column_stack([self.sets.surviving, self.deaths])

    def at_times(self, keep: Bools) -> "Outcomes":
        return self if keep.all() else Outcomes(self.sets.at_times(keep), self.cause, self.causes)

    def sets_of(self, cause: int) -> RiskSets:
        """With the failures from other causes counted as censored."""
        return self.sets.with_events(self.sets.event & (self.cause == cause))


def columns_of(cause: int, columns: int) -> slice:
    """Where a cause's coefficients lie in the flattened matrix."""
    return slice(cause * columns, (cause + 1) * columns)
