"""The limit of a likelihood without a maximum.

Along a diverging direction d, rows with different values of x'd cease to compete: the lower one's
risk vanishes beside the higher one's. So the limit is the model stratified by x'd, with one
coefficient fewer for each direction. A level without events is then a stratum that adds nothing.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from scipy.linalg import qr

from lifelines_pb._numerics.arrays import Bools, Floats, Ints
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.survival_data import SurvivalData

if TYPE_CHECKING:
    from lifelines_pb._models.cox.model import CoxModel

_SAME_LEVEL = 1e-4


def _levels(values: Floats) -> Ints:
    """Numbers the rows of `values` (rows, k), alike where they agree to rounding."""
    level = np.zeros(len(values), np.intp)
    for column in values.T:
        order = np.lexsort((column, level))
        is_new = (np.diff(column[order]) > _SAME_LEVEL) | (np.diff(level[order]) > 0)
        level[order] = np.append(0, np.cumsum(is_new))
    return level


class Limit(NamedTuple):
    model: "CoxModel"
    data: SurvivalData
    """Without the rows whose risk vanishes or whose failure is certain, and the `pivots`."""
    directions: Floats
    """(p, k). Their rows at the `pivots` are the identity."""
    pivots: Ints
    columns: Ints
    """The others."""
    level: Floats
    """The mean of x times each direction, over the rows that remain."""
    has_one_level: bool

    @classmethod
    def of(cls, model: "CoxModel", data: SurvivalData, directions: Floats) -> Self | None:
        """None if no contrast remains."""
        sets, x, count = data.risk_sets, data.x, directions.shape[1]
        # Each direction replaces one column. Pivoting picks those that keep the rest well posed.
        pivots = qr(directions.T, mode="r", pivoting=True)[1][:count]
        directions = directions @ np.linalg.inv(directions[pivots])
        values = x @ directions
        level, survival_rows = _levels(values), sets.survival_rows
        stratum = level
        if survival_rows.stratum is not None:  # each stratum splits into the levels
            stratum = level + (level.max() + 1) * survival_rows.stratum
        split = RiskSets(survival_rows._replace(stratum=np.unique(stratum, return_inverse=True)[1]))
        # Only a failure beside a survivor of its level says anything of the other coefficients.
        contested = split.failures[split.informative[split.failure_time]]
        if not len(contested):
            return None
        rows = np.flatnonzero(np.isin(level, level[contested]))
        strata = np.unique(stratum[rows], return_inverse=True)[1]
        remaining = RiskSets(
            survival_rows.take(rows)._replace(stratum=strata if strata.any() else None),
            None if sets.offset is None else sets.offset[rows],
        )
        columns = np.delete(np.arange(x.shape[1]), pivots)
        smaller, data = model.of_coefficients(data, columns)
        x = np.asfortranarray(data.x[rows])
        return cls(
            # A penalty's strength grows with the rows, and must stay that of the whole fit.
            replace(smaller, penalizer=smaller.penalizer * data.rows / len(rows)),
            replace(data, risk_sets=remaining, x=x, cluster=None, pieces=None),
            directions,
            pivots,
            columns,
            np.average(values[rows], axis=0, weights=remaining.weight),
            bool(np.ptp(level[rows]) == 0),
        )

    def coefficients(self, of_limit: Floats, far: Floats) -> Floats:
        """All of them: the limit's, moved along the directions as far as `far` is."""
        beta = self.directions @ far[self.pivots]
        beta[self.columns] += of_limit
        return beta

    def reference(self, of_limit: Floats) -> Floats:
        """At the remaining rows' level, so that the divergence does not rescale their hazards."""
        reference = np.zeros(len(self.directions))
        reference[self.columns] = of_limit
        reference[self.pivots] = self.level - reference @ self.directions
        return reference


def separating(data: SurvivalData, diverging: Bools) -> Ints:
    """The diverging coefficients whose columns rank every failure above every survivor,
    which leaves the others flat too; failing that, all.
    """
    sets = data.risk_sets

    def separates(column: Floats) -> bool:
        highest_survivor = sets.survivors.maximum(column)[sets.failure_time]
        return bool((highest_survivor < column[sets.failures]).all())

    columns = np.flatnonzero(diverging)
    alone = [k for k in columns if separates(data.x[:, k]) or separates(-data.x[:, k])]
    return np.array(alone) if alone else columns
