"""Plots of cumulative incidences: all causes stacked for each subject, or one cause with bands."""

import math
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data.alerts import shown
from lifelines_pb._models.competing_risks import predictions
from lifelines_pb._models.competing_risks.results import CompetingResults
from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._results.plots import as_plain_text, cause_legend, colours, curves_with_bands

_MOST_PANELS = 24
_PANELS_ACROSS = 3
_DRAWN = ["incidence", "difference", "lower", "upper", "extrapolated"]


def panels(count: int, given: Any, noun: str, remedy: str) -> list[Any]:
    """One for each row of X, or each cause: that is the `noun`."""
    from matplotlib import pyplot

    counted = f"{'X' if noun == 'row' else 'The plot'} has {count:,} {noun}s"
    if given is not None:
        if np.size(given) != count:
            raise ValueError(f"{counted}, so ax needs {count} axes, one for each.")
        return list(np.ravel(given))
    if not 0 < count <= _MOST_PANELS:
        raise ValueError(f"{counted}, and each gets a panel. {remedy}")
    across = min(count, _PANELS_ACROSS)
    down = math.ceil(count / across)
    size = (6.4, 4.8) if count == 1 else (1.2 + 3.4 * across, 3.4 * down)
    figure = pyplot.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(down, across, k + 1) for k in range(count)]


def from_zero(table: pd.DataFrame, times: Floats) -> tuple[pd.DataFrame, Floats]:
    """A table of curves at these `times`, with a first point for each: 0, at the time origin."""
    first = np.arange(0, len(table), len(times))
    columns = table.columns.intersection(_DRAWN)
    started = {name: np.insert(table[name].to_numpy(), first, 0) for name in columns}
    return pd.DataFrame(started), np.append(min(0.0, times[0]), times)


def entitle(ax: Any, cause: Any, is_difference: bool = False) -> None:
    as_plain_text([ax.set_title(f"cause {shown(cause)}")])
    if not is_difference:
        ax.set_ylim(0, min(1, ax.dataLim.y1 * 1.05) or 1)


def with_bands(results: CompetingResults, X: Any, cause: int, alpha: float, ax: Any) -> Any:
    """One cause's incidence, with a curve for each subject."""
    count, durations = len(results.causes), results.timeline.durations
    index = predictions.query(
        results, X, None, 7 * count, "Pass fewer rows, such as X.head(2)."
    ).index
    table = predictions.intervals(results, X, None, alpha)
    table, times = from_zero(
        table[np.arange(len(table)) // len(durations) % count == cause], durations
    )
    keys = "incidence", "lower", "upper", "extrapolated"
    parts = (table[key].to_numpy().reshape(len(index), len(times)) for key in keys)
    titles = results.cols.stop, "cumulative incidence"
    ax = curves_with_bands(ax, times, zip(map(str, index), *parts), titles)
    entitle(ax, results.causes[cause])
    return ax


def stacked(results: CompetingResults, X: Any, given: Any) -> Any:
    durations, causes = results.timeline.durations, results.causes
    asked = predictions.query(results, X, None, len(causes), "Pass fewer rows, such as X.head(2).")
    remedy = f"Pass 1 to {_MOST_PANELS} of them, such as X.head(2)."
    axes = panels(len(asked.index), given, "row", remedy)
    start = min(0.0, durations[0])
    asked = asked._replace(times=np.append(start, durations))
    curves = [predictions.curve(results, asked, k).to_numpy() for k in range(len(causes))]
    palette, is_extrapolated = colours(len(causes)), predictions.extrapolated(results, asked)
    for row, ax in enumerate(axes):
        known = np.flatnonzero(~is_extrapolated[row])
        # A little room past the last time, so that its step shows.
        last, padded = asked.times[known[-1]], np.append(known, known[-1])
        times = np.append(asked.times[known], last + 0.03 * (last - start))
        heights = [incidence[padded, row] for incidence in curves]
        layers = ax.stackplot(times, heights, step="post", colors=palette)
        ax.set(ylim=(0, 1), ylabel="cumulative incidence")
        ax.margins(x=0)
        title = ax.set_title(f"row {shown(asked.index[row])}")
        as_plain_text([title, ax.set_xlabel(str(results.cols.stop))])
        if row == min(len(axes), _PANELS_ACROSS) - 1:
            cause_legend(ax, layers[::-1], causes[::-1], given is None)
    return axes[0] if len(axes) == 1 else axes
