"""The one rule for the end of follow-up, which knows nothing of any model.

Past a stratum's last observed time a fitted curve is flat for want of data. A value there is
*extrapolated*, unless the curve has reached 0. An average is, when over 1% of what it averages is.
Such values are left as they are. A call warns once if the user chose their times, long tables mark
them, and plots leave them out.

A model builds a `FollowUpEnds`, asks it which values are `extrapolated`, and has it `warn`.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._numerics.arrays import Bools, Floats, Ints, slack

TOLERATED_SHARE = 0.01 + 1e-12
"""Of an average. Exactly 1% is tolerated, however it was rounded."""
_MOST_NAMED = 4


def shares_past(end: Floats, is_ever: Bools, weight: Floats, times: Floats) -> Floats:
    """The share of an average that is extrapolated at each of the `times`.

    A subject whose curve `is_ever` extrapolated is so from its `end` of follow-up on.
    """
    order = np.argsort(end)
    passed = np.append(0, np.cumsum((weight * is_ever)[order]))
    return passed[np.searchsorted(end[order], times)] / weight.sum()


class FollowUpEnds(NamedTuple):
    last: Floats
    """Each stratum's last observed time. Without strata there is one."""
    labels: list[Any]
    columns: list[Hashable]
    """Those that define the strata, if any."""
    span: float
    """The range of the observed times, which sets the size of a rounding error."""

    @property
    def latest(self) -> Floats:
        """For each stratum, the latest time that differs from its last by rounding alone."""
        # The last time may have been stored in single precision: 0.7 is then 0.69999999.
        single = self.last.astype(np.float32)
        lost = np.where(single == self.last, np.minimum(np.abs(np.spacing(single)) / 2, 0.25), 0)
        return self.last + np.maximum(slack(self.last, self.span), lost)

    def passed(self, stratum: Ints, time: Floats | float) -> Bools:
        """`time` counts from the origin of the fit. The arguments broadcast."""
        return time > self.latest[stratum]

    def extrapolated(self, stratum: Ints, time: Floats | float, survival: Floats) -> Bools:
        """With competing risks, `survival` is from all causes."""
        return self.passed(stratum, time) & (survival > 0)

    def warn(self, strata: Ints, what: str, remedy: str = "Ask for earlier times.") -> None:
        """Say that `what` is extrapolated in some `strata`. With none, say nothing."""
        if len(strata) == 0:
            return
        strata = np.unique(strata)
        strata = strata[np.argsort(self.last[strata], kind="stable")]
        where = f"at {self.last[strata[0]]:.12g}"
        if self.columns:
            where = ", ".join(
                f"at {self.last[k]:.12g} in stratum {shown(self.labels[k])}"
                for k in strata[:_MOST_NAMED]
            )
            where += f" of {listed(self.columns)}"
            if len(strata) > _MOST_NAMED:
                where += f", and too early in {len(strata) - _MOST_NAMED:,} more"
        warn(
            f"{what} is extrapolated: follow-up ends {where}. The data say nothing of later times, "
            f"and the curves are flat from there on, as if nobody failed. {remedy}",
            StatisticalWarning,
        )

    def warn_of_rows(
        self,
        labels: Any,
        stratum: Ints,
        is_extrapolated: Bools,
        remedy: str = "Ask for earlier times, or leave those rows out.",
        noun: str = "row",
    ) -> None:
        """Each of the first three arguments has an entry for each predicted row."""
        if is_extrapolated.any():
            first, count = shown(labels[is_extrapolated.argmax()]), is_extrapolated.sum()
            what = f"The prediction for {noun} {first} ({count:,} such in all)"
            self.warn(stratum[is_extrapolated], what, remedy)
