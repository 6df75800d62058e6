"""Plots of a fit. Users' names and labels are never typeset as mathematics."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters.coxph_fitter import SemiParametricPHFitter

from lifelines_pb._data import frames
from lifelines_pb._data.alerts import shown, warn
from lifelines_pb._data.options import as_names, require_choice
from lifelines_pb._models.cox import predictions
from lifelines_pb._results.results import Results

_CURVE_TITLES = {"survival_function": "survival", "cumulative_hazard": "cumulative hazard"}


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


def _typical_subject(results: Results, stratum: int) -> dict[Hashable, Any]:
    subject = {
        name: own.label(middles[stratum, 0])
        for (name, own), middles in zip(results.covariates.schema.items(), results.typical)
    }
    if results.covariates.offset is not None:
        subject.setdefault(results.covariates.offset, results.scaling.mean[-1])
    if results.cols.strata:
        label = results.follow_up.strata[stratum]
        subject |= zip(results.cols.strata, label if len(results.cols.strata) > 1 else [label])
    return subject


def _check_varied(results: Results, names: list[Hashable]) -> None:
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
    fitter: Any, results: Results, names: Any, values: Any, baseline: bool, y: str, style: Any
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
    strata = results.follow_up.strata
    if given is not None and np.size(given) != len(strata):
        raise ValueError(f"A stratified fit needs {len(strata)} axes in ax, one for each stratum.")
    axes = [pyplot.figure().add_subplot() for _ in strata] if given is None else np.ravel(given)
    for stratum, ax in enumerate(axes):
        as_plain_text([draw(ax, stratum).set_title(f"stratum {shown(strata[stratum])}")])
    return list(axes)
