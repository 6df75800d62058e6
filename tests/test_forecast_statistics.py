"""Forecasts and clustered errors against a known truth. Run with: pytest -m slow -rP"""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from lifelines_pb import ExactPBCoxTimeVaryingFitter
from tests.datasets import METHODS

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning"),
]
MONTHS, HAZARD, SAMPLES = 6, 0.12, 400
RISING = pd.DataFrame({"id": 0, "start": [1, 2, 3], "stop": [2, 3, 4], "x": [0.0, 0.5, 1.5]})
TRUTH = np.exp(-HAZARD * np.exp(RISING.x).sum())


def panel(subjects, tied, seed, shared=0.0):
    """The coefficient of x is 1. Accounts of 5 have a `shared` part of the variance of x and of
    the normal score of their lifetimes, so the model stays true of each subject by itself."""
    random, account = np.random.default_rng(seed), np.arange(subjects) // 5

    def normal(columns):
        own, common = random.normal(size=(2, subjects, columns))
        return np.sqrt(1 - shared) * own + np.sqrt(shared) * common[account]

    x = 0.8 * normal(1) + 0.6 * normal(MONTHS)
    hazard = HAZARD * np.exp(x)
    left = -special.log_ndtr(normal(1)) - (np.cumsum(hazard, axis=1) - hazard)
    subject, month = np.nonzero(left > 0)
    lasts = (left / hazard)[subject, month]
    stop = month + (1 if tied else np.minimum(lasts, 1))
    rows = {"id": subject, "start": month, "stop": stop, "E": lasts < 1, "x": x[subject, month]}
    return pd.DataFrame(rows).assign(account=account[subject])


def fitted(df, method, **arguments):
    fitter = ExactPBCoxTimeVaryingFitter(**METHODS[method])
    return fitter.fit(df, "E", id_col="id", formula=["x"], **arguments)


@pytest.mark.parametrize("tied", [True, False])
@pytest.mark.parametrize("subjects", [1000, 50])
def test_forecasts_are_calibrated(subjects, tied):
    samples, bias = [panel(subjects, tied, seed) for seed in range(SAMPLES)], {}
    for method in ["efron", "pb", "calibrated"]:
        found = [
            fitted(df, method).predict_survival_function(RISING, 4).iat[0, 0] for df in samples
        ]
        bias[method], noise = np.mean(found) - TRUTH, np.std(found) / np.sqrt(SAMPLES)
        print(f"\n{subjects} {tied=} {method}: {TRUTH:.3f} {bias[method]:+.4f} ({noise:.4f})")
    assert abs(bias["calibrated"]) < (0.005 if subjects == 1000 else 0.025)
    if tied and subjects == 1000:
        assert abs(bias["pb"]) < abs(bias["efron"])


@pytest.mark.parametrize("tied", [True, False])
@pytest.mark.parametrize("strata", [None, "small"])
def test_clustered_intervals_cover(strata, tied):
    """Small strata cut across the accounts. Strata of a few whole accounts would bias any tie
    method, Cox's own likelihood included, since they compare subjects that are not independent."""
    samples = [panel(1000, tied, seed, shared=0.7) for seed in range(SAMPLES)]
    samples, coverage = [df.assign(small=df.id % 50) for df in samples], {}
    for method, cluster in [(m, "account") for m in ["efron", "pb", "calibrated"]] + [("pb", "id")]:
        fits = (fitted(df, method, strata=strata, cluster_col=cluster) for df in samples)
        estimate, error = np.array([(f.params_.x, f.standard_errors_.x) for f in fits]).T
        coverage[method, cluster] = np.mean(np.abs(estimate - 1) <= 1.959964 * error)
        print(
            f"\n{strata} {tied=} {method} by {cluster}: bias {estimate.mean() - 1:+.3f}, error / "
            f"spread {error.mean() / estimate.std():.2f}, coverage {coverage[method, cluster]:.3f}"
        )
    assert 0.915 <= coverage["calibrated", "account"] <= 0.98
    assert coverage["pb", "id"] < coverage["pb", "account"]
