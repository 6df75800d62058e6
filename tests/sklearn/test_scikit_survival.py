"""`ExactPBCoxRegressor` in the place of scikit-survival's CoxPHSurvivalAnalysis."""

import numpy as np
import pytest

pytest.importorskip("sksurv")
from sklearn.metrics import roc_auc_score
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


def test_moving_censored_times_half_a_period_mends_the_metrics():
    """The manual's advice. Each life meets each censoring time, so right weights are exact."""
    random = np.random.default_rng(0)
    x = random.normal(size=60).repeat(3)
    life = np.ceil(3 * random.exponential(size=60).repeat(3) * np.exp(-x))
    end = np.tile([1, 2, 3], 60)
    event, time, survival = life <= end, np.minimum(life, end), np.exp(-np.exp(x))
    given, moved = Surv.from_arrays(event, time), Surv.from_arrays(event, time + ~event / 2)
    with pytest.raises(ValueError, match="follow-up time"):
        metrics.brier_score(given, given, survival, 3)
    for horizon in [2, 3]:
        brier = np.mean(((life > horizon) - survival) ** 2)
        close(metrics.brier_score(moved, moved, survival, horizon)[1], [brier], atol=1e-12)
        auc = metrics.cumulative_dynamic_auc(moved, moved, x, horizon)[0]
        close(auc, [roc_auc_score(life <= horizon, x)], atol=1e-12)
    uncensored = np.mean(((life > 2) - survival) ** 2)
    assert abs(metrics.brier_score(given, given, survival, 2)[1][0] - uncensored) > 0.01
    one, other = (
        ExactPBCoxRegressor(ties="adjusted-profile").fit(x[:, None], y) for y in (given, moved)
    )
    close(one.baseline_survival_([1, 2, 3]), other.baseline_survival_([1, 2, 3]), atol=1e-12)
    close(one.coef_, other.coef_, atol=1e-12)
