"""The arrays of one fit, with the covariates on a common scale."""

from typing import NamedTuple

import numpy as np

from lifelines_pb._arrays import Bools, Floats, Ints
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.weight_type import WeightType


class Scaling(NamedTuple):
    """The fit works on (x - centre) / scale."""

    centre: Floats
    scale: Floats
    mean: Floats
    """Unweighted: the origin of the reported baseline and partial hazards."""

    def apply(self, x: Floats) -> Floats:
        return (x - self.centre) / self.scale


def standardise(x: Floats) -> Scaling:
    """Centre and scale `x` in place. A column that is constant to rounding becomes 0."""
    # A median, because an outlier would drag the mean away from everybody else.
    sample = np.sort(x[:: max(1, len(x) // 500)], axis=0)
    centre = sample[len(sample) // 2].copy()
    x -= centre
    offset = x.sum(axis=0) / len(x)
    squares = np.einsum("ij,ij->j", x, x) - len(x) * offset**2
    scale = np.sqrt(np.maximum(squares, 0) / max(len(x) - 1, 1))
    constant = scale <= 4 * np.spacing(np.abs(centre))
    if constant.any():
        x[:, constant], scale[constant] = 0, 1
    x /= scale
    return Scaling(centre, scale, centre + offset)


def put_in_order(x: Floats, order: Ints) -> None:
    """Make `x` into `x[order]`, with no second matrix."""
    for column in x.T:
        column[:] = column.take(order, mode="clip")


class Problem(NamedTuple):
    risk_sets: RiskSets
    x: Floats
    """Standardised (rows, p). Any order will do; `Follow.time_order`, by column, is quickest."""
    scaling: Scaling
    cluster: Ints | None
    weight_type: WeightType

    @property
    def failing_subjects(self) -> Floats:
        """How many fail at each event time. Unless the weights are counts, a row is one subject."""
        sets = self.risk_sets
        return sets.deaths if self.weight_type.are_counts else sets.failing_rows

    @property
    def lone_times(self) -> Bools:
        """The event times of one failing subject."""
        return self.failing_subjects == 1
