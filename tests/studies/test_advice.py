"""Advice from the studies and the distribution works: each call is made wrongly, then as told."""

import numpy as np
import pytest

from lifelines_pb import poisson_binomial, tie_sensitivity
from lifelines_pb.simulation import run_study, simulate
from tests.support.datasets import close
from tests.support.messages import complaint, follow_advice

DF = simulate(60, 1, 1, 0, 0)

CALLS = {
    "a whole number, 1 or more": (lambda n: simulate(n, 1, 1, 0), 0.5, 1),
    "sigma_x positive and width 0 or more": (lambda s: simulate(9, 1, *s), (0, -1), (1, 0)),
    "each need at least one value": (lambda n: run_study(n, 1, 1, 0.1, replicates=2), [], [60]),
    "at least one width, and none below 0": (
        lambda widths: tie_sensitivity(DF, "T", "E", widths),
        [-1],
        [0],
    ),
    "one probability per trial": (lambda p: poisson_binomial.pmf(1, p), [[0.5]], [0.5]),
    "between 0 and 1": (lambda p: poisson_binomial.pmf(1, p), [50], [0.5]),
    "numbers of successes": (lambda k: poisson_binomial.pmf(k, [0.5]), np.nan, 1),
    "'fft-tree'": (lambda method: poisson_binomial.pmf(1, [0.5], method), "fft", "fft-tree"),
}


@pytest.mark.parametrize("advice", CALLS)
def test_a_call_repeated_as_told(advice):
    follow_advice(advice, *CALLS[advice])


def test_too_many_trials_to_enumerate():
    p = [0.5] * 60
    assert "Use method='auto'" in complaint(poisson_binomial.pmf, 1, p, "enumeration")
    close(poisson_binomial.pmf(1, p, "auto"), 60 / 2**60, atol=0, rtol=1e-10)
