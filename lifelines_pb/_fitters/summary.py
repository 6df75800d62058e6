"""The table of coefficients, and what a printed summary says around it."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult
from scipy import special, stats

from lifelines_pb._arrays import TINY, Floats
from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._estimation.linear import inverse
from lifelines_pb._fitters.record import Record
from lifelines_pb._fitters.report import Lines, Report, formatted
from lifelines_pb._risk_sets.weight_type import WeightType


def covariate_index(record: Record) -> pd.Index:
    return pd.Index(record.covariates.names, name="covariate", tupleize_cols=False)


def standard_errors(record: Record) -> Floats:
    return (np.sqrt(np.diag(record.estimate.covariance)) / record.scaling.scale)[record.estimated]


def coefficient_table(
    coefficient: Floats, error: Floats, index: pd.Index, alpha: float
) -> pd.DataFrame:
    margin, level = -special.ndtri(alpha / 2) * error, f"{100 * (1 - alpha):g}%"
    z = coefficient / np.maximum(error, TINY)
    entries = {
        "coef": coefficient,
        "exp(coef)": np.exp(coefficient),
        "se(coef)": error,
        f"coef lower {level}": coefficient - margin,
        f"coef upper {level}": coefficient + margin,
        f"exp(coef) lower {level}": np.exp(coefficient - margin),
        f"exp(coef) upper {level}": np.exp(coefficient + margin),
        "cmp to": np.zeros(len(z)),
        "z": z,
        "p": 2 * special.ndtr(-np.abs(z)),
        "-log2(p)": np.abs(special.log_ndtr(-np.abs(z)) / np.log(2) + 1),
    }
    return pd.DataFrame(np.array(list(entries.values())).T, index, list(entries))


def table(record: Record, alpha: float) -> pd.DataFrame:
    errors, index = standard_errors(record), covariate_index(record)
    return coefficient_table(record.coefficients, errors, index, alpha)


def chosen_columns(full: pd.DataFrame, columns: Any) -> pd.DataFrame:
    if unknown := [name for name in columns or [] if name not in full]:
        warn(
            f"The summary has no column {listed(unknown)}. Choose among "
            f"{', '.join(map(shown, full))}.",
            UserWarning,
        )
    return full if columns is None else full[[name for name in full if name in columns]]


def _design_effect(record: Record) -> float:
    """Rao and Scott's, over the coefficients that no lasso has removed."""
    estimate = record.estimate
    kept = np.flatnonzero((record.coefficients != 0) | (record.model.l1_ratio == 0))
    if not len(kept):
        return 1.0
    square = np.ix_(kept, kept)
    ratio = inverse(estimate.model_covariance[square]) @ estimate.covariance[square]
    return max(float(np.trace(ratio)) / len(kept), float(TINY))


def likelihood_ratio_test(record: Record) -> StatisticalResult:
    freedom = len(record.coefficients)
    statistic = 2 * (record.estimate.log_likelihood - record.estimate.null_log_likelihood)
    if record.follow_up.weight_type is WeightType.SAMPLING:
        statistic /= _design_effect(record)
    return StatisticalResult(
        stats.chi2.sf(statistic, freedom) if freedom else 1.0,
        statistic if freedom else 0.0,
        test_name="log-likelihood ratio test",
        null_distribution="chi squared",
        degrees_freedom=freedom,
    )


def partial_aic(record: Record) -> float:
    return 2 * (len(record.coefficients) - record.estimate.log_likelihood)


def count(value: float) -> str:
    return f"{value:.12g}"


def _method_lines(record: Record) -> Lines:
    model = record.model
    title = f"{model.method.title} (ties={model.ties!r})"
    if model.ties != record.asked_ties:
        title += f", not {record.asked_ties!r}: these are sampling weights"
    lines: Lines = [("tie method", title)]
    if model.fixed_plug_in is not None:
        where = "the means"
        if model.reference is not None:
            where = "the given reference" if model.reference.any() else "zero"
        lines.append(("plug-in hazards", f"{model.fixed_plug_in.title}, held at {where}"))
    elif model.method.has_hazards:
        lines.append(("plug-in hazards", "calibrated"))
    if model.cox_if_lone:
        lines.append(("lone failures", "Cox's factor"))
    elif model.method.has_hazards or model.ties != record.asked_ties:
        lines.append(("lone failures", f"{model.method.title.removeprefix('exact ')} factor"))
    if model.robust:
        lines.append(("robust variance", True))
    elif model.variance is not None:
        lines.append(("variance", model.variance))
    if model.firth:
        lines.append(("penalty", "Firth"))
        lines.append(("p and intervals", "Wald's, which can be far off under Firth's penalty"))
        lines.append(("by likelihood ratio", "anova(df, 'drop'), profile_confidence_intervals(df)"))
    if model.penalizer.any():
        same = (model.penalizer == model.penalizer[0]).all()
        lines.append(("penalizer", model.penalizer[0] if same else model.penalizer))
        lines.append(("l1 ratio", model.l1_ratio))
    return lines


def tie_lines(record: Record) -> Lines:
    deaths = record.event_times.deaths
    return [
        ("number of events observed", count(deaths.sum())),
        ("number of event times", len(deaths)),
        ("largest tie", count(deaths.max())),
    ]


def report(
    fitter: Any, record: Record, own: Lines, decimals: int, columns: Any, extra: dict[str, Any]
) -> Report:
    """`own` holds the lines on the data, which differ between the fitters."""
    chosen = chosen_columns(table(record, fitter.alpha), columns)
    header = [(name, value) for name, value in own if value is not None]
    if record.roles.strata:
        header.append(("strata", ", ".join(map(shown, record.roles.strata))))
        header.append(("number of strata", len(record.follow_up.strata)))
    if record.follow_up.clusters is not None:
        header.append(("number of clusters", record.follow_up.clusters))
    header += [
        *tie_lines(record),
        *_method_lines(record),
        ("partial log-likelihood", f"{record.estimate.log_likelihood:.{decimals}f}"),
        ("time fit was run", record.fitted_at),
        *extra.items(),
    ]
    test, concordance = likelihood_ratio_test(record), record.concordance
    footer: Lines = [
        ("Concordance", "undefined" if np.isnan(concordance) else f"{concordance:.{decimals}f}"),
        ("Partial AIC", f"{partial_aic(record):.{decimals}f}"),
        (
            "log-likelihood ratio test",
            f"{test.test_statistic:.{decimals}f} on {test.degrees_freedom} df",
        ),
        ("-log2(p) of ll-ratio test", f"{abs(np.log2(test.p_value)):.{decimals}f}"),
    ]
    return Report(repr(fitter), header, [formatted(chosen, decimals)], footer)
