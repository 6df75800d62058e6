"""What the models' plots share: the forest plot, curves with bands, and legends.

Users' names and labels are never typeset as mathematics.
"""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._numerics.arrays import Bools, Floats
from lifelines_pb._results import summary
from lifelines_pb._results.results import Results

_MOST_IN_LEGEND = 12
_LAST_BAND = 0.015
_LIFELINES_LOOK = {"fmt": "s", "c": "k", "markerfacecolor": "white", "capsize": 3} | dict.fromkeys(
    ["markeredgewidth", "elinewidth"], 1.25
)


def marker(method: int) -> str:
    """Tells methods apart where colour does not."""
    return "osD^vPX"[method % 7]


def colours(count: int) -> list[Any]:
    """Those of matplotlib's style, unless they would repeat."""
    from matplotlib import colormaps, rcParams

    if count <= len(rcParams["axes.prop_cycle"]):
        return [f"C{k}" for k in range(count)]
    return list(colormaps["turbo"](np.linspace(0, 1, count)))


def as_plain_text(texts: Iterable[Any]) -> None:
    for text in texts:
        text.set_parse_math(False)
        text.set_usetex(False)


def plain_legend(owner: Any, handles: list[Any], labels: list[Any], **placing: Any) -> None:
    # A legend would hide a label that starts with an underscore.
    texts = owner.legend(handles, ["-"] * len(labels), **placing).get_texts()
    for text, label in zip(texts, labels):
        text.set_text(str(label))
    as_plain_text(texts)


def cause_legend(ax: Any, handles: list[Any], causes: list[Any], beside: bool) -> None:
    """`beside` the axes, where it hides nothing, if the figure is ours to lay out."""
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False} if beside else {}
    plain_legend(ax, handles, causes, title="cause", **place)


def _make_room_for_labels(ax: Any) -> None:
    """Move a figure's only axes to the right, if their labels would be cut off."""
    figure = ax.get_figure()
    if len(figure.axes) > 1 or not hasattr(figure, "savefig") or figure.get_layout_engine():
        return
    box, width = ax.get_position(), figure.get_figwidth()
    lacking = 0.1 - ax.get_tightbbox().x0 / figure.dpi
    if lacking > 0.1:
        left, right = box.x0 * width + lacking, (1 - box.x1) * width
        width = max(width, left + 3 + right)
        figure.set_figwidth(width)
        figure.subplots_adjust(left=left / width, right=1 - right / width)


class Bars(NamedTuple):
    """The intervals of a forest plot that share a look: one model's, or one cause's."""

    height: Floats
    """The covariate with the position k has its name at the height k."""
    intervals: Floats
    """A row for each: the estimate, the lower end and the upper end."""
    style: dict[str, Any]


def intervals(results: Results, alpha: float, hazard_ratios: bool = False) -> pd.DataFrame:
    """Of the coefficients, as `Bars` holds them."""
    kind, level = "exp(coef)" if hazard_ratios else "coef", f"{100 * (1 - alpha):g}%"
    return summary.table(results, alpha)[[kind, f"{kind} lower {level}", f"{kind} upper {level}"]]


def forest(
    ax: Any, names: Iterable[Hashable], groups: Iterable[Bars], title: str, alpha: float
) -> list[Any]:
    """Gives each group's handle, for a legend."""
    handles = []
    for height, ends, style in groups:
        middle, lower, upper = ends.T
        handles.append(ax.errorbar(middle, height, xerr=[middle - lower, upper - middle], **style))
    labels = [str(name) for name in names]
    ax.set_yticks(range(len(labels)), labels)
    as_plain_text([*ax.get_yticklabels(), ax.set_xlabel(f"{title} ({100 * (1 - alpha):g}% CI)")])
    return handles


def coefficients(
    results: Results, alpha: float, columns: Any, hazard_ratios: bool, ax: Any, style: Any
) -> Any:
    """The forest plot of any fit. Without causes it looks as lifelines' users know it."""
    from matplotlib import pyplot

    chosen = results.positions(columns)
    table = intervals(results, alpha, hazard_ratios).iloc[chosen]
    if "cause" in table.index.names:
        return _by_cause(table, alpha, hazard_ratios, ax, style)
    # From the top: the order that was asked for, or else the largest coefficient first.
    table = table.iloc[np.argsort(results.coefficients)] if columns is None else table.iloc[::-1]
    ax = pyplot.gca() if ax is None else ax
    bars = Bars(np.arange(len(table), dtype=float), table.to_numpy(), _LIFELINES_LOOK | style)
    forest(ax, table.index, [bars], "HR" if hazard_ratios else "log(HR)", alpha)
    ax.set_ylim(ax.get_ylim())  # or the line of no effect, which is longer, would stretch them
    ax.vlines(float(hazard_ratios), -2, len(table) + 1, "k", "dashed", linewidths=1, alpha=0.65)
    _make_room_for_labels(ax)
    return ax


def _by_cause(table: pd.DataFrame, alpha: float, hazard_ratios: bool, ax: Any, style: Any) -> Any:
    from matplotlib import pyplot

    if table.empty:
        raise ValueError("There is no coefficient to plot. Try plot_cumulative_incidence.")
    # The level has all the fit's causes, so each keeps its look whichever columns are chosen.
    causes, cause = table.index.levels[0], table.index.codes[0]
    line, names = table.index.get_level_values("covariate").factorize()
    if is_new := ax is None:
        height = max(3.0, 1.2 + len(names) * (0.15 + 0.13 * len(causes)))
        ax = pyplot.figure(figsize=(6.4, height), layout="constrained").add_subplot()
    groups, palette = {}, colours(len(causes))
    for k in np.unique(cause).tolist():
        shift = 0.6 * (k - (len(causes) - 1) / 2) / len(causes)
        look = {"fmt": marker(k), "c" if "c" in style else "color": palette[k], "capsize": 3}
        groups[k] = Bars(line[cause == k] + shift, table.to_numpy()[cause == k], look | style)
    title = "cause-specific hazard ratio" if hazard_ratios else "cause-specific log hazard ratio"
    handles = forest(ax, names, groups.values(), title, alpha)
    ax.axvline(float(hazard_ratios), color="0.5", linestyle="--", linewidth=1, zorder=0)
    ax.set_ylim(len(names) - 0.5, -0.5)
    cause_legend(ax, handles, list(causes[list(groups)]), is_new)
    return ax


def _span(times: Floats) -> float:
    return float(np.ptp(times)) if len(times) > 1 else 1.0


def curves_with_bands(
    ax: Any,
    times: Floats,
    curves: Iterable[tuple[str, Floats, Floats, Floats, Bools]],
    titles: tuple[Hashable, str],
) -> Any:
    """Each of the `curves` is a label, the estimates, the two ends of their intervals, and which
    of them are extrapolated. Those are left out."""
    from matplotlib import pyplot

    ax = pyplot.figure(layout="constrained").add_subplot() if ax is None else ax
    handles, labels = ax.get_legend_handles_labels()
    finite = np.argsort(times)
    finite = finite[np.isfinite(times[finite])]
    for label, middle, lower, upper, is_extrapolated in curves:
        order = finite[~np.logical_or.accumulate(is_extrapolated[finite])]
        # The last step has no length, so its band would not show without a little more.
        padded = np.append(order, order[-1:])
        edges = np.append(times[order], times[order[-1:]] + _LAST_BAND * _span(times[order]))
        style = {"drawstyle": "steps-post"} | ({"marker": "o"} if len(order) == 1 else {})
        (line,) = ax.plot(times[order], middle[order], label=label, **style)
        shade = {"step": "post", "color": line.get_color(), "alpha": 0.2, "linewidth": 0}
        ax.fill_between(edges, lower[padded], upper[padded], **shade)
        handles.append(line)
        labels.append(label)
    if 0 < len(labels) <= _MOST_IN_LEGEND:
        plain_legend(ax, handles, labels)
    as_plain_text([ax.set_xlabel(str(titles[0])), ax.set_ylabel(titles[1])])
    return ax
