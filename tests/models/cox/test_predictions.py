import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from lifelines.exceptions import StatError
from lifelines.utils import qth_survival_times

from lifelines_pb.simulation import simulate
from tests.support.datasets import EVERYTHING, METHODS, close, fit, messy


@pytest.mark.filterwarnings("ignore:.*is extrapolated")
def test_curves_are_step_functions(twelve):
    fitter = fit(twelve, "efron", formula="x")
    curves = fitter.predict_survival_function(
        twelve, times=[-1, 0, 1, 1.5, 0.7 + 0.3 - 1e-16, 5, 99]
    )
    assert (curves.iloc[:2] == 1).all(axis=None) and (curves.iloc[2] < 1).all()
    close(curves.iloc[[3, 4, 6]], curves.iloc[[2, 2, 5]], atol=0)
    risk = np.exp(0.27903389 * (twelve.x - twelve.x.mean()))
    close(fitter.predict_cumulative_hazard(twelve, times=3).iloc[0], 0.90742237 * risk)


def test_without_covariates_the_baseline_is_kaplan_meier():
    df = messy()
    curve = KaplanMeierFitter().fit(df["T"], df.E, weights=df.weight)
    fitter = fit(df[["T", "E", "weight"]], weights_col="weight")
    close(fitter.baseline_survival_, curve.survival_function_.iloc[1:], atol=1e-10)
    assert fitter.predict_median(df.iloc[:1]) == curve.median_survival_time_


@pytest.mark.parametrize("times", [4, 400])
def test_each_hazard_makes_its_outcome_most_likely(times):
    df = messy(300, times=times)
    fitter = fit(df, formula="x + z", weights_col="weight")
    risk = fitter.predict_partial_hazard(df)
    for time, failing in df[df.E].groupby("T"):
        hazard, failing_risk = fitter.baseline_hazard_.loc[time].item(), risk[failing.index]
        survivors = (risk * df.weight)[df["T"] >= time].drop(failing.index)
        close(
            failing.weight @ (failing_risk / np.expm1(hazard * failing_risk)),
            survivors.sum(),
            rtol=1e-10,
        )


def test_stratified_predictions_follow_the_rows():
    df = messy().set_axis(np.arange(150) % 6)
    fitter = fit(df, **EVERYTHING)
    curves = fitter.predict_cumulative_hazard(df)
    assert list(curves.columns) == list(df.index)
    baseline = fitter.baseline_cumulative_hazard_[df.group].to_numpy()
    close(curves, baseline * fitter.predict_partial_hazard(df).to_numpy(), rtol=1e-12)
    close(fitter.baseline_hazard_.cumsum(), fitter.baseline_cumulative_hazard_, rtol=1e-12)
    with pytest.raises(StatError, match="stratum 'd' of 'group'") as error:
        fitter.predict_median(df.assign(group="d"))
    assert isinstance(error.value, ValueError)


def test_conditional_curves_are_ratios():
    df = simulate(80, 1, 1, 0.1, seed=0)
    fitter, times = fit(df), np.array([0, 0.1, 0.7])
    result = fitter.predict_survival_function(df, times, conditional_after=np.full(80, 0.1))
    whole = fitter.predict_survival_function(df, [0.1, 0.2, 0.8])
    close(result, whole / whole.iloc[0], atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*is extrapolated")
@pytest.mark.parametrize("timeline", [None, [0.5, 2, 3.25, 6], [1, 20]])
@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("all_fail", [False, True])
def test_percentiles_and_means_agree_with_the_curves(timeline, conditional, all_fail):
    df = messy().assign(E=lambda d: d.E | all_fail)
    fitter = fit(df, timeline=timeline, **EVERYTHING)
    after = np.arange(len(df)) % 40 / 4 if conditional else None
    curves = fitter.predict_survival_function(df, conditional_after=after)
    for p in [0, 0.2, 0.5, 0.9, 1]:
        close(
            fitter.predict_percentile(df, p, after), qth_survival_times(p, curves).iloc[0], atol=0
        )
    grid = np.arange(0, fitter.timeline.max(), 0.25)
    area = fitter.predict_survival_function(df, grid, after).sum() * 0.25
    close(fitter.predict_expectation(df, after), area, atol=1e-10)


@pytest.mark.parametrize("shift", [0, -3])
def test_the_expectation_without_censoring_or_covariates_is_the_mean(shift):
    df = pd.DataFrame({"T": np.array([1, 2, 2, 5, 10]) + shift, "E": 1})
    close(fit(df).predict_expectation(df), df["T"].mean(), atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*is extrapolated", "ignore:This likelihood is likely")
@pytest.mark.parametrize("method", [m for m in METHODS if m not in ("efron", "breslow")])
def test_survival_is_zero_once_all_at_risk_have_failed(method, twelve):
    df = twelve[["T", "x"]].assign(E=1)
    fitter, subjects = fit(df, method, {"single_events": "pb"}), pd.DataFrame({"x": [-1e4, 0, 1e4]})
    assert fitter.baseline_hazard_.iloc[-1, 0] == np.inf
    assert (fitter.predict_survival_function(subjects, [5, 9]) == 0).all(axis=None)
    for after in [None, [0, 4, 4.5], [5, 5, 7]]:
        assert fitter.predict_survival_function(subjects, None, after).notna().all(axis=None)
        assert (np.isinf(fitter.predict_median(subjects, after)) == (after == [5, 5, 7])).all()
        assert np.isfinite(fitter.predict_expectation(subjects, after)).all()
    assert (fitter.predict_survival_function(subjects, None, [5, 5, 7]) == 1).all(axis=None)


def test_subjects_as_a_row_an_array_or_a_shuffled_frame():
    df = messy()[["T", "E", "x", "z"]]
    fitter = fit(df)
    expected = fitter.predict_survival_function(df)
    close(fitter.predict_survival_function(df[["z", "x"]].assign(name="a")), expected, atol=0)
    close(fitter.predict_survival_function(df[["x", "z"]].to_numpy()), expected, atol=0)
    close(fitter.predict_survival_function(df.iloc[3]), expected[[3]], atol=0)
    assert fitter.predict_median(df.iloc[3]) == fitter.predict_median(df)[3]
    assert fitter.predict_expectation(df.iloc[:0]).empty
    for call, message in [
        (lambda: fitter.predict_median(df, [1, 2]), "conditional_after needs"),
        (lambda: fitter.predict_percentile(df, 50), "between 0 and 1"),
        (lambda: fitter.predict_median(np.ones((2, 3))), "needs 2 columns"),
        (lambda: fitter.predict_median(df.assign(x=np.nan)), "'x' has 150 missing"),
        (lambda: fitter.predict_survival_function(df, [np.nan]), "'times' has 1 missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_formula_keeps_what_it_learned():
    df = messy()
    fitter = fit(df, formula="bs(x, df=4) + group * center(entry) + C(z)")
    close(
        fitter.predict_partial_hazard(df.iloc[5:7]), fitter.predict_partial_hazard(df)[5:7], 1e-12
    )
    close(fitter.predict_partial_hazard(df.iloc[5]), fitter.predict_partial_hazard(df)[5], 1e-12)
    for unseen, message in [({"group": "q"}, "'group'.*not seen.*'q'"), ({"z": 7}, "not seen.*7")]:
        with pytest.raises(ValueError, match=message):
            fitter.predict_partial_hazard(df.assign(**unseen))
