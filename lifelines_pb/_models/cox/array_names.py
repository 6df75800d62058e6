"""The names under which the scikit-learn regressor hands unnamed arrays to a fitter.

That fitter is public, and its methods want a frame with names that the caller never chose. So the
names are kept here, beside the message that says how to build such a frame.
"""

import re
from collections.abc import Hashable
from typing import Any

import pandas as pd

from lifelines_pb._data import frames
from lifelines_pb._data.alerts import listed
from lifelines_pb._data.follow_up import ColumnNames

EVENT, TIME, WEIGHT, ENTRY, STRATA = "event", "time", "sample_weight", "entry", "strata"
_MADE_UP = re.compile(rf"x\d+|({EVENT}|{TIME}|{WEIGHT}|{ENTRY}|{STRATA})_*")


def feature_names(count: int) -> list[str]:
    return [f"x{k}" for k in range(count)]


def _frame_statement(names: list[Hashable], cols: ColumnNames) -> str:
    code = "pd.DataFrame(X)" + ".add_prefix('x')" * (names == feature_names(len(names)))
    given = {cols.event: EVENT, cols.stop: TIME, cols.weight: WEIGHT, cols.entry: ENTRY}
    for k, name in enumerate(cols.strata):
        given[name] = STRATA if len(cols.strata) == 1 else f"pd.DataFrame({STRATA}).iloc[:, {k}]"
    pairs = ", ".join(f"{name!r}: {array}" for name, array in given.items() if name is not None)
    code += f".assign(**{{{pairs}}})"
    return code if cols.weight is None else f"{code}.loc[lambda d: d[{cols.weight!r}] > 0]"


def require_frame(
    data: Any, names: list[Hashable], cols: ColumnNames, frame_columns: list[Hashable] | None
) -> None:
    """Say how to build the frame, if `data` lacks names that the caller may never have chosen.

    A fit does not record who called it, so the estimator's is known by its order of columns.
    """
    outcomes = [cols.event, cols.stop, cols.entry, *cols.strata, cols.weight]
    if frame_columns != [*names, *(name for name in outcomes if name is not None)]:
        return
    error: type[Exception] = TypeError
    problem = f"The data must be a DataFrame, not {type(data).__name__}."
    if isinstance(data, pd.DataFrame) or frames.is_foreign(data):
        table = frames.enter(data, [])
        present = {*frames.column_names(table), *table.index.names}
        lacking = [name for name in frame_columns if name not in present]
        if not any(_MADE_UP.fullmatch(str(name)) for name in lacking):
            return
        error, problem = KeyError, f"There is no column {listed(lacking)}."
    raise error(
        f"{problem} This call needs covariates and outcomes in one frame, named as in the fit. If "
        "that was ExactPBCoxRegressor's, which names unnamed arrays itself, build the frame from "
        f"the arrays: df = {_frame_statement(names, cols)}."
    )
