"""Hypotheses and contrasts as people type them, against matrices that are built by hand."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from formulaic.utils.constraints import LinearConstraints
from lifelines.datasets import load_rossi

from lifelines_pb import ExactPBCompetingRisksFitter, ExactPBCoxFitter
from lifelines_pb._data import hypotheses
from lifelines_pb._data.coefficient_names import CoefficientNames
from tests.support.datasets import close

DF = load_rossi().assign(g=list("abc") * 144, band=lambda d: pd.cut(d.age, [0, 20, 30, 50]))
PLAIN, RICH = "fin + age + prio", "C(g) * fin + bs(prio, df=3) + band + fin:np.log(age)"
FIN, AGE, PRIO = np.eye(3)


@cache
def model(formula=PLAIN, **arguments):
    return ExactPBCoxFitter(ties="efron").fit(DF, "week", "arrest", formula=formula, **arguments)


def check(fitter, typed, rows, values=0.0):
    matrix = np.atleast_2d(rows)
    gap = matrix @ fitter.params_.to_numpy() - values
    expected = gap @ np.linalg.solve(matrix @ fitter.variance_matrix_.to_numpy() @ matrix.T, gap)
    test = fitter.wald_test(typed)
    close([test.test_statistic, test.degrees_freedom], [expected, len(matrix)], 0, 1e-9)


BOTH = [
    *["fin = age = 0", "0 = fin == age", "fin, age", "fin=0; age=0", "(fin = 0), (age = 0)"],
    *["fin = 0\n-age = 0", "((fin = age) & age = 0)", ("fin", "age"), {"fin", "age"}],
    *[pd.Index(["age", "fin"]), pd.Series(["fin", "age"]), np.array(["fin", "age"])],
    *[["fin", "age = 0"], [True, True, False], pd.DataFrame({"age": [1, 0], "fin": [0, 1]})],
    *[[[1, 0, 0], [0, 1, 0]], pd.DataFrame([FIN, AGE]), [pd.Series({"age": 1}), FIN]],
]
LABELLED = pd.DataFrame({"prio": [1, 0], "fin": [0, 1]}, ["p", "f"])


@pytest.mark.parametrize(
    ("typed", "rows", "values"),
    [
        *[(typed, [FIN, AGE], 0) for typed in BOTH],
        ("fin = age = prio", [FIN - AGE, AGE - PRIO], 0),
        ("fin = -0.5 = age", [FIN, AGE], -0.5),
        ("fin = 1e-3", FIN, 0.001),
        ("fin = \N{MINUS SIGN}.5E+1", FIN, -5),
        ("fin = log(1/2)", FIN, -np.log(2)),
        ("-fin + age * -2 - -prio = 1 - 3", PRIO - FIN - 2 * AGE, -2),
        ("(fin + age) / 2 / 4 =\n 3 * (prio - 1)", (FIN + AGE) / 8 - 3 * PRIO, -3),
        ("`fin`-`age`", FIN - AGE, 0),
        ({"fin": -0.5, "age - prio": 1}, [FIN, AGE - PRIO], [-0.5, 1]),
        (pd.Series({"prio": 0, "age": 0, "fin": 1}), FIN, 0),
        (pd.Series({"prio": -1, "fin": 2}), 2 * FIN - PRIO, 0),
        (pd.Series([0, 1, -1]), AGE - PRIO, 0),
        ((0, 1, -1), AGE - PRIO, 0),
        (([0, 1, -1], 2), AGE - PRIO, 2),
        (([FIN, AGE], [1, 2]), [FIN, AGE], [1, 2]),
        ((LABELLED, pd.Series({"f": 1, "p": 2})), [FIN, PRIO], [1, 2]),
        (LinearConstraints.from_spec("fin = 1", ["prio", "age", "fin"]), FIN, 1),
    ],
)
def test_spellings(typed, rows, values):
    check(model(), typed, rows, values)


@pytest.mark.parametrize(
    ("typed", "pattern"),
    [
        ("g", r"C\(g\)\[T..\]"),
        ("g = fin = 0", r"C\(g\)\[T..\]|fin"),
        ("fin : g", r"C.*:fin"),
        ("fin:C(g)[T.c] = 0", r"C.*c\]:fin"),
        ("g[T.b], prio", r"C.*b\]|bs.*"),
        ("bs(prio,df=3), fin", r"bs.*|fin"),
        ("age:fin", r"fin:np.*"),
        ("band[T.(20, 30]] = band[T.(30, 50]] = 0", r"band.*"),
    ],
)
def test_terms_by_their_columns_and_in_either_order(typed, pattern):
    chosen = model(RICH).params_.index.str.fullmatch(pattern)
    check(model(RICH), typed, np.eye(len(chosen))[chosen])


def test_other_calls_take_an_interaction_in_either_order():
    ends = model("fin * age").profile_confidence_intervals(DF, "age:fin")
    assert ends.index.tolist() == ["fin:age"]


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("fin = 1,000", "stands alone"),
        ("fin >= 0", "two-sided"),
        ("fin =", "too soon"),
        ("fin / g[T.b]", "divides"),
        ("g = 1", "stands for"),
        ("g = band", "stands for"),
        ("age", "no coefficient 'age'"),
        (pd.Series({"fin": 1, "fni": 1}), "no coefficient 'fni'"),
        (pd.Series({"fin": 0}), "to_dict"),
        (pd.Series({"g": 1}), "stands for"),
        (pd.Series({"g[T.b]": 1, "C(g)[T.b]": 1}), "two weights"),
        (pd.DataFrame([{"fin": 1}, {"g[T.b]": 1}]), "fillna"),
        (pd.Series({"fin": 1}).to_frame(), "Transpose"),
        ([1, 0], "needs 11 columns"),
    ],
)
def test_what_is_unclear_is_refused(typed, words):
    with pytest.raises(ValueError, match=words):
        model(RICH).wald_test(typed)


def test_names_that_look_like_sums_or_numbers():
    names = CoefficientNames(["a", "b", "a-b", "c d-1"])
    for typed, row in [
        ("a-b", [0, 0, 1, 0]),
        ("a - b = 0", [1, -1, 0, 0]),
        ("`a`-`b` = `a-b`", [1, -1, -1, 0]),
        ("c d-1 = a", [-1, 0, 0, 1]),
    ]:
        close(hypotheses.read(typed, names)[0], [row])
    with pytest.warns(UserWarning, match="in backticks"):
        close(hypotheses.read("a-b = 0", names)[0], [[1, -1, 0, 0]])
    numbered = CoefficientNames([0, 1, 2])
    for typed, rows in [([0, 2], [FIN, PRIO]), ([1, 0, 0], [FIN]), ("`2` = 1", [PRIO])]:
        close(hypotheses.read(typed, numbered)[0], rows)


def test_causes():
    df = DF.assign(arrest=DF.arrest * (1 + DF.index % 2))
    fitter = ExactPBCompetingRisksFitter().fit(df, "week", "arrest", formula="C(g) + fin")
    axes = np.eye(6)
    check(fitter, "1:fin = 2:fin = -1e-1", axes[[2, 5]], -0.1)
    check(fitter, "1:g = 2:g", axes[:2] - axes[3:5])
    check(fitter, ("g", "fin"), axes)
    check(fitter, fitter.params_.index[:2], axes[:2])
    check(fitter, ((1, "fin"), (2, "fin")), axes[[2, 5]])
    check(fitter, pd.Series({(2, "fin"): 2, (1, "fin"): -1}), 2 * axes[5] - axes[2])


@pytest.mark.parametrize("ties", ["pb", "efron"])
@pytest.mark.parametrize(
    ("formula", "strata", "freedom"),
    [("0 + g + fin", None, [2, 1, 3]), ("fin + I(0.37 * mar)", "mar", [1, 0, 1])],
)
def test_a_penalty_adds_no_freedom_to_score_tests(formula, strata, freedom, ties):
    tables = []
    for seed in range(4):
        df = DF.sample(frac=1, random_state=seed)
        fitter = ExactPBCoxFitter(penalizer=0.01, ties=ties)
        fitter.fit(df, "week", "arrest", formula=formula, strata=strata)
        tables.append(fitter.proportional_hazards_test(df))
        assert tables[-1]["df"].tolist() == freedom
        assert fitter.score_test(df).degrees_freedom == freedom[-1]
        close(tables[-1], tables[0], atol=1e-7)


def test_columns_that_neither_side_gives_cancel():
    for fitter in (model("fin + band + g * bs(prio, df=3)"), model(offset_col="mar")):
        ratio = fitter.hazard_ratios({"fin": 1}, {"fin": 0}).iloc[0]
        close(ratio, fitter.summary.loc["fin"].filter(regex="^exp|^p$"), atol=1e-12)
    fitter = model("fin * age + prio")
    ratio = fitter.hazard_ratios({"fin": 1, "prio": 3}, {"fin": 1, "prio": 1}).hazard_ratio
    close(ratio, np.exp(2 * fitter.params_["prio"]))


@pytest.mark.parametrize(
    ("x", "versus", "words"),
    [
        ({"fin": 1}, {"fin": 0}, "depends on 'age', through 'fin:age'"),
        ({"prio": 1, "age": 20}, {"prio": 0}, "versus lacks 'age'"),
        ({"prio": 1, "Age": 20}, {"prio": 0, "Age": 30}, "no column 'Age'"),
        ({"wexp": 1}, {"wexp": 0}, "not in the model"),
        ({"prio": 1, "mar": 1}, {"prio": 0, "mar": 0}, "between strata"),
        ({}, {}, "none of"),
    ],
)
def test_columns_that_do_not_cancel_are_asked_for(x, versus, words):
    with pytest.raises(ValueError, match=words):
        model("fin * age + prio", strata=("mar", "race")).hazard_ratios(x, versus)


def test_row_against_row():
    fitter, ages = model("fin * age + prio"), pd.DataFrame({"age": [20, 30, 40]}, list("xyz"))
    treated, untreated = ages.assign(fin=1), ages.assign(fin=0)
    expected = np.exp(fitter.params_["fin"] + ages.age * fitter.params_["fin:age"])
    for versus in (untreated, untreated[::-1], untreated.to_dict("list")):
        ratios = fitter.hazard_ratios(treated, versus)
        pd.testing.assert_series_equal(ratios.hazard_ratio, expected, check_names=False)
    close(ratios.loc["y", "p"], fitter.wald_test("fin + 30 * age:fin").p_value, atol=1e-12)
    assert list(treated) == ["age", "fin"]
