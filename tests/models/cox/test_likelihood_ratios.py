"""Tests of terms and profile intervals for the exact methods, where R has no figure."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from lifelines.statistics import multivariate_logrank_test
from scipy import optimize, stats

from lifelines_pb import ExactPBCoxFitter
from lifelines_pb._results import progress
from tests.support import plain
from tests.support.datasets import EVERYTHING, METHODS, close, fit, messy, repeated
from tests.support.messages import unnamed_counts

CRITICAL = stats.chi2.isf(0.05, 1)
PB_FACTOR = {"single_events": "pb"}


def hessian(function, point):
    return plain.derivative(lambda b: plain.derivative(function, b, 1e-3), point, 1e-3)


def test_the_discrete_score_test_is_the_log_rank_test():
    df = messy()
    theirs = multivariate_logrank_test(df["T"], df.group, df.E)
    ours = fit(df, "discrete", formula="group").score_test(df)
    close([ours.test_statistic, ours.p_value], [theirs.test_statistic, theirs.p_value], atol=1e-9)


@pytest.mark.parametrize("method", ["calibrated", "efron", "breslow", "kalbfleisch-prentice"])
def test_without_ties_the_score_test_is_the_log_rank_test(method):
    df = messy().assign(T=lambda d: d["T"] + np.arange(len(d)) / 1000)
    theirs = multivariate_logrank_test(df["T"], df.group, df.E).test_statistic
    close(fit(df, method, formula="group").score_test(df).test_statistic, theirs, atol=1e-9)


@pytest.mark.parametrize("method", ["pb", "calibrated"])
def test_the_score_test_by_differences(method):
    df, zero = messy(50), np.zeros(2)

    def value(beta):
        return plain.log_likelihood(df, "calibrated", beta, zero)

    score = plain.derivative(value, zero)
    ours = fit(df, method, PB_FACTOR, **EVERYTHING).score_test(df).test_statistic
    close(ours, -score @ np.linalg.solve(hessian(value, zero), score), rtol=1e-5)


def test_a_robust_score_test_does_not_count_copies_twice():
    df = messy().assign(subject=lambda d: d.index)
    once = fit(df, "breslow", formula="x + z", robust=True).score_test(df)
    twice = pd.concat([df, df])
    copied = fit(twice, "breslow", formula="x + z", cluster_col="subject").score_test(twice)
    close(copied.test_statistic, once.test_statistic)


@pytest.mark.parametrize(("method", "lone"), [("discrete", "pb"), ("pb", "pb"), ("pb", "cox")])
def test_proportional_hazards_is_the_score_test_of_an_added_term(method, lone):
    df = messy(50, 1)
    model = fit(df, method, {"single_events": lone}, **EVERYTHING)
    start = fit(repeated(df), "efron", **EVERYTHING | {"weights_col": None}).params_.to_numpy()
    x = df[["x", "z"]].to_numpy(float)
    x = x - np.average(x, axis=0, weights=df.weight)
    sets = list(plain.risk_sets(df))
    assert {failed.sum() == 1 for _, failed in sets} == {True, False}

    def value(theta):
        total = 0
        for rows, failed in sets:
            eta = x[rows] @ (theta[:2] + theta[2:] * np.log(df["T"].iat[rows[failed][0]]))
            if method == "pb" and (lone == "pb" or failed.sum() > 1):
                eta = plain.log_odds(eta + plain.efron_log_hazard(x[rows] @ start, failed))
            total += plain.by_recursion(eta, failed)
        return total

    theta = np.append(model.params_, [0, 0])
    score, information = plain.derivative(value, theta), -hessian(value, theta)
    expected = [
        score[k] @ np.linalg.solve(information[np.ix_(k, k)], score[k])
        for k in ([0, 1, 2], [0, 1, 3], [0, 1, 2, 3])
    ]
    close(model.proportional_hazards_test(df, "log")["statistic"], expected, atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize(
    ("method", "settings", "arguments"),
    [
        ("discrete", {}, {}),
        ("pb", {}, {}),
        ("calibrated", {}, {}),
        ("calibrated", {}, {"cluster_col": "pair"}),
        ("discrete", {"firth": True}, {}),
        ("discrete", {"penalizer": 0.1}, {}),
    ],
    ids=str,
)
@unnamed_counts
def test_likelihood_ratios_by_a_general_optimiser(method, settings, arguments):
    df = messy(40, 2)
    model = fit(df, method, settings | PB_FACTOR, **EVERYTHING, **arguments)
    start = fit(repeated(df), "efron", **EVERYTHING | {"weights_col": None}).params_.to_numpy()
    beta, ridge = model.params_.to_numpy(), settings.get("penalizer", 0) * len(df)
    variance = df[["x", "z"]].var().to_numpy()

    def value(b):
        return plain.log_likelihood(df, method, b, start) - ridge * variance @ b**2 / 2

    def objective(b):
        return value(b) + (plain.half_log_determinant(df, b) if "firth" in settings else 0)

    scale = -np.linalg.inv(hessian(value, beta))[0, 0] / model.variance_matrix_.iloc[0, 0]

    def statistic(held):
        best = optimize.minimize_scalar(lambda z: -objective(np.array([held, z])), tol=1e-5)
        return 2 * (objective(beta) + best.fun) * scale

    close(model.anova(df, "drop").loc["x", "statistic"], statistic(0), rtol=1e-5)
    close(model.likelihood_ratio_test(df, "z").test_statistic, statistic(0), rtol=1e-5)
    ends = model.profile_confidence_intervals(df).loc["x"]
    close([statistic(end) for end in ends], CRITICAL, rtol=1e-5)
    assert ends.iloc[0] < beta[0] < ends.iloc[1]


@pytest.mark.parametrize("method", METHODS)
def test_a_sequential_row_compares_two_fits(method):
    df, arguments = messy(), {"offset_col": "pair", "robust": True}
    df["pair"] /= 100
    table = fit(df, method, formula="x + group + z", **arguments).anova(df)
    test = fit(df, method, formula="x + group", **arguments).likelihood_ratio_test(df, "x")
    close(table.loc["group"], [2, test.test_statistic, test.p_value])


def test_a_line_is_nested_in_a_spline():
    df = messy()
    spline, line = (fit(df, "discrete", formula=f"z + {x}") for x in ("bs(x, df=4)", "x"))
    test = spline.likelihood_ratio_test(df, "z + x")
    close(test.test_statistic, 2 * (spline.log_likelihood_ - line.log_likelihood_))
    assert test.degrees_freedom == 3
    assert spline.anova(df)["df"].tolist() == [1, 4]
    assert spline.wald_test("bs(x, df=4)").degrees_freedom == 4
    null = spline.log_likelihood_ratio_test().test_statistic
    close(spline.likelihood_ratio_test(df).test_statistic, null)


@pytest.mark.parametrize(
    ("method", "robust"),
    [*((method, False) for method in METHODS), ("pb", True), ("adjusted-profile", True)],
)
def test_an_end_that_does_not_exist_is_infinite(method, robust):
    df = messy()[["T", "E", "x", "z"]]
    df["z"] *= ~df.E
    with pytest.warns(ConvergenceWarning):
        model = fit(df, method, robust=robust)
    if method == "pb":
        with pytest.warns(StatisticalWarning, match="calibrated"):
            ends = model.profile_confidence_intervals(df)
    else:
        ends = model.profile_confidence_intervals(df)
    assert ends.loc["z"].iloc[0] == -np.inf and np.isfinite(ends.loc["x"]).all()
    upper = ends.loc["z"].iloc[1]
    assert -4 < upper < -1
    if method not in ("pb", "calibrated") and not robust:
        held = fit(df.assign(z=df.z * upper), method, offset_col="z")
        close(2 * (model.log_likelihood_ - held.log_likelihood_), CRITICAL, atol=1e-5)


def test_wald_tests_in_every_form():
    df = messy()
    model = fit(df, formula="x + z + group", cluster_col="pair")
    close(model.wald_test("x").p_value, model.summary.p["x"], atol=1e-12)
    gap = model.params_.iloc[2:].to_numpy()
    expected = gap @ np.linalg.solve(model.variance_matrix_.iloc[2:, 2:], gap)
    for form in [
        "group",
        ["group[T.b]", "group[T.c]"],
        "`group[T.b]` = 0, `group[T.c]` = 0, `group[T.b]` = `group[T.c]`",
        {"`group[T.b]`": 0, "`group[T.c]`": 0},
        np.eye(4)[2:],
    ]:
        test = model.wald_test(form)
        close([test.test_statistic, test.degrees_freedom], [expected, 2])
    assert model.wald_test().degrees_freedom == model.wald_test("x, z, group").degrees_freedom == 4
    close(model.wald_test(f"x = {model.confidence_intervals_.iloc[0, 0]:.12f}").p_value, 0.05)


def test_a_hazard_ratio_within_an_interaction_is_a_coefficient_of_the_recoded_model():
    df = messy()
    model, recoded = (fit(d, "discrete", formula="x * z") for d in (df, df.assign(x=df.x - 2)))
    settings = pd.DataFrame({"x": 2, "z": [1, 0]}, ["treated", "same"])
    ratios = model.hazard_ratios(settings, versus={"x": 2, "z": 0})
    columns = ["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%", "p"]
    close(ratios.loc["treated"], recoded.summary.loc["z", columns])
    close(ratios.loc["same"], 1, atol=0)


CALLS = {
    "score_test": lambda m, df: m.score_test(df),
    "anova": lambda m, df: m.anova(df),
    "likelihood_ratio_test": lambda m, df: m.likelihood_ratio_test(df, "x"),
    "profile": lambda m, df: m.profile_confidence_intervals(df),
    "proportional_hazards_test": lambda m, df: m.proportional_hazards_test(df),
    "standardized_survival": lambda m, df: m.standardized_survival(df, "z"),
}
CHANGES = {
    "149 rows": lambda df: df[1:],
    "times, events": lambda df: df.assign(E=np.roll(df.E, 1)),
    "times, events, weights": lambda df: df.assign(weight=df.weight + 1),
    "values of 'x'": lambda df: df.assign(x=df.x + (df.index == 5) / 100),
    "other outcomes": lambda df: df.assign(x=np.roll(df.x, 1)),
    "other clusters": lambda df: df.assign(pair=np.roll(df.pair, 1)),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.filterwarnings("ignore:This test takes the events")
@unnamed_counts
def test_only_the_training_data_will_do(call):
    df = messy()
    model = fit(df, **EVERYTHING, cluster_col="pair")
    call(model, df.sample(frac=1, random_state=0).reset_index().assign(unused="text"))
    call(model, df)
    pd.testing.assert_frame_equal(df, messy())
    for words, change in CHANGES.items():
        with pytest.raises(ValueError, match=f"training data.*{words}"):
            call(model, change(df))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda m, df: m.wald_test("y = 0"), KeyError, "no coefficient 'y'"),
        (lambda m, df: m.wald_test("x * z = 1"), ValueError, "linear constraints"),
        (lambda m, df: m.wald_test("x = 1, x = 2"), ValueError, "contradict"),
        (lambda m, df: m.wald_test("x = x"), ValueError, "no coefficient"),
        (lambda m, df: m.anova(df, "III"), ValueError, "sequential"),
        (lambda m, df: m.likelihood_ratio_test(df, "pair"), ValueError, "not nested: 'pair'"),
        (lambda m, df: m.likelihood_ratio_test(df, "z + x"), ValueError, "nothing to test"),
        (lambda m, df: m.likelihood_ratio_test(df, m), TypeError, "formula"),
        (lambda m, df: m.proportional_hazards_test(df, "sqrt"), ValueError, "identity"),
        (lambda m, df: m.hazard_ratios(df, df[:2]), ValueError, "one row"),
        (lambda m, df: m.hazard_ratios(df, df.iloc[0]), ValueError, "between strata"),
        (lambda m, df: m.standardized_survival(df, "pair"), KeyError, "not in the model"),
        (lambda m, df: m.standardized_survival(df, "x"), ValueError, "values="),
        (lambda m, df: m.standardized_survival(df, "z", [1, 1]), ValueError, "different"),
        (lambda m, df: m.standardized_survival(df, "z").restricted_mean(0), ValueError, "horizon"),
    ],
)
def test_refusals(call, error, words):
    df = messy()
    with pytest.raises(error, match=words):
        call(fit(df, **EVERYTHING), df)


@pytest.mark.parametrize("name", ["anova", "profile", "standardized_survival"])
def test_only_long_work_shows_progress(name, monkeypatch, capsys):
    df = messy()
    model = fit(df, "efron", formula="x + z")
    for seconds, is_shown in [(1000, False), (0, True)]:
        monkeypatch.setattr(progress, "_QUIET_SECONDS_OF_A_LOOP", seconds)
        CALLS[name](model, df)
        assert ("%|" in capsys.readouterr().err) == is_shown


@pytest.mark.parametrize("threshold", [0, 1])
def test_check_assumptions_points_to_the_score_test(threshold, capsys):
    df = messy()
    fit(df, formula="x").check_assumptions(df, p_value_threshold=threshold)
    assert "proportional_hazards_test(df)" in capsys.readouterr().out


def test_what_has_no_meaning_is_refused(rossi):
    df = messy()
    lasso = fit(df, settings={"penalizer": 0.1, "l1_ratio": 1}, formula="x + z")
    for name, call in CALLS.items():
        if name != "score_test":
            with pytest.raises(ValueError, match="lasso"):
                call(lasso, df)
    with pytest.raises(ValueError, match="too few clusters"):
        fit(df, formula="x + group", cluster_col="z").wald_test()
    once = df.assign(T=1)
    with pytest.raises(ValueError, match="one event time"):
        fit(once, formula="x").proportional_hazards_test(once)
    early = df.assign(T=df["T"] - 1)
    with pytest.raises(ValueError, match="positive"):
        fit(early, formula="x").proportional_hazards_test(early, "log")
    with pytest.warns(StatisticalWarning):
        parametric = ExactPBCoxFitter("piecewise", breakpoints=[20]).fit(rossi, "week", "arrest")
    with pytest.raises(ValueError, match="semi-parametric"):
        parametric.wald_test()
