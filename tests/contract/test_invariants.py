"""What must change no estimate, error, test or prediction of any model.

Each invariant is a function of a `Case`. Every model meets it in every call on one data set, and
Hypothesis then draws models, options and data. That no call changes its input is checked by the
adapter, at each call.
"""

import copy
import functools
import pickle
from dataclasses import replace

import joblib
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import lifelines_pb
import lifelines_pb.sklearn
from lifelines_pb._ties.table import TIE_METHODS
from tests.contract import data
from tests.contract.adapter import Case
from tests.contract.comparison import assert_same, by_label, in_units, of_subject, uncentred
from tests.contract.models import MODELS
from tests.support.libraries import LIBRARIES

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
every_model = pytest.mark.parametrize("model", MODELS, ids=repr)

AT_THE_ORIGIN = ["predict", "baseline_survival_", "cum_baseline_hazard_"]
"""scikit-learn's estimators give these for features of 0, where the fitters take the means."""


@functools.cache
def standard(model):
    return Case(model, data.sample())


@functools.lru_cache(len(MODELS))
def fitted(case):
    return case.fit()


@functools.lru_cache(len(MODELS))
def results(case):
    return case.results(fitted(case))


def row_order(case, seed):
    shuffled = replace(case, df=case.df.sample(frac=1, random_state=seed))
    assert_same(by_label(shuffled.results()), by_label(results(case)))
    # The training data may be given again in yet another order.
    again = replace(shuffled, refits=False).results(fitted(case))
    assert_same(by_label(again), by_label({name: results(case)[name] for name in again}))


def units(case, seed):
    """A covariate's origin and unit show in its own coefficient, and nowhere else."""
    random = np.random.default_rng(seed)
    shift, unit = random.uniform(-1e4, 1e4), 10.0 ** random.integers(-8, 9)
    moved = case.rewritten(lambda df: df.assign(x=(df.x + shift) * unit))
    ignored = AT_THE_ORIGIN if case.model.takes("y") else []
    assert_same(in_units(moved.results(), unit), in_units(results(case), 1), ignored)


def repeated_rows(case, seed):
    model, ignored = case.model, []
    if not model.takes("weights_col", "sample_weight") or model.ties == "efron":
        return "Efron's likelihood weights its rows as R does, and not as repeats"
    if model.option("robust") and (model.takes("id_col") or model.ties == "breslow"):
        case = case.having(cluster_col="pair")  # or else a row with its weight is one cluster
    if model.ties == "breslow":  # R's transforms count rows
        ignored = ["proportional_hazards_test:km", "proportional_hazards_test:rank"]
        if model.option("robust") or model.option("cluster_col"):  # a weight is one sampled row
            ignored += ["standardized_*"]
    rows = data.repeated(case.df)
    ours, theirs = by_label(replace(case, df=rows).results()), by_label(results(case))
    for name in ours:
        if name.endswith(("martingale", "deviance")):  # for one subject, whatever the weight
            ours[name] = ours[name].div(case.df.weight, axis=0)
        if name == "score:log_likelihood":  # for one row
            ours[name] = ours[name] * len(rows) / len(case.df)
    assert_same(uncentred(ours), uncentred(theirs), ignored)


def split_rows(case, seed):
    if not case.model.takes("entry_col", "start_col", "entry"):
        return "its rows have no start"
    # Means and spreads are over rows, so the reference is fixed and there is no penalty.
    case = case.having(reference="zero", penalizer=0.0)
    if case.model.option("robust") and not case.model.takes("id_col"):
        case = case.having(cluster_col=case.model.option("cluster_col") or "id")
    rows = data.split(case.df, seed)
    ours, theirs = by_label(replace(case, df=rows).results()), by_label(case.results())
    if "score:log_likelihood" in ours:  # for one row
        ours["score:log_likelihood"] *= len(rows) / len(case.df)
    for name in ours:
        if name.startswith("baseline_"):  # listed at the end of every row
            ours[name] = ours[name].loc[theirs[name].index]
    # The ranks are those of all rows' ends, as in R. Without ids, each row is a subject.
    ignored = ["compute_residuals:deviance", "proportional_hazards_test:rank"]
    ignored += ["predict_median:1.0", "predict_percentile:1.0"]
    ignored += [] if case.model.takes("id_col") else ["standardized_*"]
    assert_same(uncentred(ours), uncentred(theirs), ignored)


def company(case, seed):
    """A subject's prediction does not depend on who else is asked about."""
    together = case.predictions(fitted(case))
    assert together
    for k in range(len(case.subjects)):
        alone = replace(case, subjects=case.subjects[k : k + 1]).predictions(fitted(case))
        assert_same(of_subject(alone, k, 0), of_subject(together, k, k), atol=1e-14, rtol=1e-12)


INVARIANTS = [row_order, units, repeated_rows, split_rows, company]
every_invariant = pytest.mark.parametrize("invariant", INVARIANTS)


@every_invariant
@every_model
def test_in_every_call(model, invariant):
    if reason := model.exempt.get(invariant.__name__) or invariant(standard(model), seed=1):
        pytest.skip(reason)


OPTIONS = [{}, {"robust": True}, {"cluster_col": "pair"}]


@every_invariant
@settings(max_examples=8, phases=[Phase.generate])  # a smaller seed explains nothing
@given(st.sampled_from(MODELS), st.sampled_from(OPTIONS), st.integers(0, 10_000))
def test_on_any_data(invariant, model, options, seed):
    if invariant.__name__ not in model.exempt:
        invariant(Case(model.having(**options), data.sample(seed), refits=False), seed)


def through_pickle(model, _):
    return pickle.loads(pickle.dumps(model))


def through_deepcopy(model, _):
    return copy.deepcopy(model)


def through_joblib(model, path, mmap_mode=None):
    joblib.dump(model, path)
    return joblib.load(path, mmap_mode)


def through_a_memory_map(model, path):
    return through_joblib(model, path, "r")


@pytest.mark.parametrize(
    "trip", [through_pickle, through_deepcopy, through_joblib, through_a_memory_map]
)
@every_model
def test_a_stored_model(model, trip, tmp_path):
    case = replace(standard(model), refits=trip is through_a_memory_map)
    ours = case.results(trip(fitted(standard(model)), tmp_path / "model"))
    assert_same(ours, {name: results(standard(model))[name] for name in ours}, atol=0)


@pytest.mark.parametrize("library", LIBRARIES)
@every_model
def test_other_libraries_of_frames(model, library):
    case = standard(model)
    assert_same(replace(case, library=library).results(), results(case), atol=0)


def test_every_public_model_and_tie_method_is_listed():
    public = [getattr(m, name) for m in (lifelines_pb, lifelines_pb.sklearn) for name in m.__all__]
    assert {kind for kind in public if hasattr(kind, "fit")} == {model.kind for model in MODELS}
    cox = [model for model in MODELS if model.kind is lifelines_pb.ExactPBCoxFitter]
    assert {model.ties for model in cox} == set(TIE_METHODS)
    assert {name for m in MODELS for name in m.exempt} <= {f.__name__ for f in INVARIANTS}
