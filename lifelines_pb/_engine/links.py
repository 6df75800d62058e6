"""How the odds w of failing follow from mu = lambda r.

    a continuous time, rounded up:  w = exp(mu) - 1        Cox's discrete model:  w = mu

The functions work element by element.
"""

from collections.abc import Callable
from math import factorial
from typing import NamedTuple

import numpy as np

from lifelines_pb._engine.roots_of_unity import MAX_DEGREE
from lifelines_pb._numerics.arrays import Floats

_CERTAIN = 200.0
"""Above this log mu only the order of the subjects counts: a time's factor is 1 to the last bit
if they fail in that order, and its log is below `IMPOSSIBLE` if not. So mu need not overflow."""
IMPOSSIBLE = -1e60


class Link(NamedTuple):
    odds: Callable[[Floats], tuple[Floats, Floats | float]]
    """w and dw / d mu, from a mu of moderate size."""
    log_odds: Callable[[Floats], tuple[Floats, Floats]]
    """log w and its slope a = d log w / d log mu, from log mu."""
    curvature: Callable[[Floats, Floats], Floats]
    """da / d log mu, from log mu and a."""
    odds_powers: Floats
    """Entry [m - 1, k - 1] is the coefficient of mu^k in w^m."""


def mu_from(log_mu: Floats) -> Floats:
    if log_mu.size and log_mu.min() > -600 and log_mu.max() < _CERTAIN:
        return np.exp(log_mu)
    # Past the limit mu grows linearly in its log, which keeps the subjects in order.
    return np.exp(np.clip(log_mu, -600, _CERTAIN)) * np.maximum(log_mu - _CERTAIN + 1, 1)


def _expm1(mu: Floats) -> tuple[Floats, Floats]:
    odds = np.expm1(mu)
    return odds, odds + 1


def _log_expm1(log_mu: Floats) -> tuple[Floats, Floats]:
    mu = mu_from(log_mu)
    slope = mu / -np.expm1(-mu)
    # log expm1(mu) = mu + log p, in a form that neither overflows nor needs mu to be above 0.
    return mu + (log_mu - np.log(slope)), slope


def _expm1_powers() -> Floats:
    series = np.array([0] + [1 / factorial(k) for k in range(1, MAX_DEGREE + 1)])
    rows = [series]
    for _ in range(MAX_DEGREE - 1):
        rows.append(np.convolve(rows[-1], series)[: MAX_DEGREE + 1])
    return np.array(rows)[:, 1:].copy()


GROUPED_HAZARD = Link(
    _expm1,
    _log_expm1,
    lambda log_mu, slope: slope * (1 - slope * np.exp(-mu_from(log_mu))),
    _expm1_powers(),
)
LOGISTIC = Link(
    lambda mu: (mu, 1.0),
    lambda log_mu: (log_mu, np.ones_like(log_mu)),
    lambda log_mu, slope: np.zeros_like(log_mu),
    np.eye(MAX_DEGREE),
)
