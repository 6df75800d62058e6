"""What any model says when a fit has no answer, or when an answer needs a caution."""

from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning

from lifelines_pb._data import columns
from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._data.covariates import Covariates
from lifelines_pb._inference.likelihood_ratios import NoMaximum
from lifelines_pb._inference.model import Maximum
from lifelines_pb._numerics.arrays import TINY, Bools, Floats, OutOfRange
from lifelines_pb._optimize.identifiability import Unidentified
from lifelines_pb._results.results import Messages, Results
from lifelines_pb._risk_sets.survival_data import SurvivalData, WeightType

_CAUSES = {
    "constant": "{} is constant, so it has no effect to estimate. Drop it",
    "no contrast": (
        "{} is constant within every risk set that has both a failure and a survivor (within each "
        "stratum, for one), so the data cannot show its effect. Drop it"
    ),
    "collinear": "{} are collinear: one is a linear function of the others. Drop one of them",
}


@contextmanager
def translated(messages: Messages, labels: list[Hashable]) -> Iterator[None]:
    """Turn the failures of the layers below, which know no names, into lifelines' error."""
    try:
        yield
    except Unidentified as error:
        cause = _CAUSES[error.cause].format(listed(labels[k] for k in error.columns))
        raise ConvergenceError(
            f"There is no unique estimate: {cause}, or set a penalizer."
        ) from None
    except OutOfRange as error:
        raise ConvergenceError(
            f"The likelihood cannot be evaluated: {error}. {messages.out_of_range}"
        ) from None
    except NoMaximum:
        raise ConvergenceError(
            f"One of the fits behind this likelihood ratio found no maximum. {messages.no_refit}"
        ) from None


def warn_of_no_maximum(
    results: Results, maximum: Maximum, levels: str = "", messages: Messages | None = None
) -> None:
    """`levels` has a sentence on any levels without events behind the diverging coefficients."""
    messages = messages or results.messages
    if len(maximum.diverging):
        names = listed(results.labels[k] for k in maximum.diverging)
        warn(
            f"The likelihood has no maximum in {names}: it keeps rising as the coefficient grows "
            f"{messages.separation.format(levels=levels)}",
            ConvergenceWarning,
        )
    elif maximum.status != "converged":
        has_run_out = maximum.status == "out of steps"
        warn((has_run_out and messages.out_of_steps) or messages.stuck, ConvergenceWarning)


_MOST_CELLS = 3
MOST_VALUES = 30
"""Of a column of numbers that is taken for the codes of levels."""


def eventless_levels(
    terms: Covariates, df: pd.DataFrame, event: Bools, diverging: Collection[int]
) -> str:
    """Such as "'g' is 'a'", for the columns behind the `diverging` covariates. Empty if none."""
    if not len(diverging):
        return ""
    singly: list[str] = []
    coded: dict[Hashable, tuple[np.ndarray, list[object]]] = {}
    for name, column in terms.schema.items():
        if not (positions := set(terms.named(name))) & set(diverging):
            continue
        codes, labels = columns.labels_or_missing(columns.find(df, name))
        if codes.min() < 0 or (column.levels is None and len(labels) > MOST_VALUES):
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


_SHORT_ERRORS = 0.1
"""Errors that should be this much larger cost about 3 points of coverage."""
_FEW_TIED_ROWS = 0.1


def warn_of_doubtful_weights(
    name: Hashable, asked: str | None, data: SurvivalData, robust: bool
) -> None:
    """Whole weights of no named type were taken for counts, and look like sampling weights.

    Those go with robust errors. Counts come from merging rows, so their times are mostly shared.
    """
    sets = data.risk_sets
    if asked is not None or not data.weight_type.are_repeated_rows or sets.unweighted:
        return
    # How much larger the errors would be for sampling weights, by Kish's design effect.
    growth = np.sqrt(sets.squared_deaths.sum() / sets.deaths.sum()) - 1
    if growth <= _SHORT_ERRORS and sets.weighted_mean_weight < 2:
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


HARMLESS_BIAS = 0.4
"""In standard errors. A 95% interval then still covers 93%."""
_HEAVY_SURVIVORS = 2
"""Their mean weight over the failures'. At 4, a subject's 95% interval covers 90%."""
_FEWEST_EVENTS = 5
"""In a stratum. With 3, a curve's 95% interval covers 89%."""


def _has_weights_at_face_value(results: Results) -> bool:
    """Though they may be sampling weights, as R takes all weights to be in a robust fit."""
    kind, kept = results.sample.weight_type, results.training
    if results.cols.weight is None or (kept is not None and (kept.rows.weight == 1).all()):
        return False
    return kind.are_as_in_r and (results.model.robust or not kind.are_counts)


def _is_sampled_by_outcome(results: Results) -> bool:
    """As in a case-cohort study. The baseline's jumps then share the noise of the same controls."""
    sample = results.sample
    return sample.weight_type is WeightType.SAMPLING and sample.censored_weight > _HEAVY_SURVIVORS


def _has_dependent_events(results: Results) -> bool:
    """The start-stop rows of a subject who fails once are as good as one row."""
    clusters = results.sample.clusters
    if results.cols.cluster is None:
        return False
    if (counts := results.subject_counts) is None:
        return clusters is None or clusters < results.sample.rows
    subjects, is_recurring = counts
    return is_recurring or (clusters is not None and clusters < subjects)


def warn_if_not_counts(results: Results, what: str, remedy: str) -> None:
    """`what` rests on the model's own variance, even after a robust fit."""
    if _has_weights_at_face_value(results):
        warn(
            f"{what} takes the weights in {shown(results.cols.weight)} as counts of subjects, as R "
            "does, which is wrong for survey or propensity weights. Fit with "
            'weight_type="sampling", or with weight_type="frequency" if they are counts.',
            StatisticalWarning,
        )
    elif _is_sampled_by_outcome(results):
        warn(
            f"{what} is too small if rows were sampled by their outcome, and the weights in "
            f"{shown(results.cols.weight)} are much larger for survivors. {remedy}",
            StatisticalWarning,
        )
    elif _has_dependent_events(results):
        warn(
            f"{what} takes the events within a cluster of {shown(results.cols.cluster)} as "
            f"independent, as R does. If they are not, it overstates the evidence. {remedy}",
            StatisticalWarning,
        )


_LARGEST_SHORTFALL = 0.1
"""Of the variance, as in risk sets of 10. Strong effects make the real one larger."""
_FEWEST_CLUSTERS = 30
"""With fewer, a clustered sandwich is itself too small."""


def sandwich_shortfall(data: SurvivalData) -> float:
    """The share of the variance that a sandwich by row misses, where there is no effect.

    Residuals are taken about their risk set's mean, which absorbs each subject's share of that set:
    half in a pair. The times count by their information.
    """
    sets = data.risk_sets
    at_risk = sets.surviving + sets.deaths
    weight = 1 if data.weight_type.are_repeated_rows else sets.squared_deaths / sets.deaths
    information = sets.deaths * sets.surviving / at_risk
    return float(information @ (weight / at_risk) / max(information.sum(), TINY))


def warn_of_short_sandwich(results: Results, maximum: Maximum) -> None:
    """A stratum's total has no such shortfall, so the strata as clusters mend it."""
    names, is_robust = results.cols.strata, results.model.robust and len(maximum.beta) > 0
    if not (is_robust and maximum.is_healthy) or len(results.sample.strata) < _FEWEST_CLUSTERS:
        return
    if sandwich_shortfall(maximum.data) <= _LARGEST_SHORTFALL or _has_dependent_events(results):
        return
    remedy = f"Pass cluster_col={shown(names[0])} as well."
    if len(names) > 1:
        remedy = "Join those columns' labels in one column, and pass it as cluster_col."
    warn(
        "The standard errors are too small. They are robust, subject by subject, which misses "
        f"part of the variance in risk sets as small as those in the strata of {listed(names)}. "
        f"{remedy}",
        StatisticalWarning,
    )


def warn_of_few_events(names: list[Hashable], strata: int, events: float) -> None:
    """`events` is the number in all the strata, of the rarest cause if there are several."""
    if strata > 1 and events < _FEWEST_EVENTS * strata:
        warn(
            f"The strata of {listed(names)} have {events / strata:.2g} events each on average, too "
            "few for the interval of a curve: it can be far too narrow, and has no width before a "
            "stratum's first event. Merge the strata, or fit without them.",
            StatisticalWarning,
        )


def warn_of_small_strata(results: Results, bias: Floats, error: Floats) -> None:
    """By the median over the times, since any curve rests on few subjects at its very end."""
    if not (has_error := error > 0).any():
        return
    excess = np.median(bias[has_error] / error[has_error])
    names = listed(results.cols.strata)
    if excess > HARMLESS_BIAS:
        warn(
            f"The strata of {names} are too small for standardized curves. Each one's curve is too "
            "high on average, and more strata do not average that out: here survival may be about "
            f"{excess:.1f} standard errors too high. The intervals allow for most of that, and "
            "differences suffer less. Merge the strata, or fit without them and pass their column "
            "as cluster_col.",
            StatisticalWarning,
        )
