"""Each message's advice works when it is followed. Quoted code is run as it stands."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from lifelines.utils import datetimes_to_durations

from lifelines_pb import (
    ExactPBCompetingRisksFitter,
    ExactPBCoxFitter,
    ExactPBCoxTimeVaryingFitter,
    compare_ties,
)
from lifelines_pb._data import limits
from tests.support.datasets import close
from tests.support.frames import default, efron, varied
from tests.support.messages import complaint, no_warning


def repaired(df, message):
    names = {"df": df.copy(), "pd": pd}
    exec(re.search(r": (df\S* = .*)\.$", message)[1], names)
    return names["df"]


def first(name, value, change=lambda cell: cell):
    return lambda df: df.assign(**{name: [value, *map(change, df[name][1:])]})


def mapped(name, how):
    return lambda df: df.assign(**{name: df[name].map(how)})


def all_rows(df):
    return df


def without_first(df):
    return df[1:]


def dates(df):
    return pd.Timestamp("2020") + pd.to_timedelta(df.age, "D")


STATEMENTS = [
    *((first("g", blank), "g", without_first) for blank in ["", " ", None, "\u00a0"]),
    (first("g", b"", str.encode), "g", without_first),
    (first("age", np.nan), "np.log(age)", without_first),
    (first("week", " "), "age", without_first),
    (lambda d: first("g", " ")(d).astype({"g": "category"}), "g", without_first),
    (mapped("arrest", {1: "Dead", 0: "Alive"}), "age", all_rows),
    (mapped("arrest", {1: b"1:DECEASED ", 0: b"0:LIVING"}), "age", all_rows),
    (mapped("arrest", {1: "Event", 0: "No event"}), "age", all_rows),
    (mapped("arrest", {1: 2, 0: 1}), "age", all_rows),
    (mapped("arrest", {1: "2", 0: "1"}), "age", all_rows),
    (lambda d: d.assign(arrest=d.arrest.mask((d.arrest == 0) & (d.k == 0), 9)), "age", all_rows),
    (lambda d: d.assign(g=d.g.mask((d.g == "mid") & (d.k == 0), "mid. ")), "g", all_rows),
    (mapped("age", str), "age", all_rows),
    (mapped("age", str), "I(age * 2)", all_rows),
    (mapped("k", str), "k", all_rows),
    (lambda d: d.astype({"k": object}), "k", all_rows),
    (first("k", ".", str), "k", without_first),
    (mapped("x", lambda x: f"${x + 1200:,.2f}"), "x", all_rows),
    (mapped("x", lambda x: f"{x:.2f} €".replace(".", ",")), "x", all_rows),
    (mapped("x", lambda x: f"({-x})" if x < 0 else str(x)), "x", all_rows),
    (mapped("x", lambda x: f"{-x}-" if x < 0 else str(x)), "x", all_rows),
    (mapped("x", lambda x: f"(${-x})" if x < -1 else f"${x}"), "x", all_rows),
    (mapped("x", lambda x: f"{x} %".replace("-", "\N{MINUS SIGN}")), "x", all_rows),
    (mapped("age", "{} years".format), "age", all_rows),
    (lambda d: first("age", "refused", float)(d).astype({"age": "category"}), "age", without_first),
    (lambda d: d.astype({"age": float}).astype({"age": "category"}), "age", all_rows),
    (lambda d: d.assign(age=dates(d)), "age", all_rows),
    (lambda d: d.assign(age=dates(d).dt.date), "age", all_rows),
    (lambda d: d.assign(age=dates(d).astype(str)), "age", all_rows),
    (lambda d: pd.concat([d, d.age], axis=1), "age", all_rows),
]


@pytest.mark.parametrize(("spoil", "formula", "rows"), STATEMENTS)
def test_a_quoted_statement_mends_the_frame(spoil, formula, rows):
    df = spoil(varied())
    df = repaired(df, complaint(efron, df, formula))
    if df[df.columns.intersection([formula])].isna().any(axis=None):  # a mark became NaN
        df = repaired(df, complaint(efron, df, formula))
    with no_warning():
        close(efron(df, formula).params_, efron(rows(varied()), formula).params_, atol=1e-8)


@pytest.mark.parametrize(
    "spoil", [mapped("age", str), first("age", "refused"), mapped("age", "${}".format)]
)
def test_declaring_categories_settles_the_doubt(spoil):
    df = spoil(varied().assign(age=lambda d: 20 + d.index % 13))
    df = df.astype({"age": "category"}) if "refused" in set(df.age) else df
    term = re.search(r"C\(age\)", complaint(efron, df, "age"))[0]
    with no_warning():
        assert (
            len(ExactPBCoxFitter(penalizer=0.1).fit(df, "week", "arrest", formula=term).params_)
            >= 12
        )


@pytest.mark.parametrize(
    ("term", "name", "ours"),
    [
        ("factor(k)", "'factor'", "C(k)"),
        ("pd.Categorical(k)", "'pd.Categorical'", "C(k)"),
        ("ns(age, 3)", "'ns'", "cr(age, df=3, constraints='center')"),
        ("sqrt(age)", "'sqrt'", "np.sqrt(age)"),
        ("math.log(`a b` + 1)", "'math.log'", "np.log(`a b` + 1)"),
        ("ln(age)", "'ln'", "np.log(age)"),
        ("ifelse(age > 25, 1, 0)", "'ifelse'", "np.where(age > 25, 1, 0)"),
        ("pmin(age, 25)", "'pmin'", "np.minimum(age, 25)"),
        ("pmax(age, 25)", "'pmax'", "np.maximum(age, 25)"),
        ("centre(age)", "'centre'", "center(age)"),
        ("wait.dt.days", "no column", "I(wait.dt.days)"),
        ("C(ph.ecog)", "backticks", "`ph.ecog`"),
    ],
)
def test_our_way_to_write_a_term(term, name, ours):
    message = complaint(efron, varied(), term)
    assert name in message and f"Write {ours}" in message and "read_csv" not in message
    with no_warning():
        assert len(efron(varied(), ours).params_)


@pytest.mark.parametrize(
    ("term", "quoted", "ours"),
    [
        ("as.factor(k)", "C(x)", "C(k)"),
        ("as.numeric(years)", "x.astype(float)", "years.astype(float)"),
        ("relevel(g, 'mid')", "C(g, Treatment(level))", "C(g, Treatment('mid'))"),
        ("cut(age, 3)", "[a, b], right=True", "C(np.digitize(age, [20, 30], right=True))"),
        ("I(age / sd(age))", "age.std()", "I(age / age.std())"),
        ("a b", "backticks", "`a b`"),
        ("age.clip(20, 30).abs()", "I(...)", "I(age.clip(20, 30).abs())"),
        ("week ~ age", "covariates alone", "age"),
        ("age + week", "Leave it out", "age"),
        ("np.log(prio)", "Change the term", "np.log(prio + 1)"),
        ("agee", "mean 'age'", "age"),
    ],
)
def test_a_term_rewritten_as_told(term, quoted, ours):
    assert quoted in complaint(efron, varied(), term)
    with no_warning():
        assert len(efron(varied(), ours).params_)


@pytest.mark.parametrize(
    "term", ["strata(wexp)", "strata(wexp, mar)", "cluster(site)", "offset(x)"]
)
def test_a_term_that_is_an_argument_of_fit(term):
    argument = re.search(r"pass (.*) to fit", complaint(efron, varied(), f"age + {term}"))[1]
    with no_warning():
        assert len(efron(varied(), "age", **eval(f"dict({argument})")).params_) == 1


@pytest.mark.parametrize("function", ["offset", "strata", "cluster"])
def test_a_calculation_that_is_an_argument_of_fit(function):
    df = varied()
    message = complaint(efron, df, f"fin + {function}(np.log(age))")
    argument = re.search(r"compute np.log\(age\) as a column.* as (\w+)\.$", message)[1]
    assert len(efron(df.assign(new=np.log(df.age)), "fin", **{argument: "new"}).params_) == 1


def test_competing_risks_take_no_offset():
    fit = ExactPBCompetingRisksFitter(ties="efron").fit
    message = complaint(fit, varied(), "week", "arrest", formula="fin + offset(x)")
    assert "offset_col" not in message and "Write I(...) for offset(...)" in message
    ours = fit(varied(), "week", "arrest", formula="fin + I(x)")
    close(ours.params_, efron(varied(), "fin + x").params_, atol=1e-8)


def test_an_effect_in_time_becomes_a_time_effect():
    df = varied()
    assert "time_effects={'fin': 'np.log(t)'}" in complaint(efron, df, "tt(fin)")
    assert "time_effects={'fin': 't'}" in complaint(efron, df, "fin + fin:np.log(week)")
    assert "time_effects" not in complaint(efron, df, "fin + week")
    early = df.assign(start=0, stop=df.week.clip(upper=20), arrest=df.arrest * (df.week <= 20))
    late = df[df.week > 20].assign(start=20, stop=df.week)
    fit_rows = ExactPBCoxTimeVaryingFitter(ties="efron").fit
    rows = pd.concat([early, late])
    assert "time_effects={'fin': 't'}" in complaint(fit_rows, rows, "arrest", formula="fin:stop")
    for text in ("t", "np.log(t)"):
        ours = fit_rows(rows, "arrest", formula="fin", time_effects={"fin": text})
        close(ours.params_, efron(df, "fin", time_effects={"fin": text}).params_, atol=1e-8)


@pytest.mark.parametrize("kind", [object, "string", pd.CategoricalDtype])
@pytest.mark.parametrize(
    ("usual", "rare"), [("York", ["YORK", "YORK ", "york"]), ("YORK", ["York"])]
)
def test_labels_merge_into_the_commonest_spelling(kind, usual, rare):
    clean = varied().assign(g=lambda d: d.g.replace("mid", usual))
    df = clean.copy()
    df.loc[df.index[df.g == usual][: len(rare)], "g"] = rare
    if kind is pd.CategoricalDtype:
        kind = kind(["low", *rare, usual, "high"])
    df, clean = df.astype({"g": kind}), clean.astype({"g": kind})
    mended = repaired(df, complaint(efron, df, "g"))
    assert mended.g.tolist() == clean.g.tolist()
    with no_warning():
        pd.testing.assert_series_equal(efron(mended, "g").params_, efron(clean, "g").params_)


@pytest.mark.parametrize("blank", [np.nan, None, " "])
def test_an_empty_column_is_dropped_and_not_its_rows(blank):
    clean = varied()[["week", "arrest", "age"]]
    df, expected = clean.assign(notes=blank), efron(clean)
    close(efron(repaired(df, complaint(efron, df))).params_, expected.params_, atol=0)
    for formula in ["age + notes", "age + C(notes)", "age + np.log(notes)", ["age", "notes"]]:
        assert "leave it out of the formula" in complaint(efron, df, formula)
    close(efron(df, "age").params_, expected.params_, atol=0)
    for message in [
        complaint(efron, df, "age", strata="notes"),
        complaint(efron, clean.assign(week=blank)),
        complaint(efron, clean.assign(arrest=blank)),
        complaint(expected.predict_partial_hazard, clean.assign(age=blank)),
    ]:
        assert "Fill it in" in message and "drop" not in message


def test_a_term_across_rows_becomes_a_column():
    df = varied()
    ranked = efron(df, "age.rank()")
    assert "as a column" in complaint(ranked.predict_partial_hazard, df[:2])
    df["age_rank"] = df.age.rank()
    ours = efron(df, "age_rank").predict_partial_hazard(df[:2])
    close(ours, ranked.predict_partial_hazard(df)[:2], atol=1e-12)


def test_text_without_a_formula():
    df = varied()[["week", "arrest", "g"]].rename(columns={"g": "my g"})
    formula = re.search(r"formula='(.*?)'", complaint(efron, df))[1]
    assert len(efron(df, formula).params_) == 2


CSV = varied()[["week", "arrest", "x"]].to_csv(index=False)


@pytest.mark.parametrize(
    ("text", "reading", "advised"),
    [
        (CSV.replace(",", ";"), {}, {"sep": ";"}),
        (CSV.replace(",", "\t"), {}, {"sep": "\t"}),
        (CSV.replace(",", ";").replace(".", ","), {"sep": ";"}, {"decimal": ","}),
        (CSV.replace("\n52,", '\n"1,052",'), {}, {"thousands": ","}),
        ("Trial,,\n" + CSV, {}, {"skiprows": 1}),
        ("\ufeff" + CSV, {"encoding": "latin-1"}, {"encoding": "utf-8"}),
        (varied()[["week", "arrest", "x"]].to_csv(), {}, {"index_col": 0}),
        (CSV + "3,0,?\n", {}, {"na_values": "?"}),
    ],
)
def test_a_file_read_again_as_told(text, reading, advised):
    def read(**options):
        return pd.read_csv(io.BytesIO(text.encode()), **options)

    formula = "x" if "na_values" in advised else None
    assert next(iter(advised)) in complaint(efron, read(**reading), formula)
    close(efron(read(**reading | advised).dropna()).params_, efron(varied(), "x").params_, 1e-12)


def test_times_of_the_wrong_kind(rossi):
    clean, start = efron(rossi, "age"), pd.Timestamp("2020")
    ends = start + pd.to_timedelta(rossi.week, "D")
    assert "datetimes_to_durations" in complaint(efron, rossi.assign(week=ends), "age")
    for durations in (ends - start, datetimes_to_durations([start] * 432, ends)[0]):
        close(efron(rossi.assign(week=durations), "age").params_, clean.params_, atol=1e-12)
    mixed = rossi.assign(week=ends - start, entry=0.5)
    mixed = repaired(mixed, complaint(efron, mixed, "age", entry_col="entry"))
    close(efron(mixed, "age", entry_col="entry").params_, clean.params_, atol=1e-12)
    span = pd.Timedelta(4, "W")
    assert "pd.Timedelta(1, 'W')" in complaint(clean.predict_survival_function, rossi, [span])
    with no_warning():
        assert clean.predict_survival_function(rossi, [span / pd.Timedelta(1, "W")]).index == [4]


@pytest.mark.parametrize(
    ("spoil", "arguments", "advice"),
    [
        (first("age", np.inf), {}, "drop those rows"),
        (first("age", 1e200), {}, "Rescale"),
        (first("paro", 0, lambda cell: cell + 1), {"weights_col": "paro"}, "drop those rows"),
        (first("paro", 99, lambda cell: 0), {"entry_col": "paro"}, "drop the row"),
        (first("paro", 20, lambda cell: 0), {"entry_col": "paro"}, "drop the row"),
    ],
)
def test_a_bad_row_is_dropped(rossi, spoil, arguments, advice):
    df = spoil(rossi)
    assert advice in complaint(efron, df, "age", **arguments)
    with no_warning():
        efron(df[1:], "age", **arguments)


@pytest.mark.parametrize("arguments", [{"formula": "g"}, {"formula": "age", "strata": "g"}])
def test_an_unseen_label_is_recoded(arguments):
    fitter, df = efron(varied(), **arguments), first("g", "new")(varied())
    known = re.search(r"knows '(\w+)'.*recode or drop", complaint(fitter.predict_median, df))[1]
    assert len(fitter.predict_median(df.replace({"g": {"new": known}}))) == 432


def penalised(df, **arguments):
    return ExactPBCoxFitter(penalizer=0.1).fit(df, "week", "arrest", **arguments)


def varying(df, **arguments):
    fitter = ExactPBCoxTimeVaryingFitter()
    return fitter.fit(df.assign(start=0), "arrest", stop_col="week", formula="age", **arguments)


def with_ties(ties):
    def fit(df, **arguments):
        return ExactPBCoxFitter(ties=ties).fit(df, "week", "arrest", **arguments)

    return fit


HALVES = {"formula": "age", "weights_col": "half"}
MANY = {"formula": "age", "weights_col": "many"}


@pytest.mark.parametrize(
    ("before", "advice", "after"),
    [
        ((default, {"formula": "age + one"}), "set a penalizer", (penalised, {})),
        ((default, {"formula": "age + one"}), "Drop it", (default, {"formula": "age"})),
        ((default, {"formula": "age + I(2 * age)"}), "set a penalizer", (penalised, {})),
        ((default, {"formula": "age + fin", "strata": "fin"}), "set a penalizer", (penalised, {})),
        ((efron, {"formula": "copy"}), "set a penalizer, such as 0.1", (penalised, {})),
        (
            (efron, {"formula": "age", "fit_options": {"max_steps": 1}}),
            "max_steps",
            (efron, {"fit_options": {"max_steps": 50}}),
        ),
        ((with_ties("discrete"), HALVES), "or 'efron'", (efron, HALVES)),
        ((default, MANY), "weight_type='sampling'", (default, MANY | {"weight_type": "sampling"})),
        ((default, MANY), "ties='efron'", (efron, MANY)),
        (
            (efron, {"formula": "C(id)"}),
            "cluster_col",
            (efron, {"formula": "age", "cluster_col": "id"}),
        ),
        (
            (efron, {"formula": "age", "cluster_col": "one"}),
            "Name the",
            (efron, {"cluster_col": "id"}),
        ),
        ((varying, {"robust": True}), "needs id_col", (varying, {"id_col": "id"})),
    ],
)
def test_a_fit_repeated_as_told(rossi, before, advice, after):
    df = rossi.assign(one=1, copy=rossi.arrest, half=0.5, many=1e9, id=rossi.index)
    assert advice in complaint(before[0], df, **before[1])
    with no_warning():
        assert np.isfinite(after[0](df, **before[1] | after[1]).params_).all()


def test_overlapping_intervals_are_trimmed(rossi):
    df = pd.concat([rossi, rossi[:1].assign(week=5, arrest=0)]).rename_axis("id").reset_index()
    assert "merge or trim" in complaint(varying, df, id_col="id")
    close(varying(df[:-1], id_col="id").params_, varying(rossi).params_, atol=1e-12)


def test_a_table_that_is_too_large(rossi, monkeypatch):
    fitter = efron(rossi, "age", strata="mar")
    monkeypatch.setattr(limits, "MOST_CELLS", 50)
    assert "times=" in complaint(lambda: fitter.baseline_survival_)
    assert re.search(
        "times=.*predict_median", complaint(fitter.predict_survival_function, rossi[:9])
    )
    assert fitter.predict_survival_function(rossi[:9], times=[10, 20]).shape == (2, 9)
    assert len(fitter.predict_median(rossi)) == len(fitter.predict_expectation(rossi)) == 432


def test_names_that_are_no_covariates(rossi):
    fitter = efron(rossi, "age", strata="mar")
    message = complaint(fitter.plot_partial_effects_on_outcome, "mar", [0, 1])
    assert "defines the strata" in message and "baseline_survival_.plot()" in message
    assert len(fitter.baseline_survival_.plot().lines) == 2
    assert "Add it to the formula" in complaint(fitter.plot, columns="prio")
    assert "Add it to the formula" in complaint(fitter.plot_partial_effects_on_outcome, "prio", [1])
    column = re.search(r"'se\(coef\)'", complaint(fitter.print_summary, columns=["se"]))[0]
    with no_warning():
        efron(rossi, "age + prio").plot(columns="prio")
        efron(rossi, "age + prio").plot_partial_effects_on_outcome("prio", [1])
        fitter.print_summary(columns=[column.strip("'")], style="ascii")


def test_comparisons_repeated_as_told(rossi):
    def compare(*methods, **arguments):
        return compare_ties(rossi.assign(half=0.5), "week", "arrest", *methods, **arguments)

    methods = {"pb": {"strata": "mar"}, "other": {"strata": "wexp"}}
    assert "pass strata=" in complaint(compare, methods, formula="age")
    assert "methods=('pb', 'efron')" in complaint(compare, ties="efron")
    with no_warning():
        assert compare(("pb", "efron"), strata="mar", formula="age").apl.notna().all()
    with no_warning():
        with_ties("prentice-gloeckler")(rossi.assign(half=0.5), **HALVES)


def test_what_a_semi_parametric_fit_lacks(rossi):
    fitter = efron(rossi)
    assert "AIC_partial_" in complaint(lambda: fitter.AIC_) and fitter.AIC_partial_ > 0
    assert "predict_cumulative_hazard" in complaint(fitter.predict_hazard, rossi)
    assert fitter.predict_cumulative_hazard(rossi).shape[1] == 432
