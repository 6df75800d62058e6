"""The maximum, its covariance and the tests, against computations that share no code with them."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines.datasets import load_diabetes, load_rossi
from lifelines.exceptions import ConvergenceError, ConvergenceWarning
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from lifelines_pb import ExactPBCoxFitter, IntervalCensoredCoxFitter
from lifelines_pb._models.interval_censored import intervals
from tests.programs import interval_censoring_study
from tests.support.interval_data import SCHEDULES, fit, visits
from tests.support.messages import complaint, follow_advice, no_warning

pytestmark = pytest.mark.filterwarnings("ignore:The s.* too small for a baseline")


def holds(df):
    """For every finite upper bound: whether each row outlives it, and whether it may fail at it."""
    times = np.unique(df.upper[np.isfinite(df.upper)])
    lower, upper = df.lower.to_numpy()[:, None], df.upper.to_numpy()[:, None]
    inside = ((lower < times) & (times <= upper)) | ((lower == times) & (times == upper))
    return times, (times <= lower) & ~inside, inside & np.isfinite(upper)


def general_maximum(df, ridge=0.0):
    """L-BFGS-B over the coefficients and a jump at every upper bound."""
    _, outlived, inside = holds(df)
    x, fails = df[["x", "z"]].to_numpy(), inside.any(axis=1)

    def loss(theta):
        beta, jumps, risk = theta[:2], theta[2:], np.exp(x @ theta[:2])
        before, during = risk * (outlived @ jumps), risk * (inside @ jumps)
        odds = fails / np.expm1(np.clip(during + ~fails, None, 700))
        value = np.log(-np.expm1(-during[fails])).sum() - before.sum() - (ridge * beta**2).sum() / 2
        slopes = (during * odds - before) @ x - ridge * beta, risk * odds @ inside - risk @ outlived
        return -value, -np.concatenate(slopes)

    size = inside.shape[1]
    start = np.concatenate([[0, 0], np.where(outlived.any(axis=0), 1 / size, 1e4)])
    limits = [(-5, 5)] * 2 + [(1e-13, None)] * size
    options = {"ftol": 1e-16, "gtol": 1e-9, "maxiter": 20_000, "maxcor": 50}
    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return found.x[:2], -found.fun


def test_diabetes():
    """The figures are those of a separate plain computation, whose error is good to 1%."""
    model = IntervalCensoredCoxFitter().fit(load_diabetes(), "left", "right", "gender")
    assert_allclose(model.params_, [-0.14023639], atol=1e-5)
    assert_allclose(model.log_likelihood_, -1964.95959696, atol=1e-5)
    assert_allclose(model.standard_errors_, [0.0782584], rtol=0.01)


@pytest.mark.parametrize(("exact", "penalizer"), [(0, 0.0), (0.3, 0.1)])
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_a_general_optimiser_finds_the_same(schedule, exact, penalizer):
    df = visits(schedule, 50, 1, exact)
    model = fit(df, penalizer)
    beta, value = general_maximum(df, penalizer * len(df) * df[["x", "z"]].var().to_numpy())
    assert_allclose(model.params_, beta, atol=1e-5)
    assert_allclose(model.log_likelihood_, value, atol=1e-7)


@settings(max_examples=8)
@given(st.sampled_from(SCHEDULES), st.sampled_from([0, 0.1, 1]), st.integers(0, 10_000))
def test_the_public_curves_meet_the_optimality_conditions(schedule, exact, seed):
    df = visits(schedule, 240, seed, exact).assign(g=np.arange(240) % 3, w=np.arange(240) % 4 + 1)
    model = fit(df, strata="g", weights_col="w", weight_type="frequency")
    value, score = 0, 0
    for g, rows in df.groupby("g"):
        times, outlived, inside = holds(rows)
        low = pd.DataFrame({"x": [-4.0], "z": 0, "g": g})  # whose survival does not underflow
        with np.errstate(divide="ignore"):
            hazard = -np.log(model.predict_survival_function(low).loc[times, 0].to_numpy())
        jumps = np.diff(np.minimum(hazard, 1e30), prepend=0)
        x, w, fails = rows[["x", "z"]].to_numpy(), rows.w.to_numpy(), inside.any(axis=1)
        risk = np.exp((x - [-4, 0]) @ model.params_.to_numpy())
        before, during = risk * (outlived @ jumps), risk * (inside @ jumps)
        odds = fails * np.exp(-during) / -np.expm1(-during - ~fails)
        gain, cost = w * risk * odds @ inside, w * risk @ outlived
        assert (jumps >= 0).all() and (gain <= cost * (1 + 1e-7)).all()
        assert_allclose(gain[jumps > 0], cost[jumps > 0], rtol=1e-7)
        value += w[fails] @ np.log(-np.expm1(-during[fails])) - w @ before
        score += w * (during * odds - before) @ x
    assert_allclose(score, 0, atol=1e-5)
    assert_allclose(model.log_likelihood_, value, rtol=1e-10)


@pytest.mark.parametrize(
    "roles",
    [
        {},
        {"strata": "wexp", "robust": True},
        {"weights_col": "w", "weight_type": "frequency"},
        {"weights_col": "w", "weight_type": "sampling", "cluster_col": "pair"},
    ],
    ids=str,
)
@pytest.mark.parametrize("as_exact", [False, True])
def test_one_grid_is_prentice_and_gloeckler(roles, as_exact):
    df = load_rossi().eval("w = prio % 3 + 1").assign(pair=np.arange(432) // 2)
    df["T"] = np.ceil(df.week / 4)
    df["lower"] = df["T"] - (0 if as_exact else df.arrest)
    df["upper"] = df["T"].where(df.arrest == 1, np.inf)
    roles = roles | {"formula": "fin + age + prio"}
    ours = fit(df, **roles)
    theirs = ExactPBCoxFitter(ties="prentice-gloeckler").fit(df, "T", "arrest", **roles)
    assert_allclose(ours.params_, theirs.params_, atol=1e-8)
    assert_allclose(ours.variance_matrix_, theirs.variance_matrix_, rtol=1e-6)
    assert_allclose(ours.log_likelihood_, theirs.log_likelihood_, rtol=1e-10)
    both = ours, theirs
    assert_allclose(*(m.predict_survival_function(df[:5], [1, 6, 13]) for m in both), rtol=1e-7)
    assert_allclose(*(m.likelihood_ratio_test(df, "age").test_statistic for m in both), rtol=1e-6)


def test_the_sandwich_is_of_the_derivatives_in_the_weights():
    df = visits("irregular visits", 80, 2, 0.2).assign(g=np.arange(80) % 5)

    def estimate(g, change):
        return fit(df.assign(w=1 + change * df.g.eq(g)), formula="x + z", weights_col="w").params_

    influence = np.array([(estimate(g, 1e-4) - estimate(g, -1e-4)) / 2e-4 for g in range(5)])
    assert_allclose(fit(df, cluster_col="g").variance_matrix_, influence.T @ influence, rtol=1e-4)


def test_conjugate_gradients_agree_with_the_direct_solve(monkeypatch):
    df = visits("irregular visits", 600, 3, 0.4).assign(g=np.arange(600) % 2)
    direct = fit(df, strata="g", robust=True).summary
    monkeypatch.setattr(intervals, "_BAND_CELLS_PER_ROW", 0)
    monkeypatch.setattr(intervals, "WORKSPACE_CELLS", 0)
    assert_allclose(fit(df, strata="g", robust=True).summary, direct, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("size", [5, 10**6])
def test_memory_with_many_exact_times_and_strata(size):
    """A dense matrix of the jumps would take 12,000 bytes a row."""
    df = visits("irregular visits", 10_000, 0, 0.5).assign(g=np.arange(10_000) // size)
    tracemalloc.start()
    try:
        fit(df, strata="g", robust=True)
        assert tracemalloc.get_traced_memory()[1] < 700 * len(df)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("value", [45, 1e4])
def test_an_outlier_that_fails_first_tells_nothing(value):
    df = visits("irregular visits", 200)
    first = df.upper.idxmin()
    df.loc[first, "x"] = value
    with no_warning():
        assert_allclose(fit(df).summary, fit(df.drop(first)).summary, rtol=1e-6)


def test_separation_is_named_and_a_penalty_mends_it():
    df = visits("irregular visits", 200).eval("early = lower == 0")
    follow_advice("no maximum in 'early'", lambda penalizer: fit(df, penalizer), 0.0, 0.1)
    with pytest.warns(ConvergenceWarning, match="no maximum in 'x', 'z'"):
        fit(visits("one inspection", 15, 2))


def test_groups_inspected_once_at_different_times_cannot_be_compared():
    df = visits("irregular visits", 200)
    seen, failed = 1.0 + df.z, df.upper < 1 + df.z
    with pytest.raises(ConvergenceError, match="no unique estimate: 'z'"):
        fit(df.assign(lower=seen.mask(failed, 0), upper=seen.where(failed, np.inf)))


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_small_strata_are_warned_of(schedule):
    df = visits(schedule, 4000).assign(g=np.arange(4000) // 20)
    follow_advice(
        "The strata of 'g' are too small",
        lambda role: fit(df, **{role: "g"}),
        "strata",
        "cluster_col",
    )


OVERSTATED = pytest.mark.xfail(strict=True, reason="on grids it states 1.8 times the bias")


@pytest.mark.parametrize("schedule", [pytest.param(SCHEDULES[0], marks=OVERSTATED), *SCHEDULES[1:]])
def test_the_warning_gives_the_size_of_the_bias(schedule):
    df = visits(schedule, 4000).assign(g=np.arange(4000) // 20)
    stated = float(complaint(fit, df, strata="g").split("roughly ")[1].split("%")[0]) / 100
    actual = fit(df, strata="g").params_.x / fit(df, formula="x + z").params_.x - 1
    assert 0.6 < stated / actual < 1.6


def test_a_small_sample_of_single_inspections_is_warned_of():
    assert "The sample is too small" in complaint(fit, visits("one inspection", 100))


@pytest.mark.slow
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_bias_and_coverage(schedule):
    found = interval_censoring_study.cell(schedule, 10_000, 1, 200)
    assert found.filter(regex="ours . bias").abs().max() < 0.02
    assert found.filter(regex="ours . coverage").min() > 0.9
