"""Errors of curves, against Greenwood's formula and against the delta method by differences."""

import pickle
import tracemalloc
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from lifelines.exceptions import StatisticalWarning
from scipy.optimize import brentq

from lifelines_pb import ExactPBCompetingRisksFitter, ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from tests.programs.benchmarks.data import design
from tests.support import plain
from tests.support.datasets import EVERYTHING, METHODS, REFERENCE, close, fit, messy, stored_frame


@pytest.mark.parametrize("method", ["pb", "discrete", "kalbfleisch-prentice", "prentice-gloeckler"])
def test_without_covariates_it_is_greenwoods_formula(method):
    df = messy()[["T", "E", "weight"]]
    ours = fit(df, method, weights_col="weight").predict_survival_intervals(df[:1])
    km = KaplanMeierFitter().fit(df["T"], df.E, weights=df.weight)
    table = km.event_table.loc[ours.time]
    deaths, at_risk = table.observed, table.at_risk
    close(ours.survival, km.predict(ours.time), atol=1e-12)
    greenwood = np.cumsum(deaths / (at_risk * (at_risk - deaths))).to_numpy()
    close(ours.se, ours.survival * np.sqrt(greenwood), atol=1e-12)
    close(ours[["lower", "upper"]], km.confidence_interval_.loc[ours.time], atol=1e-9)


def jumps(df, beta, cox_if_lone):
    """For each stratum and event time: the hazard at covariates of 0, and its variance."""
    risk, found = np.exp(df[["x", "z"]].to_numpy(float) @ beta), []
    for rows, failed in plain.risk_sets(df):
        dead, rest = risk[rows[failed]], risk[rows[~failed]].sum()
        if cox_if_lone and len(dead) == 1:
            hazard = 1 / risk[rows].sum()
            variance = hazard**2
        else:
            equation = lambda h, d=dead, r=rest: (d / np.expm1(h * d)).sum() - r  # noqa: E731
            hazard = brentq(equation, 1e-9, 20, xtol=1e-15)
            variance = 1 / (dead**2 * np.exp(hazard * dead) / np.expm1(hazard * dead) ** 2).sum()
        first = rows[failed][0]
        found.append((df.group.iat[first], df["T"].iat[first], hazard, variance))
    return pd.DataFrame(found, columns=["group", "time", "hazard", "variance"])


def delta_method(model, df, per_subject, weight):
    """The weighted mean of `per_subject(beta, table of jumps)` and its standard error."""
    beta, lone = model.params_.to_numpy(), model.single_events != "pb"
    table = jumps(df, beta, lone)

    def mean(b, hazards):
        return np.average(per_subject(b, hazards), weights=weight)

    by_beta = plain.derivative(lambda b: mean(b, jumps(df, b, lone)), beta)
    by_jump = plain.derivative(lambda h: mean(beta, table.assign(hazard=h)), table.hazard.values)
    variance = by_beta @ model.variance_matrix_.to_numpy() @ by_beta + by_jump**2 @ table.variance
    gaps = per_subject(beta, table) - mean(beta, table)
    variance += weight @ gaps**2 / weight.sum() ** 2
    return mean(beta, table), np.sqrt(variance)


def survival(subjects, time):
    def of(beta, table):
        counts = (subjects.group.to_numpy()[:, None] == table.group.to_numpy()) & (
            table.time.values <= time
        )
        risk = np.exp(subjects[["x", "z"]].to_numpy(float) @ beta)
        return np.exp(-risk * (counts @ table.hazard.values))

    return of


def with_survivors():
    df = messy(60, times=5)
    df.loc[:2, ["T", "E", "entry", "group"]] = [[9, False, 0, group] for group in "abc"]
    return df


@pytest.mark.parametrize("single_events", ["cox", "pb"])
def test_a_subjects_error_by_differences(single_events):
    df = with_survivors()
    model = fit(df, settings={"single_events": single_events}, **EVERYTHING)
    for row in (3, 4):
        ours = model.predict_survival_intervals(df, 4).iloc[row]
        expected = delta_method(model, df, survival(df.iloc[[row]], 4), np.ones(1))
        close([ours.survival, ours.se], expected)


@pytest.mark.parametrize(("name", "values"), [("z", [0, 1]), ("group", ["c", "a"])])
def test_standardized_errors_by_differences(name, values):
    df = with_survivors()
    model = fit(df, "calibrated", **EVERYTHING)
    ours = model.standardized_survival(df, name, values, times=3)
    means = ours.restricted_mean(3.75)
    edges = np.append(np.arange(0, 4, 0.5), 3.75)

    def area(subjects):
        steps = [survival(subjects, start) for start in edges[:-1]]
        return lambda *fitted: np.diff(edges) @ [step(*fitted) for step in steps]

    def check(found, first, second=lambda *_: 0):
        gap = lambda *fitted: first(*fitted) - second(*fitted)  # noqa: E731
        close(found.astype(float), delta_method(model, df, gap, df.weight.values))

    base, other = (df.assign(**{name: value}) for value in values)
    check(ours.table.iloc[0][["survival", "se"]], survival(base, 3))
    check(ours.differences.iloc[0][["difference", "se"]], survival(other, 3), survival(base, 3))
    check(means.iloc[0][["restricted_mean", "se"]], area(base))
    check(means.iloc[1][["difference", "difference_se"]], area(other), area(base))


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@pytest.mark.parametrize(
    ("method", "scale"),
    [("efron", 0.7), ("breslow", 0.7), ("kalbfleisch-prentice", 0.7), ("calibrated", 20_000)],
)
def test_robust_standardized_errors_are_the_scatter_of_each_clusters_effect(method, scale):
    df = with_survivors().assign(weight=lambda d: d.weight * scale, pair=lambda d: d.pair % 4)

    def results(data, **arguments):
        model = fit(data, method, **EVERYTHING, **arguments)
        curves = model.standardized_survival(data, "z", times=[1, 3])
        area = curves.restricted_mean(3.75)
        return np.vstack(
            [
                curves.table[["survival", "se"]],
                curves.differences[["difference", "se"]],
                area[["restricted_mean", "se"]],
                area[["difference", "difference_se"]],
            ]
        )

    def moved(cluster, step):
        weight = df.weight * np.where(df.pair == cluster, 1 + step, 1)
        return results(df.assign(weight=weight.round(8)))[:, 0]

    effects = [(moved(cluster, 1e-3) - moved(cluster, -1e-3)) / 2e-3 for cluster in range(4)]
    close(results(df, cluster_col="pair")[:, 1], np.linalg.norm(effects, axis=0), atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore:.*is extrapolated")
def test_curves_agree_with_predictions_and_stay_in_bounds(method):
    df = messy(80)
    df.loc[0, ["T", "E"]] = [20, True]  # the last at risk fails
    model, times = fit(df, method, **EVERYTHING), [-1, 3, 2.5, 20, np.inf]
    ours, adjusted = (
        model.predict_survival_intervals(df, times),
        model.standardized_survival(df, "z", [1], times),
    )
    close(ours.survival, model.predict_survival_function(df, times).T.stack(), atol=1e-12)
    curves = model.predict_survival_function(df.assign(z=1), times)
    close(adjusted.table.survival, np.average(curves, axis=1, weights=df.weight), atol=1e-12)
    for table in (ours, adjusted.table):
        ordered = table[["lower", "survival", "upper"]].assign(top=1).to_numpy()
        assert (np.diff(ordered, prepend=0) >= -1e-15).all() and (table.se >= 0).all()
        close(table.loc[table.time < 0, ["se", "lower"]] - [0, 1], 0, atol=0)
    alone = model.predict_survival_intervals(df[7:8], times)
    assert alone.equals(ours[ours.row == 7].reset_index(drop=True))
    expected = np.average(model.predict_expectation(df.assign(z=1)), weights=df.weight)
    close(adjusted.restricted_mean(20).restricted_mean, expected, atol=1e-10)
    assert np.isfinite(adjusted.restricted_mean(20)).all(axis=None) and adjusted.differences.empty


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_a_survival_of_0_has_no_error():
    df = pd.DataFrame({"T": [1, 1, 2, 3, 3], "E": [1, 1, 0, 1, 1], "x": [0, 1, 0.5, 2, 1]})
    model = fit(df)
    for table in (
        model.predict_survival_intervals(df, 3),
        model.standardized_survival(df, "x", [0], 3).table,
    ):
        close(table[["survival", "se", "lower", "upper"]], 0, atol=0)


def test_many_rows_and_times_need_little_memory():
    df = design(20_000, 10)
    model = fit(df, "efron")
    tracemalloc.start()
    curves = model.standardized_survival(df, "x0", [0, 1])
    curves.restricted_mean(1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(curves.table) == 1000 and peak < 8 * 20_000 * 500 / 2


def test_warnings():
    df = messy()
    with pytest.warns(StatisticalWarning, match="follow-up ends at 8.5"):
        fit(df, formula="z").standardized_survival(df, "z").restricted_mean(99)
    df["weight"] /= 7
    model = fit(df, "efron", formula="z", weights_col="weight", robust=True)
    for call in (model.predict_survival_intervals, model.proportional_hazards_test):
        with pytest.warns(StatisticalWarning, match="as counts"):
            call(df)


@pytest.mark.filterwarnings("error::lifelines.exceptions.StatisticalWarning")
def test_what_stays_model_based_after_a_robust_fit_says_so():
    df = messy().assign(start=0, id=lambda d: d.index)
    varying = ExactPBCoxTimeVaryingFitter(ties="efron")
    for model, words in [
        (fit(df, "efron", formula="z", cluster_col="pair"), "cluster of 'pair'"),
        (fit(df, "efron", formula="z", weights_col="weight", robust=True), "as counts"),
        (fit(df, "efron", formula="z", cluster_col="id"), None),
        (varying.fit(df, "E", "start", "T", id_col="id", formula="z", robust=True), None),
    ]:
        model.standardized_survival(df, "z")
        for call in (model.predict_survival_intervals, model.proportional_hazards_test):
            with pytest.warns(StatisticalWarning, match=words) if words else nullcontext():
                call(df)


@pytest.mark.filterwarnings("error::lifelines.exceptions.StatisticalWarning")
def test_standardized_curves_warn_of_small_or_short_strata():
    df = design(600, 2).assign(small=np.arange(600) // 6, large=np.arange(600) % 3)
    short = df.assign(E=df.E * ((df.large > 0) | (df["T"] < 0.3)))
    short.loc[df.large == 0, "T"] = df["T"].clip(upper=0.3)

    def curves(data, times, **arguments):
        model = fit(data, "efron", formula="x0 + x1", **arguments)
        return model.standardized_survival(data, "x0", [0, 1], times)

    for data, strata, words in [(df, "small", "too small"), (short, "large", "ends at 0.3")]:
        with pytest.warns(StatisticalWarning) as caught:
            curves(data, 0.9, strata=strata).restricted_mean(0.9)
        assert sum(words in str(warning.message) for warning in caught) == 2
    curves(df, None, strata="large").restricted_mean(0.9)
    curves(df, None, cluster_col="small").restricted_mean(0.9)
    curves(short, 0.3, strata="large").restricted_mean(0.3)


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_intervals_move_down_by_the_bias_of_small_strata():
    """Without covariates, Kaplan-Meier curves are unbiased, and exp(-Nelson-Aalen) ones are not."""
    time = np.random.default_rng(0).exponential(size=20_000)
    df = pd.DataFrame({"T": time, "E": 1, "x": 0.0, "group": np.arange(20_000) // 10})

    def estimate_and_centre(method):
        model = fit(df, method, {"penalizer": 1.0}, strata="group")
        row = model.standardized_survival(df, "x", [0], 0.3).table.iloc[0]
        # The upper end may stop at the estimate, so the centre is found from the lower one.
        centre = brentq(
            lambda s: s ** np.exp(-1.959964 * row.se / (s * np.log(s))) - row.lower, 0.5, 0.9
        )
        assert row.lower < row.survival <= row.upper
        return row.survival, centre

    kaplan_meier = np.mean(time > 0.3)
    close(estimate_and_centre("prentice-gloeckler"), [kaplan_meier] * 2, atol=1e-6)
    estimate, centre = estimate_and_centre("efron")
    assert estimate - kaplan_meier > 0.01 and abs(centre - kaplan_meier) < 0.002


@pytest.mark.filterwarnings("error::lifelines.exceptions.StatisticalWarning")
def test_a_curves_interval_warns_of_strata_with_few_events():
    df = design(300, 1).assign(small=np.arange(300) // 4, merged=np.arange(300) // 100)
    df["cause"] = df.E * (1 + df.index % 2)

    def of_survival(strata):
        return fit(df, formula="x0", strata=strata).predict_survival_intervals(df[:1], 0.8)

    def of_incidence(strata):
        model = ExactPBCompetingRisksFitter().fit(df, "T", "cause", formula="x0", strata=strata)
        return model.predict_incidence_intervals(df[:1], 0.8)

    for intervals in (of_survival, of_incidence):
        with pytest.warns(StatisticalWarning, match="too few for the interval"):
            intervals("small")
        assert (intervals("merged").se > 0).all() and (intervals(None).se > 0).all()


def test_plots_show_the_tables_and_keep_text_as_text():
    df = messy().rename(columns={"z": "$z_$"})[["T", "E", "x", "$z_$"]]
    model = ExactPBCoxFitter(alpha=0.2).fit(df, "T", "E")
    subjects = df[:2].set_axis(["_a", "$\\b$"])
    ax = model.plot_survival(subjects)
    table = model.predict_survival_intervals(subjects[1:])
    close(ax.lines[1].get_ydata()[1:], table.survival)
    assert np.isin(table[["lower", "upper"]], ax.collections[1].get_paths()[0].vertices).all()
    assert ax.collections[1].get_paths()[0].vertices[:, 0].max() == table.time.max()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(subjects.index)
    adjusted = model.standardized_survival(df, "$z_$")
    gaps = adjusted.differences
    close(gaps.upper - gaps.difference, 1.2815516 * gaps.se)
    close(adjusted.plot(differences=True).lines[0].get_ydata(), [0, *gaps.difference])
    for drawn in (ax, adjusted.plot()):
        drawn.figure.canvas.draw()


@pytest.mark.parametrize("number", [1, 2, 3])
@pytest.mark.filterwarnings("ignore:The strata of")
@pytest.mark.filterwarnings("ignore:This call holds covariates constant")
def test_an_older_pickle_asks_for_a_refit_only_for_intervals_of_curves(number):
    for old in pickle.loads((REFERENCE / f"format-{number}.pickle").read_bytes()):
        with pytest.raises(ValueError, match=r"earlier version.*[Rr]efit"):
            old.predict_survival_intervals(stored_frame())
        assert old.firth is False and old.offset_col is None
        assert 0 < old.wald_test().p_value < 1
        assert old.anova(stored_frame())["df"].tolist() == [1, 1, 1]
        assert (old.standardized_survival(stored_frame(), "side").table.se > 0).any()


def penalised_with_offset():
    return fit(stored_frame(), settings={"firth": True}, formula="x", offset_col="weight")


def test_a_stored_fit_keeps_its_penalty_offset_and_intervals():
    old, figures = pickle.loads((REFERENCE / "format-4-firth-offset.pickle").read_bytes())
    assert old.firth and old.offset_col == "weight"
    close(old.predict_survival_intervals(stored_frame()).iloc[:, 1:-1], figures, atol=1e-9)
    close(*(m.profile_confidence_intervals(stored_frame()) for m in (old, penalised_with_offset())))
