"""ties="adjusted-profile", against a plain computation, Cox's fit on untied data, and refits."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines.datasets import load_stanford_heart_transplants
from lifelines.exceptions import ConvergenceWarning
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp
from scipy.stats import chi2

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter, compare_ties
from lifelines_pb._likelihoods import adjusted_profile
from lifelines_pb._likelihoods.adjusted_factors import AdjustedFactors, FailingRows
from lifelines_pb._models.cox import maximum, saddlepoint
from lifelines_pb.simulation import run_study, simulate
from tests.programs import adjusted_profile_study as study
from tests.support import plain
from tests.support.datasets import EVERYTHING, close, messy, named, reference, twelve

TIES = "adjusted-profile"
REFERENCE = reference(TIES)


def fit(df, settings=None, **arguments):
    return ExactPBCoxFitter(ties=TIES, **(settings or {})).fit(df, "T", "E", **arguments)


def reference_fit(name):
    if name == "stanford_heart":
        heart = load_stanford_heart_transplants()
        return ExactPBCoxTimeVaryingFitter(ties=TIES).fit(heart, "event", id_col="id")
    if " " not in name:
        return fit(named(name))
    arguments = {
        "twelve entry": {"entry_col": "entry"},
        "twelve strata": {"strata": "group"},
        "twelve frequency weights": {"weights_col": "weight"},
        "twelve sampling weights": {"weights_col": "fraction", "robust": True},
    }
    return fit(twelve().eval("fraction = weight / 2.5"), formula="x", **arguments[name])


@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference(name):
    fitter = reference_fit(name)
    close(fitter.params_, REFERENCE[name]["coef"])
    if "se" in REFERENCE[name]:
        close(fitter.standard_errors_, REFERENCE[name]["se"], atol=1e-5)


def plain_factor(eta, weight, failed, counts):
    """The best of a fine grid of hazards, refined. Far below the grid lies Cox's limit."""
    w = weight[failed]
    c = 1 if counts else w @ w / w.sum()

    def value(log_hazard):
        log_mu = np.add.outer(log_hazard, eta)
        mu = np.exp(np.clip(log_mu, -500, 500))
        surviving, failing = mu[..., ~failed] @ weight[~failed], mu[..., failed]
        log_p = np.log(-np.expm1(-failing)) + np.minimum(log_mu[..., failed] + 500, 0)
        return log_p @ w - surviving - c * np.log(surviving - 4 * np.expm1(-failing / 4) @ w)

    if w.sum() <= c * (1 + 1e-12):
        return w.sum() * (eta[failed][0] - logsumexp(eta, b=weight))
    grid = np.unique(np.round(np.add.outer(-eta, np.arange(-48, 24) / 4) * 4)) / 4
    best = grid[value(grid).argmax()]
    options = {"xatol": 1e-9}
    return -minimize_scalar(lambda u: -value(best + u), bounds=(-0.3, 0.3), options=options).fun


def plain_risk_sets(df):
    for group, time in sorted(set(zip(df.group[df.E], df["T"][df.E]))):
        rows = np.flatnonzero((df.group == group) & (df.entry < time) & (time <= df["T"]))
        yield time, rows, (df.E & (df["T"] == time)).to_numpy()[rows]


def plain_likelihood(df, counts=True):
    """A function of the coefficients of x and z, and perhaps of x t and z t."""
    x, weight, sets = df[["x", "z"]].to_numpy(), df.weight.to_numpy(), list(plain_risk_sets(df))
    offset = df["offset"].to_numpy() if "offset" in df else np.zeros(len(df))

    def value(beta):
        by_time = beta[2:] if len(beta) > 2 else 0
        return sum(
            plain_factor(x[rows] @ (beta[:2] + by_time * t) + offset[rows], weight[rows], y, counts)
            for t, rows, y in sets
        )

    return value


def hessian(function, beta):
    return plain.derivative(lambda b: plain.derivative(function, b, 3e-4), beta, 3e-4)


def sample(counts=True):
    """With lone failures, ties, and a stratum in which all fail together."""
    df = messy(50, times=4)
    together = df[:3].assign(T=2.0, E=True, entry=0.0, group="d")
    df = pd.concat([df, together], ignore_index=True)
    return df if counts else df.assign(weight=np.random.default_rng(0).lognormal(0, 1, len(df)))


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([0.1, 3, 30, 2000]))
def test_each_factor_is_the_highest_maximum_at_any_range_of_risks(seed, counts, spread):
    random, times = np.random.default_rng(seed), 12
    time = np.repeat(np.arange(times), random.integers(1, 5, times))
    weight = random.integers(1, 3, len(time)) * 1.0 if counts else random.lognormal(0, 2, len(time))
    eta, log_surviving = random.normal(0, spread, len(time)), random.normal(-3, spread, times)
    log_surviving[::3] = -np.inf
    expected = 0
    for j, survivor in enumerate(log_surviving):
        etas = np.append(eta[time == j], survivor)
        weights, failed = np.append(weight[time == j], 1), np.arange(len(etas)) < len(etas) - 1
        kept = np.isfinite(etas)
        expected += plain_factor(etas[kept], weights[kept], failed[kept], counts)
    ours = AdjustedFactors(FailingRows.of(time, weight, times, counts), eta, log_surviving)
    close(ours.value, expected, atol=1e-8, rtol=1e-11)


@pytest.mark.parametrize("counts", [True, False])
def test_the_fit_is_the_plain_likelihoods_maximum(counts):
    df = sample(counts).assign(offset=lambda d: d.pair / 20)
    fitter = fit(df, **EVERYTHING, offset_col="offset", robust=not counts)
    beta = fitter.params_.to_numpy()
    likelihood = plain_likelihood(df, counts)
    close(plain.derivative(likelihood, beta), 0)
    if counts:
        close(fitter.log_likelihood_, likelihood(beta), atol=1e-9)
        close(fitter.variance_matrix_, np.linalg.inv(-hessian(likelihood, beta)))


def test_penalties_are_added_to_the_plain_likelihood():
    df = sample()
    likelihood, scale = plain_likelihood(df), df[["x", "z"]].std().to_numpy()
    x, weight, sets = df[["x", "z"]].to_numpy(), df.weight.to_numpy(), list(plain_risk_sets(df))

    def firth(beta):
        risk = weight * np.exp(x @ beta)
        information = sum(
            weight[rows][failed].sum() * np.cov(x[rows].T, aweights=risk[rows], ddof=0)
            for _, rows, failed in sets
        )
        return np.linalg.slogdet(information)[1] / 2

    def net(beta):
        return -len(df) * 0.02 * (np.abs(beta * scale) / 2 + (beta * scale) ** 2 / 4).sum()

    for settings, penalty in [
        ({"firth": True}, firth),
        ({"penalizer": 0.02, "l1_ratio": 0.5}, net),
    ]:
        beta = fit(df, settings, **EVERYTHING).params_.to_numpy()
        close(plain.derivative(likelihood, beta) + plain.derivative(penalty, beta), 0)


def test_tests_and_profile_intervals_are_the_plain_likelihoods():
    df = sample()
    fitter, likelihood, zero = fit(df, **EVERYTHING), plain_likelihood(df), np.zeros(2)
    beta = fitter.params_.to_numpy()
    top = likelihood(beta)

    def score_statistic(at):
        score = plain.derivative(likelihood, at)
        return score @ np.linalg.solve(-hessian(likelihood, at), score)

    def drop(x):
        return 2 * (top + minimize_scalar(lambda z: -likelihood(np.array([x, z])), tol=1e-5).fun)

    close(fitter.log_likelihood_ratio_test().test_statistic, 2 * (top - likelihood(zero)))
    close(fitter.score_test(df).test_statistic, score_statistic(zero), atol=1e-5)
    close(fitter.likelihood_ratio_test(df, "z").test_statistic, drop(0))
    ends = fitter.profile_confidence_intervals(df, ["x"]).iloc[0]
    close([drop(end) for end in ends], chi2.ppf(0.95, 1), atol=1e-5)
    over_time = fitter.proportional_hazards_test(df, "identity").statistic["GLOBAL"]
    close(over_time, score_statistic(np.append(beta, zero)), atol=1e-4)


def test_martingale_residuals_are_the_slopes_in_each_rows_log_risk():
    df = sample()
    fitter = fit(df, **EVERYTHING)
    eta, weight = df[["x", "z"]].to_numpy() @ fitter.params_.to_numpy(), df.weight.to_numpy()
    slopes = np.zeros(len(df))
    for _, rows, failed in plain_risk_sets(df):
        factor = partial(plain_factor, weight=weight[rows], failed=failed, counts=True)
        slopes[rows] += plain.derivative(factor, eta[rows])
    close(fitter.compute_residuals(df, "martingale").martingale.sort_index(), slopes / weight)


def test_delta_beta_is_the_effect_of_a_sampling_weight():
    df = sample(counts=False)

    def refit(row, step):
        weight = df.weight * (1 + step * (df.index == row))
        return fit(df.assign(weight=weight), **EVERYTHING, robust=True).params_

    changes = fit(df, **EVERYTHING, robust=True).compute_residuals(df, "delta_beta")
    for row in range(2, len(df), 7):
        close(changes.loc[row], (refit(row, 1e-3) - refit(row, -1e-3)) / 2e-3)


def test_subjects_have_the_robust_errors_of_equal_sampling_weights():
    df = sample()
    ones, halves = (fit(df.assign(weight=w), **EVERYTHING, cluster_col="pair") for w in (1, 0.5))
    close(ones.params_, halves.params_, atol=1e-9)
    close(ones.variance_matrix_, halves.variance_matrix_, atol=1e-9)


@pytest.mark.parametrize("case", ["plain", "weighted"])
@pytest.mark.parametrize("one_tie", [False, True])
def test_untied_data_give_rs_coxph(case, one_tie):
    """A tie of equal rows in a stratum of its own tells nothing, but takes the fit off the
    shortcut for data without ties."""
    r = reference("r-untied")
    df, rows = pd.DataFrame(r["data"]), len(r["data"]["T"])
    if one_tie:
        df = pd.concat([df, df.loc[[0, 0]].assign(group=3, E=1)], ignore_index=True)
    arguments = {"cluster_col": "pair"} if case == "weighted" else {"weights_col": None}
    fitter = fit(df, **EVERYTHING | arguments, offset_col="offset")
    close([fitter.params_, fitter.standard_errors_], [r[case]["coef"], r[case]["se"]])
    for kind in ("martingale", "delta_beta"):
        ours = fitter.compute_residuals(df, kind).sort_index()[:rows]
        close(ours.get(kind, ours), r[case][kind])
    if case == "plain":
        curves = fitter.predict_survival_intervals(df[:2], [10, 25])
        close(curves[list(r["curves"])].T, list(r["curves"].values()))
    if case == "plain" and not one_tie:
        close(fitter.log_likelihood_, r["loglik"])
        close(fitter.proportional_hazards_test(df).statistic, r["zph"])


def test_the_baseline_has_breslows_jump_for_one_failure_and_the_likeliest_for_a_tie():
    df = messy().assign(group="a", entry=0)
    fitter = fit(df, formula="x + z", weights_col="weight")
    risk, weight = fitter.predict_partial_hazard(df).to_numpy(), df.weight.to_numpy()
    kinds = set()
    for time, rows, failed in plain_risk_sets(df):
        mu, w = fitter.baseline_hazard_.iloc[:, 0][time] * risk[rows], weight[rows]
        kinds.add(is_lone := w[failed].sum() == 1)
        if is_lone:
            close(w @ mu, 1)
        else:
            close(w[failed] @ (mu / np.expm1(mu))[failed], w[~failed] @ mu[~failed])
    assert len(kinds) == 2


@pytest.mark.parametrize("counts", [True, False])
@pytest.mark.parametrize("distance", [300, 3000, 1e6])
def test_outliers_that_fit_the_model_have_no_pull(counts, distance):
    """From 3,000 their risk scores are beyond floats. All make a false maximum near 0."""
    df = sample(counts)
    rows = [df.index[df.E & (df["T"] == 1)][0], df.index[~df.E & (df["T"] > 1)][0]]
    far, near = df.copy(), df.copy()
    far.loc[rows, "x"], near.loc[rows, "x"] = (distance, -distance), (60, -60)
    fitter, expected = (fit(each, **EVERYTHING, robust=not counts) for each in (far, near))
    close(fitter.summary[["coef", "se(coef)"]], expected.summary[["coef", "se(coef)"]], atol=1e-5)
    close(plain.derivative(plain_likelihood(far, counts), fitter.params_.to_numpy()), 0, atol=1e-4)
    assert np.isfinite(fitter.compute_residuals(far, "delta_beta")).all(axis=None)


def test_a_bump_does_not_hide_separation():
    """Two pairs fail in the order of x. Two more tie, at a cost that is bounded."""
    df = pd.DataFrame(
        {"T": [1, 2] * 2 + [1] * 4, "x": [0.2, 0] * 2 + [1, 0] * 2, "z": 0, "E": True}
    )
    df = df.assign(group=np.arange(8) // 2, entry=0, weight=1)
    values = [plain_likelihood(df)(np.array([beta, 0])) for beta in (0, 0.5, 2, 50)]
    assert values[0] < values[1] > values[2] and values[3] > values[1]
    with pytest.warns(ConvergenceWarning, match="no maximum"):
        fit(df, formula="x", strata="group")


def test_a_weight_that_is_nothing_beside_the_others_changes_nothing():
    df = sample(counts=False)
    extra = df[df.E].assign(x=lambda d: -d.x, weight=1e-18)
    one, other = (fit(rows, **EVERYTHING, robust=True) for rows in (df, pd.concat([df, extra])))
    close([one.params_, one.standard_errors_], [other.params_, other.standard_errors_])


@pytest.mark.parametrize("case", ["large ties", "a lone failure", "all fail", "weights"])
def test_the_shortcuts_for_many_rows_leave_the_fit_as_it_is(case, monkeypatch):
    df = simulate(6000, 1.5, 2, 0.2, seed=0).assign(z=np.arange(6000) % 3, weight=1.0)
    if case == "a lone failure":
        df.loc[0, ["T", "E"]] = 0.3, 1
    elif case == "all fail":
        df.loc[df["T"] == df["T"].max(), "E"] = 1
    elif case == "weights":
        df["weight"] = np.random.default_rng(0).lognormal(size=len(df))

    def figures():
        fitter = fit(df, weights_col="weight", robust=case == "weights")
        curve = fitter.baseline_survival_.iloc[:, 0]
        return [*fitter.params_, *fitter.standard_errors_, fitter.log_likelihood_, *curve]

    quick = figures()
    for module in (adjusted_profile, maximum):
        monkeypatch.setattr(module, "MANY_ROWS", np.inf)
    monkeypatch.setattr(saddlepoint, "_FEWEST_ROWS", np.inf)
    close(quick, figures(), atol=2e-8)


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_separation_within_a_tie_can_leave_a_maximum():
    df = pd.DataFrame({"T": 2, "E": [True, True, False], "z": [0, 1, 1]})

    def value(beta):
        return plain_factor(beta * df.z.to_numpy(), np.ones(3), df.E.to_numpy(), True)

    best = minimize_scalar(lambda beta: -value(beta), bounds=(-5, 5), options={"xatol": 1e-9})
    close(fit(df).params_, best.x, atol=1e-5)
    assert value(best.x) > max(value(beta) for beta in [-3, -10, -30]) + 0.01


def test_comparisons_and_studies_take_it():
    df = named("larynx_0.1")
    comparison = compare_ties(df, "T", "E", methods=("pb", TIES))
    close(comparison.coefficients[TIES], REFERENCE["larynx_0.1"]["coef"])
    assert list(compare_ties(df, "T", "E").fitters) == ["pb", "efron", "breslow"]
    table = run_study(2000, 1.5, 2, 0.2, (TIES, "efron"), replicates=5).table.set_index("ties")
    assert abs(table.bias[TIES]) < 0.06 and table.bias["efron"] < -0.5


@pytest.mark.parametrize("name", ["beta 2.5, strata of 4", "uneven grid", "recurrent events"])
def test_rounding_the_times_hardly_moves_it(name):
    design = study.DESIGNS[name]
    data = study.draw(design, 10_000, 0)
    untied, efron, adjusted = (study.estimate(*data, *how)[0] for how in study.FITS.values())
    assert abs(adjusted / untied - 1) < 0.03 < 0.05 < 1 - efron / untied


def test_the_study_of_constants_changes_them():
    design = study.DESIGNS["beta 2.5, strata of 4"]
    assert study.lasting_bias(design, 400).round(6).is_unique
