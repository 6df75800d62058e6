"""The likelihoods and their derivatives, against their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from lifelines_pb._engine.multinomial.point_mass import point_mass
from lifelines_pb._models.competing_risks.full_likelihood import FullLikelihood
from lifelines_pb._models.competing_risks.poisson_multinomial import PoissonMultinomial
from tests.support import competing_data as data
from tests.support import competing_plain as plain
from tests.support.kernels import outcomes_of

KINDS = {"pb": PoissonMultinomial, "prentice-gloeckler": FullLikelihood}
FRAMES = {
    "two causes": data.sample(60),
    "three causes, messy": data.messy(80, 3),
    "five causes": data.sample(40, 5, 4),
    "all fail at the end": data.ending_in_failure(40, 3),
    "most fail at once": data.sample(60, 2, 1, rates=4),
    "small strata": data.sample(120, 2, 2).assign(group=np.arange(120) // 5),
    "large ties": data.sample(1500, 2, 3, strength=1.5),
    "a rare cause": data.sample(900, 3, 2, rates=np.array([0.4, 0.4, 0.03])),
    "small ties in large risk sets": data.sample(800, 2, 8, rates=0.05),
}


def likelihood_of(df, ties):
    return KINDS[ties](outcomes_of(df), df[["x", "z"]].to_numpy())


def differences(function, at, step=1e-5):
    moves = step * np.eye(at.size).reshape(-1, *at.shape)
    return np.array([(function(at + move) - function(at - move)) / (2 * step) for move in moves])


@given(st.integers(0, 10**6), st.integers(2, 4), st.floats(0, 3))
def test_the_likelihood_is_that_of_enumeration(seed, causes, strength):
    df = data.sample(6, causes, 2, seed, rates=2)
    df.loc[0, ["T", "E"]] = 1, causes
    beta = strength * data.EFFECTS[:causes]
    eta = df[["x", "z"]].to_numpy() @ beta.T
    expected = plain.log_likelihood(df, eta, "pb", False, plain.mass_by_enumeration)
    assert likelihood_of(df, "pb").at(beta).value == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("ties", KINDS)
@pytest.mark.parametrize("name", FRAMES)
def test_the_value_and_its_derivatives(name, ties):
    df = FRAMES[name]
    likelihood, beta = likelihood_of(df, ties), 1.2 * data.EFFECTS[: df.E.max()]
    point = likelihood.at(beta)
    expected = plain.log_likelihood(df, df[["x", "z"]].to_numpy() @ beta.T, ties, False)
    assert point.value == pytest.approx(expected, abs=1e-8)
    assert likelihood.null_value() == pytest.approx(likelihood.at(0 * beta).value, abs=1e-8)
    direction = np.cos(np.arange(beta.size))
    up, down = (likelihood.at(beta + h * direction.reshape(beta.shape)) for h in (1e-4, -1e-4))
    assert point.gradient @ direction == pytest.approx((up.value - down.value) / 2e-4, abs=2e-5)
    fall = (down.gradient - up.gradient) / 2e-4
    np.testing.assert_allclose(point.information() @ direction, fall, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("counts", [(5, 3, 2), (40, 2, 900), (10**6, 10**5, 3, 10**4), (4, 4)])
def test_equal_chances_give_the_multinomial_distribution(counts):
    counts, trials = np.array(counts, float), sum(counts)
    weight = np.array([[1.0, 1.0, trials - 2]])
    p = np.repeat(counts[None, 1:, None] / trials, 3, axis=2)
    found = point_mass(p, weight, counts[None, 1:]).log_mass[0]
    assert found == pytest.approx(
        stats.multinomial.logpmf(counts, trials, counts / trials), abs=1e-8
    )


@pytest.mark.parametrize("name", ["two causes", "all fail at the end"])
def test_the_curvature_is_right_at_round_chances(name):
    # At 0 the chances are fractions such as 1/2, for which a root of unity makes a factor 0.
    df = FRAMES[name][:12].assign(T=1, E=np.arange(12) % 2 + (name != "two causes"))
    likelihood, beta = likelihood_of(df, "pb"), np.zeros((df.E.max(), 2))
    expected = -differences(lambda b: likelihood.at(b).gradient, beta)
    np.testing.assert_allclose(likelihood.at(beta).information(), expected, atol=1e-7)


@pytest.mark.parametrize("name", ["three causes, messy", "all fail at the end"])
def test_the_full_likelihoods_influence_is_the_slope_in_the_weights(name):
    df, beta = FRAMES[name], data.EFFECTS[:3]
    weight = np.ones(len(df)) * np.asarray(df.get("weight", 1))
    influence = likelihood_of(df, "prentice-gloeckler").at(beta).influence()

    def gradient(weight):
        return likelihood_of(df.assign(weight=weight), "prentice-gloeckler").at(beta).gradient

    np.testing.assert_allclose(influence, differences(gradient, weight), atol=1e-7)


@pytest.mark.parametrize("name", ["two causes", "all fail at the end"])
def test_the_exact_likelihoods_influence_is_what_one_more_subject_does(name):
    # The two differ by the order of 1 / the size of a tie.
    df = FRAMES[name][:20].assign(weight=1000)
    beta = data.EFFECTS[: df.E.max()]
    influence = likelihood_of(df, "pb").at(beta).influence()
    for row in range(0, 20, 4):
        more, fewer = (
            likelihood_of(df.assign(weight=1000 + sign * (df.index == row)), "pb").at(beta)
            for sign in (1, -1)
        )
        np.testing.assert_allclose(influence[row], (more.gradient - fewer.gradient) / 2, atol=2e-3)


@pytest.mark.parametrize("ties", KINDS)
@pytest.mark.parametrize("size", [30, 400, 3000])
def test_a_vast_risk_score_changes_nothing_once_its_failure_is_certain(ties, size):
    df = data.sample(50)
    df.loc[0, ["x", "z", "T", "E"]] = size, 0, 1, 1
    beta, without = data.EFFECTS[:2], likelihood_of(df[1:], ties).at(data.EFFECTS[:2])
    point = likelihood_of(df, ties).at(beta)
    assert point.value == pytest.approx(without.value, abs=1e-8)
    np.testing.assert_allclose(point.gradient, without.gradient, atol=1e-7)
    np.testing.assert_allclose(point.information(), without.information(), atol=1e-5)
