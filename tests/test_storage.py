import copy
import pickle
import pickletools

import joblib
import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from tests.datasets import REFERENCE, RESIDUALS, close, fit, twelve

FORMULA = "center(x) + C(pair > 2) + side"


def frame():
    return (
        twelve().assign(side=list("lrrllrlrlrrl"), subject=range(12)).set_axis(list("abcdefghijkl"))
    )


def stored_models():
    shared = {"formula": FORMULA, "weights_col": "weight", "strata": "group"}
    return [
        ExactPBCoxFitter(penalizer=0.1, alpha=0.1, label="stored").fit(
            frame(), "T", "E", entry_col="entry", cluster_col="pair", timeline=[1, 3], **shared
        ),
        ExactPBCoxTimeVaryingFitter(penalizer=0.1, plug_in="calibrated").fit(
            frame(), "E", "entry", "T", id_col="subject", **shared
        ),
    ]


def assert_whole(loaded, original, df):
    assert type(loaded) is type(original) and repr(loaded) == repr(original)
    results = [
        lambda f: f.summary,
        lambda f: f.baseline_survival_,
        lambda f: f.predict_partial_hazard(df[3:5]).to_frame(),
        lambda f: f.event_observed.to_frame(),
        *(lambda f, kind=kind: f.compute_residuals(df, kind) for kind in RESIDUALS),
    ]
    if isinstance(original, ExactPBCoxFitter):
        results.append(lambda f: f.predict_survival_function(df))
        close(loaded.score(df), original.score(df), atol=1e-9)
    for result in results:
        pd.testing.assert_frame_equal(result(loaded), result(original), atol=1e-9, rtol=1e-9)
    close(loaded.concordance_index_, original.concordance_index_, atol=1e-9)


def through_joblib(fitter, folder):
    joblib.dump(fitter, folder / "fitter")
    return joblib.load(folder / "fitter")


@pytest.mark.parametrize(
    "trip",
    [lambda f, _: pickle.loads(pickle.dumps(f)), lambda f, _: copy.deepcopy(f), through_joblib],
)
def test_round_trips(trip, tmp_path):
    for original in stored_models():
        original.note = "mine"
        loaded = trip(original, tmp_path)
        assert_whole(loaded, original, frame())
        assert loaded.note == "mine"
    assert trip(ExactPBCoxFitter(ties="discrete", strata="g"), tmp_path).strata == "g"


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


def test_a_pickle_of_format_1_opens():
    loaded = pickle.loads((REFERENCE / "format-1.pickle").read_bytes())
    for old, new in zip(loaded, stored_models(), strict=True):
        assert_whole(old, new, frame())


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
