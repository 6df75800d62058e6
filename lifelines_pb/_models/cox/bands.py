"""Survival curves with pointwise intervals, as a long table and as a plot."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data import limits
from lifelines_pb._inference import paths
from lifelines_pb._inference.curves import CurveErrors, Subjects
from lifelines_pb._models.cox import predictions, start_stop
from lifelines_pb._numerics.arrays import Bools, Floats
from lifelines_pb._results import caveats
from lifelines_pb._results.plots import as_plain_text, plain_legend
from lifelines_pb._results.results import Results
from lifelines_pb._results.tests import critical_z

_MOST_IN_LEGEND = 12
_LAST_BAND = 0.015


def long_table(name: str, labels: pd.Index, times: Floats, parts: dict[str, Any]) -> pd.DataFrame:
    """Each of the `parts` is (labels, times)."""
    keys = {name: labels.to_flat_index().repeat(len(times)), "time": np.tile(times, len(labels))}
    return pd.DataFrame(keys | {key: np.ravel(part) for key, part in parts.items()}, copy=False)


def warn_of_model_based_baseline(results: Results) -> None:
    remedy = "After a robust fit, standardized_survival has errors that are robust throughout."
    caveats.warn_if_not_counts(results, "The baseline's part of the error", remedy)


def curve_errors(results: Results) -> CurveErrors:
    """With a warning of what they leave out."""
    if (errors := results.curve_errors) is None:
        raise ValueError(
            "This fit was saved by an earlier version, which did not keep what the intervals of "
            "a subject's curve need. Refit the model to get them; everything else works as it is."
        )
    warn_of_model_based_baseline(results)
    events = results.event_times.deaths.sum()
    caveats.warn_of_few_events(results.cols.strata, results.curves.strata, events)
    return errors


def _band(
    results: Results,
    data: Any,
    times: Floats,
    alpha: float,
    remedy: str,
    is_start_stop: bool,
    conditional_after: Any = None,
) -> tuple[pd.Index, Subjects, dict[str, Any]]:
    """The columns of the long table, each (subjects, times)."""
    also = []
    if is_start_stop:
        start_stop.refuse_frozen_time(results)
        also = [name for name in (results.cols.subject, results.cols.entry) if name is not None]
    errors, z = curve_errors(results), critical_z(alpha)
    frame, x, subjects = predictions.read_subjects(results, data, conditional_after, also)
    log_risk, stratum, after = subjects
    if is_start_stop:
        remedy = "For constant covariates, pass one row for each subject, without the start column."
        start_stop.warn_of_ignored_paths(results, frame, after, remedy)
    limits.require_table_fits("The table of intervals", len(x) * len(times), 6, remedy)
    x = results.scaling.apply(x)
    if after is None:
        band = errors.band(x, log_risk, stratum, times, z)
    else:
        each = np.arange(len(x) + 1)
        one_row_each = paths.Paths(each, each[:-1], after, stratum, log_risk)
        band = paths.band(errors, one_row_each, x, times, True, z)
    marks = {"extrapolated": predictions.extrapolated(results, subjects, times)}
    return frame.index, subjects, band._asdict() | marks


def intervals(
    results: Results,
    data: Any,
    times: Any,
    conditional_after: Any,
    alpha: float,
    is_start_stop: bool,
) -> pd.DataFrame:
    when = predictions.timeline(results) if times is None else results.times(times, "times")
    remedy = "Pass fewer times with times=, or fewer subjects."
    index, subjects, parts = _band(
        results, data, when, alpha, remedy, is_start_stop, conditional_after
    )
    predictions.warn_if_extrapolated(results, index, subjects, None if times is None else when)
    return long_table("row", index, when, parts)


def _span(times: Floats) -> float:
    return float(np.ptp(times)) if len(times) > 1 else 1.0


def draw(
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


def plot(results: Results, data: Any, alpha: float, ax: Any, is_start_stop: bool) -> Any:
    times, remedy = (
        np.union1d(predictions.timeline(results), 0),
        "Pass fewer subjects, such as X.head(2).",
    )
    index, _, parts = _band(results, data, times, alpha, remedy, is_start_stop)
    drawn = (parts[key] for key in ("survival", "lower", "upper", "extrapolated"))
    curves = zip(map(str, index), *drawn)
    return draw(ax, times, curves, (results.cols.stop, "survival"))
