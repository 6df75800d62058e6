"""Bias, coverage and false effects in the published study, with fewer samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.programs import competing_risks_study as study

EXACT, FULL = "`pb`", "`prentice-gloeckler`"


def missed_targets(name, n, samples, method):
    """Each target gets 2.5 Monte Carlo standard errors on top."""
    result = study.summarise(name, study.fits(name, n, samples, method))
    slack = 2.5 * np.sqrt(0.05 * 0.95 / result.samples)
    met = {
        "samples": result.samples > 0.97 * samples,
        "bias": n < 1000 or np.abs(result.bias) < 0.02 + 2.5 * result.bias_error,
        "coverage": np.abs(result.coverage - 0.95) < 0.02 + slack,
        "mean coverage": np.abs(result.coverage.mean() - 0.95) < 0.02,
        "incidences": np.abs(result.incidence_coverage - 0.95) < 0.02 + slack,
        "mean incidences": np.abs(result.incidence_coverage.mean() - 0.95) < 0.02,
        "false effect": np.abs(result.false_effect - 0.05) < slack,
    }
    return {target for target, holds in met.items() if not np.all(holds)}


@pytest.mark.slow
@pytest.mark.parametrize(
    "cell",
    [
        ("2 causes", 100, 200, EXACT),
        ("2 causes", 1000, 300, EXACT),
        ("2 causes", 10_000, 200, FULL),
        ("3 causes", 100, 100, EXACT),
        ("3 causes", 1000, 400, FULL),
        ("3 causes", 10_000, 150, FULL),
    ],
    ids=str,
)
def test_the_targets(cell):
    assert not missed_targets(*cell)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "n"), [("2 causes", 10_000), ("3 causes", 1000), ("3 causes", 10_000)]
)
def test_the_faster_likelihood_stands_for_the_exact_one_in_those_cells(name, n):
    for exact, full in zip(*(study.fits(name, n, 5, method) for method in (EXACT, FULL))):
        assert (np.abs(exact[0] - full[0]) < 0.15 * exact[1]).all()
        assert (np.abs(exact[2] - full[2])[:, 0] < 0.15 * exact[2][:, 1]).all()
        assert_allclose(exact[1], full[1], rtol=0.01)


@pytest.mark.slow
def test_one_fit_for_each_cause_misses_the_targets():
    missed = missed_targets("3 causes", 10_000, 50, "Efron per cause")
    assert missed >= {"bias", "coverage", "incidences", "false effect"}
