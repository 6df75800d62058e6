"""Data from the simulation design of Cho, Hong and Du (2025)."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._arrays import Floats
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
    """One sample, with columns x, T and E.

    x is normal with standard deviation `sigma_x`. Failure times are Weibull with log hazard ratio
    `beta`. Censoring times are Weibull, and at most 1. Both are rounded up to multiples of
    `width`, and a failure in the interval of the censoring is an event. `seed` is anything that
    `numpy.random.default_rng` takes.
    """
    check_design(n, beta, sigma_x, width)
    random = np.random.default_rng(seed)
    x = random.normal(0, sigma_x, n)
    duration, event = outcomes(x * beta, width, random)
    return pd.DataFrame({"x": x, "T": duration, "E": event})
