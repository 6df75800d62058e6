"""Intervals of conditional curves and along paths, against R and against their definitions."""

import json

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_rossi, load_stanford_heart_transplants
from lifelines.exceptions import StatisticalWarning
from lifelines.utils import to_episodic_format

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from tests.support.datasets import REFERENCE, close
from tests.support.messages import no_warning

R = json.loads((REFERENCE / "r-forecasts.json").read_text())
BAND = ["survival", "se", "lower", "upper"]
FITS = {"plain": {}, "strata": {"strata": "surgery"}, "weights": {"weights_col": "w"}}


def heart(ties="efron", formula="age + transplant", **arguments):
    rows = load_stanford_heart_transplants().assign(w=lambda d: 1 + d.id % 3)
    fitter = ExactPBCoxTimeVaryingFitter(ties=ties)
    return rows, fitter.fit(rows, "event", id_col="id", formula=formula, **arguments)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("fit", FITS)
def test_paths_equal_r(ties, fit):
    model = heart(ties, **FITS[fit])[1]
    rows = pd.concat(pd.DataFrame(path).assign(id=name) for name, path in R["paths"].items())
    table = model.predict_path_intervals(rows[::-1], [170, 300, 400])
    assert table.columns.tolist() == ["row", "time", *BAND, "extrapolated"]
    for name, expected in R["along"][ties][fit].items():
        close(table.loc[table.row == name, BAND], pd.DataFrame(expected)[BAND], atol=1e-6)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_conditional_curves_equal_r(ties):
    df = pd.read_csv(REFERENCE / "veteran.csv")
    model = ExactPBCoxFitter(ties=ties).fit(df, "time", "status", formula="karno + trt")
    table = model.predict_survival_intervals({"karno": 70, "trt": 2}, [30, 100, 370], 30)
    close(table[BAND], pd.DataFrame(R["conditional"][ties])[BAND], atol=1e-6)


def test_without_covariates_a_conditional_error_is_greenwoods(rossi):
    model = ExactPBCoxFitter().fit(rossi[["week", "arrest"]], "week", "arrest")
    deaths = rossi.query("arrest == 1 and 20 < week <= 45").groupby("week").size()
    at_risk = np.array([(rossi.week >= week).sum() for week in deaths.index])
    survival = np.prod(1 - deaths / at_risk)
    error = survival * np.sqrt(np.sum(deaths / at_risk / (at_risk - deaths)))
    table = model.predict_survival_intervals(rossi[:1], 25, conditional_after=20)
    close(table[["survival", "se"]], [[survival, error]], atol=1e-10)


@pytest.mark.parametrize("ties", ["pb", "efron", "discrete"])
def test_a_path_with_constant_covariates_is_a_conditional_curve(ties):
    model = heart(ties, strata="surgery")[1]
    subject = {"age": 4, "transplant": 1, "surgery": 0}
    path = pd.DataFrame({"id": 1, "start": [16, 40, 41], "stop": [40, 41, 300]} | subject)
    times = np.array([300, 5, 16, 40, 90])
    along = model.predict_path_intervals(path, times)
    close(along.survival, model.predict_survival_function(path, times)[1], atol=1e-14)
    conditional = model.predict_survival_intervals(subject, np.maximum(times - 16, 0), 16)
    close(along[BAND], conditional[BAND], atol=1e-12)
    whole = model.predict_path_intervals(path[:1].assign(start=0), times, carry_forward=True)
    close(whole[BAND], model.predict_survival_intervals(subject, times)[BAND], atol=1e-12)


def test_a_subject_does_not_depend_on_the_others():
    rows, model = heart("pb")
    together = model.predict_path_intervals(rows)
    alone = model.predict_path_intervals(rows[rows.id == 7])
    pd.testing.assert_frame_equal(together[together.row == 7].reset_index(drop=True), alone)
    assert alone.survival.isna().equals(alone.time > rows[rows.id == 7].stop.max())
    assert model.predict_path_intervals(rows[:0]).columns.equals(alone.columns)


def rossi_fit(**arguments):
    df = load_rossi().assign(seen=lambda d: d.index % 4 * 7.5, w=lambda d: 1 + d.index % 3)
    return df, ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + prio", **arguments)


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@pytest.mark.parametrize("fit", [{}, {"strata": "wexp", "weights_col": "w"}, {"robust": True}])
def test_standardizing_from_time_zero_changes_nothing(fit):
    df, model = rossi_fit(**fit)
    plain = model.standardized_survival(df, "fin", times=[0, 10, 40])
    given = model.standardized_survival(df, "fin", None, [0, 10, 40], 0, df.week > 0)
    pd.testing.assert_frame_equal(given.table, plain.table, rtol=1e-10)
    pd.testing.assert_frame_equal(given.differences, plain.differences, rtol=1e-10)
    pd.testing.assert_frame_equal(given.restricted_mean(40), plain.restricted_mean(40), rtol=1e-9)


def test_a_standardized_forecast_is_the_mean_of_the_populations():
    df, model = rossi_fit(strata="wexp", weights_col="w")
    treated, times = df[df.fin == 1], np.arange(0, 20, 0.5)
    mask = (df.fin == 1)[::-1]  # matched by label
    curves = model.standardized_survival(df, "fin", [0], times, "seen", mask)
    each = model.predict_survival_function(treated.assign(fin=0), times, "seen")
    mean = np.average(each, axis=1, weights=treated.w)
    close(curves.table.survival, mean, atol=1e-12)
    close(curves.restricted_mean(20).restricted_mean, [mean.sum() / 2], atol=1e-10)


def test_a_population_of_one_has_that_subjects_error():
    df, model = rossi_fit()
    curves = model.standardized_survival(df, "fin", [0], [5, 20], "seen", df.index == 3)
    alone = model.predict_survival_intervals(df[3:4].assign(fin=0), [5, 20], "seen")
    close(curves.table[BAND], alone[BAND], atol=1e-12)


def test_conditional_errors_follow_the_delta_method():
    """With Breslow's jumps and their variances written out, and numerical derivatives."""
    df = rossi_fit()[0]
    model = ExactPBCoxFitter(ties="breslow").fit(df, "week", "arrest", formula="fin + prio")
    deaths = df.query("arrest == 1").groupby("week").size()
    weeks, x, chosen = deaths.index.to_numpy(), df[["fin", "prio"]].to_numpy(), df.age < 24
    at_risk, seen = df.week.to_numpy() >= weeks[:, None], df.seen[chosen].to_numpy()[:, None, None]
    passed = (weeks > seen) & (weeks <= seen + np.arange(0, 20, 0.5)[:, None])

    def each(theta):
        jumps = deaths.to_numpy() / (at_risk @ np.exp(x @ theta[:2])) * np.exp(theta[2:])
        alive = np.exp(-(passed @ jumps) * np.exp(theta[0] + theta[1] * x[chosen, 1:]))
        return np.column_stack([alive[:, -1], alive.sum(axis=1) / 2])

    theta = np.append(model.params_, np.zeros(len(weeks)))
    slopes = np.array(
        [(each(theta + h) - each(theta - h)).mean(0) / 2e-5 for h in 1e-5 * np.eye(len(theta))]
    )
    variance = np.diag(slopes[:2].T @ model.variance_matrix_.to_numpy() @ slopes[:2])
    variance = (
        variance + 1 / deaths.to_numpy() @ slopes[2:] ** 2 + each(theta).var(0) / chosen.sum()
    )
    curves = model.standardized_survival(df, "fin", [1], 19.5, "seen", chosen)
    close([curves.table.se[0], curves.restricted_mean(20).se[1]], np.sqrt(variance), atol=1e-7)


@pytest.mark.parametrize(
    "population",
    [[True], np.ones(432), "fin", np.zeros(432, bool), pd.array([None] + [True] * 431)],
)
def test_a_population_is_a_mask(population):
    df, model = rossi_fit()
    with pytest.raises(ValueError, match=r"population (needs True or False|is False in every)"):
        model.standardized_survival(df, "fin", population=population)


def test_constant_calls_name_the_path_call():
    rows, model = heart()
    late = pd.DataFrame({"id": [1], "start": 100, "stop": 400, "age": 0, "transplant": 1})
    for call, cause in [
        (lambda: model.predict_survival_intervals(late, 400), "late 'start'"),
        (lambda: model.predict_survival_intervals(late, 300, 50), "late 'start'"),
        (lambda: model.predict_survival_intervals(late.assign(start="now"), 9), "late 'start'"),
        (lambda: model.plot_survival(rows[rows.id == 7].drop(columns="start")), "same 'id'"),
        (lambda: model.standardized_survival(rows, "age", [0], 100), "same 'id'"),
    ]:
        with pytest.warns(StatisticalWarning, match=f"{cause}.*predict_path_intervals") as caught:
            call()
        assert len(caught) == 1
    with no_warning():
        model.predict_survival_intervals(late.drop(columns="start"), 400)
        model.standardized_survival(rows, "age", [0], 100, population=rows.start == 0)
        model.standardized_survival(rows, "age", [0], 100, "start", rows.transplant == 1)
        forecast = model.predict_survival_intervals(late, 300, conditional_after="start")
    close(forecast[BAND], model.predict_path_intervals(late, 400)[BAND], atol=1e-12)


@pytest.fixture(scope="module")
def weekly():
    return to_episodic_format(load_rossi()[:150], "week", "arrest", time_gaps=1)


@pytest.mark.parametrize("unit", [1, pd.Timedelta(1, "D")])
def test_a_formula_that_reads_the_start_follows_the_path(weekly, unit):
    rows = weekly.assign(start=weekly.start * unit, stop=weekly.stop * unit)
    formula = "fin + age + age:start"
    model = ExactPBCoxTimeVaryingFitter(ties="efron").fit(
        rows, "arrest", id_col="id", formula=formula
    )

    def path(*cuts):
        ends = pd.Series(cuts) * unit
        return pd.DataFrame(
            {"id": 0, "start": ends[:-1], "stop": ends.shift(-1)[:-1], "fin": 0, "age": 27}
        )

    by_week, times = path(*range(53)), pd.Series([10, 30, 52]) * unit
    jumps = np.diff(model.baseline_cumulative_hazard_.iloc[:, 0], prepend=0)
    weeks = model.baseline_cumulative_hazard_.index.to_numpy(int)
    hazard = jumps @ model.predict_partial_hazard(by_week).to_numpy()[weeks - 1]
    expected = model.predict_path_intervals(by_week, times)
    close(expected.survival[2], np.exp(-hazard), atol=1e-12)
    for coarse in (path(0, 52), path(0, 7.5, 7.75, 52), path(0, 3)):
        close(model.predict_path_intervals(coarse, times, True)[BAND], expected[BAND], atol=1e-12)
        close(
            model.predict_survival_function(coarse, times, True)[0], expected.survival, atol=1e-12
        )
    for call in (model.predict_survival_intervals, model.plot_survival):
        with pytest.raises(ValueError, match=r"reads 'start'.*predict_path_intervals"):
            call(by_week[:1])
    with pytest.raises(ValueError, match="reads 'start'"):
        model.standardized_survival(rows, "fin")


def test_without_a_grid_a_row_may_not_outlast_the_training_rows(weekly):
    rows = weekly.assign(visit=(weekly.start + weekly.id) // 4).groupby(["id", "visit"])
    rows = rows.agg({"start": "min", "stop": "max", "arrest": "max", "age": "first"}).reset_index()
    model = ExactPBCoxTimeVaryingFitter().fit(
        rows, "arrest", id_col="id", formula="age + age:start"
    )
    path = pd.DataFrame({"id": 0, "start": range(0, 52, 4), "stop": range(4, 56, 4), "age": 27})
    with pytest.raises(ValueError, match=r"lasts over 4.*split the path"):
        model.predict_survival_function(path[:1].assign(stop=52), 52)
    assert 0.4 < model.predict_survival_function(path, 52).iloc[0, 0] < 0.9


def test_a_time_of_entry_is_an_ordinary_covariate(rossi):
    df = rossi.assign(id=rossi.index, start=rossi.index % 3 * 0.25, stop=rossi.week)
    fixed = ExactPBCoxFitter().fit(df, "stop", "arrest", entry_col="start", formula="start")
    model = ExactPBCoxTimeVaryingFitter().fit(df, "arrest", id_col="id", formula="start")
    found, expected = (m.predict_survival_intervals(df[:3], 30, "start") for m in (model, fixed))
    close(found[BAND], expected[BAND], atol=1e-10)


def test_a_conditional_restricted_mean_has_a_skewed_interval(rossi):
    """Survival is 1 for a week and then one step lower, so both limits stay within the horizon."""
    model = ExactPBCoxFitter(ties="efron").fit(rossi, "week", "arrest", formula="fin")
    curves = model.standardized_survival(rossi, "fin", times=1, conditional_after=2)
    area, curve = curves.restricted_mean(2), curves.table
    close(area[["restricted_mean", "se"]], curve[["survival", "se"]] + [1, 0], atol=1e-12)
    assert (area.restricted_mean + 1.96 * area.se > 2).all() and (area.upper < 2).all()
    # With one event ahead, the log-log scale is nearly the log of the time lost.
    close(2 - area[["lower", "upper"]], 1 - curve[["lower", "upper"]], rtol=0.01)
    close(curves.restricted_mean(0.5)[["restricted_mean", "lower", "upper"]], 0.5, atol=1e-12)
