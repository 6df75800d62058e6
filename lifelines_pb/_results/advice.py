"""What a fit says when it has no answer, or a doubtful one."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning

from lifelines_pb._data import columns
from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._data.covariates import Covariates
from lifelines_pb._inference.estimate import Findings
from lifelines_pb._likelihoods.table import TIE_METHODS
from lifelines_pb._numerics.arrays import Bools
from lifelines_pb._numerics.linear_algebra import dot
from lifelines_pb._optimize.identifiability import Unidentified
from lifelines_pb._optimize.newton import Progress
from lifelines_pb._risk_sets.survival_data import SurvivalData, WeightType

_CAUSES = {
    "constant": "{} is constant, so it has no effect to estimate. Drop it",
    "no contrast": (
        "{} is constant within every risk set that has both a failure and a survivor (within each "
        "stratum, for one), so the data cannot show its effect. Drop it"
    ),
    "collinear": "{} are collinear: one is a linear function of the others. Drop one of them",
}


def unidentified(error: Unidentified, names: list[Hashable]) -> ConvergenceError:
    cause = _CAUSES[error.cause].format(listed(names[k] for k in error.columns))
    return ConvergenceError(f"There is no unique estimate: {cause}, or set a penalizer.")


def out_of_range(error: ArithmeticError) -> ConvergenceError:
    return ConvergenceError(
        f"The likelihood cannot be evaluated: {error}. Look for extreme covariate values or a far "
        "reference; or try plug_in='calibrated' or a penalizer."
    )


def ties_for_sampling_weights(ties: str, weight: Hashable) -> str:
    """The method to fit in place of `ties`, when the weights count no subjects."""
    if (replacement := TIE_METHODS[ties].for_sampling) is None:
        raise ValueError(
            f"The weights in {shown(weight)} are not whole counts but sampling weights, and "
            f"ties={ties!r} counts subjects. Use ties='pb' or 'efron'."
        )
    return replacement


def print_progress(progress: Progress) -> None:
    print(
        f"Iteration {progress.iteration} ({progress.stage}): "
        f"log-likelihood = {progress.log_likelihood:.6f}, next step = {progress.step:.2e}"
    )


def report(findings: Findings, names: list[Hashable], eventless: str = "") -> None:
    """`eventless` describes the levels without events behind any diverging coefficients."""
    if len(findings.diverging):
        cause = f"There are no events where {eventless}. " if eventless else ""
        warn(
            f"The likelihood has no maximum in {listed(names[k] for k in findings.diverging)}: it "
            "keeps rising as the coefficient grows (separation, or a monotone likelihood). "
            f"{cause}The "
            "estimate and its standard error mean nothing. Fit with firth=True, which keeps it "
            "finite; or set a penalizer, such as 0.1, or drop or regroup the covariate.",
            ConvergenceWarning,
        )
    elif findings.status == "out of steps":
        warn(
            "The fit did not converge: it ran out of steps. Raise fit_options={'max_steps': ...}, "
            "or set a penalizer.",
            ConvergenceWarning,
        )
    elif findings.status != "converged":
        warn(
            "The fit did not converge: no step improves the likelihood, yet this is no clear "
            "maximum. Look for extreme covariate values, near collinearity or a far reference; or "
            "try plug_in='calibrated' or a penalizer.",
            ConvergenceWarning,
        )


# The levels without events behind a diverging coefficient, in the caller's own labels.

_MOST_CELLS = 3
_MOST_VALUES = 30
"""Of a column of numbers that is taken for the codes of levels."""


def described(terms: Covariates, df: pd.DataFrame, event: Bools, diverging: Collection[int]) -> str:
    """Such as "'g' is 'a'", for the columns behind the `diverging` covariates. Empty if none."""
    if not len(diverging):
        return ""
    singly: list[str] = []
    coded: dict[Hashable, tuple[np.ndarray, list[object]]] = {}
    for name, column in terms.schema.items():
        if not (positions := set(terms.named(name))) & set(diverging):
            continue
        codes, labels = columns.labels_or_missing(columns.find(df, name))
        if codes.min() < 0 or (column.levels is None and len(labels) > _MOST_VALUES):
            continue
        coded[name] = codes, labels
        if empty := [labels[k] for k in np.setdiff1d(codes, codes[event])]:
            singly.append(f"{shown(name)} is {'one of ' * (len(empty) > 1)}{listed(empty)}")
            if _has_reference(terms, positions, empty):
                singly[-1] += " (the reference level, against which the others are measured)"
    if singly or len(coded) < 2:
        return ", or where ".join(singly)
    # A cell of an interaction, or the level that dummy columns leave out.
    cells, cell = np.unique([codes for codes, _ in coded.values()], axis=1, return_inverse=True)
    cell = cell.ravel()
    return ", or where ".join(
        " and ".join(
            f"{shown(name)} is {shown(labels[code])}"
            for (name, (_, labels)), code in zip(coded.items(), cells[:, k])
        )
        for k in np.setdiff1d(cell, cell[event])[:_MOST_CELLS]
    )


def _has_reference(terms: Covariates, positions: set[int], levels: list[object]) -> bool:
    """Whether one of `levels` lacks the dummy column that the other levels have."""
    dummies = [str(terms.names[k]) for k in positions if "[T." in str(terms.names[k])]
    return bool(dummies) and any(
        not any(f"[T.{level}]" in dummy for dummy in dummies) for level in levels
    )


# What a fit says of its weights: in the summary, and when their type is in doubt.

_SHORT_ERRORS = 0.1
"""Errors that should be this much larger cost about 3 points of coverage."""
_FEW_TIED_ROWS = 0.1


def summary_line(name: Hashable, kind: WeightType | None) -> tuple[str, str | None]:
    if name is None or kind is None:
        return "weight type", None
    return "weight type", "as in R's coxph" if kind.are_as_in_r else kind.value


def warn_if_in_doubt(
    name: Hashable, asked: str | None, problem: SurvivalData, robust: bool
) -> None:
    """Whole weights of no named type were taken for counts, and look like sampling weights.

    Those go with robust errors. Counts come from merging rows, so their times are mostly shared.
    """
    sets = problem.risk_sets
    if asked is not None or not problem.weight_type.are_repeated_rows or sets.unweighted:
        return
    weight = sets.failure_weight
    growth = np.sqrt(dot(weight, weight) / weight.sum()) - 1
    if growth <= _SHORT_ERRORS and dot(sets.weight, sets.weight) < 2 * sets.weight.sum():
        return
    rows = sets.failing_rows
    if robust or rows[rows > 1].sum() <= _FEW_TIED_ROWS * rows.sum():
        warn(
            f"The weights in {shown(name)} are whole numbers, so they are read as counts: a row of "
            "weight 3 is three subjects, with tied times. If they are survey or propensity "
            "weights, that gives wrong estimates, tests and intervals: pass "
            'weight_type="sampling". If they are counts, pass weight_type="frequency".',
            StatisticalWarning,
        )
