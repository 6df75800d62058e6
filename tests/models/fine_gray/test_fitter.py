"""Labels, bad input, advice, display and pickles."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning
from numpy.testing import assert_allclose

from lifelines_pb import ExactPBCompetingRisksFitter, FineGrayFitter
from tests.support.datasets import REFERENCE
from tests.support.fine_gray import fit, messy
from tests.support.pickles import assert_keys_are_those_stored

pytestmark = pytest.mark.filterwarnings("error::lifelines.exceptions.StatisticalWarning")
DF = messy(120)
NAMED = DF.assign(E=DF.E.map({0: "none", 1: "<relapse>", 2: "death"}))


def test_labels_of_any_kind_and_all_other_causes_compete():
    three = NAMED.assign(E=NAMED.E.mask((DF.E == 2) & (DF.x > 0), "moved"))
    missing = NAMED.assign(E=NAMED.E.mask(DF.E == 0).astype("category"))
    for df, censored in [(NAMED, "none"), (three, "none"), (missing, np.nan)]:
        assert fit(df, cause="<relapse>", censored=censored).summary.equals(fit(DF).summary)


@pytest.mark.parametrize("cause", [3, 0, None, "relapse"])
def test_an_unknown_cause_leaves_the_fitter_as_it_was(cause):
    model = fit(DF)
    with pytest.raises(KeyError, match="The causes are 1"):
        model.fit(DF[:60], "T", "E", cause)
    assert model.summary.equals(fit(DF).summary)


def spoilt(column, value):
    return DF.assign(**{column: DF[column].mask(DF.index == 3, value)})


BAD_INPUT = {
    "missing time": (spoilt("T", np.nan), {}),
    "infinite time": (spoilt("T", np.inf), {}),
    "missing cause": (spoilt("E", np.nan), {}),
    "missing covariate": (spoilt("x", np.nan), {}),
    "missing stratum": (spoilt("group", np.nan), {"strata": "group"}),
    "no weight": (spoilt("weight", 0), {"weights_col": "weight"}),
    "fractional counts": (DF.assign(w=1.5), {"weights_col": "w", "weight_type": "frequency"}),
    "a type without weights": (DF, {"weight_type": "sampling"}),
    "one cluster": (DF.assign(pair=1), {"cluster_col": "pair"}),
    "no rows": (DF[:0], {}),
    "no events": (DF.assign(E=0), {}),
    "an ID for causes": (DF.assign(E=DF.index), {}),
    "the wrong censored label": (NAMED, {}),
    "an unknown column": (DF, {"formula": "x + zz"}),
    "the outcome as strata": (DF, {"strata": "E"}),
    "no frame": (DF.to_numpy(), {}),
}


@pytest.mark.parametrize("case", BAD_INPUT)
def test_bad_input_gets_the_other_fitters_error(case):
    df, arguments = BAD_INPUT[case]
    arguments = {"formula": "x + z"} | arguments
    with pytest.raises((ValueError, TypeError, KeyError)) as theirs:
        ExactPBCompetingRisksFitter().fit(df, "T", "E", **arguments)
    with pytest.raises(theirs.type) as ours:
        fit(df, **arguments)
    assert str(ours.value) == str(theirs.value)


def test_bad_settings():
    with pytest.raises(ValueError, match="ties='pb' is unknown"):
        FineGrayFitter(ties="pb")
    with pytest.raises(ValueError, match="must not be negative"):
        fit(DF, penalizer=-1)
    with pytest.raises(AttributeError, match="Must call `fit` first"):
        FineGrayFitter().predict_cumulative_incidence(DF)


def test_late_entry_is_refused_and_the_other_fitter_takes_it():
    df = DF.assign(entry=DF["T"] / 2)
    with pytest.raises(ValueError, match=r"not support late entry.*ExactPBCompetingRisksFitter"):
        fit(df, entry_col="entry")
    other = ExactPBCompetingRisksFitter().fit(df, "T", "E", formula="x", entry_col="entry")
    assert 0 < other.predict_cumulative_incidence(df[:1], 1, [1]).iloc[0, 0] < 1


@pytest.mark.parametrize("ties", ["adjusted-profile", "efron"])
def test_no_unique_or_finite_estimate(ties):
    with pytest.raises(ConvergenceError, match="collinear"):
        fit(DF.assign(z=2 * DF.x), ties)
    with pytest.raises(ConvergenceError, match="constant within every risk set"):
        fit(DF.assign(z=DF.group), ties, strata="group")
    separated = DF.assign(z=DF.z * (DF.E != 1))
    with pytest.warns(ConvergenceWarning, match="no events where 'z' is 1"):
        fit(separated, ties)
    assert 0.1 < fit(separated, ties, 0.1).standard_errors_["z"] < 1


def test_advice_on_a_rare_cause():
    rare = DF.assign(E=DF.E.mask((DF.E == 1) & (DF.E.eq(1).cumsum() > 7), 2))
    with pytest.warns(StatisticalWarning, match="7 failures for 2 coefficients"):
        fit(rare)
    assert len(fit(rare, formula="x").params_) == 1 and len(fit(rare, penalizer=0.1).params_) == 2


def test_advice_on_weights_as_in_r():
    with pytest.warns(StatisticalWarning, match="left out of the censoring curve"):
        fit(DF, "efron", weights_col="weight")
    counted = fit(DF, "efron", weights_col="weight", weight_type="frequency")
    assert_allclose(counted.summary, fit(DF.loc[DF.index.repeat(DF.weight)], "efron").summary)


def test_intervals_warn_of_clusters_and_small_strata():
    with pytest.warns(StatisticalWarning, match="within a cluster of 'pair'"):
        fit(DF, cluster_col="pair").predict_incidence_intervals(DF[:1], [0.4])
    small = DF.assign(group=DF.index // 10)
    with pytest.warns(StatisticalWarning, match="events each on average"):
        fit(small, strata="group").predict_incidence_intervals(small[:1], [0.4])


def test_the_end_of_follow_up():
    model = fit(DF)
    with pytest.warns(StatisticalWarning, match="follow-up ends at 2"):
        band = model.predict_incidence_intervals(DF[:1], [0, 2, 5])
    assert band.extrapolated.tolist() == [False, False, True]
    assert band.incidence[0] == band.upper[0] == 0 < band.incidence[1] == band.incidence[2]
    with pytest.warns(StatisticalWarning, match="follow-up ends at 2"):
        model.predict_cumulative_incidence(DF[:1], [5])


def test_a_stratum_without_the_cause_has_no_incidence():
    df = DF.assign(E=DF.E.mask((DF.E == 1) & (DF.group == 0), 2))
    model = fit(df, strata="group")
    assert_allclose(model.summary, fit(df[df.group == 1]).summary, rtol=1e-7)
    assert (model.predict_cumulative_incidence(df[:1]) == 0).all(axis=None)


def test_the_summary_the_plot_and_walds_test(capsys):
    model = fit(NAMED, cause="<relapse>", censored="none")
    model.print_summary(style="ascii")
    model.print_summary(style="html")
    printed, statistic = capsys.readouterr().out, model.wald_test().test_statistic
    assert f"{sum(DF.E == 0)} right-censored" in printed and "&lt;relapse&gt;" in printed
    assert f"competing events = {sum(DF.E == 2)}" in printed
    assert f"robust Wald test = {statistic:.2f} on 2 df" in printed and "ratio test" not in printed
    assert {label.get_text() for label in model.plot().get_yticklabels()} == {"x", "z"}


def stored_frame():
    return NAMED.assign(band=pd.cut(NAMED.x, [-9, 0, 9]))


def stored_models():
    model = FineGrayFitter(alpha=0.1, penalizer=0.01)
    model.fit(stored_frame(), "T", "E", "<relapse>", "none", "center(z) + band", "group", "weight")
    return [model, FineGrayFitter(ties="efron")]


def figures(model):
    band = model.predict_incidence_intervals(stored_frame()[:2], [0.4, 1.6])
    return {
        "summary": model.summary.to_numpy().tolist(),
        "intervals": band.loc[:, "incidence":"upper"].to_numpy().tolist(),
        "log_likelihood": model.log_likelihood_,
    }


def test_the_stored_pickle_opens():
    stored = (REFERENCE / "fine-gray-format-1.pickle").read_bytes()
    assert b"lifelines_pb._" not in stored and b"pandas.core" not in stored
    model, unfitted = pickle.loads(stored)
    expected = json.loads((REFERENCE / "fine-gray-format-1.json").read_text())
    for name, values in figures(model).items():
        assert_allclose(values, expected[name], rtol=1e-9)
    assert unfitted.ties == "efron"


def test_other_stored_keys_need_a_new_format():
    assert_keys_are_those_stored(stored_models(), "fine-gray-format")
