"""What every model's standardized curves share: their arguments, their intervals and their plot."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data import columns, frames
from lifelines_pb._data.alerts import listed, shown
from lifelines_pb._data.follow_up import FollowUp
from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._results.at_risk import AtRisk
from lifelines_pb._results.plots import curves_with_bands
from lifelines_pb._results.results import Results

_MOST_DEFAULT_TIMES = 500
_MOST_DEFAULT_VALUES = 12


def with_interval(name: str, estimate: Floats, error: Floats, z: float) -> dict[str, Floats]:
    return {
        name: estimate,
        "se": error,
        "lower": estimate - z * error,
        "upper": estimate + z * error,
    }


def read_values(results: Results, frame: pd.DataFrame, name: Hashable, values: Any) -> pd.Index:
    if not pd.api.types.is_hashable(name):
        raise TypeError(f"covariate must be the name of one column, not {name!r}.")
    if name not in [*results.covariates.wanted, *results.cols.strata]:
        raise results.no_covariate(name)
    if values is None:
        values = columns.labels(columns.find(results.covariates.retyped(frame), name))[1]
        if len(values) > _MOST_DEFAULT_VALUES:
            raise ValueError(
                f"Column {shown(name)} has {len(values):,} different values. Choose some with "
                "values=."
            )
    values = frames.as_pandas(values)
    given = list(values) if pd.api.types.is_list_like(values) else [values]
    index = pd.Index(given, name="value", tupleize_cols=False)
    if index.empty or not index.is_unique:
        raise ValueError(f"values needs one or more different values, and is [{listed(given)}].")
    return index


def read_times(results: Results, given: Any, default: Floats) -> Floats:
    if given is not None:
        return results.timeline.read(given, "times")
    evenly = np.linspace(0, len(default) - 1, min(len(default), _MOST_DEFAULT_TIMES))
    return default[evenly.round().astype(int)]


def with_value(frame: pd.DataFrame, name: Hashable, value: Any) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    frame[name] = pd.Series([value]).array.repeat(len(frame))
    return frame


def at_risk_by_value(
    results: Results, frame: pd.DataFrame, rows: FollowUp, name: Hashable, values: pd.Index
) -> dict[str, Any]:
    """The fields of an `AtRisk`: by observed value, if the column divides the rows into groups."""
    codes, seen = pd.factorize(columns.find(results.covariates.retyped(frame), name))
    groups: dict[str, Any] = {"all": slice(None)}
    code_of = {value: k for k, value in enumerate(seen[:_MOST_DEFAULT_VALUES])}
    if len(code_of) == len(seen) and all(value in code_of for value in values):
        groups = {f"{name}={value}": codes == code_of[value] for value in values}
    return AtRisk.of(rows, groups)._asdict()


def has_every_step(results: Results, times: Floats) -> bool:
    events = results.timeline.event_time
    return bool(np.isin(events[events <= times.max(initial=-np.inf)], times).all())


def plot(
    ax: Any,
    table: pd.DataFrame,
    column: str,
    labels: list[str],
    times: Floats,
    titles: tuple[str, str],
    are_steps: bool,
    at_risk: dict[str, Any] | None = None,
) -> Any:
    """`table` has a row for each of the `labels` and time. If `column` is "difference", it lacks
    the first label, from which the others differ."""
    if column == "difference":
        labels = [f"{label} minus {labels[0]}" for label in labels[1:]]
        titles = titles[0], f"difference in {titles[1]}"
    parts = (
        table[key].to_numpy().reshape(len(labels), len(times))
        for key in (column, "lower", "upper", "extrapolated")
    )
    start, counts = float(column == "survival"), None if at_risk is None else AtRisk(**at_risk)
    ax = curves_with_bands(ax, times, zip(labels, *parts), titles, start, counts, are_steps)
    if column == "difference":
        ax.axhline(0, color="0.5", linestyle="--", linewidth=1)
    return ax
