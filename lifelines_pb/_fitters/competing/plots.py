"""The forest plot by cause, and stacked cumulative incidences."""

import math
from typing import Any

import numpy as np

from lifelines_pb._data import columns, options
from lifelines_pb._data.alerts import shown
from lifelines_pb._fitters.competing import predictions, summary
from lifelines_pb._fitters.competing.record import CompetingRecord
from lifelines_pb._fitters.plots import as_plain_text, marker, plain_legend

_MOST_PANELS = 24


def _chosen(record: CompetingRecord, names: Any) -> np.ndarray:
    """Which coefficients belong to some covariates, terms or columns."""
    terms = record.covariates
    if names is None:
        return np.ones(len(record.beta), bool)
    found = []
    for name in options.as_names(names, terms.names):
        own = [formula.names[k] for formula in terms.formulas for k in formula.named(name)]
        if not own:
            raise columns.missing_column(name, terms.names)
        found += own
    return np.array([name in found for name in terms.names], bool)


def forest(
    record: CompetingRecord, alpha: float, names: Any, hazard_ratios: bool, ax: Any, style: Any
) -> Any:
    from matplotlib import pyplot

    keep, level = _chosen(record, names), f"{100 * (1 - alpha):g}%"
    if not keep.any():
        raise ValueError("There is no coefficient to plot. Try plot_cumulative_incidence.")
    kind = "exp(coef)" if hazard_ratios else "coef"
    table = summary.table(record, alpha)[[kind, f"{kind} lower {level}", f"{kind} upper {level}"]]
    middle, lower, upper = table[keep].to_numpy().T
    line, covariates = table[keep].index.get_level_values("covariate").factorize()
    cause, causes = record.covariates.cause[keep], len(record.sample.causes)
    if ax is None:
        height = max(3.0, 1.2 + len(covariates) * (0.15 + 0.13 * causes))
        ax = pyplot.figure(figsize=(6.4, height), layout="constrained").add_subplot()
    handles = {}
    for k in np.unique(cause).tolist():
        own, shift = cause == k, 0.6 * (k - (causes - 1) / 2) / causes
        look = {"fmt": marker(k), "color": f"C{k}", "capsize": 3} | style
        if "c" in style:
            del look["color"]
        bars = [middle[own] - lower[own], upper[own] - middle[own]]
        handles[k] = ax.errorbar(middle[own], line[own] + shift, xerr=bars, **look)
    ax.axvline(float(hazard_ratios), color="0.5", linestyle="--", linewidth=1, zorder=0)
    ax.set_yticks(range(len(covariates)), [str(name) for name in covariates])
    ax.set_ylim(len(covariates) - 0.5, -0.5)
    title = "hazard ratio" if hazard_ratios else "log hazard ratio"
    as_plain_text([*ax.get_yticklabels(), ax.set_xlabel(f"cause-specific {title} ({level} CI)")])
    plain_legend(ax, list(handles.values()), [str(record.sample.causes[k]) for k in handles])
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
    across = min(count, 3)
    down = math.ceil(count / across)
    size = (6.4, 4.8) if count == 1 else (3.8 * across, 3.4 * down)
    figure = pyplot.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(down, across, k + 1) for k in range(count)]


def stacked(record: CompetingRecord, data: Any, given: Any) -> Any:
    durations, causes = record.timeline.durations, record.sample.causes
    asked = predictions.query(record, data, None, len(causes))
    axes = _panels(len(asked.index), given)
    # A little room past the last time, so that its step shows.
    start = min(0.0, durations[0])
    times = np.concatenate([[start], durations, [durations[-1] + 0.03 * (durations[-1] - start)]])
    curves = [predictions.curve(record, asked._replace(times=times), k) for k in range(len(causes))]
    colours = [f"C{k}" for k in range(len(causes))]
    for row, ax in enumerate(axes):
        layers = ax.stackplot(
            times, [own.iloc[:, row] for own in curves], step="post", colors=colours
        )
        ax.set(ylim=(0, 1), ylabel="cumulative incidence")
        ax.margins(x=0)
        title = ax.set_title(f"row {shown(asked.index[row])}")
        as_plain_text([title, ax.set_xlabel(str(record.roles.stop))])
        if row == 0:
            plain_legend(ax, layers[::-1], [str(label) for label in causes[::-1]], loc="upper left")
    return axes[0] if len(axes) == 1 else axes
