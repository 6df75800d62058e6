"""Competing risks, beside PyDTS and one CoxPHFitter for each cause.

PyDTS fits a logistic model, so only its time is compared. It comes with the `benchmark` extra.
"""

import importlib.util
import warnings

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter

from lifelines_pb import ExactPBCompetingRisksFitter
from tests.benchmarks import data, measure
from tests.benchmarks.report import markdown

TIMES, COVARIATES = 30, 5


def effects(causes):
    return np.array([np.roll(data.coefficients(COVARIATES), k) / (1 + k) for k in range(causes)])


def design(n, causes):
    random = np.random.default_rng(0)
    x = random.standard_normal((n, COVARIATES))
    latent = random.exponential(causes * TIMES / np.exp(x @ effects(causes).T))
    failure = np.ceil(latent.min(axis=1))
    leaving = np.minimum(random.geometric(0.5 / TIMES, n), TIMES)
    return (
        pd.DataFrame(x)
        .add_prefix("x")
        .assign(
            T=np.minimum(failure, leaving).astype(int),
            E=np.where(failure <= leaving, latent.argmin(axis=1) + 1, 0),
        )
    )


def ours(df, ties):
    model = ExactPBCompetingRisksFitter(ties=ties).fit(df, "T", "E", show_progress=False)
    miss = (model.params_ - effects(df.E.max()).ravel()) / model.standard_errors_
    assert miss.abs().max() < 4, "the fit is far from the truth"


def lifelines_for_each_cause(df):
    for cause in range(1, df.E.max() + 1):
        assert len(CoxPHFitter().fit(df.assign(E=df.E.eq(cause)), "T", "E").summary)


def pydts(df):
    from pydts.fitters import TwoStagesFitter

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fitter = TwoStagesFitter()
        fitter.fit(df.rename(columns={"T": "X", "E": "J"}).assign(pid=np.arange(len(df))))
    assert len(fitter.get_beta_SE())


def _row(n, causes, ties, with_pydts, fewest):
    df = design(n, causes)
    actions = {"ours": lambda: ours(df, ties), "lifelines": lambda: lifelines_for_each_cause(df)}
    if with_pydts and importlib.util.find_spec("pydts"):
        actions["PyDTS"] = lambda: pydts(df)
    programs = {name: lambda a=action: measure.timed(a)[0] for name, action in actions.items()}
    seconds = measure.alternate(programs, fewest)
    others = [
        f"{seconds[name]:.2f} ({seconds['ours'] / seconds[name]:.2f})" if name in seconds else ""
        for name in ("lifelines", "PyDTS")
    ]
    if with_pydts and "PyDTS" not in seconds:
        others[1] = "not installed"
    memory = f"{measure.peak_megabytes(actions['ours']):,.0f}"
    return [f"{n:,} rows, {causes} causes, `{ties}`", f"{seconds['ours']:.2f}", memory, *others]


def competing():
    rows = [
        _row(10**4, 2, "pb", with_pydts=True, fewest=3),
        _row(10**4, 3, "pb", with_pydts=False, fewest=3),
        _row(10**6, 3, "auto", with_pydts=False, fewest=1),
    ]
    header = ["Case", "Ours (s)", "MB", "`CoxPHFitter` per cause (s, ratio)", "PyDTS (s, ratio)"]
    return markdown(header, rows)
