"""Coefficients and their covariance, against references, R and the Cox fitter."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose

from lifelines_pb import ExactPBCoxFitter
from lifelines_pb._models.competing_risks import model as choice
from lifelines_pb._results import progress
from tests.support import competing_data as data
from tests.support import competing_plain as plain
from tests.support.competing_data import MESSY, fit
from tests.support.datasets import REFERENCE
from tests.support.messages import printed

STANFORD = json.loads((REFERENCE / "competing-risks.json").read_text())
R = json.loads((REFERENCE / "r-competing-risks.json").read_text())
R_DATA = pd.read_csv(REFERENCE / "competing-risks.csv")
EXACT = ["pb", "prentice-gloeckler"]


def assert_same(one, other, tolerance=1e-6):
    assert_allclose(one.params_, other.params_, atol=tolerance)
    assert_allclose(one.variance_matrix_, other.variance_matrix_, atol=tolerance)
    assert one.log_likelihood_ == pytest.approx(other.log_likelihood_, abs=tolerance)


@pytest.mark.parametrize("ties", STANFORD)
def test_the_waiting_list(ties):
    df, expected = data.waiting_list(), STANFORD[ties]
    model = fit(df, ties, formula="age + year")
    assert_allclose(model.params_, expected["coef"], atol=1e-7)
    assert_allclose(model.standard_errors_, expected["se"], atol=1e-7)
    if ties != "efron":
        assert model.log_likelihood_ == pytest.approx(expected["loglik"], abs=1e-7)
        found = [model.predict_cumulative_incidence(df.mean(), k) for k in (1, 2)]
        assert_allclose(np.hstack(found), expected["incidence"], atol=1e-7)


@pytest.mark.filterwarnings("ignore:The weights in")
@pytest.mark.parametrize("case", R)
def test_equal_to_r(case):
    df, ties, arguments, expected = R_DATA, case.split()[0], {}, R[case]
    if case == "untied":
        df, ties = df.assign(T=df.exact), "pb"
    clusters = {"robust": True}
    if "messy" in case:
        df, arguments = df.assign(weight=df.weight / 2, id=(df.index + 1) // 3), MESSY
        clusters = {"cluster_col": "id"}
    model = fit(df, ties, **arguments)
    assert_allclose(model.params_, expected["coef"], atol=1e-7)
    errors = model.standard_errors_
    if "messy" in case:  # fractional weights give robust errors; doubled, they give the model's
        assert_same(model, fit(df, ties, robust=True, **arguments))
        errors = fit(df.assign(weight=2 * df.weight), ties, **arguments).standard_errors_ * 2**0.5
    assert_allclose(errors, expected["se"], atol=1e-7)
    assert model.log_likelihood_ == pytest.approx(expected["loglik"], abs=1e-7)
    robust = fit(df, ties, **arguments, **clusters)
    assert_allclose(robust.variance_matrix_, expected["robust"], atol=1e-7)
    if "incidence" in expected:
        found = [model.predict_cumulative_incidence({"x": 0.5, "z": -1}, k) for k in (1, 2)]
        assert_allclose(np.hstack(found), expected["incidence"], atol=1e-7)


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@pytest.mark.parametrize("ties", [*EXACT, "efron"])
@pytest.mark.parametrize(
    ("times", "penalizer", "robust", "unit"),
    [(5, 0, False, 1), (60, 0.05, False, 1), (30, 0, True, 1), (30, 0, True, 0.7)],
)
def test_one_cause_is_the_cox_fitter(ties, times, penalizer, robust, unit):
    df = data.messy(150, 1, times)
    df["weight"] = df.weight * unit
    ours = fit(df, ties, penalizer, robust=robust, **MESSY)
    if ties == "pb" and unit != 1:
        # The Cox fitter now takes the adjusted profile likelihood. These are its figures in 0.2.0.
        assert_allclose(ours.params_, [0.9147417222, 0.2843348846], atol=1e-6)
        assert_allclose(ours.standard_errors_, [0.1538825096, 0.1366975389], atol=1e-6)
        return
    cox = ExactPBCoxFitter(penalizer=penalizer, ties=ties, plug_in="calibrated")
    assert_same(ours, cox.fit(df, "T", "E", robust=robust, **MESSY))
    curves = [model.predict_survival_function(df[:4]) for model in (ours, cox)]
    pd.testing.assert_frame_equal(*curves, atol=1e-6)


def test_formulas_by_cause_maximise_the_likelihood_with_the_rest_at_zero():
    df = data.messy(70, 2, 10)
    model = fit(df, "pb", formula={2: "z + x", 1: "x"}, **MESSY)
    assert list(model.params_.index) == [(1, "x"), (2, "z"), (2, "x")]

    def value(beta):
        eta = np.column_stack([beta[0] * df.x, beta[1] * df.z + beta[2] * df.x])
        return plain.log_likelihood(df, eta, "pb")

    beta = model.params_.to_numpy()
    assert model.log_likelihood_ == pytest.approx(value(beta), abs=1e-8)
    assert_allclose([value(beta + h) - value(beta - h) for h in 1e-4 * np.eye(3)], 0, atol=1e-8)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(EXACT))
def test_the_labels_of_the_causes_change_only_their_order(seed, ties):
    df = data.sample(100, 2, 6, seed)
    other = df.assign(E=df.E.map({0: "-", 1: "b", 2: "a"}))
    one, two = fit(df, ties), fit(other, ties, censored="-")
    for name in ("params_", "standard_errors_"):
        assert_allclose(getattr(two, name).iloc[[2, 3, 0, 1]], getattr(one, name), atol=1e-6)


def test_under_the_model_robust_errors_are_the_models_own():
    df = data.sample(5000, 2, 2)
    assert_allclose(fit(df, robust=True).standard_errors_, fit(df).standard_errors_, rtol=0.05)


def test_copies_in_one_cluster_add_no_information():
    df = data.sample(100, 2, 4).assign(id=np.arange(100))
    copies = fit(pd.concat([df] * 3), "prentice-gloeckler", cluster_col="id")
    original = fit(df, "prentice-gloeckler", robust=True)
    assert_allclose(copies.variance_matrix_, original.variance_matrix_, rtol=1e-6)


def test_fractional_weights_take_the_full_likelihood_whatever_their_unit(capsys):
    df = data.sample(200, 2, 20).assign(weight=0.5 + np.arange(200) % 3 / 7)
    models = [fit(df.assign(weight=df.weight * unit), weights_col="weight") for unit in (1, 100)]
    assert "sampling weights have no meaning" in printed(models[0], capsys)
    assert_allclose(*(model.variance_matrix_ for model in models), rtol=1e-6)
    pd.testing.assert_frame_equal(*(model.predict_incidence_intervals(df[:1]) for model in models))


def test_auto_is_exact_within_its_budget_and_full_with_cox_factors_past_it(monkeypatch, capsys):
    df = data.sample(200, 2, 25)
    exact = fit(df)
    assert "tie method = exact Poisson-multinomial (ties='pb')" in printed(exact, capsys)
    monkeypatch.setattr(choice, "WORK_BUDGET", 1e3)
    full = fit(df)
    assert "(ties='prentice-gloeckler'), as the ties are too large" in printed(full, capsys)
    eta = df[["x", "z"]].to_numpy() @ full.params_.to_numpy().reshape(2, 2).T
    expected = plain.log_likelihood(df, eta, "prentice-gloeckler", cox_if_lone=True)
    assert full.log_likelihood_ == pytest.approx(expected, abs=1e-7)
    assert (np.abs(full.params_ - exact.params_) < 0.1 * exact.standard_errors_).all()
    assert_same(fit(df, "pb"), exact)


def test_auto_leaves_the_costly_likelihood_only_where_the_two_agree(capsys):
    df = data.sample(1200, 3, 5)
    auto, exact = fit(df), fit(df, "pb")
    assert "as large risk sets leave no need for the exact one" in printed(auto, capsys)
    assert "(ties='pb')" in printed(exact, capsys)
    assert (np.abs(auto.params_ - exact.params_) < 0.1 * exact.standard_errors_).all()
    assert_allclose(auto.standard_errors_, exact.standard_errors_, rtol=0.01)


def test_auto_is_exact_in_small_risk_sets_however_many_the_rows(monkeypatch, capsys):
    monkeypatch.setattr(choice, "CHEAP_WORK", 0)
    df = data.sample(1200, 2, 5)
    for size, ties in [(1200, "prentice-gloeckler"), (200, "pb")]:
        assert f"(ties={ties!r})" in printed(fit(df.assign(g=df.index // size), strata="g"), capsys)


def test_small_risk_sets_keep_the_exact_likelihood_or_warn(monkeypatch, capsys):
    df = data.sample(2400, 2, 2, strength=2).assign(group=np.arange(2400) // 4)
    with pytest.warns(StatisticalWarning, match=r"risk sets are small.*ties='auto'"):
        fit(df, "prentice-gloeckler", strata="group")
    monkeypatch.setattr(choice, "WORK_BUDGET", 1e3)
    with pytest.warns(StatisticalWarning, match="may be off by"):
        assert "(ties='pb')" in printed(fit(df, strata="group"), capsys)
    monkeypatch.setattr(choice, "SMALL_SETS_LIMIT", 1e3)
    with pytest.warns(StatisticalWarning, match="may be too far from 0"):
        fit(df, strata="group")


def test_pb_past_its_limit_is_refused_and_the_remedy_works(capsys):
    df = data.sample(4000, 2, 2)
    df["E"] = (df.E + 2 * (df.index % 4)) * (df.E > 0)
    with pytest.raises(ValueError, match=r"too large for ties='pb'.*5e\+09.*ties='auto'"):
        fit(df, "pb")
    model = fit(df, "auto")
    assert len(model.params_) == 16
    assert "full grouped likelihood" in printed(model, capsys)


def test_only_long_fits_show_progress(monkeypatch, capsys):
    df = data.sample(60)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 1e9)
    fit(df)
    assert capsys.readouterr() == ("", "")
    fit(df, show_progress=True)
    assert "Iteration 1 (exact Poisson-multinomial)" in capsys.readouterr().out
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    fit(df)
    assert "Fitting competing risks" in capsys.readouterr().err
    fit(df, show_progress=False)
    assert capsys.readouterr() == ("", "")


def test_wald_tests_compare_causes():
    df = data.sample(200).assign(level=np.arange(200) % 3)
    df["E"] = df.E.map({0: 0, 1: "heart attack", 2: "stroke"})
    model = fit(df, formula="x + C(level)")
    beta, covariance = model.params_.to_numpy(), model.variance_matrix_.to_numpy()
    axes = np.eye(6)

    def check(constraints, rows, target=0.0):
        matrix = np.atleast_2d(rows)
        gap, result = matrix @ beta - target, model.wald_test(constraints)
        expected = gap @ np.linalg.solve(matrix @ covariance @ matrix.T, gap)
        assert (result.test_statistic, result.degrees_freedom) == (
            pytest.approx(expected),
            len(gap),
        )

    check("heart attack:x = stroke:x", axes[0] - axes[3])
    check("`heart attack:x` - 2*stroke:x = 1", axes[0] - 2 * axes[3], 1)
    check(
        ["stroke:x = 0", "stroke:C(level)[T.1] = heart attack:C(level)[T.1]"],
        [axes[3], axes[4] - axes[1]],
    )
    check("x", axes[[0, 3]])
    check("stroke:C(level)", axes[4:])
    check(("stroke", "x"), axes[3])
    check(axes[:1] - axes[3:4], axes[0] - axes[3])
    check(None, axes)
    with pytest.raises(KeyError, match=r"no coefficient 'x'.*'heart attack:x'"):
        model.wald_test("x = 1")
    with pytest.raises(KeyError, match="no coefficient 'cancer:x'"):
        model.wald_test("cancer:x = stroke:x")
