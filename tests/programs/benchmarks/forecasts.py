"""Forecasts for 100,000 subjects, beside the fit to the same rows."""

import numpy as np

from lifelines_pb import ExactPBCoxTimeVaryingFitter
from tests.programs.benchmarks import data, measure
from tests.programs.benchmarks.report import markdown


def _compare(months, p, ties):
    df, fitter = data.panel(100_000, months, p), ExactPBCoxTimeVaryingFitter(ties=ties)
    actions = {
        "fit": lambda: fitter.fit(df, "E", "start", "T", id_col="id"),
        "forecast": lambda: fitter.predict_survival_function(df),
    }
    seconds = measure.alternate({k: lambda a=a: measure.timed(a)[0] for k, a in actions.items()})
    # At the estimate, the subjects' cumulative hazards add up to about the number of events.
    hazard = -np.log(fitter.predict_survival_function(df).min()).sum()
    assert abs(hazard / df.E.sum() - 1) < 0.1
    fit, forecast = seconds.values()
    case = f"100,000 subjects x {months} months x {p}, {ties}"
    return [case, f"{len(df):,}", f"{fit:.2f}", f"{forecast:.2f}", f"{forecast / fit:.2f}"]


def forecasts():
    rows = [_compare(*case) for case in [(24, 10, "pb"), (12, 2, "pb"), (12, 2, "efron")]]
    return markdown(["Case", "Rows", "Fit (s)", "Forecast (s)", "Forecast / fit"], rows)


PARTS = [forecasts]
