"""The score tests, as lifelines' result and as a table."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult

from lifelines_pb._arrays import Ints
from lifelines_pb._data import columns
from lifelines_pb._data.options import require_choice
from lifelines_pb._fitters import caveats, contrasts, training
from lifelines_pb._fitters.record import Record
from lifelines_pb._inference import score_tests
from lifelines_pb._risk_sets.weight_type import WeightType


def null_test(record: Record, df: Any) -> StatisticalResult:
    test = score_tests.null_test(record.model, training.read(record, df).problem)
    return contrasts.result(test, "robust score test" if record.model.robust else "score test")


def proportional_hazards(record: Record, df: Any, transform: str) -> pd.DataFrame:
    require_choice("transform", transform, score_tests.TRANSFORMS)
    frame, data, problem = training.read(record, df)
    rows, rank, terms = data.rows, problem.risk_sets.time_rank, record.covariates.terms
    if not terms:
        raise ValueError("The model has no covariates, so there is no effect that could change.")
    if transform == "log" and (first := data.times[rank.min()]) <= 0:
        raise ValueError(
            f"transform='log' needs positive event times, and the first is {first:g}. Use 'km'."
        )
    # R's transforms count rows, whatever their weights.
    weight = rows.weight
    if data.weight_type.are_as_in_r and not record.model.method.exact:
        weight = np.ones(len(weight))
    g = score_tests.transformed_times(transform, rows, data.times, weight)[rank]
    if g.min() == g.max():
        raise ValueError("Proportional hazards cannot be checked with only one event time.")
    remedy = "For a robust test, split the rows in time and use wald_test on an interaction."
    if data.weight_type is not WeightType.SAMPLING:
        caveats.warn_if_not_counts(record, "This test", remedy)
    everything = list(range(len(record.coefficients)))
    subject: Ints = np.arange(len(frame))
    if record.roles.subject is not None:
        subject = columns.labels(columns.find(frame, record.roles.subject))[0]
    tests = score_tests.drift_tests(
        record.model, problem, record.estimate, g, [*terms.values(), everything], subject
    )
    return contrasts.table(tests, [*terms, "GLOBAL"])
