"""The picture of an elastic-net path, and of the cross-validation that chose a point on it."""

from typing import Any

import numpy as np

from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._results.plots import colours, legend_place, log_axis, make_room, plain_legend

_MOST_NAMED = 7
"""The eighth of matplotlib's colours is grey, like the unnamed features."""


def _coefficients(ax: Any, alphas: Floats, path: Floats, names: list[str]) -> list[Any]:
    """The features that enter first are named, and the others are grey."""
    from matplotlib.collections import LineCollection

    entering = np.flatnonzero(path.any(axis=1))
    first = (path[entering] != 0).argmax(axis=1)
    entering = entering[np.lexsort([-np.abs(path[entering, first]), first])]
    named, others = entering[:_MOST_NAMED], entering[_MOST_NAMED:]
    ax.axhline(0, color="k", linewidth=0.5)
    marker = "o" if len(alphas) == 1 else None
    handles = [
        ax.plot(alphas, path[k], color=colour, marker=marker)[0]
        for k, colour in zip(named, colours(len(named)))
    ]
    labels = [names[k] for k in named]
    if len(others):
        lines = np.stack(np.broadcast_arrays(alphas, path[others]), axis=-1)
        grey = LineCollection(list(lines), colors="0.75", linewidths=0.6, zorder=1)
        handles.append(ax.add_collection(grey))
        labels.append(f"{len(others):,} more")
        ax.autoscale_view()
    ax.set_ylabel("log hazard ratio")
    return [handles, labels]


def _deviance(ax: Any, alphas: Floats, deviances: Floats) -> None:
    # Folds differ far more in level than in shape, so the error is that of their differences.
    excess = deviances - deviances[deviances.mean(axis=1).argmin()]
    mean, count = excess.mean(axis=1), excess.shape[1]
    ax.plot(alphas, mean, color="k", marker="o" if len(alphas) == 1 else None)
    if count > 1:
        error = excess.std(axis=1, ddof=1) / np.sqrt(count)
        band = {"color": "k", "alpha": 0.15, "linewidth": 0, "label": "± 1 standard error"}
        ax.fill_between(alphas, mean - error, mean + error, **band)
    ax.set_ylabel("deviance per held-out row,\nabove the smallest")


def draw(
    axes: Any,
    alphas: Floats,
    path: Floats,
    names: list[str],
    deviances: Floats | None,
    chosen: float,
) -> np.ndarray:
    from matplotlib import pyplot as plt

    count, is_new = 1 if deviances is None else 2, axes is None
    if is_new:
        size = (7, 1.4 + 2.4 * count)
        axes = plt.subplots(count, sharex=True, figsize=size, layout="constrained")[1]
    axes = np.ravel(axes)
    if len(axes) != count:
        wanted = "one, for the path" if count == 1 else "two, for the path and the deviance"
        raise ValueError(f"axes must be {wanted}, and there are {len(axes)}.")
    place = legend_place(is_new)
    for ax in axes:
        ax.set_xscale("log")
    handles, labels = _coefficients(axes[0], alphas, path, names)
    if handles:
        plain_legend(axes[0], handles, labels, **place)
    if deviances is not None:
        _deviance(axes[1], alphas, deviances)
        for ax in axes:
            ax.axvline(chosen, color="k", linestyle=":", label="chosen penalty")
        axes[1].legend(**place)
    for ax in axes[-1:] if is_new else axes:
        ax.set_xlabel("penalty (alpha)")
    for ax in axes:
        log_axis(ax.xaxis)
    if is_new:
        make_room(axes)
    return axes
