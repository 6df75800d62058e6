"""Bias and coverage of Fine and Gray's model, for docs/evidence.md."""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError, ConvergenceWarning

from tests.programs.benchmarks.report import markdown
from tests.support.fine_gray import EFFECTS, fit, sample, true_incidence

QUICK = ["--samples", "2", "--largest", "100"]
SUBJECTS = pd.DataFrame({"x": [0.0, 1.0], "z": [1.0, 0.0], "group": 0})
TIMES = np.array([0.4, 1.2])
SAMPLES = {100: 500, 1000: 500, 10_000: 200}


class Design(NamedTuple):
    sizes: tuple = tuple(SAMPLES)
    times: int | None = 5
    share: float = 0.4
    censoring: float = 0.3
    spread: float = 1.0
    stratum_size: int | None = None
    is_sampled: bool = False
    cluster: str | None = None


DESIGNS = {
    "5 times": Design(spread=1.5),
    "heavy censoring": Design(censoring=2.5),
    "rare cause": Design(share=0.08),
    "untied": Design(times=None),
    "strata of 10": Design((1000,), stratum_size=10),
    "those strata as clusters": Design((1000,), stratum_size=10, cluster="group"),
    "sampling weights": Design((1000,), is_sampled=True),
}


def draw(design, n, seed):
    """The frame, and the arguments of its fit."""
    settings = design.times, seed, design.share, design.censoring, design.spread
    if design.is_sampled:  # a third of those with x < 0 who fail of the other cause or of none
        df = sample(3 * n // 2, *settings)
        df["weight"] = np.where((df.x < 0) & (df.E != 1), 3, 1)
        is_kept = np.random.default_rng([seed, 1]).random(len(df)) * df.weight < 1
        return df[is_kept], {"weights_col": "weight", "weight_type": "sampling"}
    if design.stratum_size:
        df = sample(n, *settings).assign(group=np.arange(n) // design.stratum_size)
        return df, {"strata": "group", "cluster_col": design.cluster}
    return sample(n, *settings), {}


def measure(design, n, ties, samples):
    """A row for each sample that has an estimate."""
    truth = true_incidence(SUBJECTS[["x", "z"]].to_numpy()[:, None], TIMES, design.share).ravel()
    rows = []
    for seed in range(samples):
        df, arguments = draw(design, n, seed)
        with warnings.catch_warnings(action="ignore"):
            warnings.simplefilter("error", ConvergenceWarning)
            try:
                model = fit(df, ties, **arguments)
            except (ConvergenceError, ConvergenceWarning):
                continue
            band = model.predict_incidence_intervals(SUBJECTS, TIMES)
        lower, upper = model.confidence_intervals_.to_numpy().T
        rows.append(
            [
                df.E.eq(1).sum(),
                df.E.eq(0).mean(),
                *(model.params_ / EFFECTS - 1),
                *((lower <= EFFECTS) & (upper >= EFFECTS)),
                ((band.lower <= truth) & (truth <= band.upper)).mean(),
            ]
        )
    names = ["events", "censored", "bias_x", "bias_z", "covers_x", "covers_z", "covers_incidence"]
    return pd.DataFrame(rows, columns=names, dtype=float)


def _cells(found):
    mean = 100 * found.mean()
    return [
        f"{mean.bias_x:+.1f}, {mean.bias_z:+.1f}",
        f"{mean.covers_x:.1f}, {mean.covers_z:.1f}",
        f"{mean.covers_incidence:.1f}",
    ]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, help="for every size")
    parser.add_argument("--largest", type=int, default=max(SAMPLES), help="the most rows")
    options, rows = parser.parse_args(arguments), []
    for name, design in DESIGNS.items():
        for n in (size for size in design.sizes if size <= options.largest):
            samples = options.samples or SAMPLES[n]
            ours = measure(design, n, "adjusted-profile", samples)
            efron = _cells(measure(design, n, "efron", samples)) if design.times else [""] * 3
            data = [f"{ours.events.mean():,.0f}", f"{100 * ours.censored.mean():.0f}", len(ours)]
            rows.append([name, f"{n:,}", *map(str, data), *_cells(ours), *efron])
    measures = ["bias", "coefficients", "incidences"]
    header = ["Design", "n", "Events", "Censored", "Samples", *map(str.capitalize, measures)]
    print(markdown([*header, *(f"Efron: {name}" for name in measures)], rows))


if __name__ == "__main__":
    main()
