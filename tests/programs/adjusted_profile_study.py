"""Designs chosen to break the adjusted profile likelihood.

None is in the bias study, or was used to choose the likelihood's constants. Each sample is fitted
before its times are rounded, by Cox's likelihood, and after. With --constants, one large sample of
each design is fitted under other choices of h and c.
"""

import argparse
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, ConvergenceWarning
from scipy.stats import norm

from lifelines_pb import ExactPBCoxFitter
from lifelines_pb._likelihoods import adjusted_factors

FIVE = np.linspace(0.2, 1, 5)
UNEVEN = np.array([0.02, 0.05, 0.1, 0.5, 0.55, 1])


def normal(random, n):
    return random.standard_normal(n)


def binary(share):
    return lambda random, n: 1.0 * (random.random(n) < share)


def exponential(random, n):
    return random.exponential(size=n) - 1


def lognormal(random, n):
    return random.lognormal(0, 1, n) - 1


class Design(NamedTuple):
    covariate: Callable = normal
    beta: float = 1.0
    grid: np.ndarray = FIVE
    hazard: float = 1.5
    """Over the whole follow-up, at x = 0."""
    sizes: tuple = ()
    """Of the strata, in turn. By default there is one."""
    dropout: float = 0.2
    """The share who leave at a grid point drawn at random."""
    leave_between: bool = False
    """Whether they leave between grid points instead, and are recorded at the next."""
    spells: int = 1
    """The most events of one subject. Above 1, the errors are clustered by subject."""
    weight_spread: float = 0
    """The standard deviation of the log sampling weights."""
    survivors_kept: float = 1
    """The share of those without an event who are sampled, and weighted to stand for all."""
    n: int = 600


DESIGNS = {
    "lognormal x": Design(lognormal, 0.5),
    "lognormal x, negative effect": Design(lognormal, -1),
    "exponential x, strata of 3": Design(exponential, sizes=(3,)),
    "exponential x, negative effect, pairs": Design(exponential, -1, sizes=(2,)),
    "3% exposed, ratio 4.5": Design(binary(0.03), 1.5, n=1000),
    "5% exposed, ratio 0.22": Design(binary(0.05), -1.5, n=1000),
    "10% exposed, strata of 4": Design(binary(0.1), 1.5, sizes=(4,), n=1000),
    "half exposed, ratio 2, pairs": Design(binary(0.5), 0.7, sizes=(2,), n=1000),
    "half exposed, ratio 12, pairs": Design(binary(0.5), 2.5, hazard=0.5, sizes=(2,), n=1000),
    "beta -3": Design(beta=-3),
    "beta 2.5, strata of 4": Design(beta=2.5, sizes=(4,)),
    "beta 2, pairs": Design(beta=2, sizes=(2,)),
    "beta 0.3, pairs": Design(beta=0.3, sizes=(2,), n=1000),
    "uneven grid": Design(grid=UNEVEN),
    "uneven grid, strata of 3": Design(grid=UNEVEN, sizes=(3,)),
    "one giant tie, then a fine grid": Design(grid=np.linspace(0.6, 1, 41)),
    "one inspection": Design(grid=np.ones(1)),
    "one inspection, strata of 5": Design(grid=np.ones(1), sizes=(5,)),
    "one inspection, pairs": Design(grid=np.ones(1), sizes=(2,)),
    "nearly all fail by the second time": Design(hazard=15),
    "the same, strata of 5": Design(hazard=15, sizes=(5,)),
    "95% censored": Design(hazard=0.05, dropout=0.8, n=2000),
    "90% censored, strata of 3": Design(hazard=0.1, dropout=0.8, sizes=(3,), n=2000),
    "censored between grid points": Design(dropout=0.6, leave_between=True),
    "strata of 2 to 100": Design(sizes=(2,) * 20 + (3,) * 10 + (10,) * 3 + (100,)),
    "recurrent events": Design(spells=5, n=300),
    "recurrent events, strata of 3": Design(spells=5, sizes=(3,), n=300),
    "lognormal weights": Design(weight_spread=1),
    "lognormal weights, strata of 5": Design(weight_spread=1, sizes=(5,)),
    "a fifth of the survivors, weighted": Design(hazard=0.15, survivors_kept=0.2, n=2000),
}
CONSTANTS = {
    "4, c": (4, 1),
    "3, c": (3, 1),
    "5, c": (5, 1),
    "8, c": (8, 1),
    "4, 0.9 c": (4, 0.9),
    "4, 1.1 c": (4, 1.1),
    "2, 0.8 c": (2, 0.8),
}
"""The limit of h, and a factor on the c of ties."""


def draw(design, n, seed):
    """Rows with the exact time "U" and the rounded "T", and the arguments of `fit`."""
    random, grid = np.random.default_rng(seed), design.grid
    x, stratum, level = design.covariate(random, n), np.zeros(n, int), 1.0
    arguments = {"formula": "x"}
    if design.sizes:
        stratum = np.repeat(np.arange(n), np.resize(design.sizes, n))[:n]
        level, arguments["strata"] = random.lognormal(0, 0.5, n)[stratum], "stratum"
    rate = design.hazard * level * np.exp(design.beta * x)
    leaves = random.random(n) if design.leave_between else random.choice(grid, n)
    leaves = np.where(random.random(n) < design.dropout, leaves, 1)
    who, start, spells = np.arange(n), np.zeros(n), []
    for _ in range(design.spells):
        # The floor keeps the shortest spells longer than the fitter's tolerance for rounding.
        failure = start + 1e-7 + random.exponential(size=len(who)) / np.maximum(rate[who], 1e-99)
        event, exact = failure <= leaves[who], np.minimum(failure, leaves[who])
        stop = grid[np.searchsorted(grid, exact)]
        spells.append(pd.DataFrame({"who": who, "entry": start, "U": exact, "T": stop, "E": event}))
        again = event & (stop < leaves[who])
        who, start = who[again], stop[again]
    df = pd.concat(spells, ignore_index=True)
    df = df.assign(x=x[df.who], stratum=stratum[df.who])
    if design.spells > 1:
        arguments |= {"entry_col": "entry", "cluster_col": "who"}
    if design.weight_spread or design.survivors_kept < 1:
        weight = random.lognormal(0, design.weight_spread, n) / np.where(
            df.E, 1, design.survivors_kept
        )
        # Halved, so that no design's weights are whole numbers.
        df = df.assign(weight=weight / 2)[df.E | (random.random(n) < design.survivors_kept)]
        arguments |= {"weights_col": "weight", "robust": True}
    return df, arguments


def estimate(df, arguments, time, ties):
    """The coefficient and its error, or NaN if there is none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", ConvergenceWarning)
        try:
            fitter = ExactPBCoxFitter(ties=ties).fit(df, time, "E", **arguments)
        except (ConvergenceError, ConvergenceWarning):
            return np.nan, np.nan
    return fitter.params_.iloc[0], fitter.standard_errors_.iloc[0]


FITS = {"untied": ("U", "efron"), "Efron": ("T", "efron"), "adjusted": ("T", "adjusted-profile")}


def measure(design, samples):
    """Relative bias and coverage of 95% intervals, over the samples that have an estimate."""
    drawn = (draw(design, design.n, seed) for seed in range(samples))
    results = np.array([[estimate(*sample, *how) for how in FITS.values()] for sample in drawn])
    row = {"n": design.n}
    for name, (beta, error) in zip(FITS, results.transpose(1, 2, 0)):
        found = np.isfinite(beta)
        miss = (beta - design.beta)[found]
        row[f"{name} bias"] = miss.mean() / design.beta
        row[f"{name} coverage"] = np.mean(np.abs(miss) < norm.ppf(0.975) * error[found])
    adjusted = results[:, -1, 0]
    row["error of that bias"] = np.nanstd(adjusted) / abs(design.beta) / np.sqrt(samples)
    return row | {"no estimate": np.isnan(adjusted).sum()}


def with_constants(most_exposure, factor):
    original, stack = adjusted_factors.FailingRows.of, ExitStack()

    def failing_rows(*arguments):
        rows = original(*arguments)
        # c must stay below the failing weight, or there is no maximum.
        scaled = np.minimum(factor * rows.adjustment, (rows.adjustment + rows.deaths) / 2)
        rows.adjustment = np.where(rows.lone, rows.adjustment, scaled)
        return rows

    def from_exposure(exposure):
        share = np.minimum(exposure / most_exposure, 1 - 1e-16)
        log_survival = most_exposure * np.log1p(-share)
        return -np.expm1(log_survival), np.exp(log_survival), 1 - share

    stack.enter_context(mock.patch.object(adjusted_factors, "MOST_EXPOSURE", most_exposure))
    stack.enter_context(mock.patch.object(adjusted_factors, "_from_exposure", from_exposure))
    stack.enter_context(mock.patch.object(adjusted_factors.FailingRows, "of", failing_rows))
    return stack


def lasting_bias(design, n):
    """Against Cox's estimate from the exact times of the same large sample."""
    sample = draw(design, n, 0)
    row = {"Efron": estimate(*sample, *FITS["Efron"])[0]}
    for name, constants in CONSTANTS.items():
        with with_constants(*constants):
            row[name] = estimate(*sample, *FITS["adjusted"])[0]
    return (pd.Series(row) - estimate(*sample, *FITS["untied"])[0]) / design.beta


QUICK = ["--samples", "2", "--designs", "uneven grid"]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=300)
    parser.add_argument("--constants", action="store_true", help="compare choices of h and c")
    parser.add_argument("--rows", type=int, default=100_000, help="of the one large sample")
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    options = parser.parse_args(arguments)
    if options.constants:
        rows = {name: lasting_bias(DESIGNS[name], options.rows) for name in options.designs}
        table = pd.DataFrame(rows).T
        table.loc["mean size"] = table.abs().mean()
    else:
        rows = {name: measure(DESIGNS[name], options.samples) for name in options.designs}
        table = pd.DataFrame(rows).T
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
