"""Intervals, dates, decimals and records give what their plain equivalents give."""

import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from lifelines_pb import ExactPBCompetingRisksFitter, ExactPBCoxTimeVaryingFitter
from tests.support.datasets import close
from tests.support.frames import efron, varied
from tests.support.messages import complaint, no_warning

DF = varied()[["week", "arrest", "fin", "age", "k", "g", "seen"]]
DATED = DF.assign(seen=DF.seen.dt.date)
LIBRARIES = {
    "pandas": lambda df: df,
    "polars": pl.from_pandas,
    "arrow": pa.table,
    "pandas on arrow": lambda df: pa.table(df).to_pandas(types_mapper=pd.ArrowDtype),
}
in_each_library = pytest.mark.parametrize("convert", LIBRARIES.values(), ids=LIBRARIES)


def survival(model, rows):
    return model.predict_survival_function(rows, [1, 4]).to_numpy()


@pytest.mark.parametrize(
    "labels",
    [
        pd.cut(DF.age, [0, 20, 30, 50]),
        pd.qcut(DF.age, 3).cat.as_unordered(),
        DF.seen.dt.to_period("M").astype("category"),
    ],
    ids=["cut", "qcut", "periods"],
)
@pytest.mark.parametrize("library", ["arrow", "pandas on arrow", "chunks"])
def test_arrow_dictionaries_of_intervals_and_periods(labels, library):
    df = DF.assign(band=labels)
    try:
        in_chunks = pa.concat_tables([pa.table(df[:100]), pa.table(df[100:])])
    except pa.ArrowInvalid:
        pytest.skip("this pyarrow has no dictionaries of periods")
    table = in_chunks if library == "chunks" else LIBRARIES[library](df)
    expected = efron(df, "C(band)")
    pd.testing.assert_series_equal(efron(table, "C(band)").params_, expected.params_)
    close(survival(expected, table), survival(expected, df), atol=0)
    by_band = efron(table, "fin", strata="band")
    close(survival(by_band, df), survival(efron(df, "fin", strata="band"), df), atol=1e-12)


def test_an_arrow_dictionary_that_holds_no_labels_is_named():
    outside = pa.table(DF.assign(band=pd.cut(DF.age, [18, 30, 50])))
    assert "Column 'band' has" in complaint(efron, outside, "band")
    pairs = pa.array([{"left": 0, "right": 1}, {"left": 1, "right": 2}])
    table = pa.table(DF).append_column("band", pa.DictionaryArray.from_arrays(DF.fin, pairs))
    assert "Column 'band' holds values that cannot be compared" in complaint(efron, table, "band")


@in_each_library
@pytest.mark.parametrize(
    "term",
    [
        "I(seen.dt.year)",
        "C(seen.dt.month)",
        "I((seen - seen.min()).dt.days)",
        "I(seen > '2021-01-03')",
        "I(fin + (seen == '2021-01-03'))",
        "I(seen.between('2020-12-25', '2021-01-03'))",
    ],
)
def test_dates_in_a_formula_are_datetimes(convert, term):
    ours, expected = efron(convert(DATED), term), efron(DF, term)
    pd.testing.assert_series_equal(ours.params_, expected.params_)
    ours = pickle.loads(pickle.dumps(ours))
    for rows in (DF[5:25], convert(DATED[5:25].reset_index(drop=True))):
        close(survival(ours, rows), survival(expected, DF[5:25]), atol=1e-12)


def test_a_date_beyond_the_range_of_nanoseconds():
    df = DF.assign(seen=[datetime.date(9999 if fin else 1999, 12, 31) for fin in DF.fin])
    close(efron(df, "I(seen.dt.year)").params_ * 8000, efron(DF, "fin").params_, atol=1e-9)


@in_each_library
@pytest.mark.parametrize(
    "options",
    [
        {"formula": "fin", "strata": "seen"},
        {"formula": "age", "strata": ["seen", "fin"]},
        {"formula": "C(seen)"},
    ],
)
def test_dates_and_midnights_are_the_same_labels(convert, options):
    df = DF.assign(seen=pd.Timestamp("2020") + pd.to_timedelta(DF.k, "D"))
    dated = convert(df.assign(seen=df.seen.dt.date))
    by_time, by_date = efron(df, **options), efron(dated, **options)
    expected = survival(by_time, df)
    close(survival(by_time, dated), expected, atol=0)
    close(survival(by_date, df), expected, atol=1e-12)
    assert not any("00:00" in name for name in by_date.params_.index)
    with pytest.raises(ValueError, match="recode or drop"):
        survival(by_date, df.assign(seen=df.seen + pd.Timedelta(12, "h")))


@in_each_library
@pytest.mark.parametrize("first", ["9007199254740992", "-1e25", "0.100000000000000000001"])
def test_long_decimals_stay_apart_as_labels(convert, first):
    step = Decimal("1e-21" if "." in first else 1)
    df = DF.assign(code=[Decimal(first) + k * step for k in DF.k])
    with no_warning():
        ours, expected = efron(convert(df), "fin + C(code)"), efron(df, "fin + C(k)")
    close(ours.params_, expected.params_, atol=1e-12)
    close(survival(pickle.loads(pickle.dumps(ours)), df), survival(expected, df), atol=1e-12)
    with pytest.raises(ValueError, match="has not seen"):
        survival(ours, df.assign(code=Decimal(first) + 4 * step))


def test_decimal_strata_are_the_floats_that_they_spell():
    floats, decimals = DF.assign(s=DF.k / 10), DF.assign(s=[Decimal(k) / 10 for k in DF.k])
    expected = survival(efron(DF, "fin", strata="k"), DF)
    close(survival(efron(floats, "fin", strata="s"), decimals), expected, atol=1e-12)
    close(survival(efron(decimals, "fin", strata="s"), floats), expected, atol=1e-12)


def fits():
    options = {"formula": "age + g", "strata": "fin"}
    varying = ExactPBCoxTimeVaryingFitter(ties="efron")
    competing = ExactPBCompetingRisksFitter(ties="efron")
    by_cause = options | {"formula": {1: "age + g", 2: "age"}}
    return [
        efron(DF, **options),
        varying.fit(DF.assign(start=0), "arrest", stop_col="week", **options),
        competing.fit(DF.assign(end=DF.arrest * (1 + DF.k % 2)), "week", "end", **by_cause),
    ]


def test_records_are_predicted_by_their_names():
    df = DF[:6].assign(start=0)
    records = df.to_records()
    as_bytes = df.to_records(column_dtypes={"g": "S4"})
    for model in fits():
        expected = survival(model, df)
        for rows in (records, records.view(np.ndarray), list(records), as_bytes):
            close(survival(model, rows), expected, atol=0)
        close(survival(model, records[3]), expected[:, [3]], atol=1e-15)
        with pytest.raises(KeyError, match="no column 'age'"):
            survival(model, records[["fin", "g"]])


def test_a_masked_record_is_missing():
    records = np.ma.array([(1.0,), (2.0,)], [("age", float)], mask=[(False,), (True,)])
    assert "'age' has 1 missing" in complaint(survival, efron(DF, "age"), records)


UNSORTED = DF.assign(
    g=pd.Categorical(DF.g, ["mid", "low", "high"]), k=(DF.k * 4).astype("category")
)


@pytest.mark.parametrize("strata", ["g", "k", ["k", "g"]])
@pytest.mark.parametrize(
    "retype",
    [
        lambda df: df.astype({"g": str, "k": str}),
        lambda df: pl.from_pandas(df.astype({"k": int})),
        lambda df: df.assign(g=df.g.cat.reorder_categories(["low", "high", "mid"]))[::-1],
        lambda df: df.assign(g=df.g.cat.rename_categories(str.upper)),
        lambda df: df.assign(g=df.g.cat.rename_categories(["low", "mid", "high"])),
    ],
    ids=["text", "polars", "reordered", "renamed", "names swapped"],
)
@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_the_training_frame_is_known_by_its_labels(strata, retype):
    model = pickle.loads(pickle.dumps(efron(UNSORTED, "fin + age", strata=strata)))
    df = retype(UNSORTED)
    close(model.anova(df), model.anova(UNSORTED), atol=1e-8)
    ours, expected = (
        model.standardized_survival(rows, "fin", times=[20]).table for rows in (df, UNSORTED)
    )
    pd.testing.assert_frame_equal(ours, expected, atol=1e-10, rtol=0)


def test_rows_in_other_strata_are_not_the_training_frame():
    model = efron(UNSORTED, "fin", strata="g")
    for labels in (np.roll(DF.g, 1), DF.g.replace("low", "mid"), DF.g.mask(DF.index == 0, "new")):
        with pytest.raises(ValueError, match="df is not that"):
            model.anova(DF.assign(g=labels))
