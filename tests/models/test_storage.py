import copy
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from tests.support.datasets import REFERENCE, RESIDUALS, close, fit, reference, stored_frame, twelve
from tests.support.messages import unnamed_counts
from tests.support.pickles import assert_keys_are_those_stored

pytestmark = unnamed_counts
FORMULA = "center(x) + C(pair > 2) + side"


def stored_models():
    shared = {"formula": FORMULA, "weights_col": "weight", "strata": "group"}
    return [
        ExactPBCoxFitter(penalizer=0.1, alpha=0.1, label="stored").fit(
            stored_frame(),
            "T",
            "E",
            entry_col="entry",
            cluster_col="pair",
            timeline=[1, 3],
            **shared,
        ),
        ExactPBCoxTimeVaryingFitter(penalizer=0.1, plug_in="calibrated").fit(
            stored_frame(), "E", "entry", "T", id_col="subject", **shared
        ),
    ]


def results(fitter, df):
    frames = {
        "summary": fitter.summary,
        "baseline": fitter.baseline_survival_,
        "partial hazard": fitter.predict_partial_hazard(df[3:5]).to_frame(),
        "events": fitter.event_observed.to_frame(),
        "concordance": pd.DataFrame([fitter.concordance_index_]),
        **{kind: fitter.compute_residuals(df, kind) for kind in RESIDUALS},
    }
    if isinstance(fitter, ExactPBCoxFitter):
        frames["survival"] = fitter.predict_survival_function(df)
        frames["log-likelihood score"] = pd.DataFrame([fitter.score(df)])
    return frames


def assert_whole(loaded, original, df):
    assert type(loaded) is type(original) and repr(loaded) == repr(original)
    for table, expected in zip(results(loaded, df).values(), results(original, df).values()):
        pd.testing.assert_frame_equal(table, expected, atol=1e-9, rtol=1e-9)


@pytest.mark.parametrize("trip", [lambda f: pickle.loads(pickle.dumps(f)), copy.deepcopy])
def test_a_formula_added_attributes_and_an_unfitted_fitter_are_kept(trip):
    for original in stored_models():
        original.note = "mine"
        loaded = trip(original)
        assert_whole(loaded, original, stored_frame())
        assert loaded.note == "mine"
    assert trip(ExactPBCoxFitter(ties="discrete", strata="g")).strata == "g"


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=12, tz="UTC"),
        pd.MultiIndex.from_product([range(6), ["a", "b"]]),
        pd.RangeIndex(24, 0, -2, name="id"),
        np.arange(12) % 3,
    ],
)
def test_any_index_is_kept(index):
    df = twelve().set_axis(index)
    original = fit(df, formula="x")
    assert_whole(pickle.loads(pickle.dumps(original)), original, df)


@pytest.mark.parametrize(
    ("number", "single_events"), [(1, "pb"), (2, "auto"), (3, "auto"), (4, "auto"), (5, "auto")]
)
def test_a_pickle_of_each_format_opens_with_the_numbers_it_had(number, single_events):
    loaded = pickle.loads((REFERENCE / f"format-{number}.pickle").read_bytes())
    models = zip(loaded, stored_models(), reference(f"format-{number}"), strict=True)
    for old, new, figures in models:
        assert old.single_events == single_events and repr(old) == repr(new)
        ours, labelled = results(old, stored_frame()), results(new, stored_frame())
        for name, expected in figures.items():
            close(ours[name].to_numpy(float), expected, atol=1e-9, rtol=1e-9)
            assert all(map(pd.Index.equals, ours[name].axes, labelled[name].axes))


def test_other_stored_keys_need_a_new_format():
    assert_keys_are_those_stored(stored_models(), "format")


def test_a_pickle_names_no_private_class():
    operations = pickletools.genops(pickle.dumps(stored_models(), protocol=2))
    modules = {argument.split()[0] for op, argument, _ in operations if op.name == "GLOBAL"}
    assert {m for m in modules if not m.startswith(("numpy", "_codecs", "__builtin__"))} == {
        "lifelines_pb"
    }


def test_a_later_format_is_refused():
    state = ExactPBCoxFitter().__getstate__() | {"format": 99}
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        ExactPBCoxFitter().__setstate__(state)


def test_a_parametric_fit_is_kept(rossi):
    with pytest.warns(StatisticalWarning):
        fitter = ExactPBCoxFitter("piecewise", breakpoints=[20]).fit(rossi, "week", "arrest")
    close(pickle.loads(pickle.dumps(fitter)).params_, fitter.params_, atol=0)
