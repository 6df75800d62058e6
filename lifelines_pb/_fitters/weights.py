"""What a fit says of its weights: in the summary, and when their type is in doubt."""

from collections.abc import Hashable

import numpy as np
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._data.alerts import shown, warn
from lifelines_pb._estimation.problem import Problem
from lifelines_pb._products import dot
from lifelines_pb._risk_sets.weight_type import WeightType

_SHORT_ERRORS = 0.1
"""Errors that should be this much larger cost about 3 points of coverage."""
_FEW_TIED_ROWS = 0.1


def summary_line(name: Hashable, kind: WeightType | None) -> tuple[str, str | None]:
    if name is None or kind is None:
        return "weight type", None
    return "weight type", "as in R's coxph" if kind.are_as_in_r else kind.value


def warn_if_in_doubt(name: Hashable, asked: str | None, problem: Problem, robust: bool) -> None:
    """Whole weights of no named type were taken for counts, and look like sampling weights.

    Those go with robust errors. Counts come from merging rows, so their times are mostly shared.
    """
    sets = problem.risk_sets
    if asked is not None or not problem.weight_type.are_repeated_rows or sets.unweighted:
        return
    weight = sets.failure_weight
    growth = np.sqrt(dot(weight, weight) / weight.sum()) - 1
    if growth <= _SHORT_ERRORS and dot(sets.weight, sets.weight) < 2 * sets.weight.sum():
        return
    rows = sets.failing_rows
    if robust or rows[rows > 1].sum() <= _FEW_TIED_ROWS * rows.sum():
        warn(
            f"The weights in {shown(name)} are whole numbers, so they are read as counts: a row of "
            "weight 3 is three subjects, with tied times. If they are survey or propensity "
            "weights, that gives wrong estimates, tests and intervals: pass "
            'weight_type="sampling". If they are counts, pass weight_type="frequency".',
            StatisticalWarning,
        )
