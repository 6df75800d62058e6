"""Samples from a known proportional-hazards model, under many kinds of follow-up."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

COVARIATES = {
    "normal": lambda random, n: random.standard_normal(n),
    "rare binary": lambda random, n: 1.0 * (random.random(n) < 0.1),
    "skewed": lambda random, n: random.lognormal(0, 0.75, n) - 1,
    "heavy-tailed": lambda random, n: random.standard_t(3, n),
}
HORIZONS = np.array([0.2, 0.4, 0.6, 0.8, 1.0])
"""These lie on every grid. Nobody is followed for longer than 1."""
_PERIOD = 0.2
_FRESH = 500


class Design(NamedTuple):
    follow_up: str = "cohort"
    """Or "strata", "late entry", "start-stop" or "recurrent"."""
    size: int = 0
    """Subjects in a stratum, or about the number at risk under late entry. 0 is everybody."""
    times: int = 0
    """Grid points in one unit of time. 0 is no rounding."""
    events: float = 0.7
    """The share that would fail within one unit of time."""
    covariate: str = "normal"
    p: int = 1
    weights: str = "none"
    """Or "counts" of like subjects; or sampling weights, "fractional" or "whole"."""
    n: int = 1000
    beta: float = 1.0
    """The first covariate's coefficient, which is the one that is judged."""
    robust: bool = False
    """Sampling weights get robust errors in any case."""

    @property
    def coefficients(self):
        others = np.arange(self.p - 1)
        return np.append(self.beta, 0.5 * (-1.0) ** others / np.sqrt(max(self.p - 1, 1)))

    @property
    def names(self):
        return [f"x{k}" for k in range(self.p)]


class Sample(NamedTuple):
    df: pd.DataFrame
    arguments: dict
    """For `fit`, after the duration "T" and the event "E"."""
    fresh: pd.DataFrame
    """Other subjects of the same strata, with their times of entry."""
    survival: np.ndarray
    """Their true survival at `HORIZONS` after entry. (horizons, subjects)"""
    scores: np.ndarray
    """The true model's, for its intercept and first coefficient. They have mean 0."""


def _covariates(design, random, n):
    first = COVARIATES[design.covariate](random, n)
    x = np.column_stack([first, random.standard_normal((n, design.p - 1))])
    return np.round(x) if design.weights == "counts" else x


@cache
def _baseline_hazard(design):
    risk = _risk(design, _covariates(design, np.random.default_rng(0), 5000))
    return np.exp(brentq(lambda h: np.exp(-np.exp(h) * risk).mean() - 1 + design.events, -30, 30))


def _risk(design, x):
    return np.exp(np.minimum(x @ design.coefficients, 300))


def _rounded_up(design, time):
    return np.ceil(time * design.times - 1e-9) / design.times if design.times else time


def _entries(design, random, n):
    if design.follow_up != "late entry":
        return np.zeros(n)
    mean_stay = 0.8 * (1 - 0.6 * design.events)
    return _rounded_up(design, random.uniform(0, design.n * mean_stay / design.size, n))


def _spells(design, random, x, level):
    """Each subject's rows, one round at a time: who, x, start, stop, event and martingale."""
    who, start = np.arange(design.n), np.zeros(design.n)
    leaves = _rounded_up(design, np.minimum(random.uniform(0.001, 3, design.n), 1))
    for period in range(1, 11):  # which is also the most events of one subject
        end = leaves[who]
        if design.follow_up == "start-stop":
            end = np.minimum(end, period / round(1 / _PERIOD))
        hazard = level[who] * _risk(design, x)
        wait = random.exponential(size=len(who)) / hazard
        # The floor keeps the shortest spells longer than the fitter's tolerance for rounding.
        failure = _rounded_up(design, start + np.clip(wait, 1e-7 * (1 + wait), 2))
        stop, event = np.minimum(failure, end), failure <= end
        yield who, x, start, stop, event, event - hazard * np.minimum(wait, end - start)
        again = {"start-stop": ~event, "recurrent": event}.get(design.follow_up, False)
        again = again & (stop < leaves[who])
        if not again.any():
            return
        who, x, start = who[again], x[again], stop[again]
        if design.follow_up == "start-stop":
            changes = random.random((len(who), 1)) < 0.5
            x = np.where(changes, _covariates(design, random, len(who)), x)


def draw(design, seed):
    random, n = np.random.default_rng(seed), design.n
    is_stratified = design.size and design.follow_up != "late entry"
    stratum = np.arange(n) // (design.size if is_stratified else n)
    levels = np.full(stratum[-1] + 1, _baseline_hazard(design._replace(n=0, size=0, times=0)))
    if is_stratified:
        levels *= random.lognormal(0, 0.5, len(levels))
    spells = _spells(design, random, _covariates(design, random, n), levels[stratum])
    who, x, start, stop, event, martingale = map(np.concatenate, zip(*spells))
    entry = _entries(design, random, n)[who]
    df = pd.DataFrame(x, columns=design.names).assign(T=entry + stop, E=event)
    arguments = {}
    if is_stratified:
        df["stratum"], arguments["strata"] = stratum[who], "stratum"
    if design.follow_up in ("late entry", "start-stop", "recurrent"):
        df["entry"], arguments["entry_col"] = entry + start, "entry"
    if design.weights == "counts":
        df = df.groupby(list(df), as_index=False).size().rename(columns={"size": "weight"})
        arguments["weights_col"] = "weight"
    elif design.weights != "none":
        is_whole = design.weights == "whole"
        weight = random.integers(1, 4, n) if is_whole else random.uniform(0.5, 1.5, n)
        df["weight"], martingale = weight[who], martingale * weight[who]
        arguments["weights_col"] = "weight"
    if design.robust or design.weights in ("fractional", "whole"):
        arguments["robust"] = True
        if len(who) > n:
            df["subject"], arguments["cluster_col"] = who, "subject"

    new_x, new_stratum = _covariates(design, random, _FRESH), random.choice(stratum, _FRESH)
    fresh = pd.DataFrame(new_x, columns=design.names)
    fresh = fresh.assign(stratum=new_stratum, entry=_entries(design, random, _FRESH))
    survival = np.exp(-np.outer(HORIZONS, levels[new_stratum] * _risk(design, new_x)))
    scores = np.array([martingale.sum(), martingale @ x[:, 0]])
    return Sample(df, arguments, fresh, survival, scores)
