"""Whether the tie method improves a cross-validated lasso's predictions on a coarse grid.

Lives are exponential, and are seen in five periods. Five of the normal features matter. Each fit
is judged on new subjects, by concordance and against their true survival.
"""

import argparse

import numpy as np
import pandas as pd
from tqdm import tqdm

from lifelines_pb.sklearn import ElasticNetCoxCV
from tests.programs.benchmarks.report import markdown

TIES = ["adjusted-profile", "efron", "breslow"]
PERIODS, RATE = np.arange(1, 6), 0.25
DESIGNS = [(200, 100, 0.8), (200, 100, 2.0), (2000, 30, 0.8), (2000, 30, 2.0)]
"""Rows, features, and the standard deviation of the true log risk."""
MEASURES = ["Concordance", "Brier score", "Error of survival", "Calibration slope"]


def _log_risk(X, spread):
    return X[:, :5] @ (-1.0) ** np.arange(5) * spread / np.sqrt(5)


def _subjects(random, rows, features, spread, censored):
    X = random.normal(size=(rows, features))
    life = np.ceil(random.exponential(size=rows) / (RATE * np.exp(_log_risk(X, spread))))
    end = np.minimum(np.ceil(random.exponential(15, rows)) if censored else np.inf, PERIODS[-1])
    return X, (life <= end, np.minimum(life, end))


def one_sample(design, seed, alphas):
    random, (_, features, spread) = np.random.default_rng(seed), design
    training = _subjects(random, *design, censored=True)
    X, y = _subjects(random, 4000, features, spread, censored=False)
    truth = np.exp(-RATE * np.exp(_log_risk(X, spread))[:, None] * PERIODS)
    found = {}
    for ties in TIES:
        model = ElasticNetCoxCV(alphas=alphas, eps=0.05 if design[0] < 1000 else 0.005, ties=ties)
        survival = model.fit(*training).predict_survival_function(X, return_array=True)
        squared_error = np.mean((survival - truth) ** 2)
        slope = (
            np.polyfit(model.predict(X), _log_risk(X, spread), 1)[0]
            if model.coef_.any()
            else np.nan
        )
        brier = squared_error + np.mean(truth * (1 - truth))
        found[ties] = [model.score(X, y), brier, np.sqrt(squared_error), slope]
    return pd.DataFrame(found, MEASURES).T


QUICK = ["--samples", "2", "--alphas", "2", "--designs", "1"]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=30)
    parser.add_argument("--alphas", type=int, default=20)
    parser.add_argument("--designs", type=int, default=len(DESIGNS))
    options, rows = parser.parse_args(arguments), []
    for design in tqdm(DESIGNS[: options.designs], desc="designs"):
        found = [one_sample(design, seed, options.alphas) for seed in range(options.samples)]
        means = pd.concat(found).groupby(level=0).mean()
        errors = pd.DataFrame([sample["Error of survival"] for sample in found])
        for ties in TIES:
            gap = errors[ties] - errors[TIES[0]]
            excess = "" if ties == TIES[0] else f"{gap.mean():+.4f} ({gap.sem():.4f})"
            figures = [f"{value:.3f}" for value in means.loc[ties]]
            rows.append(["{:,} x {}, spread {}".format(*design), ties, *figures, excess])
    print(markdown(["Design", "Ties", *MEASURES, "Excess error (s.e.)"], rows))


if __name__ == "__main__":
    main()
