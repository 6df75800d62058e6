"""Plots of a fit. Users' names and labels are never typeset as mathematics."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from lifelines.fitters.coxph_fitter import SemiParametricPHFitter

from lifelines_pb._numerics.arrays import Bools, Floats

_MOST_IN_LEGEND = 12
_LAST_BAND = 0.015


def marker(method: int) -> str:
    """Tells methods apart where colour does not."""
    return "osD^vPX"[method % 7]


def as_plain_text(texts: Iterable[Any]) -> None:
    for text in texts:
        text.set_parse_math(False)
        text.set_usetex(False)


def plain_legend(owner: Any, handles: list[Any], labels: list[str], **placing: Any) -> None:
    # A legend would hide a label that starts with an underscore.
    texts = owner.legend(handles, ["-"] * len(labels), **placing).get_texts()
    for text, label in zip(texts, labels):
        text.set_text(label)
    as_plain_text(texts)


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


def coefficients(fitter: Any, columns: Any, hazard_ratios: bool, ax: Any, style: Any) -> Any:
    results = fitter._results
    chosen = None
    if columns is not None:
        chosen = [results.covariates.names[k] for k in results.positions(columns)]
    ax = SemiParametricPHFitter.plot(fitter, chosen, hazard_ratios, ax, **style)
    as_plain_text(ax.get_yticklabels())
    _make_room_for_labels(ax)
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
