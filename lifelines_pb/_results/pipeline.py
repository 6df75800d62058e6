"""A fit from start to end, for every model: read, maximise, take the baseline, advise.

A model's `fit` calls `read`, or reads its columns itself and calls `arrange`. It then makes its
`Model` and hands both to `fit`. Nothing is stored until all has succeeded.
"""

from collections.abc import Callable, Hashable
from datetime import UTC, datetime
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from lifelines_pb._data import columns, covariates, follow_up, frames
from lifelines_pb._data.follow_up import ColumnNames, FollowUp
from lifelines_pb._inference import covariance
from lifelines_pb._inference.model import Maximum, Model
from lifelines_pb._numerics.arrays import Floats, Ints
from lifelines_pb._optimize.newton import Controls
from lifelines_pb._results import advice
from lifelines_pb._results.results import Results, Sample, Timeline, TrainingRows
from lifelines_pb._risk_sets.survival_data import SurvivalData, put_in_order, standardise

Fitted = TypeVar("Fitted", bound=Results)


class Reading(NamedTuple):
    """A training frame, checked."""

    frame: pd.DataFrame
    cols: ColumnNames
    follow_up: FollowUp
    """In the frame's order."""
    covariates: Any
    data: SurvivalData
    order: Ints
    """The frame's row for each of the `data`'s, which are in order of time."""
    robust: bool
    """Whether the errors must be: as asked, or for the clusters, or for the weights."""
    typical: list[Floats]


class Request(NamedTuple):
    """The arguments of `fit` that every model has, besides the names of columns."""

    formula: Any
    robust: bool
    weight_type: str | None
    exact: bool = True
    """See `Model.exact`."""


def read(df: Any, cols: ColumnNames, request: Request, offset_col: Hashable = None) -> Reading:
    """For one kind of event and one formula."""
    taken, outcomes = cols.taken, [cols.stop, cols.event]
    if offset_col is not None:
        taken.append(offset_col)
        if offset_col in outcomes:
            raise ValueError(f"offset_col={offset_col!r} is the outcome itself. Leave it out.")
    frame = frames.enter(df, covariates.wanted(request.formula, taken))
    rows, cluster = follow_up.learn(frame, cols, request.weight_type, request.exact)
    terms, x = covariates.learn(frame, request.formula, taken, outcomes)
    terms = terms._replace(offset=offset_col)
    offset, typical = terms.offsets(frame), terms.typical(frame, x, rows.rows.stratum)
    return arrange(frame, cols, request, rows, cluster, terms, x, offset)._replace(typical=typical)


def arrange(
    frame: pd.DataFrame,
    cols: ColumnNames,
    request: Request,
    rows: FollowUp,
    cluster: Ints | None,
    terms: Any,
    x: Floats,
    offset: Floats | None = None,
    cause: Ints | None = None,
) -> Reading:
    """Standardise `x` and sort it by time, both in place, since it is most of a fit's memory."""
    if cluster is not None and cols.cluster is None:  # sampling weights cluster by subject
        cols = cols._replace(cluster=cols.subject)
    order = rows.rows.time_order()
    sets = follow_up.risk_sets(rows._replace(rows=rows.rows.take(order)), cols, request.exact)
    scaling = standardise(x)
    put_in_order(x, order)
    if offset is not None:
        scaling = scaling._replace(offset=float(offset.mean()))
        sets.offset = offset[order] - scaling.offset
    cluster, cause = (None if codes is None else codes[order] for codes in (cluster, cause))
    data = SurvivalData(
        risk_sets=sets,
        x=x,
        scaling=scaling,
        weight_type=rows.weight_type,
        cluster=cluster,
        cause=cause,
    )
    robust = bool(request.robust) or cluster is not None or not rows.weight_type.are_counts
    advice.warn_of_doubtful_weights(cols.weight, request.weight_type, data, robust)
    order = order.astype(np.min_scalar_type(len(order)))  # it is kept through the fit
    return Reading(frame, cols, rows, terms, data, order, robust, [])


def advise(results: Results, maximum: Maximum, reading: Reading) -> None:
    """What every model with one formula says of its fit."""
    event, diverging = reading.follow_up.rows.event, maximum.diverging
    where = advice.eventless_levels(results.covariates, reading.frame, event, diverging)
    advice.warn_of_no_maximum(results, maximum, where and f"There are no events where {where}. ")


def advise_on_risk_sets(results: Results, maximum: Maximum, reading: Reading) -> None:
    """`advise`, for a likelihood with a factor for each risk set."""
    advise(results, maximum, reading)
    advice.warn_of_short_sandwich(results, maximum)


def fit(
    kind: type[Fitted],
    reading: Reading,
    model: Model,
    controls: Controls,
    advise: Callable[[Fitted, Maximum, Reading], None] = advise_on_risk_sets,
    *,
    initial: Floats | None = None,
    labels: list[Hashable] | None = None,
    keep_rows: bool = False,
    **fields: Any,
) -> Fitted:
    """`fields` are those that the `kind` of results adds, and `labels` are `Results.labels`."""
    with advice.translated(kind.messages, labels or reading.covariates.names):
        maximum = model.maximise(reading.data, controls, initial)
        estimate = covariance.estimate(maximum)
        baseline = maximum.model.baseline(maximum)
    results = kind(
        model=maximum.model,
        estimate=estimate,
        baseline=baseline,
        cols=reading.cols,
        covariates=reading.covariates,
        scaling=reading.data.scaling,
        sample=_sample(reading),
        timeline=Timeline.of(reading.follow_up, reading.data.risk_sets),
        fitted_at=time_of_fit(),
        frame_columns=frames.column_names(reading.frame),
        typical=reading.typical,
        training=_training_rows(reading, estimate.beta) if keep_rows else None,
        **fields,
    )
    advise(results, maximum, reading)
    return results


def time_of_fit() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def _sample(reading: Reading) -> Sample:
    rows, failing = reading.follow_up, reading.data.failing_subjects
    subjects, censored = rows.subjects, ~rows.rows.event
    is_sampled = censored.any() and not rows.weight_type.are_counts
    return Sample(
        len(subjects),
        float(subjects.sum()),
        float(subjects[censored].sum()),
        float(failing.sum()),
        float(failing.max()),
        rows.strata,
        rows.clusters,
        rows.weight_type,
        rows.weight_unit,
        float(rows.rows.weight[censored].mean()) if is_sampled else 1.0,
    )


def _training_rows(reading: Reading, beta: Floats) -> TrainingRows:
    frame, data, subject = reading.frame, reading.data, reading.cols.subject
    log_risk = np.empty(len(frame))
    log_risk[reading.order] = data.at_row_ends(data.comparable_log_risk(beta))
    subjects = None if subject is None else pd.Index(columns.find(frame, subject).copy())
    return TrainingRows(frame.index.copy(), reading.follow_up.rows, subjects, log_risk)
