"""A fit from start to end: the frame is read, the model estimated, and the record made."""

import copy
from collections.abc import Callable, Hashable
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data import columns, covariates, follow_up, frames, options
from lifelines_pb._data.follow_up import ColumnNames
from lifelines_pb._inference.estimate import Estimate, estimate
from lifelines_pb._likelihoods.table import TIE_METHODS
from lifelines_pb._models.cox import advice_
from lifelines_pb._models.cox.model import Model, takes_cox_factor
from lifelines_pb._numerics.arrays import Floats, Ints, OutOfRange
from lifelines_pb._numerics.linear_algebra import row_products
from lifelines_pb._optimize.identifiability import Unidentified
from lifelines_pb._optimize.newton import Controls
from lifelines_pb._results import advice
from lifelines_pb._results.results import EventTimes, Results
from lifelines_pb._risk_sets.survival_data import SurvivalData, put_in_order, standardise


class Request(NamedTuple):
    """The arguments of `fit` that do not describe the follow-up."""

    formula: Any
    robust: bool
    initial_point: Any
    fit_options: dict[str, Any] | None
    show_progress: bool
    timeline: Any = None
    offset: Hashable = None
    weight_type: str | None = None


def solve(
    model: Model,
    problem: SurvivalData,
    names: list[Hashable],
    controls: Controls,
    start: Floats | None,
    eventless_levels: Callable[[Ints], str] = lambda _: "",
) -> Estimate:
    """The estimate, with every doubt about it raised as an error or a warning."""
    try:
        result, findings = estimate(model, problem, controls, start)
    except Unidentified as error:
        raise advice.unidentified(error, names) from None
    except OutOfRange as error:
        raise advice.out_of_range(error) from None
    if controls.report:
        healthy = findings.status == "converged" and not len(findings.diverging)
        print("Convergence success." if healthy else "Convergence failed: see the warning.")
    advice.report(findings, names, eventless_levels(findings.diverging))
    advice_.report(findings.doubts, result, problem.scaling.scale, names)
    return result


def fit(fitter: Any, df: pd.DataFrame, cols: ColumnNames, request: Request) -> Results:
    """Fit with the settings that `fitter` has as attributes, and leave it unchanged."""
    options.check_method(
        fitter.ties, fitter.plug_in, fitter.reference, fitter.variance, fitter.single_events
    )
    options.check_firth(fitter.firth)
    controls = options.controls(request.fit_options)
    if request.show_progress:
        controls = replace(controls, report=advice.print_progress)
    taken, outcomes = cols.taken, [cols.stop, cols.event]
    if request.offset is not None:
        taken.append(request.offset)
        if request.offset in outcomes:
            raise ValueError(f"offset_col={request.offset!r} is the outcome itself. Leave it out.")
    df = frames.enter(df, covariates.wanted(request.formula, taken))
    exact = TIE_METHODS[fitter.ties].exact
    data, cluster = follow_up.learn(df, cols, request.weight_type, exact)
    if cluster is not None and cols.cluster is None:
        cols = cols._replace(cluster=cols.subject)
    timeline = request.timeline
    if timeline is not None:
        timeline = data.argument_times(timeline, "timeline")
    terms, x = covariates.learn(df, request.formula, taken, outcomes)
    terms = terms._replace(offset=request.offset)
    x = terms.with_offset(df, x)
    order = data.rows.time_order()
    sets = follow_up.risk_sets(data._replace(rows=data.rows.take(order)), cols, exact)
    robust, ties = bool(request.robust) or cluster is not None, fitter.ties
    if not data.weight_type.are_counts:
        robust, ties = True, advice.ties_for_sampling_weights(ties, cols.weight)
    typical = terms.typical(df, x, data.rows.stratum)
    scaling, start = standardise(x), None
    if request.initial_point is not None:
        start = options.per_covariate("initial_point", request.initial_point, terms.names)
    put_in_order(x, order)
    cluster = None if cluster is None else cluster[order]
    order = order.astype(np.min_scalar_type(len(order)))  # it is kept through the fit
    problem = SurvivalData(sets, x, scaling, cluster, data.weight_type)
    advice.warn_if_in_doubt(cols.weight, request.weight_type, problem, robust)
    model = Model(
        ties,
        fitter.plug_in,
        fitter.variance,
        robust,
        options.reference_point(fitter.reference, terms),
        options.penalizer(fitter.penalizer, fitter.l1_ratio, terms.names),
        float(fitter.l1_ratio),
        takes_cox_factor(fitter.single_events, ties, fitter.plug_in, problem),
        bool(fitter.firth),
        request.offset is not None,
    )
    levels = partial(advice.described, terms, df, data.rows.event)
    result = solve(model, problem, terms.names, controls, start, eventless_levels=levels)
    log_risk = np.empty(len(order))
    log_risk[order] = row_products(x, result.beta)
    return Results(
        model=model,
        asked_ties=fitter.ties,
        cols=cols,
        formula=copy.copy(request.formula),
        robust=request.robust,
        timeline=timeline,
        fitted_at=datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC"),
        covariates=terms,
        typical=typical,
        scaling=scaling,
        estimate=result,
        event_times=EventTimes(
            data.times[sets.time_rank], sets.time_stratum, problem.failing_subjects
        ),
        index=df.index.copy(),
        follow_up=data,
        subjects=None if cols.subject is None else pd.Index(columns.find(df, cols.subject).copy()),
        log_risk=log_risk,
        frame_columns=frames.column_names(df),
    )
