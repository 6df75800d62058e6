"""A fit keeps nothing that its caller can change by accident, and lets its time be pinned."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

from lifelines_pb import ExactPBCompetingRisksFitter, ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from tests.support.frames import varied
from tests.support.messages import printed

pytestmark = pytest.mark.filterwarnings("ignore:A piecewise baseline")

DF = varied()[["week", "arrest", "age", "prio", "fin", "mar"]].assign(start=0)
OUTCOMES = {"duration_col": "week", "event_col": "arrest"}
FITTERS = {
    "cox": (ExactPBCoxFitter, OUTCOMES),
    "time-varying": (ExactPBCoxTimeVaryingFitter, {"event_col": "arrest", "stop_col": "week"}),
    "competing": (ExactPBCompetingRisksFitter, OUTCOMES),
}


@pytest.mark.parametrize("name", FITTERS)
def test_arguments_changed_after_the_fit(name, capsys):
    kind, columns = FITTERS[name]
    df, penalizer = DF.copy(), np.array([0.1, 0.2])
    settings = {} if name == "competing" else {"reference": {"age": 25, "prio": 3}}
    lists = {"formula": ["age", "prio"], "strata": ["fin", "mar"]}
    if name == "cox":
        lists["timeline"] = [10.0, 20.0]
    model = kind(penalizer=penalizer, **settings).fit(df, **columns, **lists)
    before, summary = copy.deepcopy(model), printed(model, capsys)
    for given in [*lists.values(), *settings.values()]:
        given.clear()
    penalizer[:], df.loc[:, :] = 9, 0
    if name != "competing":
        model.formula.clear(), model.strata.clear()
        assert (model.formula, model.strata) == (["age", "prio"], ["fin", "mar"])
        pd.testing.assert_frame_equal(model.anova(DF), before.anova(DF))
    assert printed(model, capsys) == summary
    pd.testing.assert_frame_equal(*(m.predict_survival_function(DF[:3]) for m in (model, before)))


def test_a_list_that_is_handed_to_lifelines():
    strata = ["fin"]
    model = ExactPBCoxFitter("piecewise", breakpoints=[20])
    model.fit(DF, **OUTCOMES, formula="age", strata=strata)
    strata.append("mar")
    assert model.strata in ("fin", ["fin"])


@pytest.mark.parametrize("name", [*FITTERS, "piecewise"])
def test_the_time_of_a_fit_can_be_pinned(name, capsys):
    kind, columns = FITTERS.get(name, FITTERS["cox"])
    model = kind(ties="efron") if name in FITTERS else kind(name, breakpoints=[20])
    model._time_fit_was_called = "too early"
    twin = copy.copy(model.fit(DF, **columns, formula="age"))
    assert model._time_fit_was_called.endswith("UTC")
    model._time_fit_was_called = "at noon"
    assert pickle.loads(pickle.dumps(model))._time_fit_was_called == "at noon"
    assert "time fit was run = at noon" in printed(model, capsys)
    if name in FITTERS:
        assert twin._time_fit_was_called.endswith("UTC")
    assert model.fit(DF, **columns, formula="age")._time_fit_was_called.endswith("UTC")
