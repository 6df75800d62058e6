"""The forest plot by cause, and stacked cumulative incidences."""

import math
from typing import Any

import numpy as np

from lifelines_pb._data import columns, options
from lifelines_pb._data.alerts import shown
from lifelines_pb._models.competing_risks import predictions
from lifelines_pb._models.competing_risks.results import CompetingResults
from lifelines_pb._results import summary
from lifelines_pb._results.plots import as_plain_text, marker, plain_legend

_MOST_PANELS = 24
_PANELS_ACROSS = 3


def _colours(count: int) -> list[Any]:
    """The style's own, unless they would repeat."""
    from matplotlib import colormaps, rcParams

    if count <= len(rcParams["axes.prop_cycle"]):
        return [f"C{k}" for k in range(count)]
    return list(colormaps["turbo"](np.linspace(0, 1, count)))


def _legend(ax: Any, handles: list[Any], causes: list[Any], beside: bool) -> None:
    """`beside` the axes, where it hides nothing, if the figure is ours to lay out."""
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False} if beside else {}
    plain_legend(ax, handles, [str(label) for label in causes], title="cause", **place)


def _chosen(results: CompetingResults, names: Any) -> np.ndarray:
    """Which coefficients belong to some covariates, terms or columns."""
    terms = results.covariates
    if names is None:
        return np.ones(len(results.estimate.beta), bool)
    found = []
    for name in options.as_names(names, terms.names):
        own = [formula.names[k] for formula in terms.formulas for k in formula.named(name)]
        if not own:
            raise columns.missing_column(name, terms.names)
        found += own
    return np.array([name in found for name in terms.names], bool)


def forest(
    results: CompetingResults, alpha: float, names: Any, hazard_ratios: bool, ax: Any, style: Any
) -> Any:
    from matplotlib import pyplot

    keep, level = _chosen(results, names), f"{100 * (1 - alpha):g}%"
    if not keep.any():
        raise ValueError("There is no coefficient to plot. Try plot_cumulative_incidence.")
    kind = "exp(coef)" if hazard_ratios else "coef"
    table = summary.table(results, alpha)[[kind, f"{kind} lower {level}", f"{kind} upper {level}"]]
    middle, lower, upper = table[keep].to_numpy().T
    line, covariates = table[keep].index.get_level_values("covariate").factorize()
    cause, causes = results.covariates.cause[keep], len(results.causes)
    if is_new := ax is None:
        height = max(3.0, 1.2 + len(covariates) * (0.15 + 0.13 * causes))
        ax = pyplot.figure(figsize=(6.4, height), layout="constrained").add_subplot()
    handles, colours = {}, _colours(causes)
    for k in np.unique(cause).tolist():
        own, shift = cause == k, 0.6 * (k - (causes - 1) / 2) / causes
        look = {"fmt": marker(k), "color": colours[k], "capsize": 3} | style
        if "c" in style:
            del look["color"]
        bars = [middle[own] - lower[own], upper[own] - middle[own]]
        handles[k] = ax.errorbar(middle[own], line[own] + shift, xerr=bars, **look)
    ax.axvline(float(hazard_ratios), color="0.5", linestyle="--", linewidth=1, zorder=0)
    ax.set_yticks(range(len(covariates)), [str(name) for name in covariates])
    ax.set_ylim(len(covariates) - 0.5, -0.5)
    title = "hazard ratio" if hazard_ratios else "log hazard ratio"
    as_plain_text([*ax.get_yticklabels(), ax.set_xlabel(f"cause-specific {title} ({level} CI)")])
    _legend(ax, list(handles.values()), [results.causes[k] for k in handles], is_new)
    return ax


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


def stacked(results: CompetingResults, data: Any, given: Any) -> Any:
    durations, causes = results.timeline.durations, results.causes
    asked = predictions.query(
        results, data, None, len(causes), "Pass fewer rows, such as X.head(2)."
    )
    axes = _panels(len(asked.index), given)
    start = min(0.0, durations[0])
    asked = asked._replace(times=np.append(start, durations))
    curves = [predictions.curve(results, asked, k).to_numpy() for k in range(len(causes))]
    colours, is_extrapolated = _colours(len(causes)), predictions.extrapolated(results, asked)
    for row, ax in enumerate(axes):
        known = np.flatnonzero(~is_extrapolated[row])
        # A little room past the last time, so that its step shows.
        last, padded = asked.times[known[-1]], np.append(known, known[-1])
        times = np.append(asked.times[known], last + 0.03 * (last - start))
        heights = [incidence[padded, row] for incidence in curves]
        layers = ax.stackplot(times, heights, step="post", colors=colours)
        ax.set(ylim=(0, 1), ylabel="cumulative incidence")
        ax.margins(x=0)
        title = ax.set_title(f"row {shown(asked.index[row])}")
        as_plain_text([title, ax.set_xlabel(str(results.cols.stop))])
        if row == min(len(axes), _PANELS_ACROSS) - 1:
            _legend(ax, layers[::-1], causes[::-1], given is None)
    return axes[0] if len(axes) == 1 else axes
