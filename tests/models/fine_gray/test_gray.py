"""Gray's test. The reference statistics are from `cuminc` in R's cmprsk 2.2-11."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines.exceptions import StatisticalWarning
from scipy import stats

from lifelines_pb import ExactPBCompetingRisksFitter, gray_test
from lifelines_pb._models.fine_gray import gray
from tests.programs import incidence_study as study
from tests.support import competing_data as data
from tests.support.libraries import LIBRARIES, in_library
from tests.support.messages import complaint

DF = data.sample(120, 2, 5).assign(g=np.arange(120) % 3, s=np.arange(120) % 2)


def statistic(df, cause=1, **arguments):
    return gray_test(df, "T", "E", "g", cause, **arguments).test_statistic


@pytest.mark.parametrize(
    ("strata", "expected"), [(None, [2.69691325, 3.08581101]), ("s", [2.3208974, 2.76797018])]
)
def test_the_waiting_list_gives_cmprsks_statistics(strata, expected):
    df = data.waiting_list()
    above = df[["age", "year"]] > df[["age", "year"]].median()
    df = df.assign(g=above.sum(axis=1), s=np.arange(len(df)) % 2)
    for cause in (1, 2):
        result = gray_test(df, "T", "E", "g", cause, strata=strata)
        assert result.test_statistic == pytest.approx(expected[cause - 1], rel=1e-7)
        assert result.p_value == pytest.approx(stats.chi2.sf(result.adjusted_statistic, 2))


@pytest.mark.parametrize(
    ("n", "times", "groups", "strata", "expected"),
    [
        (60, None, 2, 1, [0.113972138745, 0.040338002436]),
        (150, 4, 3, 3, [17.4979484691, 5.8242058317, 8.9306959459]),
        (400, 30, 4, 1, [135.934607855, 44.846324849]),
        (90, 3, 2, 3, [9.6082444124]),
    ],
)
def test_simulated_data_give_cmprsks_statistics(n, times, groups, strata, expected):
    df = data.sample(n, len(expected), times)
    df = df.assign(g=np.digitize(df.x, [-0.5, 0.5, 1][: groups - 1]), s=df.index % strata)
    found = [statistic(df, 1 + k, strata="s") for k in range(len(expected))]
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("causes", "times"), [(2, None), (1, 4)])
def test_without_ties_between_causes_nothing_is_adjusted(causes, times):
    result = gray_test(data.sample(120, causes, times).assign(g=DF.g), "T", "E", "g", 1)
    assert result.p_value == pytest.approx(stats.chi2.sf(result.test_statistic, 2), rel=1e-12)


def test_on_a_grid_the_adjusted_variance_is_the_delta_methods_and_grays_is_too_small():
    # Expected counts by outcome (the cause, another, censored), time and group, for one incidence.
    of_cause = np.array([[3, 3], [1.5, 1.5], [0.5, 0.5]])
    shares = np.array([of_cause, [[1, 3], [1, 1], [1, 0.5]], [[0, 0], [0, 0], [2, 0.5]]]) / 10
    cells = shares * [1e7, 2e7]

    def found(cells):
        at_risk = cells.sum(axis=0)[::-1].cumsum(axis=0)[::-1]
        return gray._score_and_covariances(gray._Counts(at_risk, *cells[:2], np.zeros(3, int)))

    steps = np.eye(cells.size).reshape(-1, *cells.shape)
    slopes = np.array([found(cells + step)[0][0] - found(cells - step)[0][0] for step in steps]) / 2
    slopes = slopes.reshape(cells.shape)
    variance = np.sum(cells * (slopes - (shares * slopes).sum(axis=(0, 1))) ** 2)
    _, grays, adjusted = found(cells)
    assert adjusted[0, 0] == pytest.approx(variance, rel=1e-5)
    assert grays[0, 0] < 0.9 * variance


def test_one_time_gives_the_chi_squared_test_of_a_table():
    df = DF.assign(T=1)
    pearson = stats.chi2_contingency(pd.crosstab(df.g, df.E == 1)).statistic
    assert statistic(df) == pytest.approx(pearson * 119 / 120)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_the_order_of_rows_the_labels_and_the_scale_of_time_change_nothing(seed):
    names = np.random.default_rng(seed).permutation(["a", "b", "c"])
    df = DF.assign(g=names[DF.g], E=names[DF.E], T=np.exp(DF["T"]), s=names[DF.s])
    df = df.sample(frac=1, random_state=seed)
    untouched = df.copy()
    found = gray_test(df, "T", "E", "g", names[1], censored=names[0], strata=["s"])
    expected = gray_test(DF, "T", "E", "g", 1, strata="s")
    pd.testing.assert_frame_equal(found.summary, expected.summary, rtol=1e-12)
    pd.testing.assert_frame_equal(df, untouched)


@pytest.mark.parametrize("library", LIBRARIES)
def test_other_frames_give_the_same(library):
    df = DF.assign(g=DF.g.map({0: "a", 1: "b", 2: "c"}).astype("category"))
    assert statistic(in_library(df, library), strata="s") == statistic(df, strata="s")


@pytest.mark.parametrize(
    "df",
    [
        DF.assign(T=DF["T"].mask(DF.index == 3)),
        DF.assign(T=DF["T"].mask(DF.index == 3, np.inf)),
        DF.assign(T="soon"),
        DF.assign(E=DF.E.mask(DF.index == 3)),
        DF.assign(E=0),
        DF.assign(E=DF.index),
        DF.assign(E=DF.E.map({0: "censored", 1: "a", 2: "b"})),
        DF.assign(s=DF.s.mask(DF.index == 3)),
        DF.drop(columns="T"),
        DF[:0],
        DF.to_numpy(),
    ],
)
def test_bad_input_gets_the_fitters_errors(df):
    expected = complaint(ExactPBCompetingRisksFitter().fit, df, "T", "E", formula="x", strata="s")
    assert complaint(statistic, df, strata="s") == expected


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"g": "a"}, {}, "no groups to compare"),
        ({"g": DF.x}, {}, "looks like an ID or a measurement"),
        ({"g": DF.g.mask(DF.index == 3)}, {}, "'g' has 1 missing"),
        ({}, {"cause": 3}, "There is no cause 3"),
        ({}, {"cause": 0}, "There is no cause 0"),
        ({}, {"strata": "g"}, "in another argument too"),
        ({"s": DF.g}, {"strata": "s"}, "leave those strata out"),
    ],
)
def test_bad_groups_and_causes_are_refused(changes, arguments, message):
    with pytest.raises(ValueError, match=message):
        statistic(DF.assign(**changes), **arguments)


def test_a_group_that_is_never_at_risk_with_the_others_adds_nothing():
    early = pd.concat([DF, DF[:3].assign(T=0.5, E=0, g=9)])
    with pytest.warns(StatisticalWarning, match="2 df in place of 3"):
        assert statistic(early) == pytest.approx(statistic(DF))


def test_a_tie_beyond_a_groups_survivors_still_has_a_covariance():
    # Gray's estimate of the covariance is indefinite here, and cmprsk's statistic is -1407.
    failures = np.array([[60, 7, 0, 0, 0], [26, 16, 7, 6, 3], [47, 18, 9, 1, 0]])
    group, time = np.indices(failures.shape).reshape(2, -1).repeat(failures.ravel(), axis=1)
    df = pd.DataFrame({"T": 1 + time, "E": 1, "g": group})
    result = gray_test(df, "T", "E", "g", 1, censored=None)
    assert result.degrees_freedom == 2 and 0 < result.p_value < 1e-4
    assert stats.kruskal(*(time[group == k] for k in range(3))).pvalue < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("design", study.GRAY)
def test_the_size_is_five_percent(design):
    assert 0.035 < study.gray_size(design, 2000)[1] < 0.065
