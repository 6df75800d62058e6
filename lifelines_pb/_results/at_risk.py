"""The numbers at risk under a plot of curves."""

from typing import Any, NamedTuple, Self

import numpy as np

from lifelines_pb._data.follow_up import FollowUp
from lifelines_pb._numerics.arrays import Floats, Ints, slack


def at_risk_rows(ax: Any) -> int:
    """How many are drawn under these axes."""
    return sum(child.get_gid() == "at risk" for child in ax.child_axes)


def line_height(ax: Any) -> float:
    """In points."""
    return 1.35 * float(ax.xaxis.label.get_fontsize())


class AtRisk(NamedTuple):
    """The subjects with entry < t <= duration and, at the time origin, those who enter then."""

    labels: list[str]
    until: Floats
    counts: Floats
    """(labels, times). Column k holds after `until[k - 1]`, up to and including `until[k]`."""

    @classmethod
    def of(cls, follow_up: FollowUp, groups: dict[str, Any]) -> Self:
        """Each of the `groups` picks its rows."""
        rows, times, subjects = follow_up.rows, follow_up.times, follow_up.subjects
        first: Ints = np.zeros_like(rows.stop) if rows.entry is None else rows.entry + 1
        if times[0] <= 0:
            first = np.where((first == 1) & (rows.stop > 0), 0, first)
        counts = [
            np.bincount(first[group], subjects[group], len(times) + 1)
            - np.bincount(rows.stop[group] + 1, subjects[group], len(times) + 1)
            for group in groups.values()
        ]
        # A tick at 3 * 0.1 means the duration 0.3, however either was rounded.
        lost = np.abs(np.spacing(times.astype(np.float32))) / 2 * follow_up.single_precision
        until = times + np.maximum(slack(times, float(np.ptp(times))), np.minimum(lost, 0.25))
        counted = np.cumsum(np.reshape(counts, (len(groups), len(times) + 1)), axis=1)
        return cls(list(groups), until, counted)

    def text(self, row: int, time: float) -> str:
        if time < 0 and time < self.until[0] - 1e-6 * abs(time):  # before the time origin
            return ""
        return f"{round(self.counts[row, np.searchsorted(self.until, time)]):,}"

    def draw(self, ax: Any) -> None:
        """Under the label of the time axis, and under any rows that are there already."""
        from matplotlib import ticker

        class SameTicks(ticker.Locator):
            def __call__(self) -> Any:
                return ax.get_xticks()

        size = ax.xaxis.label.get_fontsize()
        line, earlier = line_height(ax), at_risk_rows(ax)
        top = 12 + 2.4 * size
        plain = {"parse_math": False, "usetex": False, "size": size, "va": "top"}
        plain |= {"xycoords": "axes fraction", "textcoords": "offset points"}
        if not earlier:
            ax.annotate("number at risk", (0, 0), (0, -top), weight="bold", **plain)
        for row, label in enumerate(self.labels):
            below = top + (earlier + row + 1) * line
            # An axis for each row, so that the numbers follow a later change of ticks or limits.
            numbers = ax.secondary_xaxis("bottom", gid="at risk")
            numbers.spines["bottom"].set_visible(False)
            numbers.tick_params(length=0, pad=below, labelsize=size)
            numbers.xaxis.set_major_locator(SameTicks())
            numbers.xaxis.set_major_formatter(lambda time, _, row=row: self.text(row, time))
            ax.annotate(label, (0, 0), (-1.8 * size, -below), ha="right", **plain)
