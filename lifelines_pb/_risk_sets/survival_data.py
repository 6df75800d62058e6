"""The arrays of one fit: its risk sets, its covariates on one scale, and what its weights mean."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, NamedTuple, Self

import numpy as np

from lifelines_pb._numerics.arrays import Bools, Floats, Ints, sum_by
from lifelines_pb._numerics.linear_algebra import row_products
from lifelines_pb._risk_sets.sets import RiskSets


class WeightType(StrEnum):
    """The first two are the caller's. The others keep R's numbers for Efron's and Breslow's
    likelihoods when the caller names no type: a weighted row is one tied event, the sandwich
    squares its weight, and everything else takes the weight at face value."""

    FREQUENCY = "frequency"
    """A row of weight m is m independent subjects. Data without weights have this type too."""
    SAMPLING = "sampling"
    """A row is one subject, who stands for others. The failing rows' mean weight is made 1."""
    WHOLE_AS_IN_R = "whole"
    FRACTIONAL_AS_IN_R = "fractional"
    """Any method's fit to fractional weights has this type in a pickle of format 4 or earlier."""

    @property
    def are_counts(self) -> bool:
        """Whether a sum of weights is a number of subjects. If not, errors must be robust."""
        return self in (WeightType.FREQUENCY, WeightType.WHOLE_AS_IN_R)

    @property
    def are_repeated_rows(self) -> bool:
        """Whether every result is that of the table with each row repeated."""
        return self is WeightType.FREQUENCY

    @property
    def are_as_in_r(self) -> bool:
        return self in (WeightType.WHOLE_AS_IN_R, WeightType.FRACTIONAL_AS_IN_R)


class Scaling(NamedTuple):
    """The fit works on (x - centre) / scale."""

    centre: Floats
    scale: Floats
    mean: Floats
    """Unweighted: the origin of the reported baseline and partial hazards."""
    offset: float = 0.0
    """The offset's mean, at which it is centred."""

    def apply(self, x: Floats) -> Floats:
        return (x - self.centre) / self.scale

    def take(self, columns: Ints) -> "Scaling":
        return Scaling(self.centre[columns], self.scale[columns], self.mean[columns], self.offset)


def scaling_of(centre: Floats, rows: int, total: Floats, squares: Floats) -> tuple[Scaling, Bools]:
    """From the sums of x - `centre` and of its square. Also which columns are constant."""
    shift = total / rows
    scale = np.sqrt(np.maximum(squares - rows * shift**2, 0) / max(rows - 1, 1))
    constant = scale <= 4 * np.spacing(np.abs(centre))
    return Scaling(centre, np.where(constant, 1.0, scale), centre + shift), constant


def standardise(x: Floats) -> Scaling:
    """Centre and scale `x` in place. A column that is constant to rounding becomes 0."""
    # A median, because an outlier would drag the mean away from everybody else.
    sample = np.sort(x[:: max(1, len(x) // 500)], axis=0)
    centre = sample[len(sample) // 2].copy()
    x -= centre
    scaling, constant = scaling_of(centre, len(x), x.sum(axis=0), np.einsum("ij,ij->j", x, x))
    x[:, constant] = 0
    x /= scaling.scale
    return scaling


def put_in_order(x: Floats, order: Ints) -> None:
    """Make `x` into `x[order]`, with no second matrix."""
    for column in x.T:
        column[:] = column.take(order, mode="clip")


class Pieces(NamedTuple):
    """How the caller's rows were split in time, for covariates that a model computes from it."""

    row: Ints
    """Each piece's."""
    last: Ints
    """Each row's last piece, which has its event."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SurvivalData:
    risk_sets: RiskSets
    x: Floats
    """Standardised (rows, p). In any order; `time_order`, by column, is quickest."""
    scaling: Scaling
    weight_type: WeightType
    cluster: Ints | None = None
    cause: Ints | None = None
    """Of each row's failure, from 0, if there are several. The risk sets pool them."""
    pieces: Pieces | None = None
    """If given, `x` and `risk_sets` are of pieces. `cluster` is of the caller's rows even so."""

    @property
    def rows(self) -> int:
        """How many the caller gave."""
        return self.risk_sets.rows if self.pieces is None else len(self.pieces.last)

    def by_row(self, per_piece: Floats) -> Floats:
        """Added up over each row's pieces."""
        return per_piece if self.pieces is None else sum_by(self.pieces.row, per_piece, self.rows)

    def at_row_ends(self, per_piece: Any) -> Any:
        """That of each row's last piece."""
        return per_piece if self.pieces is None else per_piece[self.pieces.last]

    def by_piece(self, per_row: Any) -> Any:
        return per_row if self.pieces is None else per_row[self.pieces.row]

    def comparable_log_risk(self, beta: Floats) -> Floats:
        """Of each row of `x`. Equal covariates give exactly equal risks, as a concordance needs."""
        log_risk, offset = row_products(self.x, beta), self.risk_sets.offset
        return log_risk if offset is None else log_risk + offset

    def with_columns(self, columns: Ints) -> Self:
        return replace(self, x=self.x.take(columns, axis=1), scaling=self.scaling.take(columns))

    @property
    def failing_subjects(self) -> Floats:
        """How many fail at each event time. Unless the weights are counts, a row is one subject."""
        sets = self.risk_sets
        return sets.deaths if self.weight_type.are_counts else sets.failing_rows

    @property
    def lone_times(self) -> Bools:
        """The event times of one failing subject."""
        return self.failing_subjects == 1
