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
    df, data = results.read(df)
    values = getattr(evaluated(results, df, data), kind)()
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
    return pd.DataFrame(values[position], df.index[order], results.index)


def defined(concordance_index: float) -> float:
    if np.isnan(concordance_index):
        raise ValueError("The concordance is undefined: nobody is seen to outlive an event.")
    return concordance_index


def score(results: Results, df: pd.DataFrame, method: str) -> float:
    require_choice("scoring_method", method, ("log_likelihood", "concordance_index"))
    df, data = results.read(df)
    if method == "log_likelihood" and data.rows.event.any():
        return evaluated(results, df, data).log_likelihood / len(df)
    risk = results.log_partial_hazard(results.covariates.matrix(df), df)
    if method == "log_likelihood":
        return 0.0  # a product over no event times
    return defined(concordance(RiskSets(data.rows), risk) if data.rows.event.any() else np.nan)
