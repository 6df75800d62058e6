"""Cumulative incidences and their intervals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose
from scipy import optimize

from lifelines_pb import ExactPBCoxFitter
from lifelines_pb._results import progress
from tests.programs import incidence_study as study
from tests.support import competing_data as data
from tests.support import competing_plain as plain
from tests.support.competing_data import MESSY, fit

FRAME = data.messy(150, 3, 8)


@pytest.fixture(scope="module")
def models():
    return [fit(FRAME, ties, **MESSY) for ties in ("pb", "efron")]


@pytest.mark.filterwarnings("ignore:.*is extrapolated")
@given(st.floats(-2000, 2000) | st.floats(-8, 8), st.floats(-3, 3), st.integers(0, 1))
def test_incidences_rise_and_add_up_to_one_with_survival(models, x, z, group):
    row, times = {"x": x, "z": z, "group": group}, [-1, 0, 1, 2.5, 8, np.inf]
    for model in models:
        each = np.hstack([model.predict_cumulative_incidence(row, k, times) for k in (1, 2, 3)])
        assert_allclose(each.sum(axis=1) + model.predict_survival_function(row, times)[0], 1, 1e-14)
        assert (np.diff(each, axis=0) >= 0).all() and not each[:2].any()
        band = model.predict_incidence_intervals(row, times)
        assert_allclose(band.incidence, each.T.ravel())
        assert (band.lower.between(0, band.incidence + 1e-15) & (band.se >= 0)).all()
        assert band.upper.between(band.incidence - 1e-15, 1).all()


def test_the_intervals_are_a_long_table_under_the_labels_of_the_rows(models):
    rows = FRAME[:7].set_axis(list("abcdefg"))
    together = models[0].predict_incidence_intervals(rows, [8, 2])
    assert list(together.row) == sorted(together.row) and set(together.row) == set(rows.index)
    assert " ".join(together) == "row cause time incidence se lower upper extrapolated"
    assert together.iloc[3, :3].tolist() == ["a", 2, 2]
    assert models[0].predict_incidence_intervals(rows[:0]).empty


@pytest.mark.parametrize("times", [4, 40, None])
def test_without_covariates_they_are_aalen_and_johansens(times):
    df = data.sample(80, 3, times)
    model, survival, incidence = fit(df, formula="1"), 1.0, np.zeros(3)
    for time in np.unique(df["T"]):
        failing = np.bincount(df.E[df["T"] == time], minlength=4)[1:] / (df["T"] >= time).sum()
        incidence, survival = incidence + survival * failing, survival * (1 - failing.sum())
        if times == 4 or time > df["T"].quantile(0.6):
            assert_allclose(model.predict_incidence_intervals(df[:1], time).incidence, incidence)


@pytest.mark.parametrize("df", [data.sample(90, 2, 4), data.ending_in_failure(90)])
@pytest.mark.filterwarnings("ignore:No row of .* has the label censored")
def test_without_censoring_the_error_is_binomial(df):
    df = df[(df.E > 0) | (df["T"] == df["T"].max())]
    band = fit(df, formula="1").predict_incidence_intervals(df[:1])
    assert_allclose(band.se, np.sqrt(band.incidence * (1 - band.incidence) / len(df)))


def test_the_error_is_the_delta_methods_over_all_parameters():
    df, subject = data.sample(80, 2, 3), np.array([1.0, -0.5])
    x, model = df[["x", "z"]].to_numpy(), fit(df, "prentice-gloeckler")

    def chances(parameters, time, x):
        log_mu = x @ parameters[:4].reshape(2, 2).T + parameters[2 + 2 * time : 4 + 2 * time]
        return plain.chances(log_mu, False)

    def deviance(parameters):
        return -sum(
            np.log(chances(parameters, t, x)[np.arange(80), df.E * (df["T"] == t)])[
                df["T"] >= t
            ].sum()
            for t in (1, 2, 3)
        )

    def incidence(parameters):
        p = np.vstack([chances(parameters, t, subject[None]) for t in (1, 2, 3)])
        return np.cumsum(p[:, 1:] * np.cumprod([1, *p[:-1, 0]])[:, None], axis=0).T.ravel()

    best = optimize.minimize(deviance, np.append(model.params_, np.full(6, -2.0)), tol=1e-7).x
    steps = 1e-3 * np.eye(10)
    hessian = [
        [
            deviance(best + a + b)
            - deviance(best + a - b)
            - deviance(best - a + b)
            + deviance(best - a - b)
            for a in steps
        ]
        for b in steps
    ]
    slopes = np.array([incidence(best + a) - incidence(best - a) for a in steps])
    band = model.predict_incidence_intervals(subject)
    assert_allclose(band.incidence, incidence(best), atol=1e-6)
    assert_allclose(band.se**2, np.diag(slopes.T @ np.linalg.solve(hessian, slopes)), rtol=1e-4)


@pytest.mark.parametrize("ties", ["pb", "efron"])
def test_with_one_cause_the_intervals_are_those_of_survival(ties):
    df = data.messy(120, 1, 25)
    cox = ExactPBCoxFitter(ties=ties, plug_in="calibrated").fit(df, "T", "E", **MESSY)
    ours = fit(df, ties, **MESSY).predict_incidence_intervals(df[:3])
    theirs = cox.predict_survival_intervals(df[:3])
    assert_allclose(ours.se, theirs.se, atol=1e-6)
    assert_allclose(ours[["lower", "upper"]], 1 - theirs[["upper", "lower"]], atol=1e-6)


def test_survival_is_not_zero_while_others_are_seen_alive_later():
    df = pd.DataFrame({"entry": [0, 0, 2, 2], "T": [1, 1, 3, 4], "E": [1, 2, 1, 0]})
    survival = fit(df, formula="1", entry_col="entry").predict_survival_function(df[:1], [1, 3])
    assert_allclose(survival[0], [np.exp(-1), np.exp(-1) / 2])


def test_clusters_are_said_to_miss_the_baseline():
    model = fit(FRAME.assign(id=FRAME.index // 3), "efron", cluster_col="id")
    with pytest.warns(StatisticalWarning, match="not in the baseline"):
        model.predict_incidence_intervals(FRAME[:1])


def test_times_may_be_spans_or_single_precision():
    df = data.sample(80, 2, 6)
    expected = fit(df, "efron").predict_survival_function(df[:1], [1, 5]).to_numpy()
    spans = fit(df.assign(T=pd.to_timedelta(df["T"], "D")), "efron")
    assert_allclose(spans.predict_survival_function(df[:1], pd.to_timedelta([1, 5], "D")), expected)
    single = fit(df.assign(T=(df["T"] / 12).astype("float32")), "efron")
    assert_allclose(single.predict_survival_function(df[:1], [1 / 12, 5 / 12]), expected)


def plain_incidences(cells, log_mu):
    """(times, causes), one time after another. `log_mu` is by cell, and may be complex."""
    mu = np.zeros((cells.time[-1] + 1, cells.covariance.shape[1]), complex)
    mu[cells.time, cells.cause] = np.exp(log_mu)
    total = mu.sum(axis=1, keepdims=True)
    before = np.exp(-np.cumsum(np.vstack([0, total[:-1]]), axis=0))
    return np.cumsum(before * -np.expm1(-total) * mu / total, axis=0)


@pytest.mark.parametrize("times", [None, 150, 30])
@pytest.mark.parametrize("x", [-1.0, 4.0])
def test_long_curves_and_their_errors_are_those_of_complex_step_derivatives(times, x):
    df = data.sample(200, 3, times)
    model, subject = fit(df, "prentice-gloeckler"), pd.DataFrame({"x": [x], "z": 0.5})
    results = model._results
    cells, scaled = results.baseline, results.scaling.apply(subject.to_numpy())[0]
    by_score = np.kron(np.eye(3), scaled)[cells.cause]
    log_mu = cells.log_hazard + by_score @ results.estimate.beta
    steps = 1e-30j * np.eye(len(log_mu))
    slopes = np.array([plain_incidences(cells, log_mu + step).imag * 1e30 for step in steps])
    by_beta = cells.slope + by_score
    covariance = cells.covariance[:, cells.cause] * (cells.time[:, None] == cells.time)
    covariance += by_beta @ results.estimate.covariance @ by_beta.T
    error = np.sqrt(np.sum(slopes * np.tensordot(covariance, slopes, 1), axis=0))
    expected = plain_incidences(cells, log_mu).real
    event_times = np.unique(df["T"][df.E > 0])
    for chosen in (slice(None), [-1], [20, 3, 20]):
        band = model.predict_incidence_intervals(subject, event_times[chosen])
        assert_allclose(band.incidence, expected[chosen].T.ravel(), rtol=1e-13)
        assert_allclose(
            band.se, error[chosen].T.ravel(), rtol=1e-10, atol=1e-9 * (error.min() == 0)
        )


@pytest.mark.parametrize("times", [None, 100])
def test_a_row_among_very_many_is_predicted_as_it_is_alone(times):
    model, many = fit(data.sample(150, 2, times), "efron"), data.sample(1400, seed=1)
    many.loc[5, "x"], when = 2000, np.array([0.9, 0.3]) * (times or 1)
    curves = model.predict_cumulative_incidence(many, 2, when)
    bands = model.predict_incidence_intervals(many, when).set_index("row")
    for row in (0, 5, 1399):
        assert model.predict_cumulative_incidence(many.loc[[row]], 2, when).equals(curves[[row]])
        alone = model.predict_incidence_intervals(many.loc[[row]], when).set_index("row")
        pd.testing.assert_frame_equal(alone, bands.loc[row], rtol=1e-12, atol=1e-15)


def test_only_long_predictions_show_progress(models, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS_OF_A_LOOP", 1e9)
    models[0].predict_incidence_intervals(FRAME, 3)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "_QUIET_SECONDS_OF_A_LOOP", 0)
    models[0].predict_incidence_intervals(FRAME, 3)
    assert "incidences:   0%" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:The strata of", "ignore:No row of")
@pytest.mark.parametrize("width", [1, 8])
def test_near_one_the_lower_limit_allows_for_competing_failures_that_were_not_seen(width):
    # All 40 of one arm fail of cause 1. Only the other arm has seen cause 2.
    row = np.arange(80)
    df = pd.DataFrame({"T": 1 + row % 40 // width, "E": 1 + (row == 50), "arm": row // 40})
    band = fit(df, formula="1", strata="arm").predict_incidence_intervals(df[:1], 40).iloc[0]
    assert band.incidence == pytest.approx(1) and band.se < 1e-8
    exact_binomial = 0.025 ** (1 / 40)
    assert exact_binomial - 0.1 < band.lower < exact_binomial + 0.05


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("design", study.NEAR_ONE)
def test_intervals_cover_incidences_near_one(design):
    assert study.coverage_near_one(design, 300)[2].min() > 0.92
