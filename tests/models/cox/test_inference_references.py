"""Tests, intervals and curves against R's survival package."""

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_rossi

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from tests.support.datasets import close, reference

R = reference("r-inference")
COMBINED = reference("r-inference-combined")
TIMES = [3, 8, 12]
CASES = {
    "plain": {},
    "strata": {"strata": "wexp"},
    "entry": {"entry_col": "entry"},
    "weights": {"weights_col": "weight"},
    "offset": {"offset_col": "offset"},
}


def monthly_rossi():
    raw = load_rossi()
    month, row = np.ceil(raw.week / 4), np.arange(len(raw))
    return pd.DataFrame(
        {
            "T": month,
            "E": raw.arrest,
            "x": raw.fin,
            "z": raw.prio,
            "level": pd.cut(raw.age, [0, 20, 26, 99], labels=["a", "b", "c"]),
            "wexp": raw.wexp,
            "entry": month // 3 * (row % 2),
            "weight": 1 + row % 3,
            "offset": row % 5 / 10,
            "family": row // 3,
        }
    )


@pytest.fixture(
    scope="module",
    params=[
        (ties, case, kind)
        for ties in ("efron", "breslow")
        for case in CASES
        for kind in ("durations", "start-stop")
    ],
    ids="-".join,
)
def fitted(request):
    ties, case, kind = request.param
    df, arguments = monthly_rossi(), {"formula": "x + z + level"} | CASES[case]
    if kind == "durations":
        return ExactPBCoxFitter(ties=ties).fit(df, "T", "E", **arguments), df, R[ties][case]
    df["start"] = df[arguments.pop("entry_col")] if case == "entry" else 0
    model = ExactPBCoxTimeVaryingFitter(ties=ties).fit(df, "E", "start", "T", **arguments)
    return model, df, R[ties][case]


def test_estimates(fitted):
    model, _, r = fitted
    close(model.params_, r["coef"])
    close(model.standard_errors_, r["se"])
    close(model.log_likelihood_, r["loglik"])


def test_wald_and_score_tests(fitted):
    model, df, r = fitted
    for ours, theirs in [
        (model.score_test(df), r["score_test"]),
        (model.wald_test("x = 2 * z"), r["wald_test x = 2 * z"]),
    ]:
        close([ours.test_statistic, ours.degrees_freedom], [theirs["statistic"], theirs["df"]])


def test_likelihood_ratios(fitted):
    model, df, r = fitted
    for kind in ("sequential", "drop"):
        table = model.anova(df, kind)
        assert list(table.index) == ["x", "z", "level"]
        close(table[["statistic", "df"]].T, list(r[f"anova_{kind}"].values()))
    test = model.likelihood_ratio_test(df, formula="x")
    close(test.test_statistic, sum(r["anova_sequential"]["statistic"][1:]))
    assert test.degrees_freedom == 3


def test_profile_intervals(fitted):
    model, df, r = fitted
    close(model.profile_confidence_intervals(df, ["x", "z"]), list(r["profile"].values()))


def test_proportional_hazards(fitted):
    model, df, r = fitted
    for transform, statistics in r["zph"].items():
        table = model.proportional_hazards_test(df, transform)
        close(table["statistic"], statistics)
        assert table["df"].to_dict() == {"x": 1, "z": 1, "level": 2, "GLOBAL": 4}


@pytest.mark.filterwarnings("ignore:This call holds covariates constant")
def test_curves(fitted):
    model, df, r = fitted
    table = model.predict_survival_intervals(df[:3], TIMES)
    assert list(table) == ["row", "time", "survival", "se", "lower", "upper", "extrapolated"]
    assert table["row"].tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    close(table[list(r["curves"])].T, list(r["curves"].values()))
    if "standardized" in r:
        ours = model.standardized_survival(df, "x", [0, 1], TIMES).table
        close(ours["survival"], np.ravel(list(r["standardized"].values())))


@pytest.mark.filterwarnings("ignore:.*as counts of subjects")
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_all_the_options_at_once(ties):
    df, r = monthly_rossi(), COMBINED[ties]
    arguments = {key: value for case in CASES.values() for key, value in case.items()}
    model = ExactPBCoxFitter(ties=ties).fit(
        df, "T", "E", formula="x * z + level", cluster_col="family", **arguments
    )
    shuffled = df.sample(frac=1, random_state=0)
    close([model.params_, model.standard_errors_], [r["coef"], r["se"]])
    close(model.wald_test().test_statistic, r["wald"])
    close(model.score_test(shuffled).test_statistic, r["score"])
    for transform, statistics in r["zph"].items():
        close(model.proportional_hazards_test(shuffled, transform)["statistic"], statistics)
    table = model.predict_survival_intervals(df[:3], TIMES)
    close(table[list(r["curves"])].T, list(r["curves"].values()))


def test_discrete_ties_are_rs_exact_ones():
    df, r = monthly_rossi(), COMBINED["discrete"]
    model = ExactPBCoxFitter(ties="discrete", strata="wexp")
    model.fit(df, "T", "E", formula="x + z + level")
    close(model.wald_test().test_statistic, r["wald"])
    close(model.score_test(df).test_statistic, r["score"])
    for kind in ("sequential", "drop"):
        close(model.anova(df, kind)["statistic"], r[kind])


@pytest.mark.parametrize("case", ["plain", "separated"])
def test_firth(case):
    df = monthly_rossi()
    if case == "separated":
        df["x"] *= 1 - df.E
    model = ExactPBCoxFitter(ties="breslow", firth=True).fit(df, "T", "E", formula="x + z")
    close(model.params_, R["firth"][case]["coef"])
    close(model.standard_errors_, R["firth"][case]["se"])
