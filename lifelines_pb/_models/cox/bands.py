"""Survival curves with pointwise intervals as a long table, and the plots of curves."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data import frames, limits
from lifelines_pb._data.alerts import shown, warn
from lifelines_pb._data.options import as_names, require_choice
from lifelines_pb._inference import paths
from lifelines_pb._inference.curves import CurveErrors, Subjects
from lifelines_pb._models.cox import predictions, start_stop
from lifelines_pb._models.cox.results import CoxResults
from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._results import advice
from lifelines_pb._results.plots import as_plain_text, curves_with_bands, plain_legend
from lifelines_pb._results.summary import long_table
from lifelines_pb._results.tests import critical_z


def warn_of_model_based_baseline(results: CoxResults) -> None:
    remedy = "After a robust fit, standardized_survival has errors that are robust throughout."
    advice.warn_if_not_counts(results, "The baseline's part of the error", remedy)


def curve_errors(results: CoxResults) -> CurveErrors:
    """With a warning of what they leave out."""
    if (errors := results.curve_errors) is None:
        raise ValueError(
            "This fit was saved by an earlier version, which did not keep what the intervals of "
            "a subject's curve need. Refit the model to get them; everything else works as it is."
        )
    warn_of_model_based_baseline(results)
    events = results.sample.events
    advice.warn_of_few_events(results.cols.strata, results.curves.strata, events)
    return errors


def _band(
    results: CoxResults,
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
    results: CoxResults,
    data: Any,
    times: Any,
    conditional_after: Any,
    alpha: float,
    is_start_stop: bool,
) -> pd.DataFrame:
    when = results.default_times if times is None else results.timeline.read(times, "times")
    remedy = "Pass fewer times with times=, or fewer subjects."
    index, subjects, parts = _band(
        results, data, when, alpha, remedy, is_start_stop, conditional_after
    )
    predictions.warn_if_extrapolated(results, index, subjects, None if times is None else when)
    return long_table("row", index, when, parts)


def plot(results: CoxResults, data: Any, alpha: float, ax: Any, is_start_stop: bool) -> Any:
    times, remedy = (
        np.union1d(results.default_times, 0),
        "Pass fewer subjects, such as X.head(2).",
    )
    index, _, parts = _band(results, data, times, alpha, remedy, is_start_stop)
    drawn = (parts[key] for key in ("survival", "lower", "upper", "extrapolated"))
    curves = zip(map(str, index), *drawn)
    return curves_with_bands(ax, times, curves, (results.cols.stop, "survival"))


_CURVE_TITLES = {"survival_function": "survival", "cumulative_hazard": "cumulative hazard"}


def _typical_subject(results: CoxResults, stratum: int) -> dict[Hashable, Any]:
    subject = {
        name: own.label(middles[stratum, 0])
        for (name, own), middles in zip(results.covariates.schema.items(), results.typical)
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
    fitter: Any, results: CoxResults, names: Any, values: Any, baseline: bool, y: str, style: Any
) -> Any:
    from matplotlib import pyplot

    require_choice("y", y, _CURVE_TITLES)
    names = as_names(names, results.covariates.schema)
    _check_varied(results, names)
    values = frames.as_pandas(values) if pd.api.types.is_list_like(values) else [values]
    settings = np.array(values if hasattr(values, "shape") else list(values), dtype=object)
    is_one_setting = settings.shape == (len(names),)
    settings = settings.reshape(1 if is_one_setting else len(settings), -1)
    if settings.shape[1] != len(names):
        raise ValueError(f"Each entry of values needs {len(names)} items, one for each covariate.")
    labels = [", ".join(f"{n}={v}" for n, v in zip(names, setting)) for setting in settings]
    given = style.pop("ax", None)
    style.setdefault("drawstyle", "steps-post")
    with_legend = style.pop("legend", True)

    def draw(ax: Any, stratum: int) -> Any:
        typical = _typical_subject(results, stratum)
        subjects = pd.DataFrame([typical | dict(zip(names, s)) for s in settings] + [typical])
        curves = getattr(fitter, f"predict_{y}")(subjects)
        read = predictions.read_subjects(results, subjects, None)[2]
        curves = curves.mask(predictions.extrapolated(results, read, curves.index.to_numpy()).T)
        curves = curves.dropna(how="all")
        known, earlier = ax.get_legend_handles_labels(), len(ax.lines)
        curves.iloc[:, :-1].set_axis(labels, axis=1).plot(ax=ax, legend=False, **style)
        titles = str(results.cols.stop), _CURVE_TITLES[y]
        for axis, title in zip((ax.xaxis, ax.yaxis), titles):
            if not axis.get_label_text():
                as_plain_text([axis.set_label_text(title)])
        if baseline:
            dotted = {"ls": ":", "color": "k", "drawstyle": style["drawstyle"]}
            ax.plot(curves.iloc[:, -1], label="baseline", **dotted)
        if with_legend:
            own = labels + ["baseline"] * baseline
            plain_legend(ax, [*known[0], *ax.lines[earlier:]], [*known[1], *own])
        return ax

    if not results.cols.strata:
        return draw(given or pyplot.figure().add_subplot(), 0)
    strata = results.sample.strata
    if given is not None and np.size(given) != len(strata):
        raise ValueError(f"A stratified fit needs {len(strata)} axes in ax, one for each stratum.")
    axes = [pyplot.figure().add_subplot() for _ in strata] if given is None else np.ravel(given)
    for stratum, ax in enumerate(axes):
        as_plain_text([draw(ax, stratum).set_title(f"stratum {shown(strata[stratum])}")])
    return list(axes)
