"""Competing risks, beside PyDTS and one CoxPHFitter for each cause.

PyDTS fits a logistic model, so only its time is compared. It comes with the `benchmark` extra.
"""

import importlib.util
import warnings

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter

from lifelines_pb import ExactPBCompetingRisksFitter
from tests.programs.benchmarks import data, measure
from tests.programs.benchmarks.report import markdown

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

    renamed = df.rename(columns={"T": "X", "E": "J"}).assign(pid=np.arange(len(df)))

    def fit():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fitter = TwoStagesFitter()
            fitter.fit(renamed)
        assert len(fitter.get_beta_SE())

    return fit


def _row(n, causes, ties, with_pydts):
    df = design(n, causes)
    actions = {"ours": lambda: ours(df, ties), "lifelines": lambda: lifelines_for_each_cause(df)}
    if with_pydts:
        actions["PyDTS"] = pydts(df)
    programs = {name: lambda a=action: measure.timed(a)[0] for name, action in actions.items()}
    seconds = measure.alternate(programs, fewest=1)
    ratios = [
        f"{seconds['ours'] / seconds[name]:.2f}" if name in seconds else ""
        for name in ("lifelines", "PyDTS")
    ]
    memory = f"{measure.peak_megabytes(actions['ours']):,.0f}"
    return [f"{n:,} rows, {causes} causes, `{ties}`", f"{seconds['ours']:.2f}", *ratios, memory]


def competing():
    has_pydts = importlib.util.find_spec("pydts") is not None
    rows = [_row(10**4, 2, "pb", has_pydts), _row(10**6, 3, "auto", False)]
    table = markdown(["Case", "Ours (s)", "/ `CoxPHFitter` per cause", "/ PyDTS", "MB"], rows)
    return table + ("" if has_pydts else "\n\nPyDTS is missing: install the `benchmark` extra.")


PARTS = [competing]
