"""The levels without events behind a diverging coefficient, in the caller's own labels."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from lifelines_pb._arrays import Bools
from lifelines_pb._data import columns
from lifelines_pb._data.alerts import listed, shown
from lifelines_pb._data.covariates import Covariates

_MOST_CELLS = 3
_MOST_VALUES = 30
"""Of a column of numbers that is taken for the codes of levels."""


def described(terms: Covariates, df: pd.DataFrame, event: Bools, diverging: Collection[int]) -> str:
    """Such as "'g' is 'a'", for the columns behind the `diverging` covariates. Empty if none."""
    if not len(diverging):
        return ""
    singly: list[str] = []
    coded: dict[Hashable, tuple[np.ndarray, list[object]]] = {}
    for name, column in terms.schema.items():
        if not (positions := set(terms.named(name))) & set(diverging):
            continue
        codes, labels = columns.labels_or_missing(columns.find(df, name))
        if codes.min() < 0 or (column.levels is None and len(labels) > _MOST_VALUES):
            continue
        coded[name] = codes, labels
        if empty := [labels[k] for k in np.setdiff1d(codes, codes[event])]:
            singly.append(f"{shown(name)} is {'one of ' * (len(empty) > 1)}{listed(empty)}")
            if _has_reference(terms, positions, empty):
                singly[-1] += " (the reference level, against which the others are measured)"
    if singly or len(coded) < 2:
        return ", or where ".join(singly)
    # A cell of an interaction, or the level that dummy columns leave out.
    cells, cell = np.unique([codes for codes, _ in coded.values()], axis=1, return_inverse=True)
    cell = cell.ravel()
    return ", or where ".join(
        " and ".join(
            f"{shown(name)} is {shown(labels[code])}"
            for (name, (_, labels)), code in zip(coded.items(), cells[:, k])
        )
        for k in np.setdiff1d(cell, cell[event])[:_MOST_CELLS]
    )


def _has_reference(terms: Covariates, positions: set[int], levels: list[object]) -> bool:
    """Whether one of `levels` lacks the dummy column that the other levels have."""
    dummies = [str(terms.names[k]) for k in positions if "[T." in str(terms.names[k])]
    return bool(dummies) and any(
        not any(f"[T.{level}]" in dummy for dummy in dummies) for level in levels
    )
