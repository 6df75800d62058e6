"""Advice about a call's arguments works: each call is made wrongly, and then as it was told."""

import functools

import numpy as np
import pytest
from matplotlib import pyplot

from lifelines_pb import ExactPBCoxFitter, compare_ties, group_times
from lifelines_pb._data import limits
from tests.support.frames import default, efron, varied
from tests.support.messages import complaint, follow_advice, no_warning

DF = varied()[["week", "arrest", "age", "fin", "mar", "prio"]]
HALVES = DF.assign(w=0.5)


def fit(formula="age + fin", df=DF, arguments=None, **settings):
    fitter = ExactPBCoxFitter(**{"ties": "efron"} | settings)
    return fitter.fit(df, "week", "arrest", formula=formula, **arguments or {})


@functools.cache
def model(strata=None):
    return efron(DF, "age + fin", strata=strata)


def with_cell(cell):
    return efron(DF.assign(site=[cell, *DF.mar[1:]]), "age", strata="site")


def with_weights(ties):
    return fit(df=DF.assign(w=1), arguments={"weights_col": "w"}, ties=ties).score(HALVES)


def in_three_clusters(constraints):
    df = DF.assign(c=DF.index % 3)
    return efron(df, "age + fin + prio", cluster_col="c").wald_test(constraints)


def on_axes(count):
    axes = pyplot.subplots(1, count)[1]
    return model("mar").plot_partial_effects_on_outcome("age", [20], ax=axes)


CALLS = {
    "the name of a column": (lambda c: ExactPBCoxFitter().fit(DF, c, "arrest"), DF.week, "week"),
    "duration_col is needed": (lambda c: ExactPBCoxFitter().fit(DF, c, "arrest"), None, "week"),
    "one number or one label": (with_cell, [0, 1], 0),
    "how it was filtered": (lambda least: efron(DF[DF.age > least]), 99, 20),
    "1 or True marks an event": (lambda e: efron(DF.assign(arrest=e)), 0, DF.arrest == 1),
    "DataFrame": (efron, DF.to_numpy(), DF),
    "a string such as 'age + sex'": (fit, {"age"}, "age + fin"),
    "The choices are 'pb', 'efron'": (lambda ties: fit(ties=ties), "exact", "pb"),
    "'mean', 'zero' and a mapping": (lambda r: fit(reference=r), "median", "zero"),
    "one value for each of 'age', 'fin'": (
        lambda reference: fit(reference=reference, ties="pb"),
        {"age": 20},
        {"age": 20, "fin": 0},
    ),
    "each of the 2 covariates": (lambda p: fit(penalizer=p), [0.1] * 3, [0.1] * 2),
    "'step_size', 'precision'": (
        lambda name: efron(DF, fit_options={name: 1e-6}),
        "tolerance",
        "precision",
    ),
    "the outcome itself. Leave it out": (lambda o: efron(DF, "age", offset_col=o), "week", None),
    "Must call `fit` first": (lambda fitter: fitter().summary, ExactPBCoxFitter, fit),
    "needs 2 columns, 'age', 'fin'": (lambda row: model().predict_median(row), [20], [20, 1]),
    "one finite time for each of the 2": (
        lambda after: model().predict_median(DF[:2], after),
        [1, 2, 3],
        [1, 2],
    ),
    "Leave those rows out": (
        lambda rows: model().predict_median(DF[rows], np.array([5, 100])[rows]),
        slice(2),
        slice(1),
    ),
    "between 0 and 1": (lambda p: model().predict_percentile(DF, p), 50, 0.5),
    "between the first event, at 1, and the longest duration, 52": (
        lambda end: model().compute_followup_hazard_ratios(DF, [end]),
        60,
        52,
    ),
    "or with ties='efron', to use such weights": (with_weights, "pb", "efron"),
    "needs 2 items": (
        lambda values: model().plot_partial_effects_on_outcome(["age", "fin"], values),
        [[20, 1, 0]],
        [[20, 1]],
    ),
    "needs 2 axes": (on_axes, 3, 2),
    "Pass the frame that was given to fit, in any order": (
        lambda df: model().anova(df),
        DF[1:],
        DF[::-1],
    ),
    "Try versus=df.iloc[[0]]": (lambda v: model().hazard_ratios(DF, v), DF[:2], DF.iloc[[0]]),
    "Give both the same one, or leave it out": (
        lambda df: model("mar").hazard_ratios(df, df[:1]),
        DF,
        DF.drop(columns="mar"),
    ),
    "Drop one of them": (lambda spec: model().wald_test(spec), "age = 0, age = 1", "age = 0"),
    "in backticks": (
        lambda spec: fit("age + `age-0`", DF.rename(columns={"prio": "age-0"})).wald_test(spec),
        "age-0 = 1",
        "`age-0` = 1",
    ),
    "Test fewer at a time": (in_three_clusters, "age, fin, prio", "age, fin"),
    "Fit the larger model": (
        lambda larger: fit(larger).likelihood_ratio_test(DF, "prio"),
        "age + fin",
        "age + fin + prio",
    ),
    "Leave out the terms": (lambda f: model().likelihood_ratio_test(DF, f), "fin + age", "fin"),
    "or '1' for no covariates": (lambda f: model().likelihood_ratio_test(DF, f), None, "1"),
    "Fit with l1_ratio=0": (lambda share: fit(penalizer=0.01, l1_ratio=share).wald_test(), 1, 0),
    "Use 'km'": (
        lambda how: fit(df=(df := DF.assign(week=DF.week - 1))).proportional_hazards_test(df, how),
        "log",
        "km",
    ),
    "Choose some with values=": (
        lambda values: model().standardized_survival(DF, "age", values, 30),
        None,
        [20, 30],
    ),
    "Choose an earlier horizon": (
        lambda end: model().standardized_survival(DF, "fin", times=30).restricted_mean(end),
        60,
        52,
    ),
    "such as ('pb', 'efron')": (
        lambda methods: compare_ties(DF, "week", "arrest", methods),
        (),
        ("pb", "efron"),
    ),
    "0 or more": (lambda width: group_times(DF.week, width), -1, 0),
}


@pytest.mark.parametrize("advice", CALLS)
def test_a_call_repeated_as_told(advice):
    follow_advice(advice, *CALLS[advice])


@pytest.mark.parametrize(
    ("settings", "arguments"), [({"firth": True}, {}), ({}, {"offset_col": "mar"})]
)
def test_what_only_the_semi_parametric_model_has(settings, arguments):
    spline = {"baseline_estimation_method": "spline", "n_baseline_knots": 2}
    message = complaint(fit, arguments=arguments, **settings, **spline)
    assert "baseline_estimation_method='breslow'" in message
    with no_warning():
        assert len(fit(arguments=arguments, **settings).params_) == 2


def test_too_many_covariates(monkeypatch):
    monkeypatch.setattr(limits, "MOST_COVARIATES", 3)
    assert "Choose some with formula=" in complaint(efron, DF)
    assert "cluster_col or strata" in complaint(efron, DF, "fin + C(age)")
    with no_warning():
        assert len(efron(DF, "fin", strata="age").params_) == 1


def test_too_many_subjects_to_list(monkeypatch):
    monkeypatch.setattr(limits, "MOST_LISTED_SUBJECTS", 100)
    df = DF.assign(w=2)
    fitter = default(df, "fin", weights_col="w")
    assert "check_assumptions" in complaint(lambda: fitter.durations)
    with no_warning():
        assert fitter.check_assumptions(df) == []
