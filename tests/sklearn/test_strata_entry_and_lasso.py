"""The regressor's `l1_ratio`, and `strata` and `entry` alone and through metadata routing."""

import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from lifelines.exceptions import StatisticalWarning
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from lifelines_pb.sklearn import ExactPBCoxRegressor
from tests.support.datasets import close, fit, messy
from tests.support.messages import complaint

pytestmark = pytest.mark.filterwarnings("ignore::lifelines_pb.PlugInBiasWarning")

DF = messy(200).set_axis(np.arange(200)[::-1])
X, Y = DF[["x", "z"]], DF[["E", "T"]]
METADATA = {"strata": DF.group, "entry": DF.entry}


def fitted(**metadata):
    return ExactPBCoxRegressor().fit(X, Y, **METADATA | metadata)


@pytest.mark.parametrize("l1_ratio", [0.3, 1.0])
def test_the_elastic_net_is_coxnets(l1_ratio):
    linear_model = pytest.importorskip("sksurv.linear_model")
    noise = np.random.default_rng(0).normal(size=(200, 4)) * [0.1, 0.5, 3, 20]
    x, y = np.column_stack([X, noise]), Y.astype({"E": bool}).to_records(index=False)
    ours = ExactPBCoxRegressor(12, ties="breslow", l1_ratio=l1_ratio).fit(x, y)
    theirs = linear_model.CoxnetSurvivalAnalysis(alphas=[12 / 200], l1_ratio=l1_ratio, tol=1e-18)
    close(ours.coef_, theirs.fit(x, y).coef_[:, 0], atol=1e-6)
    assert 0 < np.count_nonzero(ours.coef_) < 6
    assert "A lasso fit has no" in complaint(ours.fitter_.wald_test, "x0 = 0")
    assert pickle.loads(pickle.dumps(ours)).fitter_.summary.equals(ours.fitter_.summary)


@pytest.mark.parametrize("l1_ratio", [-0.1, 1.5, np.nan, "1", [0.5, 0.5]])
def test_a_bad_l1_ratio(l1_ratio):
    assert complaint(ExactPBCoxRegressor(l1_ratio=l1_ratio).fit, X, Y).startswith("l1_ratio must")


@pytest.mark.parametrize("strata", [["group"], ["group", "half"]])
def test_it_is_the_fitter(strata):
    df = DF.assign(half=DF.pair % 2)
    ours = fitted(strata=df[strata], sample_weight=df.weight)
    theirs = fit(df, formula="x + z", strata=strata, entry_col="entry", weights_col="weight")
    close(ours.fitter_.summary, theirs.summary, atol=1e-10)
    close(ours.score(X, Y, df.weight, df[strata], df.entry), theirs.concordance_index_, 1e-12)
    expected = theirs.predict_survival_function(df).T
    for labels in (df[strata[::-1]], df[strata].to_numpy()):
        close(ours.predict_survival_function(X, True, labels), expected, atol=1e-10)
    hazards = ours.predict_cumulative_hazard_function(X, strata=df[strata])
    close([f([0, 1, 3.5]) for f in hazards], theirs.predict_cumulative_hazard(df, [0, 1, 3.5]).T)
    label = "a" if len(strata) == 1 else ("a", 0)
    origin = pd.DataFrame({"x": [0], "z": 0, "group": "a", "half": 0})
    close(ours.baseline_survival_[label](3), theirs.predict_survival_function(origin, 3).squeeze())


def test_curves_from_entry_are_ratios_of_survival():
    model, entry = fitted(), np.arange(200) % 5 * 0.75
    whole = model.predict_survival_function(X, strata=DF.group)
    at_entry = np.array([[curve(time)] for curve, time in zip(whole, entry)])
    expected = np.minimum(model.predict_survival_function(X, True, DF.group) / at_entry, 1)
    close(model.predict_survival_function(X, True, DF.group, entry), expected, atol=1e-12)
    curves = model.predict_survival_function(X, False, DF.group, entry)
    close([curve(model.unique_times_[:4]) for curve in curves], expected[:, :4], atol=1e-12)


def test_a_stratum_is_not_extrapolated_in_silence():
    is_cut = (DF.group == "a") & (DF["T"] > 3)
    y = Y.assign(E=Y.E & ~is_cut, T=Y["T"].mask(is_cut, 3))
    model = ExactPBCoxRegressor().fit(X, y, strata=DF.group)
    short, long = model.predict_survival_function(X[:2], strata=["a", "b"])
    assert long(4) < long(3)
    assert "stratum's ('a') follow-up, 0 to 3" in complaint(short, 4)
    with pytest.warns(StatisticalWarning, match="at 3 in stratum 'a'"):
        model.predict_survival_function(X[:2], strata="a", entry=4)


def test_every_form_goes_by_position():
    expected = fitted().coef_
    for form in (list, np.array, pl.Series, pd.Series.to_frame, lambda s: s.set_axis(range(200))):
        close(fitted(**{k: form(v) for k, v in METADATA.items()}).coef_, expected, atol=0)
    close(fitted(strata=DF.group.astype("category").rename("x")).coef_, expected, atol=0)
    y, entry = Y.assign(T=pd.to_timedelta(Y["T"], "D")), pd.to_timedelta(DF.entry, "D")
    close(ExactPBCoxRegressor().fit(X, y, None, DF.group, entry).coef_, expected, atol=1e-12)


def test_bad_metadata():
    model, plain = fitted(), ExactPBCoxRegressor().fit(X, Y)
    for message, call, arguments in [
        ("each of the 200 rows", fitted, {"strata": DF.group[1:]}),
        ("'strata' has 1 missing", fitted, {"strata": DF.group.mask(DF.index == 3)}),
        ("'entry' has 1 missing", fitted, {"entry": DF.entry.mask(DF.index == 3)}),
        ("one time for each row", fitted, {"entry": X}),
        ("stops before its entry", fitted, {"entry": DF["T"] + 1}),
        ("need strata=", model.predict_survival_function, {"X": X}),
        ("not in the training data", model.predict_survival_function, {"X": X, "strata": "?"}),
        ("and has 2", model.predict_survival_function, {"X": X, "strata": X}),
        ("had no strata", plain.predict_survival_function, {"X": X, "strata": DF.group}),
        ("needs strata=", model.score, {"X": X, "y": Y, "entry": DF.entry}),
        ("needs entry= too: 0 if", model.score, {"X": X, "y": Y, "strata": DF.group}),
    ]:
        assert message in complaint(call, **arguments)
    unentered = fit(DF, formula="x + z", strata="group", entry_col="entry")
    expected = unentered.score(DF.assign(entry=0), "concordance_index")
    close(model.score(X, Y, strata=DF.group, entry=0), expected, atol=1e-12)


@pytest.mark.parametrize("labels", ["group", ["group", "z"]])
def test_the_frame_for_the_fitter_is_built_as_told(labels):
    given = {"X": X[["x"]].to_numpy(), "event": Y.E.to_numpy(), "time": Y["T"].to_numpy()}
    metadata = {"strata": DF[labels].to_numpy(), "entry": DF.entry.to_numpy()}
    fitter = ExactPBCoxRegressor().fit(given["X"], (Y.E.values, Y["T"].values), **metadata).fitter_
    names = {"pd": pd} | given | metadata
    exec(re.search(r": (df = .*)\.$", complaint(fitter.score, given["X"]))[1], names)
    close(fitter.score(names["df"]) * 200, fitter.log_likelihood_)


def test_routing_through_a_pipeline_a_search_and_cross_validation():
    folds, expected = KFold(2), []
    for seen, held in folds.split(X):
        fitter = fit(DF.iloc[seen], "efron", formula="x + z", strata="group", entry_col="entry")
        expected.append(fitter.score(DF.iloc[held], "concordance_index"))
    pipeline = make_pipeline(StandardScaler(), ExactPBCoxRegressor(ties="efron", l1_ratio=1))
    with pytest.raises(ValueError, match="enable_metadata_routing=True"):
        cross_val_score(pipeline[-1], X, Y, cv=folds, params=METADATA, error_score="raise")
    with sklearn.config_context(enable_metadata_routing=True):
        for model in (pipeline[-1], pipeline):
            if model is pipeline and sklearn.__version__.startswith(("1.6.", "1.7.")):
                pytest.skip("a pipeline's score gets no metadata before scikit-learn 1.8")
            close(cross_val_score(model, X, Y, cv=folds, params=METADATA), expected, atol=1e-12)
        search = GridSearchCV(pipeline, {"exactpbcoxregressor__alpha": [0, 1e4]}, cv=folds)
        search.fit(X, Y, **METADATA)
        close(search.cv_results_["mean_test_score"], [np.mean(expected), 0.5], atol=1e-12)
        whole = fit(DF, "efron", formula="x + z", strata="group", entry_col="entry")
        close(search.score(X, Y, **METADATA), whole.concordance_index_, atol=1e-12)
        pytest.importorskip("sksurv")  # which gives a Pipeline its curves
        curves = search.best_estimator_.predict_survival_function(
            X, return_array=True, strata=DF.group, entry=0
        )
    close(curves, whole.predict_survival_function(DF).T)
