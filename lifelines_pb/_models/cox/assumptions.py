"""lifelines' checks of proportional hazards: a trend in the residuals, and refits at earlier ends.

The trend of the scaled Schoenfeld residuals is Grambsch and Therneau's approximate test.
Tied events share one transformed time, and weights count, so that neither the order of the rows
nor their aggregation or splitting changes the result.
"""

import textwrap
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from lifelines_pb._data.alerts import shown
from lifelines_pb._inference.chi_squared import kaplan_meier_times
from lifelines_pb._inference.covariance import model_based
from lifelines_pb._models.cox.advice import warn_if_unsuited
from lifelines_pb._models.cox.results import CoxResults
from lifelines_pb._numerics.arrays import TINY, Floats, slack, sum_by
from lifelines_pb._optimize.newton import Controls
from lifelines_pb._results.advice import translated, warn_of_no_maximum
from lifelines_pb._results.plots import as_plain_text
from lifelines_pb._results.residuals import evaluated
from lifelines_pb._results.results import Timeline
from lifelines_pb._results.summary import Report, formatted, p_value_format

_MOST_POINTS = 5000
_TIME_TITLES = {"rank": "rank of time", "km": "time on the Kaplan-Meier scale"}
_BINS = 12
_SCORE_TEST = (
    "For R's current test (cox.zph), by term and overall: proportional_hazards_test(df).\n"
)


class ResidualTrend(NamedTuple):
    """One entry per failing row."""

    residuals: Floats
    weight: Floats
    times: dict[str, Floats]
    tests: pd.DataFrame
    """Indexed by covariate and transform."""


def residual_trend(results: CoxResults, df: pd.DataFrame) -> ResidualTrend:
    df, follow_up = results.read(df)
    stop, _, event, weight, _ = follow_up.rows
    residuals = evaluated(results, df, follow_up).scaled_schoenfeld()
    deaths = sum_by(stop, weight * event, int(stop.max()) + 1)
    if np.count_nonzero(deaths) < 2:
        raise ValueError("Proportional hazards cannot be checked with only one event time.")
    times = {
        "km": kaplan_meier_times(follow_up.rows, len(deaths), weight)[stop[event]],
        "rank": (np.cumsum(deaths) - (deaths - 1) / 2)[stop[event]],
    }
    weight = weight[event]
    share = weight / weight.sum()
    events = weight.sum() if follow_up.weight_type.are_counts else len(weight)
    statistics = []
    for time in times.values():
        centred = time - share @ time
        trend = (weight * centred) @ residuals / events / np.maximum(results.standard_errors, TINY)
        # With late entry all at risk may fail at the first time. The Kaplan-Meier curve is then 0
        # throughout, and gives no test.
        statistics.append(trend**2 / (share @ centred**2 if np.ptp(time) > 1e-12 else np.nan))
    statistic = np.ravel(statistics, order="F")
    p = stats.chi2.sf(statistic, 1)
    index = pd.MultiIndex.from_product([results.index, list(times)])
    tests = {"test_statistic": statistic, "p": p, "-log2(p)": np.abs(np.log2(p))}
    return ResidualTrend(residuals, weight, times, pd.DataFrame(tests, index))


def _plot(trend: ResidualTrend, column: int, name: Hashable, bootstraps: int) -> list[Any]:
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 2, sharey=True, figsize=(9, 4), layout="constrained")
    random = np.random.default_rng(0)
    values, weight = trend.residuals[:, column], trend.weight
    drawn = random.permutation(len(values))[:_MOST_POINTS]
    rank = trend.times["rank"]
    bins = np.unique(np.floor(_BINS * rank / (rank.max() + 1)), return_inverse=True)[1]
    for ax, transform in zip(axes, _TIME_TITLES):
        time = trend.times[transform]
        ax.scatter(time[drawn], values[drawn], s=12, alpha=0.5)
        ax.axhline(0, color="k", linestyle="--", linewidth=1)
        # The first line is the data's mass mean; each other reweights the events at random.
        for line in range(bootstraps + 1):
            mass = random.gamma(np.maximum(weight, 1)) * np.minimum(weight, 1) if line else weight
            x, y = (np.bincount(bins, mass * v) / np.bincount(bins, mass) for v in (time, values))
            ax.plot(x, y, color="k", alpha=0.2 if line else 1, linewidth=1 if line else 2)
        p = trend.tests["p"].iloc[2 * column + list(trend.times).index(transform)]
        shown_p = "p < 0.0001" if p < 1e-4 else f"p = {p:.4f}"
        ax.set_xlabel(f"{_TIME_TITLES[transform]} ({shown_p})")
    axes[0].set_ylabel("scaled Schoenfeld residual")
    as_plain_text([figure.suptitle(f"Scaled Schoenfeld residuals of {shown(name)}")])
    return list(axes)


def _advice(results: CoxResults, k: int, covariate: Floats) -> str:
    term = next(term for term, columns in results.covariates.terms.items() if k in columns)
    first = results.timeline.event_time.min()
    effect = {term: "np.log(t)" if first > 0 else f"np.log(t + {1 - first:g})"}
    other = (
        "It has few values, so you can also stratify on it: pass its column in strata=."
        if len(np.unique(covariate)) <= 6
        else "Or its form may be wrong: try a spline or a square in the formula. Or bin it and "
        "stratify."
    )
    lines = ["Advice: let its effect change with time, by fitting with", f"time_effects={effect}"]
    return textwrap.indent("\n".join([*lines, textwrap.fill(other, 95)]), "   ")


def check(
    results: CoxResults,
    df: pd.DataFrame,
    chosen: Any,
    threshold: float,
    advice: bool,
    bootstraps: int | None,
) -> tuple[list[list[Any]], list[Hashable]]:
    """Print the findings. Returns the axes, given `bootstraps`, and the covariates that fail."""
    names = results.covariates.names
    checked = sorted(results.positions(chosen or None))
    trend = residual_trend(results, df)
    # fmin passes over a transform that gives no test.
    least_p = np.fmin(*trend.tests["p"].to_numpy().reshape(-1, 2).T)
    axes = [] if bootstraps is None else [_plot(trend, k, names[k], bootstraps) for k in checked]
    failing = [k for k in checked if least_p[k] <= threshold]
    if not failing:
        print("Proportional hazard assumption looks okay.")
        print(_SCORE_TEST if advice else "", end="")
        return axes, []
    header = [("null distribution", "chi squared, 1 df"), ("p value threshold", threshold)]
    Report("Test of proportional hazards", header, [formatted(trend.tests, 2)], []).show(None)
    x = results.covariates.subjects(df)[1]
    for number, k in enumerate(failing, 1):
        print(
            f"\n{number}. Variable {shown(names[k])} failed the test of proportional hazards: "
            f"p-value is {p_value_format(4)(least_p[k])}."
        )
        if advice:
            print(_advice(results, k, x[:, k]))
    if advice:
        print()
        print("With many covariates some fail by chance, and with many rows a slight drift fails.")
        print("Judge its size by the plots: show_plots=True.")
        print(_SCORE_TEST, end="")
    return axes, [names[k] for k in failing]


def followup_hazard_ratios(
    results: CoxResults, df: pd.DataFrame, times: Iterable[Any]
) -> pd.DataFrame:
    frame, follow_up = results.read(df)
    whole = results.survival_data(frame, follow_up)
    # No error is shown, so the cheapest will do, and naming it stops advice about it.
    model = replace(results.model, robust=False, variance="breslow")
    timeline = Timeline.of(follow_up, whole.risk_sets)
    ends = np.unique(timeline.read(times, "followup_times"))
    stop, event = follow_up.stop, follow_up.rows.event
    reached = timeline.reached_at(stop)
    # The longest duration may have been rounded down, to single precision or by arithmetic.
    latest = stop.max() + max((stop - reached)[stop.argmax()], slack(stop.max(), timeline.span))
    ratios = []
    for end, reach in zip(ends, timeline.with_slack(ends)):
        if reach < reached[event].min() or end > latest:
            raise ValueError(
                f"The follow-up time {end:.12g} must lie between the first event, at "
                f"{stop[event].min():.12g}, and the longest duration, {stop.max():.12g}."
            )
        # Later failures count as censored, which leaves the earlier risk sets as they are.
        sets = whole.risk_sets.with_events(event & (reached <= reach))
        with translated(results.messages, results.labels):
            found = model.maximise(replace(whole, risk_sets=sets), Controls())
            covariance = model_based(found.model, found.data, found.beta, found.evaluation)
        warn_of_no_maximum(results, found)
        warn_if_unsuited(found, covariance, results.labels)
        ratios.append(np.exp(found.beta / results.scale))
    return pd.DataFrame(ratios, ends, results.index)
