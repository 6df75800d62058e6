"""Calibrated hazards, at which each time's expected number of failures is the observed one.

sum_R p = d,   p = 1 - exp(-mu);   so   d log lambda / d eta_i = -mu_i (1 - p_i) / sum_R mu (1 - p)
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bernoulli, factorial

from lifelines_pb._engine.factors import require_root
from lifelines_pb._engine.light import ORDER, PerSubject, RiskScores, count_equation
from lifelines_pb._engine.links import mu_from
from lifelines_pb._engine.roots_of_unity import MAX_DEGREE
from lifelines_pb._numerics.arrays import Floats, powers, sum_by
from lifelines_pb._numerics.linear_algebra import product
from lifelines_pb._numerics.primitives import Pullback, primitive_in
from lifelines_pb._numerics.roots import Equation, find_roots

LEAST_SLOPE = 1e-200
"""If the expected count moves less than this with the hazard, floats cannot find the root."""
_P_SERIES = -((-1.0) ** ORDER) / factorial(ORDER)
"""The series of p in mu."""
_INFORMATION = bernoulli(MAX_DEGREE - 1)[:, None] / factorial(ORDER - 1)
"""The series of mu^2 / expm1(mu)."""


class FailureProbabilities(NamedTuple):
    """Functions of p at given hazards. The arrays are for the heavy pairs, but `alpha_powers`."""

    mu: Floats
    p: Floats
    not_p: Floats
    alpha_powers: Floats

    def _with_series(self, pairs: Floats, series: Floats) -> PerSubject:
        return PerSubject(pairs, series[: len(self.alpha_powers)] * self.alpha_powers)

    def slope(self) -> PerSubject:
        """dp / d log mu."""
        return self._with_series(self.mu * self.not_p, ORDER * _P_SERIES)

    def curvature(self) -> PerSubject:
        return self._with_series(self.mu * self.not_p * (1 - self.mu), ORDER**2 * _P_SERIES)

    def square(self) -> PerSubject:
        # p^2 = 2 p(mu) - p(2 mu), and p(2 mu) has the series of p times 2^k.
        return self._with_series(self.p**2, _P_SERIES * (2 - 2.0**ORDER))

    def variance(self) -> PerSubject:
        return self._with_series(self.p * self.not_p, _P_SERIES * (2.0**ORDER - 1))

    def information(self) -> PerSubject:
        """The variance times a^2."""
        return self._with_series(self.mu * self.not_p * self.mu / self.p, _INFORMATION)

    def residual(self, failed: np.ndarray) -> PerSubject:
        """y - p, for all pairs."""
        pairs, heavy = np.ones(len(failed)), slice(0, len(self.p))
        pairs[heavy] = np.where(failed[heavy], self.not_p, -self.p)
        return self._with_series(pairs, -_P_SERIES)


def probabilities_at(scores: RiskScores, log_hazard: Floats) -> FailureProbabilities:
    part = scores.partition
    mu = mu_from(scores.eta[part.row[part.heavy]] + log_hazard[part.time[part.heavy]])
    # Alpha passes 1 only where nobody is light.
    alpha = np.exp(np.minimum(log_hazard + scores.top, 0))
    return FailureProbabilities(mu, -np.expm1(-mu), np.exp(-mu), powers(alpha, len(scores.sums)))


class Calibration(NamedTuple):
    log_hazard: Floats
    probabilities: FailureProbabilities
    count_slope: Floats
    """d sum_R p / d log lambda."""


def calibrate(scores: RiskScores, start: Floats, highest: Floats) -> Calibration:
    """Raises `TooFewHeavy` if a log hazard would pass `highest`."""
    series = _P_SERIES[: len(scores.sums), 0]
    # The root finder's last evaluation is at the root, and need not be repeated.
    last: list[FailureProbabilities] = []

    def equation_at(log_hazard: Floats) -> Equation:
        last[:] = [probabilities_at(scores, log_hazard)]
        mu, p, not_p, alpha_powers = last[0]
        mu_sums = alpha_powers * scores.sums
        light = product(series, mu_sums), product(series * scores.order[:, 0], mu_sums)
        return count_equation(scores.partition, not_p, p, mu * not_p, *light)

    log_hazard, equation, blocked = find_roots(equation_at, start, ceiling=highest)
    require_root(scores.partition, log_hazard, equation, blocked)
    return Calibration(log_hazard, last[0], equation.slope)


@primitive_in(2)
def calibrated_log_hazard(
    eta: Floats, sums: Floats, scores: RiskScores, root: Calibration
) -> tuple[Floats, Pullback]:
    """The `root` for these risk scores and power sums, by the implicit function theorem."""
    part, probabilities = scores.partition, root.probabilities

    def pullback(g: Floats) -> tuple[Floats, Floats]:
        of_count = -g / np.maximum(root.count_slope, LEAST_SLOPE)
        of_pairs = (
            part.weighted(probabilities.mu * probabilities.not_p) * of_count[part.time[part.heavy]]
        )
        of_sums = _P_SERIES[: len(sums)] * probabilities.alpha_powers * of_count
        return sum_by(part.row[part.heavy], of_pairs, len(eta)), of_sums

    return root.log_hazard, pullback
