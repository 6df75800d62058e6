"""The column of weights, and the decision on what they mean.

Unless ``weight_type`` says otherwise, an exact tie method takes whole numbers for counts of
subjects and any others for sampling weights, and an approximate one treats them as R does. Sampling
weights are rescaled, so that their unit has no effect on the fit.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data import columns
from lifelines_pb._data.alerts import shown
from lifelines_pb._data.options import require_choice
from lifelines_pb._numerics.arrays import Bools, Floats
from lifelines_pb._risk_sets.survival_data import WeightType

CHOICES = (None, "frequency", "sampling")


class Weights(NamedTuple):
    values: Floats
    type: WeightType
    unit: float = 1.0
    """What the column's numbers were divided by."""


def _read(df: pd.DataFrame, name: Hashable) -> tuple[Floats, bool]:
    """The weights, and whether all of them are whole numbers."""
    column = columns.find(df, name)
    weight = columns.numbers(column)
    remedy = "Weights must be positive: correct or drop those rows."
    columns.refuse_rows(column, weight <= 0, "value{s} of 0 or less", remedy)
    # Counts that were computed, as share * total, are whole only to rounding error.
    whole = np.round(weight)
    if (np.abs(weight - whole) <= 1e-12 * weight).all():
        return whole, True
    return weight.copy(), False


def _unit(weight: Floats, event: Bools) -> float:
    """The mean over the failing rows, which splitting rows in time leaves as it is. Penalties then
    weigh against as many events as were seen."""
    failing = weight[event] if event.any() else weight
    largest = failing.max()
    return float(largest * (failing / largest).mean())  # so equal weights become exactly 1


def learn(
    df: pd.DataFrame, name: Hashable, event: Bools, asked: str | None, exact: bool
) -> Weights:
    """Those of a training frame. `asked` is ``weight_type``, and `exact` is of the tie method."""
    require_choice("weight_type", asked, CHOICES)
    if name is None:
        if asked is not None:
            raise ValueError(
                f"weight_type={asked!r} says what the weights mean, and there are none. Name "
                "their column in weights_col, or leave weight_type out."
            )
        return Weights(np.ones(len(df)), WeightType.FREQUENCY)
    weight, is_whole = _read(df, name)
    if asked is None and not exact:
        kind = WeightType.WHOLE_AS_IN_R if is_whole else WeightType.FRACTIONAL_AS_IN_R
        return Weights(weight, kind)
    if is_whole and asked != "sampling":
        return Weights(weight, WeightType.FREQUENCY)
    if asked == "frequency":
        raise ValueError(
            f"The weights in {shown(name)} are not whole numbers, so they cannot be counts of "
            'subjects. Correct them, or pass weight_type="sampling".'
        )
    unit = _unit(weight, event)
    return Weights(weight / unit, WeightType.SAMPLING, unit)


def read(df: pd.DataFrame, name: Hashable, kind: WeightType, unit: float) -> Weights:
    """Those of any frame, for a fit whose weights had this `kind` and `unit`."""
    if name is None:
        return Weights(np.ones(len(df)), kind)
    weight, is_whole = _read(df, name)
    if kind.are_counts and not is_whole:
        kind = WeightType.FRACTIONAL_AS_IN_R
    return Weights(weight / unit, kind, unit)
