"""Each warning of bias is raised where it should be, and following it works."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines import datasets
from lifelines.exceptions import StatisticalWarning

from lifelines_pb import ExactPBCoxFitter, PlugInBiasWarning
from lifelines_pb._inference import doubts, plug_in_bias
from lifelines_pb.simulation import simulate
from tests.bias_study.measure import advised_settings, fit_and_listen, luck
from tests.bias_study.sampling import COVARIATES, Design, draw
from tests.datasets import close, fit

CALIBRATED, EFRON = {"plug_in": "calibrated"}, {"ties": "efron"}
AUTO, PAPER = {"single_events": "auto"}, {"single_events": "pb"}
HEAVY_TAILS = Design(times=20, covariate="heavy-tailed", n=20_000)
SETS_OF_FIVE = Design("strata", 5, n=10_000)


def hear(design, settings=None):
    sample = draw(design, 0)
    return fit_and_listen(sample.df, settings or {}, sample.arguments)


def errors_from_truth(fitter, design):
    return abs(fitter.params_.x0 - design.beta - luck(design, 0)) / fitter.standard_errors_.x0


@pytest.mark.parametrize(
    ("design", "settings", "words", "remedy"),
    [
        (HEAVY_TAILS, {}, "calibrating them", CALIBRATED),
        (HEAVY_TAILS, PAPER, "calibrating them", CALIBRATED | AUTO),
        (HEAVY_TAILS, {"plug_in": "nelson-aalen"}, "calibrating them", CALIBRATED),
        (Design("strata", 3, 5, n=20_000), {}, "calibrating them", CALIBRATED),
        (Design(times=5, n=10_000), {"reference": {"x0": 50}}, "so far", {"reference": "mean"}),
        (SETS_OF_FIVE, PAPER, "shrinks", AUTO),
        (SETS_OF_FIVE, PAPER | CALIBRATED, "shrinks", AUTO),
        (Design("late entry", 10, n=10_000), PAPER, "shrinks", AUTO),
        (SETS_OF_FIVE, {"ties": "prentice-gloeckler"}, "inflates", {"ties": "pb"}),
        (SETS_OF_FIVE._replace(weights="fractional"), PAPER, "inflates", {"ties": "pb"} | AUTO),
        (
            Design("strata", 10, 5, n=20_000),
            {"ties": "kalbfleisch-prentice"},
            "inflates",
            {"ties": "pb"},
        ),
        (Design("strata", 30, 20, weights="fractional", n=20_000), {}, "small risk sets", EFRON),
        (SETS_OF_FIVE._replace(weights="whole", n=20_000), {}, "ties are false", EFRON),
    ],
)
def test_the_remedy_removes_the_bias(design, settings, words, remedy):
    biased, heard = hear(design, settings)
    message = str(heard[0].message)
    assert words in message and advised_settings(message) == remedy
    mended, heard = hear(design, settings | remedy)
    assert errors_from_truth(mended, design) < 2 < errors_from_truth(biased, design)
    assert not heard
    promised = float(re.search(r"by about (\S+),", message)[1])
    close(promised, mended.params_.x0 - biased.params_.x0, atol=0, rtol=0.25)


@pytest.mark.parametrize("settings", [{}, CALIBRATED])
def test_a_slight_shrinkage_is_told_once_it_costs_coverage(settings):
    design = Design("strata", 30, 20, n=60_000, beta=0.5)
    sample, exact = draw(design, 0), draw(design._replace(times=0), 0)
    ours, (warning,) = fit_and_listen(sample.df, settings, sample.arguments)
    assert warning.category is PlugInBiasWarning and advised_settings(warning.message) == EFRON
    efron, unrounded = (fit_and_listen(s.df, EFRON, s.arguments)[0] for s in (sample, exact))
    assert abs(efron.params_.x0 - unrounded.params_.x0) < abs(
        ours.params_.x0 - unrounded.params_.x0
    )
    assert not hear(design._replace(n=1000), settings)[1]


@pytest.mark.parametrize("size", [2, 5, 10])
@pytest.mark.parametrize("times", [0, 20])
def test_calibration_is_not_advised_where_it_would_harm(size, times):
    for settings in [{}, PAPER]:
        _, heard = hear(Design("strata", size, times, n=5000), settings)
        assert not any("calibrated" in str(warning.message) for warning in heard)


@pytest.mark.parametrize("settings", [{}, CALIBRATED])
def test_tied_pairs_are_told_that_the_truth_lies_between(settings):
    design = Design("strata", 2, 5, n=5000)
    ours, heard = hear(design, settings)
    assert "no known estimator" in str(heard[0].message)
    assert hear(design, EFRON)[0].params_.x0 + 0.1 < design.beta < ours.params_.x0 - 0.1


def test_few_events_for_many_coefficients():
    samples = [draw(Design(times=5, p=20, n=100), seed) for seed in range(10)]
    ours = [fit_and_listen(sample.df, {}, {}) for sample in samples]
    assert all("so few events" in str(heard[0].message) for _, heard in ours)
    efron = [fit_and_listen(sample.df, EFRON, {}) for sample in samples]
    bias = [np.mean([fitter.params_.x0 - 1 for fitter, _ in fits]) for fits in (efron, ours)]
    assert abs(bias[0]) + 0.1 < bias[1]


def test_whole_sampling_weights_are_told_to_cluster():
    df = draw(Design(times=20, weights="whole"), 0).df.reset_index(names="subject")
    arguments = {"formula": "x0", "weights_col": "weight", "robust": True}
    unclustered, (warning,) = fit_and_listen(df, {}, arguments)
    clustered, heard = fit_and_listen(df, {}, arguments | {"cluster_col": "subject"})
    assert "cluster_col" in str(warning.message) and not heard
    growth = int(re.search(r"(\d+)% larger", str(warning.message))[1]) / 100
    close(clustered.standard_errors_ / unclustered.standard_errors_, 1 + growth, atol=0.1)
    efron = fit_and_listen(df, EFRON, arguments)[0]
    close(clustered.standard_errors_, efron.standard_errors_, atol=0, rtol=0.05)


def test_errors_that_count_certain_failures_are_mended_by_the_hessian():
    """In pairs, the likelihood is conditional logistic regression on those that do not tie."""
    sample = draw(Design("strata", 2, 5, 0.9, n=600, beta=0), 0)
    default, heard = fit_and_listen(sample.df, {}, sample.arguments)
    remedy = advised_settings(heard[-1].message)
    assert remedy == {"variance": "hessian"}
    mended = fit_and_listen(sample.df, remedy, sample.arguments)[0]
    untied = sample.df[~(sample.df.duplicated(["stratum", "T", "E"], keep=False) & sample.df.E)]
    expected = fit_and_listen(untied, EFRON, sample.arguments)[0].standard_errors_.x0
    close(mended.standard_errors_.x0, expected, atol=1e-7)
    assert default.standard_errors_.x0 < 0.9 * expected


@pytest.mark.parametrize(
    ("name", "duration", "event", "arguments"),
    [
        ("rossi", "week", "arrest", {}),
        ("rossi", "week", "arrest", {"strata": ["wexp", "mar"], "robust": True}),
        ("larynx", "time", "death", {}),
        ("kidney_transplant", "time", "death", {}),
        ("lung", "time", "status", {"formula": "age + sex", "strata": "inst"}),
        ("gbsg2", "time", "cens", {"formula": "horTh + age + tsize + pnodes + progrec"}),
        ("leukemia", "t", "status", {}),
        ("waltons", "T", "E", {"formula": "group"}),
        ("dd", "duration", "observed", {"formula": "regime + start_year"}),
    ],
)
def test_lifelines_own_data_raise_no_warning(name, duration, event, arguments):
    df = getattr(datasets, f"load_{name}")()
    df = df.dropna(subset="inst") if name == "lung" else df
    with warnings.catch_warnings(action="error", category=StatisticalWarning):
        ExactPBCoxFitter().fit(df, duration, event, **arguments)


@pytest.mark.parametrize("n", [200, 20_000])
@pytest.mark.parametrize("width", [0, 0.01, 0.05])
def test_a_healthy_fit_evaluates_no_likelihood_for_its_checks(n, width, monkeypatch):
    monkeypatch.delattr(plug_in_bias, "calibrated_shift")
    monkeypatch.delattr(doubts, "find_maximum")
    with warnings.catch_warnings(action="error"):
        fit(simulate(n, 1, 1, width, 0))


@given(
    st.sampled_from(list(COVARIATES)),
    st.sampled_from([100, 20, 5]),
    st.sampled_from([0.3, 0.9]),
    st.sampled_from([300, 10_000]),
    st.sampled_from([1, 3]),
)
def test_the_screen_hides_no_large_shift(covariate, times, events, n, p):
    design = Design(times=times, events=events, covariate=covariate, p=p, n=n)
    (default, heard), calibrated = hear(design), hear(design, CALIBRATED)[0]
    shift = ((calibrated.params_ - default.params_) / default.standard_errors_).abs().max()
    is_advised = any(advised_settings(warning.message) == CALIBRATED for warning in heard)
    assert shift > 0.4 if is_advised else shift < 1.3
