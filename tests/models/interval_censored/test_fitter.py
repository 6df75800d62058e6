"""Reading the bounds, the curves, the summary and the pickle."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from lifelines.exceptions import StatisticalWarning
from numpy.testing import assert_allclose

import lifelines_pb
from lifelines_pb import ExactPBCoxFitter, IntervalCensoredCoxFitter
from tests.support.datasets import REFERENCE
from tests.support.interval_data import fit, visits
from tests.support.messages import complaint, no_warning, printed
from tests.support.pickles import assert_keys_are_those_stored


@pytest.fixture(scope="module")
def df():
    """In whole days."""
    sample = visits("two schedules", 300)
    return sample.assign(lower=8 * sample.lower, upper=8 * sample.upper)


MISSING = {
    "floats": lambda column: column,
    "integers": lambda column: column.astype("Int64"),
    "nullable floats": lambda column: column.astype("Float64"),
    "arrow": lambda column: column.astype("int64[pyarrow]"),
    "blank text": lambda column: column.map(lambda value: "" if np.isnan(value) else str(value)),
    "time spans": lambda column: pd.to_timedelta(column, "D"),
}


@pytest.mark.parametrize("kind", MISSING)
def test_the_lines_that_mend_missing_bounds_work(df, kind):
    lower, upper = df.lower.replace(0, np.nan), df.upper.replace(np.inf, np.nan)
    names = {"pd": pd, "df": df.assign(lower=MISSING[kind](lower), upper=MISSING[kind](upper))}
    for meaning in ["had failed by their first visit", "had not failed at their last visit"]:
        message = complaint(fit, names["df"])
        assert meaning in message
        with no_warning():
            exec(message.split("say so: ")[1].removesuffix("."), names)
    assert_allclose(fit(names["df"]).summary, fit(df).summary)


def test_the_line_says_that_it_is_for_pandas(df):
    table = pl.from_pandas(df.replace(np.inf, np.nan))
    assert "first run df = df.to_pandas()" in complaint(fit, table)


@pytest.mark.parametrize(
    ("lower", "upper", "message"),
    [
        (5, 3, "Row 'unit 7' has its bounds reversed ('lower' = 5, 'upper' = 3; 1 such"),
        (-1, 3, "'lower' has 1 negative value, the first in row 'unit 7'"),
        (-np.inf, 3, "'lower' has 1 negative value, the first in row 'unit 7'"),
        (0, -1, "'upper' has 1 negative value, the first in row 'unit 7'"),
        (np.nan, np.nan, "the first in row 'unit 7'. Correct those rows, or drop them"),
        (np.inf, np.inf, "'lower' has 1 infinite value, the first in row 'unit 7'"),
    ],
)
def test_bad_bounds_name_the_row(df, lower, upper, message):
    bad = df.rename(index="unit {}".format)
    bad.loc["unit 7", ["lower", "upper"]] = lower, upper
    with pytest.raises(ValueError, match=re.escape(message)):
        fit(bad)


def test_other_refusals(df):
    assert "nobody fails" in complaint(fit, df.assign(upper=np.inf))
    assert "empty" in complaint(fit, df[:0])
    assert "'upper'" in complaint(fit, df, formula="x + upper")
    assert "both needed" in complaint(IntervalCensoredCoxFitter().fit, df, "lower", None)
    test, row = fit(df).likelihood_ratio_test, df.upper.eq(8) & df.z.eq(0)
    assert "training data" in complaint(test, df.assign(lower=df.lower.mask(row, 0)))


def test_the_cox_fitter_names_this_one(df):
    message = complaint(ExactPBCoxFitter().fit_interval_censoring, df, "lower", "upper")
    names = {"lifelines_pb": lifelines_pb, "lower_bound_col": "lower", "upper_bound_col": "upper"}
    advised = eval(message.split(" use ")[1].removesuffix("."), names | {"df": df})
    assert advised.params_.equals(fit(df).params_)


@pytest.mark.parametrize("single", [["lower"], ["upper"], ["lower", "upper"]])
def test_rounding_error_parts_no_bounds(df, single):
    tenths = df.assign(lower=df.lower * 0.1, upper=df.upper / 10)
    expected = fit(df).predict_survival_function(df[:2], [3, 7])
    for frame in (tenths, tenths.astype(dict.fromkeys(single, "float32"))):
        with no_warning():
            assert_allclose(fit(frame).predict_survival_function(df[:2], [0.3, 0.7]), expected)


def by_hand():
    """Two of eight fail in (1, 2] and two at 4. In stratum a the rest fail in (5, 7]."""
    bounds = [(0, 2), (1, 3), (4, 4), (4, 4)]
    rows = [(*pair, "a") for pair in bounds + [(5, 7)] * 4]
    rows += [(*pair, "b") for pair in bounds + [(5, np.inf)] * 4]
    return fit(pd.DataFrame(rows, columns=["lower", "upper", "g"]), strata="g")


SUBJECTS = pd.DataFrame({"g": ["a", "b"]})


def test_a_curve_without_covariates_is_turnbulls():
    with no_warning():
        curves = by_hand().predict_survival_function(SUBJECTS)
    assert curves.index.tolist() == [0, 1, 2, 3, 4, 5, 7]
    assert_allclose(curves[0], [1, 1, 0.75, 0.75, 0.5, 0.5, 0])
    assert_allclose(curves[1], [1, 1, 0.75, 0.75, 0.5, 0.5, 0.5])


def test_a_curve_says_where_it_is_undetermined():
    predict = by_hand().predict_survival_function
    with no_warning():
        assert_allclose(predict(SUBJECTS, [0.5, 1, 2, 3.9])[1], [1, 1, 0.75, 0.75])
        assert_allclose(predict(SUBJECTS[:1], [7, np.inf]), 0)
        assert predict(SUBJECTS, []).shape == (0, 2)
    with pytest.warns(StatisticalWarning, match=r"1.5 \(2 such .* 'a' .* ask for times=\[1, 2\]"):
        assert_allclose(predict(SUBJECTS[:1], [1.5, 6])[0], [1, 0.5])
    with pytest.warns(StatisticalWarning, match="extrapolated: follow-up ends at 5 in stratum 'b'"):
        assert_allclose(predict(SUBJECTS[1:], 6), 0.5)


def stored_models():
    df = visits("irregular visits", 200, 0, 0.2).assign(g=["a", "b"] * 100, w=[1, 1.5, 2, 1] * 50)
    model = IntervalCensoredCoxFitter(alpha=0.1, penalizer=0.05)
    model.fit(df, "lower", "upper", "center(x) + C(z)", strata="g", weights_col="w")
    return [model, IntervalCensoredCoxFitter(penalizer=0.5)]


def figures(model):
    subjects = pd.DataFrame({"x": [0.5, -1], "z": [0, 1], "g": ["a", "b"]})
    return {
        "summary": model.summary.to_numpy().tolist(),
        "curves": model.predict_survival_function(subjects)[::40].to_numpy().tolist(),
        "log_likelihood": model.log_likelihood_,
    }


def test_the_stored_pickle_opens(capsys):
    model, unfitted = pickle.loads((REFERENCE / "interval-format-1.pickle").read_bytes())
    expected = json.loads((REFERENCE / "interval-format-1.json").read_text())
    for name, values in figures(model).items():
        assert_allclose(values, expected[name], rtol=1e-9)
    text = printed(model, capsys)
    assert "upper bound col = 'upper'" in text and "weight type = sampling" in text
    assert unfitted.penalizer == 0.5
    assert [label.get_text() for label in model.plot().get_yticklabels()] == [
        "C(z)[T.1]",
        "center(x)",
    ]


def test_other_stored_keys_need_a_new_format():
    assert_keys_are_those_stored(stored_models(), "interval-format")
