"""Plots of cumulative incidences: all causes stacked for each subject, or one cause with bands."""

import math
from typing import Any

import numpy as np

from lifelines_pb._data.alerts import shown
from lifelines_pb._models.competing_risks import predictions
from lifelines_pb._models.competing_risks.results import CompetingResults
from lifelines_pb._results import plots

_MOST_PANELS = 24
_PANELS_ACROSS = 3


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


def share_legend(axes: list[Any]) -> None:
    """Of our own panels, whose curves have the same labels: one legend, ending the first row."""
    if axes[0].get_legend():
        for ax in axes:
            ax.get_legend().remove()
        ax = axes[:_PANELS_ACROSS][-1]
        lines = ax.lines[: len(ax.collections)]  # those with a band
        plots.curve_legend(ax, lines, [line.get_label() for line in lines], is_ours=True)


def entitle(ax: Any, cause: Any, is_difference: bool = False) -> None:
    plots.entitle(ax, f"cause {shown(cause)}")
    if not is_difference:
        ax.set_ylim(0, min(1, ax.dataLim.y1 * 1.05) or 1)


def with_bands(results: CompetingResults, X: Any, cause: int, alpha: float, ax: Any) -> Any:
    """One cause's incidence, with a curve for each subject."""
    count, durations = len(results.causes), results.timeline.durations
    index = predictions.query(
        results, X, None, 7 * count, "Pass fewer rows, such as X.head(2)."
    ).index
    table = predictions.intervals(results, X, None, alpha)
    table = table[np.arange(len(table)) // len(durations) % count == cause]
    keys = "incidence", "lower", "upper", "extrapolated"
    parts = (table[key].to_numpy().reshape(len(index), len(durations)) for key in keys)
    titles = plots.time_title(results.cols.stop), "cumulative incidence"
    ax = plots.curves_with_bands(ax, durations, zip(map(str, index), *parts), titles, 0)
    entitle(ax, results.causes[cause])
    return ax


def stacked(results: CompetingResults, X: Any, given: Any) -> Any:
    durations, causes = results.timeline.durations, results.causes
    asked = predictions.query(results, X, None, len(causes), "Pass fewer rows, such as X.head(2).")
    remedy = f"Pass 1 to {_MOST_PANELS} of them, such as X.head(2)."
    axes = panels(len(asked.index), given, "row", remedy)
    asked = asked._replace(times=durations)
    curves = [predictions.curve(results, asked, k).to_numpy() for k in range(len(causes))]
    palette, is_extrapolated = plots.colours(len(causes)), predictions.extrapolated(results, asked)
    for row, ax in enumerate(axes):
        known = np.flatnonzero(~is_extrapolated[row])
        heights = np.column_stack([incidence[known, row] for incidence in curves])
        times, heights = plots.from_origin(durations[known], heights, 0)
        # A little room past the last time, so that its step shows.
        times = np.append(times, times[-1] + 0.03 * np.ptp(times))
        heights = np.vstack([heights, heights[-1]])
        layers = ax.stackplot(times, heights.T, step="post", colors=palette)
        ax.set(ylim=(0, 1), ylabel="cumulative incidence")
        ax.margins(x=0)
        plots.entitle(ax, f"row {shown(asked.index[row])}")
        plots.as_plain_text([ax.set_xlabel(plots.time_title(results.cols.stop))])
        if row == min(len(axes), _PANELS_ACROSS) - 1:
            plots.cause_legend(ax, layers[::-1], causes[::-1], given is None)
    if given is None:
        plots.make_room(axes)
    return axes[0] if len(axes) == 1 else axes
