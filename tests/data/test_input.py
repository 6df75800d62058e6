"""Ordinary frames give the clean result, and ambiguous ones an error that names the cause."""

import functools
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines.exceptions import StatisticalWarning

from lifelines_pb import ExactPBCoxFitter
from tests.support import datasets
from tests.support.datasets import close, fit

CLEAN = 0.27903389
ROLES = {
    "weight_type": "frequency",
    "entry_col": "entry",
    "weights_col": "weight",
    "strata": "group",
    "cluster_col": "pair",
}


def as_type(dtype):
    return lambda column: column.astype(dtype)


def padded(column):
    return column.map(" {}\N{NO-BREAK SPACE}".format)


def backwards_category(column):
    return column.astype(pd.CategoricalDtype([99, *column.unique()[::-1]]))


NUMBERS = [as_type(t) for t in [float, "float32", "Float64", "double[pyarrow]", object, str]]
NUMBERS += [as_type("string[pyarrow]"), padded, lambda column: column.map(str).map(Decimal)]
WHOLE = NUMBERS + [as_type(t) for t in ["Int64", "uint8", "int32[pyarrow]"]] + [backwards_category]
EVENTS = WHOLE + [as_type(t) for t in [bool, "boolean", "bool[pyarrow]"]]
EVENTS += [lambda c, w=w: c.map(dict(enumerate(w))) for w in [("no", " YES"), ("False", "true")]]
LABELS = [as_type(t) for t in [object, "string", "string[pyarrow]"]] + [padded, backwards_category]
INDEXES = [
    pd.RangeIndex(12),
    pd.Index(np.arange(12) % 6),
    pd.MultiIndex.from_product([["a", "b"], range(6)], names=["site", "id"]),
    pd.date_range("2020", periods=12),
    pd.Index([None] * 12),
]
FORMS = {"T": WHOLE, "E": EVENTS, "x": NUMBERS, "entry": WHOLE, "weight": WHOLE}
FORMS |= {"group": LABELS, "pair": WHOLE}


def results(df, formula):
    fitter = fit(df, formula=formula, **ROLES)
    martingale = np.sort(fitter.compute_residuals(df, "martingale").martingale)
    whole = [*fitter.summary.iloc[0], fitter.score(df), fitter.concordance_index_, *martingale]
    return whole, fitter.predict_survival_function(df)


@functools.cache
def clean_results(formula):
    return results(datasets.twelve(), formula)


@pytest.mark.filterwarnings("ignore:Column 'x' holds numbers as")
@settings(max_examples=80)
@given(
    st.fixed_dictionaries({name: st.sampled_from(forms) for name, forms in FORMS.items()}),
    st.sampled_from(INDEXES),
    st.permutations(range(12)),
    st.sampled_from([None, "x"]),
)
def test_dtypes_indexes_and_row_orders(forms, index, order, formula):
    clean = datasets.twelve()
    df = clean.assign(**{name: form(clean[name]) for name, form in forms.items()})
    df = df.iloc[order].set_axis(index)
    before = df.copy(deep=True)
    (whole, curves), (clean_whole, clean_curves) = results(df, formula), clean_results(formula)
    close(whole, clean_whole, atol=1e-8)
    close(curves, clean_curves[order], atol=1e-8)
    assert curves.columns.equals(index)
    pd.testing.assert_frame_equal(df, before)


def test_the_fit_does_not_follow_later_changes_of_the_frame(twelve):
    df = twelve.astype({"weight": float, "T": float, "E": bool})
    fitter = fit(df, **ROLES)
    before = fitter.durations, fitter.event_observed
    df.loc[:, ["T", "weight"]], df.loc[:, "E"] = 7.0, True
    close([fitter.durations, fitter.event_observed], before, atol=0)


@pytest.mark.parametrize(
    "dtype", ["timedelta64[ns]", "timedelta64[s]", object, "duration[s][pyarrow]"]
)
def test_time_spans_are_days(twelve, dtype):
    df = twelve.assign(T=pd.to_timedelta(twelve["T"], "D").astype(dtype))
    fitter = fit(df, "efron", formula="x")
    close(fitter.params_, CLEAN)
    assert list(fitter.timeline) == [1, 2, 3, 4, 5]
    assert list(fitter.predict_survival_function(df, pd.Timedelta(36, "h")).index) == [1.5]
    with pytest.raises(TypeError, match="time spans"):
        fit(df, formula="x", entry_col="entry")


@pytest.mark.parametrize(
    "times",
    [
        lambda t, odd: np.where(odd, t / 10, np.array([0.1 + 0.1 * (k - 1) for k in t])),
        lambda t, odd: np.where(odd, t * 0.3, (2019.1 + t * 0.3) - 2019.1),
        lambda t, odd: np.where(odd, (t - 1) / 10, (t / 10 + 0.2) - 0.3),
        lambda t, odd: np.where(odd, np.float32(t / 10), np.float32(t) * np.float32(0.1)),
        lambda t, odd: t + 1.7e9,
        lambda t, odd: t / 100 + 1.7e9,
        lambda t, odd: t + 1.7e15,
        lambda t, odd: np.where(t < 3, t * 1e-9, t),
        lambda t, odd: t - 3,
    ],
)
def test_times_are_tied_by_value_not_by_rounding_error(twelve, times):
    df = twelve.assign(T=times(twelve["T"].to_numpy(), np.arange(12) % 2 == 1))
    fitter = fit(df, "efron", formula="x")
    close(fitter.params_, CLEAN)
    close(fitter.predict_cumulative_hazard(df, df["T"]).iloc[:, 0].nunique(), 5)


@pytest.mark.parametrize("name", [0, 7, "my x", "x.1", "größe", "1/0", "x + __import__('os')"])
def test_a_name_is_only_a_name(twelve, name):
    df = twelve[["T", "E", "x"]].set_axis([1, 2, name], axis=1)
    fitter = ExactPBCoxFitter(ties="efron").fit(df, 1, 2)
    close(fitter.params_.loc[name], CLEAN)
    assert fitter.predict_median(df).notna().all()
    if "'" not in str(name):
        close(ExactPBCoxFitter(ties="efron").fit(df, 1, 2, formula=f"`{name}`").params_, CLEAN)


def test_columns_named_zero_keep_their_role(twelve):
    df = twelve[["T", "E", "x", "weight"]].rename(columns={"weight": 0})
    close(fit(df, weights_col=0).params_, 0.37900579)
    close(fit(twelve.rename(columns={"group": 0}), formula="x", strata=0).params_, 0.35406224)


@pytest.mark.parametrize("form", LABELS)
def test_labels_in_a_formula(twelve, form):
    fitter = fit(twelve.assign(group=form(twelve.group)), formula="x + group")
    close(fitter.params_, fit(twelve, formula="x + group").params_, atol=1e-9)


def test_whole_numbers_as_text_in_a_formula_are_not_guessed_silently(twelve):
    df = twelve.assign(weight=twelve.weight.clip(upper=3).astype(str))
    with pytest.warns(UserWarning, match=r"'weight'.*read as\s+categories"):
        guessed = fit(df, formula="weight")
    close(guessed.params_, fit(df, formula="C(weight)").params_, atol=0)


def test_three_event_codes_warn(twelve):
    df = twelve.assign(E=twelve.E * (1 + twelve.index % 2))
    with pytest.warns(StatisticalWarning, match="'E' has the codes 0, 1, 2") as caught:
        close(fit(df, "efron", formula="x").params_, CLEAN)
    assert "lifelines_pb" not in caught[0].filename.split("tests")[-1]


def with_cell(name, value):
    def change(df):
        df[name] = df[name].astype(object)
        df.loc[["d", "h"], name] = value
        return df.infer_objects()

    return change


REFUSALS = [
    *((with_cell(name, np.nan), ValueError, f"'{name}' has 2 missing.*row 'd'") for name in FORMS),
    *((with_cell(name, " "), ValueError, f"'{name}' has 2 missing.*row 'd'") for name in FORMS),
    (with_cell("x", np.nan), TypeError, "missing"),
    (lambda d: with_cell("x", None)(d).astype({"x": "Float64"}), ValueError, "'x' has 2 missing"),
    (with_cell("x", np.inf), ValueError, "'x' has 2 infinite.*row 'd'"),
    (with_cell("T", -np.inf), ValueError, "'T' has 2 infinite"),
    (with_cell("x", 1e200), ValueError, "'x'.*Rescale"),
    (with_cell("x", "1,5"), ValueError, r"'x' holds '1,5' in row 'd'.*decimal=','"),
    (with_cell("T", "1,5"), ValueError, r"'T'.*decimal=','"),
    (with_cell("E", "dead"), ValueError, "'E' holds 'dead'.*yes/no"),
    (with_cell("weight", 0), ValueError, "'weight' has 2 values of 0 or less.*positive"),
    (with_cell("entry", 9), ValueError, "Row 'd'.*'entry' = 9.*before its entry"),
    (with_cell("entry", 1), ValueError, "Row 'h'.*length zero"),
    (lambda d: d.assign(x=d.group), ValueError, "'x' holds 'b'.*formula="),
    (lambda d: d.assign(x=d.x + 1j), TypeError, "'x'.*not a number"),
    (lambda d: d.assign(x=[[1]] * 12), TypeError, "'x'.*cannot be compared"),
    (lambda d: d.assign(E=d.E + 1), ValueError, r"'E' has the codes 1, 2.*df\['E'\] == 2"),
    (lambda d: d.assign(E=0), ValueError, "'E' has no events"),
    (lambda d: d.assign(pair=1), ValueError, "'pair' has one value"),
    (lambda d: d.assign(T=pd.Timestamp("2020")), TypeError, "'T'.*date.*Subtract"),
    (lambda d: d.assign(T="2020-01-31"), ValueError, "'T'.*date.*Subtract"),
    (lambda d: d.rename(columns={"weight": "wieght"}), KeyError, "'weight'.*mean 'wieght'"),
    (lambda d: d.rename(columns={"x": "T"}), ValueError, "'T' is repeated"),
    (lambda d: d.assign(**{"Unnamed: 0": range(12)}), ValueError, "no heading.*index_col"),
    (lambda d: d[:0], ValueError, "empty"),
    (lambda d: d.to_numpy(), TypeError, "DataFrame"),
]


@pytest.mark.parametrize(("change", "error", "message"), REFUSALS)
def test_refusals_leave_the_fitter_as_it_was(twelve, change, error, message):
    fitter = fit(twelve, formula="x")
    with pytest.raises(error, match=message):
        fitter.fit(change(twelve.set_axis(list("abcdefghijkl"))), "T", "E", **ROLES)
    close(fitter.params_, 0.25813776)
    assert fitter.strata is None and fitter.weights_col is None


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        ("xx", KeyError, "'xx'.*mean 'x'"),
        ("np.log(wieght)", KeyError, "'wieght'.*mean 'weight'"),
        ("x +* 2", ValueError, "cannot be read"),
        ("T ~ x", ValueError, "no '~'"),
        ("x + T", ValueError, "outcome"),
        ("np.log(x)", ValueError, r"np.log\(x\)"),
        ("I(1 / x)", ValueError, "infinite"),
        ("gap", ValueError, "'gap' has 1 missing"),
        ("C(gap)", ValueError, "'gap' has 1 missing"),
        ("comma", ValueError, "decimal=','"),
        ("stray", ValueError, r"'stray' holds '\?'"),
    ],
)
def test_formula_refusals(twelve, formula, error, message):
    text = twelve.x.astype(str)
    df = twelve.assign(
        gap=twelve.x.shift(), comma=text.str.replace(".", ","), stray=[*text[1:], "?"]
    )
    with pytest.raises(error, match=message):
        fit(df, formula=formula)


@pytest.mark.parametrize(
    ("options", "arguments", "error", "message"),
    [
        ({"ties": "exact"}, {}, ValueError, "'exact'.*'pb', 'efron'.*'discrete'"),
        ({"plug_in": "x"}, {}, ValueError, "'calibrated'"),
        ({"variance": "x"}, {}, ValueError, "'hessian'"),
        ({"reference": 0}, {}, ValueError, "'mean', 'zero'"),
        ({"baseline_estimation_method": "x"}, {}, ValueError, "'spline'"),
        ({"penalizer": -1}, {}, ValueError, "negative"),
        ({"penalizer": np.ones(2)}, {}, ValueError, "each of the 1 covariates"),
        ({}, {"initial_point": [np.nan]}, ValueError, "initial_point"),
        ({}, {"fit_options": {"steps": 3}}, TypeError, "'max_steps'"),
        ({"ties": "discrete"}, {"weights_col": "half"}, ValueError, "'half' are not whole"),
    ],
)
def test_argument_refusals(twelve, options, arguments, error, message):
    with pytest.raises(error, match=message):
        fit(twelve.assign(half=0.5), settings=options, formula="x", **arguments)


CSV = datasets.twelve()[["T", "E", "x"]].to_csv(index=False)
EUROPEAN = CSV.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    ("saved", "reading", "cause"),
    [
        (CSV.encode("utf-8-sig"), {}, None),
        (CSV.encode("utf-8-sig"), {"encoding": "latin-1"}, "Did you mean 'ï»¿T'"),
        (CSV.encode("utf-16"), {"encoding": "utf-16"}, None),
        (CSV.encode("utf-16"), {"encoding": "latin-1"}, "encoding"),
        (CSV.replace("x", "größe").encode("cp1252"), {"encoding": "cp1252"}, None),
        (CSV.replace("\n", "\r\n\r\n").encode(), {}, None),
        (CSV.replace("-", "\N{MINUS SIGN}").encode(), {}, None),
        (("T,E,x" + CSV[5:].replace(",", " , ")).encode(), {}, None),
        (CSV.replace(",", ", ").encode(), {}, "Did you mean ' E'"),
        (CSV.replace(",", ";").encode(), {}, "sep=';'"),
        (EUROPEAN.encode(), {}, "sep=';'"),
        (EUROPEAN.encode(), {"sep": ";"}, "decimal=','"),
        (EUROPEAN.encode(), {"sep": ";", "decimal": ","}, None),
        ((CSV + ",,\n").encode(), {}, "1 missing value"),
        (("Trial data,,\n" + CSV).encode(), {}, "skiprows"),
        (("Trial data\n" + CSV).encode(), {}, "skiprows"),
        (CSV.replace("\n", ",\n").encode(), {}, "no heading"),
    ],
)
def test_files_as_people_save_them(saved, reading, cause):
    df = pd.read_csv(io.BytesIO(saved), **reading)
    if cause is None:
        close(fit(df, "efron").params_, CLEAN)
    else:
        with pytest.raises((KeyError, ValueError), match=cause):
            fit(df, "efron")


def test_parquet(twelve, tmp_path):
    twelve.astype({"group": "category"}).to_parquet(tmp_path / "data")
    df = pd.read_parquet(tmp_path / "data", dtype_backend="pyarrow")
    close(results(df, None)[0], results(twelve, None)[0], atol=1e-9)
