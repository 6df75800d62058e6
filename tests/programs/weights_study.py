"""Size and coverage under sampling weights.

The hazard is exp(x + 0 z) / 4 and follow-up ends at 2. Each row's chance of being sampled is the
inverse of its weight.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

from lifelines_pb import ExactPBCompetingRisksFitter, ExactPBCoxFitter

DESIGNS = ["by covariate", "by outcome", "strata of 5", "strata of 5 as clusters"]
SAMPLED = {"weights_col": "w", "weight_type": "sampling", "formula": "x + z"}
SUBJECT = pd.DataFrame({"x": [0.5], "z": 0.0})
RATE = np.exp(0.5) / 4


def sample(design, width, seed, causes=1, rows=500):
    random, size = np.random.default_rng(seed), 10 * rows
    x, z = random.normal(size=(2, size))
    time = random.exponential(4 / np.exp(x) / causes)
    event = time <= 2
    weight = np.where(event, 1, 4) if design == "by outcome" else np.where(x + z > 0, 1, 4)
    if width:
        time = np.ceil(time / width) * width
    cause = event * random.integers(1, causes + 1, size)
    df = pd.DataFrame({"T": np.minimum(time, 2), "E": cause, "x": x, "z": z, "w": 100 * weight})
    return df[random.random(size) * weight < 1][:rows].assign(group=np.arange(rows) // 5)


def covers(table, truth):
    return table["lower"].iloc[0] <= truth <= table["upper"].iloc[0]


def one_fit(design, width, ties, seed):
    df, strata = sample(design, width, seed), "group" if "strata" in design else None
    roles = {"strata": strata, "cluster_col": "group" if "clusters" in design else None}
    model = ExactPBCoxFitter(ties=ties).fit(df, "T", "E", **roles, **SAMPLED)
    error = model.params_["x"] - 1
    found = {
        "bias": error,
        "coverage": abs(error) < 1.96 * model.standard_errors_["x"],
        "size of LR": model.likelihood_ratio_test(df, "x").p_value < 0.05,
        "size of PH": model.proportional_hazards_test(df)["p"].iloc[-1] < 0.05,
    }
    if strata is None:
        found["curve"] = covers(model.predict_survival_intervals(SUBJECT, 1.2), np.exp(-1.2 * RATE))
        standardized = model.standardized_survival(df, "x", [0.5], times=[1.2]).table
        found["standardized"] = covers(standardized, np.exp(-1.2 * RATE))
    return found


def one_competing_fit(design, width, ties, seed):
    df = sample(design, width, seed, causes=2)
    model = ExactPBCompetingRisksFitter(ties=ties).fit(df, "T", "E", **SAMPLED)
    error, curve = model.params_[1, "x"] - 1, model.predict_incidence_intervals(SUBJECT, [1.2])
    return {
        "bias": error,
        "coverage": abs(error) < 1.96 * model.standard_errors_[1, "x"],
        "curve": covers(curve, -np.expm1(-2.4 * RATE) / 2),
    }


def measure(fit, design, width, ties, samples):
    with warnings.catch_warnings(action="ignore"):
        return pd.DataFrame(fit(design, width, ties, seed) for seed in range(samples)).mean()


QUICK = ["--samples", "1"]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=300)
    count = parser.parse_args(arguments).samples
    cells = [
        (one_fit, d, w, t) for d in DESIGNS for w, t in [(0, "pb"), (0.4, "pb"), (0.4, "efron")]
    ]
    for fit, *cell in cells + [(one_competing_fit, d, 0.4, "auto") for d in DESIGNS[:2]]:
        print(fit.__name__, *cell, measure(fit, *cell, count).round(3).to_dict(), flush=True)


if __name__ == "__main__":
    main()
