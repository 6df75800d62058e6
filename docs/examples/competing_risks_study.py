"""Bias and coverage of the competing-risks fit on a coarse grid, beside one fit for each cause.

Prints the tables of docs/competing-risks.md. Each cause has a constant hazard, so the true
incidences have a closed form. Follow-up lasts 5 intervals, and 5% leave at the end of each.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning
from tqdm import tqdm

from lifelines_pb import ExactPBCompetingRisksFitter, ExactPBCoxFitter


class Design(NamedTuple):
    rates: list[float]
    """Each cause's hazard per interval, where x and z are 0."""
    effects: list[list[float]]
    """Of x and z on each cause. z acts on the first cause alone."""
    stratum_size: int | None = None
    tied: bool = True


DESIGNS = {
    "2 causes": Design([0.15, 0.015], [[1.0, 0.5], [-0.75, 0.0]]),
    "3 causes": Design([0.12, 0.1, 0.018], [[1.0, 0.5], [0.5, 0.0], [-0.75, 0.0]]),
    "strata of 10": Design([0.12, 0.1], [[1.0, 0.5], [0.5, 0.0]], stratum_size=10),
    "untied": Design([0.12, 0.1], [[1.0, 0.5], [0.5, 0.0]], tied=False),
}
CELLS = [
    ("2 causes", 100, 1000),
    ("2 causes", 1000, 1000),
    ("2 causes", 10_000, 500),
    ("3 causes", 100, 1000),
    ("3 causes", 1000, 500),
    ("3 causes", 10_000, 500),
]
OTHER_CELLS = [("strata of 10", 1000, 200), ("untied", 1000, 500)]
SUBJECTS, TIMES = pd.DataFrame({"x": [-1.0, 0.0], "z": [0.0, 1.0], "group": 0}), np.array([2, 5])


def sample(design, n, random):
    x = random.standard_normal((n, 2)) * [1.5, 1]
    hazards = design.rates * np.exp(x @ np.transpose(design.effects))
    latent = random.exponential(1 / hazards)
    failure, leaving = latent.min(axis=1), np.minimum(random.geometric(0.05, n), 5)
    time = np.minimum(np.ceil(failure) if design.tied else failure, leaving)
    cause = np.where(failure <= leaving, latent.argmin(axis=1) + 1, 0)
    group = np.arange(n) // (design.stratum_size or n)
    return pd.DataFrame({"x": x[:, 0], "z": x[:, 1], "T": time, "E": cause, "group": group})


def true_incidences(design):
    """By subject, then cause, then time."""
    hazards = design.rates * np.exp(SUBJECTS[["x", "z"]].to_numpy() @ np.transpose(design.effects))
    total = hazards.sum(axis=1, keepdims=True)
    return ((hazards / total)[..., None] * -np.expm1(-total * TIMES)[:, None]).ravel()


def joint(ties):
    def fit(df, design):
        model = ExactPBCompetingRisksFitter(ties=ties)
        model.fit(df, "T", "E", strata="group", show_progress=False)
        band, truth = model.predict_incidence_intervals(SUBJECTS, TIMES), true_incidences(design)
        return model.params_, model.standard_errors_, (band.lower < truth) & (truth < band.upper)

    return fit


def exact_for_each_cause(df, design):
    fits = [
        ExactPBCoxFitter(plug_in="calibrated").fit(
            df.assign(E=df.E.eq(k)), "T", "E", strata="group"
        )
        for k in range(1, len(design.rates) + 1)
    ]
    return (
        np.ravel([m.params_ for m in fits]),
        np.ravel([m.standard_errors_ for m in fits]),
        [np.nan],
    )


METHODS = {
    "pb": joint("pb"),
    "full likelihood": joint("prentice-gloeckler"),
    "calibrated PB per cause": exact_for_each_cause,
    "Efron per cause": joint("efron"),
}


def run(name, n, replicates, methods=METHODS):
    """A row for each method. A sample in which some coefficient has no estimate is left out."""
    design, random = DESIGNS[name], np.random.default_rng([n, list(DESIGNS).index(name)])
    results = {method: [] for method in methods}
    for _ in tqdm(range(replicates), desc=f"{name}, n = {n:,}", mininterval=5):
        df = sample(design, n, random)
        if df.E[df.E > 0].nunique() < len(design.rates):
            continue
        for method, found in results.items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", StatisticalWarning)
                warnings.simplefilter("error", ConvergenceWarning)
                try:
                    found.append([np.asarray(part, float) for part in METHODS[method](df, design)])
                except (ConvergenceError, ConvergenceWarning):
                    continue
    truth, rows = np.ravel(design.effects), {}
    for method, found in results.items():
        estimates, errors, covered = map(np.array, zip(*found))
        coverage = (np.abs(estimates - truth) < 1.959964 * errors).mean(axis=0)
        acts = truth != 0
        rows[method] = {
            "samples": len(estimates),
            "bias": estimates.mean(axis=0)[acts] / truth[acts] - 1,
            "coverage": coverage,
            "incidence coverage": covered.mean(axis=0),
            "false effect": 1 - coverage[~acts],
        }
    return rows


def line(name, n, method, row):
    def span(values):
        return "" if np.isnan(values).any() else f"{100 * min(values):.1f}-{100 * max(values):.1f}"

    cells = [name, f"{n:,}", method, f"{row['samples']:,}"]
    cells.append(", ".join(f"{100 * value:+.1f}" for value in row["bias"]))
    cells += [span(row["coverage"]), span(row["incidence coverage"])]
    cells.append(", ".join(f"{100 * value:.1f}" for value in row["false effect"]))
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, help="for every cell, instead of its own number")
    replicates = parser.parse_args().replicates
    print("| Design | n | Method | Samples | Bias | Coefficients | Incidences | False effect |")
    print("|---" * 8 + "|")
    for name, n, own in CELLS + OTHER_CELLS:
        for method, row in run(name, n, replicates or own).items():
            print(line(name, n, method, row), flush=True)


if __name__ == "__main__":
    main()
