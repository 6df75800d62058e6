"""The causes' cumulative incidences, stacked in a panel for each subject."""

import math
from typing import Any

import numpy as np

from lifelines_pb._data.alerts import shown
from lifelines_pb._models.competing_risks import predictions
from lifelines_pb._models.competing_risks.results import CompetingResults
from lifelines_pb._results.plots import as_plain_text, cause_legend, colours

_MOST_PANELS = 24
_PANELS_ACROSS = 3


def _panels(count: int, given: Any) -> list[Any]:
    from matplotlib import pyplot

    if given is not None:
        if np.size(given) != count:
            raise ValueError(f"X has {count} rows, so ax needs {count} axes, one for each.")
        return list(np.ravel(given))
    if not 0 < count <= _MOST_PANELS:
        raise ValueError(
            f"X has {count:,} rows, and each gets a panel. Pass 1 to {_MOST_PANELS} of them, such "
            "as X.head(2)."
        )
    across = min(count, _PANELS_ACROSS)
    down = math.ceil(count / across)
    size = (6.4, 4.8) if count == 1 else (1.2 + 3.4 * across, 3.4 * down)
    figure = pyplot.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(down, across, k + 1) for k in range(count)]


def stacked(results: CompetingResults, X: Any, given: Any) -> Any:
    durations, causes = results.timeline.durations, results.causes
    asked = predictions.query(results, X, None, len(causes), "Pass fewer rows, such as X.head(2).")
    axes = _panels(len(asked.index), given)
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
