"""Other programs' figures. tests/reference/README.md gives their sources."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from lifelines import CoxPHFitter

from lifelines_pb import ExactPBCoxFitter, compare_ties
from lifelines_pb.simulation import simulate
from tests.support import plain
from tests.support.datasets import close, fit, messy, named, reference, repeated

ESTIMATES, AUTHORS, R = map(reference, ["estimates", "exactcoxpbd", "r-survival-twelve"])
ARGUMENTS = {
    "plain": {},
    "entry": {"entry_col": "entry"},
    "strata": {"strata": "group"},
    "weights": {"weights_col": "weight"},
}
ENTRIES = [
    (name, key)
    for name, entries in ESTIMATES.items()
    for key in entries
    if key != "covariates" and name != "stanford_heart"
]


def null_log_likelihood(fitter):
    return fitter.log_likelihood_ - fitter.log_likelihood_ratio_test().test_statistic / 2


def jumps(fitter):
    hazards = fitter.baseline_hazard_.iloc[:, 0].to_numpy()
    return hazards[hazards > 0]


@pytest.mark.parametrize(("name", "key"), ENTRIES)
def test_estimates(name, key, twelve):
    ties, _, option = key.partition(" ")
    settings, df, arguments = {"ties": ties, "single_events": "pb"}, named(name), {}
    if "=" in option:
        settings |= dict([option.split("=")])
    elif option:
        df, arguments = twelve, {"formula": "x", **ARGUMENTS[option]}
    fitter = fit(df, settings=settings, **arguments)
    measures = {
        "coef": lambda: fitter.params_,
        "se": lambda: fitter.standard_errors_,
        "se_hessian": lambda: fit(df, settings=settings | {"variance": "hessian"}).standard_errors_,
        "loglik": lambda: fitter.log_likelihood_,
        "loglik_null": lambda: null_log_likelihood(fitter),
        "first_hazards": lambda: jumps(fitter)[:3],
        "hazards": lambda: jumps(fitter),
    }
    for measure, expected in ESTIMATES[name][key].items():
        close(measures[measure](), expected)


@pytest.mark.parametrize("name", AUTHORS)
def test_the_authors_package(name):
    df, zero = named(name), {"reference": "zero"}
    comparison = compare_ties(df, "T", "E", **zero)
    fitter = comparison.fitters["pb"]
    at_zero = fitter.predict_partial_hazard(df.iloc[:1] * 0).iloc[0]
    ours = {
        "coef": fitter.params_,
        "se_breslow": fitter.standard_errors_,
        "se_hessian": fit(df, settings=zero | {"variance": "hessian"}).standard_errors_,
        "apl": comparison.apl["pb"],
        "loglik_null": null_log_likelihood(fitter),
        "coef_breslow_plug_in": fit(df, settings=zero | {"plug_in": "breslow"}).params_,
        "first_hazards": jumps(fitter)[:3] * at_zero,
    }
    for measure, expected in AUTHORS[name].items():
        close(ours[measure], expected, atol=1e-4)


@pytest.mark.parametrize(("ties", "case"), [(ties, case) for ties in R for case in R[ties]])
def test_r_survival(ties, case, twelve):
    df, arguments = twelve, {"formula": "x", **ARGUMENTS.get(case, {})}
    if case == "rows_repeated_by_weight":
        df = repeated(twelve)
    elif case == "weight_over_2.5":
        df, arguments["weights_col"] = twelve.assign(weight=twelve.weight / 2.5), "weight"
    fitter = fit(df, ties, **arguments)
    robust = {"cluster_col": "pair"} if case == "cluster" else {"robust": True}
    ours = {
        "coef": fitter.params_,
        "se": fitter.standard_errors_,
        "se_robust": fit(df, ties, **arguments, **robust).standard_errors_,
        "loglik": fitter.log_likelihood_,
        "loglik_null": null_log_likelihood(fitter),
        "concordance": fitter.concordance_index_,
        "cumulative_hazard_at_mean": fitter.baseline_cumulative_hazard_.iloc[:, 0],
    }
    if case == "weight_over_2.5":  # as in R, such weights make the reported errors robust
        close(fitter.standard_errors_, R[ties][case]["se_robust"])
        # The model's variance still shows, as the factor from score residuals to dfbeta.
        dfbeta, score = (fitter.compute_residuals(df, kind).x for kind in ("delta_beta", "score"))
        ours["se"] = np.sqrt(dfbeta / score)
    for kind in ["martingale", "deviance", "score", "delta_beta"]:
        ours[kind] = fitter.compute_residuals(df, kind).sort_index().iloc[:, -1]
    for measure, expected in R[ties][case].items():
        close(ours[measure], expected)


@pytest.mark.parametrize(
    ("settings", "arguments"),
    [
        ({}, {}),
        ({"penalizer": 0.1}, {}),
        ({"penalizer": np.arange(7) / 20}, {}),
        ({"penalizer": 0.05, "alpha": 0.1}, {"strata": ["wexp", "paro"]}),
        ({"penalizer": 0.1}, {"weights_col": "age"}),
        ({}, {"formula": "bs(age, df=4) + C(fin) * prio + center(mar)"}),
    ],
)
def test_efron_equals_lifelines(rossi, settings, arguments):
    tight = {"precision": 1e-14, "r_precision": 0}
    theirs = CoxPHFitter(**settings).fit(rossi, "week", "arrest", fit_options=tight, **arguments)
    ours = ExactPBCoxFitter(ties="efron", **settings).fit(rossi, "week", "arrest", **arguments)
    pd.testing.assert_frame_equal(ours.summary, theirs.summary, atol=1e-6, rtol=1e-5)
    pd.testing.assert_frame_equal(
        ours.confidence_intervals_, theirs.confidence_intervals_, atol=1e-6
    )
    close(ours.variance_matrix_, theirs.variance_matrix_)
    close(ours.AIC_partial_, theirs.AIC_partial_)
    close(null_log_likelihood(ours), null_log_likelihood(theirs))
    close(ours.predict_log_partial_hazard(rossi), theirs.predict_log_partial_hazard(rossi))


@pytest.mark.parametrize("l1_ratio", [0.5, 1.0])
def test_lasso_equals_lifelines_and_is_an_exact_optimum(rossi, l1_ratio):
    settings = {"penalizer": 0.03, "l1_ratio": l1_ratio}
    theirs = CoxPHFitter(**settings).fit(rossi, "week", "arrest")
    ours = ExactPBCoxFitter(ties="efron", **settings).fit(rossi, "week", "arrest")
    # lifelines smooths the kink, and stops while it is still sharpening it.
    close(ours.params_, theirs.params_, atol=1e-4)
    close(ours.log_likelihood_, theirs.log_likelihood_, atol=1e-3)
    scale, removed = rossi.iloc[:, 2:].std(), ours.params_ == 0
    close(ours.standard_errors_[~removed], theirs.standard_errors_[~removed], atol=1e-4)
    # Both errors of a removed coefficient tend to 0 with the sharpness of the kink.
    assert (ours.standard_errors_[removed] < 1e-3).all()
    pull = ours.compute_residuals(rossi, "score").sum() / scale / (0.03 * len(rossi))
    pull -= (1 - l1_ratio) * ours.params_ * scale
    assert removed.any() and (pull[removed].abs() < l1_ratio).all()
    close(pull[~removed], l1_ratio * np.sign(ours.params_[~removed]), atol=1e-8)


def cloglog(df, weight, cov_type="nonrobust"):
    """A binary regression on one row per subject and time, with an intercept for each time."""
    sets = list(plain.risk_sets(df.drop(columns="weight")))
    rows, failed = map(np.concatenate, zip(*sets))
    time = np.repeat(np.arange(len(sets)), [len(at_risk) for at_risk, _ in sets])
    design = np.column_stack([df[["x", "z"]].to_numpy()[rows], np.eye(len(sets))[time]])
    family = sm.families.Binomial(sm.families.links.CLogLog())
    model = sm.GLM(failed.astype(float), design, family, freq_weights=weight.to_numpy()[rows])
    return model, model.fit(tol=1e-13).params, rows


def test_prentice_gloeckler_equals_a_glm():
    df = messy()
    model, estimate, _ = cloglog(df, df.weight)
    arguments = {"entry_col": "entry", "strata": "group", "weights_col": "weight"}
    ours = fit(df, "prentice-gloeckler", formula="x + z", **arguments)
    close(ours.params_, estimate[:2])
    close(ours.variance_matrix_, np.linalg.inv(-model.hessian(estimate, observed=True))[:2, :2])
    close(ours.log_likelihood_, model.loglike(estimate))


def test_fractional_weights_give_the_weighted_glm():
    df = messy().drop(columns=["entry", "group"])
    df["weight"] = np.random.default_rng(3).uniform(0.2, 3, len(df))
    model, estimate, rows = cloglog(df, df.weight)
    ours = fit(df, "prentice-gloeckler", formula="x + z", weights_col="weight")
    close(ours.params_, estimate[:2])
    scores = pd.DataFrame(model.score_obs(estimate)).groupby(rows).sum().to_numpy()
    changes = scores @ np.linalg.inv(model.hessian(estimate, observed=True))[:, :2]
    close(ours.variance_matrix_, changes.T @ changes)


@pytest.mark.parametrize("ties", ["breslow", "discrete", "kalbfleisch-prentice"])
def test_untied_methods_agree(ties):
    df = simulate(300, 1, 1.5, 0, seed=1)
    efron, other = fit(df, "efron", robust=True), fit(df, ties, robust=True)
    close(other.params_, efron.params_, atol=1e-9)
    close(other.standard_errors_, efron.standard_errors_, atol=1e-9)
    close(fit(df, ties).standard_errors_, fit(df, "efron").standard_errors_, atol=1e-9)
    close(other.log_likelihood_, efron.log_likelihood_, atol=1e-9)
