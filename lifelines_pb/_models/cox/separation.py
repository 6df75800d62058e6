"""The limit of a likelihood without a maximum.

Along a diverging direction d, rows with different values of x'd cease to compete: the lower one's
risk vanishes beside the higher one's. So the limit is the model stratified by x'd, with one
coefficient fewer for each direction. A level without events is then a stratum that adds nothing.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import qr

from lifelines_pb._likelihoods.protocol import Likelihood
from lifelines_pb._models.cox.model import Model
from lifelines_pb._numerics.arrays import Floats, Ints
from lifelines_pb._numerics.linear_algebra import inverse_root
from lifelines_pb._optimize.criterion import Criterion
from lifelines_pb._optimize.newton import Controls
from lifelines_pb._optimize.penalty import Penalty
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.survival_data import Scaling, SurvivalData

_FLAT = 1e-6
"""The share of its information at 0 that a flat direction keeps, at most."""
_SAME_LEVEL = 1e-4


def flat_directions(beta: Floats, information: Floats, null_information: Floats) -> Floats:
    """`diagnosis.diverging` for combinations of the coefficients. (p, k)"""
    root = inverse_root(null_information)
    kept, vectors = np.linalg.eigh(root.T @ information @ root)
    directions = root @ vectors
    distance = beta @ null_information @ directions
    return directions[:, (kept < _FLAT) & (kept * (50 * distance) ** 2 < 1)]


def diverging_directions(likelihood: Likelihood, origin: Floats, estimated: int) -> Floats:
    """Those in which a concave likelihood, without any penalty, has no maximum. (p, k)

    The coefficients after the first `estimated` are held at `origin`.
    """
    null, axes = likelihood.at(origin).information(), np.eye(len(origin), estimated)
    # Too slight to stop a divergence short of the plateau, but it identifies collinear columns.
    ridge = Penalty((1e-9 + 1e-14 * np.diag(null).max()) * axes.sum(axis=1), 0.0, axes)
    found = Criterion(ridge, origin, None).maximise(likelihood, None, Controls(precision=1e-4))
    curvatures = (axes.T @ ridge.curvature(found.beta, m) @ axes for m in (found.information, null))
    return axes @ flat_directions(found.beta[:estimated], *curvatures)


def _levels(values: Floats) -> Ints:
    """Numbers the rows of `values` (rows, k), alike where they agree to rounding."""
    level = np.zeros(len(values), np.intp)
    for column in values.T:
        order = np.lexsort((column, level))
        is_new = (np.diff(column[order]) > _SAME_LEVEL) | (np.diff(level[order]) > 0)
        level[order] = np.append(0, np.cumsum(is_new))
    return level


class Limit(NamedTuple):
    model: Model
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
    def of(cls, model: Model, data: SurvivalData, directions: Floats) -> Self | None:
        """None if no contrast remains."""
        sets, x, count = data.risk_sets, data.x, directions.shape[1]
        pivots = qr(directions.T, mode="r", pivoting=True)[1][:count]
        directions = directions @ np.linalg.inv(directions[pivots])
        values = x @ directions
        level, survival_rows = _levels(values), sets.survival_rows
        stratum = (
            level
            if survival_rows.stratum is None
            else level + (level.max() + 1) * survival_rows.stratum
        )
        split = RiskSets(survival_rows._replace(stratum=np.unique(stratum, return_inverse=True)[1]))
        contested = split.failures[split.informative[split.failure_time]]
        if not len(contested):
            return None
        rows = np.flatnonzero(np.isin(level, level[contested]))
        strata = np.unique(stratum[rows], return_inverse=True)[1]
        remaining = RiskSets(
            survival_rows.take(rows)._replace(stratum=strata if strata.any() else None)
        )
        columns = np.delete(np.arange(x.shape[1]), pivots)
        estimated = columns[columns < len(model.penalizer)]
        return cls(
            replace(
                model,
                reference=None if model.reference is None else model.reference[estimated],
                penalizer=model.penalizer[estimated] * sets.rows / len(rows),
            ),
            data._replace(
                risk_sets=remaining,
                x=np.asfortranarray(x[np.ix_(rows, columns)]),
                scaling=Scaling(*(part[columns] for part in data.scaling)),
                cluster=None,
            ),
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
