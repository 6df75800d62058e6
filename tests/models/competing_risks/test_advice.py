"""The advice of the competing-risks fitter works: each call is made wrongly, and then as told."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from lifelines_pb import ExactPBCompetingRisksFitter
from lifelines_pb._data import limits
from lifelines_pb._models.competing_risks import model as choice
from tests.support import competing_data as data
from tests.support.datasets import close
from tests.support.messages import complaint, follow_advice, no_warning

DF = data.sample(120)
WORDS = DF.E.map({0: "well", 1: "death", 2: "discharge"})
UNKNOWN = WORDS.mask(DF.index % 10 == 0)
RARE = DF.E.mask(DF.index == DF.E.idxmax(), 3)
MANY = DF.E.mask(DF.E == 2, 2 + DF.index.to_series() % 20)
SOME = 1 + DF.index % 12
SEPARATING = 1.0 * ((DF.E != 2) & (DF.index % 2 == 0))


def fit(df=DF, ties="efron", **arguments):
    """The arguments that are names of columns replace those columns."""
    columns = {name: arguments.pop(name) for name in ("E", "z", "w") if name in arguments}
    return data.fit(df.assign(**columns), ties, **arguments)


FITS = {
    "pass censored='alive'": ({"E": WORDS.replace("well", "alive")}, {"censored": "alive"}),
    "If no row is censored, pass censored=None": ({"E": 1 + DF.E % 2}, {"censored": None}),
    "name it in censored=": ({"E": WORDS}, {"censored": "well"}),
    "Check that label": ({"E": 1, "censored": 1}, {"censored": None}),
    "give them the label that censored= names": ({"E": DF.E.mask(DF.E == 0)}, {"E": DF.E}),
    "censored=float('nan')": ({"E": DF.E.mask(DF.E == 0)}, {"censored": float("nan")}),
    "such as 'unknown'": ({"E": UNKNOWN, "censored": "well"}, {"E": UNKNOWN.fillna("unknown")}),
    "Or drop those rows": ({"E": UNKNOWN, "censored": "well"}, {"df": DF[UNKNOWN.notna()]}),
    "Name the column that holds the causes": ({"E": DF.index}, {"E": DF.E}),
    "merge the rare ones: at most": ({"E": MANY}, {"E": MANY.clip(upper=2)}),
    "merge the rare ones.": ({"E": SOME, "censored": None}, {"E": np.minimum(SOME, 3)}),
    "cannot also be times, strata": ({"strata": "E"}, {"strata": None}),
    "Expected one label": ({"censored": [0]}, {"censored": 0}),
    "Give every cause one; '1'": ({"formula": {1: "x"}}, {"formula": {1: "x", 2: "1"}}),
    "The causes are 1, 2": ({"formula": {1: "x", 3: "z"}}, {"formula": {1: "x", 2: "z"}}),
    "The choices are 'auto'": ({"ties": "exact"}, {"ties": "auto"}),
    "Merge it with another cause": ({"E": RARE}, {"E": RARE.replace(3, 2)}),
    "Drop it": ({"z": 1.0}, {"formula": "x"}),
    "Drop it, or set a penalizer": ({"z": 1.0, "ties": "auto"}, {"penalizer": 0.1}),
    "Drop one of them": ({"z": 2 * DF.x}, {"formula": "x"}),
    "Drop one of them, or set a penalizer": ({"z": 2 * DF.x, "ties": "auto"}, {"penalizer": 0.1}),
    "Set a penalizer, such as 0.1": ({"z": SEPARATING}, {"penalizer": 0.1}),
    "from that cause's formula": ({"z": SEPARATING}, {"formula": {1: "x + z", 2: "x"}}),
    "merge the cause with another": ({"z": SEPARATING}, {"E": DF.E.replace(2, 1)}),
    'weight_type="sampling"': (
        {"w": 0.5, "weights_col": "w", "weight_type": "frequency"},
        {"weight_type": "sampling"},
    ),
}


@pytest.mark.parametrize("advice", FITS)
def test_a_fit_repeated_as_told(advice):
    wrong, change = FITS[advice]
    assert advice in complaint(fit, **wrong)
    with no_warning():
        assert fit(**wrong | change).standard_errors_.between(1e-3, 2).all()


def on_axes(count):
    return fit().plot_cumulative_incidence(DF[:2], pyplot.subplots(1, count)[1])


CALLS = {
    "name the column that holds the causes": (
        lambda name: ExactPBCompetingRisksFitter(ties="efron").fit(DF, "T", name),
        None,
        "E",
    ),
    "The causes are 1, 2": (lambda cause: fit().predict_cumulative_incidence(DF, cause), 0, 2),
    "ax needs 2 axes": (on_axes, 3, 2),
    "such as X.head(2)": (lambda X: fit().plot_cumulative_incidence(X), DF, DF.head(2)),
    "Try plot_cumulative_incidence": (
        lambda plot: plot(fit(formula="1")),
        lambda model: model.plot(),
        lambda model: model.plot_cumulative_incidence(DF[:1]),
    ),
}


@pytest.mark.parametrize("advice", CALLS)
def test_a_call_repeated_as_told(advice):
    follow_advice(advice, *CALLS[advice])


def test_labels_that_read_the_same():
    with pytest.warns(match="labels 1 and '1'"):
        alike = fit(E=DF.E.map({0: 0, 1: 1, 2: "1"}))
    assert "Rename one, and fit again" in complaint(alike.wald_test)
    renamed = fit(E=DF.E.map({0: 0, 1: 1, 2: "other"}))
    close(renamed.wald_test().test_statistic, fit().wald_test().test_statistic)


def test_too_many_coefficients(monkeypatch):
    monkeypatch.setattr(limits, "MOST_COVARIATES", 3)
    assert "Use fewer covariates, or merge causes" in complaint(fit)
    assert len(fit(formula="x").params_) == len(fit(E=DF.E.clip(upper=1)).params_) == 2


def test_a_prediction_that_is_too_large(monkeypatch):
    model = fit()
    whole = model.predict_survival_function(DF)
    monkeypatch.setattr(limits, "MOST_CELLS", 300)
    assert "times=, or predict in batches" in complaint(model.predict_survival_function, DF)
    close(model.predict_survival_function(DF, times=[2, 4]), whole.loc[[2, 4]], atol=0)
    close(model.predict_survival_function(DF[:60]), whole.iloc[:, :60], atol=0)
    message = complaint(model.plot_cumulative_incidence, DF)
    assert "X.head(2)" in message and "times=" not in message  # the plot has no such argument
    assert len(model.plot_cumulative_incidence(DF.head(2))) == 2


def test_intervals_from_resampled_clusters():
    """Each cluster is four copies of a row, so the right error is that of the rows alone."""
    copies, subject = pd.concat([DF.assign(id=DF.index)] * 4), {"x": 0, "z": 0}
    clustered = fit(copies, cluster_col="id")
    assert "samples of whole clusters" in complaint(clustered.predict_incidence_intervals, subject)
    random = np.random.default_rng(0)
    refits = [fit(copies.loc[random.choice(DF.index, len(DF))]) for _ in range(60)]
    spread = np.std([refit.predict_cumulative_incidence(subject, 1, 3) for refit in refits], ddof=1)
    close(spread, fit().predict_incidence_intervals(subject, 3).se[0], atol=0, rtol=0.25)


def test_small_risk_sets(monkeypatch):
    tied = data.sample(1200, 2, 2, strength=2).assign(group=np.arange(1200) // 3)
    untied = data.sample(1200, 2, None, strength=2).assign(group=tied.group)
    assert "Use ties='auto'" in complaint(fit, untied, "prentice-gloeckler", strata="group")
    message = complaint(fit, tied, "pb", strata="group")
    assert "times fine enough to break the ties" in message
    with no_warning():
        finer = fit(untied, "auto", strata="group")
    for budget in ("WORK_BUDGET", "SMALL_SETS_LIMIT"):
        monkeypatch.setattr(choice, budget, 1e3)
    assert "too far from 0" in complaint(fit, tied, "auto", strata="group")
    truth = 2 * data.EFFECTS[:2].ravel()
    assert (abs(finer.params_ - truth) < 3 * finer.standard_errors_).all()


def test_tied_pairs_are_told_of_their_bias():
    pairs = data.sample(3000, 2, 2, strength=2).assign(group=np.arange(3000) // 2)
    assert "may be off by" in complaint(fit, pairs, "pb", strata="group")
