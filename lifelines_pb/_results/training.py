"""The training data, given again: a fit keeps no covariates, but enough to recognise them.

Results that keep their rows' outcomes and risk scores compare those. The others compare the
log-likelihood at the estimate, which no order of rows changes and nearly any other edit does.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data import columns, follow_up
from lifelines_pb._data.alerts import listed, shown
from lifelines_pb._data.follow_up import FollowUp
from lifelines_pb._inference.covariance import dfbeta, meat, sandwich
from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._numerics.linear_algebra import dot
from lifelines_pb._optimize.newton import UNCHECKED_STEP
from lifelines_pb._results.results import Results
from lifelines_pb._risk_sets.sets import SurvivalRows
from lifelines_pb._risk_sets.survival_data import SurvivalData

_ROUNDING = 1e-7


class Training(NamedTuple):
    frame: pd.DataFrame
    follow_up: FollowUp
    data: SurvivalData


def _refuse(difference: str) -> ValueError:
    return ValueError(
        f"This needs the training data, and df is not that: {difference}. Pass the frame that was "
        "given to fit, in any order of rows, or fit to this one first."
    )


def _outcomes(rows: SurvivalRows) -> list[Floats]:
    return [np.asarray(part, float) for part in rows if part is not None]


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


def _covariates_differ(results: Results, rows: FollowUp, data: SurvivalData) -> str | None:
    """How they differ from the fit's, if they do."""
    # A column whose coefficient is 0 leaves no trace in the risk scores.
    names, offset = results.column_names, data.risk_sets.offset
    x, scaling = data.at_row_ends(data.x[:, : len(names)]), results.covariate_scaling
    mean, spread = x.mean(axis=0), x.std(axis=0, ddof=1 if len(x) > 1 else 0)
    shift = np.abs(mean - scaling.apply(scaling.mean))
    noise = _ROUNDING + 4 * np.spacing(np.abs(scaling.mean)) / scaling.scale
    if (changed := (shift > noise) | (np.minimum(np.abs(spread - 1), spread) > noise)).any():
        return f"the values of {listed(names[k] for k in np.flatnonzero(changed))} differ"
    if offset is not None:
        offset = data.at_row_ends(offset)
        rounding = _ROUNDING * offset.std() + 4 * np.spacing(abs(results.scaling.offset))
        if abs(offset.mean()) > rounding:
            return f"the values of {shown(results.covariates.offset)} differ"
    if results.training is None:
        model, beta, stored = results.model, results.estimate.beta, results.estimate.log_likelihood
        evaluation = model.likelihood(data).at(beta)
        value = model.criterion(data).at(beta, evaluation).value
        # The stored likelihood is from before the last step, and under a penalty it has a slope.
        last_step = UNCHECKED_STEP * dot(np.abs(evaluation.gradient), np.maximum(np.abs(beta), 1))
        is_same = abs(value - stored) <= 1e-6 + 1e-10 * abs(stored) + last_step
    else:
        log_risk = data.at_row_ends(data.risk_sets.log_risk(data.x, results.estimate.beta))
        ours = [*_outcomes(results.training.rows), results.training.log_risk]
        is_same = _same_rows(ours, [*_outcomes(rows.rows), log_risk])
    return None if is_same else "its covariates go with other outcomes"


def _with_clusters(results: Results, frame: pd.DataFrame, data: SurvivalData) -> SurvivalData:
    """The robust covariance is the trace that the clusters have left."""
    model, estimate = results.model, results.estimate
    data = replace(data, cluster=columns.labels(columns.find(frame, results.cols.cluster))[0])
    evaluation = model.likelihood(data).at(estimate.beta)
    count, arguments = len(results.coefficients), (model, data, estimate.beta, evaluation)

    def agrees(again: Floats) -> bool:
        is_close = np.isclose(np.diag(again), np.diag(estimate.covariance), rtol=1e-3, atol=1e-20)
        return bool(is_close.any())

    # The meat alone is quicker, and is what 0.2.0 stored even for separated data.
    plain = meat(data, dfbeta(*arguments))
    if count and not (agrees(plain) or agrees(sandwich(*arguments))):
        raise _refuse(f"{shown(results.cols.cluster)} groups its rows in other clusters")
    return data


def _numberings(
    results: Results, frame: pd.DataFrame, rows: FollowUp
) -> Iterator[tuple[pd.DataFrame, FollowUp]]:
    """With the fit's strata: matched by label, or else by order, as after a renaming."""
    known, names = results.sample.strata, results.cols.strata
    if known:
        with suppress(follow_up.UnseenStratum):
            stratum = follow_up.known_strata(frame, names, known)
            yield frame, rows._replace(rows=rows.rows._replace(stratum=stratum), strata=known)
    if len(rows.strata) == len(known):
        frame = frame.copy(deep=False)
        for k, name in enumerate(names):
            labels = [label[k] for label in known] if len(names) > 1 else known
            frame[name] = np.fromiter(labels, object)[rows.rows.stratum]
        yield frame, rows._replace(strata=known)


def read(results: Results, df: Any) -> Training:
    frame, rows = results.read(df)
    kept = results.training
    if results.sample.rows not in (len(frame), 0):  # 0 in a pickle that did not record it
        raise _refuse(f"it has {len(frame):,} rows, and the fit had {results.sample.rows:,}")
    refusal = _refuse("its times, events, weights or strata differ")
    if not np.array_equal(rows.times, results.timeline.times):
        raise refusal
    for labelled, numbered in _numberings(results, frame, rows):
        if kept is not None and not _same_rows(_outcomes(kept.rows), _outcomes(numbered.rows)):
            continue
        data = results.survival_data(labelled, numbered)
        if difference := _covariates_differ(results, numbered, data):
            refusal = _refuse(difference)
            continue
        if results.cols.cluster is not None:
            data = _with_clusters(results, frame, data)
        return Training(labelled, numbered, data)
    raise refusal
