"""The joint likelihoods taken apart by event time and by row, against their definitions."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from tests.models.competing_risks.test_likelihoods import FRAMES, KINDS, differences
from tests.support import competing_data as data
from tests.support import competing_plain as plain
from tests.support.kernels import outcomes_of

every_kind = pytest.mark.parametrize("ties", KINDS)


@every_kind
@pytest.mark.parametrize(
    "name", ["three causes, messy", "all fail at the end", "most fail at once"]
)
def test_each_time_has_the_derivatives_of_its_factor(name, ties):
    outcomes, x = outcomes_of(FRAMES[name]), FRAMES[name][["x", "z"]].to_numpy()
    beta, times = data.EFFECTS[: outcomes.causes].ravel(), outcomes.sets.times
    whole, weight = KINDS[ties](outcomes, x).at(beta), np.cos(np.arange(times))
    alone = [KINDS[ties](outcomes.at_times(np.arange(times) == j), x) for j in range(times)]
    direction = np.sin(1 + np.arange(len(beta)))
    slopes = [differences(lambda s: f.at(beta + s * direction).value, np.zeros(1)) for f in alone]  # noqa: B023
    assert_allclose(whole.time_scores() @ direction, np.ravel(slopes), atol=1e-6)
    factors = [likelihood.at(beta) for likelihood in alone]
    assert_allclose(whole.time_scores(), [factor.gradient for factor in factors], atol=1e-7)
    for part in ["information", "nuisance_variance"] + ["score_residuals"] * (ties != "pb"):
        expected = sum(w * getattr(factor, part)() for w, factor in zip(weight, factors))
        assert_allclose(getattr(whole, part)(weight), expected, atol=1e-7)
    assert_allclose(outcomes.sets.weight @ whole.score_residuals(), whole.gradient, atol=1e-7)


def test_the_full_martingale_residual_is_the_slope_in_the_log_risk_score():
    df = data.messy(24, 2, 3)
    outcomes, eta = outcomes_of(df), df[["x", "z"]].to_numpy() @ data.EFFECTS[:2].T
    likelihood = KINDS["prentice-gloeckler"](outcomes, np.eye(len(df)))
    slopes = differences(lambda beta: likelihood.at(beta).value, eta.T.ravel())
    martingale = (
        np.equal.outer(df.E.to_numpy(), [1, 2]) - likelihood.at(eta.T.ravel()).expected_events()
    )
    assert_allclose(martingale.T * df.weight.to_numpy(), slopes.reshape(2, -1), atol=1e-7)


@pytest.mark.parametrize(
    "outcome", [[0, 0, 0, 0, 1, 1, 2], [0, 1, 1, 1, 1, 2, 2], [1, 1, 1, 2, 2, 2, 2]]
)
def test_the_exact_residuals_are_those_of_enumeration(outcome):
    df, counts = data.sample(7).assign(T=1, E=outcome), np.bincount(outcome)
    x, all_fail = df[["x", "z"]].to_numpy(), counts[0] == 0

    def chances(beta):
        eta = x @ beta.reshape(2, 2).T

        def misfit(log_hazards):
            gap = plain.chances(eta + log_hazards, all_fail)[:, 1:].sum(axis=0) - counts[1:]
            return gap + all_fail * log_hazards.sum()

        return plain.chances(eta + optimize.root(misfit, [0, 0], tol=1e-14).x, all_fail)

    beta, orders = data.EFFECTS[:2].ravel(), np.array(list(set(itertools.permutations(outcome))))
    mass = chances(beta)[np.arange(7), orders].prod(axis=1)
    given_counts = np.tensordot(mass / mass.sum(), np.eye(3)[orders], 1)
    evaluation = KINDS["pb"](outcomes_of(df), x).at(beta)
    assert_allclose(evaluation.expected_events(), given_counts[:, 1:], atol=1e-9)
    slopes = differences(lambda beta: np.log(np.maximum(chances(beta), 1e-300)), beta)
    scores = (slopes * (np.eye(3)[outcome] - given_counts)).sum(axis=2).T
    assert_allclose(evaluation.score_residuals(), scores, atol=1e-7)
