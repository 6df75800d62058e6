"""Coverage, false alarms and bias, by simulation. Run with: pytest -m slow -rP"""

import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines.statistics import proportional_hazard_test

from lifelines_pb import PlugInBiasWarning, group_times
from lifelines_pb.simulation import run_study, simulate
from tests.support.datasets import METHODS, REFERENCE, fit
from tests.support.private import assumption_tests

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::lifelines_pb.PlugInBiasWarning"),
]


def calibration(fits):
    """The mean standard error over the estimates' spread, and the coverage of beta = 1."""
    estimate, error = np.array([(f.params_.x, f.standard_errors_.x) for f in fits]).T
    result = error.mean() / estimate.std(ddof=1), np.mean(np.abs(estimate - 1) <= 1.959964 * error)
    print("error / spread {:.3f}, coverage {:.3f}".format(*result))
    return result


def test_robust_errors():
    ratio, coverage = calibration(
        fit(simulate(400, 1, 1.5, 0.1, s), robust=True) for s in range(2000)
    )
    assert abs(ratio - 1) <= 0.07 and 0.925 <= coverage <= 0.97


def test_clustered_errors():
    samples = [pd.concat([simulate(250, 1, 1, 0.1, s).reset_index()] * 2) for s in range(2000)]
    ratio, coverage = calibration(fit(df, cluster_col="index") for df in samples)
    assert abs(ratio - 1) <= 0.07 and 0.925 <= coverage <= 0.97
    assert calibration(fit(df.drop(columns="index")) for df in samples)[1] < 0.88


def alarm_rates(samples):
    """lifelines' test with its four transforms, then check_assumptions' with its two."""
    p_values = []
    for df in samples:
        fitter = fit(df)
        theirs = proportional_hazard_test(fitter, df, "all").p_value
        p_values.append([*theirs, *assumption_tests(fitter, df).p])
    rates = np.mean(np.array(p_values) < 0.05, axis=0)
    print("alarms", rates)
    return rates


@pytest.mark.filterwarnings("ignore:The standard errors are too small")  # 1 sample in 300
def test_false_alarms_of_the_proportional_hazards_test():
    assert alarm_rates(simulate(500, 1, 1.5, 0.1, s) for s in range(500)).max() <= 0.08


def test_an_effect_that_changes_sign_is_found():
    def sample(seed):
        random = np.random.default_rng(seed)
        x = random.normal(0, 1.5, 500)
        early, late = random.exponential(np.exp([-x / 2, x / 2]))
        time = np.where(early < 0.4, early, 0.4 + late)
        return pd.DataFrame({"x": x, "T": group_times(np.minimum(time, 1), 0.1), "E": time < 1})

    assert alarm_rates(map(sample, range(100))).min() >= 0.95


@pytest.mark.parametrize("n", [1000, 5000])
def test_the_calibrated_plug_in_is_unbiased_in_the_hardest_design(n):
    row = run_study(n, 1.5, 2, 0.2, {"calibrated": METHODS["calibrated"]}).table.iloc[0]
    print(row.to_dict())
    assert abs(row.bias) / 1.5 < 0.01 and 0.93 <= row.coverage <= 0.97 and row.failed == 0


@pytest.mark.parametrize(
    ("design", "least", "most"),
    [((5000, 1.5, 2, 0.2), 0.9, 1), ((1000, 1, 1, 0.01), 0, 0.05), ((1000, 1.5, 2, 0), 0, 0.05)],
)
def test_how_often_the_bias_warning_is_raised(design, least, most):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PlugInBiasWarning)
        for seed in range(200):
            fit(simulate(*design, seed))
    print(design, "warned", len(caught) / 200)
    assert least <= len(caught) / 200 <= most


@pytest.mark.parametrize("cell", [(50, 1.0, 1.5, 0.01), (100, 1.0, 2.0, 0.1), (200, 1.5, 2.0, 0.2)])
def test_cells_of_the_papers_table(cell):
    paper = pd.read_csv(REFERENCE / "paper-table-1.csv")
    keys = ["beta", "sigma_x", "width", "n", "ties"]
    both = run_study(*cell, replicates=2000).table.merge(paper, on=keys, suffixes=("", "_paper"))
    assert len(both) == 3
    assert (both.coverage - both.coverage_paper).abs().max() <= 0.03
    assert (both.mean_se / both.mean_se_paper - 1).abs().max() <= 0.05
