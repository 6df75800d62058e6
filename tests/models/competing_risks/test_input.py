"""Odd data get the right answer, or an error that names the cause and a remedy that works."""

import enum
import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning
from numpy.testing import assert_allclose

from lifelines_pb import ExactPBCompetingRisksFitter, ExactPBCoxFitter
from tests.support import competing_data as data
from tests.support import competing_plain as plain
from tests.support.competing_data import fit

FRAME = data.sample(90)
WORDS = FRAME.assign(E=FRAME.E.map({0: "alive", 1: "death", 2: "discharge"}))
End = enum.Enum("End", "OPEN REPAID DEFAULT")
ALL_TIES = ["pb", "prentice-gloeckler", "efron", "breslow"]


def assert_maximises_the_plain_likelihood(model, df, ties):
    def value(beta):
        return plain.log_likelihood(df, df[["x", "z"]].to_numpy() @ beta.reshape(-1, 2).T, ties)

    beta = model.params_.to_numpy()
    assert model.log_likelihood_ == pytest.approx(value(beta), abs=1e-7)
    move = 1e-3 * np.cos(np.arange(len(beta)))
    assert value(beta + move) == pytest.approx(value(beta - move), abs=1e-7)


@pytest.mark.parametrize(
    ("column", "censored", "causes"),
    [
        (WORDS.E, "alive", ["death", "discharge"]),
        (WORDS.E.astype("string") + " ", "alive", ["death", "discharge"]),
        (WORDS.E.map(str.encode), b"alive", ["death", "discharge"]),
        (pd.Categorical.from_codes(FRAME.E, ["-", "z", "a", "unused"]), "-", ["z", "a"]),
        (WORDS.E.mask(FRAME.E == 0), np.nan, ["death", "discharge"]),
        (WORDS.E.replace("alive", ""), "", ["death", "discharge"]),
        (FRAME.E.astype("Int64").replace(0, pd.NA), pd.NA, [1, 2]),
        (FRAME.E.map(dict(enumerate(End))), End.OPEN, [End.REPAID, End.DEFAULT]),
        (FRAME.E.astype(str), 0, ["1", "2"]),
        (FRAME.E.astype(float), 0, [1, 2]),
        (FRAME.E.astype("Int64") - 1, -1, [0, 1]),
        (FRAME.E.map({0: 0, 1: 7, 2: "other"}), 0, [7, "other"]),
        (FRAME.E.map({0: ("a", 0), 1: ("a", 1), 2: ("a", 2)}), ("a", 0), [("a", 1), ("a", 2)]),
    ],
)
def test_causes_are_any_labels(column, censored, causes):
    df = FRAME.assign(E=column)
    before, model, expected = df.copy(), fit(df, "efron", censored=censored), fit(FRAME, "efron")
    assert model.params_.index.tolist() == [(k, name) for k in causes for name in "xz"]
    assert_allclose(model.params_, expected.params_)
    curves = model.predict_cumulative_incidence(df[:2], causes[1])
    assert_allclose(curves, expected.predict_cumulative_incidence(df[:2], 2))
    pd.testing.assert_frame_equal(df, before)


@pytest.mark.parametrize("missing", [None, np.nan, " "])
def test_a_missing_label(missing):
    df = WORDS.copy()
    df.loc[4, "E"] = missing
    with pytest.raises(ValueError, match=r"'E' has 1 missing label.*row 4.*censored="):
        fit(df, censored="alive")


@pytest.mark.parametrize("censored", [0, "Alive"])
def test_a_wrong_label_for_censoring(censored):
    with pytest.raises(ValueError, match=r"'alive' would count as a cause.*censored='alive'"):
        fit(WORDS, censored=censored)


@pytest.mark.parametrize("ties", ALL_TIES[:2])
def test_no_censored_rows(ties):
    df = FRAME[FRAME.E > 0]
    with pytest.warns(StatisticalWarning, match=r"No row of 'E' has the label.*censored=None"):
        model = fit(df, ties)
    assert_maximises_the_plain_likelihood(model, df, ties)
    assert_allclose(fit(WORDS[FRAME.E > 0], ties, censored=None).params_, model.params_)


@pytest.mark.parametrize("ties", ALL_TIES[:2])
def test_everyone_fails_at_the_last_time(ties):
    df = data.ending_in_failure(70)
    model = fit(df, ties)
    assert_maximises_the_plain_likelihood(model, df, ties)
    assert not model.predict_survival_function(df, [3, 9]).to_numpy().any()
    band = model.predict_incidence_intervals(df, 3)
    assert_allclose(band.groupby("row").incidence.sum(), 1)
    assert_allclose(band.se[::2], band.se[1::2])
    assert band.se.between(1e-3, 0.5).all()


def test_everyone_fails_at_the_only_time():
    df = WORDS[FRAME.E > 0].assign(T=1)
    with pytest.raises(ConvergenceError, match=r"'x' for the cause 'death'.*collinear"):
        fit(df, censored=None)
    assert len(fit(df, censored=None, formula={"death": "x", "discharge": "1"}).params_) == 1


@pytest.mark.parametrize("ties", ALL_TIES)
def test_a_cause_without_events_in_a_stratum(ties):
    df = FRAME.assign(group=(FRAME.index % 2 == 0) & (FRAME.E != 2))
    df = pd.concat([df, df[:3].assign(E=0, group="eventless")], ignore_index=True)
    model = fit(df, ties, strata="group")
    if ties in ALL_TIES[:2]:
        assert_maximises_the_plain_likelihood(model, df, ties)
    band = model.predict_incidence_intervals(df[:1].assign(group=True), 5).set_index("cause")
    assert band.incidence[1] > 0 and not band.loc[2, "incidence":].any()
    assert (model.predict_survival_function(df[-1:]) == 1).all(axis=None)
    with pytest.raises(ConvergenceError, match="'w' for the cause 2 is constant within"):
        fit(df.assign(w=df.x * df.group.eq(True)), ties, formula="w", strata="group")


@pytest.mark.parametrize("ties", ALL_TIES)
def test_a_cause_seen_once(ties):
    df = FRAME.copy()
    df.loc[0, ["x", "z", "T", "E"]] = 0.1, 0.2, 2, 3
    with pytest.warns(StatisticalWarning, match="cause 3 has 1 failure for 2 coefficients"):
        model = fit(df, ties)
    if ties in ALL_TIES[:2]:
        assert_maximises_the_plain_likelihood(model, df, ties)
    else:
        cox = ExactPBCoxFitter(ties=ties).fit(df.assign(E=df.E == 3), "T", "E")
        assert_allclose(model.params_[3], cox.params_, atol=1e-7)
    df.loc[0, "x"] = 5
    with (
        pytest.warns(StatisticalWarning),
        pytest.warns(ConvergenceWarning, match="for the cause 3"),
    ):
        separated = fit(df, ties)
    assert separated.standard_errors_[[1, 2]].max() < 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit(df, ties, penalizer=0.1)
        fit(df, ties, formula={1: "x", 2: "x", 3: "1"})


@pytest.mark.parametrize(
    "labels", [np.arange(90), [f"P{k // 3}" for k in range(90)], FRAME.x, np.arange(6)]
)
def test_an_event_column_that_is_an_id(labels):
    with pytest.raises(ValueError, match=r"'E' has \d+ different labels.*looks like an ID"):
        fit(FRAME[: len(labels)].assign(E=labels))


def test_an_id_with_several_rows_each_is_doubted():
    with pytest.warns(StatisticalWarning, match="'E' has 14 causes, most with under 20 rows"):
        fit(FRAME.assign(E=FRAME.index // 6), "efron")


@pytest.mark.parametrize("formula", [{1: "x + z", 2: "z + x"}, {1: "x", 2: "z"}])
def test_subjects_without_names_are_refused_if_the_formulas_differ(formula):
    model = fit(FRAME, "efron", formula=formula)
    for subjects in (np.ones((1, len(model.params_[1]))), [1.0, 0.0], pd.Series([1.0, 0.0])):
        with pytest.raises(TypeError, match="Pass a DataFrame or a dict"):
            model.predict_survival_function(subjects)
    named = [{"x": 1, "z": 0}, [{"z": 0, "x": 1}], pd.Series({"x": 1, "z": 0})]
    assert len({model.predict_survival_function(subject, 3).iloc[0, 0] for subject in named}) == 1


@pytest.mark.parametrize(
    ("change", "arguments", "error", "message"),
    [
        ({"E": 0}, {}, ValueError, "'E' has no events"),
        ({}, {"formula": {1: "x"}}, ValueError, "no entry for the cause 2"),
        ({}, {"formula": {1: "x", 2: "x", 3: "x"}}, KeyError, "no cause 3. The causes are 1, 2"),
        ({}, {"formula": "x + E"}, ValueError, "outcome"),
        ({}, {"strata": "E"}, ValueError, "'E' is named as event_col and in another"),
        ({}, {"censored": [0, 1]}, TypeError, "one label"),
        ({}, {"penalizer": -1}, ValueError, "penalizer must not be negative"),
        ({}, {"ties": "exact"}, ValueError, "ties='exact' is unknown"),
        ({"z": 1.0}, {}, ConvergenceError, "'z' for the cause 1, 'z' for the cause 2 is constant"),
        ({"z": 2 * FRAME.x}, {}, ConvergenceError, "collinear"),
        ({"z": FRAME.z.mask(FRAME.index == 3)}, {}, ValueError, "'z' has 1 missing value"),
        ({"w": 0}, {"weights_col": "w"}, ValueError, "Weights must be positive"),
        ({"s": 9}, {"entry_col": "s"}, ValueError, "stops before its entry"),
    ],
)
def test_bad_input(change, arguments, error, message):
    with pytest.raises(error, match=message):
        fit(FRAME.assign(**change), **arguments)


def test_bad_calls_leave_the_fit_as_it_was():
    model = ExactPBCompetingRisksFitter(ties="efron")
    with pytest.raises(AttributeError, match="Must call `fit` first"):
        model.predict_survival_function(FRAME)
    before = model.fit(WORDS.assign(g=1), "T", "E", "alive", strata="g").params_
    with pytest.raises(KeyError, match="no column 'time'"):
        model.fit(FRAME, "time", "E")
    with pytest.raises(KeyError, match=r"no cause 'alive'. The causes are 'death', 'discharge'"):
        model.predict_cumulative_incidence(FRAME.assign(g=1), "alive")
    with pytest.raises(ValueError, match=r"stratum 2 .* was not in the training data"):
        model.predict_survival_function(FRAME.assign(g=2))
    pd.testing.assert_series_equal(model.params_, before)
