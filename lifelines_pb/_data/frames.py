"""Where every incoming table enters, to fit, to predict or to score."""

from collections.abc import Collection, Hashable
from typing import Any

import pandas as pd

from lifelines_pb._data.alerts import listed


def enter(data: Any, wanted: Collection[Hashable] | None = None) -> pd.DataFrame:
    """`data` as a DataFrame that has those of the `wanted` columns that `data` has; None is all.

    The result may be the caller's own frame, and must not be changed.
    """
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"The data must be a pandas DataFrame, not {type(data).__name__}.")
    if not data.columns.is_unique:
        repeated = data.columns[data.columns.duplicated()].unique()
        raise ValueError(
            f"The column name {listed(repeated)} is repeated. Rename the copies, or drop them: "
            "df = df.loc[:, ~df.columns.duplicated()]."
        )
    return data


def column_names(data: Any) -> list[Hashable]:
    """Of a table that `enter` takes, whether they are wanted or not."""
    return data.columns.tolist()
