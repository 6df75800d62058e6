"""Firth's penalty and offsets, against the definitions and against equivalent fits."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter, PlugInBiasWarning
from lifelines_pb.simulation import simulate
from tests.support import plain
from tests.support.datasets import EVERYTHING, METHODS, RESIDUALS, close, fit, messy, repeated
from tests.support.messages import unnamed_counts

FIRTH = {"firth": True}


@pytest.mark.parametrize("method", ["pb", "calibrated", "discrete"])
def test_firth_maximises_the_penalised_likelihood(method):
    df = messy(50)
    start = fit(repeated(df), "efron", FIRTH, **EVERYTHING | {"weights_col": None}).params_
    model = fit(df, method, FIRTH | {"single_events": "pb"}, **EVERYTHING)

    def penalised(beta):
        return plain.log_likelihood(df, method, beta, start) + plain.half_log_determinant(df, beta)

    close(model.log_likelihood_, penalised(model.params_.to_numpy()))
    close(plain.derivative(penalised, model.params_.to_numpy()), 0, atol=1e-5)
    null = 2 * (model.log_likelihood_ - penalised(np.zeros(2)))
    close(model.log_likelihood_ratio_test().test_statistic, null)


@pytest.mark.parametrize(("exposed", "unexposed"), [(1, 0), (7, 0), (5, 2)])
def test_firth_adds_a_half_to_each_count_of_discordant_pairs(exposed, unexposed):
    first = np.repeat([1, 0], [exposed, unexposed])
    df = pd.DataFrame({"x": np.ravel([first, 1 - first], "F")})
    df = df.assign(T=df.index % 2 + 1, E=1 - df.index % 2, pair=df.index // 2)
    model = fit(df, settings=FIRTH | {"single_events": "cox"}, strata="pair")
    close(model.params_, np.log((exposed + 0.5) / (unexposed + 0.5)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cause", ["no events", "in order of failure"])
@pytest.mark.filterwarnings("ignore:The standard errors are too small")
def test_the_warning_names_firth_and_firth_cures_it(method, cause):
    df = messy(60)[["T", "E", "x", "z"]]
    df["z"] = df.z * ~df.E if cause == "no events" else -df["T"] + 0.1 * df.E
    with pytest.warns(ConvergenceWarning, match="firth=True"):
        fit(df, method)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        model = fit(df, method, FIRTH)
    assert 1 < abs(model.params_["z"]) < 60 and model.standard_errors_["z"] < 30
    if cause == "no events":
        assert np.isfinite(model.profile_confidence_intervals(df, "z")).all(axis=None)


def test_firth_still_warns_of_plug_in_bias():
    with pytest.warns(PlugInBiasWarning):
        fit(simulate(3000, 1.5, 2, 0.2, 0), settings=FIRTH)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "pb"])
def test_an_offset_at_a_coefficients_estimate_changes_nothing(method):
    df = messy()
    full = fit(df, method, **EVERYTHING)
    df["known"] = full.params_["z"] * df.z + 100
    held = fit(df, method, **EVERYTHING | {"formula": "x"}, offset_col="known")
    close(held.params_, full.params_[["x"]])
    close([held.log_likelihood_, held.score(df[:90])], [full.log_likelihood_, full.score(df[:90])])
    close(held.score(df, "concordance_index"), full.concordance_index_)
    close(held.predict_survival_function(df), full.predict_survival_function(df))
    close(held.predict_partial_hazard(df), full.predict_partial_hazard(df))
    close(held.baseline_survival_, full.baseline_survival_)
    for kind in RESIDUALS:
        ours, theirs = held.compute_residuals(df, kind), full.compute_residuals(df, kind)
        assert list(ours) == [name for name in theirs if name != "z"]
        if kind not in ("delta_beta", "scaled_schoenfeld"):  # these hold the covariance
            close(ours.to_numpy(float), theirs[list(ours)].to_numpy(float), atol=1e-5)


def test_an_offset_enters_the_plug_in_too():
    df = messy(50)
    arguments = EVERYTHING | {"formula": "x", "offset_col": "z"}
    start = fit(repeated(df), "efron", **arguments | {"weights_col": None}).params_["x"]
    model = fit(df, "pb", {"single_events": "pb"}, **arguments)

    def value(beta):
        return plain.log_likelihood(df, "pb", np.append(beta, 1), [start, 1])

    close(model.log_likelihood_, value(model.params_))
    close(plain.derivative(value, model.params_.to_numpy()), 0, atol=1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        FIRTH,
        {"plug_in": "calibrated"},
        {"reference": "zero"},
        {"ties": "efron", "penalizer": 0.02, "l1_ratio": 0.5},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*events within a cluster")
@unnamed_counts
def test_an_offset_that_is_a_covariate_too_takes_1_off_its_coefficient(settings):
    df = messy()
    arguments = EVERYTHING | {"cluster_col": "pair"}
    if "penalizer" in settings:
        settings = settings | {"penalizer": np.array([0, 0.02])}
    plain_fit = fit(df, settings=settings, **arguments)
    held = fit(df, settings=settings, **arguments, offset_col="x")
    close(held.params_, plain_fit.params_ - [1, 0])
    close(held.variance_matrix_, plain_fit.variance_matrix_)
    close(held.compute_residuals(df, "delta_beta"), plain_fit.compute_residuals(df, "delta_beta"))
    if "penalizer" not in settings:
        close(
            *(model.predict_survival_intervals(df[:3]).astype(float) for model in (held, plain_fit))
        )


def test_an_offset_is_no_covariate_and_predictions_need_it(capsys):
    df = messy()[["T", "E", "x", "z"]].assign(start=0)
    varying = ExactPBCoxTimeVaryingFitter().fit(df, "E", "start", "T", offset_col="z")
    model = pickle.loads(pickle.dumps(fit(df.drop(columns="start"), offset_col="z")))
    close(varying.params_, model.params_)
    assert list(model.params_.index) == ["x"] and model.offset_col == "z"
    close(model.predict_median(df[["x", "z"]].to_numpy()), model.predict_median(df))
    with pytest.raises(KeyError, match="'z'"):
        model.predict_median(df[["x"]])
    model.print_summary(style="ascii")
    assert "offset col = 'z'" in capsys.readouterr().out
    model.check_assumptions(df)
    assert len(model.plot_partial_effects_on_outcome("x", [0, 1]).lines) == 3
    assert list(model.regressors.transform_df(df)) == [("beta_", "x")]
    close(model.compute_followup_hazard_ratios(df, [df["T"].max()]).iloc[0], model.hazard_ratios_)


def test_an_offset_alone_and_a_constant_one():
    df = messy()[["T", "E", "x"]]
    close(fit(df.assign(c=3), offset_col="c").params_, fit(df).params_)
    alone = fit(df, offset_col="x")
    assert alone.params_.empty
    close(alone.predict_log_partial_hazard(df), df.x - df.x.mean())


@pytest.mark.parametrize(
    ("column", "error", "words"),
    [
        ("absent", KeyError, "absent"),
        ("group", (TypeError, ValueError), "'group'.*offset"),
        ("gap", (TypeError, ValueError), "'gap'"),
        ("T", ValueError, "outcome"),
    ],
)
def test_a_bad_offset_is_refused(column, error, words):
    df = messy().assign(gap=lambda d: d.x.where(d.z > 0))
    with pytest.raises(error, match=words):
        fit(df, formula="x", offset_col=column)


def test_neither_is_dropped_on_the_way_to_a_parametric_fit(rossi):
    with pytest.raises(ValueError, match="firth"):
        ExactPBCoxFitter("spline", n_baseline_knots=2, firth=True).fit(rossi, "week", "arrest")
    with pytest.raises(ValueError, match="offset_col"):
        ExactPBCoxFitter("spline", n_baseline_knots=2).fit(rossi, "week", offset_col="fin")
    with pytest.raises(TypeError, match="firth"):
        ExactPBCoxFitter(firth="no")
