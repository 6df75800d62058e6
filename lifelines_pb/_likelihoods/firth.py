"""Firth's penalty: half the log determinant of Breslow's information I.

With m_j the risk set's mean and q = (x - m_j)' I^-1 (x - m_j), its gradient is half the sum over
events of the risk set's mean of q (x - m_j). That takes sums over rows, and no matrix per time.
"""

import numpy as np

from lifelines_pb._likelihoods.efron import Breslow
from lifelines_pb._numerics.arrays import Floats, OutOfRange
from lifelines_pb._numerics.linear_algebra import inverse
from lifelines_pb._optimize.criterion import Term
from lifelines_pb._risk_sets.survival_data import SurvivalData

_DIFFERENCE = 1e-5


class Firth:
    """`strength` is the elastic net's, one for each coefficient. It is added to the
    diagonal of I, so that what the net identifies has a determinant."""

    def __init__(self, data: SurvivalData, strength: Floats) -> None:
        self._breslow = Breslow(data.risk_sets, data.x)
        self._strength = strength
        self._to_user_units = float(np.log(data.scaling.scale).sum())

    def at(self, beta: Floats) -> Term:
        sets = self._breslow.risk_sets
        evaluation = self._breslow.at(beta)
        information = evaluation.information() + np.diag(self._strength)
        try:
            root = np.linalg.cholesky(information)
        except np.linalg.LinAlgError:
            raise OutOfRange("Breslow's information is singular") from None
        covariance, x = inverse(information), self._breslow.x
        totals = evaluation.risk_set_totals()
        means, spread_totals = totals / sets.deaths[:, None], evaluation.spread_by_risk(totals)
        x_covariance = x @ covariance
        # q (x - m) is multiplied out, so that each term is a sum over rows or over times.
        squared_norm, cross = (
            np.einsum("ij,ij->i", x_covariance, x),
            np.einsum("ij,ij->i", x_covariance, spread_totals),
        )
        gradient = (sets.weight * (evaluation.expected_events() * squared_norm / 2 - cross)) @ x
        gradient -= (sets.weight * squared_norm / 2) @ spread_totals
        gradient += np.einsum("ij,ij->i", means @ covariance, means) @ totals
        return Term(float(np.log(np.diag(root)).sum()) + self._to_user_units, gradient)

    def curvature(self, beta: Floats, gradient: Floats) -> Floats:
        """Minus the Hessian, by differences from the `gradient` at `beta`. It only guides steps."""
        curvature = np.zeros((len(beta), len(beta)))
        for k in range(len(self._strength)):
            moved = beta.copy()
            # Towards 0, where the likelihood is surely in range.
            moved[k] -= np.copysign(_DIFFERENCE * max(1, abs(beta[k])), beta[k])
            curvature[k] = (self.at(moved).gradient - gradient) / (beta[k] - moved[k])
        return (curvature + curvature.T) / 2
