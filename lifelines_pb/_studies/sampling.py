"""Data from the simulation design of Cho, Hong and Du (2025)."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._studies.grid import group_times

_SCALE, _SHAPE, _END_OF_STUDY = 1.31, 1.5, 1.0


def require_count(name: str, value: Any) -> None:
    if not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be a whole number, 1 or more, and is {value!r}.")


def check_design(n: int, beta: float, sigma_x: float, width: float) -> None:
    require_count("n", n)
    if not (np.isfinite(beta) and 0 < sigma_x < np.inf and 0 <= width < np.inf):
        raise ValueError(
            "beta must be finite, sigma_x positive and width 0 or more, and they are "
            f"{beta!r}, {sigma_x!r} and {width!r}."
        )


def outcomes(log_risk: Floats, width: float, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Durations and event indicators for subjects with the given log risk scores."""
    n = len(log_risk)
    with np.errstate(over="ignore"):
        failure = _SCALE * np.exp(-log_risk / _SHAPE) * random.weibull(_SHAPE, n)
    censoring = np.minimum(_SCALE * random.weibull(_SHAPE, n), _END_OF_STUDY)
    censoring = group_times(censoring, width)
    # Any time past the last censoring is as good as another.
    failure = group_times(np.clip(failure, 1e-300, 2 * censoring.max() + width), width)
    return np.minimum(failure, censoring), (failure <= censoring).astype(int)


def simulate(n: int, beta: float, sigma_x: float, width: float, seed: Any = None) -> pd.DataFrame:
    """Draw one sample from the design of Cho, Hong and Du (2025).

    Failure and censoring times are Weibull, and the study ends at time 1. Both are rounded up to
    the grid, and a failure in the interval of the censoring is an event. See :doc:`/evidence`.

    Parameters
    ----------
    n : int
        The number of subjects.
    beta : float
        The log hazard ratio of the one covariate.
    sigma_x : float
        The standard deviation of that covariate, which is normal with mean 0.
    width : float
        The width of the grid. With 0 no event times are tied.
    seed : int, optional
        Or anything else that `numpy.random.default_rng` takes.

    Returns
    -------
    pandas.DataFrame
        The covariate ``x``, the duration ``T`` and the event indicator ``E``.

    Examples
    --------
    >>> from lifelines_pb import simulation
    >>> simulation.simulate(n=3, beta=1, sigma_x=1.5, width=0.2, seed=0).round(2)
          x    T  E
    0  0.19  0.2  1
    1 -0.20  1.0  0
    2  0.96  1.0  1
    """
    check_design(n, beta, sigma_x, width)
    random = np.random.default_rng(seed)
    x = random.normal(0, sigma_x, n)
    duration, event = outcomes(x * beta, width, random)
    return pd.DataFrame({"x": x, "T": duration, "E": event})
