"""A fit on rows with outcomes, such as its training data: residuals as frames, and scores."""

import numpy as np
import pandas as pd

from lifelines_pb._data.follow_up import FollowUp
from lifelines_pb._data.options import require_choice
from lifelines_pb._inference.concordance import concordance
from lifelines_pb._inference.residuals import Residuals
from lifelines_pb._results import advice
from lifelines_pb._results.results import Results

_KINDS = ("martingale", "deviance", "score", "delta_beta", "schoenfeld", "scaled_schoenfeld")


def evaluated(results: Results, frame: pd.DataFrame, rows: FollowUp) -> Residuals:
    with advice.translated(results.messages, results.labels):
        return Residuals(results.model, results.survival_data(frame, rows), results.estimate)


def table(results: Results, df: pd.DataFrame, kind: str) -> pd.DataFrame:
    require_choice("kind", kind, _KINDS)
    frame, rows = results.read(df)
    residuals = evaluated(results, frame, rows)
    values, order, cols = getattr(residuals, kind)(), rows.by_time(), results.cols
    if kind in ("score", "delta_beta"):
        return pd.DataFrame(values[order], frame.index[order], results.index)
    tables = []
    for k, event in enumerate(residuals.events):
        if kind.endswith("schoenfeld"):  # only the failing rows have these
            failing = rows.repeats(order[event[order]])
            position = (np.cumsum(rows.rows.event) - 1)[failing]
            tables.append(pd.DataFrame(values[position], frame.index[failing], results.index))
        else:
            # Named afterwards, since a column of the caller's may have the name of the residual.
            parts = {0: rows.stop[order], 1: event[order], 2: values[order, k]}
            names = [cols.stop, "E" if cols.event is None else cols.event, kind]
            tables.append(pd.DataFrame(parts, frame.index[order]).set_axis(names, axis=1))
    return results.stacked(tables)


def defined(concordance_index: float) -> float:
    if np.isnan(concordance_index):
        raise ValueError("The concordance is undefined: nobody is seen to outlive an event.")
    return concordance_index


def score(results: Results, df: pd.DataFrame, method: str) -> float:
    require_choice("scoring_method", method, ("log_likelihood", "concordance_index"))
    df, rows = results.read(df)
    if method == "log_likelihood" and rows.rows.event.any():
        return evaluated(results, df, rows).log_likelihood / len(df)
    x = results.covariates.matrix(df)
    if not rows.rows.event.any():
        return 0.0 if method == "log_likelihood" else defined(np.nan)  # a product over no times
    return defined(concordance(*results.ranked(df, rows, x)))
