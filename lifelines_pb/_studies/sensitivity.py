"""The comparison of tie methods, repeated on coarser and coarser grids."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd
from tqdm.auto import tqdm

from lifelines_pb._data import columns, frames
from lifelines_pb._data.times import argument_times
from lifelines_pb._results.plots import marker, plain_legend
from lifelines_pb._results.storage import StoredResult
from lifelines_pb._studies.comparison import DEFAULT_METHODS, Methods, columns_in_use, compare_ties
from lifelines_pb._studies.grid import group_times


@dataclass(frozen=True, repr=False, eq=False)
class TieSensitivity(StoredResult):
    """The tie methods on several grids: what `.tie_sensitivity` returns.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each ``width`` and method (``ties``), with the ``discrepancy``, ``apl`` and
        ``ssh`` of `TieComparison`.

    Examples
    --------
    >>> from lifelines.datasets import load_larynx
    >>> from lifelines_pb import tie_sensitivity
    >>> sensitivity = tie_sensitivity(load_larynx(), "time", "death", widths=[1, 2])
    >>> sensitivity.table.query("ties == 'breslow'").round(2)
       width     ties  discrepancy     apl   ssh
    2    1.0  breslow         0.25 -119.72  0.03
    5    2.0  breslow         0.40  -99.10  0.07
    """

    table: pd.DataFrame

    def __repr__(self) -> str:
        return repr(self.table)

    def plot(self) -> Any:
        """Draw the discrepancy by width and by SSH, and the log APL by width.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            The three panels of a new figure.

        Examples
        --------
        >>> from lifelines.datasets import load_larynx
        >>> from lifelines_pb import tie_sensitivity
        >>> sensitivity = tie_sensitivity(load_larynx(), "time", "death", widths=[1, 2])
        >>> [ax.get_xlabel() for ax in sensitivity.plot()]
        ['grid width', 'sum of squared hazards (SSH)', 'grid width']
        """
        from matplotlib import pyplot

        table = self.table.sort_values("width", kind="stable")
        table["gap"] = table["apl"] - table.groupby("width")["apl"].transform("max")
        _, axes = pyplot.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
        panels = [
            ("width", "discrepancy", "grid width", "discrepancy from the PB estimate"),
            (
                "ssh",
                "discrepancy",
                "sum of squared hazards (SSH)",
                "discrepancy from the PB estimate",
            ),
            (
                "width",
                "gap",
                "grid width",
                "log accurate partial likelihood,\nminus the best method's",
            ),
        ]
        labels = list(self.table["ties"].unique())
        for ax, (x, y, x_title, y_title) in zip(axes, panels):
            for k, label in enumerate(labels):
                of_method = table[table["ties"] == label]
                line = "" if x == "ssh" else "-"
                ax.plot(of_method[x], of_method[y], marker(k) + line, markersize=3.5)
            ax.set(xlabel=x_title, ylabel=y_title)
        plain_legend(axes[0], list(axes[0].lines), labels)
        return axes


def tie_sensitivity(
    df: pd.DataFrame,
    duration_col: Hashable,
    event_col: Hashable,
    widths: Iterable[float],
    methods: Methods = DEFAULT_METHODS,
    **fit_arguments: Any,
) -> TieSensitivity:
    """Repeat `compare_ties` with the durations rounded up to coarser grids.

    Entry times stay as they are.

    Parameters
    ----------
    df : pandas.DataFrame
        A row for each subject, as for `.ExactPBCoxFitter.fit`.
    duration_col : str
        The column of times to the event or to censoring.
    event_col : str
        The column of events.
    widths : array-like
        The widths of the grids, in the unit of the durations. 0 leaves them as recorded.
    methods : sequence of str or mapping, default ("pb", "efron", "breslow")
        Values of ``ties``, or a mapping from labels to arguments of `.ExactPBCoxFitter`, such as
        ``{"calibrated": {"plug_in": "calibrated"}}``.
    **fit_arguments
        As for `compare_ties`.

    Returns
    -------
    `.TieSensitivity`
        With a table and a plot.

    Examples
    --------
    >>> from lifelines.datasets import load_larynx
    >>> from lifelines_pb import tie_sensitivity
    >>> sensitivity = tie_sensitivity(load_larynx(), "time", "death", widths=[1, 2])
    >>> sensitivity.table.pivot(index="width", columns="ties", values="discrepancy").round(2)
    ties   breslow  efron   pb
    width
    1.0       0.25   0.02  0.0
    2.0       0.40   0.04  0.0
    """
    df = frames.enter(df, columns_in_use([duration_col, event_col], methods, fit_arguments))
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
