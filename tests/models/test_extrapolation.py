"""The one rule for the end of follow-up, in every call that gives a curve."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from lifelines_pb import ExactPBCompetingRisksFitter, ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from lifelines_pb.sklearn import ExactPBCoxRegressor
from tests.support.datasets import close
from tests.support.messages import no_warning


@functools.cache
def trial():
    """The same survival in all arms. The new one is followed for 6 months, the others for 36."""
    random, arm = np.random.RandomState(0), np.repeat(["a", "b", "new"], 300)
    time, end = random.exponential(12, 900), np.where(arm == "new", 6, 36)
    df = pd.DataFrame({"arm": arm, "x": random.normal(size=900), "t": np.minimum(time, end)})
    return df.assign(e=time < end, cause=(time < end) * (1 + df.index % 2), start=0, id=df.index)


@functools.cache
def cox():
    return ExactPBCoxFitter().fit(trial(), "t", "e", strata="arm", formula="x")


@functools.cache
def varying():
    fitter = ExactPBCoxTimeVaryingFitter()
    return fitter.fit(trial(), "e", stop_col="t", id_col="id", strata="arm", formula="x")


@functools.cache
def competing():
    fitter = ExactPBCompetingRisksFitter().fit(trial(), "t", "cause", strata="arm", formula="x")
    return pickle.loads(pickle.dumps(fitter))


X = pd.DataFrame({"arm": ["a", "new"], "x": 0.0, "id": [0, 1], "start": 0, "t": 36})
CALLS = {
    "survival": lambda t: cox().predict_survival_function(X, t),
    "cumulative hazard": lambda t: cox().predict_cumulative_hazard(X, t),
    "intervals": lambda t: cox().predict_survival_intervals(X, t),
    "standardized": lambda t: cox().standardized_survival(trial(), "arm", times=t).table,
    "differences": lambda t: cox().standardized_survival(trial(), "x", [0, 1], t).differences,
    "path": lambda t: varying().predict_survival_function(X, t),
    "path intervals": lambda t: varying().predict_path_intervals(X, t, carry_forward=True),
    "incidence": lambda t: competing().predict_cumulative_incidence(X, 1, t),
    "free of all causes": lambda t: competing().predict_survival_function(X, t),
    "incidence intervals": lambda t: competing().predict_incidence_intervals(X, t),
}


def warns_once(call, *args, match="follow-up ends at 6 in stratum 'new' of 'arm'", **kwargs):
    with pytest.warns(StatisticalWarning, match=match) as caught:
        result = call(*args, **kwargs)
    assert [warning.filename for warning in caught] == [__file__]
    return result


@pytest.mark.parametrize("name", CALLS)
def test_only_a_chosen_time_past_the_end_warns(name):
    with no_warning():
        CALLS[name](None)
        CALLS[name]([3, 6, 6 + 1e-12])
    table = warns_once(CALLS[name], [30, 6, 6.01])
    if "time" in table:
        is_new = table.row == 1 if "row" in table else ~table.value.isin(["a", "b"])
        assert table.extrapolated.dtype == bool
        assert table.extrapolated.tolist() == (is_new & (table.time > 6)).tolist()


@pytest.mark.parametrize(
    "call",
    [
        lambda t: cox().predict_survival_function(X, t, conditional_after=4),
        lambda t: cox().predict_survival_intervals(X, t, conditional_after=[30, 4]),
        lambda t: cox().standardized_survival(trial(), "arm", None, t, 4),
        lambda t: cox().standardized_survival(trial(), "arm", None, 1, 4).restricted_mean(t),
        lambda t: varying().predict_survival_function(X.assign(start=4), t, since_start=True),
    ],
)
def test_the_time_survived_counts(call):
    with no_warning():
        call(2)
    warns_once(call, 2.5)


def test_a_time_survived_past_the_end_warns_with_default_times():
    for call in (cox().predict_survival_function, cox().predict_median):
        warns_once(call, X, conditional_after=7)
        with no_warning():
            call(X, conditional_after=5)
    warns_once(varying().predict_path_intervals, X.assign(start=7))


def test_a_restricted_mean_warns_and_keeps_its_number():
    curves = cox().standardized_survival(trial(), "arm")
    assert warns_once(curves.restricted_mean, 30).difference["new"] == pytest.approx(8.01, abs=0.01)
    with no_warning():
        assert abs(curves.restricted_mean(6).difference["new"]) < 0.3


def test_expectations(rossi):
    warns_once(cox().predict_expectation, X)
    shorter = ExactPBCoxFitter().fit(trial(), "t", "e", strata="arm", formula="x", timeline=[4])
    model = ExactPBCoxFitter().fit(rossi, "week", "arrest")
    with no_warning():
        cox().predict_expectation(X[:1])
        shorter.predict_expectation(X, conditional_after=2)
        model.predict_expectation(rossi, conditional_after=0)
    match = r"row 1 \(3 such in all\).*follow-up ends at 52\."
    warns_once(model.predict_expectation, rossi[:4], [0, 26, 51, 52], match=match)


def test_an_average_tolerates_one_percent():
    df = trial()

    def mixed(new):
        chosen = (df.index < 500 - new) | (df.index >= 900 - new)
        return cox().standardized_survival(df, "x", [0], 30, population=chosen).table

    with no_warning():
        assert not mixed(5).extrapolated[0]
    assert warns_once(mixed, 6, match="1.2% of the averaged.*population=").extrapolated[0]


def test_a_curve_that_has_reached_zero_is_known(rossi):
    df = rossi.assign(arrest=rossi.arrest | (rossi.week == 52), start=0)
    model = ExactPBCoxFitter(variance="hessian").fit(df, "week", "arrest", formula="fin")
    paths = ExactPBCoxTimeVaryingFitter(variance="hessian")
    paths.fit(df, "arrest", stop_col="week", formula="fin")
    causes = ExactPBCompetingRisksFitter().fit(df, "week", "arrest", censored=None, formula="fin")
    with no_warning():
        model.predict_expectation(df[:2], conditional_after=30)
        tables = [
            model.predict_survival_intervals(df[:2], 99, conditional_after=30),
            model.standardized_survival(df, "fin", times=99).table,
            paths.predict_path_intervals(df[:2], 99, carry_forward=True),
        ]
        assert not causes.predict_incidence_intervals(df[:2], 99).extrapolated.any()
    for table in tables:
        close(table[["survival", "se", "extrapolated"]].astype(float).sum(), [0, 0, 0], atol=0)
    warns_once(model.predict_survival_function, df[:1], 1, 52, match="ends at 52")


def test_a_path_is_extrapolated_once_it_outstays_a_stratum():
    def path(leaves):
        rows = {"id": 0, "start": [0, leaves], "t": [leaves, 30], "arm": ["new", "a"], "x": 0}
        return varying().predict_path_intervals(pd.DataFrame(rows), [5, 7, 30]).extrapolated

    with no_warning():
        assert not path(6).any()
    assert warns_once(path, 8).tolist() == [False, True, True]


def test_a_last_time_in_single_precision(rossi):
    df = rossi.assign(week=(rossi.week / 52 * 0.7).astype("float32"))
    model = ExactPBCoxFitter().fit(df, "week", "arrest")
    with no_warning():
        model.predict_survival_function(df[:1], 0.7)
    warns_once(model.predict_survival_function, df[:1], 0.70001, match="follow-up ends")


def test_plots_stop_there():
    def ends(ax):
        return [max(line.get_xdata()) for line in ax.lines]

    with no_warning():
        assert ends(cox().plot_survival(X)) == [36, 6]
        curves = cox().standardized_survival(trial(), "arm", ["a", "new"])
        assert ends(curves.plot()) == pytest.approx([36, 6], abs=0.1)
        assert ends(curves.plot(differences=True))[0] == pytest.approx(6, abs=0.1)
        panels = cox().plot_partial_effects_on_outcome("x", [0])
        assert [ends(ax) for ax in panels] == [[36, 36], [36, 36], [6, 6]]
        panels = competing().plot_cumulative_incidence(X)
        assert [ax.dataLim.x1 for ax in panels] == pytest.approx([36, 6], rel=0.04)


def test_the_regressor_never_extrapolates_in_silence(rossi):
    model = ExactPBCoxRegressor().fit(rossi[["fin"]], rossi[["arrest", "week"]])
    with pytest.raises(ValueError, match="follow-up, 0 to 52"):
        model.predict_survival_function(rossi[["fin"]])[0](53)
    warns_once(model.fitter_.predict_survival_function, rossi[:1], 53, match="ends at 52")


@pytest.mark.parametrize("name", ["expectation", "median", "survival_function"])
def test_a_condition_past_the_follow_up_warns(name, rossi):
    predict = getattr(ExactPBCoxFitter().fit(rossi, "week", "arrest"), f"predict_{name}")
    # An expectation is an area to infinity, so that of row 0 is extrapolated too.
    rows = r"row 0 \(2 such" if name == "expectation" else r"row 1 \(1 such"
    with pytest.warns(StatisticalWarning, match=f"{rows}.*follow-up ends at 52"):
        result = predict(rossi[:2], conditional_after=[3, 100])
    if name == "expectation":
        close(result[1], 52, atol=1e-9)
    else:
        with no_warning():
            predict(rossi, conditional_after=rossi.week)
