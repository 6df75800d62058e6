"""Each warning about an estimate is raised where it should be, and following it works."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines import datasets
from lifelines.exceptions import StatisticalWarning

from lifelines_pb import ExactPBCoxFitter, PlugInBiasWarning
from lifelines_pb._likelihoods.adjusted_profile import AdjustedProfile
from lifelines_pb.simulation import simulate
from tests.programs.bias_study.measure import ADJUSTED, fit_and_listen, on_exact_times
from tests.programs.bias_study.sampling import COVARIATES, Design, draw
from tests.support.datasets import close, fit

CALIBRATED, EFRON, PAPER = {"plug_in": "calibrated"}, {"ties": "efron"}, {"single_events": "pb"}
HEAVY_TAILS = Design(times=20, covariate="heavy-tailed", n=20_000)
SETS_OF_FIVE = Design("strata", 5, n=10_000)
TIED_PAIRS = Design("strata", 2, 5, n=5000)
LIMIT = 0.5
"""In standard errors, as the manual says."""
REMEDY = 'Use ties="adjusted-profile".'


def hear(design, settings=None):
    sample = draw(design, 0)
    return fit_and_listen(sample.df, settings or {}, sample.arguments)


def promised_shift(warning):
    return float(re.search(r"by about (\S+),", str(warning.message))[1])


@pytest.mark.parametrize(
    ("design", "settings"),
    [
        (HEAVY_TAILS, {}),
        (HEAVY_TAILS, {"plug_in": "nelson-aalen"}),
        (HEAVY_TAILS, {"firth": True}),
        (TIED_PAIRS, {}),
        (TIED_PAIRS, CALIBRATED),
        (Design("strata", 3, 5, n=20_000), {"variance": "breslow"}),
        (Design("strata", 30, 20, n=60_000, beta=0.5), {}),
        (Design(times=5, n=10_000), {"reference": {"x0": 50}}),
        (SETS_OF_FIVE, PAPER),
        (SETS_OF_FIVE, PAPER | CALIBRATED),
        (SETS_OF_FIVE, {"ties": "prentice-gloeckler"}),
        (Design("late entry", 10, n=10_000), PAPER),
        (Design("strata", 10, 5, n=20_000), {"ties": "kalbfleisch-prentice"}),
    ],
)
def test_the_remedy_removes_the_bias(design, settings):
    biased, (warning,) = hear(design, settings)
    assert warning.category is PlugInBiasWarning and str(warning.message).endswith(REMEDY)
    assert ("No failures are tied" in str(warning.message)) == (design.times == 0)
    mended, heard = hear(design, settings | ADJUSTED)
    assert not heard
    cox = on_exact_times(design, 0)["coef"]
    before, after = (abs(f.params_.x0 - cox) / f.standard_errors_.x0 for f in (biased, mended))
    assert after < min(2, before / 2)
    close(promised_shift(warning), mended.params_.x0 - biased.params_.x0, atol=0, rtol=0.25)


@pytest.mark.parametrize("l1_ratio", [0, 0.5])
def test_the_step_respects_a_penalty_and_an_offset(l1_ratio):
    sample = draw(TIED_PAIRS._replace(times=20, p=2), 0)
    settings = {"penalizer": 0.01, "l1_ratio": l1_ratio}
    arguments = sample.arguments | {"offset_col": "x1"}
    df = sample.df.assign(x1=sample.df.x1 / 2)
    biased, (warning,) = fit_and_listen(df, settings, arguments)
    mended = fit_and_listen(df, settings | ADJUSTED, arguments)[0]
    close(promised_shift(warning), mended.params_.x0 - biased.params_.x0, atol=0, rtol=0.1)


def test_a_step_from_where_the_likelihood_is_flat_is_not_believed():
    """One Newton step would move this coefficient of 2 by -33."""
    design = Design("strata", 3, 1, n=6000, beta=2)
    biased, (warning,) = hear(design, CALIBRATED)
    shift = hear(design, ADJUSTED)[0].params_.x0 - biased.params_.x0
    close(promised_shift(warning), shift, atol=0, rtol=0.01)


def test_untied_wide_data_are_not_said_to_be_tied():
    df = draw(Design(p=80, n=200, events=0.3), 0).df
    settings = {"penalizer": 0.0025}
    default, (warning,) = fit_and_listen(df, settings, {})
    assert str(warning.message).startswith("No failures are tied")
    mended, heard = fit_and_listen(df, settings | ADJUSTED, {})
    close(mended.params_, fit_and_listen(df, settings | EFRON, {})[0].params_, atol=1e-6)
    name = re.search(r"coefficient of '(\w+)'", str(warning.message))[1]
    close(promised_shift(warning), (mended.params_ - default.params_)[name], atol=0, rtol=0.01)
    assert not heard


@pytest.mark.parametrize("ties", ["efron", "breslow", "discrete"])
@pytest.mark.parametrize("design", [TIED_PAIRS, Design(times=5, p=20, n=100)])
def test_methods_that_are_chosen_on_purpose_stay_silent(design, ties):
    assert hear(design)[1] and not hear(design, {"ties": ties})[1]


def test_few_events_for_many_coefficients():
    samples = [draw(Design(times=5, p=20, n=100), seed) for seed in range(10)]
    plain, *remedies = (
        [fit_and_listen(sample.df, ADJUSTED | settings, {}) for sample in samples]
        for settings in ({}, {"firth": True}, {"penalizer": 0.05})
    )
    assert all("fewer than 10 events" in str(warning.message) for _, (warning,) in plain)
    for mended in remedies:
        assert not any(heard for _, heard in mended)
        before, after = (np.mean([f.params_.x0 - 1 for f, _ in fits]) for fits in (plain, mended))
        assert before > 0.2 and abs(after) < 0.75 * before


def test_errors_that_count_certain_failures():
    """With no effect there is no bias to warn of, but a pair that ties still says little."""
    sample = draw(Design("strata", 2, 2, 0.95, n=300, beta=0), 0)
    # Each pair again with its covariate reversed, so that every estimate is 0.
    reverse = sample.df.assign(x0=-sample.df.x0, stratum=-1 - sample.df.stratum)
    df = pd.concat([sample.df, reverse], ignore_index=True)
    default, (warning,) = fit_and_listen(df, {}, sample.arguments)
    message = str(warning.message)
    assert "errors are too small" in message and message.endswith(REMEDY)
    mended, heard = fit_and_listen(df, ADJUSTED, sample.arguments)
    growth = int(re.search(r"(\d+)% larger", message)[1]) / 100
    close(mended.standard_errors_ / default.standard_errors_, 1 + growth, atol=0.01)
    assert not heard and not fit_and_listen(df, {"variance": "hessian"}, sample.arguments)[1]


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


@pytest.mark.parametrize("n", [1000, 20_000])
@pytest.mark.parametrize("width", [0, 0.01, 0.05])
def test_a_healthy_fit_evaluates_no_likelihood_for_its_checks(n, width, monkeypatch):
    monkeypatch.delattr(AdjustedProfile, "at")
    with warnings.catch_warnings(action="error"):
        fit(simulate(n, 1, 1, width, 0))


@given(
    st.sampled_from(list(COVARIATES)),
    st.sampled_from([100, 20, 5]),
    st.sampled_from([0.3, 0.9]),
    st.sampled_from([300, 10_000]),
    st.sampled_from([1, 3]),
)
def test_one_step_tells_how_far_the_whole_fit_moves(covariate, times, events, n, p):
    design = Design(times=times, events=events, covariate=covariate, p=p, n=n)
    (default, heard), adjusted = hear(design), hear(design, ADJUSTED)[0]
    shift = ((adjusted.params_ - default.params_) / default.standard_errors_).abs().max()
    is_warned = any(warning.category is PlugInBiasWarning for warning in heard)
    assert shift > 0.8 * LIMIT if is_warned else shift < 1.2 * LIMIT
