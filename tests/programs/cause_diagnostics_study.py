"""The size of the competing-risks tests, and the coverage of standardized incidences.

Prints the table of docs/evidence.md. The hazards are constant, so they
are proportional. The arm z depends on x, and acts on the first cause alone.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning
from scipy.special import expit

from lifelines_pb import ExactPBCompetingRisksFitter

RATES, EFFECTS = np.array([0.12, 0.1]), np.array([[1.0, 0.5], [0.5, 0.0]])
SPREAD, TIMES = 1.5, np.array([2, 5])


class Design(NamedTuple):
    rows: int
    methods: dict[str, int]
    """The number of samples for each tie method."""
    tied: bool = True
    stratum_size: int | None = None
    copies: int = 1
    """Of each subject, which then is a cluster."""


DESIGNS = {
    "tied, 1,000": Design(1000, {"prentice-gloeckler": 200, "efron": 200, "pb": 30}),
    "untied, 300": Design(300, {"pb": 200, "efron": 200}, tied=False),
    "tied, 100": Design(100, {"pb": 100, "efron": 200}),
    "tied, 400 in strata of 10": Design(400, {"pb": 100, "efron": 200}, stratum_size=10),
    "tied, 300 clusters of 2": Design(300, {"prentice-gloeckler": 200}, copies=2),
    "untied, 400 in strata of 10": Design(400, {"pb": 200}, tied=False, stratum_size=10),
}


def sample(design, random):
    n = design.rows
    x = SPREAD * random.standard_normal(n)
    z = 1 * (random.random(n) < expit(x / 2))
    latent = random.exponential(1 / (RATES * np.exp(np.column_stack([x, z]) @ EFFECTS.T)))
    failure, leaving = latent.min(axis=1), np.minimum(random.geometric(0.05, n), 5)
    time = np.minimum(np.ceil(failure) if design.tied else failure, leaving)
    cause = np.where(failure <= leaving, latent.argmin(axis=1) + 1, 0)
    df = pd.DataFrame({"x": x, "z": z, "T": time, "E": cause, "id": np.arange(n)})
    return pd.concat([df.assign(group=df.id // (design.stratum_size or n))] * design.copies)


def true_incidences():
    """By cause, arm and time, from Gauss and Hermite's rule over x."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(100)
    log_risk = EFFECTS[:, :1, None] * SPREAD * nodes + EFFECTS[:, 1:, None] * [[0], [1]]
    hazards = RATES[:, None, None] * np.exp(log_risk)
    total = hazards.sum(axis=0)
    each = (hazards / total)[:, :, None] * -np.expm1(-total[:, None] * TIMES[:, None])
    return each @ weights / weights.sum()


def measures(design, df, ties):
    model, cluster = ExactPBCompetingRisksFitter(ties=ties), "id" if design.copies > 1 else None
    model.fit(df, "T", "E", formula="x + z", strata="group", cluster_col=cluster)
    curves, truth = model.standardized_incidence(df, "z", times=TIMES), true_incidences()
    gap, truth = (truth[:, 1] - truth[:, 0]).ravel(), truth.ravel()
    table, gaps = curves.table, curves.differences
    return (
        model.proportional_hazards_test(df).p.xs("GLOBAL", level="term") < 0.05,
        [model.anova(df, "drop").p[2, "z"] < 0.05],
        table.incidence - truth,
        (table.lower < truth) & (truth < table.upper),
        (gaps.lower < gap) & (gap < gaps.upper),
    )


def run(name, ties, samples):
    """The number of samples that have an estimate, and the mean of each of the `measures`."""
    design, random, found = DESIGNS[name], np.random.default_rng(list(DESIGNS).index(name)), []
    for _ in range(samples):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StatisticalWarning)
            warnings.simplefilter("error", ConvergenceWarning)
            try:
                found.append(measures(design, sample(design, random), ties))
            except (ConvergenceError, ConvergenceWarning):
                continue
    return len(found), [np.mean(part, axis=0) for part in zip(*found)]


def line(name, ties, count, means):
    changing, false_effect, bias, coverage, gap_coverage = (100 * part for part in means)
    cells = [name, f"`{ties}`", str(count), ", ".join(f"{rate:.1f}" for rate in changing)]
    cells += [f"{false_effect[0]:.1f}", f"{bias[np.abs(bias).argmax()]:+.1f}"]
    cells += [f"{c.mean():.1f} ({c.min():.1f} to {c.max():.1f})" for c in (coverage, gap_coverage)]
    return f"| {' | '.join(cells)} |"


QUICK = ["--samples", "1", "--designs", "untied, 300"]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, help="for every cell, instead of its own number")
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    options = parser.parse_args(arguments)
    titles = "Times and rows | Method | Samples | Proportional hazards | `anova` | Bias"
    print(f"| {titles} | Incidences | Differences |\n" + "|---" * 8 + "|")
    for name in options.designs:
        for ties, samples in DESIGNS[name].methods.items():
            print(line(name, ties, *run(name, ties, options.samples or samples)), flush=True)


if __name__ == "__main__":
    main()
