"""Advice from tests, intervals and diagnostics works when it is followed."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from lifelines_pb._data import limits
from lifelines_pb.simulation import simulate
from lifelines_pb.sklearn import ExactPBCoxRegressor
from tests.support.datasets import REFERENCE, close
from tests.support.frames import efron, varied
from tests.support.messages import complaint, no_warning

DF = varied()[["week", "arrest", "age", "fin", "wexp", "prio"]]
ROBUST = {
    "weights": {"weights_col": "by_outcome", "weight_type": "sampling"},
    "clusters": {"cluster_col": "pair"},
}


def sampled():
    return DF.assign(by_outcome=4 - 3 * DF.arrest, pair=DF.index // 2, id=DF.index)


def split_at(df, week):
    early = df.assign(start=0, stop=df.week.clip(upper=week), arrest=df.arrest * (df.week <= week))
    late = df[df.week > week].assign(start=week, stop=df.week)
    return pd.concat([early.assign(late=0), late.assign(late=1)], ignore_index=True)


@pytest.mark.parametrize("kind", ROBUST)
def test_standardized_curves_are_robust_throughout(kind):
    df = sampled()
    model = efron(df, "fin", **ROBUST[kind])
    assert "standardized_survival has errors" in complaint(model.predict_survival_intervals, df)
    with no_warning():
        assert (model.standardized_survival(df, "fin", times=30).table.se > 0).all()


def test_a_robust_test_of_proportional_hazards():
    df = sampled()
    model = efron(df, "age", cluster_col="pair")
    assert "time_effects=, and use wald_test" in complaint(model.proportional_hazards_test, df)
    arguments = {"id_col": "id", "formula": "age + age:late", "cluster_col": "pair"}
    with no_warning():
        varying = ExactPBCoxTimeVaryingFitter(ties="efron")
        test = varying.fit(split_at(df, 20), "arrest", **arguments).wald_test("age:late")
    close(test.p_value, varying.summary.p["age:late"], atol=1e-12)


def test_hazards_that_are_not_proportional(capsys):
    def printed(df, formula, **arguments):
        efron(df, formula, **arguments).check_assumptions(df, p_value_threshold=0.1)
        return " ".join(capsys.readouterr().out.split())

    assert "pass its column in strata=" in printed(DF, "wexp")
    assert "looks okay" in printed(DF, "prio", strata="wexp")
    message = printed(DF, "prio + age")
    assert "time_effects={'age': 'np.log(t)'}" in message
    changing = efron(DF, "prio + age", time_effects={"age": "np.log(t)"})
    assert changing.wald_test("age:np.log(t)").p_value < 0.05
    assert "bin it and stratify" in message and "show_plots=True" in message
    assert "looks okay" in printed(DF.assign(age=pd.qcut(DF.age, 4)), "prio", strata="age")
    assert "proportional_hazards_test(df)" in message
    model = efron(DF, "age")
    assert model.proportional_hazards_test(DF).p["age"] < 0.05
    assert np.shape(model.check_assumptions(DF, show_plots=True)) == (1, 2)


def test_intervals_that_are_too_many(monkeypatch):
    model = efron(DF, "age")
    monkeypatch.setattr(limits, "MOST_CELLS", 3000)
    assert "times=, or fewer subjects" in complaint(model.predict_survival_intervals, DF)
    assert len(model.predict_survival_intervals(DF, times=30)) == len(DF)
    assert model.predict_survival_intervals(DF[:2]).row.nunique() == 2
    message = complaint(model.plot_survival, DF)
    assert "fewer subjects" in message and "times=" not in message  # the plot has no such argument
    assert len(model.plot_survival(DF[:2]).lines) == 2


def test_an_old_fit_is_refitted():
    old = pickle.loads((REFERENCE / "format-1.pickle").read_bytes())[0]
    df = simulate(100, 1, 1, 0.1, 0).assign(**dict.fromkeys(np.ravel(old.strata or []), 0))
    assert "Refit the model" in complaint(old.predict_survival_intervals, df)
    with no_warning():
        assert (old.fit(df, "T", "E").predict_survival_intervals(df, 0.5).se > 0).all()


def test_a_parametric_fit_has_no_wald_test():
    with pytest.warns(StatisticalWarning, match="lifelines fitted it"):
        parametric = ExactPBCoxFitter("piecewise", breakpoints=[20]).fit(DF[:99], "week", "arrest")
    name = re.search(r"baseline_estimation_method='(\w+)'", complaint(parametric.wald_test))[1]
    with no_warning():
        assert 0 < ExactPBCoxFitter(name).fit(DF, "week", "arrest").wald_test().p_value < 1


def test_strata_that_end_early_are_left_out():
    df = DF.assign(site=DF.index % 2)
    df = df.assign(arrest=df.arrest * ((df.site == 0) | (df.week <= 10)))
    df["week"] = df.week.mask(df.site == 1, df.week.clip(upper=10))

    def curves(times=50, population=None):
        model = efron(df, "fin", strata="site")
        return model.standardized_survival(df, "fin", times=times, population=population)

    assert "earlier times, or average over those who are followed" in complaint(curves)
    with no_warning():
        assert len(curves(population=df.site == 0).table) == len(curves(10).table) == 2


def horizon(df, end):
    return efron(df, "fin").standardized_survival(df, "fin", times=1).restricted_mean(end)


def follow_up(df, end):
    return efron(df, "fin").compute_followup_hazard_ratios(df, [end])


def step_function(df, end):
    model = ExactPBCoxRegressor(ties="efron").fit(df[["fin"]], df[["arrest", "week"]])
    return model.baseline_survival_(end)


def forecast(df, end):
    model = ExactPBCoxTimeVaryingFitter(ties="efron")
    model.fit(df.assign(start=0), "arrest", stop_col="week", formula="fin")
    return model.predict_survival_function(df[:1].assign(start=0, week=end), end)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (horizon, "ends at"),
        (follow_up, "duration,"),
        (step_function, "0 to"),
        (forecast, "ends at"),
    ],
)
def test_the_end_of_follow_up_is_accepted_as_printed(call, words):
    df = DF.assign(week=DF.week / 52 * 1.0666666666666)  # rounds up at any number of digits
    end = float(re.search(rf"{words} (\d+\.\d+)", complaint(call, df, 2.0))[1])
    with no_warning():
        assert np.isfinite(call(df, end)).all(axis=None)
