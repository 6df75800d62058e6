"""Residuals as frames, scores on a data set, and refits at shorter follow-up."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data.options import require_choice
from lifelines_pb._inference.concordance import concordance
from lifelines_pb._models.cox.fit import solve
from lifelines_pb._numerics.arrays import slack
from lifelines_pb._optimize.newton import Controls
from lifelines_pb._results.results import Results
from lifelines_pb._results.summary import covariate_index
from lifelines_pb._risk_sets.sets import RiskSets

_KINDS = ("martingale", "deviance", "score", "delta_beta", "schoenfeld", "scaled_schoenfeld")


def residuals(results: Results, df: pd.DataFrame, kind: str) -> pd.DataFrame:
    require_choice("kind", kind, _KINDS)
    df, data = results.read(df)
    values = getattr(results.residuals(df, data), kind)()
    order, event = data.by_time(), data.rows.event
    if values.ndim == 1:
        event_name = "E" if results.cols.event is None else results.cols.event
        frame = pd.DataFrame({0: data.stop[order], 1: event[order], 2: values[order]})
        return frame.set_axis([results.cols.stop, event_name, kind], axis=1).set_axis(
            df.index[order]
        )
    position = order
    if kind.endswith("schoenfeld"):
        order = data.repeats(order[event[order]])
        position = (np.cumsum(event) - 1)[order]
    return pd.DataFrame(values[position], df.index[order], covariate_index(results))


def defined(concordance_index: float) -> float:
    if np.isnan(concordance_index):
        raise ValueError("The concordance is undefined: nobody is seen to outlive an event.")
    return concordance_index


def score(results: Results, df: pd.DataFrame, method: str) -> float:
    require_choice("scoring_method", method, ("log_likelihood", "concordance_index"))
    df, data = results.read(df)
    if method == "log_likelihood" and data.rows.event.any():
        return results.residuals(df, data).log_likelihood / len(df)
    risk = results.log_partial_hazard(results.covariates.matrix(df))
    if method == "log_likelihood":
        return 0.0  # a product over no event times
    return defined(concordance(RiskSets(data.rows), risk) if data.rows.event.any() else np.nan)


def followup_hazard_ratios(
    results: Results, df: pd.DataFrame, times: Iterable[Any]
) -> pd.DataFrame:
    df, data = results.read(df)
    problem = results.problem(df, data)
    # No error is shown, so the cheapest will do, and naming it stops advice about it.
    model = replace(results.model, robust=False, variance="breslow")
    stop, span = data.stop, data.times[-1] - data.times[0]
    ends, first = (
        np.unique(data.argument_times(times, "followup_times")),
        stop[data.rows.event].min(),
    )
    reached = data.reached_at(stop)
    latest = stop.max() + max((stop - reached)[stop.argmax()], slack(stop.max(), span))
    ratios = []
    for end, reach in zip(ends, ends + slack(ends, span)):
        if reach < reached[data.rows.event].min() or end > latest:
            raise ValueError(
                f"The follow-up time {end:.12g} must lie between the first event, at "
                f"{first:.12g}, and the longest duration, {stop.max():.12g}."
            )
        sets = RiskSets(data.rows._replace(event=data.rows.event & (reached <= reach)))
        shorter = problem._replace(risk_sets=sets)
        beta = solve(model, shorter, results.covariates.names, Controls(), None).beta
        ratios.append(np.exp(beta / results.scaling.scale)[results.estimated])
    return pd.DataFrame(ratios, ends, covariate_index(results))
