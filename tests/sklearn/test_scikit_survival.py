"""`ExactPBCoxRegressor` in the place of scikit-survival's CoxPHSurvivalAnalysis."""

import numpy as np
import pytest

pytest.importorskip("sksurv")
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sksurv import metrics
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

from lifelines_pb.sklearn import ExactPBCoxRegressor
from tests.support.datasets import close, named

TIMES = np.arange(10, 50, 5.5)


@pytest.fixture(scope="module")
def data():
    df = named("rossi")
    df["E"] &= df["T"] < 52  # their AUC cannot weight an event at the time when all are censored
    return df.drop(columns=["T", "E"]), Surv.from_dataframe("E", "T", df)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("alpha", [0, 25, np.array([0, 1e3, 5, 0, 1, 1, 300])])
def test_the_same_model(data, ties, alpha):
    X, y = data
    ours = ExactPBCoxRegressor(alpha, ties=ties).fit(X, y)
    theirs = CoxPHSurvivalAnalysis(alpha, ties=ties, tol=1e-14).fit(X, y)
    close(ours.coef_, theirs.coef_, atol=1e-9)
    close(ours.predict(X), theirs.predict(X), atol=1e-9)
    close(ours.score(X[::2], y[::2]), theirs.score(X[::2], y[::2]), atol=1e-12)
    close(ours.unique_times_, theirs.unique_times_, atol=0)
    assert ours.feature_names_in_.tolist() == theirs.feature_names_in_.tolist()
    assert set(theirs.get_params()) <= set(ours.get_params())
    if ties == "efron":
        return  # their baseline is Breslow's for both, and ours is R's

    for name in ["predict_survival_function", "predict_cumulative_hazard_function"]:
        one, other = getattr(ours, name), getattr(theirs, name)
        close(one(X, return_array=True), other(X, return_array=True), atol=1e-9)
        close([f(TIMES) for f in one(X)], [f(TIMES) for f in other(X)], atol=1e-9)
    for name in ["baseline_survival_", "cum_baseline_hazard_"]:
        one, other = getattr(ours, name), getattr(theirs, name)
        close([one.x, one.y], [other.x, other.y], atol=1e-9)
        assert one.domain == other.domain


@pytest.mark.parametrize(
    ("scorer", "arguments"),
    [
        (metrics.as_integrated_brier_score_scorer, {"times": TIMES}),
        (metrics.as_cumulative_dynamic_auc_scorer, {"times": TIMES}),
        (metrics.as_concordance_index_ipcw_scorer, {"tau": 50}),
    ],
)
def test_their_scorers(data, scorer, arguments):
    def scores(model):
        pipeline = Pipeline([("scale", StandardScaler()), ("cox", model)])
        grid = {"estimator__cox__alpha": [0.1, 100]}
        search = GridSearchCV(scorer(pipeline, **arguments), grid, cv=2, error_score="raise")
        return search.fit(*data).cv_results_["mean_test_score"]

    theirs = scores(CoxPHSurvivalAnalysis(tol=1e-14))
    close(scores(ExactPBCoxRegressor(ties="breslow")), theirs, atol=1e-9)
    close(scores(ExactPBCoxRegressor()), theirs, atol=0.005)  # rossi's ties are light
