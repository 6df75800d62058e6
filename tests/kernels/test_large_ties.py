"""What only large ties reach: the saddlepoint start, and Gauss's rule for the sum over orders."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from lifelines_pb._likelihoods.kalbfleisch_prentice import KalbfleischPrentice
from lifelines_pb._models.cox import saddlepoint
from tests.support import plain
from tests.support.datasets import EVERYTHING, close, fit, messy
from tests.support.kernels import risk_sets, sample

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
DESIGNS = {
    "one covariate": lambda: (sample(30_000, 4, sigma=2), {}),
    "entry, strata, weights": lambda: (messy(40_000, times=4), EVERYTHING),
}


@pytest.mark.parametrize("method", ["pb", "calibrated", "discrete"])
@pytest.mark.parametrize("design", DESIGNS)
def test_the_saddlepoint_starts_near_the_estimate_and_does_not_move_it(design, method, monkeypatch):
    (df, arguments), better_start, starts = DESIGNS[design](), saddlepoint.better_start, []

    def recorded(likelihood, sets, beta, information):
        found = better_start(likelihood, sets, beta, information)
        starts.append((likelihood, beta, found[0]))
        return found

    monkeypatch.setattr(saddlepoint, "better_start", recorded)
    fitter = fit(df, method, **arguments)
    likelihood, efron, maximum = starts[0]
    both = np.array([efron, maximum])
    for _ in range(2):
        evaluation = likelihood.at(maximum)
        maximum = maximum + np.linalg.solve(evaluation.information(), evaluation.gradient)
    efron_miss, saddlepoint_miss = np.abs(both - maximum).max(axis=1)
    assert saddlepoint_miss < efron_miss / 8

    monkeypatch.setattr(saddlepoint, "better_start", lambda likelihood, sets, *given: given)
    without = fit(df, method, **arguments)
    close(fitter.params_, without.params_, atol=1e-8)
    close(fitter.standard_errors_, without.standard_errors_, atol=1e-8)
    close(fitter.log_likelihood_, without.log_likelihood_, atol=1e-6)


def by_adaptive_quadrature(risk, failed):
    share = risk[failed] / risk[~failed].sum()

    def log_integrand(log_t):
        return log_t - np.exp(log_t) + np.log(-np.expm1(-np.exp(log_t) * share)).sum()

    mode = minimize_scalar(lambda u: -log_integrand(u), bounds=(-5, 12), method="bounded").x
    top = log_integrand(mode)
    halves = [
        quad(lambda u: np.exp(log_integrand(u) - top), *ends, epsabs=0, epsrel=1e-11)[0]
        for ends in [(mode - 2, mode), (mode, mode + 2)]
    ]
    return top + np.log(sum(halves))


@pytest.mark.parametrize(("n", "sigma"), [(800, 1), (5000, 0.3), (5000, 3)])
def test_the_integral_over_orders_of_a_large_tie(n, sigma):
    df = sample(n, 2, sigma, rate=2)
    assert df[df.E].groupby("T").size().min() >= 100
    x = df[["x"]].to_numpy()

    def slow(beta):
        risk = np.exp(x @ beta)
        return sum(
            by_adaptive_quadrature(risk[rows], failed) for rows, failed in plain.risk_sets(df)
        )

    beta = np.array([0.8])
    point = KalbfleischPrentice(risk_sets(df), x).at(beta)
    close(point.value, slow(beta), atol=2e-9)
    close(point.gradient, plain.derivative(slow, beta), atol=1e-5)
