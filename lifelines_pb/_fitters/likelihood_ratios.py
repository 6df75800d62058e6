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

from lifelines_pb._arrays import Floats
from lifelines_pb._data import covariates, frames
from lifelines_pb._data.alerts import listed, warn
from lifelines_pb._data.options import require_choice
from lifelines_pb._errors import OutOfRange
from lifelines_pb._estimation.diagnosis import Unidentified
from lifelines_pb._estimation.problem import Problem, standardise
from lifelines_pb._fitters import contrasts, messages, training
from lifelines_pb._fitters.record import Record
from lifelines_pb._inference.nested import LargerModel, NoMaximum, with_columns
from lifelines_pb._inference.profile import profile_end

Item = TypeVar("Item")
_QUIET_SECONDS = 2


def with_progress(items: Iterable[Item], title: str) -> Iterable[Item]:
    """With a bar, once the work has taken a while."""
    return tqdm(items, title, leave=False, delay=_QUIET_SECONDS)


@contextmanager
def _refitting(record: Record) -> Iterator[None]:
    try:
        yield
    except Unidentified as error:
        raise messages.unidentified(error, record.covariates.names) from None
    except OutOfRange as error:
        raise messages.out_of_range(error) from None
    except NoMaximum:
        raise ConvergenceError(
            "One of the fits behind this likelihood ratio found no maximum. Look for extreme "
            "covariate values or a far reference; or fit with plug_in='calibrated' or firth=True."
        ) from None


def _larger(record: Record, problem: Problem, count: int | None = None) -> LargerModel:
    """The fitted model, or that of its first `count` covariates."""
    if count is not None and count < len(record.coefficients):
        return LargerModel(*with_columns(record.model, problem, list(range(count))))
    model = LargerModel(record.model, problem)
    if model.is_recalibrated:
        warn(
            "The data are separated, so there is no estimate to take plug-in hazards from. This "
            "likelihood ratio uses calibrated hazards, as a fit with plug_in='calibrated' does.",
            StatisticalWarning,
        )
    return model


def profile_intervals(record: Record, df: Any, chosen: list[int], alpha: float) -> Floats:
    """(chosen, 2), in the covariates' own units."""
    problem, z = training.read(record, df).problem, contrasts.critical_z(alpha)
    with _refitting(record):
        model = _larger(record, problem)
        wanted = [(k, side) for k in chosen for side in (-1, 1)]
        ends = [profile_end(model, k, side, z) for k, side in with_progress(wanted, "ends")]
    return np.reshape(ends, (-1, 2)) / record.scaling.scale[chosen, None]


def anova(record: Record, df: Any, kind: str) -> pd.DataFrame:
    require_choice("kind", kind, ("sequential", "drop"))
    problem, terms = training.read(record, df).problem, record.covariates.terms
    with _refitting(record):
        whole = _larger(record, problem) if kind == "drop" else None
        tests = [
            (whole or _larger(record, problem, own[-1] + 1)).without(own)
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


def against_formula(record: Record, df: Any, formula: Any) -> StatisticalResult:
    if not isinstance(formula, (str, list, pd.Index)):
        raise TypeError(
            "formula must be the smaller model's, such as 'age + sex', or '1' for no covariates, "
            f"not {type(formula).__name__}."
        )
    problem, roles = training.read(record, df).problem, record.roles
    frame = record.covariates.retyped(frames.enter(df, covariates.wanted(formula, roles.taken)))
    terms, smaller = covariates.learn(frame, formula, roles.taken, [roles.stop, roles.event])
    estimated = len(record.coefficients)
    directions = _directions(problem.x[:, :estimated], smaller, terms.names)
    if directions.shape[1] == estimated:
        raise ValueError(
            f"The formula {formula!r} gives the fitted model itself, so there is nothing to test. "
            "Leave out the terms that are in question."
        )
    with _refitting(record):
        test = _larger(record, problem).against(directions)
    return contrasts.result(test, "likelihood-ratio test")
