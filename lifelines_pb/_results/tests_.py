"""Tables of likelihood ratios: profile intervals, and tests of terms and of smaller formulas."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, StatisticalWarning
from lifelines.statistics import StatisticalResult
from scipy.linalg import orth
from tqdm.auto import tqdm

from lifelines_pb._data import covariates, frames
from lifelines_pb._data.alerts import listed, warn
from lifelines_pb._data.options import require_choice
from lifelines_pb._inference.likelihood_ratios import (
    LargerModel,
    NoMaximum,
    profile_end,
    with_columns,
)
from lifelines_pb._numerics.arrays import Floats, OutOfRange
from lifelines_pb._optimize.identifiability import Unidentified
from lifelines_pb._results import advice, training
from lifelines_pb._results import tests as contrasts
from lifelines_pb._results.results import Results
from lifelines_pb._risk_sets.survival_data import SurvivalData, standardise

Item = TypeVar("Item")
_QUIET_SECONDS = 2


def with_progress(items: Iterable[Item], title: str) -> Iterable[Item]:
    """With a bar, once the work has taken a while."""
    return tqdm(items, title, leave=False, delay=_QUIET_SECONDS)


@contextmanager
def _refitting(results: Results) -> Iterator[None]:
    try:
        yield
    except Unidentified as error:
        raise advice.unidentified(error, results.covariates.names) from None
    except OutOfRange as error:
        raise advice.out_of_range(error) from None
    except NoMaximum:
        raise ConvergenceError(
            "One of the fits behind this likelihood ratio found no maximum. Look for extreme "
            "covariate values or a far reference; or fit with plug_in='calibrated' or firth=True."
        ) from None


def _larger(results: Results, problem: SurvivalData, count: int | None = None) -> LargerModel:
    """The fitted model, or that of its first `count` covariates."""
    if count is not None and count < len(results.coefficients):
        return LargerModel(*with_columns(results.model, problem, list(range(count))))
    model = LargerModel(results.model, problem)
    if model.is_recalibrated:
        warn(
            "The data are separated, so there is no estimate to take plug-in hazards from. This "
            "likelihood ratio uses calibrated hazards, as a fit with plug_in='calibrated' does.",
            StatisticalWarning,
        )
    return model


def profile_intervals(results: Results, df: Any, chosen: list[int], alpha: float) -> Floats:
    """(chosen, 2), in the covariates' own units."""
    problem, z = training.read(results, df).problem, contrasts.critical_z(alpha)
    with _refitting(results):
        model = _larger(results, problem)
        wanted = [(k, side) for k in chosen for side in (-1, 1)]
        ends = [profile_end(model, k, side, z) for k, side in with_progress(wanted, "ends")]
    return np.reshape(ends, (-1, 2)) / results.scaling.scale[chosen, None]


def anova(results: Results, df: Any, kind: str) -> pd.DataFrame:
    require_choice("kind", kind, ("sequential", "drop"))
    problem, terms = training.read(results, df).problem, results.covariates.terms
    with _refitting(results):
        whole = _larger(results, problem) if kind == "drop" else None
        tests = [
            (whole or _larger(results, problem, own[-1] + 1)).without(own)
            for own in with_progress(terms.values(), "terms")
        ]
    return contrasts.table(tests, list(terms))


def _directions(x: Floats, smaller: Floats, names: list[Hashable]) -> Floats:
    """The combinations of the columns of `x` that give those of `smaller`, up to constants."""
    standardise(smaller)
    x, smaller = x - x.mean(axis=0), smaller - smaller.mean(axis=0)
    # Where columns are collinear, as a penalizer permits, a column should stand for itself.
    overlap = x.T @ smaller / max(len(x) - 1, 1)
    combinations = np.linalg.lstsq(x, smaller, rcond=None)[0]
    for k in np.flatnonzero(overlap.max(axis=0, initial=0) > 1 - 1e-12):
        combinations[:, k] = np.eye(x.shape[1])[overlap[:, k].argmax()]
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
    problem, cols = training.read(results, df).problem, results.cols
    frame = results.covariates.retyped(frames.enter(df, covariates.wanted(formula, cols.taken)))
    terms, smaller = covariates.learn(frame, formula, cols.taken, [cols.stop, cols.event])
    estimated = len(results.coefficients)
    directions = _directions(problem.x[:, :estimated], smaller, terms.names)
    if directions.shape[1] == estimated:
        raise ValueError(
            f"The formula {formula!r} gives the fitted model itself, so there is nothing to test. "
            "Leave out the terms that are in question."
        )
    with _refitting(results):
        test = _larger(results, problem).against(directions)
    return contrasts.result(test, "likelihood-ratio test")
