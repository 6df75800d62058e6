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
from lifelines_pb._results.plots import as_plain_text, curves_with_bands, plain_legend


def survival(results: CoxResults, X: Any, alpha: float, ax: Any, is_start_stop: bool) -> Any:
    times, remedy = np.union1d(results.default_times, 0), "Pass fewer subjects, such as X.head(2)."
    index, _, parts = predictions.band_columns(results, X, times, alpha, remedy, is_start_stop)
    drawn = (parts[key] for key in ("survival", "lower", "upper", "extrapolated"))
    curves = zip(map(str, index), *drawn)
    return curves_with_bands(ax, times, curves, (results.cols.stop, "survival"))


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
            added = labels + ["baseline"] * baseline
            plain_legend(ax, [*known[0], *ax.lines[earlier:]], [*known[1], *added])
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
