"""Lazy predictions for a Dask DataFrame, after any Cox fit."""

from dataclasses import replace
from typing import Any

import pandas as pd

from lifelines_pb._data import columns
from lifelines_pb._models.cox.partitioned.passes import by_row
from lifelines_pb._models.cox.results import CoxResults


def log_partial_hazard(results: CoxResults, df: Any) -> Any:
    wanted, sent = results.covariates.wanted, replace(results, training=None)
    for name in wanted:
        columns.find(df._meta, name)

    def of_partition(frame: pd.DataFrame) -> pd.Series:
        x = sent.covariates.matrix(frame)
        return pd.Series(sent.log_partial_hazard(x, frame), frame.index)

    of_partition(df._meta)  # so that a fit without partial hazards says so at once
    return by_row(df, of_partition, wanted)
