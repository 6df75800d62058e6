"""`ExactPBCoxRegressor` in scikit-learn's own tools, and against the fitter that it wraps."""

import importlib
import json
import pickle
import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import estimator_checks

from lifelines_pb.sklearn import ExactPBCoxRegressor
from tests.support.datasets import METHODS, REFERENCE, close, fit, messy, twelve

pytestmark = pytest.mark.filterwarnings("ignore::lifelines_pb.PlugInBiasWarning")


def structured(event, time):
    return np.rec.fromarrays([np.asarray(event, bool), time], names="E,T").view(np.ndarray)


@pytest.fixture
def df():
    return messy(200)


@pytest.fixture
def X(df):
    return df[["x", "z"]]


@pytest.fixture
def y(df):
    return structured(df.E, df["T"])


@pytest.mark.parametrize("method", METHODS)
def test_it_is_the_fitter(df, X, y, method):
    options = {"reference": {"x": 0.5, "z": 0}, "variance": "hessian", "single_events": "cox"}
    ours = ExactPBCoxRegressor(**METHODS[method], **options, firth=True).fit(X, y, df.weight)
    theirs = fit(df, method, options | {"firth": True}, formula="x + z", weights_col="weight")
    pd.testing.assert_frame_equal(ours.fitter_.summary, theirs.summary, atol=1e-10, rtol=0)
    close(ours.coef_, theirs.params_, atol=1e-12)
    close(ours.predict(X), X @ theirs.params_, atol=1e-12)
    close(ours.score(X, y, df.weight), theirs.concordance_index_, atol=1e-12)
    close(ours.predict_survival_function(X, True), theirs.predict_survival_function(X).T)
    close(ours.predict_cumulative_hazard_function(X, True), theirs.predict_cumulative_hazard(X).T)
    times = [0, 0.5, 1, 3.25, 8]
    curves = ours.predict_survival_function(X)
    close([curve(times) for curve in curves], theirs.predict_survival_function(X, times).T, 1e-12)


@pytest.mark.parametrize("unit", [0.1, 0.7, 1 / 3, 1234.567])
@pytest.mark.parametrize("fitted_as", [np.float32, float])
def test_single_precision_times_reach_their_steps(df, X, y, unit, fitted_as):
    whole = np.unique(df["T"], return_inverse=True)[1] + 1
    expected = ExactPBCoxRegressor().fit(X, structured(df.E, whole)).baseline_survival_
    model = ExactPBCoxRegressor().fit(X, structured(df.E, (whole * unit).astype(fitted_as)))
    curve = pickle.loads(pickle.dumps(model)).baseline_survival_
    single = np.float32(whole * unit)
    widened = [single.tolist()] if fitted_as is np.float32 else []
    for times in [single, whole * unit, *widened]:
        close(curve(times), expected(whole), atol=1e-12)
    close(curve(single * np.float32(0.9999)), expected(whole - 0.5), atol=1e-12)
    close(curve(single.max()), expected.y[-1], atol=1e-12)
    with pytest.raises(ValueError, match="not within"):
        curve(single.max() * np.float32(1.0001))


def test_every_form_of_the_data(df, X, y):
    expected = ExactPBCoxRegressor().fit(X, y)
    outcomes = df[["E", "T"]]
    for own_x, own_y in [
        (X, outcomes.set_axis(df.index[::-1])),  # by position, as everywhere in scikit-learn
        (X, outcomes.astype(float)),
        (X, outcomes[["T", "E"]].astype({"E": "Int64"})),
        (X, outcomes.set_axis(["x", "z"], axis=1)),
        (X, outcomes.assign(T=pd.to_timedelta(df["T"], unit="D"))),
        (X.to_numpy().tolist(), outcomes.to_numpy()),
        (X, (df.E, df["T"].set_axis(df.index[::-1]))),
        (X, [df["T"].to_numpy(), df.E.tolist()]),
        (X, (pl.Series(df.E), pa.array(df["T"]))),
        (sparse.csc_matrix(X), outcomes),
        (pl.from_pandas(X), pl.from_pandas(outcomes)),
        (pa.table(X), pa.table(outcomes)),
    ]:
        ours = ExactPBCoxRegressor().fit(own_x, own_y)
        close(ours.coef_, expected.coef_, atol=1e-12)
        close(ours.unique_times_, expected.unique_times_, atol=0)
        assert ours.score(own_x, own_y) == expected.score(X, y)
    pd.testing.assert_frame_equal(df, messy(200))
    assert X.columns.tolist() == ["x", "z"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y["T"], "structured array with two fields.*shape"),
        (lambda y: y.assign(more=1), "This one has 3"),
        (lambda y: y[1:], "200 and 199"),
        (lambda y: y.assign(E=y.E + 1), "not clear which of y's columns 'E', 'T'"),
        (lambda y: y.assign(E=y.E * 1, T=1), "not clear which"),
        (lambda y: y.assign(T=y["T"] - 2), "'T' has .* negative times"),
        (lambda y: y.assign(T=y["T"].mask(y.index == 7)), "'T' has 1 missing.* row 7"),
        (lambda y: y.assign(E=y.E.astype("boolean").mask(y.index == 7)), "'E' has 1 missing"),
        (lambda y: y.assign(E=False), "no events"),
    ],
)
def test_bad_outcomes_leave_it_unfitted(df, X, y, change, message):
    model = ExactPBCoxRegressor().fit(X, y)
    with pytest.raises(ValueError, match=message):
        model.fit(X.add_prefix("new "), change(df[["E", "T"]]))
    with pytest.raises(NotFittedError):
        model.predict(X.add_prefix("new "))


@pytest.mark.parametrize(
    "setting", [{"alpha": -1}, {"alpha": [1, 2, 3]}, {"n_iter": 0}, {"tol": -1}, {"ties": "exact"}]
)
def test_bad_settings_are_named_when_fitting(X, y, setting):
    model = ExactPBCoxRegressor(**setting)
    with pytest.raises(ValueError, match=f"^{next(iter(setting))}"):
        model.fit(X, y)


def test_advice_names_the_estimators_own_arguments(df, X, y, capsys):
    with pytest.raises(ConvergenceError, match=r"'c' is constant.*takes alpha for penalizer"):
        ExactPBCoxRegressor().fit(X.assign(c=1), y)
    assert ExactPBCoxRegressor(alpha=1).fit(X.assign(c=1), y).coef_[2] == 0
    with pytest.warns(ConvergenceWarning, match="n_iter for max_steps"):
        ExactPBCoxRegressor(n_iter=1, verbose=1).fit(X, y)
    assert "Iteration 1" in capsys.readouterr().out
    with pytest.raises(ConvergenceError, match=r"penalizer\.$"):
        fit(df[["T", "E"]].assign(c=1))


@settings(max_examples=12)
@given(
    seed=st.integers(0, 1000),
    method=st.sampled_from([method for method in METHODS if method != "efron"]),
    alpha=st.floats(0, 50),
)
def test_whole_weights_are_repeats(seed, method, alpha):
    """Efron's likelihood weights its rows as R does."""
    df = messy(80, seed)
    df["weight"] *= df.pair % 5 > 0
    X, y, model = df[["x", "z"]], df[["E", "T"]], ExactPBCoxRegressor(alpha, **METHODS[method])
    rows = df.index.repeat(df.weight)
    weighted, repeated = clone(model).fit(X, y, df.weight), model.fit(X.loc[rows], y.loc[rows])
    close(weighted.coef_, repeated.coef_)
    close(weighted.predict_survival_function(X, True), repeated.predict_survival_function(X, True))
    close(weighted.score(X, y, df.weight), repeated.score(X.loc[rows], y.loc[rows]))


def test_other_weights(df, X, y):
    ours = ExactPBCoxRegressor().fit(X, y, df.weight / 2).fitter_
    theirs = fit(df, formula="x + z", weights_col="weight", weight_type="sampling")
    close(ours.summary, theirs.summary, rtol=1e-6)
    with pytest.raises(ValueError, match=r"'sample_weight' has \d+ negative"):
        ExactPBCoxRegressor().fit(X, y, df.weight - 2)


def test_step_functions(X, y):
    model = ExactPBCoxRegressor().fit(X, y)
    curve, other = model.predict_survival_function(X[:2])
    close(curve.a * curve.y + curve.b, model.predict_survival_function(X[:1], True)[0], atol=1e-15)
    assert (curve(0), curve(1), curve([1]), curve(1 - 1e-15)) == (1, *[curve.y[0]] * 3)
    assert curve == pickle.loads(pickle.dumps(curve)) != other
    for time in [-1, curve.domain[1] + 0.01, np.nan, np.inf]:
        with pytest.raises(ValueError, match="not within"):
            curve([1, time])
    with pytest.raises(TypeError, match="in days"):
        curve(np.timedelta64(1, "D"))
    with pytest.raises(ValueError, match="read-only"):
        curve.x[0] = 0


def test_features_far_from_zero(X, y):
    near, far = (ExactPBCoxRegressor(3).fit(X + shift, y) for shift in (0, 1e4))
    curves = far.predict_survival_function(X + 1e4)
    close([curve.y for curve in curves], near.predict_survival_function(X, True), atol=1e-9)


def test_a_search_over_a_pipeline_in_two_processes(df, y):
    features, folds = df[["x", "z", "group"]], KFold(3)
    columns = ColumnTransformer(
        [("amounts", StandardScaler(), ["x", "z"]), ("labels", OneHotEncoder(), ["group"])]
    )
    pipeline = make_pipeline(columns, ExactPBCoxRegressor())
    grid = {"exactpbcoxregressor__alpha": [0.1, 1e3], "exactpbcoxregressor__ties": ["pb", "efron"]}
    search = GridSearchCV(pipeline, grid, cv=folds, n_jobs=2, error_score="raise").fit(features, y)
    for chosen, score in zip(search.cv_results_["params"], search.cv_results_["mean_test_score"]):
        candidate = clone(pipeline).set_params(**chosen)
        scores = [
            candidate.fit(features.iloc[seen], y[seen]).score(features.iloc[held], y[held])
            for seen, held in folds.split(features)
        ]
        close(score, np.mean(scores), atol=1e-12)
    assert search.best_score_ > 0.6
    importance = permutation_importance(search, features, y, n_repeats=3, random_state=0)
    assert importance.importances_mean[0] > 3 * importance.importances_mean[1:].max()


def test_weights_are_routed_to_the_fit_and_the_score(df, X):
    y, (seen, held) = df[["E", "T"]], next(KFold(2).split(X))
    with sklearn.config_context(enable_metadata_routing=True):
        model = ExactPBCoxRegressor().set_fit_request(sample_weight=True)
        model.set_score_request(sample_weight=True)
        found = cross_validate(model, X, y, cv=KFold(2), params={"sample_weight": df.weight})
    model.fit(X.iloc[seen], y.iloc[seen], df.weight[seen])
    assert found["test_score"][0] == model.score(X.iloc[held], y.iloc[held], df.weight[held])


def as_survival(y):
    """The checks' numbers as times, the later the smaller the number, and all of them events."""
    if y is None:
        return None
    time = np.exp(-np.asarray(y).real.astype(float) / 100)
    return structured(np.ones(len(time)), time) if time.ndim == 1 else y


class WithNumbersAsTarget(ExactPBCoxRegressor):
    """scikit-learn's checks cannot make a survival target."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, as_survival(y), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, as_survival(y), sample_weight)


# Their data are collinear or separated, which only a penalty makes estimable.
@estimator_checks.parametrize_with_checks([WithNumbersAsTarget(alpha=1.0)])
def test_scikit_learns_checks(estimator, check):
    with warnings.catch_warnings(action="ignore", category=StatisticalWarning):
        check(estimator)


def test_scikit_learns_check_of_feature_names():
    model = WithNumbersAsTarget(alpha=1.0)
    with warnings.catch_warnings(action="ignore", category=StatisticalWarning):
        estimator_checks.check_dataframe_column_names_consistency(type(model).__name__, model)


def stored_results(model):
    X = twelve()[["x"]]
    curves = model.predict_survival_function(X[:2], return_array=True)
    return [*model.coef_, *model.fitter_.standard_errors_, *model.predict(X[:2]), *curves.ravel()]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_stored_estimator_opens():
    """Written as (model, its first survival function), with alpha=0.5, from `twelve`."""
    stored = (REFERENCE / "regressor-1.pickle").read_bytes()
    model, curve = pickle.loads(stored)
    expected = json.loads((REFERENCE / "regressor-1.json").read_text())
    close(stored_results(model), expected, atol=1e-9)
    assert curve == pickle.loads(pickle.dumps(curve))
    close(curve.y, expected[4 : 4 + len(curve.x)], atol=1e-9)
    close(stored_results(clone(model).fit(twelve()[["x"]], twelve()[["E", "T"]])), expected)
    assert b"lifelines_pb._" not in stored + pickle.dumps((model, curve))


def with_strata_and_lasso():
    df = twelve()
    y = structured(df.E, (df["T"] / 10).to_numpy(np.float32))
    return ExactPBCoxRegressor(0.5, l1_ratio=0.5).fit(df[["x"]], y, strata=df.index % 2)


def figures_by_stratum(model):
    curves = model.predict_survival_function(twelve()[["x"]][:2], strata=[0, 1])
    return [*model.coef_, model.l1_ratio, *np.ravel([curve([0.1, 0.2]) for curve in curves])]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_stored_estimator_with_strata_opens():
    stored = (REFERENCE / "regressor-2.pickle").read_bytes()
    model, fresh = pickle.loads(stored), with_strata_and_lasso()
    expected = json.loads((REFERENCE / "regressor-2.json").read_text())
    close(figures_by_stratum(model), expected, atol=1e-9)
    close(figures_by_stratum(fresh), expected)
    assert set(vars(model)) == set(vars(fresh)) and b"lifelines_pb._" not in stored


def test_without_scikit_learn_the_error_names_the_extra(monkeypatch):
    for name in list(sys.modules):
        if name.split(".")[0] == "sklearn":
            monkeypatch.setitem(sys.modules, name, None)
        elif name.startswith("lifelines_pb") and "sklearn" in name:
            monkeypatch.delitem(sys.modules, name)
    with pytest.raises(ImportError, match=r"lifelines-pb\[sklearn\]"):
        importlib.import_module("lifelines_pb.sklearn")
