"""Tests of a fit's coefficients, for every model: Wald's, by likelihood ratio, and by score.

A single test is lifelines' `StatisticalResult`, and several are a table. All but Wald's and the
stored likelihood ratio need the training data again.
"""

from collections.abc import Hashable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from lifelines.statistics import StatisticalResult
from scipy import special
from scipy.linalg import orth

from lifelines_pb._data import columns, covariates, frames, hypotheses
from lifelines_pb._data.alerts import listed, warn
from lifelines_pb._data.options import require_choice
from lifelines_pb._inference import chi_squared
from lifelines_pb._inference.chi_squared import Test, quadratic_form
from lifelines_pb._inference.covariance import scale_of
from lifelines_pb._inference.likelihood_ratios import LargerModel, profile_end
from lifelines_pb._numerics.arrays import TINY, Floats, Ints
from lifelines_pb._numerics.linear_algebra import inverse
from lifelines_pb._results import advice, training
from lifelines_pb._results.progress import with_progress
from lifelines_pb._results.results import Results
from lifelines_pb._risk_sets.survival_data import SurvivalData, WeightType, standardise


def critical_z(alpha: float) -> float:
    return float(-special.ndtri(alpha / 2))


def result(test: Test, name: str) -> StatisticalResult:
    return StatisticalResult(
        test.p,
        test.statistic,
        test_name=name,
        null_distribution="chi squared",
        degrees_freedom=test.df,
    )


def table(tests: Sequence[Test], terms: Sequence[Hashable]) -> pd.DataFrame:
    rows = [(test.df, test.statistic, test.p) for test in tests]
    index = pd.Index(terms, name="term", tupleize_cols=False)
    types = {"df": int, "statistic": float, "p": float}  # even with no rows
    return pd.DataFrame(rows, index, list(types)).astype(types)


def wald_test(results: Results, spec: Any) -> StatisticalResult:
    """`spec` is anything that `hypotheses.read` takes."""
    matrix, values = hypotheses.read(spec, results.names)
    coefficients, covariance = results.coefficients, results.covariance
    # In standard errors and at unit length, so that the rank does not depend on anybody's units.
    scaled = matrix * scale_of(np.diag(covariance))
    length = np.maximum(np.linalg.norm(scaled, axis=1), TINY**0.5)
    scaled, targets = scaled / length[:, None], values / length
    solution, _, rank, _ = np.linalg.lstsq(scaled, targets, rcond=1e-12)
    if np.abs(scaled @ solution - targets).max() > 1e-8 * np.abs(targets).max():
        raise ValueError(f"The constraints {spec!r} contradict each other. Drop one of them.")
    test = quadratic_form(matrix @ coefficients - values, matrix @ covariance @ matrix.T)
    if test.df < rank:
        raise ValueError(
            f"The covariance of these {rank} constraints has rank {test.df}, so they have no joint "
            "test: there are too few clusters, or an estimate is infinite. Test fewer at a time."
        )
    return result(test, "Wald test")


def _design_effect(results: Results) -> float:
    """Rao and Scott's, over the coefficients that no lasso has removed."""
    estimate = results.estimate
    kept = np.flatnonzero((results.coefficients != 0) | (results.model.l1_ratio == 0))
    if not len(kept):
        return 1.0
    square = np.ix_(kept, kept)
    ratio = inverse(estimate.model_covariance[square]) @ estimate.covariance[square]
    return max(float(np.trace(ratio)) / len(kept), float(TINY))


def against_no_covariates(results: Results) -> StatisticalResult:
    freedom = len(results.coefficients)
    statistic = 2 * (results.estimate.log_likelihood - results.estimate.null_log_likelihood)
    if results.sample.weight_type is WeightType.SAMPLING:
        statistic /= _design_effect(results)
    return result(Test(freedom, statistic if freedom else 0.0), "log-likelihood ratio test")


def _larger(results: Results, data: SurvivalData, left_out: Sequence[int] = ()) -> LargerModel:
    """The fitted model, less any coefficients that are `left_out`."""
    if left_out:
        kept = np.delete(np.arange(len(results.coefficients)), left_out)
        return LargerModel(*results.model.of_coefficients(data, kept))
    model = LargerModel(results.model, data)
    if model.is_recalibrated:
        warn(
            "The data are separated, so there is no estimate to take plug-in hazards from. This "
            "likelihood ratio uses calibrated hazards, as a fit with plug_in='calibrated' does.",
            StatisticalWarning,
        )
    return model


def profile_intervals(results: Results, df: Any, chosen: list[int], alpha: float) -> Floats:
    """(chosen, 2), in the covariates' own units."""
    data, z = training.read(results, df).data, critical_z(alpha)
    with advice.translated(results.messages, results.labels):
        model = _larger(results, data)
        wanted = [(k, side) for k in chosen for side in (-1, 1)]
        ends = [profile_end(model, k, side, z) for k, side in with_progress(wanted, "ends")]
    return np.reshape(ends, (-1, 2)) / results.scale[chosen, None]


def anova(results: Results, df: Any, kind: str) -> pd.DataFrame:
    require_choice("kind", kind, ("sequential", "drop"))
    data, tables = training.read(results, df).data, []
    whole = cache(lambda: _larger(results, data))
    with advice.translated(results.messages, results.labels):
        for terms in results.terms_by_cause:
            tests = []
            for positions in with_progress(terms.values(), "terms"):
                # A sequential test drops the last term from the model of the terms up to it. Other
                # causes keep all of theirs.
                later = [k for term in terms.values() for k in term if k > positions[-1]]
                larger = _larger(results, data, later) if later and kind != "drop" else whole()
                tests.append(larger.without(positions))
            tables.append(table(tests, list(terms)))
    return results.stacked(tables)


def _directions(x: Floats, smaller: Floats, names: list[Hashable]) -> Floats:
    """The combinations of the columns of `x` that give those of `smaller`, up to constants."""
    standardise(smaller)
    x, smaller = x - x.mean(axis=0), smaller - smaller.mean(axis=0)
    # Where columns are collinear, as a penalizer permits, a column should stand for itself.
    spread = np.sqrt(np.einsum("ij,ij->j", x, x) / max(len(x) - 1, 1))  # not 1 among split rows
    spread[spread < 1e-7] = 1
    overlap = (x / spread).T @ smaller / max(len(x) - 1, 1)
    combinations = np.linalg.lstsq(x, smaller, rcond=None)[0]
    for k in np.flatnonzero(overlap.max(axis=0, initial=0) > 1 - 1e-12):
        combinations[:, k] = np.diag(1 / spread)[overlap[:, k].argmax()]
    if (outside := (smaller - x @ combinations).std(axis=0) > 1e-7).any():
        raise ValueError(
            f"The models are not nested: {listed(names[k] for k in np.flatnonzero(outside))} is no "
            "combination of the fitted covariates. Fit the larger model, and give the smaller "
            "one's formula."
        )
    return orth(combinations, 1e-9) if combinations.size else combinations


def against_formula(results: Results, df: Any, formula: Any) -> StatisticalResult:
    if not isinstance(formula, (str, list, pd.Index)):
        raise TypeError(
            "formula must be the smaller model's, such as 'age + sex', or '1' for no covariates, "
            f"not {type(formula).__name__}."
        )
    data, cols = training.read(results, df).data, results.cols
    frame = results.covariates.retyped(frames.enter(df, covariates.wanted(formula, cols.taken)))
    terms, smaller = covariates.learn(frame, formula, cols.taken, [cols.stop, cols.event])
    estimated = len(results.coefficients)
    directions = _directions(data.x, data.by_piece(smaller), terms.names)
    if directions.shape[1] == estimated:
        raise ValueError(
            f"The formula {formula!r} gives the fitted model itself, so there is nothing to test. "
            "Leave out the terms that are in question."
        )
    with advice.translated(results.messages, results.labels):
        test = _larger(results, data).against(directions)
    return result(test, "likelihood-ratio test")


def null_test(results: Results, df: Any) -> StatisticalResult:
    test = chi_squared.null_test(results.model, training.read(results, df).data)
    return result(test, "robust score test" if results.model.robust else "score test")


def proportional_hazards(results: Results, df: Any, transform: str) -> pd.DataFrame:
    require_choice("transform", transform, chi_squared.TRANSFORMS)
    frame, follow_up, data = training.read(results, df)
    rows, rank = follow_up.rows, data.risk_sets.time_rank
    if not any(results.terms_by_cause):
        raise ValueError("The model has no covariates, so there is no effect that could change.")
    if transform == "log" and (first := follow_up.times[rank.min()]) <= 0:
        raise ValueError(
            f"transform='log' needs positive event times, and the first is {first:g}. Use 'km'."
        )
    # R's transforms count rows, whatever their weights.
    weight = rows.weight
    if follow_up.weight_type.are_as_in_r and not results.model.exact:
        weight = np.ones(len(weight))
    remedy = "For a robust test, fit a Cox model with time_effects=, and use wald_test on those."
    if follow_up.weight_type is not WeightType.SAMPLING:
        advice.warn_if_not_counts(results, "This test", remedy)
    subject: Ints = np.arange(len(frame))
    if results.cols.subject is not None:
        subject = columns.labels(columns.find(frame, results.cols.subject))[0]
    model, tables = results.model, []
    for terms, (event, everything) in zip(results.terms_by_cause, model.by_cause(data)):
        if not terms:
            tables.append(table([], []))
            continue
        # As in a Cox fit of this cause alone, the others censor its Kaplan-Meier curve.
        of_cause = rows._replace(event=data.at_row_ends(event))
        g = chi_squared.transformed_times(transform, of_cause, follow_up.times, weight)
        if np.ptp(g[rows.stop[of_cause.event]]) == 0:
            problem = "Proportional hazards cannot be checked with only one event time"
            if len(results.terms_by_cause) > 1:
                problem += (
                    f", as for {listed([results.labels[everything[0]]])}. Give that cause the "
                    "formula '1', in a mapping by cause"
                )
            raise ValueError(f"{problem}.")
        tested = [*terms.values(), everything.tolist()]
        tests = chi_squared.time_effect_tests(
            model, data, results.estimate.beta, g[rank], tested, subject
        )
        tables.append(table(tests, [*terms, "GLOBAL"]))
    return results.stacked(tables)
