"""The scikit-learn estimator's advice works: each call is made wrongly, and then as told."""

import numpy as np
import pandas as pd
import pytest

from lifelines_pb._data import limits
from lifelines_pb.sklearn import ExactPBCoxRegressor
from tests.datasets import close
from tests.frames import complaint, no_warning, varied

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
