"""Tests of terms, residuals, hazard ratios and scores, cause by cause."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lifelines_pb import ExactPBCoxFitter
from tests.models.competing_risks.test_likelihoods import KINDS, likelihood_of
from tests.models.competing_risks.test_storage import stored_frame, stored_models
from tests.support import competing_data as data
from tests.support import competing_plain as plain
from tests.support.datasets import REFERENCE, RESIDUALS, reference
from tests.support.kernels import outcomes_of
from tests.support.messages import follow_advice, unnamed_counts

pytestmark = unnamed_counts
AS_COX = {"pb": {"plug_in": "calibrated"}} | {
    ties: {"ties": ties} for ties in ("prentice-gloeckler", "efron", "breslow")
}


@pytest.mark.parametrize("name", ["efron", "breslow", "efron messy", "breslow messy"])
def test_against_a_coxph_for_each_cause(name):
    df = pd.read_csv(REFERENCE / "competing-risks.csv")
    df["band"] = np.digitize(df.z, [-0.5, 0.5])
    ties, *messy = name.split()
    model = data.fit(
        df, ties, formula={1: "x + C(band)", 2: "z + x"}, **data.MESSY if messy else {}
    )
    theirs = reference("r-cause-specific")[name]
    for transform in theirs[0]["zph"]:
        found = model.proportional_hazards_test(df, transform)
        expected = np.ravel([each["zph"][transform] for each in theirs])
        assert_allclose(found.statistic, expected, atol=1e-6)
    assert found.df.loc[1].to_dict() == {"x": 1, "C(band)": 2, "GLOBAL": 3}
    assert found.index.names == ["cause", "term"]
    for cause, expected in enumerate(theirs, 1):
        for kind in set(RESIDUALS) & set(expected):
            found = model.compute_residuals(df, kind)
            if kind.endswith("schoenfeld"):
                assert not found.loc[cause][3 - cause].to_numpy().any()
                found = found.loc[cause][cause].loc[
                    df[cause == df.E].sort_values("T", kind="stable").index
                ]
            else:
                found = (found[kind][cause] if kind in found else found[cause]).sort_index()
            assert_allclose(found, expected[kind], atol=1e-6, err_msg=kind)
    for key, kind in [] if messy else [("anova", "sequential"), ("drop", "drop")]:
        expected = np.ravel([each[key] for each in theirs])
        assert_allclose(model.anova(df, kind).statistic, expected, atol=1e-6)
    pairs = np.sum([each["concordance"] for each in theirs], axis=0)
    assert_allclose(model.score(df, "concordance_index"), pairs @ [1, 0, 0.5] / pairs.sum())
    assert_allclose(model.score(df) * len(df), sum(each["loglik"] for each in theirs))


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@pytest.mark.parametrize(
    ("ties", "options"),
    [
        ("pb", {}),
        ("pb", data.MESSY | {"cluster_col": "pair"}),
        ("prentice-gloeckler", data.MESSY | {"weight_type": "sampling"}),
        ("efron", data.MESSY | {"robust": True}),
        ("breslow", {}),
    ],
)
def test_one_cause_is_the_cox_fitter(ties, options):
    df = data.messy(90, 1, 12).assign(pair=lambda df: df.index // 2, z=lambda df: 1 * (df.z > 0))
    ours = data.fit(df, ties, **options)
    cox = ExactPBCoxFitter(**AS_COX[ties]).fit(df, "T", "E", formula="x + z", **options)
    calls = [("compute_residuals", df, kind) for kind in RESIDUALS]
    calls += [("anova", df), ("proportional_hazards_test", df), ("score", df)]
    calls += [("score", df, "concordance_index"), ("hazard_ratios", {"x": [1, 2]}, {"x": 0})]
    for name, *arguments in calls:
        found, expected = (np.array(getattr(m, name)(*arguments), float) for m in (ours, cox))
        assert_allclose(found, expected, atol=1e-6, err_msg=f"{name} {arguments[1:]}")
    found, expected = ours.standardized_incidence(df, "z"), cox.standardized_survival(df, "z")
    assert_allclose(found.table.incidence, 1 - expected.table.survival, atol=1e-7)
    assert_allclose(found.table.se, expected.table.se, atol=1e-7)
    assert_allclose(found.differences.se, expected.differences.se, atol=1e-7)
    assert found.table.extrapolated.equals(expected.table.extrapolated)


@pytest.mark.parametrize("ties", ["pb", "prentice-gloeckler"])
def test_anova_is_the_difference_of_refits(ties):
    df = data.sample(150, 2, 4)
    model = data.fit(df, ties)
    whole, first, none = (
        data.fit(df, ties, formula={1: "x + z", 2: terms}) for terms in ("x + z", "x", "1")
    )
    expected = []
    for larger, smaller in [(first, none), (whole, first)]:
        # The calibrated hazards make the covariance exceed the inverse Hessian.
        terms = larger.params_.loc[2].index
        bread = np.linalg.inv(_information(df, larger, ties))[-1, -1]
        effect = larger.variance_matrix_.loc[(2, terms[-1]), (2, terms[-1])] / bread
        expected.append(2 * (larger.log_likelihood_ - smaller.log_likelihood_) / effect)
    assert_allclose(model.anova(df).loc[2].statistic, expected, rtol=1e-6)
    assert_allclose(model.anova(df, "drop").statistic[2, "z"], expected[1], rtol=1e-6)


def _information(df, model, ties):
    """Of a fit that has the first few of the four coefficients."""
    count = len(model.params_)
    beta = np.pad(model.params_.to_numpy(), (0, 4 - count))
    return likelihood_of(df, ties).at(beta).information()[:count, :count]


def test_the_test_of_proportional_hazards_is_the_score_test_of_an_interaction():
    df = data.sample(120, 2, 3)
    model = data.fit(df, "prentice-gloeckler")
    rows = df.loc[df.index.repeat(df["T"])]
    stop = rows.groupby(level=0).cumcount() + 1
    rows = rows.assign(E=rows.E * (stop == rows["T"]), T=stop, entry=stop - 1)
    x = np.column_stack([rows.x, rows.z, rows.z * rows["T"]])
    beta, free = np.insert(model.params_.to_numpy(), [2, 4], 0), [0, 1, 3, 4, 5]
    at = KINDS["prentice-gloeckler"](outcomes_of(rows), x).at(beta)
    score, information = at.gradient[free], at.information()[np.ix_(free, free)]
    found = model.proportional_hazards_test(df, "identity").statistic[2, "z"]
    assert_allclose(found, score @ np.linalg.solve(information, score), rtol=1e-6)


@pytest.mark.parametrize("ties", ["pb", "prentice-gloeckler"])
def test_residuals_add_up_and_delta_beta_is_a_refit(ties):
    df = data.messy(200, 2, 25).assign(weight=1)
    model = data.fit(df, ties, robust=True, **data.MESSY)
    martingale = model.compute_residuals(df, "martingale")["martingale"]
    assert_allclose(martingale.groupby("cause").sum(), 0, atol=1e-7)
    assert_allclose(model.compute_residuals(df, "score").sum(), 0, atol=1e-5)
    assert_allclose(model.compute_residuals(df, "schoenfeld").sum(), 0, atol=1e-5)
    changes = model.compute_residuals(df, "delta_beta")
    assert_allclose(changes.T @ changes, model.variance_matrix_, rtol=1e-6)
    row = df.index[df.E == 0][0]
    moved = model.params_ - data.fit(df.drop(row), ties, **data.MESSY).params_
    assert np.linalg.norm(changes.loc[row] - moved) < 0.1 * np.linalg.norm(moved)


@pytest.mark.parametrize("ties", ["pb", "prentice-gloeckler"])
def test_the_score_of_other_rows_which_may_lack_a_cause(ties):
    model, other = data.fit(data.sample(100, 3), ties), data.sample(30, 3, seed=1).query("E != 2")
    eta = other[["x", "z"]].to_numpy() @ model.params_.to_numpy().reshape(3, 2).T
    assert_allclose(model.score(other) * len(other), plain.log_likelihood(other, eta, ties))
    assert model.score(other.assign(E=0)) == 0
    follow_advice("has not seen", model.score, other.replace({"E": {3: 7}}), other)


def test_hazard_ratios_of_causes_with_their_own_formulas():
    df = data.sample(150, 3).assign(arm=lambda df: np.where(df.index % 2, "new", "old"))
    df = df.assign(dose=np.exp(df.z), E=df.E.map({0: "none", 1: "c", 2: "b", 3: "a"}))
    formulas = {"c": "x * arm", "b": "x + np.log(dose)", "a": "1"}
    model = data.fit(df, "efron", formula=formulas, censored="none")
    found = model.hazard_ratios({"x": [1, 3], "arm": "old"}, {"x": 0, "arm": "old"})
    assert found.loc["a"].to_numpy().tolist() == [[1, 1, 1, 1]] * 2
    row = model.summary.loc[
        ("b", "x"), ["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%", "p"]
    ]
    assert_allclose(found.loc[("b", 0)], row)
    slope = model.params_["c"][["x", "x:arm[T.old]"]].sum()
    assert_allclose(found.hazard_ratio["c"], np.exp(slope * np.array([1, 3])))
    with pytest.raises(KeyError, match="depends on 'arm'"):
        model.hazard_ratios({"x": 1}, {"x": 0})
    assert model.anova(df).index.unique("cause").tolist() == ["b", "c"]
    assert model.proportional_hazards_test(df).dtypes.tolist() == [int, float, float]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda df: df[1:], "it has 59 rows"),
        (lambda df: df.assign(z=df.z + 1), "the values of 'z' differ"),
        (lambda df: df.assign(E=df.E.replace({1: 2, 2: 1})), "go with other outcomes"),
        (lambda df: df.assign(x=df.x.to_numpy()[::-1]), "go with other outcomes"),
    ],
)
def test_other_data_are_refused(change, message):
    df = data.sample(60)
    model = data.fit(df, "efron", formula={1: "x", 2: "x + z"})
    for call in model.anova, model.proportional_hazards_test:
        follow_advice(message, call, change(df), df[::-1])
    with pytest.raises(ValueError, match=message):
        model.standardized_incidence(change(df), "x", [0, 1])


@pytest.mark.filterwarnings("ignore:The cause 2 has")
def test_a_cause_with_one_event_time():
    df = data.sample(80).assign(E=lambda df: df.E.mask((df.E == 2) & (df["T"] > 1), 0))

    def call(terms):
        return data.fit(df, formula={1: "x", 2: terms}).proportional_hazards_test(df)

    follow_advice("as for 'x' for the cause 2. Give that cause the formula '1'", call, "x", "1")


def test_missing_labels_for_censoring_and_rows_with_several_labels():
    df = data.sample(60)
    expected = data.fit(df).compute_residuals(df, "martingale")
    df = df.assign(E=df.E.replace(0, np.nan)).set_index([df.index // 7, df.index % 7])
    found = data.fit(df, censored=np.nan).compute_residuals(df, "martingale")
    assert found.index.nlevels == 3
    assert_allclose(found["martingale"][2], expected["martingale"][2])


def test_a_pickle_of_format_1_gives_the_same_answers_or_refuses():
    old = pickle.loads((REFERENCE / "competing-format-1.pickle").read_bytes())[0]
    new, df = stored_models()[0], stored_frame()
    calls = [lambda m, kind=kind: m.compute_residuals(df, kind) for kind in RESIDUALS]
    calls += [
        lambda m: m.anova(df, "drop"),
        lambda m: m.proportional_hazards_test(df),
        lambda m: [m.score(df), m.score(df, "concordance_index")],
        lambda m: m.hazard_ratios(df[["x", "band"]][:2], df[["x", "band"]][2:3]),
        lambda m: m.standardized_incidence(df, "x", [0, 1], 2).table.loc[:, "incidence":],
    ]
    for call in calls:
        found, expected = (np.array(call(model), float) for model in (old, new))
        assert_allclose(found, expected, atol=1e-6, equal_nan=False)
    band = {"band": df.band[0]}
    assert len(new.hazard_ratios({"x": 1}, {"x": 0})) == 2
    follow_advice(
        "Give the same ones",
        lambda same: old.hazard_ratios({"x": 1} | same, {"x": 0} | same),
        {},
        band,
    )
    for other in df[1:], df.assign(x=2 * df.x):
        with pytest.raises(ValueError, match="needs the training data"):
            old.compute_residuals(other, "scaled_schoenfeld")
