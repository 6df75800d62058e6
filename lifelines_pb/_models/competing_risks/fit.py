"""A fit of competing risks from start to end."""

from collections.abc import Callable, Hashable
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from lifelines.exceptions import ConvergenceError

from lifelines_pb._data import follow_up, frames, options
from lifelines_pb._data.alerts import shown
from lifelines_pb._data.follow_up import ColumnNames, FollowUp
from lifelines_pb._models.competing_risks import (
    advice,
    causes,
    choice,
    covariates,
    hazards,
    variance,
)
from lifelines_pb._models.competing_risks.model import (
    APPROXIMATIONS,
    CompetingModel,
    CompetingProblem,
    find_maximum,
)
from lifelines_pb._models.competing_risks.outcomes import Outcomes
from lifelines_pb._models.competing_risks.product import Design
from lifelines_pb._models.competing_risks.results import CompetingResults, Sample, Timeline
from lifelines_pb._numerics.arrays import Floats, Ints, OutOfRange
from lifelines_pb._optimize.identifiability import Unidentified
from lifelines_pb._optimize.newton import Controls
from lifelines_pb._results import advice as eventless
from lifelines_pb._results import advice as messages
from lifelines_pb._results import advice as weights
from lifelines_pb._results.extrapolation import last_times
from lifelines_pb._results.progress import Display
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.survival_data import SurvivalData, put_in_order, standardise


class Request(NamedTuple):
    """The fitter's settings, and the arguments of `fit` that do not name columns."""

    ties: str
    penalizer: Any
    censored: Any
    formula: Any
    robust: bool
    show_progress: bool | None
    weight_type: str | None


@dataclass(frozen=True)
class _Coefficient:
    """As a message names it."""

    cause: Any
    covariate: Hashable

    def __str__(self) -> str:
        return f"{shown(self.covariate)} for the cause {shown(self.cause)}"


def _solve(
    model: CompetingModel,
    problem: CompetingProblem,
    names: list[Hashable],
    show: bool | None,
    eventless_levels: Callable[[Ints], str],
) -> tuple[Floats, Floats, float, float, hazards.Hazards]:
    """The last five fields of the record, with every doubt raised as an error or a warning."""
    try:
        with closing(Display(show)) as display:
            maximum = find_maximum(
                model, problem, Controls(report=display.iteration), display.block_done
            )
            covariance = variance.covariance(model, problem, maximum)
        advice.warn_of_no_maximum(maximum, names, eventless_levels(maximum.diverging))
        beta, null_value = maximum.beta, maximum.null_value
        value = maximum.evaluation.value - maximum.penalty.value(beta)
        del maximum
        return beta, covariance, value, null_value, hazards.at_estimate(model, problem, beta)
    except Unidentified as error:
        raise messages.unidentified(error, names) from None
    except OutOfRange as error:
        raise ConvergenceError(
            f"The likelihood cannot be evaluated: {error}. Look for extreme covariate values; or "
            "set a penalizer, or use ties='efron'."
        ) from None


def _timeline(data: FollowUp, sets: RiskSets) -> Timeline:
    durations = data.times[np.flatnonzero(np.bincount(data.rows.stop))]
    reached = data.reached_at(data.times[sets.time_rank])
    return Timeline(data.times, durations, data.spans, reached, sets.time_stratum, last_times(data))


def fit(table: Any, cols: ColumnNames, request: Request) -> CompetingResults:
    options.require_choice("ties", request.ties, choice.TIES)
    causes.require_own_column(cols)
    df = frames.enter(table, covariates.wanted(request.formula, cols.taken))
    read: list[causes.Causes] = []

    def read_events(_: Any) -> np.ndarray:
        read.append(causes.read(df, cols.event, request.censored))
        return read[0].code >= 0

    exact = request.ties not in APPROXIMATIONS
    data, cluster = follow_up.learn(df, cols, request.weight_type, exact, read_events)
    code, labels = read[0]
    formulas = causes.formula_of_each(request.formula, labels)
    terms, x = covariates.learn(df, formulas, cols.taken, [cols.stop, cols.event])
    order = data.rows.time_order()
    data = data._replace(rows=data.rows.take(order))
    sets = follow_up.risk_sets(data, cols, exact)
    scaling = standardise(x)
    put_in_order(x, order)
    pooled = SurvivalData(
        sets, x, scaling, None if cluster is None else cluster[order], data.weight_type
    )
    design = Design(x, len(labels), terms.cause * terms.width + terms.column)
    outcomes = Outcomes(sets, code[order], len(labels))
    problem = CompetingProblem(pooled, outcomes, design)

    pairs: list[Any] = [(labels[k], name) for k, name in zip(terms.cause, terms.names)]
    penalizer = options.penalizer(request.penalizer, 0.0, pairs)
    robust = bool(request.robust) or cluster is not None or not data.weight_type.are_counts
    weights.warn_if_in_doubt(cols.weight, request.weight_type, pooled, robust)
    model, why_not_pb = choice.choose(request.ties, problem, robust, penalizer)
    failed = data.rows.event
    failures = np.bincount(code[order][failed], data.subjects[failed], len(labels)).astype(float)
    free = np.bincount(terms.cause, penalizer == 0, len(labels))
    advice.warn_of_rare_causes(labels, failures, free)

    def eventless_levels(diverging: Ints) -> str:
        sentences = ""
        for k in np.unique(terms.cause[diverging]):
            positions = np.flatnonzero(np.isin(np.flatnonzero(terms.cause == k), diverging))
            formula = terms.formulas[terms.of_cause[k]]
            if where := eventless.described(formula, df, code == k, positions):
                sentences += f"The cause {shown(labels[k])} has no events where {where}. "
        return sentences

    solved = _solve(
        model,
        problem,
        [_Coefficient(*pair) for pair in pairs],
        request.show_progress,
        eventless_levels,
    )
    advice.warn_of_small_risk_sets(model, problem, *solved[:2])
    sizes = float(data.subjects.sum()), failures, float(pooled.failing_subjects.max())
    return CompetingResults(
        model,
        request.ties,
        why_not_pb,
        cols,
        datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC"),
        Sample(
            labels,
            request.censored,
            *sizes,
            data.strata,
            data.clusters,
            data.weight_type,
            data.weight_unit,
        ),
        _timeline(data, sets),
        terms,
        scaling.centre,
        scaling.scale,
        *solved,
    )
