"""Pickles of the results that are not fitters."""

import copy
import json
import pickle
import pickletools
import subprocess
import sys

import pandas as pd
import pytest
from lifelines.datasets import load_rossi
from matplotlib import pyplot

import lifelines_pb
from tests.support.datasets import REFERENCE, close, reference
from tests.support.pickles import stored_keys

# These samples are small, and the warnings of that have their own tests.
pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


def stored_results():
    df = load_rossi().iloc[::6].reset_index(drop=True)
    df = df.assign(pair=df.index // 2, offset=df["prio"] / 10, count=1 + df.index % 3, start=0)
    late = df.assign(start=(df["week"] // 2) * (df.index % 2), id=df.index)
    formula = "fin + center(age)"

    def curves(ties="pb", **options):
        fitter = lifelines_pb.ExactPBCoxFitter(ties=ties)
        fitter.fit(df, "week", "arrest", formula=formula, **options)
        return fitter.standardized_survival(df, "fin", times=[20, 52])

    varying = lifelines_pb.ExactPBCoxTimeVaryingFitter()
    varying.fit(late, "arrest", "start", "week", id_col="id", formula=formula, robust=True)
    return {
        "plain": curves(),
        "robust": curves("efron", robust=True),
        "stratified": curves(strata="wexp", offset_col="offset"),
        "all": curves(strata="wexp", offset_col="offset", weights_col="count", cluster_col="pair"),
        "start-stop": varying.standardized_survival(late, "fin", times=[20, 52]),
        "comparison": lifelines_pb.compare_ties(df, "week", "arrest", formula=formula),
        "sensitivity": lifelines_pb.tie_sensitivity(df, "week", "arrest", [1, 4], formula=formula),
        "study": lifelines_pb.simulation.run_study(50, 1, 1, 0.2, replicates=3),
    }


def tables(result):
    if hasattr(result, "restricted_mean"):
        return [result.table, result.differences, result.restricted_mean(40)]
    if hasattr(result, "fitters"):
        return [result.coefficients, pd.concat([result.apl, result.discrepancy], axis=1)]
    return [result.table]


def figures(result):
    return [table.select_dtypes("number").to_numpy(float).tolist() for table in tables(result)]


@pytest.fixture(scope="module")
def results():
    return stored_results()


@pytest.mark.parametrize("name", ["results-0.2.0", "results-1"])
def test_stored_results_open_with_the_numbers_they_had(name, results):
    loaded = pickle.loads((REFERENCE / f"{name}.pickle").read_bytes())
    assert list(loaded) == list(reference(name)) == list(results)
    for key, expected in reference(name).items():
        for result in loaded[key], pickle.loads(pickle.dumps(loaded[key])):
            assert type(result) is type(results[key])
            for found, stored in zip(figures(result), expected, strict=True):
                close(found, stored, atol=1e-9, rtol=1e-9)
            assert [list(t) for t in tables(result)] == [list(t) for t in tables(results[key])]
    assert len(loaded["all"].plot().collections) == 2
    if name == "results-0.2.0":
        with pytest.raises(ValueError, match="kept no numbers at risk"):
            loaded["all"].plot(at_risk_counts=True)
    else:
        assert len(loaded["all"].plot(at_risk_counts=True).child_axes) == 2
    pyplot.close("all")


def test_a_pickle_of_release_2_opens_before_the_package_is_imported():
    path = REFERENCE / "results-0.2.0.pickle"
    code = f"import pickle; print(pickle.load(open({str(path)!r}, 'rb'))['all'].table.se.tolist())"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    close(json.loads(printed), [row[3] for row in reference("results-0.2.0")["all"][0]])


@pytest.mark.parametrize("trip", [lambda r: pickle.loads(pickle.dumps(r)), copy.deepcopy])
def test_a_result_is_kept_whole(trip, results):
    df = load_rossi().assign(arm=lambda d: pd.Categorical(d["fin"].map({0: "no", 1: "yes"})))
    fitter = lifelines_pb.ExactPBCoxFitter()
    fitter.fit(df, "week", "arrest", formula="arm + age", robust=True)
    some = fitter.standardized_survival(df, "arm", conditional_after=5, population=df["age"] > 25)
    some.note = "mine"
    assert trip(some).note == "mine"
    for original in [some, *results.values()]:
        loaded = trip(original)
        assert repr(loaded) == repr(original)
        for found, expected in zip(tables(loaded), tables(original)):
            pd.testing.assert_frame_equal(found, expected, rtol=1e-12)


def test_a_pickle_names_no_private_path(results):
    operations = pickletools.genops(pickle.dumps(results, protocol=2))
    modules = {argument.split()[0] for op, argument, _ in operations if op.name == "GLOBAL"}
    others = ("numpy", "_codecs", "__builtin__")
    assert {name for name in modules if not name.startswith(others)} == {"lifelines_pb"}


def test_other_stored_keys_need_a_new_format(results):
    for name, keys in stored_keys((REFERENCE / "results-1.pickle").read_bytes()).items():
        assert stored_keys(pickle.dumps({name: results[name]}))[name] == keys


def test_a_later_format_is_refused(results):
    make, arguments, state = results["study"].__reduce__()
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        make(*arguments).__setstate__(state | {"format": 99})
