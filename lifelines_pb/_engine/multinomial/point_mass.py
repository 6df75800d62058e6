"""The Poisson-multinomial probability of counts that equal their means, and its derivatives.

    P(d) = [z^d] prod_i (1 + p_i.(z - 1))^w_i = Re sum_n t_n

Each subject falls into one of several categories, and p_i holds its chances of all but one. With
f_in = 1 + p_i.u_n, and E for the mean over nodes under the weights t_n / P,

    d log P / d p_i = w_i E[u / f_i]
    d2 log P        = Var[sum_i w_i u.dp_i / f_i] - sum_i w_i E[(u.dp_i / f_i)^2]

Shapes: chances (times, dimensions, subjects); weights (times, subjects), whole numbers with 0 for
padding; counts (times, dimensions).
"""

from typing import NamedTuple

import numpy as np

from lifelines_pb._engine.multinomial import factors, nodes
from lifelines_pb._numerics.arrays import Complexes, Floats, OutOfRange
from lifelines_pb._numerics.primitives import Pullback, primitive_in


class PointMass(NamedTuple):
    log_mass: Floats
    terms: Complexes
    """t_n / P. (times, nodes)"""
    factors: factors.Factors

    def slope(self) -> Floats:
        """E[u / f_i]. (times, dimensions, subjects)"""
        return self.factors.sum_over_nodes(self.terms[:, None] * self.factors.u, 1)

    def own_curvature(self) -> Floats:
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


def point_mass(chances: Floats, weight: Floats, counts: Floats) -> PointMass:
    weighted = chances * weight[:, None]
    means = weighted.sum(axis=2)
    covariance = means[:, :, None] * np.eye(means.shape[1]) - weighted @ chances.swapaxes(1, 2)
    chosen = nodes.choose(counts, weight.sum(axis=1), covariance)
    parts = factors.split(chances, weight, counts, chosen)
    terms = parts.product(-(counts @ chosen.log_z)) * chosen.weight
    mass = terms.real.sum(axis=1)
    if not (mass > 0).all():
        raise OutOfRange("the counts of a tied time have no probability in floating point")
    return PointMass(np.log(mass), terms / mass[:, None], parts)


@primitive_in(1)
def log_point_mass(chances: Floats, weight: Floats, counts: Floats) -> tuple[Floats, Pullback]:
    """log P for each time."""
    mass = point_mass(chances, weight, counts)
    return mass.log_mass, lambda g: (mass.slope() * (g[:, None] * weight)[:, None],)
