"""The tests, intervals and curves, in fits of the same data, and their growth with the rows."""

from functools import partial

import numpy as np
from scipy import stats

from lifelines_pb import ExactPBCoxFitter
from tests.programs.benchmarks import data, measure
from tests.programs.benchmarks.report import markdown

COVARIATES = 5
CASES = {
    "10,000 rows, 60 times": (10**4, 60),
    "100,000 rows, 60 times": (10**5, 60),
    "100,000 rows, untied": (10**5, None),
}


def _fit(df, offset_col=None, robust=False, **settings):
    return ExactPBCoxFitter(**settings).fit(df, "T", "E", robust=robust, offset_col=offset_col)


def _calls(df):
    model, robust = _fit(df), _fit(df, robust=True)
    times = np.linspace(0.05, 1, 20)
    curves = model.standardized_survival(df, "x0", [0, 1], times)
    return {
        "`fit`": partial(_fit, df),
        "`fit`, `offset_col`": partial(_fit, df, "x0"),
        "`fit`, `firth=True`": partial(_fit, df, firth=True),
        "`wald_test`": partial(model.wald_test, "x0 = 0"),
        "`hazard_ratios`, every row": partial(model.hazard_ratios, df, df[:1]),
        "`score_test`": partial(model.score_test, df),
        "`proportional_hazards_test`": partial(model.proportional_hazards_test, df),
        "`likelihood_ratio_test`": partial(model.likelihood_ratio_test, df, "x1 + x2 + x3 + x4"),
        "`anova`, 5 terms": partial(model.anova, df),
        "`profile_confidence_intervals`, 1 column": partial(
            model.profile_confidence_intervals, df, "x0"
        ),
        "`predict_survival_intervals`, every row x 20 times": partial(
            model.predict_survival_intervals, df, times
        ),
        "`standardized_survival`, 2 values x 20 times": partial(
            model.standardized_survival, df, "x0", [0, 1], times
        ),
        "the same, robust": partial(robust.standardized_survival, df, "x0", [0, 1], times),
        "`restricted_mean`": partial(curves.restricted_mean, 1),
    }


def _check(found):
    """In samples this large, the likelihood's answers are close to Wald's."""
    model, wald = found["`fit`"], found["`wald_test`"].test_statistic
    assert abs(found["`likelihood_ratio_test`"].test_statistic / wald - 1) < 0.05
    ends = found["`profile_confidence_intervals`, 1 column"].iloc[0]
    z = (ends - model.params_["x0"]) / model.standard_errors_["x0"]
    np.testing.assert_allclose(z, stats.norm.interval(0.95), atol=0.02)
    plain = found["`standardized_survival`, 2 values x 20 times"].table
    np.testing.assert_allclose(found["the same, robust"].table.se, plain.se, rtol=0.1)


def _seconds(calls):
    _check({name: call() for name, call in calls.items() if "anova" not in name})
    programs = {name: lambda c=call: measure.timed(c)[0] for name, call in calls.items()}
    return measure.alternate(programs, fewest=1, seconds=5)


def tools():
    calls = [_calls(data.design(rows, COVARIATES, times)) for rows, times in CASES.values()]
    seconds = [_seconds(case) for case in calls]
    rows = [
        [
            name,
            *(f"{case[name] / case['`fit`']:.2f}" for case in seconds),
            f"{seconds[1][name] / seconds[0][name]:.1f}",
            f"{measure.peak_megabytes(call):,.0f}",
        ]
        for name, call in calls[1].items()
    ]
    header = [f"Time in fits, {COVARIATES} covariates", *CASES, "Time x, for 10 x the rows"]
    return markdown([*header, "MB at 100,000 rows, 60 times"], rows)


PARTS = [tools]
