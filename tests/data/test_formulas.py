"""A formula sees the caller's columns, and a prediction learns nothing."""

import functools
import pickle
import re
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines import CoxPHFitter

from lifelines_pb import ExactPBCoxTimeVaryingFitter
from lifelines_pb._data import frames
from tests.support.datasets import REFERENCE, ROOT, close
from tests.support.frames import default, efron, varied
from tests.support.messages import no_warning
from tests.support.private import training_log_risks

ROW_BY_ROW = """
age + prio
age * fin
age:prio + fin
(age + prio + fin) ** 2
age + prio - prio
g / age
g + arm
g * arm
g:arm
g:age
x + x:g + age:prio
prio:age:x + g + flag:x
x + 2:age
ordered
flag
flag * age
C(flag)
C(flag):x
I(~flag)
I(flag & (age > 25))
C(fin)
C(k)
C(k, Treatment(2))
C(k, contr.treatment(base=3))
C(k, Sum)
C(k, Helmert)
C(k, Diff)
C(ordered, Poly)
C(g, Treatment('mid'))
C(g, levels=['mid', 'low', 'high'])
C(arm, Treatment(reference='drug'))
C(dose)
C(site)
site
C(age > 25)
C(np.digitize(age, [20, 30]))
C(k.astype(str))
C(g + site.str[0])
np.log(age)
log(prio + 1)
np.sqrt(prio) + np.exp(x)
np.log1p(prio) + abs(x)
age + I(age ** 2)
{age / 10}
I(age // 10)
I(k % 2)
I(age > 25)
I((age > 20) & (age <= 30))
age.between(20, 30)
age.clip(20, 30)
np.minimum(prio, 5)
np.where(age > 25, prio, 0)
center(age) + scale(prio)
standardize(x)
poly(age, 2)
poly(x, degree=2, raw=True)
bs(age, df=4)
bs(x, knots=[0], degree=2)
cr(age, df=3, constraints='center')
I(g == 'mid')
I(g != 'low'):age
g.isin(['low', 'high'])
g.str.startswith('m')
g.str.len()
g.str.upper()
g.map({'low': 0, 'mid': 1, 'high': 2})
ordered.map({'low': 0, 'mid': 1, 'high': 2})
I(ordered.cat.codes)
I(ordered >= 'mid')
I(arm == 'drug')
I((site == '03') | (age > 30))
site.isin(['01', '02', '10'])
site.str[0]
site.astype(int)
years.astype(float)
site.apply(lambda code: code.endswith('1'))
age.apply(lambda age: min(age, 30))
np.array([a > 25 for a in age])
I(dose > 0.1)
I(dose == 0.1)
dose
gap.fillna(25)
I(gap.notna() & (gap > 25))
gap.isna() + gap.fillna(0)
np.where(np.isnan(gap), 25, gap)
I(wait.dt.days)
C(seen.dt.year)
`a b` + a_b
np.log(`a b` + 1)
Q('a b')
C(`ph.ecog`) + ph.ecog:age
center(`a b`) + a_b
I(age > age.median())
I(age / np.diff(np.percentile(age, [25, 75])))
np.where(age > 25, prio, np.zeros(len(age)))
np.max(np.array([age / 10, prio]), axis=0)
I(gap.fillna(0) > gap.median())
I(age - age.mean())
I((age - np.mean(age)) / np.std(age))
I(prio / prio.max())
I(age > age.quantile(0.75))
C(np.digitize(age, age.quantile([0.25, 0.75])))
age.clip(*np.percentile(age, [5, 95]))
gap.fillna(gap.median())
g.map(g.value_counts())
I(g == g.mode()[0])
I(age - g.map(age.groupby(g).mean()))
""".strip().splitlines()
if pd.__version__.startswith("2.1."):  # formulaic 1.1, the reference, then fails at C() of an array
    ROW_BY_ROW = [formula for formula in ROW_BY_ROW if "digitize" not in formula]
ACROSS_ROWS = [
    "age.rank()",
    "age.rank(method='first')",
    "I(age - age.groupby(g).transform('mean'))",
    "I(prio.cumsum() % 7)",
    "gap.bfill()",
    "I(lag(age).fillna(20))",
    "I(g.astype('category').cat.codes)",
    "I(np.arange(len(age)) % 5)",
    "np.unique(age, return_inverse=True)[1]",
]


@functools.cache
def fitted(formula):
    with no_warning():
        return efron(varied(), formula)


def columns_in(formula):
    return [name for name in varied() if re.search(rf"\b{re.escape(name)}\b", formula)]


def log_risks(fitter, df):
    """Of the training rows, from formulaic's own matrix."""
    matrix = model_matrix(fitter.formula, df)[fitter.params_.index].to_numpy(float)
    return (matrix - matrix.mean(axis=0)) @ fitter.params_.to_numpy()


def terms(fitter, df):
    """The positions of each term's coefficients, from the test of that term."""
    sizes, found, first = fitter.anova(df)["df"], {}, 0
    for term, size in sizes.items():
        found[term], first = list(range(first, first + size)), first + size
        by_hand = fitter.wald_test(np.eye(sizes.sum())[found[term]])
        close(fitter.wald_test(term).test_statistic, by_hand.test_statistic, atol=1e-9)
    return found


@pytest.mark.parametrize("formula", ROW_BY_ROW + ACROSS_ROWS)
def test_lifelines_gives_the_same_fit(formula):
    df, ours = varied(), fitted(formula)
    used = ["week", "arrest", *columns_in(formula)]
    if formula in ACROSS_ROWS:  # lifelines sorts the rows before the formula sees them
        df = df.assign(week=df.index * 7 % 432 + 1).sort_values("week")
        ours = efron(df, formula)
    theirs = CoxPHFitter().fit(df[used], "week", "arrest", formula=formula)
    close(ours.log_likelihood_, theirs.log_likelihood_, atol=1e-5)
    assert list(ours.params_.index) == list(theirs.params_.index)


@pytest.mark.parametrize(
    ("formula", "kind", "words"),
    [
        ("years", UserWarning, "read as numbers"),
        ("I(years * 2)", UserWarning, "read as numbers"),
        ("codes", UserWarning, "read as numbers"),
        ("I(gap > 25)", ValueError, "missing value"),
        ("blank", ValueError, "missing value"),
        ("stray", ValueError, "not a number"),
    ],
)
@pytest.mark.filterwarnings("ignore::lifelines.exceptions.ConvergenceWarning")
def test_a_departure_from_lifelines_is_announced_and_documented(formula, kind, words):
    df = varied()
    df = df[["week", "arrest", "years", "gap"]].assign(
        codes=df.k.astype(object),
        blank=df.g.where(df.k > 0, ""),
        stray=df.years.where(df.k > 0, "."),
    )
    CoxPHFitter(penalizer=0.1).fit(df, "week", "arrest", formula=formula)
    with (pytest.warns if issubclass(kind, Warning) else pytest.raises)(kind, match=words):
        efron(df, formula)
    page = ROOT / "docs" / "differences.md"
    assert words in page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("formula", "given", "meant"),
    [
        ("c", lambda d: d.g.where(d.k > 0, d.g + " "), lambda d: d.g),
        ("c", lambda d: d.x.astype(object), lambda d: d.x),
        ("I(c - 25)", lambda d: d.age.astype("uint8"), lambda d: d.age),
    ],
)
def test_what_is_tidied_gives_lifelines_fit_of_the_tidy_column(formula, given, meant):
    df = varied()
    theirs = CoxPHFitter().fit(
        df[["week", "arrest"]].assign(c=meant(df)), "week", "arrest", formula=formula
    )
    with no_warning():
        close(efron(df.assign(c=given), formula).log_likelihood_, theirs.log_likelihood_, atol=1e-5)


def as_type(*dtypes):
    return [lambda column, dtype=dtype: column.astype(dtype) for dtype in dtypes]


TEXT = as_type(object, "string", "string[pyarrow]", "category")
TEXT += [lambda c: c.astype(object).map(" {} ".format), lambda c: c.astype(object).map(str.encode)]
FLOATS = as_type(float, "float32", "Float64", "double[pyarrow]", object, "category")
WHOLE = FLOATS + as_type("int8", "uint16", "Int64", "int32[pyarrow]", str)
FORMS = {
    **dict.fromkeys(["g", "ordered", "arm"], TEXT),
    **dict.fromkeys(["site", "years"], TEXT + as_type(int, float)),
    "flag": as_type(bool, int, float, "boolean", "bool[pyarrow]", object, str, "category"),
    "dose": [*as_type("float32", float, "Float32"), lambda c: c.astype(str).astype(float)],
    "x": FLOATS + as_type(str),
    "gap": FLOATS + as_type("Int64"),
    "wait": as_type("timedelta64[s]", object, "duration[s][pyarrow]"),
    "seen": as_type("datetime64[s]", object, str),
}


@settings(max_examples=200)
@given(
    st.sampled_from(ROW_BY_ROW + ACROSS_ROWS),
    st.lists(st.integers(0, 431), min_size=1, max_size=6),
    st.booleans(),
    st.data(),
)
def test_any_rows_in_any_type_predict_as_in_the_training_frame(formula, rows, stored, data):
    df, fitter = varied(), fitted(formula)
    expected = None if formula in ACROSS_ROWS else log_risks(fitter, df)
    if stored:
        fitter = pickle.loads(pickle.dumps(fitter))
    some = df.iloc[rows].copy()
    for name in columns_in(formula):
        some[name] = data.draw(st.sampled_from(FORMS.get(name, WHOLE)))(some[name])
    before = some.copy(deep=True)
    if formula in ACROSS_ROWS:
        with pytest.raises(ValueError, match="Compute it as a column") as refusal:
            fitter.predict_log_partial_hazard(some)
        assert repr(formula) in str(refusal.value)
    else:
        with no_warning():
            close(fitter.predict_log_partial_hazard(some), expected[rows], atol=1e-9)
    pd.testing.assert_frame_equal(some, before)


@pytest.mark.parametrize("formula", ROW_BY_ROW)
def test_one_row_alone_after_pickling(formula):
    fitter = pickle.loads(pickle.dumps(fitted(formula)))
    expected = log_risks(fitted(formula), varied())[7]
    close(fitter.predict_log_partial_hazard(varied().iloc[7]), expected, atol=1e-9)


@pytest.mark.parametrize("formula", ACROSS_ROWS)
def test_a_term_across_rows_serves_the_training_frame_only(formula):
    df, fitter = varied(), pickle.loads(pickle.dumps(fitted(formula)))
    close(fitter.score(df), fitter.log_likelihood_ / len(df), atol=1e-12)
    with pytest.raises(ValueError, match="depends on the other rows"):
        fitter.predict_median(df[:-1])


def test_the_training_frame_may_be_reordered_if_the_term_allows():
    df = varied()
    ranked = fitted("age.rank()")
    close(ranked.predict_partial_hazard(df[::-1])[::-1], ranked.predict_partial_hazard(df), 1e-12)
    with pytest.raises(ValueError, match="in its order"):
        fitted("age.rank(method='first')").predict_partial_hazard(df[::-1])


def test_booleans_are_matched_by_value(rossi):
    df = rossi.astype({"fin": bool})
    fitter = default(df, "C(fin)")
    close(fitter.predict_partial_hazard(pd.DataFrame({"fin": [0, 1]})), [1.202, 0.832], atol=5e-4)
    close(fitter.score(rossi), fitter.score(df), atol=0)
    unaided, aided, _ = fitter.plot_partial_effects_on_outcome("fin", [0, 1]).lines
    assert aided.get_ydata()[-1] > unaided.get_ydata()[-1] + 0.05


def test_a_median_is_kept(rossi):
    fitter = default(rossi, "I(age > age.median())")
    close(fitter.predict_survival_function(rossi[:1], 52), 0.8253, atol=5e-5)
    rows = rossi.assign(start=0)
    varying = ExactPBCoxTimeVaryingFitter().fit(
        rows, "arrest", stop_col="week", formula="I(age > age.median())"
    )
    close(varying.predict_partial_hazard(rows[:1]), fitter.predict_partial_hazard(rossi)[0])


def test_codes_stay_text():
    df = varied()
    close(fitted("I((site == '03') | (age > 30))").params_, -0.7605, atol=5e-5)
    assert len(fitted("site").params_) == 14
    with pytest.warns(UserWarning, match=r"C\(code\)"):
        assert len(efron(df.assign(code=(401.1 + df.k).astype(str)), "code").params_) == 1


@pytest.mark.parametrize(
    "formula",
    [
        "np.log({})",
        "I({} > 25)",
        "I({} ** 2)",
        "bs({}, df=4)",
        "C({} // 10)",
        "center({})",
        "I({0} - {0}.mean())",
        "{}.astype('float')",
        "{}.apply(np.log)",
        "C(np.where({} > 25, 'old', 'young'))",
        "I(({} > 25) | (site == '03'))",
    ],
)
def test_numbers_held_as_text_are_numbers_in_arithmetic(formula):
    close(fitted(formula.format("years")).params_, fitted(formula.format("age")).params_, 1e-12)


@pytest.mark.parametrize(
    ("cells", "formula"),
    [
        (" {} ".format, "I(g == ' mid ')"),
        (" {} ".format, "I(g == 'mid')"),
        (str.encode, "I(g == b'mid')"),
        (str.encode, "I(g.str.decode('ascii') == 'mid')"),
    ],
)
def test_a_label_in_the_formula_is_tidied_with_its_column(cells, formula):
    df = varied()
    close(efron(df.assign(g=df.g.map(cells)), formula).params_, fitted("I(g == 'mid')").params_)


def test_an_unused_level_keeps_its_place_in_the_order():
    df = varied()
    fitter = efron(df[df.g != "mid"], "I(ordered >= 'mid')")
    hazards = fitter.predict_partial_hazard(pd.DataFrame({"ordered": ["low", "mid", "high"]}))
    assert hazards[0] != hazards[1] == hazards[2]
    arrow = pytest.importorskip("pyarrow").array(df.ordered)
    df["ordered"] = pd.arrays.ArrowExtensionArray(arrow)
    close(efron(df, "I(ordered >= 'mid')").params_, fitted("I(ordered >= 'mid')").params_)


@pytest.mark.parametrize("dtype", ["int64", "uint64", "Int64", object])
def test_large_whole_numbers_stay_apart(dtype):
    df = varied()
    df["k"] = (df.k + 2**53).astype(dtype)
    fitter = efron(df, "C(k)")
    close(fitter.params_, fitted("C(k)").params_, atol=0)
    assert fitter.predict_partial_hazard(df[:4]).nunique() == 4


def test_a_number_and_its_text_are_two_levels():
    df = varied().assign(mixed=lambda d: d.k.astype(object).where(d.k < 3, "2"))
    with pytest.warns(UserWarning, match="look alike"):
        close(efron(df, "C(mixed)").params_, fitted("C(k)").params_, atol=1e-12)


def test_a_formula_without_covariates():
    fitter = fitted("1")
    assert fitter.params_.empty and fitter.predict_partial_hazard(varied()[:2]).tolist() == [1, 1]


def test_narrow_types_do_not_spoil_arithmetic():
    df = varied().assign(year=lambda d: d.age + 1980)
    for formula, dtype in [("I(year ** 3)", "int16"), ("year + I(year ** 3)", "float32")]:
        close(efron(df.astype({"year": dtype}), formula).params_, efron(df, formula).params_, 0)


def test_names_are_found_by_the_parser(rossi):
    df = rossi.rename(columns={"week": "time", "arrest": "e", "age": "time.since.dx", "fin": "C"})
    fitter = efron(rossi, "np.log(age) + np.log(prio + 1e-6) + C(fin)")
    formula = "np.log(`time.since.dx`) + np.log(prio + 1e-6) + C(C)"
    close(type(fitter)(ties="efron").fit(df, "time", "e", formula=formula).params_, fitter.params_)


@pytest.mark.parametrize(
    "formula",
    [
        "gap.fillna(gap * 2)",
        "np.where(gap.between(1, 25), 1, 0)",
        "np.where(gap > 25, gap, 0)",
        "bs(gap, df=4)",
    ],
)
def test_what_a_formula_gives_must_be_complete(formula):
    with pytest.raises(ValueError, match="'gap' has 62 missing"):
        efron(varied(), formula)


def test_a_label_that_a_mapping_lacks_is_refused():
    with pytest.raises(ValueError, match=r"g\.map.* missing or infinite value"):
        efron(varied(), "g.map({'low': 0, 'mid': 1})")


@pytest.mark.parametrize("formula", ["C(k)", "C(k, levels=[0, 1, 2, 3]) + g"])
def test_threads_always_refuse_an_unseen_category(formula):
    fitter, known = fitted(formula), varied()[["k", "g"]][:2]
    frames = [known.copy() if k % 2 else known.assign(k=9) for k in range(120)]
    filters, interval = list(warnings.filters), sys.getswitchinterval()

    def outcome(frame):
        try:
            return fitter.predict_partial_hazard(frame).tolist()
        except ValueError as error:
            return "not seen" in str(error)

    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            outcomes = list(pool.map(outcome, frames))
    finally:
        sys.setswitchinterval(interval)
    assert outcomes == [True, outcome(known)] * 60
    assert warnings.filters == filters


def test_pandas_saves_the_warning_filters_in_one_thread_at_a_time(monkeypatch):
    formula = "center(`a b`) + a_b + g * C(k, Sum) + bs(age, df=4) + I(ordered >= 'mid'):x + flag"
    df, guarded = varied(), []
    fitter = efron(df, formula, strata=["mar", "race"])
    random_state, enter = np.random.get_bit_generator().state, warnings.catch_warnings.__enter__

    def noting(self):
        guarded.append(frames._lock._is_owned())
        return enter(self)

    with monkeypatch.context() as patch:
        patch.setattr(warnings.catch_warnings, "__enter__", noting)
        fitter.predict_survival_function(df, [10, 20], conditional_after=2)
        fitter.predict_median(df.iloc[0:2])
        fitter.predict_expectation(df)
        fitter.score(df)
        fitter.predict_survival_intervals(df[:3], [10, 20])
        fitter.hazard_ratios(df[:1], df[:1])
    assert guarded and all(guarded)
    np.testing.assert_equal(np.random.get_bit_generator().state, random_state)


def test_each_term_knows_its_covariates(rossi):
    assert terms(efron(rossi), rossi)["age"] == [1]
    assert terms(fitted("g * age + bs(x, df=3)"), varied()) == {
        "g": [0, 1],
        "age": [2],
        "bs(x, df=3)": [3, 4, 5],
        "g:age": [6, 7],
    }


def test_formulas_stored_without_a_schema():
    models = pickle.loads((REFERENCE / "format-1-formulas.pickle").read_bytes())
    df = varied().assign(raw=lambda d: d.g.map(str.encode))
    for old in models:
        expected = training_log_risks(old)
        if "median" in old.formula:
            with pytest.warns(UserWarning, match="age.median.*Fit the model again"):
                close(old.predict_log_partial_hazard(df), expected, atol=1e-9)
            with no_warning():
                close(efron(df, old.formula).predict_log_partial_hazard(df[:3]), expected[:3])
            continue
        assert list(old.anova(df).index) == list(efron(df, old.formula).anova(df).index)
        for fitter in (old, pickle.loads(pickle.dumps(old))):
            with no_warning():
                some = df[:3].astype({"flag": int})
                close(fitter.predict_log_partial_hazard(some), expected[:3], atol=1e-7)
    assert terms(models[0], df) == terms(efron(df, models[0].formula), df)
