"""What must not change a Cox fit, besides the invariants of `tests/contract`."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lifelines_pb import ExactPBCoxFitter
from tests.support.datasets import EVERYTHING, METHODS, close, fit, messy

methods, seeds = st.sampled_from(list(METHODS)), st.integers(0, 10_000)


def assert_same(one, other):
    close(one.params_, other.params_, atol=1e-8)
    close(one.standard_errors_, other.standard_errors_, atol=1e-8)
    close(one.log_likelihood_, other.log_likelihood_, atol=1e-8)


@given(methods, seeds, st.sampled_from([np.exp, np.sqrt, lambda t: 1e-9 * t, lambda t: t**3 - 50]))
def test_monotone_change_of_time(method, seed, change):
    df = messy(seed=seed)
    changed = df.assign(T=change(df["T"]), entry=change(df.entry))
    assert_same(fit(df, method, **EVERYTHING), fit(changed, method, **EVERYTHING))


@pytest.mark.parametrize("method", METHODS)
def test_strata_without_events_or_with_one_subject_are_harmless(method):
    df = messy()[["T", "E", "x", "group"]]
    extra = pd.DataFrame({"T": [2, 3, 4], "E": [0, 0, 1], "x": df.x.mean(), "group": list("yyz")})
    more = pd.concat([df.astype({"E": int}), extra], ignore_index=True)
    fitter = fit(more, method, strata="group")
    assert_same(fitter, fit(df, method, strata="group"))
    assert (fitter.baseline_survival_["y"] == 1).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_covariate_free_model_has_the_null_likelihood(method, twelve):
    full, empty = fit(twelve[["T", "E", "x"]], method), fit(twelve[["T", "E"]], method, robust=True)
    close(
        2 * (full.log_likelihood_ - empty.log_likelihood_),
        full.log_likelihood_ratio_test().test_statistic,
    )
    assert empty.summary.empty and empty.concordance_index_ == 0.5
    assert empty.log_likelihood_ratio_test().p_value == 1
    assert fit(twelve, method, formula="1").log_likelihood_ == empty.log_likelihood_
    close(empty.compute_residuals(twelve, "martingale").martingale.sum(), 0, atol=1e-10)


def test_a_reference_at_the_means_is_the_default(rossi):
    means = rossi.drop(columns=["week", "arrest"]).mean()
    given = ExactPBCoxFitter(reference=means[::-1].to_dict()).fit(rossi, "week", "arrest")
    assert_same(given, ExactPBCoxFitter().fit(rossi, "week", "arrest"))


def test_a_reference_may_name_the_columns_of_a_formula(twelve):
    by_column = fit(twelve, settings={"reference": {"x": 0, "group": "a"}}, formula="x + group")
    assert_same(by_column, fit(twelve, settings={"reference": "zero"}, formula="x + group"))
    with pytest.raises(ValueError, match=r"reference needs one value.*'group'"):
        fit(twelve, settings={"reference": {"x": 0}}, formula="x + group")
