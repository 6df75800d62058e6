"""Each likelihood's parts by event time, which the test of proportional hazards weights."""

import numpy as np
import pytest

from tests.support import plain
from tests.support.datasets import METHODS, close, messy
from tests.support.kernels import CLASSES, engine, risk_sets

DF = messy(300)
X, BETA = DF[["x", "z"]].to_numpy(float), np.array([0.7, -0.4])


@pytest.mark.parametrize("method", METHODS)
def test_information_by_time_is_the_slope_of_the_scores_by_time(method):
    likelihood = engine(DF, X, method, 0.9 * BETA)
    weight = np.random.default_rng(0).normal(size=likelihood.risk_sets.times)
    slope = plain.derivative(lambda beta: weight @ likelihood.at(beta).time_scores(), BETA)
    close(likelihood.at(BETA).information(weight), -slope, atol=1e-5)


@pytest.mark.parametrize("ties", ["efron", "adjusted-profile", "prentice-gloeckler"])
def test_score_residuals_split_by_time(ties):
    """Some times' part is that of a likelihood with those times alone."""
    sets = risk_sets(DF.assign(weight=DF.weight / 2))
    chosen = np.arange(sets.times) % 3 == 1
    sampling = {"counts": False} if ties == "adjusted-profile" else {}
    whole, part = (
        CLASSES[ties](times, X, **sampling).at(BETA) for times in (sets, sets.at_times(chosen))
    )
    expected = whole.score_residuals() + 2 * part.score_residuals()
    close(whole.score_residuals(1 + 2.0 * chosen), expected, atol=1e-8)
