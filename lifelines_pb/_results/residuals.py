"""A fit on rows with outcomes, such as its training data: residuals as frames, and scores."""

import numpy as np
import pandas as pd

from lifelines_pb._data.follow_up import FollowUp
from lifelines_pb._data.options import require_choice
from lifelines_pb._inference.concordance import concordance
from lifelines_pb._inference.residuals import Residuals
from lifelines_pb._results import advice
from lifelines_pb._results.results import Results
from lifelines_pb._risk_sets.sets import RiskSets

_KINDS = ("martingale", "deviance", "score", "delta_beta", "schoenfeld", "scaled_schoenfeld")


def evaluated(results: Results, frame: pd.DataFrame, rows: FollowUp) -> Residuals:
    with advice.translated(results.messages, results.labels):
        return Residuals(results.model, results.survival_data(frame, rows), results.estimate)


def table(results: Results, df: pd.DataFrame, kind: str) -> pd.DataFrame:
    require_choice("kind", kind, _KINDS)
    frame, rows = results.read(df)
    values = getattr(evaluated(results, frame, rows), kind)()
    order, event, cols = rows.by_time(), rows.rows.event, results.cols
    if values.ndim == 1:
        # Named afterwards, since a column of the caller's may have the name of the residual.
        parts = {0: rows.stop[order], 1: event[order], 2: values[order]}
        names = [cols.stop, "E" if cols.event is None else cols.event, kind]
        return pd.DataFrame(parts, frame.index[order]).set_axis(names, axis=1)
    position = order
    if kind.endswith("schoenfeld"):  # only the failing rows have these
        order = rows.repeats(order[event[order]])
        position = (np.cumsum(event) - 1)[order]
    return pd.DataFrame(values[position], frame.index[order], results.index)


def defined(concordance_index: float) -> float:
    if np.isnan(concordance_index):
        raise ValueError("The concordance is undefined: nobody is seen to outlive an event.")
    return concordance_index


def score(results: Results, df: pd.DataFrame, method: str) -> float:
    require_choice("scoring_method", method, ("log_likelihood", "concordance_index"))
    df, rows = results.read(df)
    if method == "log_likelihood" and rows.rows.event.any():
        return evaluated(results, df, rows).log_likelihood / len(df)
    risk = results.log_partial_hazard(results.covariates.matrix(df), df)
    if method == "log_likelihood":
        return 0.0  # a product over no event times
    return defined(concordance(RiskSets(rows.rows), risk) if rows.rows.event.any() else np.nan)
