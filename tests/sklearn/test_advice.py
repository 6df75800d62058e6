"""The scikit-learn estimator's advice works: each call is made wrongly, and then as told."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import VarianceThreshold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from lifelines_pb._data import limits
from lifelines_pb.sklearn import ExactPBCoxRegressor
from tests.support.datasets import close
from tests.support.frames import efron, varied
from tests.support.messages import complaint, no_warning

DF = varied()
X, Y = DF[["fin", "age"]], DF[["arrest", "week"]]
BINARY = Y.assign(week=1 * (Y.week > 30))
SEPARATED = X.assign(fin=X.fin * (1 - Y.arrest))


def fit(X=X, y=Y, sample_weight=None, **settings):
    return ExactPBCoxRegressor(**{"ties": "efron"} | settings).fit(X, y, sample_weight)


FITS = {
    "y is None. y must be a structured array": ({"y": None}, {"y": Y.to_records(index=False)}),
    "pass df[[event, time]]. This one has the shape": ({"y": Y.week}, {"y": Y}),
    "pass df[[event, time]]. This one has 3": ({"y": Y.assign(id=1)}, {"y": Y}),
    "Make that one boolean": ({"y": BINARY}, {"y": BINARY.astype({"arrest": bool})}),
    "from the start of follow-up": ({"y": Y.assign(week=Y.week - 9)}, {"y": Y}),
    "each of the 432 rows": ({"sample_weight": [1, 2]}, {"sample_weight": [1, 2] * 216}),
    "Correct or drop those rows": ({"sample_weight": X.fin - 1}, {"sample_weight": X.fin + 1}),
    "Give some a weight": ({"sample_weight": 0}, {"sample_weight": DF.index % 2}),
    "a whole number from 1 on": ({"n_iter": 0}, {"n_iter": 20}),
    "a number from 0 on": ({"tol": -1}, {"tol": 0}),
    "must not be negative": ({"alpha": -1}, {"alpha": 1}),
    "n_iter for max_steps": ({"n_iter": 1}, {"n_iter": 20}),
    "y has no events": ({"y": Y.assign(arrest=False)}, {"y": Y}),
    "'y[:, 1]' has 12 negative": ({"y": Y.to_numpy() - [0, 9]}, {"y": Y.to_numpy()}),
    "'y[1]' has 12 negative": ({"y": (*(Y.to_numpy() - [0, 9]).T,)}, {"y": (Y.arrest, Y.week)}),
    "Make the event boolean": ({"y": Y.replace({"arrest": {1: "dead"}})}, {"y": Y}),
    "out of both X and y": ({"y": Y.mask(X.age == 27)}, {"X": X[X.age != 27], "y": Y[X.age != 27]}),
    "'x2' is X[:, 2]": ({"X": X.assign(same=1).to_numpy()}, {"X": X.to_numpy()}),
    "drop_first=True": ({"X": pd.get_dummies(DF.g)}, {"X": pd.get_dummies(DF.g, drop_first=True)}),
    "set alpha above 0": ({"X": pd.get_dummies(DF.g)}, {"alpha": 1}),
    "firth=True": ({"X": SEPARATED}, {"firth": True}),
    "alpha for penalizer": ({"X": SEPARATED}, {"alpha": 0.1}),
}


@pytest.mark.parametrize("advice", FITS)
def test_a_fit_repeated_as_told(advice):
    wrong, change = FITS[advice]
    assert advice in complaint(fit, **wrong)
    with no_warning():
        assert np.abs(fit(**wrong | change).coef_).max() < 10


def test_time_spans_are_given_in_days():
    model = fit(y=Y.assign(week=pd.to_timedelta(7 * Y.week, "D")))
    assert "in days" in complaint(model.baseline_survival_, np.timedelta64(4, "W"))
    close(model.baseline_survival_(28), fit().baseline_survival_(4), atol=1e-12)


def test_an_array_that_is_too_large(monkeypatch):
    model = fit()
    whole = model.predict_survival_function(X, return_array=True)
    monkeypatch.setattr(limits, "MOST_CELLS", 1000)
    message = complaint(model.predict_survival_function, X, return_array=True)
    assert "Leave return_array out" in message
    close([curve(52) for curve in model.predict_survival_function(X)], whole[:, -1], atol=1e-12)


def encoded(columns, **settings):
    step = make_column_transformer(
        ("passthrough", ["age"]), (OneHotEncoder(**settings), columns), sparse_threshold=1
    )
    return make_pipeline(step, ExactPBCoxRegressor(ties="efron")).fit(DF, Y)


def test_a_one_hot_encoder_drops_a_level():
    message = complaint(encoded, ["g", "k"])
    assert "'x1', 'x2', 'x3' code every level" in message and 'drop="first"' in message
    with no_warning():
        pipeline, expected = encoded(["g", "k"], drop="first"), efron(DF, "age + g + C(k)")
    assert sparse.issparse(pipeline[0].transform(DF))
    close(pipeline[-1].coef_, expected.params_, atol=1e-9)
    close(pipeline.score(DF, Y), expected.concordance_index_, atol=1e-12)


def test_other_collinear_features_are_not_blamed_on_an_encoder():
    message = complaint(fit, pd.get_dummies(DF.g, drop_first=True).assign(a=DF.fin, b=DF.fin))
    assert "collinear" in message and "OneHotEncoder" not in message


def test_too_many_features(monkeypatch):
    never_dense = sparse.csr_array((432, 10**9))
    message = complaint(fit, never_dense)
    assert "the limit is 2,000" in message and "formula" not in message
    monkeypatch.setattr(limits, "MOST_COVARIATES", 5)
    assert "max_categories" in complaint(encoded, ["site"], drop="first")
    assert len(encoded(["site"], drop="first", max_categories=4)[-1].coef_) == 4
    wide = np.pad(X, [(0, 0), (0, 9)])
    assert "earlier step of a pipeline" in complaint(fit, wide)
    pipeline = make_pipeline(VarianceThreshold(), ExactPBCoxRegressor(ties="efron")).fit(wide, Y)
    close(pipeline[-1].coef_, fit().coef_, atol=1e-12)


def test_sparse_rows_in_batches(monkeypatch):
    model, rows = fit(X.to_numpy()), sparse.csr_array(X.to_numpy())
    monkeypatch.setattr(limits, "MOST_CELLS", 500)
    assert "in batches" in complaint(model.predict, rows)
    batches = [*model.predict(rows[:216]), *model.predict(rows[216:])]
    close(batches, model.predict(X.to_numpy()), atol=0)


def test_fractional_weights_need_no_robust():
    weights = 0.5 + X.fin
    message = complaint(fit, sample_weight=weights, ties="discrete")
    assert "'efron'" in message and "robust" not in message
    expected = efron(DF.assign(w=weights), "fin + age", weights_col="w", robust=True)
    ours = fit(sample_weight=weights, ties="efron").fitter_
    close(ours.standard_errors_, expected.standard_errors_, atol=1e-9)


@pytest.mark.parametrize("given", [X.to_numpy(), X], ids=["array", "frame"])
@pytest.mark.parametrize("weights", [None, DF.k.to_numpy()], ids=["plain", "weighted"])
def test_the_frame_for_the_fitter_is_built_as_told(given, weights):
    event, time = Y.to_numpy().T
    fitter = fit(given, (event, time), weights, ties="breslow").fitter_
    kept = DF if weights is None else DF.loc[DF.index.repeat(weights)]
    expected = fit(kept[["fin", "age"]], kept[["arrest", "week"]], ties="breslow").fitter_
    for wrong in (given, DF):
        names = {"pd": pd, "X": given, "event": event, "time": time, "sample_weight": weights}
        exec(re.search(r": (df = .*)\.$", complaint(fitter.anova, wrong))[1], names)
        close(fitter.anova(names["df"]), expected.anova(kept), atol=1e-7)
