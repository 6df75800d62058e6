"""Survival curves with pointwise intervals, as a long table and as a plot."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._arrays import Floats
from lifelines_pb._data import limits
from lifelines_pb._data.follow_up import known_strata
from lifelines_pb._fitters import caveats, predictions
from lifelines_pb._fitters.contrasts import critical_z
from lifelines_pb._fitters.plots import as_plain_text, plain_legend
from lifelines_pb._fitters.record import Record
from lifelines_pb._inference.curve_errors import Band

_MOST_IN_LEGEND = 12
_LAST_BAND = 0.015


def long_table(name: str, labels: pd.Index, times: Floats, parts: dict[str, Any]) -> pd.DataFrame:
    """Each of the `parts` is (labels, times)."""
    keys = {name: labels.to_flat_index().repeat(len(times)), "time": np.tile(times, len(labels))}
    return pd.DataFrame(keys | {key: np.ravel(part) for key, part in parts.items()}, copy=False)


def warn_of_model_based_baseline(record: Record) -> None:
    remedy = "After a robust fit, standardized_survival has errors that are robust throughout."
    caveats.warn_if_not_counts(record, "The baseline's part of the error", remedy)


def _band(
    record: Record, data: Any, times: Floats, alpha: float, way_out: str
) -> tuple[pd.Index, Band]:
    if (errors := record.curve_errors) is None:
        raise ValueError(
            "This fit was saved by an earlier version, which did not keep what the intervals of "
            "a subject's curve need. Refit the model to get them; everything else works as it is."
        )
    warn_of_model_based_baseline(record)
    events = record.event_times.deaths.sum()
    caveats.warn_of_few_events(record.roles.strata, record.curves.strata, events)
    frame, x = record.covariates.subjects(data, record.roles.strata)
    stratum = known_strata(frame, record.roles.strata, record.follow_up.strata)
    limits.require_table_fits("The table of intervals", len(x) * len(times), 6, way_out)
    standardised, log_risk = record.scaling.apply(x), record.log_partial_hazard(x)
    return frame.index, errors.band(standardised, log_risk, stratum, times, critical_z(alpha))


def intervals(record: Record, data: Any, times: Any, alpha: float) -> pd.DataFrame:
    when = predictions.timeline(record) if times is None else record.times(times, "times")
    way_out = "Pass fewer times with times=, or fewer subjects."
    index, band = _band(record, data, when, alpha, way_out)
    return long_table("row", index, when, band._asdict())


def _span(times: Floats) -> float:
    return float(np.ptp(times)) if len(times) > 1 else 1.0


def draw(
    ax: Any,
    times: Floats,
    curves: Iterable[tuple[str, Floats, Floats, Floats]],
    titles: tuple[Hashable, str],
) -> Any:
    """Each of the `curves` is a label, the estimates, and the two ends of their intervals."""
    from matplotlib import pyplot

    ax = pyplot.figure(layout="constrained").add_subplot() if ax is None else ax
    handles, labels = ax.get_legend_handles_labels()
    order = np.argsort(times)
    order = order[np.isfinite(times[order])]
    # The last step has no length, so its band would not show without a little more.
    padded = np.append(order, order[-1:])
    edges = np.append(times[order], times[order[-1:]] + _LAST_BAND * _span(times[order]))
    style = {"drawstyle": "steps-post"} | ({"marker": "o"} if len(order) == 1 else {})
    for label, middle, lower, upper in curves:
        (line,) = ax.plot(times[order], middle[order], label=label, **style)
        shade = {"step": "post", "color": line.get_color(), "alpha": 0.2, "linewidth": 0}
        ax.fill_between(edges, lower[padded], upper[padded], **shade)
        handles.append(line)
        labels.append(label)
    if 0 < len(labels) <= _MOST_IN_LEGEND:
        plain_legend(ax, handles, labels)
    as_plain_text([ax.set_xlabel(str(titles[0])), ax.set_ylabel(titles[1])])
    return ax


def plot(record: Record, data: Any, alpha: float, ax: Any) -> Any:
    times = np.union1d(predictions.timeline(record), 0)
    index, band = _band(record, data, times, alpha, "Pass fewer subjects, such as X.head(2).")
    curves = zip(map(str, index), band.survival, band.lower, band.upper)
    return draw(ax, times, curves, (record.roles.stop, "survival"))
