"""Frames for Dask, and the comparison of a fit to one with the fit in memory."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")


def customers(rows=600, seed=0, effect=0.7, width=0.25):
    random = np.random.default_rng(seed)
    x, z, known = random.normal(size=rows), random.integers(0, 2, rows), random.random(rows)
    time = random.exponential(np.exp(-effect * x + 0.5 * z - known))
    censored = np.minimum(random.exponential(3, rows), 3)
    stop = np.ceil(np.minimum(time, censored) / width)
    return pd.DataFrame(
        {
            "T": stop,
            "E": (time <= censored).astype(int),
            "entry": np.floor(stop * random.random(rows)) * (random.random(rows) < 0.3),
            "x": x,
            "z": z,
            "u": random.random(rows),
            "plan": random.choice(["a", "b", "c"], rows),
            "region": random.choice(["north", "south", "west"], rows),
            "half": random.integers(0, 2, rows),
            "firm": [f"firm {k}" for k in random.integers(0, rows // 6, rows)],
            "known": known + 3,
            "w": random.uniform(0.3, 3, rows),
            "count": random.integers(1, 6, rows),
        }
    )


def panel(subjects=200):
    """A row for each subject and month, in random order."""
    df = customers(subjects).rename_axis("id").reset_index()
    rows = df.loc[df.index.repeat(df["T"])]
    rows = rows.assign(start=rows.groupby("id").cumcount())
    rows = rows.assign(stop=rows.start + 1, E=rows.E * (rows.start + 1 == rows["T"]))
    return rows.assign(x=rows.x + np.sin(rows.start)).sample(
        frac=1, random_state=0, ignore_index=True
    )


def partitioned(df, count=3):
    """In the frame's order, with an empty partition as the second."""
    ends = np.linspace(0, len(df), count + 1).astype(int)
    parts = [df[start:end] for start, end in pairwise(ends)]
    parts.insert(1, df[:0])
    return dd.from_map(lambda k: parts[k], range(len(parts)), meta=df[:0])


def assert_same_fit(ours, theirs):
    def close(first, second):
        np.testing.assert_allclose(first, second, rtol=1e-8, atol=1e-8)

    for name in ["params_", "standard_errors_", "variance_matrix_", "baseline_cumulative_hazard_"]:
        first, second = getattr(ours, name), getattr(theirs, name)
        for axis, other in zip(first.axes, second.axes):
            pd.testing.assert_index_equal(axis, other)
        close(first, second)
    close([ours.log_likelihood_, ours._ll_null_], [theirs.log_likelihood_, theirs._ll_null_])
    ours, theirs = ours._results, theirs._results
    assert ours.training is None and ours.cols == theirs.cols
    for first, second in zip(ours.sample, theirs.sample):
        assert first == (pytest.approx(second) if isinstance(second, float) else second)
    close(ours.baseline.variances, theirs.baseline.variances)
    # The two fits centre the covariates at different medians.
    is_finite = np.isfinite(theirs.baseline.log_hazards)
    centres = [r.baseline.centres * r.scaling.scale + r.scaling.centre for r in (ours, theirs)]
    close(*(values[is_finite] for values in centres))
    close(ours.timeline.last, theirs.timeline.last)
