"""Forecasts and clustered errors against a known truth. Run with: pytest -m slow -rP"""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from tests.support.datasets import METHODS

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
        individual, common = random.normal(size=(2, subjects, columns))
        return np.sqrt(1 - shared) * individual + np.sqrt(shared) * common[account]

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


@pytest.mark.parametrize("tied", [True, False])
@pytest.mark.parametrize("subjects", [1000, 100])
def test_forecast_intervals_cover(subjects, tied):
    """Along the rising path; at x = 1 for three months from month 2; and for two months from
    month 3, averaged over those who are still there, as survival and as a restricted mean."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    stays = weights * np.exp(-3 * HAZARD * np.exp(nodes))
    rate = HAZARD * np.exp(nodes)
    months = np.exp(-rate) + 1 if tied else -np.expm1(-2 * rate) / rate
    truth = [TRUTH, np.exp(-3 * HAZARD * np.e), *np.average([np.exp(-2 * rate), months], 1, stays)]
    for method in ["efron", "pb", "calibrated"]:
        found = []
        for seed in range(SAMPLES):
            model, df = fitted(panel(subjects, tied, seed), method), cohort(subjects, tied, seed)
            fixed = ExactPBCoxFitter(**METHODS[method]).fit(df, "T", "E")
            curves = fixed.standardized_survival(df, "z", [0], 2, 3, df["T"] > 3)
            tables = [
                model.predict_path_intervals(RISING, 4),
                model.predict_survival_intervals({"x": 1}, 3, conditional_after=2),
                curves.table,
                curves.restricted_mean(2).rename(columns={"restricted_mean": "survival"}),
            ]
            found.append([table[["survival", "lower", "upper"]].iloc[0] for table in tables])
        estimate, lower, upper = np.moveaxis(found, 2, 0)
        coverage = np.mean((lower <= truth) & (truth <= upper), axis=0)
        bias = estimate.mean(axis=0) - truth
        print(f"\n{subjects} {tied=} {method}: bias {bias.round(3)}, coverage {coverage.round(3)}")
    assert ((coverage > 0.91) & (coverage < 0.985)).all()


def cohort(subjects, tied, seed):
    """Constant covariates: x has the coefficient 1, and z none."""
    random = np.random.default_rng(seed)
    x, z = random.normal(size=subjects), random.integers(2, size=subjects)
    time = random.exponential(1 / (HAZARD * np.exp(x)))
    seen = np.minimum(np.ceil(time) if tied else time, MONTHS)
    return pd.DataFrame({"T": seen, "E": time <= MONTHS, "x": x, "z": z})
