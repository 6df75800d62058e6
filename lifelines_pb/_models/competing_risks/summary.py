"""The table of coefficients by cause, what a printed summary says around it, and Wald's test."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult

from lifelines_pb._data.alerts import shown
from lifelines_pb._data.coefficient_names import NamesByCause
from lifelines_pb._data.options import as_names
from lifelines_pb._inference.chi_squared import quadratic_form
from lifelines_pb._models.competing_risks.model import TITLES
from lifelines_pb._models.competing_risks.results import CompetingResults
from lifelines_pb._models.cox.base import column_line
from lifelines_pb._results import advice, tests
from lifelines_pb._results.report import Lines, Report, formatted
from lifelines_pb._results.summary import chosen_columns, coefficient_table, count
from lifelines_pb._risk_sets.survival_data import WeightType

_WHY_NOT_PB = {"weights": "sampling weights have no meaning", "work": "the ties are too large"}


def table(results: CompetingResults, alpha: float) -> pd.DataFrame:
    errors = np.sqrt(np.diag(results.coefficient_covariance))
    return coefficient_table(results.coefficients, errors, results.index, alpha)


def _data_lines(results: CompetingResults) -> Lines:
    cols, sample = results.cols, results.sample
    lines: Lines = [
        column_line("duration col", cols.stop),
        column_line("event col", cols.event),
        column_line("censored label", sample.censored),
        column_line("weights col", cols.weight),
        advice.summary_line(cols.weight, sample.weight_type),
        column_line("entry col", cols.entry),
        column_line("cluster col", cols.cluster),
        ("strata", ", ".join(map(shown, cols.strata)) or None),
        ("number of strata", len(sample.strata) or None),
        ("number of clusters", sample.clusters),
        ("number of observations", count(sample.observations)),
        *((f"events of {shown(k)}", count(own)) for k, own in zip(sample.causes, sample.failures)),
        ("number of event times", len(results.timeline.event_time)),
        ("largest tie", count(sample.largest_tie)),
    ]
    return [(name, value) for name, value in lines if value is not None]


def _method_lines(results: CompetingResults) -> Lines:
    model = results.model
    title = f"{TITLES[model.ties]} (ties={model.ties!r})"
    if results.why_not_pb is not None:
        title += f", as {_WHY_NOT_PB[results.why_not_pb]} for the exact one"
    lines: Lines = [("tie method", title)]
    if model.lone_take_cox_factor:
        lines.append(("lone failures", "Cox's factor"))
    if model.robust:
        lines.append(("robust variance", True))
    if model.penalizer.any():
        same = (model.penalizer == model.penalizer[0]).all()
        lines.append(("penalizer", model.penalizer[0] if same else model.penalizer))
    return lines


def report(
    title: str,
    results: CompetingResults,
    alpha: float,
    decimals: int,
    columns: Any,
    extra: dict[str, Any],
) -> Report:
    chosen = None if columns is None else as_names(columns)
    cells = formatted(chosen_columns(table(results, alpha), chosen), decimals)
    tables = [
        own.droplevel("cause").rename_axis(f"cause {shown(label)}")
        for k, label in enumerate(results.sample.causes)
        if len(own := cells[results.covariates.cause == k])
    ]
    header = [
        *_data_lines(results),
        *_method_lines(results),
        ("log-likelihood", f"{results.log_likelihood:.{decimals}f}"),
        ("time fit was run", results.fitted_at),
        *extra.items(),
    ]
    freedom, ratio = len(results.beta), 2 * (results.log_likelihood - results.null_log_likelihood)
    footer: Lines = [("log-likelihood ratio test", f"{ratio:.{decimals}f} on {freedom} df")]
    if freedom and results.sample.weight_type is WeightType.SAMPLING:
        test = quadratic_form(results.beta, results.covariance)  # that ratio is not chi squared
        footer = [("robust Wald test", f"{test.statistic:.{decimals}f} on {test.df} df")]
    return Report(title, header, tables, footer if freedom else [])


def wald_test(results: CompetingResults, constraints: Any) -> StatisticalResult:
    formulas = [terms.coefficient_names for terms in results.covariates.formulas]
    causes = zip(results.sample.causes, results.covariates.of_cause)
    names = NamesByCause({cause: formulas[k] for cause, k in causes})
    return tests.wald_test(constraints, names, results.coefficients, results.coefficient_covariance)
