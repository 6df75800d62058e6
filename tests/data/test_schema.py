"""Times, labels and files are read as they were meant, in the fit and after it."""

import io
import pickle
import pickletools
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter, group_times, tie_sensitivity
from lifelines_pb._data import columns
from tests.support.datasets import close
from tests.support.frames import default, efron, varied
from tests.support.messages import no_warning

XPORT_ZERO = 16.0**-65
WEEKS_4 = pd.Timedelta(4, "W")


@pytest.mark.parametrize(
    "call",
    [
        lambda m, df: m.predict_survival_function(df[:1], times=[WEEKS_4]),
        lambda m, df: m.predict_median(df[:1], conditional_after=WEEKS_4.to_pytimedelta()),
        lambda m, df: m.predict_median(df[:1].assign(age=WEEKS_4)),
        lambda m, df: m.compute_followup_hazard_ratios(df, [WEEKS_4]),
        lambda m, df: efron(df, timeline=[WEEKS_4]),
        lambda m, df: group_times(df.week, WEEKS_4),
        lambda m, df: tie_sensitivity(df, "week", "arrest", [WEEKS_4 / 28], formula="age"),
    ],
)
def test_a_span_among_plain_numbers_warns(rossi, call):
    with pytest.warns(UserWarning, match="read as days"):
        call(pickle.loads(pickle.dumps(efron(rossi))), rossi)


def test_spans_among_spans_do_not_warn(rossi):
    df = rossi.assign(week=pd.to_timedelta(rossi.week * 7, "D"))
    with no_warning():
        curve = efron(df).predict_survival_function(df[:1], times=[WEEKS_4])
        group_times(df.week, WEEKS_4)
    close(curve, efron(rossi).predict_survival_function(rossi[:1], times=[4]), atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*follow-up")
def test_conditional_after_goes_by_label_if_it_has_the_frames(rossi):
    fitter, rows = default(rossi), rossi[:3]
    after = rows.week.sort_values()
    for given in (after, after.to_frame(), "week"):
        close(fitter.predict_expectation(rows, given), [44.8, 34.6, 37.1], atol=0.05)
    for given in (after.set_axis(list("abc")), after.to_numpy()):
        close(fitter.predict_expectation(rows, given), [44.3, 35.7, 37.1], atol=0.05)


def test_no_result_shares_an_index_with_the_caller_or_the_fit(rossi):
    df = rossi.assign(start=0).set_axis(np.arange(432) * 2)
    fitter = efron(df, "age")
    varying = ExactPBCoxTimeVaryingFitter().fit(df, "arrest", stop_col="week", formula="age")
    for result in [
        fitter.predict_survival_function(df),
        fitter.predict_partial_hazard(df),
        fitter.predict_median(df),
        fitter.predict_expectation(df),
        fitter.regressors.transform_df(df),
        fitter.compute_residuals(df, "martingale"),
        varying.predict_partial_hazard(df),
        varying.weights,
        group_times(df.week, 2),
    ]:
        for axis in result.axes:
            axis.names = ["s"] * axis.nlevels
    assert df.index.name is None and varying.weights.index.name is None


@pytest.mark.parametrize("unit", [12, 365.25])
def test_single_precision_durations(rossi, unit):
    double = rossi.assign(week=np.ceil(rossi.week / 4.34) / unit)
    single, row = double.astype({"week": "float32"}), rossi[:1]
    times = np.arange(1, 13) / unit
    clean, fitter = default(double), pickle.loads(pickle.dumps(default(single)))
    expected = clean.predict_survival_function(row, times)
    if unit == 12:
        close(expected.iloc[[0, 1, 4, 7], 0], [0.990, 0.971, 0.897, 0.834], atol=5e-4)
    for model, given in [(fitter, times), (fitter, np.float32(times)), (clean, np.float32(times))]:
        close(model.predict_survival_function(row, given), expected, atol=1e-12)
    for after in times[:6]:
        ours, right = (m.predict_survival_function(row, times[:5], after) for m in (fitter, clean))
        close(ours, right, atol=1e-12)
    close(fitter.baseline_hazard_, clean.baseline_hazard_, atol=1e-12)
    close(fitter.predict_percentile(row, 0.9), clean.predict_percentile(row, 0.9))
    ratios = efron(single, "age").compute_followup_hazard_ratios(single, times)
    close(ratios, efron(double, "age").compute_followup_hazard_ratios(double, times), atol=1e-9)
    close(group_times(single.week, 1 / unit), double.week, atol=1e-12)


@pytest.mark.parametrize("single", [["stop"], ["start"], ["start", "stop"]])
def test_times_of_mixed_precision(rossi, single):
    month = np.ceil(rossi.week / 4.34)
    cut = np.floor(month / 2) / 12
    rows = rossi.assign(id=rossi.index, start=cut, stop=month / 12)
    rows = pd.concat([rows.assign(start=0.0, stop=cut, arrest=0)[cut > 0], rows[rows.id % 3 > 0]])

    def fit(df):
        return ExactPBCoxTimeVaryingFitter().fit(df, "arrest", id_col="id", formula="age + fin")

    close(fit(rows.astype(dict.fromkeys(single, "float32"))).params_, fit(rows).params_, 1e-12)


def test_byte_strings_are_text():
    df = varied().assign(
        arrest=lambda d: d.arrest.map({1: "Yes", 0: "No"}), site=lambda d: d.g + "é"
    )
    raw = df.assign(**{name: df[name].map(str.encode) for name in ["arrest", "g", "site"]})
    for arguments in [{"formula": "g"}, {"formula": "age", "strata": "site"}]:
        ours, text = efron(raw, **arguments), efron(df, **arguments)
        pd.testing.assert_frame_equal(ours.summary, text.summary)
        pd.testing.assert_frame_equal(ours.baseline_survival_, text.baseline_survival_)
    raw.loc[3, "g"] = b""
    with pytest.raises(ValueError, match=r"'g' has 1 missing.*row 3"):
        efron(raw, "g")


@pytest.mark.parametrize("zero", [XPORT_ZERO, 5.4e-79])
def test_the_zero_of_xport_files(rossi, zero):
    df, arguments = rossi.astype(float), {"formula": "C(fin) + I(prio == 0)", "strata": "mar"}
    with no_warning():
        ours, clean = efron(df.replace(0, zero), **arguments), efron(df, **arguments)
    pd.testing.assert_frame_equal(ours.summary, clean.summary)
    close(ours.predict_survival_function(rossi[:9]), clean.predict_survival_function(df[:9]), 0)


@pytest.mark.parametrize("package", ["sas", "spss", "stata"])
def test_files_of_statistical_packages(package, tmp_path):
    writer, path = pytest.importorskip("pyreadstat"), str(tmp_path / "data")
    df = varied()[["week", "arrest", "age", "fin", "g", "k"]]
    labels = {"variable_value_labels": {"arrest": {0: "No", 1: "Yes"}, "fin": {0: "a", 1: "b"}}}
    if package == "sas":
        writer.write_xport(df, path, file_format_version=5)
        read = pd.read_sas(path, format="xport")
    else:
        (writer.write_sav if package == "spss" else writer.write_dta)(df, path, **labels)
        read = getattr(pd, f"read_{package}")(path)
    with no_warning():
        ours, clean = (efron(frame, "age + C(fin) + g", strata="k") for frame in (read, df))
    close(ours.params_, clean.params_, atol=1e-12)


@pytest.mark.parametrize("words", [("N", "Y"), ("f", " T"), (b"N", b"Y"), ("no", "Y")])
def test_events_as_letters(rossi, words):
    df = rossi.assign(arrest=rossi.arrest.map(dict(enumerate(words))))
    close(efron(df, "age").params_, efron(rossi, "age").params_, atol=0)


def test_letters_of_two_codings_are_refused(rossi):
    with pytest.raises(ValueError, match="yes/no"):
        efron(rossi.assign(arrest=rossi.arrest.map({0: "N", 1: "T"})), "age")


@pytest.mark.parametrize(
    "pair",
    [
        ("North", "north"),
        ("Caf\u00e9", "Cafe\u0301"),
        ("A1", "\uff21\uff11"),
        ("St Mary", "St\u00a0Mary"),
        ("Hosp", "Hosp."),
        (1, "1"),
    ],
)
@pytest.mark.parametrize("role", ["strata", "cluster_col", "formula"])
def test_labels_that_look_alike(rossi, pair, role):
    df = rossi.assign(place=[[*pair, "South", "West", "East"][k % 5] for k in rossi.index])
    with pytest.warns(UserWarning, match="look alike") as caught:
        efron(df, **{"formula": "age", role: "C(place)" if role == "formula" else "place"})
    assert all(repr(label) in str(caught[0].message) for label in pair)


def test_the_summary_counts_strata_and_clusters(capsys):
    efron(varied(), "age", strata=["g", "fin"], cluster_col="site").print_summary(style="ascii")
    printed = capsys.readouterr().out
    assert "number of strata = 6" in printed and "number of clusters = 15" in printed


SMALLER = "I(ordered >= 'mid') + I(dose > 0.1)"


@pytest.mark.parametrize(
    "call",
    [
        lambda m, df: m.score_test(df).summary,
        lambda m, df: m.anova(df),
        lambda m, df: m.likelihood_ratio_test(df, SMALLER).summary,
        lambda m, df: m.profile_confidence_intervals(df, "flag"),
        lambda m, df: m.proportional_hazards_test(df),
        lambda m, df: m.hazard_ratios(df.iloc[[0, 30]], df.iloc[[15]]),
        lambda m, df: m.predict_survival_intervals(df[:1], [20]),
        lambda m, df: m.standardized_survival(df, "ordered", times=30).differences,
        lambda m, df: m.standardized_survival(df, "flag", times=30).table,
        lambda m, df: m.standardized_survival(df, "dose", times=30).table,
        lambda m, df: m.compute_residuals(df, "score"),
        lambda m, df: m.compute_followup_hazard_ratios(df, [30]),
    ],
)
def test_inference_reads_through_the_schema(call):
    df = varied()
    fitter = efron(df, f"C(flag) + I(age > age.median()) + {SMALLER}", strata="site")
    other = df.astype({"flag": int, "ordered": str, "dose": float, "site": int, "age": str})
    before = other.copy(deep=True)
    pd.testing.assert_frame_equal(call(fitter, other), call(fitter, df))
    pd.testing.assert_frame_equal(other, before)


def test_inference_finds_strata_in_the_index(rossi):
    df = rossi.set_index("mar")
    fitter = efron(df, "age", strata="mar")
    tables = (fitter.standardized_survival(frame, "mar", times=30).table for frame in (df, rossi))
    pd.testing.assert_frame_equal(*tables)
    with pytest.raises(ValueError, match="no hazard ratio between strata"):
        fitter.hazard_ratios(df.loc[[0]], df.loc[[1]][:1])


def test_strata_are_matched_in_another_type():
    df = varied()
    fitter = efron(df, "age", strata=["site", "dose"])
    other = df.assign(site=df.site.astype(int), dose=df.dose.astype(str).astype(float))
    close(fitter.predict_expectation(other), fitter.predict_expectation(df), atol=0)


@pytest.mark.parametrize(
    "cells",
    [
        ["0", "1", "2", "3+"],
        ["1", "2-", "2", "3-"],
        ["T1", "T2a", "T2b", "T3"],
        ["1a", "1b", "2a", "2b"],
        pd.Categorical([1, 2, 3, 4]),
        pd.Categorical([0.5, 1, 2, 4]),
        pd.Categorical(["1", "2", "3", "4"]),
        pd.cut([1, 2, 3, 4], 4),
    ],
)
def test_plain_categories_raise_no_warning(rossi, cells):
    df = rossi.assign(c=pd.Series(cells).iloc[rossi.index % 4].array)
    with no_warning():
        assert len(efron(df, "c").params_) == 3


def test_a_subject_column_is_factorised_once(rossi, monkeypatch):
    read, labels = [], columns.labels
    monkeypatch.setattr(
        columns, "labels", lambda column: read.append(column.name) or labels(column)
    )
    rows = rossi.assign(start=0, id=rossi.index)
    ExactPBCoxTimeVaryingFitter().fit(rows, "arrest", stop_col="week", id_col="id", robust=True)
    assert read == ["id"]


@pytest.mark.parametrize(
    ("rows", "levels"), [(100_000, 100), pytest.param(400_000, 300, marks=pytest.mark.slow)]
)
def test_many_levels_need_little_more_memory_than_their_matrix(rows, levels):
    random = np.random.default_rng(0)
    df = pd.DataFrame(
        {
            "week": random.integers(1, 30, rows),
            "arrest": random.integers(0, 2, rows),
            "x": random.normal(size=rows),
            "c": random.integers(0, levels, rows),
        }
    )
    tracemalloc.start()
    try:
        efron(df, "x + C(c)")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2.5 * 8 * rows * levels


INDEXES = [
    pd.MultiIndex.from_product([pd.date_range("2020", periods=216), ["a", "b"]], names=["d", None]),
    pd.date_range("2020", periods=432, tz="Europe/Paris", name="day"),
    pd.period_range("2020", periods=432, freq="M"),
    pd.timedelta_range(0, periods=432),
    pd.interval_range(0, 432),
    pd.CategoricalIndex(pd.cut(range(432), 4)),
    pd.Index([None, *range(431)], dtype="Int64"),
    pd.Index(list(map(str, range(432))), dtype="string"),
    pd.Index(range(432), dtype="int32[pyarrow]"),
    pd.Index([(k, "a") for k in range(432)], tupleize_cols=False),
]


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_a_pickle_names_nothing_of_pandas(index):
    df = varied().assign(band=lambda d: pd.qcut(d.age, 3), month=lambda d: d.seen.dt.to_period("M"))
    df = df.set_axis(index)
    fitter = ExactPBCoxFitter(penalizer=0.1, ties="efron")
    formula = "band + C(seen.dt.floor('7D')) + g.map(g.value_counts())"
    fitter.fit(df, "week", "arrest", formula=formula, strata=["month", "wait"])
    stored = pickle.dumps(fitter, protocol=2)
    named = [name for op, name, _ in pickletools.genops(stored) if op.name == "GLOBAL"]
    assert not [name for name in named if name.startswith(("pandas", "formulaic", "pyarrow"))]
    loaded = pickle.loads(stored)
    pd.testing.assert_series_equal(loaded.durations, fitter.durations)
    pd.testing.assert_frame_equal(loaded.baseline_survival_, fitter.baseline_survival_)
    close(loaded.predict_expectation(df[:5]), fitter.predict_expectation(df[:5]), atol=0)


TABLE = varied()[["week", "arrest", "age", "g"]].replace({"mid": "m\u00e9dium risk"})
CSV = TABLE.to_csv(index=False)


def workbook(df, **writing):
    pytest.importorskip("openpyxl")
    df.to_excel(saved := io.BytesIO(), index=False, **writing)
    return pd.read_excel(saved)


def text_file(text, encoding="utf-8", reading=None):
    return pd.read_csv(io.BytesIO(text.encode(encoding)), **reading or {})


@pytest.mark.parametrize("arguments", [{"formula": "age + g"}, {"formula": "age", "strata": "g"}])
@pytest.mark.parametrize(
    ("read", "complaint"),
    [
        (lambda: text_file(CSV.replace("\n", "\r\n"), "utf-8-sig"), None),
        (lambda: text_file(CSV, "cp1252", {"encoding": "cp1252"}), None),
        (lambda: text_file(CSV.replace("low", " low\u00a0", 9)), None),
        (lambda: text_file(CSV.replace(",", ";")), "sep=';'"),
        (lambda: text_file(CSV.replace("low", "Low", 9)), "look alike"),
        (lambda: text_file(CSV.replace("\u00e9", "e\u0301", 9)), "look alike"),
        (lambda: text_file(CSV.replace("m risk", "m  risk", 9)), "look alike"),
        (lambda: text_file(CSV.replace("low", " ", 1)), "missing"),
        (lambda: text_file(CSV + "Total,114,,\n"), "'Total'"),
        (lambda: text_file(CSV + CSV), "'week' holds 'week'"),
        (lambda: workbook(TABLE), None),
        (lambda: workbook(TABLE.astype({"week": str, "arrest": bool})), None),
        (lambda: workbook(TABLE, startrow=2), "skiprows"),
        (lambda: workbook(TABLE.assign(g=TABLE.g.mask(TABLE.g == TABLE.g.shift()))), "missing"),
    ],
)
def test_files_with_a_text_category(read, complaint, arguments):
    df = read()
    with no_warning():
        if complaint is None:
            close(efron(df, **arguments).params_, efron(TABLE, **arguments).params_, atol=1e-12)
        else:
            with pytest.raises((KeyError, ValueError, UserWarning), match=complaint):
                efron(df, **arguments)


def test_a_numeric_frame_read_whole_equals_its_columns_read_singly():
    df = varied()[["week", "flag", "dose", "arrest", "age", "x"]].astype({"age": "uint8"})
    before = df.copy(deep=True)
    whole, singly = efron(df), efron(df.astype({"week": "Int64"}))
    pd.testing.assert_frame_equal(whole.summary, singly.summary, check_exact=True)
    as_text = df.astype({"age": str, "x": str})
    close(whole.predict_partial_hazard(as_text), singly.predict_partial_hazard(as_text), atol=0)
    close(*(m.predict_partial_hazard(df.astype(float)) for m in (whole, singly)), atol=0)
    shuffled = df[df.columns[::-1]]
    close(whole.predict_partial_hazard(shuffled), whole.predict_partial_hazard(varied()), atol=0)
    pd.testing.assert_frame_equal(df, before)
