"""Cox's factor for lone failures: where it applies, and that it reaches every result."""

import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines.datasets import load_stanford_heart_transplants
from scipy.special import logsumexp

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter, compare_ties
from tests.support import plain
from tests.support.datasets import METHODS, RESIDUALS, close, fit, messy, named, reference, repeated

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
FIGURES = reference("lone-failures")
EXACT = [name for name in METHODS if name not in ("efron", "breslow")]
ROLES = {"entry": {"entry_col": "entry"}, "strata": {"strata": "group"}, "": {}}


@pytest.mark.parametrize(("name", "plug_in"), [(n, p) for n in FIGURES for p in FIGURES[n]])
def test_tied_data_match_the_plain_recursion(name, plug_in, twelve):
    settings = {"plug_in": plug_in, "single_events": "cox"}
    if name == "stanford_heart":
        df = load_stanford_heart_transplants()
        fitter = ExactPBCoxTimeVaryingFitter(**settings).fit(df, "event", id_col="id")
    elif name.startswith("twelve"):
        fitter = fit(twelve, settings=settings, formula="x", **ROLES[name.partition(" ")[2]])
    else:
        fitter = fit(named(name), settings=settings)
    expected = FIGURES[name][plug_in]
    close(fitter.params_, expected["coef"])
    close(fitter.standard_errors_, expected["se"])
    close(fitter.log_likelihood_, expected["loglik"])


def untied(seed=0, n=90):
    random = np.random.default_rng(seed)
    x, z = random.normal(size=(2, n))
    entry = random.uniform(0, 3, n)
    time = entry + random.exponential(np.exp(-x))
    more = {"group": np.arange(n) // 3, "weight": random.uniform(0.3, 3, n)}
    return pd.DataFrame(
        {"T": time, "E": random.random(n) < 0.8, "x": x, "z": z, "entry": entry, **more}
    )


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize(
    ("settings", "arguments"),
    [
        ({}, {"strata": "group"}),
        ({}, {"entry_col": "entry"}),
        ({"plug_in": "nelson-aalen"}, {"entry_col": "entry"}),
        ({"single_events": "cox"}, {}),
        ({"plug_in": "calibrated"}, {}),
        ({}, {"weights_col": "weight", "weight_type": "sampling"}),
        (
            {"ties": "kalbfleisch-prentice"},
            {"weights_col": "weight", "weight_type": "sampling", "strata": "group"},
        ),
    ],
)
def test_untied_data_give_efrons_results(settings, arguments, robust):
    df, arguments = untied(), arguments | {"formula": "x + z", "robust": robust}
    ours, efron = fit(df, settings=settings, **arguments), fit(df, "efron", **arguments)
    for result in [
        lambda f: f.summary,
        lambda f: f.predict_survival_function(df),
        lambda f: f.log_likelihood_ratio_test().test_statistic,
        lambda f: f.score(df[:60]),
        *(lambda f, kind=kind: f.compute_residuals(df, kind).astype(float) for kind in RESIDUALS),
    ]:
        close(result(ours), result(efron), atol=1e-10)


def lone_failures_line(fitter, capsys):
    fitter.print_summary(style="ascii")
    lines = capsys.readouterr().out.splitlines()
    return next((line.split(" = ")[1] for line in lines if "lone failures" in line), None)


@pytest.mark.parametrize(
    ("settings", "arguments", "line"),
    [
        ({}, {}, "Poisson-binomial factor"),
        (
            {},
            {"weights_col": "weight", "strata": "one", "entry_col": "zero"},
            "Poisson-binomial factor",
        ),
        ({"single_events": "pb"}, {"strata": "group"}, "Poisson-binomial factor"),
        ({"single_events": "pb"}, {"weights_col": "fraction"}, "Cox's factor"),
        ({"single_events": "cox"}, {}, "Cox's factor"),
        ({}, {"strata": "group"}, "Cox's factor"),
        ({}, {"entry_col": "late"}, "Cox's factor"),
        ({}, {"weights_col": "fraction"}, "Cox's factor"),
        ({"plug_in": "calibrated"}, {}, "Cox's factor"),
        ({"ties": "prentice-gloeckler", "single_events": "cox"}, {"strata": "group"}, None),
    ],
)
def test_the_summary_says_which_factor_was_taken(settings, arguments, line, capsys):
    df = messy().assign(one=1, zero=0, fraction=lambda d: d.weight / 2, late=lambda d: d["T"] - 1.5)
    fitter = fit(df, settings=settings, formula="x", **arguments)
    assert lone_failures_line(fitter, capsys) == line


def test_an_unknown_choice_is_refused():
    with pytest.raises(ValueError, match=r"single_events='efron' is unknown.*'auto', 'cox', 'pb'"):
        ExactPBCoxFitter(single_events="efron")


def test_splitting_rows_keeps_the_published_estimator(capsys):
    df = named("rossi")[["T", "E", "age"]].reset_index(names="id")
    late = df[df["T"] > 20]
    rows = pd.concat([df[df["T"] <= 20], late.assign(T=20, E=0)]).assign(start=0)
    rows = pd.concat([rows, late.assign(start=20)])
    at = {"reference": {"age": 24}}
    split = ExactPBCoxTimeVaryingFitter(**at).fit(rows, "E", stop_col="T", id_col="id")
    assert lone_failures_line(split, capsys) == "Poisson-binomial factor"
    close(split.params_, fit(df, settings=at, formula="age").params_, atol=1e-9)


def by_the_rule(df, eta, kind, start_eta=None):
    factors = plain.log_factors(df, eta, kind, start_eta)
    for k, (rows, failed) in enumerate(plain.risk_sets(df)):
        if failed.sum() == 1:
            factors[k] = eta[rows[failed][0]] - logsumexp(eta[rows])
    return factors.sum()


@pytest.mark.parametrize("kind", ["pb", "calibrated"])
@hypothesis.settings(max_examples=15)
@given(seed=st.integers(0, 10**6))
def test_the_likelihood_and_its_null_follow_the_definition(kind, seed):
    df = messy(60, seed, times=20)
    arguments = {"formula": "x", "entry_col": "entry", "strata": "group"}
    ours, rows = fit(df, kind, weights_col="weight", **arguments), repeated(df)
    x = (rows.x - rows.x.mean()).to_numpy()
    start = x * fit(rows, "efron", **arguments).params_.x
    close(ours.log_likelihood_, by_the_rule(rows, x * ours.params_.x, kind, start), atol=1e-7)
    close(ours.score(df) * len(df), ours.log_likelihood_, atol=1e-7)
    null = ours.log_likelihood_ - ours.log_likelihood_ratio_test().test_statistic / 2
    close(null, by_the_rule(rows, 0 * x, kind, start), atol=1e-9)


def test_compare_ties_follows_the_rule():
    df = messy(times=30).drop(columns=["weight", "entry"])
    comparison = compare_ties(df, "T", "E", strata="group", formula="x")
    pb = comparison.fitters["pb"]
    eta, apl, squares = pb.predict_log_partial_hazard(df).to_numpy(), 0, []
    for (group, time), failing in df[df.E].groupby(["group", "T"]):
        rows = np.flatnonzero((df.group == group) & (df["T"] >= time))
        failed, log_mu = np.isin(rows, failing.index), eta[rows]
        log_mu = log_mu + np.log(pb.baseline_hazard_.loc[time, group])
        theta = log_mu if len(failing) == 1 else plain.log_odds(log_mu)
        apl += 0 if failed.all() else plain.by_recursion(theta, failed)
        squares.append(np.mean(np.expm1(-np.exp(log_mu)) ** 2))
    close(comparison.apl["pb"], apl, atol=1e-8)
    close(comparison.ssh, np.mean(squares), atol=1e-9)
    paper = compare_ties(df, "T", "E", strata="group", formula="x", single_events="pb")
    assert abs(paper.apl["pb"] - apl) > 0.01


def test_a_lone_failure_takes_breslows_jump_and_a_tie_the_updated_one():
    df = messy(200, times=60)
    fitter = fit(df, formula="x + z", strata="group")
    risk, sizes = fitter.predict_partial_hazard(df), set()
    for (group, time), failing in df[df.E].groupby(["group", "T"]):
        hazard, failing_risk = fitter.baseline_hazard_.loc[time, group], risk[failing.index]
        at_risk = risk[(df["T"] >= time) & (df.group == group)].sum()
        sizes.add(len(failing) > 1)
        if len(failing) == 1:
            close(hazard * at_risk, 1, atol=1e-12)
        else:
            close(
                (failing_risk / np.expm1(hazard * failing_risk)).sum(),
                at_risk - failing_risk.sum(),
                rtol=1e-10,
            )
    assert sizes == {False, True}


@pytest.mark.parametrize("settings", [METHODS[name] for name in EXACT] + [{"single_events": "pb"}])
def test_an_early_failure_under_late_entry_leaves_the_others_alive(settings):
    df = pd.DataFrame({"entry": [0] + [2] * 5, "T": [1, 3, 4, 5, 6, 7], "E": [1, 1, 0, 1, 1, 0]})
    df["x"] = [0, 1, 0, 0, 1, 0]
    curve = fit(df, settings=settings, entry_col="entry").predict_survival_function(
        df[:1], [1, 3, 6]
    )
    close(curve.iloc[0], np.exp(-1), atol=1e-9)
    assert (curve > 0).all(axis=None)
    if not settings:
        close(curve[0], [0.36788, 0.32857, 0.20786], atol=5e-6)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize(("later", "ends"), [((2, 9), False), ((9, 9), True)])
def test_survival_ends_only_if_nobody_is_at_risk_later(method, later, ends):
    early = pd.DataFrame({"entry": [0, 0, later[0]], "T": [1, 1, later[1]], "E": [1, 1, 0], "x": 0})
    df = pd.concat([messy(), early.assign(group="d")])
    roles = {"formula": "x", "entry_col": "entry", "strata": "group"}
    fitter = fit(df, method, {"single_events": "pb"}, **roles)
    hazard = fitter.predict_cumulative_hazard(df[-1:], 1).iloc[0, 0]
    # The adjusted profile always takes Cox's factor, and so in strata a finite jump.
    close(hazard, np.inf if ends and method != "adjusted-profile" else 1 / 2 + 1, atol=1e-12)


@pytest.mark.parametrize("method", ["pb", "calibrated"])
def test_a_last_tie_ends_survival_in_a_cohort_but_not_in_a_stratum(method):
    last = pd.DataFrame({"T": [20, 20], "E": 1, "x": 0, "group": "d"})
    df = pd.concat([messy()[list(last)], last])
    stratified, cohort = (fit(df, method, formula="x", strata=s) for s in ("group", None))
    close(stratified.predict_cumulative_hazard(last, 20), 1 / 2 + 1, atol=1e-12)
    close(cohort.predict_survival_function(last, 20), 0, atol=0)


def test_only_the_hazards_after_the_condition_count():
    df = pd.DataFrame({"T": [2, 3, 5, 7, 8, 10], "E": [1, 1, 0, 1, 1, 1], "x": [1, 0, 1, 1, 0, 0]})
    fitter, after = fit(df), {"conditional_after": [12]}
    assert (fitter.predict_survival_function(df[:1], **after) == 1).all(axis=None)
    assert fitter.predict_median(df[:1], **after) == np.inf
    close(fitter.predict_expectation(df[:1], **after), 10, atol=1e-12)
