"""What must change no estimate, error, test or prediction of any model.

Each invariant is a function of a `Case`, which returns the reason if it does not apply. Every
model meets it on one data set, and Hypothesis then draws models, options and data.
That no call changes its input is checked by the adapter, at each call.
"""

import copy
import functools
import pickle
from dataclasses import replace

import joblib
import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

import lifelines_pb
import lifelines_pb.sklearn
from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from lifelines_pb._likelihoods.table import TIE_METHODS
from tests.contract import data
from tests.contract.adapter import Case, Model
from tests.contract.comparison import (
    assert_same,
    by_label,
    in_units,
    of_subject,
    uncentred,
    without,
)
from tests.contract.models import MODELS
from tests.support.datasets import METHODS
from tests.support.libraries import LIBRARIES
from tests.support.rows import split

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
every_model = pytest.mark.parametrize("model", MODELS, ids=repr)

AT_THE_ORIGIN = ["predict", "baseline_survival_", "cum_baseline_hazard_"]
"""scikit-learn's estimators give these for features of 0, where the fitters take the means."""
OF_ROWS = ["compute_residuals:deviance", "proportional_hazards_test:rank"]
"""These are defined by rows, not subjects. As in R, the ranks are those of all rows' ends."""

OPTIONS = [
    [{"robust": True}, {"cluster_col": "pair"}],
    [{"penalizer": 0.1}, {"penalizer": 0.1, "l1_ratio": 0.3}, {"firth": True}],
    [{"weight_type": "frequency"}, {"weight_type": "sampling"}],
]
WHATEVER_THE_TIES = list({(m.kind, m.other_options()): m for m in reversed(MODELS)}.values())
"""Each model's first tie method is enough for the code that reads frames, stores and refits."""
NO_SHRINKING = [Phase.generate]
"""A smaller seed explains nothing, and takes minutes to find."""
seeds = st.integers(0, 10_000)


@functools.cache
def standard(model):
    return Case(model, data.sample(), thorough=model in WHATEVER_THE_TIES)


@functools.cache
def fitted(case):
    return case.fit()


@functools.cache
def results(case):
    return case.results(fitted(case))


def row_order(case, seed):
    """One order for the fit, and another for the calls that take the training data again."""
    one, other = (replace(case, df=case.df.sample(frac=1, random_state=seed + k)) for k in (0, 1))
    assert_same(by_label(other.results(one.fit())), by_label(results(case)), case.model.tolerance)


def units(case, seed):
    """A covariate's origin and unit show in its own coefficient, and nowhere else."""
    random = np.random.default_rng(seed)
    shift, unit = random.uniform(-1e4, 1e4), 10.0 ** random.integers(-8, 9)
    moved = case.rewritten(lambda df: df.assign(x=(df.x + shift) * unit))
    ignored = AT_THE_ORIGIN if case.model.takes("y") else []
    if case.model.option("firth"):  # the penalty is the log of a determinant, which has units
        ignored = [*ignored, "log_likelihood_", "AIC_partial_"]
    assert_same(
        in_units(moved.results(), unit), in_units(results(case), 1), case.model.tolerance, ignored
    )


def repeated_rows(case, seed):
    model, ignored = case.model, []
    as_in_r = model.ties in ("efron", "breslow") and not model.option("weight_type")
    if not model.takes("weights_col", "sample_weight"):
        return "it takes no weights"
    if model.option("weight_type") == "sampling" or (as_in_r and model.ties == "efron"):
        return "its weights are not counts"
    if model.option("penalizer"):  # as in lifelines, it is multiplied by the number of rows
        case = case.having(penalizer=0.0)
    if model.option("robust") and (as_in_r or model.takes("id_col")):
        case = case.having(cluster_col="pair")  # or else a row with its weight is one cluster
    if as_in_r:  # R's transforms count rows
        ignored = ["proportional_hazards_test:km", "proportional_hazards_test:rank"]
        if case.model.option("cluster_col"):  # and a weighted row is sampled once
            ignored += ["standardized_*"]
    rows = data.repeated(case.df)
    ours, theirs = by_label(replace(case, df=rows).results()), by_label(results(case))
    for name in ours:
        if name.endswith(("martingale", "deviance")):  # for one subject, whatever the weight
            labels = ours[name].index.get_level_values(-1)  # after any cause
            ours[name] = ours[name].div(case.df.weight[labels].to_numpy(), axis=0)
        if name == "score:log_likelihood":  # for one row
            ours[name] = ours[name] * len(rows) / len(case.df)
    assert_same(uncentred(ours), uncentred(theirs), model.tolerance, ignored)


def scale_of_weights(case, seed):
    if case.model.option("weight_type") != "sampling":
        return "its weights are not sampling weights"
    factor = [100, 0.37, 1e6][seed % 3]
    scaled = replace(case, df=case.df.assign(weight=case.df.weight * factor))
    assert_same(scaled.results(), results(case), case.model.tolerance)


def _split_and_whole(model, case, seed):
    """The results of `model` on the split rows of `case`, and those of `case` itself."""
    rows = split(case.df, seed).query("start < stop")
    ours, theirs = by_label(replace(case, model=model, df=rows).results()), by_label(results(case))
    for name in ours.keys() & theirs.keys():
        if name == "score:log_likelihood":  # for one row
            ours[name] = ours[name] * len(rows) / len(case.df)
        if name.startswith("baseline_"):  # listed where rows end
            times = ours[name].index.intersection(theirs[name].index)
            ours[name], theirs[name] = ours[name].loc[times], theirs[name].loc[times]
        if name.endswith("_function") and model.takes("y"):  # likewise, with times as columns
            ours[name] = ours[name][theirs[name].columns]
        if name == "unique_times_":
            ours[name] = ours[name][ours[name][0].isin(case.df["T"])].reset_index(drop=True)
    return uncentred(ours), uncentred(theirs)


def split_rows(case, seed):
    model = case.model
    if not model.takes("entry_col", "start_col", "entry"):
        return "its rows have no start"
    # A penalty and the default reference come from means and spreads over the rows.
    if model.option("penalizer"):
        case = case.having(penalizer=0.0)
    if model.ties == "pb" and model.takes("reference"):
        case = case.having(reference="zero")
    is_robust = model.option("robust") or model.option("weight_type") == "sampling"
    if is_robust and not model.takes("id_col") and not model.option("cluster_col"):
        case = case.having(cluster_col="id")
    ignored = list(OF_ROWS)
    if not model.takes("id_col"):  # so each row counts as a subject, in averages and in weights
        ignored += ["standardized_*"]
        if model.option("weight_type") == "sampling":
            ignored += ["*log_likelihood*", "AIC_*", "*:score", "*:scaled_*", "proportional_*"]
    assert_same(*_split_and_whole(case.model, case, seed), model.tolerance, ignored)


def company(case, seed):
    """A subject's prediction does not depend on who else is asked about."""
    together = case.predictions(fitted(case))
    assert together
    k = seed % len(case.subjects)
    alone = replace(case, subjects=case.subjects[k : k + 1]).predictions(fitted(case))
    assert_same(of_subject(alone, k, 0), of_subject(together, k, k), atol=1e-14, rtol=1e-12)


INVARIANTS = [row_order, units, repeated_rows, scale_of_weights, split_rows, company]
every_invariant = pytest.mark.parametrize("invariant", INVARIANTS)


def check_or_skip(invariant, case):
    if reason := case.model.exempt.get(invariant.__name__) or invariant(case, seed=1):
        pytest.skip(reason)


@every_invariant
@every_model
def test_in_every_call(model, invariant):
    check_or_skip(invariant, standard(model))


@pytest.mark.slow
@every_invariant
@pytest.mark.parametrize("model", [m for m in MODELS if m not in WHATEVER_THE_TIES], ids=repr)
def test_in_the_refits_of_the_other_tie_methods(model, invariant):
    check_or_skip(invariant, replace(standard(model), thorough=True))


@st.composite
def cases(draw):
    """Any model, with any of the options that it takes, on any data."""
    model = draw(st.sampled_from(MODELS))
    if model.takes("plug_in") and not {"ties", "plug_in"} & set(model.settings):
        model = model.having(**draw(st.sampled_from(list(METHODS.values()))))
    for alternatives in OPTIONS:
        model = model.having(**draw(st.sampled_from([{}, *alternatives])))
    # The discrete likelihood counts subjects, and refuses sampling weights.
    assume(model.ties != "discrete" or model.option("weight_type") != "sampling")
    # By default one of two equal fits may stop a step before the other, with errors 1e-7 apart.
    return Case(model.having(fit_options={"precision": 1e-12}), data.sample(draw(seeds)))


def check_all(case, seed):
    """The invariants share the case's own fit and results."""
    for invariant in INVARIANTS:
        if invariant.__name__ not in case.model.exempt:
            invariant(case, seed)


@settings(max_examples=30, phases=NO_SHRINKING)
@given(cases(), seeds)
def test_on_any_data(case, seed):
    check_all(replace(case, thorough=False), seed)


@pytest.mark.slow
@settings(max_examples=60, phases=NO_SHRINKING)
@given(cases(), seeds)
def test_in_every_call_on_any_data(case, seed):
    check_all(case, seed)


@pytest.mark.parametrize("method", METHODS)
def test_the_time_varying_fitter_on_split_rows_is_the_cox_fitter(method):
    options = METHODS[method] | {"reference": "zero", "formula": "x * z"}
    options["firth"] = method == "discrete"
    fixed = Case(Model(ExactPBCoxFitter).having(cluster_col="id", **options), data.sample())
    fixed = replace(fixed, thorough=method == "pb")
    varying = Model(ExactPBCoxTimeVaryingFitter).having(robust=True, **options)
    ours, theirs = _split_and_whole(varying, fixed, seed=0)
    # One fitter's curves follow a path of covariates, and the other's hold them constant.
    shared = without({k: v for k, v in ours.items() if k in theirs}, ["predict_survival_function"])
    assert {"params_", "check_assumptions", "standardized_survival.table"} < set(shared)
    assert_same(shared, {name: theirs[name] for name in shared}, varying.tolerance, OF_ROWS)


def through_pickle(model, _):
    return pickle.loads(pickle.dumps(model))


def through_deepcopy(model, _):
    return copy.deepcopy(model)


def through_a_memory_map(model, path):
    joblib.dump(model, path)
    return joblib.load(path, "r")


def assert_stored_whole(case, trip, path):
    original = fitted(standard(case.model))
    loaded = trip(original, path)
    assert type(loaded) is type(original) and repr(loaded) == repr(original)
    ours = case.results(loaded)
    assert_same(ours, {name: results(standard(case.model))[name] for name in ours}, atol=0)


@every_model
def test_a_memory_map(model, tmp_path):
    assert_stored_whole(standard(model), through_a_memory_map, tmp_path / "model")


@pytest.mark.parametrize("trip", [through_pickle, through_deepcopy])
@pytest.mark.parametrize("model", WHATEVER_THE_TIES, ids=repr)
def test_a_stored_model(model, trip, tmp_path):
    assert_stored_whole(replace(standard(model), thorough=False), trip, tmp_path / "model")


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("model", WHATEVER_THE_TIES, ids=repr)
def test_other_libraries_of_frames(model, library):
    case = standard(model)
    assert_same(replace(case, library=library).results(), results(case), atol=0)


def test_every_public_model_and_tie_method_is_listed():
    public = [getattr(m, name) for m in (lifelines_pb, lifelines_pb.sklearn) for name in m.__all__]
    assert {kind for kind in public if hasattr(kind, "fit")} == {model.kind for model in MODELS}
    cox = [model for model in MODELS if model.kind is ExactPBCoxFitter]
    assert {model.ties for model in cox} == set(TIE_METHODS)
    assert {name for m in MODELS for name in m.exempt} <= {f.__name__ for f in INVARIANTS}
