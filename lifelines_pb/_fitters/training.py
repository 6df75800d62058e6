"""The training data, given again: a fit keeps no covariates, but enough to recognise them."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._arrays import Floats
from lifelines_pb._data import columns, follow_up
from lifelines_pb._data.alerts import listed, shown
from lifelines_pb._data.follow_up import FollowUp
from lifelines_pb._estimation.problem import Problem
from lifelines_pb._fitters.record import Record
from lifelines_pb._inference import variance
from lifelines_pb._products import row_products

_ROUNDING = 1e-7


class Training(NamedTuple):
    frame: pd.DataFrame
    follow_up: FollowUp
    problem: Problem


def _refuse(difference: str) -> ValueError:
    return ValueError(
        f"This needs the training data, and df is not that: {difference}. Pass the frame that was "
        "given to fit, in any order of rows, or fit to this one first."
    )


def _outcomes(data: FollowUp) -> list[Floats]:
    return [np.asarray(part, float) for part in data.rows if part is not None]


def _same_rows(ours: list[Floats], theirs: list[Floats]) -> bool:
    """In any order. The last column may differ by rounding."""

    def agree(first: list[Floats], second: list[Floats]) -> bool:
        slack = _ROUNDING * (1 + np.abs(first[-1]))
        exact = all(map(np.array_equal, first[:-1], second[:-1]))
        return exact and bool((np.abs(first[-1] - second[-1]) <= slack).all())

    def in_order(parts: list[Floats]) -> list[Floats]:
        order = np.lexsort(parts[::-1])
        return [part[order] for part in parts]

    return agree(ours, theirs) or agree(in_order(ours), in_order(theirs))


def _covariates_differ(record: Record, data: FollowUp, x: Floats) -> str | None:
    """How they differ from the fit's, if they do."""
    # A column whose coefficient is 0 leaves no trace in the risk scores.
    mean, spread = x.mean(axis=0), x.std(axis=0, ddof=1 if len(x) > 1 else 0)
    shift = np.abs(mean - record.scaling.apply(record.scaling.mean))
    noise = _ROUNDING + 4 * np.spacing(np.abs(record.scaling.mean)) / record.scaling.scale
    if (changed := (shift > noise) | (np.minimum(np.abs(spread - 1), spread) > noise)).any():
        names = [*record.covariates.names, record.covariates.offset]
        return f"the values of {listed(names[k] for k in np.flatnonzero(changed))} differ"
    log_risk = row_products(x, record.estimate.beta)
    ours, theirs = _outcomes(record.follow_up), _outcomes(data)
    if not _same_rows([*ours, record.log_risk], [*theirs, log_risk]):
        return "its covariates go with other outcomes"
    return None


def _with_clusters(record: Record, frame: pd.DataFrame, problem: Problem) -> Problem:
    """The robust covariance is the trace that the clusters have left."""
    model, estimate = record.model, record.estimate
    problem = problem._replace(cluster=columns.labels(columns.find(frame, record.roles.cluster))[0])
    point = model.likelihood(problem, estimate.start, estimate.reference).at(estimate.beta)
    count, arguments = len(record.coefficients), (model, problem, estimate.beta, point)

    def agrees(again: Floats) -> bool:
        is_close = np.isclose(np.diag(again), np.diag(estimate.covariance), rtol=1e-3, atol=1e-20)
        return bool(is_close[:count].any())

    # The scatter alone is quicker, and is what 0.2.0 stored even for separated data.
    scatter = variance.scatter(problem, variance.unit_changes(*arguments))
    if count and not (agrees(scatter) or agrees(variance.sandwich(*arguments))):
        raise _refuse(f"{shown(record.roles.cluster)} groups its rows in other clusters")
    return problem


def _numberings(
    record: Record, frame: pd.DataFrame, data: FollowUp
) -> Iterator[tuple[pd.DataFrame, FollowUp]]:
    """With the fit's strata: matched by label, or else by order, as after a renaming."""
    known, names = record.follow_up.strata, record.roles.strata
    if known:
        with suppress(follow_up.UnseenStratum):
            stratum = follow_up.known_strata(frame, names, known)
            yield frame, data._replace(rows=data.rows._replace(stratum=stratum), strata=known)
    if len(data.strata) == len(known):
        frame = frame.copy(deep=False)
        for k, name in enumerate(names):
            labels = [label[k] for label in known] if len(names) > 1 else known
            frame[name] = np.fromiter(labels, object)[data.rows.stratum]
        yield frame, data._replace(strata=known)


def read(record: Record, df: Any) -> Training:
    frame, data = record.read(df)
    known = record.follow_up
    if len(frame) != len(record.index):
        raise _refuse(f"it has {len(frame):,} rows, and the fit had {len(record.index):,}")
    refusal = _refuse("its times, events, weights or strata differ")
    if not np.array_equal(data.times, known.times):
        raise refusal
    for labelled, numbered in _numberings(record, frame, data):
        if not _same_rows(_outcomes(known), _outcomes(numbered)):
            continue
        problem = record.problem(labelled, numbered)
        if difference := _covariates_differ(record, numbered, problem.x):
            refusal = _refuse(difference)
            continue
        if record.roles.cluster is not None:
            problem = _with_clusters(record, frame, problem)
        return Training(labelled, numbered, problem)
    raise refusal
