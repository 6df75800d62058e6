"""The comparison of tie methods, repeated on coarser and coarser grids."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd
from tqdm.auto import tqdm

from lifelines_pb._data import columns, frames
from lifelines_pb._data.times import argument_times
from lifelines_pb._fitters.plots import marker, plain_legend
from lifelines_pb._studies.comparison import DEFAULT_METHODS, compare_ties
from lifelines_pb._studies.grid import group_times
from lifelines_pb._studies.methods import Methods


@dataclass(frozen=True, repr=False, eq=False)
class TieSensitivity:
    """What `tie_sensitivity` returns."""

    table: pd.DataFrame
    """Columns: width, ties, discrepancy, apl, ssh."""

    def __repr__(self) -> str:
        return repr(self.table)

    def plot(self) -> Any:
        """Three panels: the discrepancy by width and by SSH, and the log APL by width."""
        from matplotlib import pyplot

        table = self.table.sort_values("width", kind="stable")
        table["gap"] = table["apl"] - table.groupby("width")["apl"].transform("max")
        _, axes = pyplot.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
        panels = [
            ("width", "discrepancy", "grid width", "discrepancy from PB"),
            ("ssh", "discrepancy", "SSH", "discrepancy from PB"),
            ("width", "gap", "grid width", "log APL less the best method's"),
        ]
        labels = list(self.table["ties"].unique())
        for ax, (x, y, x_title, y_title) in zip(axes, panels):
            for k, label in enumerate(labels):
                own = table[table["ties"] == label]
                line = "" if x == "ssh" else "-"
                ax.plot(own[x], own[y], marker(k) + line, markersize=3.5)
            ax.set(xlabel=x_title, ylabel=y_title)
        plain_legend(axes[0], list(axes[0].lines), [str(label) for label in labels])
        return axes


def tie_sensitivity(
    df: pd.DataFrame,
    duration_col: Hashable,
    event_col: Hashable,
    widths: Iterable[float],
    methods: Methods = DEFAULT_METHODS,
    **fit_arguments: Any,
) -> TieSensitivity:
    """Run `compare_ties` with the durations rounded up to each of `widths`, in their own unit."""
    df = frames.enter(df)
    durations = columns.find(df, duration_col)
    is_span = columns.is_time_span(durations)
    grids = argument_times(widths, "widths", is_span)
    if len(grids) == 0 or (grids < 0).any():
        raise ValueError("widths must hold at least one width, and none below 0.")
    rows = []
    for width in tqdm(grids, desc="grid widths"):
        grouped, times = df.copy(deep=False), group_times(durations, width).to_numpy()
        grouped[duration_col] = pd.to_timedelta(times, unit="D") if is_span else times
        try:
            result = compare_ties(grouped, duration_col, event_col, methods, **fit_arguments)
        except ValueError as error:
            error.add_note(f"This happened at width {width:g}.")
            raise
        rows += [
            (width, label, result.discrepancy[label], result.apl[label], result.ssh)
            for label in result.fitters
        ]
    return TieSensitivity(
        pd.DataFrame(rows, columns=["width", "ties", "discrepancy", "apl", "ssh"])
    )
