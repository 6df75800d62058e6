"""The table of coefficients by cause, what a printed summary says around it, and Wald's test."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult

from lifelines_pb._data.alerts import shown
from lifelines_pb._data.coefficient_names import NamesByCause
from lifelines_pb._data.options import as_names
from lifelines_pb._estimation.competing import TITLES
from lifelines_pb._fitters import contrasts, weights
from lifelines_pb._fitters.base import column_line
from lifelines_pb._fitters.competing.record import CompetingRecord
from lifelines_pb._fitters.report import Lines, Report, formatted
from lifelines_pb._fitters.summary import chosen_columns, coefficient_table, count
from lifelines_pb._inference.chi_squared import quadratic_form
from lifelines_pb._risk_sets.weight_type import WeightType

_WHY_NOT_PB = {"weights": "sampling weights have no meaning", "work": "the ties are too large"}


def table(record: CompetingRecord, alpha: float) -> pd.DataFrame:
    errors = np.sqrt(np.diag(record.coefficient_covariance))
    return coefficient_table(record.coefficients, errors, record.index, alpha)


def _data_lines(record: CompetingRecord) -> Lines:
    roles, sample = record.roles, record.sample
    lines: Lines = [
        column_line("duration col", roles.stop),
        column_line("event col", roles.event),
        column_line("censored label", sample.censored),
        column_line("weights col", roles.weight),
        weights.summary_line(roles.weight, sample.weight_type),
        column_line("entry col", roles.entry),
        column_line("cluster col", roles.cluster),
        ("strata", ", ".join(map(shown, roles.strata)) or None),
        ("number of strata", len(sample.strata) or None),
        ("number of clusters", sample.clusters),
        ("number of observations", count(sample.observations)),
        *((f"events of {shown(k)}", count(own)) for k, own in zip(sample.causes, sample.failures)),
        ("number of event times", len(record.timeline.event_time)),
        ("largest tie", count(sample.largest_tie)),
    ]
    return [(name, value) for name, value in lines if value is not None]


def _method_lines(record: CompetingRecord) -> Lines:
    model = record.model
    title = f"{TITLES[model.ties]} (ties={model.ties!r})"
    if record.why_not_pb is not None:
        title += f", as {_WHY_NOT_PB[record.why_not_pb]} for the exact one"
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
    record: CompetingRecord,
    alpha: float,
    decimals: int,
    columns: Any,
    extra: dict[str, Any],
) -> Report:
    chosen = None if columns is None else as_names(columns)
    cells = formatted(chosen_columns(table(record, alpha), chosen), decimals)
    tables = [
        own.droplevel("cause").rename_axis(f"cause {shown(label)}")
        for k, label in enumerate(record.sample.causes)
        if len(own := cells[record.covariates.cause == k])
    ]
    header = [
        *_data_lines(record),
        *_method_lines(record),
        ("log-likelihood", f"{record.log_likelihood:.{decimals}f}"),
        ("time fit was run", record.fitted_at),
        *extra.items(),
    ]
    freedom, ratio = len(record.beta), 2 * (record.log_likelihood - record.null_log_likelihood)
    footer: Lines = [("log-likelihood ratio test", f"{ratio:.{decimals}f} on {freedom} df")]
    if freedom and record.sample.weight_type is WeightType.SAMPLING:
        test = quadratic_form(record.beta, record.covariance)  # that ratio is not chi squared
        footer = [("robust Wald test", f"{test.statistic:.{decimals}f} on {test.df} df")]
    return Report(title, header, tables, footer if freedom else [])


def wald_test(record: CompetingRecord, constraints: Any) -> StatisticalResult:
    formulas = [terms.coefficient_names for terms in record.covariates.formulas]
    causes = zip(record.sample.causes, record.covariates.of_cause)
    names = NamesByCause({cause: formulas[k] for cause, k in causes})
    return contrasts.wald_test(
        constraints, names, record.coefficients, record.coefficient_covariance
    )
