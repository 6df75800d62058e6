"""Three checks of cumulative incidences. Prints the tables of docs/evidence.md.

gray: how often Gray's test rejects a true hypothesis.
near-one: the coverage of intervals where an incidence is above 0.95.
auto: the gap between the two likelihoods of `ties="auto"`, beside the predicted one.
"""

import argparse
import time
import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats
from tqdm import trange

from lifelines_pb import ExactPBCompetingRisksFitter
from lifelines_pb._models.competing_risks import incidence, model, results
from lifelines_pb._models.fine_gray import gray
from lifelines_pb._risk_sets.sets import SurvivalRows
from tests.support import competing_data

GRAY = [
    # rows, groups, strata, the width of the grid, the cause's final incidence
    (60, 2, 1, 0.4, 0.5),
    (300, 2, 1, 0.0, 0.5),
    (300, 2, 1, 0.1, 0.5),
    (300, 2, 1, 0.4, 0.5),
    (300, 4, 3, 0.4, 0.1),
    (3000, 3, 1, 0.4, 0.5),
    (3000, 2, 1, 1.0, 0.5),
]
NEAR_ONE = [
    # rows, the width of the grid, the competing cause's hazard and its coefficient
    (200, 0.0, 0.3, -0.5),
    (200, 0.0, 0.05, -0.5),
    (200, 0.0, 0.04, 1.0),
    (200, 0.1, 0.04, 1.0),
    (1000, 0.0, 0.03, 1.0),
]
AUTO = [
    # rows, causes, times, strata, the strength of the effects
    (100, 2, 5, 1, 1),
    (300, 2, 5, 1, 3),
    (1000, 2, 5, 10, 1),
    (1000, 2, 5, 1, 1),
    (1000, 2, 5, 1, 3),
    (1000, 3, 30, 1, 1),
    (10_000, 2, 5, 1, 3),
]


def on_grid(failure, cause, leaving, width):
    if width:
        failure, leaving = np.ceil(failure / width) * width, np.ceil(leaving / width) * width
    return np.minimum(failure, leaving), cause * (failure <= leaving)


def gray_size(design, samples):
    """Cause 1 has one incidence in all groups. The other cause and the censoring differ.

    Gives the share rejected by Gray's own statistic, and by our p-value.
    """
    (n, groups, strata, width, final), random = design, np.random.default_rng(GRAY.index(design))
    group, stratum = np.arange(n) % groups, np.arange(n) % strata
    rejected = np.zeros(2)
    for _ in trange(samples, leave=False, delay=2, mininterval=5):
        is_cause = random.random(n) < final
        failure = random.exponential(np.where(is_cause, 1 / (1 + stratum), 1 / (1 + group)))
        leaving = np.minimum(random.exponential(2 + 2 * group), 2)
        stop, cause = on_grid(failure, 2 - is_cause, leaving, width)
        # On arrays, since checking a frame would take most of the time.
        rank = np.unique(stop, return_inverse=True)[1]
        rows = SurvivalRows(rank, None, cause > 0, np.ones(n), stratum)
        rejected += [test.p < 0.05 for test in gray.statistics(rows, cause == 1, group, groups)]
    return rejected / samples


def coverage_near_one(design, samples):
    """The number of fits, and for each incidence above 0.95 the coverage of the plain log-log
    interval and of ours. Samples without a competing failure have no such fit."""
    (n, width, rate, effect), random = design, np.random.default_rng(NEAR_ONE.index(design))
    subjects, times = pd.DataFrame({"x": [1.0, 2.0, 3.0]}), np.array([0.3, 2.0])

    def hazards(x):
        return [1, rate] * np.exp(np.outer(x, [1, effect]))

    each = hazards(subjects.x)
    total = each.sum(axis=1, keepdims=True)
    truth = (each[:, :1] / total * -np.expm1(-total * times)).ravel()
    inside = []
    for _ in trange(samples, leave=False, delay=2, mininterval=5):
        x = random.standard_normal(n)
        latent, leaving = random.exponential(1 / hazards(x)), random.exponential(5, n).clip(max=3)
        stop, cause = on_grid(latent.min(axis=1), latent.argmin(axis=1) + 1, leaving, width)
        df = pd.DataFrame({"T": stop, "E": cause, "x": x})
        if not df.E.eq(2).any():
            continue
        fitter = ExactPBCompetingRisksFitter(ties="prentice-gloeckler" if width else "auto")
        band = fitter.fit(df, "T", "E").predict_incidence_intervals(subjects, times + 1e-9)
        band = band[band.cause == 1]
        plain = incidence.limits(
            band.incidence.to_numpy(), band.se.to_numpy(), stats.norm.isf(0.025)
        )
        inside.append([(a <= truth) & (truth <= b) for a, b in (plain, (band.lower, band.upper))])
    return len(inside), *np.mean(inside, axis=0)[:, truth > 0.95]


def gaps(design, samples):
    """As predicted; the largest in estimates and in errors; and the ratio of the fits' times."""
    n, causes, times, strata, strength = design
    found, predicted = [], []

    def as_asked(asked, data):
        predicted.append(model.predicted_gap(replace(asked, ties="pb", cox_if_lone=True), data))
        return replace(asked, cox_if_lone=True), None

    for seed in range(samples):
        df = competing_data.sample(n, causes, times, 100 + seed, strength=strength)
        fits, clock = [], [time.process_time()]
        for ties in ("pb", "prentice-gloeckler"):
            with mock.patch.object(results, "choose", as_asked):
                fits.append(competing_data.fit(df.assign(g=df.index % strata), ties, strata="g"))
            clock.append(time.process_time())
        (exact, full), seconds = fits, np.diff(clock)
        estimates = (full.params_ - exact.params_).abs() / exact.standard_errors_
        errors = (full.standard_errors_ / exact.standard_errors_ - 1).abs()
        found.append([estimates.max(), errors.max(), seconds[0] / seconds[1]])
    return np.mean(predicted), *np.max(found, axis=0)[:2], np.median(found, axis=0)[2]


def line(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*titles):
    print()
    line(*titles)
    print("|---" * len(titles) + "|")


def span(shares):
    return f"{100 * shares.mean():.1f} ({100 * shares.min():.1f} to {100 * shares.max():.1f})"


PARTS = ("gray", "near-one", "auto")
QUICK = ["--samples", "1", "--designs", "1"]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--samples", type=int, help="for every design, instead of the usual number")
    parser.add_argument("--designs", type=int, help="only so many of each part")
    options = parser.parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of rare causes, which are the point here
        if "gray" in options.parts:
            heading("Rows", "Groups", "Strata", "Grid", "Final incidence", "Gray's", "Ours")
            for design in GRAY[: options.designs]:
                line(*design, *(100 * gray_size(design, options.samples or 2000)).round(1))
        if "near-one" in options.parts:
            heading(
                "Rows", "Grid", "Competing hazard", "Its coefficient", "Fits", "Log-log", "Ours"
            )
            for design in NEAR_ONE[: options.designs]:
                fits, plain, ours = coverage_near_one(design, options.samples or 300)
                line(*design, fits, span(plain), span(ours))
        if "auto" in options.parts:
            titles = "Predicted gap", "Largest gap", "In errors (%)", "Time of `pb` / full"
            heading("Rows", "Causes", "Times", "Strata", "Strength", *titles)
            for design in AUTO[: options.designs]:
                predicted, gap, errors, cost = gaps(design, options.samples or 3)
                line(
                    *design, f"{predicted:.3f}", f"{gap:.3f}", f"{100 * errors:.1f}", f"{cost:.0f}"
                )


if __name__ == "__main__":
    main()
