"""What the models' plots share: the forest plot, curves with bands, and legends.

Users' names and labels are never typeset as mathematics. Only a figure that we create is sized.
"""

import textwrap
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data.options import require_choice
from lifelines_pb._numerics.arrays import Bools, Floats
from lifelines_pb._results import summary
from lifelines_pb._results.at_risk import AtRisk, at_risk_rows, line_height
from lifelines_pb._results.results import Results

_MOST_IN_LEGEND = 12
_LEAST_WIDTH = 4.6
"""Of the axes in a figure of ours, in inches."""
_UNBOUNDED = 1e12
"""An end of an interval that is this many times its ratio, as under separation, has no place."""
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


def _wrapped(text: str) -> str:
    """In lines that fit a panel."""
    return textwrap.fill(text, 34, break_on_hyphens=False) if len(text) > 34 else text


def legend_place(beside: bool) -> dict[str, Any]:
    """`beside` the axes, where it hides nothing, if the figure is ours to lay out."""
    return {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False} if beside else {}


def cause_legend(ax: Any, handles: list[Any], causes: list[Any], beside: bool) -> None:
    plain_legend(ax, handles, causes, title="cause", **legend_place(beside))


def curve_legend(ax: Any, handles: list[Any], labels: list[Any], is_ours: bool) -> None:
    labels = [_wrapped(str(label)) for label in labels]
    is_large = len(labels) > 6 or any("\n" in label for label in labels)
    plain_legend(ax, handles, labels, **legend_place(is_ours and is_large))


def new_axes(height: float | None = None) -> Any:
    from matplotlib import pyplot

    # Scripts go on to call tight_layout(), which warns under any other layout.
    figure = pyplot.figure(layout="tight")
    if height is not None:
        figure.set_figheight(height)
    return figure.add_subplot()


def make_room(axes: Any) -> None:
    """Of a figure of ours, whose axes would otherwise shrink for long text or numbers at risk."""
    axes = np.ravel(axes)
    figure, across = axes[0].figure, axes[0].get_gridspec().ncols
    margins = [ax.get_tightbbox(for_layout_only=True).width - ax.bbox.width for ax in axes]
    beside = sum(max(margins[k::across]) for k in range(across))
    least = _LEAST_WIDTH if across == 1 else 3 * across
    figure.set_figwidth(max(figure.get_figwidth(), least + beside / figure.dpi + 0.3 * across))
    if rows := at_risk_rows(axes[0]):
        figure.set_figheight(figure.get_figheight() + (rows + 1.5) * line_height(axes[0]) / 72)
    if len(axes) == 1 and figure.get_layout_engine().adjust_compatible:
        figure.get_layout_engine().execute(figure)


def entitle(ax: Any, title: str) -> None:
    as_plain_text([ax.set_title(_wrapped(title))])


def time_title(column: Hashable) -> str:
    """The name of the column of durations, unless it is no word for time."""
    is_word = isinstance(column, str) and len(column) > 2
    return str(column) if is_word and column not in ("stop", "tstop", "end") else "time"


def log_axis(axis: Any) -> None:
    """Make it logarithmic, with plain numbers. Call it after drawing."""
    from matplotlib import ticker

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    low, high = sorted(getattr(axis.axes, f"get_{axis.axis_name}lim")())
    ticks = ticker.LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,), numticks=8)
    even = ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
    axis.set_major_locator(ticks if high > 6 * low else even)
    axis.set_major_formatter("{x:.10g}")
    axis.set_minor_locator(ticker.NullLocator())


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


def forest_height(names: int, bars_each: int) -> float:
    """In inches."""
    return 1.1 + names * (0.17 + 0.13 * bars_each)


def _within_view(ax: Any, groups: list[Bars]) -> list[Bars]:
    """An unbounded interval of a ratio runs off the axes, which the other values then set."""
    ends = np.concatenate([group.intervals for group in groups])
    with np.errstate(all="ignore"):
        is_bounded = np.abs(np.log(ends / ends[:, :1])) < np.log(_UNBOUNDED)
    if (is_bounded | np.isnan(ends)).all():
        return groups
    low, high = ends[is_bounded].min(initial=1) / 3, ends[is_bounded].max(initial=1) * 3
    ax.set_xlim(low, high)
    far = (high / low) ** 0.1
    return [bars._replace(intervals=bars.intervals.clip(low / far, high * far)) for bars in groups]


def forest(
    ax: Any,
    names: Iterable[Hashable],
    groups: list[Bars],
    ratio_name: str,
    alpha: float,
    hazard_ratios: bool,
) -> list[Any]:
    """Gives each group's handle, for a legend."""
    handles = []
    for height, ends, style in _within_view(ax, groups) if hazard_ratios else groups:
        middle, lower, upper = ends.T
        widths = np.array([middle - lower, upper - middle])
        handles.append(ax.errorbar(middle, height, xerr=widths, **style))
    labels = [str(name) for name in names]
    ax.vlines(float(hazard_ratios), -2, len(labels) + 1, "0.4", "dashed", linewidths=1, zorder=0)
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    if hazard_ratios:
        log_axis(ax.xaxis)
    title = f"{'' if hazard_ratios else 'log '}{ratio_name} ({100 * (1 - alpha):g}% CI)"
    as_plain_text([*ax.get_yticklabels(), ax.set_xlabel(title)])
    return handles


def coefficients(
    results: Results,
    alpha: float,
    columns: Any,
    hazard_ratios: bool,
    order: str | None,
    ax: Any,
    style: Any,
) -> Any:
    """The forest plot of any fit. Without causes it looks as lifelines' users know it."""
    from matplotlib import pyplot

    require_choice("order", order, (None, "formula", "size"))
    table, chosen = (
        intervals(results, alpha, hazard_ratios),
        np.array(results.positions(columns), int),
    )
    has_causes = "cause" in table.index.names
    if order == "formula":
        chosen = np.sort(chosen)
    elif order == "size" or (columns is None and not has_causes):
        chosen = chosen[np.argsort(results.coefficients[chosen])[::-1]]
    if has_causes:
        return _by_cause(table.iloc[chosen], results.ratio_name, alpha, hazard_ratios, ax, style)
    if is_ours := ax is None and not pyplot.get_fignums():
        ax = new_axes(forest_height(len(chosen), 1))
    ax = pyplot.gca() if ax is None else ax
    # lifelines counts the rows from the bottom, and scripts annotate them by that number.
    table = table.iloc[chosen[::-1]]
    bars = Bars(np.arange(len(table), dtype=float), table.to_numpy(), _LIFELINES_LOOK | style)
    forest(ax, table.index, [bars], results.ratio_name, alpha, hazard_ratios)
    ax.invert_yaxis()
    if is_ours:
        make_room(ax)
    return ax


def _by_cause(
    table: pd.DataFrame, ratio_name: str, alpha: float, hazard_ratios: bool, ax: Any, style: Any
) -> Any:
    if table.empty:
        raise ValueError("There is no coefficient to plot. Try plot_cumulative_incidence.")
    # The level has all the fit's causes, so each keeps its look whichever columns are chosen.
    causes, cause = table.index.levels[0], table.index.codes[0]
    line, names = table.index.get_level_values("covariate").factorize()
    if is_ours := ax is None:
        ax = new_axes(max(forest_height(len(names), len(causes)), 1.2 + 0.22 * len(causes)))
    groups, palette = {}, colours(len(causes))
    for k in np.unique(cause).tolist():
        shift = 0.6 * (k - (len(causes) - 1) / 2) / len(causes)
        look = {"fmt": marker(k), "c" if "c" in style else "color": palette[k], "capsize": 3}
        groups[k] = Bars(line[cause == k] + shift, table.to_numpy()[cause == k], look | style)
    handles = forest(ax, names, list(groups.values()), ratio_name, alpha, hazard_ratios)
    cause_legend(ax, handles, list(causes[list(groups)]), is_ours)
    if is_ours:
        make_room(ax)
    return ax


def from_origin(times: Floats, values: Floats, start: float) -> tuple[Floats, Floats]:
    """Curves, with `start` as their first value: at time 0, or at an earlier first time."""
    if len(times) and times[0] <= 0 and (values[0] == start).all():
        return times, values
    return np.append(times.min(initial=0), times), np.insert(values, 0, start, axis=0)


def finish_curves(ax: Any, at_risk: AtRisk | None, is_ours: bool) -> None:
    if at_risk is not None:
        at_risk.draw(ax)
    if is_ours:
        make_room(ax)


def curves_with_bands(
    ax: Any,
    times: Floats,
    curves: Iterable[tuple[str, Floats, Floats, Floats, Bools]],
    titles: tuple[str, str],
    start: float,
    at_risk: AtRisk | None = None,
    are_steps: bool = True,
) -> Any:
    """Each of the `curves` is a label, the estimates, the two ends of their intervals, and which
    of them are extrapolated. Those are left out. All have the value `start` at the time origin.

    If the `times` skip events, the curves are not flat between them, and straight lines join them.
    """
    if is_ours := ax is None:
        ax = new_axes()
    handles, labels = ax.get_legend_handles_labels()
    finite = np.argsort(times)
    finite = finite[np.isfinite(times[finite])]
    for label, *parts, is_extrapolated in curves:
        order = finite[~np.logical_or.accumulate(is_extrapolated[finite])]
        when, values = from_origin(times[order], np.column_stack(parts)[order], start)
        middle, lower, upper = values.T
        style = {"drawstyle": "steps-post"} if are_steps else {"marker": "o" * (len(when) < 30)}
        (line,) = ax.plot(when, middle, label=label, markersize=3, **style)
        # The last step has no length, so only the band's outline shows its interval.
        shade = {"color": line.get_color(), "alpha": 0.2, "linewidth": 1}
        ax.fill_between(when, lower, upper, step="post" if are_steps else None, **shade)
        handles.append(line)
        labels.append(label)
    if 0 < len(labels) <= _MOST_IN_LEGEND:
        curve_legend(ax, handles, labels, is_ours)
    as_plain_text([ax.set_xlabel(titles[0]), ax.set_ylabel(titles[1])])
    finish_curves(ax, at_risk, is_ours)
    return ax
