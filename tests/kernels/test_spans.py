"""Sums between rows and times, against a dense table of who is at risk when."""

import numpy as np
import pytest

from lifelines_pb._numerics import arrays
from lifelines_pb._risk_sets import spans
from lifelines_pb._risk_sets.groups import Segments
from tests.support.datasets import EVERYTHING, METHODS, RESIDUALS, close, fit, messy
from tests.support.messages import unnamed_counts


@pytest.mark.parametrize("late_entry", [False, True])
@pytest.mark.parametrize("strata", [1, 15])
@pytest.mark.parametrize("run_length", [1, 20, 300])
def test_series_equal_their_dense_sums(run_length, strata, late_entry, monkeypatch):
    monkeypatch.setattr(arrays, "CACHE_CELLS", 1)
    monkeypatch.setattr(spans, "_CACHED_ROWS", 100)
    monkeypatch.setattr(spans, "_TABLED_ROWS", 700)
    random, times = np.random.default_rng(0), 9 * strata
    opening = 9 * random.integers(strata, size=40)
    offsets = np.sort(random.integers(10, size=(2, 40)), axis=0) * [[late_entry], [1]]
    first, end = (opening + offsets).repeat(run_length, axis=1)
    rows, x = random.integers(50, size=len(first)), random.normal(size=(50, 3))
    weights, base = random.random((2, len(first)))
    coefficients, per_time = random.normal(size=(4, times)), random.normal(size=(times, 3))

    sums = spans.Spans(first, end, Segments(9 * np.arange(strata + 1)), rows)
    at_risk = (first[:, None] <= np.arange(times)) & (np.arange(times) < end[:, None])
    terms = base ** np.arange(1, 5)[:, None]
    series = at_risk * (terms.T @ coefficients)
    close(sums.power_sums(weights, base, 4), (terms * weights) @ at_risk, atol=1e-10)
    moments = np.einsum("ki,ij,ip->kjp", terms * weights, at_risk, x[rows])
    close(sums.power_moments(weights, base, 4, x), moments, atol=1e-10)
    close(sums.spread_series(coefficients, base), series.sum(axis=1), atol=1e-10)
    close(sums.spread_series_columns(coefficients, base, per_time), series @ per_time, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
@unnamed_counts
def test_chunks_and_long_runs_change_no_residual(method, monkeypatch):
    df = messy(4000, times=3)

    def results(cells, long_run):
        monkeypatch.setattr(arrays, "CACHE_CELLS", cells)
        monkeypatch.setattr(spans, "_LONG_RUN", long_run)
        fitter = fit(df, method, robust=True, **EVERYTHING)
        return [fitter.standard_errors_, *(fitter.compute_residuals(df, k) for k in RESIDUALS)]

    for whole, cut in zip(results(10**9, np.inf), results(1, 1)):
        close(cut.astype(float), whole.astype(float), atol=1e-8)
