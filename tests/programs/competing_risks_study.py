"""Bias and coverage of the competing-risks fit on a coarse grid, beside one fit for each cause.

Prints the tables of docs/evidence.md. Each cause has a constant hazard, so the true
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
    "pairs": Design([0.12, 0.1], [[1.0, 0.5], [0.5, 0.0]], stratum_size=2),
}
CELLS = [
    ("2 causes", 100, [1000, 1000, 400, 400]),
    ("2 causes", 1000, [400, 2000, 400, 400]),
    ("2 causes", 10_000, [160, 1000, 160, 160]),
    ("3 causes", 100, [600, 600, 240, 240]),
    ("3 causes", 1000, [160, 2000, 160, 160]),
    ("3 causes", 10_000, [80, 1000, 80, 80]),
    ("untied", 1000, [1000, 160, 160, 160]),
    ("strata of 10", 1000, [100] * 4),
    ("pairs", 1000, [100] * 4),
]
"""The design, the number of subjects, and the number of samples for each of the `METHODS`."""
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
    def fit(df):
        model = ExactPBCompetingRisksFitter(ties=ties)
        model.fit(df, "T", "E", strata="group", show_progress=False)
        band = model.predict_incidence_intervals(SUBJECTS, TIMES)
        return model.params_, model.standard_errors_, band[["incidence", "se", "lower", "upper"]]

    return fit


def exact_for_each_cause(df):
    fits = [
        ExactPBCoxFitter(plug_in="calibrated").fit(
            df.assign(E=df.E.eq(cause)), "T", "E", strata="group"
        )
        for cause in range(1, df.E.max() + 1)
    ]
    no_band = np.full((1, 4), np.nan)
    return (
        np.ravel([m.params_ for m in fits]),
        np.ravel([m.standard_errors_ for m in fits]),
        no_band,
    )


METHODS = {
    "`pb`": joint("pb"),
    "`prentice-gloeckler`": joint("prentice-gloeckler"),
    "calibrated PB per cause": exact_for_each_cause,
    "Efron per cause": joint("efron"),
}


def fits(name, n, samples, method):
    """Every method sees the same samples. One without an estimate is left out."""
    design, random = DESIGNS[name], np.random.default_rng([n, list(DESIGNS).index(name)])
    for _ in tqdm(range(samples), f"{name}, n = {n:,}, {method}", leave=False, mininterval=5):
        df = sample(design, n, random)
        if df.E[df.E > 0].nunique() < len(design.rates):
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StatisticalWarning)
            warnings.simplefilter("error", ConvergenceWarning)
            try:
                found = METHODS[method](df)
            except (ConvergenceError, ConvergenceWarning):
                continue
        yield [np.asarray(part, float) for part in found]


class Result(NamedTuple):
    samples: int
    bias: np.ndarray
    """Relative, of each coefficient that is not 0."""
    bias_error: np.ndarray
    """Its Monte Carlo standard error."""
    coverage: np.ndarray
    incidence_coverage: np.ndarray
    false_effect: np.ndarray
    """How often z is found to act on each of the other causes."""


def summarise(name, found):
    estimates, errors, bands = map(np.array, zip(*found))
    truth, incidences = np.ravel(DESIGNS[name].effects), true_incidences(DESIGNS[name])
    relative = estimates[:, truth != 0] / truth[truth != 0] - 1
    coverage = (np.abs(estimates - truth) < 1.959964 * errors).mean(axis=0)
    lower, upper = bands[..., 2], bands[..., 3]
    inside = np.where(np.isnan(lower), np.nan, (lower < incidences) & (incidences < upper))
    return Result(
        len(estimates),
        relative.mean(axis=0),
        relative.std(axis=0) / np.sqrt(len(estimates)),
        coverage,
        inside.mean(axis=0),
        1 - coverage[truth == 0],
    )


def line(name, n, method, result):
    def each(values, layout):
        return ", ".join(format(100 * value, layout) for value in values)

    def span(values):
        ends = f"({100 * values.min():.1f} to {100 * values.max():.1f})"
        return "" if np.isnan(values).any() else f"{100 * values.mean():.1f} {ends}"

    cells = [name, f"{n:,}", method, f"{result.samples:,}", each(result.bias, "+.1f")]
    cells += [span(result.coverage), span(result.incidence_coverage)]
    return f"| {' | '.join(cells)} | {each(result.false_effect, '.1f')} |"


QUICK = ["--samples", "2", "--designs", "2 causes", "--most-rows", "100"]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, help="for every cell, instead of its own number")
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--most-rows", type=int, default=np.inf, help="leave out larger cells")
    options = parser.parse_args(arguments)
    print("| Design | n | Method | Samples | Bias | Coefficients | Incidences | False effect |")
    print("|---" * 8 + "|")
    for name, n, numbers in CELLS:
        if name not in options.designs or n > options.most_rows:
            continue
        for method, samples in zip(METHODS, numbers):
            result = summarise(name, fits(name, n, options.samples or samples, method))
            print(line(name, n, method, result), flush=True)


if __name__ == "__main__":
    main()
