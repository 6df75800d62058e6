"""Effects that change with time: against R's tt(), rows split by hand, and numerical slopes."""

import functools
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_rossi
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter, group_times
from lifelines_pb._data import limits
from lifelines_pb._inference import concordance
from lifelines_pb._results import progress
from tests.support.datasets import (
    EVERYTHING,
    METHODS,
    REFERENCE,
    close,
    fit,
    messy,
    reference,
)
from tests.support.pickles import assert_keys_are_those_stored

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
EFFECTS = {"x": "np.log(t)", "z": "I(t > 2)"}
DF = messy(120, times=6).assign(known=lambda df: df.pair % 4 / 10)
SUBJECTS = pd.DataFrame({"x": [-1, 0.5], "z": [1, 0], "group": ["a", "c"], "known": [0.2, 0]})
TIMES = [0.5, 2, 3.2, 5]
ROSSI = load_rossi()
MONTHLY = pd.DataFrame(
    {"T": np.ceil(ROSSI.week / 4), "E": ROSSI.arrest, "x": ROSSI.fin, "z": ROSSI.prio}
)


def test_a_logarithm_and_a_step_match_r():
    """R survival 3.5.3, with tt() and with survSplit."""
    smooth = fit(MONTHLY, "efron", time_effects={"z": "np.log(t)"})
    assert list(smooth.params_.index) == ["x", "z", "z:np.log(t)"]
    close(smooth.params_, [-0.3962546, 0.1023115, 0.0003056])
    close(smooth.standard_errors_, [0.19024685, 0.07388434, 0.03937891])
    step = fit(MONTHLY, "efron", time_effects={"x": "I(t > 6)"})
    close(step.params_, [-0.18617984, 0.10383886, -0.36527791])
    close(step.standard_errors_, [0.28968943, 0.02679965, 0.38421491])
    curve = step.predict_survival_function({"x": 1, "z": 2}, [3, 8, 12])
    close(curve[0], [0.96574239, 0.88865093, 0.82562841])


@pytest.mark.parametrize("case", reference("r-time-effects"))
def test_tt_in_r(case):
    df = pd.read_csv(REFERENCE / "veteran.csv").rename(columns={"status": "E"})
    df["id"] = row = np.arange(len(df)) + 1
    df["T"] = df.time + row / 1000 if case == "untied" else np.ceil(df.time / 30)
    df = df.assign(w=1 + row % 3, entry=df["T"] // 3 * (row % 2))
    roles = {"weights_col": "w", "cluster_col": "id"} if "weighted" in case else {}
    model = fit(
        df,
        case.split()[0].replace("untied", "adjusted-profile"),
        formula="karno + age",
        time_effects={"karno": "np.log(t)"},
        entry_col="entry" if "entry" in case else None,
        strata="celltype" if "strata" in case else None,
        **roles,
    )
    expected = reference("r-time-effects")[case]
    close(model.params_, expected["coef"], atol=1e-8)
    close(model.standard_errors_, expected["se"], atol=1e-8)


def by_hand(df, origin):
    """A row for each half unit of time, with the time effects as columns."""
    rows = df.assign(id=df.index).merge(pd.DataFrame({"stop": np.arange(1, 14) / 2}), how="cross")
    rows = rows[(rows.stop > rows.entry) & (rows.stop <= rows["T"])]
    return rows.assign(
        start=rows.stop - 0.5,
        E=rows.E & (rows.stop == rows["T"]),
        a=(rows.x - origin["x"]) * np.log(rows.stop),
        b=(rows.z - origin["z"]) * (rows.stop > 2),
    )


@functools.cache
def both(method, robust=False, firth=False):
    origin = {"x": 0.3, "z": 0.5}
    shared = {"strata": "group", "weights_col": "weight", "offset_col": "known", "robust": robust}
    settings = {"reference": origin, "firth": firth}
    arguments = EVERYTHING | shared | {"cluster_col": "pair" if robust else None}
    ours = fit(DF, method, settings, **arguments, time_effects=EFFECTS)
    settings["reference"] = origin | {"a": 0, "b": 0}
    rows, theirs = by_hand(DF, origin), ExactPBCoxTimeVaryingFitter(**METHODS[method], **settings)
    shared["cluster_col"] = arguments["cluster_col"]
    return ours, theirs.fit(rows, "E", id_col="id", formula="x + z + a + b", **shared), rows


@pytest.mark.parametrize("method", METHODS)
def test_every_tie_method_equals_rows_split_by_hand(method):
    ours, theirs, rows = both(method, robust=len(method) % 2 == 0, firth=method == "discrete")
    close(ours.params_, theirs.params_)
    close(ours.variance_matrix_, theirs.variance_matrix_)
    close(ours.log_likelihood_, theirs.log_likelihood_)
    close(ours.concordance_index_, theirs.concordance_index_)
    close(ours.score(DF[:70]) * 70, theirs.score(part := rows[rows.id < 70]) * len(part))
    close(ours.score(DF[:70], "concordance_index"), theirs.score(part, "concordance_index"))
    for kind in ["martingale", "score", "delta_beta"]:
        summed = theirs.compute_residuals(rows, kind).groupby(rows.id).sum()
        found = ours.compute_residuals(DF, kind).sort_index()
        close(*(t[kind] if kind == "martingale" else t for t in (found, summed)))
    for after in (0, 1.5):
        paths = by_hand(SUBJECTS.assign(entry=after, T=7, E=False), {"x": 0.3, "z": 0.5})
        expected = theirs.predict_path_intervals(paths, np.add(TIMES, after)).iloc[:, 2:6]
        close(
            ours.predict_survival_intervals(SUBJECTS, TIMES, after or None).iloc[:, 2:6], expected
        )
        curves = ours.predict_survival_function(SUBJECTS, TIMES, after or None)
        close(curves.T.to_numpy().ravel(), expected.survival)


def test_the_tests_equal_those_of_rows_split_by_hand():
    ours, theirs, rows = both("efron", robust=True)
    assert list(ours.anova(DF).index) == ["x", "z", "x:np.log(t)", "z:I(t > 2)"]
    close(ours.anova(DF, "drop"), theirs.anova(rows, "drop"))
    close(
        ours.profile_confidence_intervals(DF, "x:t"), theirs.profile_confidence_intervals(rows, "a")
    )
    close(ours.score_test(DF).test_statistic, theirs.score_test(rows).test_statistic)
    tests = ours.likelihood_ratio_test(DF, "x + z"), theirs.likelihood_ratio_test(rows, "x + z")
    close(*(test.test_statistic for test in tests))
    close(ours.proportional_hazards_test(DF), theirs.proportional_hazards_test(rows))
    # Efron's likelihood is centred at the mean, but no residual of a failure depends on that.
    found = theirs.compute_residuals(rows, "schoenfeld").groupby(rows.id).mean()
    close(ours.compute_residuals(DF, "schoenfeld").groupby(level=0).mean(), found)
    with pytest.raises(ValueError, match="needs the training data"):
        ours.anova(DF.assign(x=DF.x.to_numpy()[::-1]))


def test_the_concordance_is_the_same_in_parts(monkeypatch):
    whole = fit(DF, "efron", **EVERYTHING, time_effects=EFFECTS).score(DF, "concordance_index")
    monkeypatch.setattr(concordance, "_RANKED_AT_ONCE", 1)
    close(fit(DF, "efron", **EVERYTHING, time_effects=EFFECTS).concordance_index_, whole, 1e-12)


def test_robust_errors_cluster_by_subject():
    plain = fit(DF, formula="x + z", robust=True, time_effects=EFFECTS)
    named = fit(DF.reset_index(), formula="x + z", cluster_col="index", time_effects=EFFECTS)
    close(plain.variance_matrix_, named.variance_matrix_, atol=1e-12)


def test_paths_whose_covariates_and_strata_change():
    _, theirs, rows = both("efron", robust=True)
    roles = {"strata": "group", "weights_col": "weight", "offset_col": "known", "id_col": "id"}
    ours = ExactPBCoxTimeVaryingFitter(ties="efron").fit(
        rows, "E", formula="x + z", cluster_col="pair", time_effects=EFFECTS, **roles
    )
    path = SUBJECTS.assign(entry=[1, 2.5], T=[2.5, 6], E=False).set_axis([7, 7])
    split = by_hand(path, {"x": 0.3, "z": 0.5})
    path = path.assign(id=7, start=path.entry, stop=path["T"])
    expected = theirs.predict_path_intervals(split, TIMES).iloc[:, :6]
    close(ours.predict_path_intervals(path, TIMES).iloc[:, :6], expected)
    close(
        ours.predict_survival_function(path, TIMES, since_start=True),
        theirs.predict_survival_function(split, TIMES, since_start=True),
    )


def test_what_is_read_off_the_curves():
    model = fit(DF, formula="x + z", time_effects=EFFECTS)
    curves = model.predict_survival_function(SUBJECTS)
    close(model.predict_percentile(SUBJECTS, 0.7), (curves <= 0.7).idxmax())
    lasting = np.diff(curves.index)
    close(
        model.predict_expectation(SUBJECTS), curves.index[0] + lasting @ curves.iloc[:-1].to_numpy()
    )
    at_means = model.predict_cumulative_hazard(DF[["x", "z"]].mean())
    close(model.baseline_cumulative_hazard_, at_means)
    close(model.baseline_hazard_.cumsum(), at_means)
    assert model.predict_survival_function(SUBJECTS[:0]).shape == (len(curves), 0)


def _standardized(model, df, after):
    found = model.standardized_survival(df, "z", times=[1, 3], conditional_after=after)
    tables = found.table, found.differences, found.restricted_mean(3.2)
    columns = "survival", "difference", "restricted_mean"
    estimates = np.concatenate([table[name] for table, name in zip(tables, columns)])
    return estimates, np.concatenate([table.se for table in tables]), found


@pytest.mark.parametrize("after", [None, "entry"])
def test_standardized_curves_and_their_slopes_in_the_weights(after):
    df = DF[:60].assign(weight=1.5, block=np.arange(60) % 6)

    def refit(weight):
        frame = df.assign(weight=weight)
        roles = {"weights_col": "weight", "cluster_col": "block", "entry_col": "entry"}
        model = fit(frame, "breslow", formula="x + z", time_effects=EFFECTS, **roles)
        return model, *_standardized(model, frame, after)

    model, estimates, errors, found = refit(1.5)
    close(
        estimates[:2], model.predict_survival_function(df.assign(z=0), [1, 3], after).mean(axis=1)
    )
    slopes = [(refit(1.5 * (1 + 1e-6 * (df.block == k)))[1] - estimates) / 1e-6 for k in range(6)]
    close(errors, np.linalg.norm(slopes, axis=0), atol=1e-5)
    close(pickle.loads(pickle.dumps(found)).restricted_mean(3), found.restricted_mean(3), atol=0)


@pytest.mark.parametrize("after", [None, 1.0])
def test_a_time_effect_held_at_zero_changes_no_standardized_curve(after):
    arguments = {"formula": "x + z", "strata": "group"}
    held = fit(DF, "pb", {"penalizer": [0.1, 0.1, 1e9]}, **arguments, time_effects={"x": "t"})
    plain = fit(DF, "pb", {"penalizer": 0.1}, **arguments)
    ours, theirs = (_standardized(model, DF, after)[2] for model in (held, plain))
    close(ours.table.astype(float), theirs.table.astype(float))
    close(ours.restricted_mean(4), theirs.restricted_mean(4))


def test_hazard_ratios_by_time_and_their_plot():
    model = fit(DF, "efron", formula="x + z + group", time_effects=EFFECTS)
    table = model.hazard_ratios({"x": [2, 1]}, {"x": 0}, times=[1, 4])
    assert list(table) == ["row", "time", "hazard_ratio", "lower", "upper", "p"]
    assert table[["row", "time"]].to_numpy().tolist() == [[0, 1], [0, 4], [1, 1], [1, 4]]
    contrast = pd.Series({"x": 2, "x:np.log(t)": 2 * np.log(4)})
    close(table.hazard_ratio[1], np.exp(contrast @ model.params_[contrast.index]))
    close(table.p[1], model.wald_test(contrast).p_value)
    # This ratio does not change, so it needs no time, and is the same at all.
    sides = {"group": "b"}, {"group": "a"}
    close(model.hazard_ratios(*sides, [1, 4]).lower, model.hazard_ratios(*sides).lower[0])
    close(fit(DF, formula="x").hazard_ratios({"x": 1}, {"x": 0}, [1, 9]).p.diff()[1], 0)
    with pytest.warns(StatisticalWarning, match="extrapolated from the formula in t"):
        model.hazard_ratios({"x": 1}, {"x": 0}, 20)

    axes = model.plot_time_effects()
    assert [(ax.get_title(), ax.get_yscale()) for ax in axes] == [("x", "log"), ("z", "log")]
    time, ratio = axes[0].lines[0].get_data()
    expected = model.hazard_ratios({"x": 1}, {"x": 0}, time)
    close(ratio, expected.hazard_ratio)
    close(axes[0].collections[0].get_paths()[0].vertices[:, 1].max(), expected.upper.max())
    assert model.plot_time_effects("z", axes[1]) == [axes[1]]
    with pytest.raises(ValueError, match="ax needs 2 axes"):
        model.plot_time_effects(ax=axes[0])
    with pytest.raises(ValueError, match="Fit with time_effects="):
        fit(DF, formula="x").plot_time_effects()


def test_a_category_has_an_effect_for_each_column_and_a_spline_keeps_its_knots():
    df = MONTHLY.assign(level=pd.cut(ROSSI.age, [0, 20, 26, 99], labels=list("abc")))
    model = fit(df, "efron", formula="x + C(level)", time_effects={"level": "bs(t, df=4)"})
    assert model.params_.index[[3, 7]].tolist() == [
        f"C(level)[T.{level}]:bs(t, df=4)[1]" for level in "bc"
    ]
    assert model.anova(df).df.to_dict() == {"x": 1, "C(level)": 2, "C(level):bs(t, df=4)": 8}
    assert model.wald_test("level:t").degrees_freedom == 8
    # The event times are 1 to 13, so the one inner knot is at 7.
    cubic = "t + I(t**2) + I(t**3) + I(np.maximum(t - 7, 0)**3)"
    same = fit(df, "efron", formula="x + C(level)", time_effects={"C(level)": cubic})
    sides = {"level": "c"}, {"level": "a"}
    stored = pickle.loads(pickle.dumps(model))
    close(stored.hazard_ratios(*sides, [2.5, 9]), same.hazard_ratios(*sides, [2.5, 9]))
    with pytest.raises(ValueError, match="lower_bound=0, upper_bound=100"):
        model.hazard_ratios(*sides, 0.5)
    wider = {"level": "bs(t, df=4, lower_bound=0, upper_bound=100)"}
    model = fit(df, "efron", formula="x + C(level)", time_effects=wider)
    close(model.hazard_ratios(*sides, 0.5), same.hazard_ratios(*sides, 0.5), atol=1e-5)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda m: m.predict_partial_hazard(DF), r"hazard_ratios\(X, versus, times=\)"),
        (lambda m: m.predict_log_partial_hazard(DF), r"hazard_ratios\(X, versus, times=\)"),
        (lambda m: m.hazard_ratios({"x": 1}, {"x": 0}), "Pass times="),
        (lambda m: m.regressors, "hazard_ratios"),
        (lambda m: m.check_assumptions(DF), "proportional_hazards_test"),
        (lambda m: m.compute_followup_hazard_ratios(DF, [3]), "plot_time_effects"),
    ],
)
def test_what_needs_a_time_names_the_call_to_use(call, named):
    with pytest.raises(ValueError, match=f"'x', 'z' changes with time.*{named}"):
        call(both("efron", robust=True)[0])


@pytest.mark.parametrize(
    ("effects", "error", "message"),
    [
        ("np.log(t)", TypeError, "must map terms to formulas in t"),
        ({"x": np.log}, TypeError, "must be a formula in t"),
        ({"pair": "t"}, KeyError, "not among the model's terms: 'x', 'z'"),
        ({"x": "z * t"}, KeyError, "can read only t"),
        ({"x": "I(t > 99)"}, ValueError, "the same at all the event times"),
        ({"x": "1"}, ValueError, "the same at all the event times"),
        ({"x": "cr(t, df=3)"}, ValueError, "constraints='center'"),
        ({"x": "t", "`x`": "t"}, ValueError, "Name each term once"),
        ({"x": "np.log(t)"}, ValueError, r"An event is at time 0, so try 'np.log\(t \+ 1\)'"),
    ],
)
def test_bad_time_effects(effects, error, message):
    with pytest.raises(error, match=message):
        fit(DF.assign(T=DF["T"] - 1), formula="x + z", time_effects=effects)


def test_the_remedies_work_and_an_event_at_the_first_time_counts():
    early = DF.assign(T=DF["T"] - 1)
    shifted = fit(early, formula="x + z", time_effects={"x": "np.log(t + 1)"})
    close(shifted.params_, fit(DF, formula="x + z", time_effects={"x": "np.log(t)"}).params_)
    centred = {"x": "cr(t, df=3, constraints='center')"}
    assert len(fit(DF, formula="x", time_effects=centred).params_) == 4
    assert list(fit(DF, formula="x", time_effects={}).params_.index) == ["x"]
    with pytest.raises(ValueError, match="parametric models have no time_effects"):
        ExactPBCoxFitter("piecewise", breakpoints=[2]).fit(DF, "T", "E", time_effects=EFFECTS)


@pytest.mark.parametrize("method", ["pb", "efron"])
def test_a_period_without_events_at_one_level_is_separation(method):
    df = MONTHLY.assign(E=MONTHLY.E * ((MONTHLY.x == 0) | (MONTHLY["T"] <= 10)))
    with pytest.warns(ConvergenceWarning, match=r"no maximum in 'x:I\(t > 10\)'"):
        model = fit(df, method, time_effects={"x": "I(t > 10)"})
    finite = fit(df, method, {"firth": True}, time_effects={"x": "I(t > 10)"})
    close(model.params_[:2], finite.params_[:2], atol=0.01)


def test_too_many_pieces_are_refused_and_a_slow_fit_shows_progress(monkeypatch, capsys):
    random = np.random.default_rng(0)
    df = pd.DataFrame({"T": random.random(50_000), "E": 1, "x": random.normal(size=50_000)})
    with pytest.raises(
        ValueError, match=r"limit for this model is 7,500,000.*group_times, or use steps"
    ):
        fit(df, time_effects={"x": "np.log(t)"})
    df = df[:200]
    monkeypatch.setattr(limits, "MOST_SPLIT_CELLS", 90_000)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    with pytest.raises(ValueError, match="splits the 200 rows into 20,100"):
        fit(df, time_effects={"x": "np.log(t)"})
    fit(df, time_effects={"x": "I(t > 0.5)"})
    fit(df.assign(T=group_times(df["T"], 0.1)), time_effects={"x": "np.log(t)"})
    assert "Fitting time effects" in capsys.readouterr().err


@pytest.mark.parametrize(("columns", "robust"), [(1, False), (12, False), (12, True)])
def test_the_limit_bounds_the_memory(monkeypatch, columns, robust):
    df = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, columns))).add_prefix("x")
    df = df.assign(T=1 + df.index % 60, E=1)
    arguments = {"time_effects": {"x0": "np.log(t)"}, "robust": robust}
    tracemalloc.start()
    try:
        fit(df, **arguments)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    monkeypatch.setattr(limits, "MOST_SPLIT_CELLS", int(0.8 * peak / 8))
    with pytest.raises(ValueError, match="into 91,500"):
        fit(df, **arguments)


@pytest.mark.parametrize(
    ("unit", "step", "whole"),
    [(0.1, "t > 0.3", "t > 3"), (0.3, "t >= .9", "t >= 3"), (1 / 12, "t >= 5/12", "t >= 5")],
)
def test_rounding_error_moves_no_time_across_a_step(unit, step, whole):
    expected = fit(MONTHLY, "efron", time_effects={"x": f"I({whole})"})
    model = fit(MONTHLY.assign(T=MONTHLY["T"] * unit), "efron", time_effects={"x": f"I({step})"})
    close(model.params_, expected.params_, atol=1e-10)
    sides, times = ({"x": 1}, {"x": 0}), np.arange(1, 8)
    ratios = model.hazard_ratios(*sides, times * unit), expected.hazard_ratios(*sides, times)
    close(*(table.hazard_ratio for table in ratios), atol=1e-10)


def test_a_step_at_a_fraction_in_single_precision():
    thirds = MONTHLY.assign(T=(MONTHLY["T"] / 3).astype(np.float32))
    model = fit(thirds, "efron", time_effects={"x": "I(t > 2/3)"})
    close(model.params_, fit(MONTHLY, "efron", time_effects={"x": "I(t > 2)"}).params_, atol=1e-10)


def test_time_spans_are_days():
    spans = MONTHLY.assign(T=pd.to_timedelta(MONTHLY["T"], unit="D"))
    ours, theirs = (fit(df, "efron", time_effects=EFFECTS) for df in (spans, MONTHLY))
    curves = ours.predict_survival_function(SUBJECTS, pd.to_timedelta([48, 72], unit="h"))
    close(curves, theirs.predict_survival_function(SUBJECTS, [2, 3]), atol=1e-12)


def stored_model():
    effects = {"x": "bs(t, df=3)", "z": "I(t > 2)"}
    return fit(DF, **EVERYTHING, robust=True, time_effects=effects)


def figures(model):
    ratios = model.hazard_ratios({"x": 1, "z": 1}, {"x": 0, "z": 0}, [1.2, 4])
    curves = model.predict_survival_intervals(SUBJECTS, TIMES)
    return [*model.params_, model.concordance_index_, *ratios.upper, *curves.lower]


def test_the_stored_pickle():
    model = pickle.loads((REFERENCE / "time-effects-5.pickle").read_bytes())[0]
    close(figures(model), reference("time-effects-5"), atol=1e-9)
    assert_keys_are_those_stored([stored_model()], "time-effects")
