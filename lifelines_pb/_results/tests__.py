"""The score tests, as lifelines' result and as a table."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult

from lifelines_pb._data import columns
from lifelines_pb._data.options import require_choice
from lifelines_pb._inference import chi_squared
from lifelines_pb._numerics.arrays import Ints
from lifelines_pb._results import caveats, training
from lifelines_pb._results import tests as contrasts
from lifelines_pb._results.results import Results
from lifelines_pb._risk_sets.survival_data import WeightType


def null_test(results: Results, df: Any) -> StatisticalResult:
    test = chi_squared.null_test(results.model, training.read(results, df).problem)
    return contrasts.result(test, "robust score test" if results.model.robust else "score test")


def proportional_hazards(results: Results, df: Any, transform: str) -> pd.DataFrame:
    require_choice("transform", transform, chi_squared.TRANSFORMS)
    frame, data, problem = training.read(results, df)
    rows, rank, terms = data.rows, problem.risk_sets.time_rank, results.covariates.terms
    if not terms:
        raise ValueError("The model has no covariates, so there is no effect that could change.")
    if transform == "log" and (first := data.times[rank.min()]) <= 0:
        raise ValueError(
            f"transform='log' needs positive event times, and the first is {first:g}. Use 'km'."
        )
    # R's transforms count rows, whatever their weights.
    weight = rows.weight
    if data.weight_type.are_as_in_r and not results.model.method.exact:
        weight = np.ones(len(weight))
    g = chi_squared.transformed_times(transform, rows, data.times, weight)[rank]
    if g.min() == g.max():
        raise ValueError("Proportional hazards cannot be checked with only one event time.")
    remedy = "For a robust test, split the rows in time and use wald_test on an interaction."
    if data.weight_type is not WeightType.SAMPLING:
        caveats.warn_if_not_counts(results, "This test", remedy)
    everything = list(range(len(results.coefficients)))
    subject: Ints = np.arange(len(frame))
    if results.cols.subject is not None:
        subject = columns.labels(columns.find(frame, results.cols.subject))[0]
    tests = chi_squared.time_effect_tests(
        results.model, problem, results.estimate, g, [*terms.values(), everything], subject
    )
    return contrasts.table(tests, [*terms, "GLOBAL"])
