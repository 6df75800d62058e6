"""Bias and coverage for an effect that declines with time.

The log hazard ratio of x is 1 - 0.4 log t, that of z is 0.5, the baseline hazard is 0.1, and
follow-up ends at 12. Tied times are whole months, in each of which the ratio is that of its end.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

from lifelines_pb import ExactPBCoxFitter

TRUTH, RATE, END, AT = np.array([1.0, 0.5, -0.4]), 0.1, 12, 6
DESIGNS = {
    "tied, 1,000": (1000, True, None),
    "tied, 200 strata of 5": (1000, True, 5),
    "untied, 200": (200, False, None),
    "untied, 200 strata of 5": (1000, False, 5),
}


def cumulative_hazard(x, z, time, tied):
    risk, power = RATE * np.exp(TRUTH[0] * x + TRUTH[1] * z), TRUTH[2] * x
    if tied:
        return risk * sum(float(month) ** power for month in range(1, time + 1))
    return risk * time ** (1 + power) / (1 + power)


def sample(rows, tied, seed):
    random = np.random.default_rng(seed)
    x, z = random.uniform(-1.5, 1.5, rows), random.integers(0, 2, rows)
    level = random.exponential(size=rows)
    if tied:
        time = 1 + sum(cumulative_hazard(x, z, k, True) < level for k in range(1, END + 1))
    else:
        time = (level / cumulative_hazard(x, z, 1, False)) ** (1 / (1 + TRUTH[2] * x))
    return pd.DataFrame({"T": np.minimum(time, END), "E": time <= END, "x": x, "z": z})


def _covers(table, truth):
    return table["lower"].iloc[0] <= truth <= table["upper"].iloc[0]


def one_fit(design, ties, seed):
    rows, tied, size = DESIGNS[design]
    df = sample(rows, tied, seed).assign(group=np.arange(rows) // (size or rows))
    model = ExactPBCoxFitter(ties=ties, strata=size and "group")
    model.fit(df, "T", "E", formula="x + z", time_effects={"x": "np.log(t)"})
    error = (model.params_ - TRUTH).to_numpy()
    is_covered = np.abs(error) < 1.96 * model.standard_errors_.to_numpy()
    ratio = model.hazard_ratios({"x": 1}, {"x": 0}, AT)
    found = {
        "bias of x": error[0],
        "bias of slope": error[2],
        "x": is_covered[0],
        "slope": is_covered[2],
        "ratio": _covers(ratio, np.exp(TRUTH[0] + TRUTH[2] * np.log(AT))),
    }
    if size is None:
        survival = np.exp(-cumulative_hazard(1, np.arange(2), AT, tied))
        curve = model.predict_survival_intervals({"x": 1, "z": 0}, AT)
        adjusted = model.standardized_survival(df, "x", [1], AT).table
        found["curve"] = _covers(curve, survival[0])
        found["standardized"] = _covers(adjusted, survival.mean())
    return found


QUICK = ["--samples", "1"]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=400)
    count = parser.parse_args(arguments).samples
    for design, (_, tied, size) in DESIGNS.items():
        # Without ties the adjusted profile likelihood is Efron's, and in strata so is "pb".
        for ties in ["pb"] * (tied or not size) + ["adjusted-profile"] * tied + ["efron"]:
            with warnings.catch_warnings(action="ignore"):
                table = pd.DataFrame(one_fit(design, ties, seed) for seed in range(count))
            noise = f"simulation error of the slope {table['bias of slope'].sem():.3f}"
            print(design, ties, table.mean().round(3).to_dict(), noise, sep="; ", flush=True)


if __name__ == "__main__":
    main()
