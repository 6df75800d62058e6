"""How the odds w of failing follow from mu = hazard * risk score."""

from collections.abc import Callable
from math import factorial
from typing import NamedTuple

import numpy as np

from lifelines_pb._arrays import Floats
from lifelines_pb.poisson_binomial._circle import MAX_DEGREE

_CERTAIN = 200.0
"""Above this log mu only the order of the subjects counts: a time's factor is 1 to the last bit
if they fail in that order, and below `HOPELESS` if not. So mu need not overflow there."""
HOPELESS = -1e60


class Link(NamedTuple):
    odds: Callable[[Floats], tuple[Floats, Floats]]
    """w and its derivative in log mu, from a mu of moderate size."""
    log_odds: Callable[[Floats], tuple[Floats, Floats]]
    """log w and its derivative, from log mu."""
    bend: Callable[[Floats, Floats], Floats]
    """The second derivative, from log mu and the first."""
    odds_powers: Floats
    """Entry [m - 1, k - 1] is the coefficient of mu^k in w^m."""


def mu_from(log_mu: Floats) -> Floats:
    if log_mu.size and log_mu.min() > -600 and log_mu.max() < _CERTAIN:
        return np.exp(log_mu)
    return np.exp(np.clip(log_mu, -600, _CERTAIN)) * np.maximum(log_mu - _CERTAIN + 1, 1)


def _expm1(mu: Floats) -> tuple[Floats, Floats]:
    odds = np.expm1(mu)
    return odds, mu * (odds + 1)


def _log_expm1(log_mu: Floats) -> tuple[Floats, Floats]:
    mu = mu_from(log_mu)
    slope = mu / -np.expm1(-mu)
    return mu + (log_mu - np.log(slope)), slope


def _expm1_powers() -> Floats:
    series = np.array([0] + [1 / factorial(k) for k in range(1, MAX_DEGREE + 1)])
    rows = [series]
    for _ in range(MAX_DEGREE - 1):
        rows.append(np.convolve(rows[-1], series)[: MAX_DEGREE + 1])
    return np.array(rows)[:, 1:]


GROUPED_HAZARD = Link(
    _expm1,
    _log_expm1,
    lambda log_mu, slope: slope * (1 - slope * np.exp(-mu_from(log_mu))),
    _expm1_powers(),
)
"""w = exp(mu) - 1: a continuous time, rounded up."""

LOGISTIC = Link(
    lambda mu: (mu, mu),
    lambda log_mu: (log_mu, np.ones_like(log_mu)),
    lambda log_mu, slope: np.zeros_like(log_mu),
    np.eye(MAX_DEGREE),
)
"""w = mu: Cox's discrete model."""
