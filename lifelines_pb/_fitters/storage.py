"""The pickle format: dictionaries, lists and arrays, with none of this package's private classes.

The keys are the field names of the record and its parts. A change to any of them needs a new
format number, and a step in `from_plain` that upgrades the older formats.
"""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data.covariates import Covariates
from lifelines_pb._data.follow_up import FollowUp, Roles
from lifelines_pb._data.formula import Recipe
from lifelines_pb._estimation.methods import Model
from lifelines_pb._estimation.problem import Scaling
from lifelines_pb._fitters.record import EventTimes, Record
from lifelines_pb._inference.estimate import Estimate
from lifelines_pb._risk_sets.sets import Follow

FORMAT = 1

_PARTS: dict[str, type] = {
    "model": Model,
    "roles": Roles,
    "covariates": Covariates,
    "recipe": Recipe,
    "scaling": Scaling,
    "estimate": Estimate,
    "event_times": EventTimes,
    "follow_up": FollowUp,
    "rows": Follow,
}
_INDEXES = ("index", "subjects")


def require_known_format(number: int) -> None:
    if number > FORMAT:
        raise ValueError(
            f"This fitter was saved in format {number} by a later lifelines-pb, and this one reads "
            f"up to format {FORMAT}. Upgrade lifelines-pb."
        )


def _index_to_plain(index: pd.Index) -> dict[str, Any]:
    values: Any = index  # pandas' own kinds are left to pandas
    if isinstance(index, pd.RangeIndex):
        values = range(index.start, index.stop, index.step)
    elif isinstance(index.dtype, np.dtype) and not isinstance(index, pd.MultiIndex):
        values = index.to_numpy()
    return {"values": values, "name": index.name}


def _index_from_plain(values: Any, name: Any) -> pd.Index:
    if isinstance(values, pd.Index):
        return values
    return pd.Index(values, dtype=getattr(values, "dtype", None), name=name, tupleize_cols=False)


def to_plain(part: Any) -> dict[str, Any]:
    names = part._fields if isinstance(part, tuple) else [field.name for field in fields(part)]  # type: ignore[attr-defined]
    plain = {name: getattr(part, name) for name in names}
    for name, value in plain.items():
        if value is not None and name in _PARTS:
            plain[name] = to_plain(value)
        elif value is not None and name in _INDEXES:
            plain[name] = _index_to_plain(value)
    return plain


def from_plain(plain: dict[str, Any], kind: type = Record) -> Any:
    values = dict(plain)
    for name, value in plain.items():
        if value is not None and name in _PARTS:
            values[name] = from_plain(value, _PARTS[name])
        elif value is not None and name in _INDEXES:
            values[name] = _index_from_plain(**value)
    return kind(**values)
