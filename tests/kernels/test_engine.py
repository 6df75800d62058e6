"""The fast likelihoods against their definitions, one event time at a time."""

from decimal import Decimal, localcontext
from itertools import combinations
from math import prod

import numpy as np
import pandas as pd
import pytest
from autograd.test_util import check_grads
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gammaln

from lifelines_pb._engine import partition
from lifelines_pb._engine import small_risk_sets as small
from lifelines_pb._engine.log_likelihood import evaluate_all
from lifelines_pb._likelihoods.conditional import Discrete
from lifelines_pb._likelihoods.efron import Breslow, Efron, EfronOfRepeatedRows
from lifelines_pb._likelihoods.grouped import PrenticeGloeckler
from lifelines_pb._likelihoods.kalbfleisch_prentice import KalbfleischPrentice
from lifelines_pb._likelihoods.pb import Calibrated, FixedHazards
from lifelines_pb._numerics.arrays import OutOfRange
from tests.support import plain
from tests.support.datasets import close, messy, repeated
from tests.support.kernels import KINDS, engine, risk_sets, sample, two_covariates


def log_factors(likelihood, beta):
    factors = np.zeros(likelihood.risk_sets.times)
    found = likelihood.log_likelihood(beta)[1]
    for part in evaluate_all(likelihood.x @ beta, likelihood.hazards(beta), likelihood.plan, found):
        factors[part.block.partition.times] = part.log_factors
    return factors[likelihood.risk_sets.informative]


def assert_agrees(df, kind, beta=1.0, start=0.9, factor=plain.by_recursion, rtol=0):
    x = df[["x"]].to_numpy(float)
    fast = log_factors(engine(df, x, kind, np.array([start])), np.array([beta]))
    slow = plain.log_factors(df, x[:, 0] * beta, kind, x[:, 0] * start, factor)
    assert len(slow) > 0
    close(fast, slow, atol=1e-9, rtol=rtol)


def with_outlier(df, stop, event, x=30.0):
    return pd.concat([df, pd.DataFrame({"T": [stop], "E": [event], "x": [x]})], ignore_index=True)


def early_giant_tie():
    df = sample(3000, 200, rate=0.3)
    df.loc[df.index[:1500], ["T", "E"]] = [0.5, True]
    return df


EDGES = {
    "one tie of half the sample": lambda: sample(2000, 1, rate=0.7),
    "an early giant tie": lambda: early_giant_tie().query("T < 6 or not E"),
    "all fail at the last time": lambda: sample(300, 4).assign(E=True),
    "no ties": lambda: sample(250, 0),
    "ties among single events": lambda: sample(250, 400),
    "e^30 fails first": lambda: with_outlier(sample(400, 5), 1, True),
    "e^30 fails alone": lambda: with_outlier(sample(400, 5), 0.5, True),
    "e^30 survives": lambda: with_outlier(sample(400, 5), 3, False),
    "e^-30 fails": lambda: with_outlier(sample(400, 5), 2, True, -30.0),
    "chances within 1e-12 of 0 and 1": lambda: sample(300, 4, sigma=12),
    "nearly all fail": lambda: sample(500, 1, sigma=0.3, rate=6),
    "entry, strata and weights": lambda: messy(400),
    "many strata": lambda: sample(600, 5).assign(group=np.arange(600) % 70),
}


@pytest.mark.parametrize("kind", KINDS)
@given(seed=st.integers(0, 10**6), n=st.integers(3, 12), beta=st.floats(-2, 2))
def test_equals_enumeration(kind, seed, n, beta):
    df = sample(n, 3, seed=seed)
    df.loc[:1, ["T", "E"]] = [[1, True], [3, False]]
    assert_agrees(df, kind, beta, 0.9 * beta, plain.by_enumeration)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sigma", [0.05, 1.0])
def test_equals_recursion_at_20000_subjects_and_1000_ties(kind, sigma):
    df = sample(20_000, 2, sigma, rate=0.115 / np.exp(sigma**2 / 2))
    assert df[df.E].groupby("T").size().max() >= 1000
    assert_agrees(df, kind)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("edge", EDGES)
def test_equals_recursion_at_the_edges(edge, kind):
    # Calibrated hazards give that survivor a log factor of -2e12, where floats are 2e-4 apart.
    rtol = 1e-12 if (edge, kind) == ("e^30 survives", "calibrated") else 0
    assert_agrees(EDGES[edge](), kind, rtol=rtol)


def calibrated_in_decimals(eta, deaths):
    """The log factor of one risk set whose first `deaths` subjects fail, to 200 digits."""
    with localcontext(prec=200):
        risk, low, high = [Decimal(log_risk).exp() for log_risk in eta], Decimal(0), Decimal(1000)
        for _ in range(60):
            spared = [(-(low + high) / 2 * r).exp() for r in risk]
            too_few = len(eta) - sum(spared) < deaths
            low, high = ((low + high) / 2, high) if too_few else (low, (low + high) / 2)
        subsets = [prod(subset) for subset in combinations([1 / s - 1 for s in spared], deaths)]
        return float((subsets[0] / sum(subsets)).ln())


@pytest.mark.parametrize("fewest_small", [1, np.inf])
@pytest.mark.parametrize("others", [[], [0.0, 1.0]])
@pytest.mark.parametrize("gap", [5.0, 25.0, 60.0, 300.0])
def test_calibration_of_a_hopeless_failure_beside_a_sure_survivor(
    gap, others, fewest_small, monkeypatch
):
    monkeypatch.setattr(small, "FEWEST_TIMES", fewest_small)
    x, deaths = np.array([-gap, *others, 0.0]), 1 + len(others)
    df = pd.DataFrame({"T": 1, "E": np.arange(len(x)) < deaths})
    point = Calibrated(risk_sets(df), x[:, None]).at(np.ones(1))
    close(point.value, calibrated_in_decimals(x, deaths), atol=1e-9)
    slope = plain.derivative(lambda b: calibrated_in_decimals(x * b, deaths), np.ones(1))
    close(point.gradient, slope, rtol=1e-7)


def test_a_calibrated_hazard_beyond_floats_is_refused_unless_the_outcome_is_certain():
    df = pd.DataFrame({"T": 1, "E": [True, False]})
    likelihood = Calibrated(risk_sets(df), np.array([[900.0], [0.0]]))
    close(likelihood.at(np.ones(1)).value, 0, atol=1e-100)
    with pytest.raises(OutOfRange):
        likelihood.at(-np.ones(1))


@pytest.mark.parametrize("gap", [3.0, 200.0])
def test_residuals_are_centred_between_a_hopeless_failure_and_a_sure_survivor(gap):
    # By symmetry the tilt leaves the centre halfway, so the two have the same residual.
    df = pd.DataFrame({"T": 1, "E": [True, True, False, False]})
    x = np.array([[0.0], [gap], [gap], [0.0]]) + 7
    point = Discrete(risk_sets(df), x).at(np.ones(1))
    residuals = point.score_residuals()[:, 0]
    close(residuals[0], residuals[2], atol=1e-8)


def test_the_extreme_edge_has_extreme_chances():
    df = EDGES["chances within 1e-12 of 0 and 1"]()
    rows, failed = next(plain.risk_sets(df))
    x = df.x.to_numpy()[rows]
    mu = np.exp(x + plain.efron_log_hazard(0.9 * x, failed))
    assert mu.min() < 1e-12 and np.exp(-mu.max()) < 1e-12


@pytest.mark.parametrize("kind", KINDS)
def test_one_engine_follows_beta_far_from_its_start(kind):
    df = sample(1500, 6)
    x = df[["x"]].to_numpy()
    likelihood = engine(df, x, kind, np.array([1.0]))
    for beta in [1.0, 1.05, 1.2, 2.5, 0.0, -1.0, 1.0]:
        slow = plain.log_factors(df, x[:, 0] * beta, kind, x[:, 0])
        close(log_factors(likelihood, np.array([beta])), slow, atol=1e-9)


@pytest.mark.parametrize("sigma", [0.0, 0.1])
def test_hazards_far_from_the_outcome_keep_the_series_exact(sigma):
    # A large tilt takes the light rows to where the series of the first bound is too short.
    df = sample(2500, 1, sigma, rate=0.35)
    x, failed, one = df[["x"]].to_numpy(), df.E.to_numpy(), np.ones(1)
    for log_hazard in np.arange(-4, 0.6, 0.25):
        likelihood = FixedHazards(risk_sets(df), x, np.array([log_hazard]), one, 0 * one)
        slow = plain.by_recursion(plain.log_odds(x[:, 0] + log_hazard), failed)
        close(log_factors(likelihood, one), [slow], atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("edge", EDGES)
def test_autograd_gradient_and_information_match_differences(edge, kind):
    df = EDGES[edge]()
    beta = np.array([1.0, 0.1])
    likelihood = engine(df, two_covariates(df), kind, np.array([0.97, 0.12]))
    check_grads(lambda b: likelihood.log_likelihood(b)[0], modes=["rev"], order=1)(beta)
    point = likelihood.at(beta)
    slope = plain.derivative(lambda b: likelihood.log_likelihood(b)[0], beta)
    close(point.gradient, slope, atol=2e-6, rtol=1e-6)
    bend = plain.derivative(lambda b: likelihood.at(b).gradient, beta)
    close(point.information(), -bend, atol=2e-6, rtol=1e-6)
    close(point.time_scores().sum(axis=0), point.gradient, atol=1e-8, rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_gradient_equals_that_of_the_recursion(kind):
    df, beta = messy(), np.array([0.6, -0.3])
    x = two_covariates(df)
    slope = plain.derivative(lambda b: plain.log_factors(df, x @ b, kind, x @ beta).sum(), beta)
    close(engine(df, x, kind, beta).at(beta).gradient, slope)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("edge", ["ties among single events", "e^30 fails alone", "many strata"])
def test_lone_failures_give_the_same_with_the_ties_and_apart(edge, kind, monkeypatch):
    df, beta, points = EDGES[edge](), np.array([1.0, 0.1]), []
    monkeypatch.setattr(small, "FEWEST_TIMES", np.inf)
    for fewest, blocks in [(0, 2), (np.inf, 1)]:
        monkeypatch.setattr("lifelines_pb._engine.log_likelihood._FEWEST_LONE", fewest)
        likelihood = engine(df, two_covariates(df), kind, 0.9 * beta)
        assert len(likelihood.plan.blocks) == blocks
        points.append(likelihood.at(beta))
    apart, together = points
    close(together.value, apart.value, atol=1e-9)
    close(together.gradient, apart.gradient, atol=1e-8)
    close(together.information(), apart.information(), atol=1e-7)
    close(together.influence(), apart.influence(), atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_the_size_of_the_batches_changes_nothing(kind, monkeypatch):
    df, beta = messy(400), np.array([0.6, -0.3])
    whole = engine(df, two_covariates(df), kind, beta).at(beta)
    monkeypatch.setattr(partition, "BATCH_PAIRS", 32)
    likelihood = engine(df, two_covariates(df), kind, beta)
    cut = likelihood.at(beta)
    assert len(likelihood.plan.blocks[-1].partition.heavy_batches) > 10
    close(cut.value, whole.value, atol=1e-10)
    close(cut.gradient, whole.gradient, atol=1e-10)


@pytest.mark.parametrize("method", [Efron, Breslow, KalbfleischPrentice, PrenticeGloeckler])
@pytest.mark.parametrize("edge", EDGES)
def test_other_derivatives_match_differences(edge, method):
    df, beta = EDGES[edge](), np.array([1.0, 0.1])
    likelihood = method(risk_sets(df), two_covariates(df))
    point = likelihood.at(beta)
    close(point.gradient, plain.derivative(lambda b: likelihood.at(b).value, beta), 2e-6, 1e-6)
    bend = plain.derivative(lambda b: likelihood.at(b).gradient, beta)
    close(point.information(), -bend, atol=2e-6, rtol=1e-6)
    close(likelihood.at(0 * beta).value, likelihood.null_value(), atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_equal_risks_give_one_over_the_number_of_subsets(kind):
    df = pd.DataFrame({"T": 1, "E": [True, False], "weight": [3_000_000, 7_000_000]})
    value = engine(df, np.zeros((2, 1)), kind, np.ones(1)).at(np.ones(1)).value
    close(value, gammaln(3e6 + 1) + gammaln(7e6 + 1) - gammaln(1e7 + 1), atol=1e-7)


def test_efron_sums_a_huge_tie_without_spelling_it_out():
    df = messy(60).assign(weight=lambda d: d.weight * 700)
    rows, beta = repeated(df), np.array([0.7])
    short = EfronOfRepeatedRows(risk_sets(df), df[["x"]].to_numpy())
    assert len(short.terms.time) < df.weight[df.E].sum() / 3
    kept = risk_sets(df).informative
    x = rows.x.to_numpy()
    slow = [plain.efron_log_hazard(0.7 * x[r], failed) for r, failed in plain.risk_sets(rows)]
    close(short.at(beta).log_hazards()[kept], slow, atol=1e-12)


def test_risk_scores_beyond_the_range_of_floats():
    df = sample(200, 0).assign(x=lambda d: d.x - 3000 * d["T"])
    x = df.x.to_numpy()
    slow = plain.log_factors(df, x, "discrete").sum()
    for method in [Efron, KalbfleischPrentice, Discrete]:
        close(method(risk_sets(df), x[:, None]).at(np.ones(1)).value, slow, atol=1e-9)


@given(seed=st.integers(0, 10**6), tie=st.integers(1, 7), sigma=st.sampled_from([0.1, 1, 4, 10]))
def test_kalbfleisch_prentice_equals_the_sum_over_orders(seed, tie, sigma):
    x = np.random.default_rng(seed).normal(0, sigma, tie + 3)
    df = pd.DataFrame({"T": 1, "E": np.arange(len(x)) < tie})
    value = KalbfleischPrentice(risk_sets(df), x[:, None]).at(np.ones(1)).value
    close(value, plain.by_orders(np.exp(x), df.E.to_numpy()), atol=1e-10)


@pytest.mark.parametrize("log_ratio", [-8.0, 0.0, 3.0, 12.0, 16.0])
def test_kalbfleisch_prentice_at_a_tie_of_10000(log_ratio):
    df = pd.DataFrame({"T": 1, "E": np.arange(15_000) < 10_000})
    x = log_ratio * df[["E"]].to_numpy(float)
    # With equal scores among the failures, every order has the same chance.
    exact = -np.log1p(5000 / np.exp(log_ratio) / np.arange(1, 10_001)).sum()
    close(KalbfleischPrentice(risk_sets(df), x).at(np.ones(1)).value, exact, 1e-9, 1e-12)
