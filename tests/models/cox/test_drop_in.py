"""The interface of CoxPHFitter, and lifelines' tools."""

import inspect
import math

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, CoxTimeVaryingFitter
from lifelines.calibration import survival_probability_calibration
from lifelines.datasets import load_diabetes, load_rossi, load_stanford_heart_transplants
from lifelines.exceptions import StatError, StatisticalWarning
from lifelines.fitters import BaseFitter
from lifelines.utils import k_fold_cross_validation, median_survival_times

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from lifelines_pb._results import lifelines_private
from tests.support.datasets import EVERYTHING, METHODS, RESIDUALS, close, fit, messy
from tests.support.messages import unnamed_counts

SETTINGS = {"alpha", "baseline_estimation_method", "breakpoints", "knots", "n_baseline_knots"}
SETTINGS |= {"l1_ratio", "penalizer"}
SAFELY_INHERITED = {"fit_right_censoring", "label", "plot_covariate_groups"}
"""They only call our methods, or return a setting."""


@pytest.mark.parametrize(
    ("ours", "theirs", "arguments"),
    [
        (ExactPBCoxFitter, CoxPHFitter, {"duration_col": "stop"}),
        (ExactPBCoxTimeVaryingFitter, CoxTimeVaryingFitter, {"id_col": "id"}),
    ],
)
def test_every_public_name_is_ours_or_listed(ours, theirs, arguments):
    df = load_stanford_heart_transplants()
    fitted = theirs().fit(df, event_col="event", formula="age", **arguments)
    exact = ours().fit(df, event_col="event", formula="age", **arguments)
    assert isinstance(exact, theirs)
    for name in {*dir(fitted), *dir(theirs), *vars(fitted)}:
        if name.startswith("_"):
            continue
        if name in SETTINGS:
            assert getattr(exact, name) == getattr(fitted, name)
        elif name not in SAFELY_INHERITED:
            owner = next((kind for kind in ours.__mro__ if name in vars(kind)), object)
            assert owner.__module__.startswith("lifelines_pb"), f"{name} is lifelines' own"
            if inspect.isfunction(vars(owner)[name]) and "censoring" not in name:
                assert parameters(getattr(exact, name)) == parameters(getattr(fitted, name)), name
    assert parameters(ours) == parameters(theirs)


def parameters(function):
    return [
        (parameter.name, parameter.default)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD
    ]


def test_the_private_names_that_we_use_still_exist():
    expected = {"alpha", *lifelines_private.BASE_ATTRIBUTES}
    assert set(vars(BaseFitter())) == expected, "lifelines changed: update lifelines_private.py"


def test_attributes_are_shaped_as_in_lifelines(rossi):
    ours, theirs = (k().fit(rossi, "week", "arrest") for k in (ExactPBCoxFitter, CoxPHFitter))
    for name in ["durations", "event_observed", "weights"]:
        pd.testing.assert_series_equal(getattr(ours, name), getattr(theirs, name))
    for name in ["params_", "hazard_ratios_", "standard_errors_"]:
        pd.testing.assert_series_equal(getattr(ours, name), getattr(theirs, name), atol=0.01)
    for name in ["baseline_hazard_", "baseline_cumulative_hazard_", "baseline_survival_"]:
        pd.testing.assert_frame_equal(getattr(ours, name), getattr(theirs, name), atol=0.01)
    pd.testing.assert_frame_equal(*(f.regressors.transform_df(rossi) for f in (ours, theirs)))
    assert list(ours.timeline) == list(theirs.timeline) and ours.entries is None
    close(
        median_survival_times(ours.predict_survival_function(rossi)).iloc[0],
        ours.predict_median(rossi),
    )
    with pytest.raises(StatError, match="AIC_partial_"):
        ours.AIC_  # noqa: B018
    with pytest.raises(NotImplementedError):
        ours.predict_hazard(rossi)
    with pytest.raises(AttributeError, match="Must call `fit` first"):
        ExactPBCoxFitter().params_  # noqa: B018


@pytest.mark.parametrize("method", METHODS)
@unnamed_counts
def test_all_arguments_together(method):
    df, settings = messy(300), {"penalizer": np.array([0.01, 0, 0.02]), "l1_ratio": 0.5}
    arguments = EVERYTHING | {"formula": "x * C(z)", "cluster_col": "pair", "timeline": [1, 2]}
    arguments["strata"] = ["group", "side"]
    df["side"] = np.arange(300) % 2
    one = fit(df, method, settings, **arguments)
    options = {"step_size": 0.5, "max_steps": 99, "precision": 1e-10}
    start = np.array([0.5, -0.1, 0])
    other = fit(
        df, method, settings, batch_mode=True, fit_options=options, initial_point=start, **arguments
    )
    close(one.summary, other.summary)
    assert one.predict_survival_function(df).shape == (2, 300)
    assert ("a", 1) in one.baseline_survival_
    for kind in RESIDUALS:
        assert np.isfinite(one.compute_residuals(df, kind).to_numpy(float)).all()


@pytest.mark.parametrize("start", [[1], [0.3], [-900.0]])
def test_initial_point_changes_nothing(twelve, start):
    point = np.array(start)
    fitter = fit(twelve, "efron", formula="x", initial_point=point)
    close(fitter.log_likelihood_ratio_test().test_statistic, 2 * (16.80916067 - 16.3823719))
    assert point.tolist() == start


def test_each_fit_stands_alone(twelve):
    fitter = ExactPBCoxFitter().fit(twelve, "T", "E", formula="x", strata="group")
    assert fitter.strata == "group"
    close(fitter.fit(twelve, "T", "E", formula="x").params_, 0.25813776)
    assert fitter.strata is None
    close(ExactPBCoxFitter(strata=["group"]).fit(twelve, "T", "E", formula="x").params_, 0.35406224)


def test_no_event_column_means_all_events(twelve):
    df = twelve[["T", "x"]]
    close(ExactPBCoxFitter().fit(df, "T").summary, fit(df.assign(E=1)).summary, atol=0)


@pytest.mark.parametrize("method", ["pb", "discrete"])
def test_followup_hazard_ratios_keep_the_model(method):
    df, arguments = messy(), EVERYTHING | {"formula": "x + C(z)"}
    ratios = fit(df, method, **arguments).compute_followup_hazard_ratios(df, [5, 2])
    assert list(ratios.index) == [2, 5]
    short = df.assign(E=df.E & (df["T"] <= 2))
    close(ratios.loc[2], fit(short, method, **arguments).hazard_ratios_, atol=1e-8)


class OnEfronsScale(ExactPBCoxFitter):
    """Efron's factor is for one order of d tied events, and the exact one for all d! of them."""

    def score(self, df, scoring_method):
        orders = sum(math.lgamma(d + 1) for d in df.groupby("week").arrest.sum())
        shift = orders / len(df) if scoring_method == "log_likelihood" else 0
        return super().score(df, scoring_method) - shift


@pytest.mark.parametrize("scoring", ["log_likelihood", "concordance_index"])
def test_cross_validation(rossi, scoring):
    fitters = [ExactPBCoxFitter(ties="efron"), CoxPHFitter(), OnEfronsScale()]
    efron, theirs, pb = k_fold_cross_validation(
        fitters, rossi, "week", "arrest", 3, scoring, seed=0
    )
    close(efron, theirs, atol=1e-5)
    close(pb, theirs, atol=1e-3)


def test_calibration_curve(rossi):
    ours, theirs = (
        survival_probability_calibration(kind().fit(rossi, "week", "arrest"), rossi, 25)[1:]
        for kind in (ExactPBCoxFitter, CoxPHFitter)
    )
    close(ours, theirs, atol=1e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {"baseline_estimation_method": "spline", "n_baseline_knots": 2},
        {"baseline_estimation_method": "piecewise", "breakpoints": [20]},
    ],
)
def test_parametric_baselines_go_to_lifelines(rossi, settings, capsys):
    with pytest.warns(StatisticalWarning, match="no Poisson-binomial"):
        ours = ExactPBCoxFitter(**settings).fit(rossi, "week", "arrest", formula="fin")
    theirs = CoxPHFitter(**settings).fit(rossi, "week", "arrest", formula="fin")
    pd.testing.assert_frame_equal(ours.summary, theirs.summary)
    close(ours.predict_survival_function(rossi), theirs.predict_survival_function(rossi))
    assert (ours.AIC_, ours.BIC_) == (theirs.AIC_, theirs.BIC_)
    ours.print_summary(style="ascii")
    assert settings["baseline_estimation_method"] in capsys.readouterr().out
    ours.baseline_estimation_method = "breslow"
    assert list(ours.fit(rossi, "week", "arrest", formula="fin").params_.index) == ["fin"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning:autograd")
@pytest.mark.parametrize(
    ("method", "columns"),
    [("fit_interval_censoring", ["left", "right"]), ("fit_left_censoring", ["right", "E"])],
)
def test_other_censoring_goes_to_lifelines(method, columns):
    df = load_diabetes().assign(male=lambda d: d.gender == "male", E=lambda d: d.left == d.right)
    df = df[[*columns, "male"]].astype(float)
    settings = {"baseline_estimation_method": "piecewise", "breakpoints": [15]}
    with pytest.warns(StatisticalWarning, match="no Poisson-binomial"):
        ours = getattr(ExactPBCoxFitter(**settings), method)(df, *columns)
    close(ours.params_, getattr(CoxPHFitter(**settings), method)(df, *columns).params_)
    with pytest.raises(ValueError, match="not supported"):
        getattr(ExactPBCoxFitter(), method)(df, *columns)


def test_a_method_that_lifelines_parametric_fit_lacks_raises_its_error():
    df = load_rossi()[["week", "arrest", "fin"]][:100]
    with pytest.warns(StatisticalWarning, match="parametric"):
        model = ExactPBCoxFitter("piecewise", breakpoints=[20]).fit(df, "week", "arrest")
    with pytest.raises(AttributeError, match="CoxPHFitter has no attribute"):
        model.predict_partial_hazard(df)


def test_the_printed_summary_ignores_a_subclass_that_reshapes_the_table(capsys):
    class Brief(ExactPBCoxFitter):
        @property
        def summary(self):
            return super().summary[["coef"]]

    Brief().fit(load_rossi(), "week", "arrest").print_summary(style="ascii")
    assert "se(coef)" in capsys.readouterr().out
