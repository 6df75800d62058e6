"""A Cox fit's hazard ratios at given times: as a table, and as a plot of each time effect."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._data import limits
from lifelines_pb._data.alerts import listed, warn
from lifelines_pb._models.cox.results import CoxResults
from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._results.hazard_ratios import differences, wald_table
from lifelines_pb._results.plots import as_plain_text, entitle, log_axis, time_title
from lifelines_pb._results.summary import long_table

_PLOTTED_TIMES = 1000
_PANELS_IN_A_ROW = 3


def _ratios(
    results: CoxResults, difference: Floats, offset: Floats, times: Floats | None, alpha: float
) -> dict[str, Floats]:
    """From differences in the covariates. Each entry runs over the rows, then any times."""
    gap, effects = difference / results.covariate_scaling.scale, results.time_effects
    if effects:
        changing = gap[:, effects.columns]
        if times is None and changing.any():
            raise effects.refusal("this hazard ratio does too", "Pass times= to hazard_ratios.")
        gap = np.hstack([gap, changing])
    if times is not None:
        remedy = "Pass fewer times, or fewer rows."
        limits.require_table_fits("The hazard ratios", len(gap) * len(times), gap.shape[1], remedy)
        g = effects.at(times) if effects else np.ones((len(times), 1))
        offset = offset.repeat(len(times))
        gap = (gap[:, None] * g).reshape(len(offset), gap.shape[1])
    table = wald_table(results, pd.RangeIndex(len(gap)), gap, offset, alpha)
    return {str(name): column.to_numpy() for name, column in table.items()}


def between(results: CoxResults, X: Any, versus: Any, times: Any, alpha: float) -> pd.DataFrame:
    index, difference, offset = differences(results, X, versus)
    if times is None:
        return pd.DataFrame(_ratios(results, difference, offset, None, alpha), index)
    when, timeline = results.timeline.read(times, "times"), results.timeline
    table = long_table("row", index, when, _ratios(results, difference, offset, when, alpha))
    end = timeline.with_slack(timeline.last).max()
    if results.time_effects and (timeline.reached_at(when) > end).any():
        warn(
            f"Follow-up ends at {timeline.last.max():.12g}, so the hazard ratio at "
            f"{when.max():.12g} is extrapolated from the formula in t. Ask for earlier times.",
            StatisticalWarning,
        )
    return table


def _draw(ax: Any, times: Floats, ratios: dict[str, Floats]) -> None:
    (line,) = ax.plot(times, ratios["hazard_ratio"])
    shade = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
    ax.fill_between(times, ratios["lower"], ratios["upper"], **shade)
    ax.axhline(1, color="0.5", linestyle="--", linewidth=1)
    log_axis(ax.yaxis)


def plot(results: CoxResults, columns: Any, alpha: float, ax: Any) -> list[Any]:
    from matplotlib import pyplot

    if not (effects := results.time_effects):
        raise ValueError(
            "No effect of this fit changes with time. Fit with time_effects=, such as "
            "{'age': 'np.log(t)'}."
        )
    names = results.covariates.names
    covariate_of = np.append(np.arange(len(names)), effects.columns)
    chosen = effects.columns if columns is None else covariate_of[results.positions(columns)]
    drawn = list(dict.fromkeys(chosen.tolist()))
    if not drawn:
        raise ValueError("columns is empty. Name a covariate, or leave it out to draw all.")
    if ax is None:
        across = min(len(drawn), _PANELS_IN_A_ROW)
        down = -(-len(drawn) // across)
        figure = pyplot.figure(figsize=(1.5 + 3.5 * across, 3.5 * down), layout="constrained")
        ax = [figure.add_subplot(down, across, k + 1) for k in range(len(drawn))]
    if np.size(ax) != len(drawn):
        raise ValueError(
            f"ax needs {len(drawn)} axes, one for each of {listed(names[k] for k in drawn)}. Pass "
            "that many, or choose with columns=."
        )
    # The fit knows nothing of an effect before the first event or after the last.
    events = results.timeline.event_time
    times = np.linspace(events.min(), events.max(), _PLOTTED_TIMES)
    for k, axes in zip(drawn, np.ravel(ax)):
        unit = np.eye(1, len(names), k)
        _draw(axes, times, _ratios(results, unit, np.zeros(1), times, alpha))
        level = f"hazard ratio ({100 * (1 - alpha):g}% CI)"
        titles = axes.set_xlabel(time_title(results.cols.stop)), axes.set_ylabel(level)
        as_plain_text(titles)
        entitle(axes, str(names[k]))
    return list(np.ravel(ax))
