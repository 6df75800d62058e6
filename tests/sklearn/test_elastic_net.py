"""`ElasticNetCoxCV` against Coxnet, the optimality conditions, the regressor and plain loops."""

import json
import pickle
import tracemalloc
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning
from matplotlib import pyplot as plt
from scipy import sparse
from scipy.optimize import minimize_scalar
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import KFold, StratifiedKFold, TimeSeriesSplit
from sklearn.utils import estimator_checks

from lifelines_pb._optimize.newton import Controls
from lifelines_pb._sklearn import path
from lifelines_pb.sklearn import ElasticNetCoxCV, ExactPBCoxRegressor
from tests.sklearn.test_regressor import as_survival, structured
from tests.support.datasets import REFERENCE, close, twelve
from tests.support.pickles import assert_keys_are_those_stored

pytestmark = pytest.mark.filterwarnings("error::lifelines.exceptions.ConvergenceWarning")
TIES = ["adjusted-profile", "efron", "breslow"]


def sample(n=80, p=6, periods=6, seed=0):
    """Correlated features in unequal units, of which three matter."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, p)) + 0.5 * random.normal(size=(n, 1))
    life = random.exponential(size=n) * np.exp(-X[:, :3] @ [0.8, -0.6, 0.4])
    end = np.minimum(random.exponential(4, n), 2)
    if periods:
        life, end = np.ceil(life * periods / 2), np.ceil(end * periods / 2)
    return X * random.uniform(0.5, 2, p) + 3, structured(life <= end, np.minimum(life, end))


def factor(ties, failing, surviving):
    """One event time's log-likelihood, and its slopes in each failure's log r and in log S."""
    d, total = len(failing), failing.sum()
    if ties != "adjusted-profile" or d == 1:
        fractions = np.arange(1, d + 1) / d if ties == "efron" else np.ones(d)
        sums = surviving + fractions * total
        value = np.log(failing).sum() - np.log(sums).sum()
        return value, 1 - failing * (fractions / sums).sum(), -(surviving / sums).sum()

    def at(log_hazard):
        mu, hazard = np.exp(log_hazard) * failing, np.exp(log_hazard) * surviving
        exposure = hazard - 4 * np.expm1(-mu / 4).sum()
        value = np.log(-np.expm1(-mu)).sum() - hazard - np.log(exposure)
        slopes = mu * np.exp(-mu) / -np.expm1(-mu) - mu * np.exp(-mu / 4) / exposure
        return value, slopes, -hazard * (1 + 1 / exposure)

    first = np.log(d / (surviving + total))
    return at(minimize_scalar(lambda v: -at(v)[0], (first, first + 0.1), tol=1e-12).x)


def as_defined(ties, X, y, coefficients):
    """The log-likelihood and its gradient, by a loop over the event times."""
    risk, value, slopes = np.exp((X - X.mean(axis=0)) @ coefficients), 0.0, np.zeros(len(X))
    for time in np.unique(y["T"][y["E"]]):
        fails = y["E"] & (y["T"] == time)
        survives = (y["T"] >= time) & ~fails
        term, of_failures, of_survivors = factor(ties, risk[fails], risk[survives].sum())
        value += term
        slopes[fails] += of_failures
        slopes[survives] += of_survivors * (risk[survives] / risk[survives].sum())
    return value, slopes @ (X - X.mean(axis=0))


def assert_optimal(model, X, y):
    for alpha, b in zip(model.alphas_, model.coef_path_.T):
        slope = as_defined(model.ties, X, y, b)[1] - alpha * (1 - model.l1_ratio) * b
        lasso = alpha * model.l1_ratio
        close(slope[b != 0], lasso * np.sign(b[b != 0]), atol=2e-5)
        assert (np.abs(slope[b == 0]) <= lasso + 2e-5).all()


@pytest.mark.parametrize("l1_ratio", [1.0, 0.5, 0.02])
@pytest.mark.parametrize(("n", "p", "periods"), [(150, 12, 0), (150, 12, 30), (30, 200, 30)])
def test_breslows_path_is_coxnets(n, p, periods, l1_ratio):
    X, y = sample(n, p, periods)
    ours = ElasticNetCoxCV(l1_ratio, 5, 0.1, None, "breslow").fit(X, y)
    Coxnet = pytest.importorskip("sksurv.linear_model").CoxnetSurvivalAnalysis
    theirs = Coxnet(n_alphas=5, alpha_min_ratio=0.1, l1_ratio=l1_ratio, tol=1e-20)
    theirs.set_params(fit_baseline_model=True).fit(X, y)
    close(ours.alphas_ / n, theirs.alphas_, atol=1e-9)
    close(ours.coef_path_, theirs.coef_, atol=1e-6)
    curves = [model.predict_survival_function(X, return_array=True) for model in (ours, theirs)]
    close(*curves, atol=1e-5)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize(
    ("n", "p", "l1_ratio"), [(80, 6, 1), (80, 6, 0.4), (30, 300, 1), (30, 300, 0.02)]
)
def test_the_optimality_conditions(ties, n, p, l1_ratio):
    X, y = sample(n, p, periods=10)
    model = ElasticNetCoxCV(l1_ratio, 6, 0.02, None, ties).fit(X, y)
    assert_optimal(model, X, y)
    assert not model.coef_path_[:, 0].any() and model.alpha_ == model.alphas_[-1]
    just_below = clone(model).set_params(alphas=model.alphas_[:1] * 0.999).fit(X, y)
    assert just_below.coef_.any()


@pytest.mark.parametrize("l1_ratio", [1, 0.5, 0])
@pytest.mark.parametrize("p", [6, 90])
def test_repeated_constant_and_fully_coded_features(p, l1_ratio):
    X, y = sample(40, p)
    X = np.column_stack([X, X[:, 0], -X[:, 1], np.ones(40), np.eye(3)[np.arange(40) % 3]])
    model = ElasticNetCoxCV(l1_ratio, [0.3, 8, 2, 2], cv=None).fit(sparse.csr_array(X), y)
    assert model.alphas_.tolist() == [8, 2, 0.3] and model.coef_[p + 2] == 0
    assert_optimal(model, X, y)


def test_features_without_information_give_kaplan_and_meiers_curve():
    y = structured([1, 1, 0, 1, 1, 0], np.array([1, 1, 1, 2, 2, 3]))
    model = ElasticNetCoxCV(alphas=3, cv=2).fit(np.ones((6, 2)), y)
    assert not model.coef_path_.any()
    close(model.baseline_survival_.y, [4 / 6, 2 / 9, 2 / 9])


@pytest.mark.parametrize("ties", TIES)
def test_nothing_is_learnt_where_all_fail_at_once(ties):
    model = ElasticNetCoxCV(alphas=3, cv=None, ties=ties)
    assert not model.fit(sample(7)[0], structured(np.ones(7), np.ones(7))).coef_path_.any()


@pytest.mark.parametrize("periods", [0, 6, 40])
@pytest.mark.parametrize("ties", TIES)
def test_it_predicts_as_the_regressor_does(ties, periods):
    X, y = sample(periods=periods)
    ours = ElasticNetCoxCV(0.7, 5, cv=2, ties=ties).fit(X, y)
    theirs = ExactPBCoxRegressor(ours.alpha_, l1_ratio=0.7, ties=ties).fit(X, y)
    close(ours.coef_, theirs.coef_, atol=1e-7)
    close(ours.predict(X), theirs.predict(X), atol=1e-6)
    assert ours.score(X, y) == theirs.score(X, y)
    for name in ["predict_survival_function", "predict_cumulative_hazard_function"]:
        expected = getattr(theirs, name)(X, return_array=True)
        np.testing.assert_allclose(getattr(ours, name)(X, True), expected, 1e-6, 1e-6)
        np.testing.assert_allclose(getattr(ours, name)(X)[3].y, expected[3], 1e-6, 1e-6)
    close(ours.baseline_survival_.y, theirs.baseline_survival_.y, atol=1e-6)


@pytest.mark.parametrize(
    ("ties", "cv"),
    [(TIES[0], KFold(3)), (TIES[1], StratifiedKFold(2)), (TIES[2], TimeSeriesSplit(2))],
)
def test_the_deviance_is_what_a_fold_adds(ties, cv):
    X, y = sample()
    model = ElasticNetCoxCV(alphas=[20, 4, 0.1], cv=cv, ties=ties).fit(X, y)
    expected = np.empty((3, cv.get_n_splits()))
    for k, (training, held_out) in enumerate(cv.split(X, y["E"])):
        for j, alpha in enumerate(model.alphas_ * len(training) / len(X)):
            b = (
                ExactPBCoxRegressor(alpha, l1_ratio=1, ties=ties)
                .fit(X[training], y[training])
                .coef_
            )
            both, alone = (
                as_defined(ties, X[r], y[r], b)[0] for r in (np.r_[training, held_out], training)
            )
            expected[j, k] = -2 * (both - alone) / len(held_out)
    close(model.deviance_path_, expected, atol=1e-6)
    best = expected.mean(axis=1).argmin()
    assert model.alpha_ == model.alphas_[best]
    close(model.coef_, model.coef_path_[:, best], atol=0)


def test_two_events_are_shared_out_even_if_the_rows_are_sorted():
    X = sample(20)[0]
    model = ElasticNetCoxCV(alphas=3, eps=0.5).fit(X, structured(np.arange(20) < 2, np.arange(20)))
    assert np.isfinite(model.deviance_path_).all()


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_folds_run_through_joblib(backend, capsys):
    X, y = sample()
    model = ElasticNetCoxCV(alphas=4, cv=3)
    with joblib.parallel_config(backend, verbose=1, max_nbytes=1):
        parallel = clone(model).set_params(n_jobs=2).fit(X, y)
    assert "2 concurrent workers" in capsys.readouterr().err
    close(parallel.deviance_path_, model.fit(X, y).deviance_path_, atol=1e-12)


@pytest.mark.parametrize("l1_ratio", [1, 0.5, 0])
def test_wide_data_take_a_few_copies_of_memory(l1_ratio):
    X, y = sample(40, 4000)  # a matrix of features by features would be 100 copies
    model = ElasticNetCoxCV(l1_ratio, [20, 12], cv=2)
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * X.nbytes and model.coef_.any()


def test_the_warning_of_no_convergence_and_its_advice(monkeypatch):
    monkeypatch.setattr(path, "_CONTROLS", Controls(max_steps=12))
    X, y = np.arange(20.0)[:, None], structured(np.ones(20), np.arange(20))
    with pytest.warns(ConvergenceWarning, match="1 of the 2 penalties.*Raise eps") as caught:
        ElasticNetCoxCV(alphas=2, eps=1e-12, cv=None).fit(X, y)
    assert caught[0].filename == __file__
    assert_optimal(ElasticNetCoxCV(alphas=2, eps=0.1, cv=None).fit(X, y), X, y)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"ties": "pb"}, "ties.*adjusted-profile"),
        ({"l1_ratio": [0.5, 1]}, "l1_ratio must"),
        ({"l1_ratio": 0}, "Pass the values"),
        ({"eps": 1}, "eps must"),
        *(({"alphas": bad}, "alphas must") for bad in [0, 0.5, [], [1, 0], [np.nan], "a", None]),
        ({"cv": 1}, "2 folds or more"),
        ({"cv": 81}, "fewer folds"),
        ({"cv": iter([])}, "pass a list"),
        ({"cv": [(np.arange(80), np.arange(0))]}, "holds no row out"),
        ({"cv": [(np.flatnonzero(~sample()[1]["E"]), [0])]}, "no event among its training"),
    ],
)
def test_bad_settings_leave_it_unfitted(settings, message):
    X, y = sample()
    model = ElasticNetCoxCV(alphas=1, cv=None).fit(X, y)
    with pytest.raises(ValueError, match=message):
        model.set_params(**settings).fit(X, y)
    assert not hasattr(model, "coef_")
    with pytest.raises(NotFittedError):
        model.plot()


def test_bad_data():
    X, y = sample()
    with pytest.raises(ValueError, match="no events"):
        ElasticNetCoxCV().fit(X, structured(np.zeros(80), y["T"]))
    with pytest.raises(ValueError, match="'x1' has values too large"):
        ElasticNetCoxCV().fit(X * [1, 1e200, 1, 1, 1, 1], y)


class WithNumbersAsTarget(ElasticNetCoxCV):
    """scikit-learn's checks cannot make a survival target."""

    def fit(self, X, y):
        return super().fit(X, as_survival(y))

    def score(self, X, y):
        return super().score(X, as_survival(y))


@estimator_checks.parametrize_with_checks([WithNumbersAsTarget(alphas=2, eps=0.3, cv=2)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_scikit_learns_check_of_feature_names():
    model = WithNumbersAsTarget(alphas=2, cv=None)
    estimator_checks.check_dataframe_column_names_consistency(type(model).__name__, model)


def test_the_plot_draws_the_path_and_the_deviance():
    X, y = sample(p=11)
    X = pd.DataFrame(X, columns=["_$a^$", *"bcdefghijk"])
    model = ElasticNetCoxCV(alphas=5, cv=3).fit(X, y)
    above, below = model.plot()
    above.figure.canvas.draw()
    labels = [text.get_text() for text in above.get_legend().get_texts()]
    assert "_$a^$" in labels and below.get_xscale() == "log"
    assert labels[7:] == [f"{model.coef_path_.any(axis=1).sum() - 7} more"]
    for line, label in zip(above.lines[1:], labels[:-1]):
        close(line.get_ydata(), model.coef_path_[X.columns.get_loc(label)], atol=0)
    mean = model.deviance_path_.mean(axis=1)
    close(below.lines[0].get_ydata(), mean - mean.min())
    assert below.lines[1].get_xdata()[0] == model.alpha_
    with pytest.raises(ValueError, match="axes must be two"):
        model.plot(above)
    assert model.set_params(cv=None, alphas=1).fit(X, y).plot(above).tolist() == [above]
    plt.close(above.figure)


def to_store():
    df = twelve()
    return ElasticNetCoxCV(0.5, 4, cv=2).fit(df[["x"]], df[["E", "T"]])


def stored_results(model):
    X = twelve()[["x"]][:2]
    curves = model.predict_survival_function(X, return_array=True)
    parts = [model.alphas_, model.coef_path_, model.deviance_path_, model.alpha_, model.coef_]
    return np.concatenate([np.ravel(part) for part in [*parts, model.predict(X), curves]])


def test_a_stored_estimator_opens():
    """Written as `[to_store()]`."""
    stored = (REFERENCE / "elastic-net-1.pickle").read_bytes()
    expected = json.loads((REFERENCE / "elastic-net-1.json").read_text())
    with warnings.catch_warnings(action="error"):
        (model,) = pickle.loads(stored)
    close(stored_results(model), expected, atol=1e-12)
    close(stored_results(to_store()), expected, atol=1e-7)
    assert_keys_are_those_stored([to_store()], "elastic-net")
    assert b"lifelines_pb._" not in stored + pickle.dumps(model)
    with pytest.raises(ValueError, match="later lifelines-pb"):
        ElasticNetCoxCV().__setstate__(model.__getstate__() | {"format": 2})
