"""Against R, against the Cox fitter, and against risk sets written out as a matrix of weights."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from lifelines_pb import ExactPBCoxFitter
from lifelines_pb._models.fine_gray.model import TIES, FineGrayModel, with_subdistribution_sets
from lifelines_pb._risk_sets.sets import RiskSets, SurvivalRows
from lifelines_pb._risk_sets.shares import SurvivorShares
from lifelines_pb._risk_sets.survival_data import SurvivalData, WeightType
from tests.programs import fine_gray_study as study
from tests.support.competing_data import waiting_list
from tests.support.datasets import REFERENCE
from tests.support.fine_gray import fit, messy, sample

R = json.loads((REFERENCE / "r-fine-gray.json").read_text())
FRAME = pd.read_csv(REFERENCE / "fine-gray.csv")
CASES = {
    "plain": {},
    "strata": {"strata": "group"},
    "weights": {"weights_col": "weight"},
    "clusters": {"cluster_col": "pair"},
}
COUNTS = {"strata": "group", "weights_col": "weight", "weight_type": "frequency"}


@pytest.mark.filterwarnings("ignore:The weights in 'weight' are taken as R's")
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_finegray_and_coxph(ties, case):
    model, theirs = fit(FRAME.assign(T=FRAME.grid), ties, **CASES[case]), R[f"{ties} {case}"]
    assert_allclose(model.params_, theirs["coef"], atol=1e-8)
    assert_allclose(model.log_likelihood_, theirs["loglik"], atol=1e-8)
    incidence = model.predict_cumulative_incidence(FRAME[:2], [1, 3])
    assert_allclose(incidence, theirs["incidence"], atol=1e-8)
    assert_allclose(model.standard_errors_, theirs["se"], rtol=0.01)  # R takes G as known


@pytest.mark.parametrize("cause", [1, 2])
@pytest.mark.parametrize("ties", TIES)
def test_crr_without_ties(ties, cause):
    model, theirs = fit(FRAME, ties, cause=cause), R[f"crr {cause}"]
    assert_allclose(model.params_, theirs["coef"], atol=1e-8)
    assert_allclose(model.variance_matrix_, theirs["covariance"], rtol=1e-8)
    curves = np.array(theirs["curves"])
    incidence = model.predict_cumulative_incidence(FRAME[:2], curves[:, 0])
    assert_allclose(incidence, curves[:, 1:], atol=1e-8)


@pytest.mark.parametrize(
    ("ties", "expected"),
    [
        ("efron", [0.01457728, 0.07442381]),  # R's finegray and coxph, survival 3.5.3
        ("breslow", [0.01303664, 0.07316823]),
        ("adjusted-profile", [0.01473708, 0.07511964]),  # a separate plain computation
    ],
)
def test_the_waiting_list(ties, expected):
    assert_allclose(fit(waiting_list(), ties, formula="age + year").params_, expected, atol=1e-7)


@pytest.mark.parametrize("penalizer", [0, 0.1])
@pytest.mark.parametrize("ties", TIES)
def test_with_one_cause_it_is_a_robust_cox_fit(ties, penalizer):
    df = messy(80, 30).assign(E=lambda df: df.E % 2)
    ours = fit(df, ties, penalizer, **COUNTS)
    cox = ExactPBCoxFitter(ties=ties, penalizer=penalizer)
    cox.fit(df, "T", "E", formula="x + z", robust=True, **COUNTS)
    assert_allclose(ours.summary, cox.summary, rtol=1e-6)
    band, theirs = ours.predict_incidence_intervals(df[:2]), cox.predict_survival_intervals(df[:2])
    assert_allclose(band.se, theirs.se, atol=1e-7)
    complements = 1 - theirs[["survival", "upper", "lower"]]
    assert_allclose(band[["incidence", "lower", "upper"]], complements, atol=1e-7)


def test_without_censoring_the_other_cause_stays_at_risk_to_the_end():
    df = sample(150, censoring=1e-9)
    cox = ExactPBCoxFitter(ties="adjusted-profile")
    cox.fit(df.assign(T=df["T"].mask(df.E == 2, 2), E=df.E == 1), "T", "E", robust=True)
    assert_allclose(fit(df).summary, cox.summary, rtol=1e-6)


def test_without_covariates_it_is_aalen_and_johansens_estimate():
    df = messy(300)
    counts = pd.crosstab(df["T"], df.E, df.weight, aggfunc="sum").fillna(0)
    at_risk = counts.sum(axis=1)[::-1].cumsum()[::-1]
    survival = (1 - (counts[1] + counts[2]) / at_risk).cumprod().shift(fill_value=1)
    model = fit(df, formula="1", weights_col="weight")
    expected = (survival * counts[1] / at_risk).cumsum()
    assert_allclose(model.predict_cumulative_incidence(df[:1])[0], expected, rtol=1e-10)


def survivor_weights(df):
    """As defined, with a row for each stratum's event time and a column for each subject."""

    def before(time, group):
        rows = df[df.group == group]
        censored = rows[(rows.E == 0) & (rows["T"] < time)].groupby("T").weight.sum()
        return np.prod(
            [1 - c / (c + rows.weight[rows["T"] > u].sum()) for u, c in censored.items()]
        )

    at_failure = np.array([before(*row) for row in zip(df["T"], df.group)])
    times = sorted(set(zip(df.group[df.E == 1], df["T"][df.E == 1])))
    weights = []
    for group, time in times:
        followed = (df["T"] > time) | ((df["T"] == time) & (df.E != 1))
        carried = (df.E == 2) * before(time, group) / at_failure
        weights.append((df.group == group) * np.where(followed, 1, carried))
    return times, np.array(weights)


def arrays(df, kind=WeightType.FREQUENCY):
    stop = np.unique(df["T"], return_inverse=True)[1]
    rows = SurvivalRows(stop, None, (df.E == 1).values, df.weight.to_numpy(float), df.group.values)
    data = SurvivalData(
        risk_sets=RiskSets(rows),
        x=df[["x", "z"]].to_numpy(),
        scaling=None,
        weight_type=kind,
        cause=df.E.to_numpy() - 1,
    )
    return with_subdistribution_sets(data)


@pytest.mark.parametrize("slope", [1, 900], ids=["usual", "scores beyond floating point"])
@pytest.mark.parametrize(("times", "strata"), [(5, 2), (20, 1), (8, 15)])
def test_the_survivors_sums(times, strata, slope):
    df = messy(45, times).assign(group=np.arange(45) % strata)
    data, weights, eta = arrays(df), survivor_weights(df)[1], slope * df.x.to_numpy()
    top = np.where(weights > 0, eta, -1e6).max(axis=1, keepdims=True)
    scores = weights * np.exp(np.minimum(eta - top, 0))
    total = scores @ df.weight.to_numpy()
    shares = scores / np.where(total > 0, total, 1)[:, None]
    ours, per_time = SurvivorShares(data.risk_sets, eta), np.arange(len(total)) + 1.0
    with np.errstate(divide="ignore"):
        assert_allclose(ours.log_total, np.log(total) + top[:, 0], rtol=1e-12)
    assert_allclose(ours.mean(data.x), shares * df.weight.to_numpy() @ data.x, atol=1e-11)
    assert_allclose(ours.spread(per_time), per_time @ shares, atol=1e-11)


def test_the_adjusted_profile_likelihood_as_defined():
    df = messy(60, 3)
    model, (times, weights) = fit(df, **COUNTS), survivor_weights(df)
    risk, count = np.exp(df[["x", "z"]] @ model.params_).to_numpy(), df.weight.to_numpy()

    def minus_factor(log_hazard, failing, surviving):
        mu = np.exp(log_hazard) * risk
        escaped = surviving * count @ mu
        exposure = escaped + count[failing] @ (-4 * np.expm1(-mu[failing] / 4))
        return escaped + np.log(exposure) - count[failing] @ np.log(-np.expm1(-mu[failing]))

    value = 0
    for (group, time), surviving in zip(times, weights):
        failing = ((df.group == group) & (df["T"] == time) & (df.E == 1)).to_numpy()
        value -= minimize_scalar(minus_factor, bounds=(-30, 5), args=(failing, surviving)).fun
    assert_allclose(model.log_likelihood_, value, rtol=1e-9)


@pytest.mark.parametrize("ties", TIES)
def test_the_censoring_curves_share_is_a_derivative_on_a_grid(ties):
    """With large counts, the one subject that Fine and Gray add to a divisor is nothing."""
    df = messy(200, 5).assign(weight=lambda df: df.weight * 1e6)
    model = FineGrayModel(ties=ties, robust=True, penalizer=np.zeros(2))
    data, beta = arrays(df), np.array([0.7, -0.3])
    rows = df.drop_duplicates(["group", "T", "E"]).index
    evaluation = model.likelihood(data).at(beta)
    share = evaluation.influence() - evaluation.score_residuals()

    def gradient(row, change):
        moved = arrays(df.assign(weight=df.weight + change * (df.index == row))).risk_sets
        sets = type(moved)(data.risk_sets.survival_rows, moved.is_competing, moved.censoring)
        return model.likelihood(replace(data, risk_sets=sets)).at(beta).gradient

    expected = np.array([gradient(row, 1e3) - gradient(row, -1e3) for row in rows]) / 2e3
    assert np.abs(expected).max() > 0.005
    assert_allclose(share[rows], expected, atol=1e-6)


def test_a_coarse_grid_biases_efrons_estimate_and_not_ours():
    df = sample(50_000, spread=1.5)
    ours, efron = fit(df), fit(df, "efron")
    assert (np.abs(ours.params_ - study.EFFECTS) < 3 * ours.standard_errors_).all()
    assert efron.params_["x"] < 1 - 5 * efron.standard_errors_["x"]


@pytest.mark.slow
@pytest.mark.parametrize("design", ["5 times", "heavy censoring", "rare cause", "untied"])
def test_coverage(design):
    """Three Monte Carlo errors are 3 points."""
    found = study.measure(study.DESIGNS[design], 1000, "adjusted-profile", 500).mean()
    assert found.filter(like="covers").between(0.92, 0.98).all()
    assert abs(found.bias_x) < 0.03
