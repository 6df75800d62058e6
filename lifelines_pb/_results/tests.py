"""Wald's inference on linear combinations of the coefficients."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult
from scipy import special

from lifelines_pb._data import hypotheses
from lifelines_pb._data.coefficient_names import Names
from lifelines_pb._inference.chi_squared import Test, quadratic_form
from lifelines_pb._numerics.arrays import TINY, Floats
from lifelines_pb._results import hazard_ratios as comparisons
from lifelines_pb._results.results import Results


def critical_z(alpha: float) -> float:
    return float(-special.ndtri(alpha / 2))


def result(test: Test, name: str) -> StatisticalResult:
    return StatisticalResult(
        test.p,
        test.statistic,
        test_name=name,
        null_distribution="chi squared",
        degrees_freedom=test.df,
    )


def table(tests: Sequence[Test], terms: Sequence[Hashable]) -> pd.DataFrame:
    rows = [(test.df, test.statistic, test.p) for test in tests]
    index = pd.Index(terms, name="term", tupleize_cols=False)
    return pd.DataFrame(rows, index, ["df", "statistic", "p"])


def wald_test(
    spec: Any, names: Names, coefficients: Floats, covariance: Floats
) -> StatisticalResult:
    """`spec` is anything that `hypotheses.read` takes."""
    matrix, values = hypotheses.read(spec, names)
    scaled = matrix * np.sqrt(np.maximum(np.diag(covariance), TINY**0.5))
    length = np.maximum(np.linalg.norm(scaled, axis=1), TINY**0.5)
    scaled, targets = scaled / length[:, None], values / length
    solution, _, rank, _ = np.linalg.lstsq(scaled, targets, rcond=1e-12)
    if np.abs(scaled @ solution - targets).max() > 1e-8 * np.abs(targets).max():
        raise ValueError(f"The constraints {spec!r} contradict each other. Drop one of them.")
    test = quadratic_form(matrix @ coefficients - values, matrix @ covariance @ matrix.T)
    if test.df < rank:
        raise ValueError(
            f"The covariance of these {rank} constraints has rank {test.df}, so they have no joint "
            "test: there are too few clusters, or an estimate is infinite. Test fewer at a time."
        )
    return result(test, "Wald test")


def hazard_ratios(results: Results, data: Any, versus: Any, alpha: float) -> pd.DataFrame:
    index, difference = comparisons.differences(results, data, versus)
    gap = difference / results.scaling.scale
    log_ratio = np.einsum("ij,j->i", gap, results.estimate.beta)
    turned = np.einsum("ij,jk->ik", gap, results.estimate.covariance)
    error = np.sqrt(np.maximum(np.einsum("ij,ij->i", turned, gap), 0))
    margin = critical_z(alpha) * error
    entries = {
        "hazard_ratio": np.exp(log_ratio),
        "lower": np.exp(log_ratio - margin),
        "upper": np.exp(log_ratio + margin),
        "p": 2 * special.ndtr(-np.abs(log_ratio) / np.maximum(error, TINY)),
    }
    return pd.DataFrame(entries, index)
