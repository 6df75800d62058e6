"""Failures seen at visits. The cumulative hazard is t^1.5 exp(x - z / 2)."""

import numpy as np
import pandas as pd

from lifelines_pb import IntervalCensoredCoxFitter

TRUTH = pd.Series({"x": 1.0, "z": -0.5})
SCHEDULES = ["two schedules", "irregular visits", "one inspection"]


def visits(schedule, n, seed=0, exact=0.0):
    """`exact` is the share of the failures whose time is known."""
    random = np.random.default_rng(seed)
    x, z = random.normal(size=n), random.integers(0, 2, n)
    time = (random.exponential(size=n) / np.exp(TRUTH.x * x + TRUTH.z * z)) ** (1 / 1.5)
    if schedule == "two schedules":  # z decides which
        width = np.where(z, 1, 0.125)
        lower = np.minimum(np.floor(time / width) * width, 2)
        upper = np.where(time > 2, np.inf, lower + width)
    else:
        count, gaps = (1, (0.05, 2)) if schedule == "one inspection" else (6, (0.05, 0.6))
        seen = random.uniform(*gaps, (n, count)).cumsum(axis=1)
        lower = np.where(seen < time[:, None], seen, 0).max(axis=1)
        upper = np.where(seen < time[:, None], np.inf, seen).min(axis=1)
    is_exact = (random.random(n) < exact) & np.isfinite(upper)
    lower, upper = np.where(is_exact, time, [lower, upper])
    return pd.DataFrame({"lower": lower, "upper": upper, "x": x, "z": z})


def fit(df, penalizer=0.0, **roles):
    return IntervalCensoredCoxFitter(penalizer=penalizer).fit(df, "lower", "upper", **roles)
