"""A linear hypothesis, in any form that `wald_test` takes, as a matrix and its values.

Within this module, constraints are one array: a row for each, with the value in a last column.
"""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from formulaic.utils.constraints import LinearConstraints
from pandas.api import types

from lifelines_pb._data import equations, frames
from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._data.coefficient_names import Names
from lifelines_pb._numerics.arrays import Floats


def _all_zero(positions: Any, names: Names) -> Floats:
    rows = np.zeros((len(positions), len(names.labels) + 1))
    rows[np.arange(len(rows)), list(positions)] = 1
    return rows


def _numbers(given: Any) -> Floats:
    try:
        numbers = np.array(given, float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{given!r} cannot be read as the numbers of linear constraints. Give equations, "
            "names, a matrix with rows of one length, or a pair (matrix, values)."
        ) from None
    if np.isnan(numbers).any():
        raise ValueError(
            "The constraints have a missing number. If it is the weight of a coefficient that "
            "takes no part, write 0: for pandas, use .fillna(0)."
        )
    return numbers


def _with_values(rows: Floats, values: Any) -> Floats:
    values = _numbers(values)
    if values.shape not in [(), (1,), (len(rows),)]:
        raise ValueError(
            f"There are {len(rows)} constraints, so give one value or {len(rows)}, not an array of "
            f"shape {values.shape}. A tuple of two is (matrix, values): put two rows in a list."
        )
    rows[:, -1] += values
    return rows


def _by_position(given: Any, names: Names) -> Floats:
    weights = np.atleast_2d(_numbers(given))
    if weights.ndim != 2 or weights.shape[1] != len(names.labels):
        raise ValueError(
            f"A matrix of linear constraints needs {len(names.labels)} columns, for "
            f"{listed(names.labels)}, and this one has shape {weights.shape}. To leave some out, "
            "label the weights in a Series or a DataFrame."
        )
    return np.pad(weights, ((0, 0), (0, 1)))


def _by_label(weights: pd.DataFrame, names: Names) -> Floats:
    """A coefficient without a column has the weight 0."""
    labels, count = weights.columns.tolist(), len(names.labels)
    found = [names.find(label) for label in labels]
    if not all(found):
        if labels == list(range(count)):
            return _by_position(weights, names)
        if not any(found) and all(
            isinstance(row, str) and names.find(row) for row in weights.index
        ):
            raise ValueError("The coefficients label the rows, not the columns. Transpose with .T.")
        if any(found) or len(labels) != count:
            raise equations.no_coefficient(labels[found.index([])], names)
        warn(
            f"The labels {listed(labels)} name no coefficient, so the weights are taken in the "
            f"order {listed(names.labels)}. Label them so, or pass .to_numpy().",
            UserWarning,
        )
        return _by_position(weights, names)
    rows = np.zeros((len(weights), count + 1))
    seen: set[int] = set()
    for label, positions, column in zip(labels, found, _numbers(weights).T):
        if len(positions) > 1 and column.any():
            raise ValueError(
                f"{shown(label)} stands for {listed(names.labels[k] for k in positions)}. Give "
                "each of those a weight under its name."
            )
        if repeated := seen.intersection(positions):
            raise ValueError(f"{shown(names.labels[min(repeated)])} has two weights. Drop one.")
        seen.update(positions)
        rows[:, positions] = column[:, None]
    return rows


def _from_text(text: str, names: Names) -> Floats:
    # A name that stands alone needs no backticks, even if it looks like a number or a sum.
    for parts in ([text], [part.strip() for part in text.split(",")]):
        if all(part in names.labels for part in parts):
            return _all_zero([names.labels.index(part) for part in parts], names)
    return equations.read(text, names)


def _from_pair(weights: Any, values: Any, names: Names) -> Floats:
    is_labelled = isinstance(weights, pd.DataFrame) and isinstance(values, pd.Series)
    if is_labelled and values.index.is_unique and set(values.index) == set(weights.index):
        values = values.loc[weights.index]
    return _with_values(_constraints(weights, names), values)


def _from_numbers(given: Any, names: Names) -> Floats:
    """One row of weights; or names, where the model's columns are numbered."""
    items, count = list(given), len(names.labels)
    if all(map(types.is_bool, items)):
        weights = _by_label(given.to_frame().T, names) if isinstance(given, pd.Series) else None
        mask = _by_position(items, names) if weights is None else weights
        return _all_zero(np.flatnonzero(mask), names)
    if isinstance(given, pd.Series):
        return _by_label(given.to_frame().T, names)
    is_row = len(items) == count and (
        isinstance(given, np.ndarray)
        or len(set(items)) < count
        or (isinstance(given, tuple) and count != 2)
    )
    if is_row or not all(map(names.find, items)):
        return _by_position(items, names)
    return _all_zero([k for item in items for k in names.find(item)], names)


def _constraints(given: Any, names: Names) -> Floats:
    if isinstance(given, str):
        return _from_text(given, names)
    if positions := names.find(given):
        return _all_zero(positions, names)
    if isinstance(given, LinearConstraints):
        labels = list(given.variable_names)
        is_labelled = len(labels) and all(map(names.find, labels))
        weights = pd.DataFrame(given.constraint_matrix, columns=labels if is_labelled else None)
        return _from_pair(weights, given.constraint_values, names)
    given = frames.as_pandas(given)
    if isinstance(given, pd.DataFrame):
        return _by_label(given, names)
    if not types.is_list_like(given):
        raise equations.no_coefficient(given, names)
    if isinstance(given, np.ndarray) and given.ndim > 1:
        return _by_position(given, names)
    if not (items := list(given)):
        return _all_zero([], names)
    if isinstance(given, Mapping):
        return np.vstack([_from_pair(key, value, names) for key, value in given.items()])
    if all(isinstance(item, (Real, np.bool_)) for item in items):
        return _from_numbers(given if hasattr(given, "__len__") else items, names)
    if isinstance(given, tuple) and len(given) == 2:
        if isinstance(given[0], str) and isinstance(given[1], Real) and not names.find(given[1]):
            return _from_pair(*given, names)
        if types.is_list_like(given[0]) and not any(map(names.find, given)):
            return _from_pair(_as_row(given[0], names), given[1], names)
    return np.vstack([_constraints(_as_row(item, names), names) for item in items])


def _as_row(item: Any, names: Names) -> Any:
    """Within a matrix, numbers are weights, whatever the columns are called."""
    is_plain = isinstance(item, (list, tuple, np.ndarray)) and not names.find(item)
    if is_plain and len(item) and all(isinstance(n, (Real, np.bool_)) for n in item):
        return np.array([item], float)
    return item


def read(given: Any, names: Names) -> tuple[Floats, Floats]:
    """The matrix L and the values c of the hypothesis L b = c. None is b = 0."""
    everything = range(len(names.labels))
    rows = _all_zero(everything, names) if given is None else _constraints(given, names)
    if not (np.isfinite(rows).all() and rows[:, :-1].any()):
        hint = ""
        if isinstance(given, pd.Series):
            hint = " A Series holds weights: for the coefficients' values, pass .to_dict()."
        raise ValueError(f"{given!r} gives no coefficient a finite value to test.{hint}")
    return rows[:, :-1], rows[:, -1]
