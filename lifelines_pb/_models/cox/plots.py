"""Plots of a Cox fit's curves: subjects' with their bands, and the partial effects."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data import frames
from lifelines_pb._data.alerts import shown, warn
from lifelines_pb._data.options import as_names, require_choice
from lifelines_pb._models.cox import predictions
from lifelines_pb._models.cox.results import CoxResults
from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._results import plots
from lifelines_pb._results.at_risk import AtRisk


def _step_times(results: CoxResults) -> Floats:
    """The default times and, since a `timeline` may skip them, the steps in between."""
    times, events = results.default_times, results.timeline.event_time
    return np.union1d(times[np.isfinite(times)], events[events <= times.max()])


def _at_risk(results: CoxResults, strata: Any) -> AtRisk:
    """Of the training rows in each of these `strata`."""
    if results.training is None:
        raise ValueError(
            "at_risk_counts=True counts the training rows, and a fit to a Dask DataFrame keeps "
            "none. Leave it out, or fit to a pandas DataFrame."
        )
    follow_up = results.follow_up
    if not results.cols.strata:
        return AtRisk.of(follow_up, {"all": slice(None)})
    names, groups = results.cols.strata, {}
    for k in dict.fromkeys(strata):
        label = follow_up.strata[k] if len(names) > 1 else [follow_up.strata[k]]
        groups[_setting_label(names, label)] = follow_up.rows.stratum == k
    return AtRisk.of(follow_up, groups)


def _setting_label(names: list[Hashable], values: Any) -> str:
    return ", ".join(f"{name}={value}" for name, value in zip(names, values))


def survival(
    results: CoxResults, X: Any, alpha: float, ax: Any, is_start_stop: bool, at_risk_counts: bool
) -> Any:
    times, remedy = _step_times(results), "Pass fewer subjects, such as X.head(2)."
    index, subjects, parts = predictions.band_columns(
        results, X, times, alpha, remedy, is_start_stop
    )
    at_risk = _at_risk(results, subjects.stratum) if at_risk_counts else None
    drawn = (parts[key] for key in ("survival", "lower", "upper", "extrapolated"))
    curves, titles = zip(map(str, index), *drawn), (plots.time_title(results.cols.stop), "survival")
    return plots.curves_with_bands(ax, times, curves, titles, 1, at_risk)


_CURVE_TITLES = {"survival_function": "survival", "cumulative_hazard": "cumulative hazard"}


def _typical_subject(results: CoxResults, stratum: int) -> dict[Hashable, Any]:
    subject = {
        name: column.label(middles[stratum, 0])
        for (name, column), middles in zip(results.covariates.schema.items(), results.typical)
    }
    if results.covariates.offset is not None:
        subject.setdefault(results.covariates.offset, results.scaling.offset)
    if results.cols.strata:
        label = results.sample.strata[stratum]
        subject |= zip(results.cols.strata, label if len(results.cols.strata) > 1 else [label])
    return subject


def _check_varied(results: CoxResults, names: list[Hashable]) -> None:
    for name in names:
        if name in results.covariates.wanted:
            continue
        if name in results.cols.strata or name not in (results.frame_columns or [name]):
            raise results.no_covariate(name)
        warn(
            f"Column {shown(name)} is not in the model, so its values do not change the curves. "
            "Add it to the formula to see its effect.",
            UserWarning,
        )


def partial_effects(
    results: CoxResults,
    names: Any,
    values: Any,
    baseline: bool,
    y: str,
    at_risk_counts: bool,
    style: Any,
) -> Any:
    require_choice("y", y, _CURVE_TITLES)
    names = as_names(names, results.covariates.schema)
    _check_varied(results, names)
    values = frames.as_pandas(values) if pd.api.types.is_list_like(values) else [values]
    settings = np.array(values if hasattr(values, "shape") else list(values), dtype=object)
    is_one_setting = settings.shape == (len(names),)
    settings = settings.reshape(1 if is_one_setting else len(settings), -1)
    if settings.shape[1] != len(names):
        raise ValueError(f"Each entry of values needs {len(names)} items, one for each covariate.")
    labels = [_setting_label(names, setting) for setting in settings]
    given = style.pop("ax", None)
    style.setdefault("drawstyle", "steps-post")
    with_legend = style.pop("legend", True)

    def draw(ax: Any, stratum: int) -> Any:
        typical = _typical_subject(results, stratum)
        subjects = pd.DataFrame([typical | dict(zip(names, s)) for s in settings] + [typical])
        read, times = predictions.read_subjects(results, subjects, None)[2], _step_times(results)
        hazard = results.curves.cumulative_hazard(read, times)
        hazard[predictions.extrapolated(results, read, times).T] = np.nan
        times, hazard = plots.from_origin(times, hazard, 0)
        heights = hazard if y == "cumulative_hazard" else predictions.survival_from(hazard)
        curves = pd.DataFrame(heights, times).dropna(how="all")
        at_risk = _at_risk(results, [stratum]) if at_risk_counts else None
        is_sized = ax is None and "figsize" not in style
        ax = plots.new_axes() if ax is None else ax
        known, earlier = ax.get_legend_handles_labels(), len(ax.lines)
        curves.iloc[:, :-1].set_axis(labels, axis=1).plot(ax=ax, legend=False, **style)
        titles = plots.time_title(results.cols.stop), _CURVE_TITLES[y]
        for axis, title in zip((ax.xaxis, ax.yaxis), titles):
            if not axis.get_label_text():
                plots.as_plain_text([axis.set_label_text(title)])
        if baseline:
            dotted = {"ls": ":", "color": "k", "drawstyle": style["drawstyle"]}
            ax.plot(curves.iloc[:, -1], label="baseline", **dotted)
        if with_legend:
            added = labels + ["baseline"] * baseline
            plots.curve_legend(ax, [*known[0], *ax.lines[earlier:]], [*known[1], *added], is_sized)
        if results.cols.strata:
            plots.entitle(ax, f"stratum {shown(results.sample.strata[stratum])}")
        plots.finish_curves(ax, at_risk, is_sized)
        return ax

    if not results.cols.strata:
        return draw(given, 0)
    strata = results.sample.strata
    if given is not None and np.size(given) != len(strata):
        raise ValueError(f"A stratified fit needs {len(strata)} axes in ax, one for each stratum.")
    axes = [None] * len(strata) if given is None else np.ravel(given)
    return [draw(ax, stratum) for stratum, ax in enumerate(axes)]
