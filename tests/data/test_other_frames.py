"""Polars frames and Arrow tables give what the same data give in pandas."""

import datetime
import decimal
import itertools
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import csv

from lifelines_pb import (
    ExactPBCompetingRisksFitter,
    ExactPBCoxFitter,
    ExactPBCoxTimeVaryingFitter,
    compare_ties,
    group_times,
    tie_sensitivity,
)
from lifelines_pb._data import frames
from tests.support.datasets import close, messy
from tests.support.libraries import LIBRARIES, in_library

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
STAGES = ["low", "mid", "high"]
MODEL = {
    "formula": "x + stage + I(µg * Q('a b'))",
    "strata": "group",
    "weights_col": "weight",
    "offset_col": "offset",
}


@pytest.fixture(params=LIBRARIES)
def library(request):
    return request.param


def sample():
    df = messy(120).rename(columns={"z": "a b"})
    df["stage"] = pd.Categorical.from_codes(df.pair % 3, STAGES, ordered=True)
    df["µg"], df["offset"], df["id"] = df.pair / 40, df.pair % 4 / 10, df.index.astype(str)
    df["cause"] = pd.Categorical.from_codes(df.E * (1 + df.index % 2), ["none", "left", "died"])
    return df.assign(unused=[[k] for k in df.index])


def same(ours, theirs):
    if isinstance(theirs, pd.DataFrame):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
        assert not ours.attrs
    elif isinstance(theirs, pd.Series):
        pd.testing.assert_series_equal(ours, theirs, check_exact=True)
    else:
        np.testing.assert_array_equal(ours, theirs)


def drawn(ax):
    return np.concatenate([line.get_ydata() for line in ax.lines])


def of_both_fitters(m, df):
    yield m.summary
    yield m.predict_partial_hazard(df)
    yield m.regressors.transform_df(df)
    yield m.score(df)
    yield m.compute_residuals(df, "martingale")
    yield m.compute_followup_hazard_ratios(df, [4, 6])
    yield len(m.check_assumptions(df, p_value_threshold=1))
    yield m.score_test(df).test_statistic
    yield m.anova(df)
    yield m.likelihood_ratio_test(df, "x").test_statistic
    yield m.profile_confidence_intervals(df, "x")
    yield m.proportional_hazards_test(df)
    yield m.hazard_ratios(df[:1], versus=df[:1])
    yield m.predict_survival_intervals(df[:3], df["T"][:4])
    yield drawn(m.plot_survival(df[:2]))
    yield m.standardized_survival(df, "stage").table
    yield m.standardized_survival(df, "a b", df["a b"][:1]).table


def of_the_cox_fitter(df):
    m = ExactPBCoxFitter(ties="efron").fit(
        df, "T", "E", entry_col="entry", timeline=df["T"], **MODEL
    )
    yield from of_both_fitters(m, df)
    yield m.predict_survival_function(df, df["T"], conditional_after=df["entry"])
    yield m.predict_cumulative_hazard(df, conditional_after="entry")
    yield m.predict_median(df)
    yield m.predict_expectation(df)
    yield drawn(m.plot_partial_effects_on_outcome("x", df["x"][:2])[0])


def of_the_time_varying_fitter(df):
    m = ExactPBCoxTimeVaryingFitter(ties="efron").fit(df, "E", "entry", "T", id_col="id", **MODEL)
    yield from of_both_fitters(m, df)
    yield m.predict_survival_function(df)
    yield m.start_stop_and_events
    yield m.fit(df, "E", "entry", "T", cluster_col="pair", **MODEL).summary


def of_the_competing_risks_fitter(df):
    arguments = {k: MODEL[k] for k in ["formula", "strata", "weights_col"]}
    m = ExactPBCompetingRisksFitter().fit(df, "T", "cause", "none", cluster_col="pair", **arguments)
    yield m.summary
    yield m.predict_cumulative_incidence(df, "left", df["T"])
    yield m.predict_survival_function(df)
    yield m.predict_incidence_intervals(df[:3])
    yield np.ravel(m.plot_cumulative_incidence(df[:2]))[0].collections[0].get_paths()[0].vertices


def of_the_studies(df):
    comparison = compare_ties(df, "T", "E", cluster_col="pair", **MODEL)
    yield from (comparison.coefficients, comparison.standard_errors, comparison.apl)
    methods = {"pb": {"strata": "group"}}
    yield tie_sensitivity(df, "T", "E", df["weight"][:2], methods, formula="x").table
    yield np.asarray(group_times(df["T"], 2))


CALLS = [
    of_the_cox_fitter,
    of_the_time_varying_fitter,
    of_the_competing_risks_fitter,
    of_the_studies,
]


@pytest.mark.parametrize("calls", CALLS)
def test_every_function_agrees_and_converts_only_what_it_uses(calls, monkeypatch, capsys):
    df, converted, convert = sample(), set(), frames.values
    expected, printed = list(calls(df)), capsys.readouterr().out
    monkeypatch.setattr(
        frames, "values", lambda column: (converted.add(column.name), convert(column))[1]
    )
    for library in LIBRARIES:
        table = in_library(df, library)
        for ours, theirs in zip(calls(table), expected, strict=True):
            same(ours, theirs)
        assert capsys.readouterr().out == printed
        assert table.equals(in_library(df, library))
    assert "x" in converted and "unused" not in converted


def columns(df):
    codes = df.pair % 3
    return {
        "boolean": codes == 1,
        "int8": codes.astype(np.int8),
        "uint64": codes.astype(np.uint64),
        "float32": (codes / 10).astype(np.float32),
        "text": codes.map(dict(enumerate(STAGES))),
        "unused level": pd.Categorical.from_codes(codes, [*STAGES, "none"], ordered=True),
        "duration": pd.to_timedelta(codes, unit="h"),
        "decimal": codes.map(lambda k: decimal.Decimal(int(k)) / 4),
        "date": codes.map(lambda k: datetime.date(2020, 1, 1 + k)),
        "time zone": pd.Timestamp("2020-03-01", tz="Asia/Tokyo") + pd.to_timedelta(codes, unit="D"),
        "bytes": codes.map({0: b"a", 1: b"b", 2: b"c"}),
    }


@pytest.mark.parametrize("kind", columns(messy(9)))
def test_each_type_keeps_its_meaning_with_and_without_nulls(kind, library):
    df = messy().assign(v=lambda df: columns(df)[kind])[["T", "E", "x", "v"]]
    table = in_library(df, library)
    for arguments in [{"formula": "x + C(v)"}, {"strata": "v"}, {"formula": "v"}, {}]:
        with warnings.catch_warnings(action="ignore"):
            try:
                theirs = ExactPBCoxFitter(penalizer=0.01, ties="efron").fit(
                    df, "T", "E", **arguments
                )
            except ValueError as error:
                with pytest.raises(type(error), match="'v'"):
                    ExactPBCoxFitter(penalizer=0.01, ties="efron").fit(table, "T", "E", **arguments)
                continue
            ours = ExactPBCoxFitter(penalizer=0.01, ties="efron").fit(table, "T", "E", **arguments)
        same(ours.summary, theirs.summary)
        same(ours.predict_survival_function(df), theirs.predict_survival_function(table))

    nulled = pl.when(pl.int_range(pl.len()) != 5).then("v")
    if library == "polars":
        table = table.with_columns(nulled)
    else:
        positions = pa.array([None if k == 5 else k for k in range(len(df))])
        table = table.set_column(3, "v", table["v"].take(positions))
    with pytest.raises(ValueError, match=r"'v' has 1 missing.* row 5"):
        ExactPBCoxFitter().fit(table, "T", "E", strata="v")
    ours = ExactPBCoxFitter(penalizer=1, ties="efron").fit(table, "T", "E", formula="I(v.isna())")
    theirs = ExactPBCoxFitter(penalizer=1, ties="efron").fit(
        df.assign(v=df.index == 5), "T", "E", formula="v"
    )
    close(ours.params_, theirs.params_, atol=1e-12)


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_durations_are_days(unit, library):
    df = messy()[["T", "E", "x"]]
    table = in_library(df.assign(T=pd.to_timedelta(df["T"], unit="D").dt.as_unit(unit)), library)
    ours, theirs = (ExactPBCoxFitter().fit(rows, "T", "E") for rows in (table, df))
    same(
        ours.predict_survival_function(table, table["T"]),
        theirs.predict_survival_function(df, df["T"]),
    )
    with warnings.catch_warnings(action="error"):
        same(group_times(table["T"], datetime.timedelta(days=2)), group_times(df["T"].array, 2))


def test_the_reference_level_is_the_first_of_an_enum_or_dictionary_or_else_of_the_alphabet():
    df = sample()[["T", "E", "stage"]]

    def names(table):
        return ExactPBCoxFitter().fit(table, "T", "E", formula="stage").params_.index.tolist()

    enum = in_library(df, "polars")
    unordered = in_library(df.assign(stage=df.stage.cat.as_unordered()), "arrow")
    for table in [enum, enum.to_arrow(), pa.table(enum), unordered, unordered.to_batches()[0]]:
        assert names(table) == ["stage[T.mid]", "stage[T.high]"]
    pl.Series(["other", "mid", "low"], dtype=pl.Categorical)  # Polars keeps these for all columns
    plain = enum.with_columns(pl.col("stage").cast(pl.String).cast(pl.Categorical))
    assert names(plain) == ["stage[T.low]", "stage[T.mid]"]
    above = ExactPBCoxFitter().fit(enum, "T", "E", formula="I(stage > 'low')")
    expected = ExactPBCoxFitter().fit(df.assign(stage=df.stage != "low"), "T", "E")
    close(above.params_, expected.params_, atol=1e-12)


@settings(max_examples=8)
@given(cuts=st.lists(st.integers(0, 120), max_size=3))
def test_chunks_with_dictionaries_of_their_own(cuts):
    df = sample()[["T", "E", "x", "group"]]
    edges = [0, *sorted(cuts), len(df)]
    parts = [df[a:b].astype({"group": "category"}) for a, b in itertools.pairwise(edges) if b > a]
    expected = ExactPBCoxFitter(ties="efron").fit(df, "T", "E", strata="group").summary
    for table in [
        pa.concat_tables(map(LIBRARIES["arrow"], parts)),
        pl.concat(map(pl.from_pandas, parts), rechunk=False),
    ]:
        same(ExactPBCoxFitter(ties="efron").fit(table, "T", "E", strata="group").summary, expected)


def test_large_whole_numbers_stay_apart_beside_a_null():
    for column in [pl.Series([2**60, 2**60 + 1, None]), pa.array([2**60, 2**60 + 1, None])]:
        assert frames.values(frames.wrapped(column)).tolist() == [2**60, 2**60 + 1, pd.NA]


def test_a_table_without_labels_is_matched_by_position(library):
    df = messy().sample(frac=1, random_state=0)
    fitter = ExactPBCoxFitter().fit(df, "T", "E", formula="x")
    ours = fitter.predict_expectation(in_library(df, library), conditional_after=df.entry)
    close(ours, fitter.predict_expectation(df, conditional_after=df.entry), atol=0)
    close(fitter.predict_expectation(in_library(df, library)["x"]), fitter.predict_expectation(df))


@pytest.mark.parametrize("index", [None, "pair", ["group", "pair"]])
def test_a_stored_pandas_index_is_no_covariate(index):
    df = messy().sample(frac=0.8, random_state=0)
    df = (df if index is None else df.set_index(index))[["T", "E", "x"]]
    theirs, table = ExactPBCoxFitter().fit(df, "T", "E"), pa.Table.from_pandas(df)
    for frame in [table] if index else [table, pl.from_arrow(table)]:
        ours = ExactPBCoxFitter().fit(frame, "T", "E")
        same(ours.summary, theirs.summary)
        same(ours.predict_partial_hazard(frame), theirs.predict_partial_hazard(df))
    if index:
        assert ours.fit(table, "T", "E", formula="pair").params_.index.tolist() == ["pair"]


def test_a_column_without_a_heading_is_no_covariate():
    text = messy()[["T", "E", "x"]].to_csv().encode()
    for table in [pl.read_csv(text), csv.read_csv(pa.py_buffer(text))]:
        with pytest.raises(ValueError, match="had no heading"):
            ExactPBCoxFitter().fit(table, "T", "E")


def test_no_covariates_and_no_rows(library):
    table = in_library(sample(), library)
    assert len(ExactPBCoxFitter().fit(table, "T", "E", formula="1").predict_median(table)) == 120
    fitter = ExactPBCoxFitter().fit(table, "T", "E", **MODEL)
    assert fitter.predict_survival_function(table[:0]).shape[1] == 0
    with pytest.raises(ValueError, match="no rows"):
        fitter.fit(table[:0], "T", "E", **MODEL)


def test_messages_know_the_columns_that_were_not_converted(library):
    table, fitter = in_library(sample(), library), ExactPBCoxFitter()
    for arguments in [{"formula": "stages"}, {"formula": "x", "strata": "Stage"}]:
        with pytest.raises(KeyError, match="Did you mean 'stage'"):
            fitter.fit(table, "T", "E", **arguments)
    with pytest.raises(KeyError, match="not in the model"):
        fitter.fit(table, "T", "E", formula="x").profile_confidence_intervals(table, "stage")


def test_advice_in_pandas_says_so(library):
    df = messy()[["T", "E", "x"]]
    fitter, note = ExactPBCoxFitter().fit(df, "T", "E"), r"first run df = df.to_pandas\(\)\.$"
    holed = df.assign(x=df.x.mask(df.index == 3))
    for call in [fitter.predict_median, fitter.score, lambda rows: fitter.fit(rows, "T", "E")]:
        with pytest.raises(ValueError, match=r"dropna[^.]*\. That code is for pandas: " + note):
            call(in_library(holed, library))
        with pytest.raises(ValueError, match=r"dropna[^.]*\.$"):
            call(holed)
    with pytest.warns(RuntimeWarning, match=note):
        fitter.fit(in_library(df.assign(E=df.index % 3), library), "T", "E")


def test_what_is_no_table_is_refused():
    table = pl.from_pandas(messy())
    with pytest.raises(TypeError, match=r"df\.collect\(\)"):
        ExactPBCoxFitter().fit(table.lazy(), "T", "E")
    with pytest.raises(TypeError, match="or an Arrow table, not Series"):
        ExactPBCoxFitter().fit(table["T"], "T", "E")
    with pytest.raises(ValueError, match=r"'x' 2 times\. Rename"):
        ExactPBCoxFitter().fit(pa.table([[1], [1], [1]], ["T", "x", "x"]), "T")


def test_a_parametric_fit(library):
    df = messy()[["T", "E", "x"]]
    ours, theirs = (
        ExactPBCoxFitter("piecewise", breakpoints=[3]).fit(rows, "T", "E")
        for rows in (in_library(df, library), df)
    )
    same(
        ours.predict_survival_function(in_library(df, library)),
        theirs.predict_survival_function(df),
    )


def test_a_pickle_names_neither_library(library):
    table = in_library(sample(), library)
    fitter = ExactPBCoxTimeVaryingFitter().fit(table, "E", "entry", "T", id_col="id", **MODEL)
    stored = pickle.dumps(fitter)
    assert b"polars" not in stored and b"narwhals" not in stored
    same(pickle.loads(stored).predict_partial_hazard(table), fitter.predict_partial_hazard(table))


def test_pandas_needs_no_polars_and_polars_no_pyarrow():
    script = """
import sys
sys.modules["pyarrow"] = None
from lifelines.datasets import load_rossi
from lifelines_pb import ExactPBCoxFitter
df = load_rossi()
theirs = ExactPBCoxFitter().fit(df, "week", "arrest")
theirs.predict_survival_function(df, (1, 2))
assert not {"polars", "sklearn"} & set(sys.modules)
import polars as pl
table = pl.DataFrame(df.to_dict("list")).with_columns(
    pl.duration(days="week").alias("week"),
    pl.col("arrest").cast(bool),
    pl.col("fin").cast(str).cast(pl.Enum(["0", "1"])),
    pl.col("race").cast(str).cast(pl.Categorical),
    pl.col("mar").cast(str),
)
assert ExactPBCoxFitter().fit(table, "week", "arrest").params_.equals(theirs.params_)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
