"""The table of coefficients, and what a printed summary says around it."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult
from scipy import special, stats

from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._numerics.arrays import TINY, Floats
from lifelines_pb._numerics.linear_algebra import inverse
from lifelines_pb._results.report import Lines, Report, formatted
from lifelines_pb._results.results import Results
from lifelines_pb._risk_sets.survival_data import WeightType


def covariate_index(results: Results) -> pd.Index:
    return pd.Index(results.covariates.names, name="covariate", tupleize_cols=False)


def standard_errors(results: Results) -> Floats:
    return (np.sqrt(np.diag(results.estimate.covariance)) / results.scaling.scale)[
        results.estimated
    ]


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


def table(results: Results, alpha: float) -> pd.DataFrame:
    errors, index = standard_errors(results), covariate_index(results)
    return coefficient_table(results.coefficients, errors, index, alpha)


def chosen_columns(full: pd.DataFrame, columns: Any) -> pd.DataFrame:
    if unknown := [name for name in columns or [] if name not in full]:
        warn(
            f"The summary has no column {listed(unknown)}. Choose among "
            f"{', '.join(map(shown, full))}.",
            UserWarning,
        )
    return full if columns is None else full[[name for name in full if name in columns]]


def _design_effect(results: Results) -> float:
    """Rao and Scott's, over the coefficients that no lasso has removed."""
    estimate = results.estimate
    kept = np.flatnonzero((results.coefficients != 0) | (results.model.l1_ratio == 0))
    if not len(kept):
        return 1.0
    square = np.ix_(kept, kept)
    ratio = inverse(estimate.model_covariance[square]) @ estimate.covariance[square]
    return max(float(np.trace(ratio)) / len(kept), float(TINY))


def likelihood_ratio_test(results: Results) -> StatisticalResult:
    freedom = len(results.coefficients)
    statistic = 2 * (results.estimate.log_likelihood - results.estimate.null_log_likelihood)
    if results.follow_up.weight_type is WeightType.SAMPLING:
        statistic /= _design_effect(results)
    return StatisticalResult(
        stats.chi2.sf(statistic, freedom) if freedom else 1.0,
        statistic if freedom else 0.0,
        test_name="log-likelihood ratio test",
        null_distribution="chi squared",
        degrees_freedom=freedom,
    )


def partial_aic(results: Results) -> float:
    return 2 * (len(results.coefficients) - results.estimate.log_likelihood)


def count(value: float) -> str:
    return f"{value:.12g}"


def _method_lines(results: Results) -> Lines:
    model = results.model
    title = f"{model.method.title} (ties={model.ties!r})"
    if model.ties != results.asked_ties:
        title += f", not {results.asked_ties!r}: these are sampling weights"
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
    elif model.method.has_hazards or model.ties != results.asked_ties:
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


def tie_lines(results: Results) -> Lines:
    deaths = results.event_times.deaths
    return [
        ("number of events observed", count(deaths.sum())),
        ("number of event times", len(deaths)),
        ("largest tie", count(deaths.max())),
    ]


def report(
    fitter: Any, results: Results, own: Lines, decimals: int, columns: Any, extra: dict[str, Any]
) -> Report:
    """`own` holds the lines on the data, which differ between the fitters."""
    chosen = chosen_columns(table(results, fitter.alpha), columns)
    header = [(name, value) for name, value in own if value is not None]
    if results.cols.strata:
        header.append(("strata", ", ".join(map(shown, results.cols.strata))))
        header.append(("number of strata", len(results.follow_up.strata)))
    if results.follow_up.clusters is not None:
        header.append(("number of clusters", results.follow_up.clusters))
    header += [
        *tie_lines(results),
        *_method_lines(results),
        ("partial log-likelihood", f"{results.estimate.log_likelihood:.{decimals}f}"),
        ("time fit was run", results.fitted_at),
        *extra.items(),
    ]
    test, concordance = likelihood_ratio_test(results), results.concordance
    footer: Lines = [
        ("Concordance", "undefined" if np.isnan(concordance) else f"{concordance:.{decimals}f}"),
        ("Partial AIC", f"{partial_aic(results):.{decimals}f}"),
        (
            "log-likelihood ratio test",
            f"{test.test_statistic:.{decimals}f} on {test.degrees_freedom} df",
        ),
        ("-log2(p) of ll-ratio test", f"{abs(np.log2(test.p_value)):.{decimals}f}"),
    ]
    return Report(repr(fitter), header, [formatted(chosen, decimals)], footer)
