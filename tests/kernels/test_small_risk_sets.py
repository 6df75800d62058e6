"""Many small risk sets take a way of their own, which must give the same numbers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines.exceptions import ConvergenceWarning

from lifelines_pb._engine import partition
from lifelines_pb._engine import small_risk_sets as small
from tests.support import plain
from tests.support.datasets import close, fit
from tests.support.kernels import KINDS, engine, sample, two_covariates


def stratified(n, size, times, **settings):
    return sample(n, times, **settings).assign(group=np.arange(n) // size)


def late_entry():
    df = sample(900, 6, rate=1.5)
    start = np.random.default_rng(2).integers(0, 150, len(df))
    return df.assign(entry=start, T=start + df["T"])


DATA = {
    "pairs": lambda: stratified(500, 2, 2),
    "untied": lambda: stratified(300, 20, 0),
    "ties of every size": lambda: stratified(1800, 30, 3),
    "some risk sets are large": lambda: stratified(900, 90, 30),
    "late entry": late_entry,
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", DATA)
def test_each_factor_equals_the_recursion(name, kind, monkeypatch):
    monkeypatch.setattr(partition, "BATCH_PAIRS", 500)
    df, beta = DATA[name](), np.ones(1)
    x = df.x.to_numpy()
    likelihood = engine(df, x[:, None], kind, 0.9 * beta)
    sets = likelihood.risk_sets
    slow = plain.log_factors(df, x, kind, 0.9 * x)
    is_small = small.small_times(sets)
    direct, link = np.zeros(sets.times), likelihood.link
    for times, deaths, row in likelihood.plan.small:
        hazard = np.exp(likelihood.hazards(beta)[times]) if kind == "pb" else 1
        mu = np.append(np.exp(x), 0)[row] * hazard
        direct[times] = small.small_log_factors(mu, deaths, link, kind == "calibrated")
    close(direct[is_small], slow[is_small[sets.informative]], atol=1e-10)
    close(likelihood.at(beta).value, slow.sum(), atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@given(seed=st.integers(0, 10**6), size=st.integers(3, 7), beta=st.floats(-3, 3))
def test_equals_enumeration(kind, seed, size, beta):
    df = stratified(3 * size, size, 2, seed=seed)
    df.loc[:1, ["T", "E"]] = [[1, True], [2, False]]
    x = df.x.to_numpy()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(small, "FEWEST_TIMES", 1)
        likelihood = engine(df, x[:, None], kind, np.array([0.9 * beta]))
    slow = plain.log_factors(df, beta * x, kind, 0.9 * beta * x, plain.by_enumeration)
    assert likelihood.plan.small
    close(likelihood.at(np.array([beta])).value, slow.sum(), atol=1e-9, rtol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", DATA)
def test_derivatives_equal_those_of_the_tilted_way(name, kind, monkeypatch):
    df, beta = DATA[name](), np.array([1.0, 0.1])
    direct = engine(df, two_covariates(df), kind, 0.9 * beta)
    monkeypatch.setattr(small, "FEWEST_TIMES", np.inf)
    tilted = engine(df, two_covariates(df), kind, 0.9 * beta)
    assert direct.plan.small and not tilted.plan.small
    direct.reference = tilted.reference = np.array([0.3, -0.2])
    ours, theirs = direct.at(beta), tilted.at(beta)
    close(ours.gradient, theirs.gradient, atol=1e-8)
    close(ours.information(), theirs.information(), atol=1e-7)
    close(ours.score_residuals(), theirs.score_residuals(), atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("outlier", [-140.0, -400.0])
def test_odds_out_of_range_are_tilted(outlier, kind):
    extreme = pd.DataFrame({"T": 1, "E": [True] * 3 + [False], "x": [0, outlier, 1, 0]})
    df = pd.concat([DATA["pairs"](), extreme.assign(group=-1)], ignore_index=True)
    x, beta = df.x.to_numpy(), np.ones(1)
    likelihood = engine(df, x[:, None], kind, beta)
    with pytest.raises(small.NeedsTilt):
        small.small_log_likelihood(
            x, likelihood.hazards(beta), likelihood.plan.small, likelihood.link
        )
    point = likelihood.at(beta)
    close(point.value, plain.log_factors(df, x, kind, x).sum(), atol=1e-9)
    close(point.time_scores().sum(axis=0), point.gradient, atol=1e-8)


def matched_pairs(for_exposure, against):
    case_exposed = np.repeat([1, 0], [for_exposure, against])
    cases = pd.DataFrame({"T": 1, "E": True, "x": case_exposed})
    return pd.concat([cases, cases.assign(E=False, x=1 - case_exposed)]).reset_index(names="group")


def test_matched_pairs_give_the_ratio_of_the_discordant():
    fitter = fit(matched_pairs(90, 30), "discrete", strata="group")
    close(fitter.params_["x"], np.log(90 / 30), atol=1e-8)
    close(fitter.standard_errors_["x"], np.sqrt(1 / 90 + 1 / 30), atol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_separated_pairs_are_reported(kind):
    with pytest.warns(ConvergenceWarning, match="'x'"):
        fit(matched_pairs(120, 0), kind, strata="group")
