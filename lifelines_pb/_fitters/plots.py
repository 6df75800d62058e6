"""Plots of a fit. Users' names and labels are never typeset as mathematics."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters.coxph_fitter import SemiParametricPHFitter

from lifelines_pb._data.alerts import shown
from lifelines_pb._data.columns import require_among
from lifelines_pb._data.options import require_choice
from lifelines_pb._fitters.record import Record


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


def coefficients(fitter: Any, columns: Any, hazard_ratios: bool, ax: Any, style: Any) -> Any:
    require_among(columns, fitter.params_.index)
    chosen = None if columns is None else list(columns)
    ax = SemiParametricPHFitter.plot(fitter, chosen, hazard_ratios, ax, **style)
    as_plain_text(ax.get_yticklabels())
    return ax


def _typical_subject(record: Record, stratum: int) -> dict[Hashable, Any]:
    subject = {
        name: values[stratum] if levels is None else levels[int(values[stratum])]
        for (name, levels), values in zip(record.covariates.sources.items(), record.typical)
    }
    if record.roles.strata:
        label = record.follow_up.strata[stratum]
        subject |= zip(record.roles.strata, label if len(record.roles.strata) > 1 else [label])
    return subject


def partial_effects(
    fitter: Any, record: Record, names: Any, values: Any, baseline: bool, y: str, style: Any
) -> Any:
    from matplotlib import pyplot

    require_choice("y", y, ("survival_function", "cumulative_hazard"))
    names = names if isinstance(names, list) else [names]
    require_among(names, record.covariates.sources)
    settings = np.array(values if hasattr(values, "shape") else list(values), dtype=object)
    settings = settings.reshape(len(settings), -1)
    if settings.shape[1] != len(names):
        raise ValueError(f"Each entry of values needs {len(names)} items, one for each covariate.")
    labels = [", ".join(f"{n}={v}" for n, v in zip(names, setting)) for setting in settings]
    given = style.pop("ax", None)
    style.setdefault("drawstyle", "steps-post")
    with_legend = style.pop("legend", True)

    def draw(ax: Any, stratum: int) -> Any:
        typical = _typical_subject(record, stratum)
        subjects = pd.DataFrame([typical | dict(zip(names, s)) for s in settings] + [typical])
        curves = getattr(fitter, f"predict_{y}")(subjects)
        known, earlier = ax.get_legend_handles_labels(), len(ax.lines)
        curves.iloc[:, :-1].set_axis(labels, axis=1).plot(ax=ax, legend=False, **style)
        if baseline:
            dotted = {"ls": ":", "color": "k", "drawstyle": style["drawstyle"]}
            ax.plot(curves.iloc[:, -1], label="baseline", **dotted)
        if with_legend:
            own = labels + ["baseline"] * baseline
            plain_legend(ax, [*known[0], *ax.lines[earlier:]], [*known[1], *own])
        return ax

    if not record.roles.strata:
        return draw(given or pyplot.figure().add_subplot(), 0)
    strata = record.follow_up.strata
    if given is not None and np.size(given) != len(strata):
        raise ValueError(f"A stratified fit needs {len(strata)} axes in ax, one for each stratum.")
    axes = [pyplot.figure().add_subplot() for _ in strata] if given is None else np.ravel(given)
    for stratum, ax in enumerate(axes):
        as_plain_text([draw(ax, stratum).set_title(f"stratum {shown(strata[stratum])}")])
    return list(axes)
