"""A fitter's arguments, checked and put in the form that the estimators take.

These are the checks that several models share. Those of one model are in its folder.
"""

import sys
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data.alerts import listed
from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._optimize.newton import Controls

_FIT_OPTIONS = ("step_size", "precision", "r_precision", "max_steps")


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    if not isinstance(value, (str, type(None))) or value not in choices:
        raise ValueError(f"{name}={value!r} is unknown. The choices are {listed(choices)}.")


def per_covariate(name: str, values: Any, names: list[Hashable]) -> Floats:
    """A new array with one finite number for each covariate."""
    # A Series goes by its labels if those are the covariates, and otherwise by position.
    if isinstance(values, pd.Series) and set(values.index) == set(names):
        values = [values.loc[covariate] for covariate in names]
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold numbers, not {values!r}.") from None
    if array.shape not in ((), (len(names),)) or not np.isfinite(array).all():
        raise ValueError(
            f"{name} needs one finite number for each of the {len(names)} covariates "
            f"({listed(names)}), and is {values!r}."
        )
    return np.broadcast_to(array, len(names)).copy()


def penalizer(value: Any, l1_ratio: float | Floats, names: list[Hashable]) -> Floats:
    strength = per_covariate("penalizer", value, names)
    if (strength < 0).any():
        raise ValueError(f"penalizer must not be negative, and is {value!r}.")
    if not np.all((l1_ratio >= 0) & (l1_ratio <= 1)):
        raise ValueError(f"l1_ratio must be between 0 and 1, and is {l1_ratio!r}.")
    return strength


def as_names(given: Any, known: Collection[Hashable] = ()) -> list[Hashable]:
    """One name or several. A tuple is one name if it is among the `known` ones."""
    is_one = not pd.api.types.is_list_like(given) or (isinstance(given, tuple) and given in known)
    return [given] if is_one else list(given)


def strata_columns(strata: Any) -> list[Hashable]:
    if strata is None:
        return []
    return list(strata) if isinstance(strata, (list, tuple, pd.Index, np.ndarray)) else [strata]


def controls(fit_options: Mapping[str, Any] | None) -> Controls:
    given = dict(fit_options or {})
    for name, value in given.items():
        if name not in _FIT_OPTIONS:
            raise TypeError(f"fit_options has no {name!r}. The choices are {listed(_FIT_OPTIONS)}.")
        if name == "max_steps" and value == np.inf:
            given[name] = sys.maxsize
        elif not 0 <= value < np.inf or (name == "step_size" and value == 0):
            raise ValueError(f"fit_options[{name!r}] must be positive, and is {value!r}.")
    if "max_steps" in given:
        given["max_steps"] = int(given["max_steps"])
    return Controls(**given)
