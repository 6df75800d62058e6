"""Bias and coverage for failures seen at visits.

The coefficients are 1 for a normal x and -0.5 for a binary z. Efron's fit takes each failure at the
visit that found it. `tests/support/interval_data.py` has the schedules.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from tqdm import tqdm

from lifelines_pb import ExactPBCoxFitter, IntervalCensoredCoxFitter
from tests.programs.benchmarks.report import markdown
from tests.support.interval_data import SCHEDULES, TRUTH, visits

SIZES = [(100, 1), (1000, 1), (10_000, 1), (1000, 20)]
"""Rows and strata."""
QUICK = ["--samples", "2", "--rows", "100"]


def covers(model):
    return (model.params_ - TRUTH).abs() < 1.96 * model.standard_errors_


def one_sample(schedule, rows, strata, seed):
    df = visits(schedule, rows, seed).assign(group=np.arange(rows) % strata)
    roles = {"formula": "x + z", "strata": "group" if strata > 1 else None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ours = IntervalCensoredCoxFitter().fit(df, "lower", "upper", **roles)
    found = np.isfinite(df.upper)
    df = df.assign(T=df.upper.where(found, df.lower), E=found)
    with warnings.catch_warnings(action="ignore"):
        efron = ExactPBCoxFitter(ties="efron").fit(df, "T", "E", **roles)
    figures = [[fit.params_ - TRUTH, covers(fit)] for fit in (ours, efron)]
    return [*np.array(figures, float).transpose(0, 2, 1).ravel(), bool(caught)]


def cell(schedule, rows, strata, samples):
    names = [
        f"{fit} {name} {figure}"
        for fit in ("ours", "efron")
        for name in TRUTH.index
        for figure in ("bias", "coverage")
    ]
    found = [one_sample(schedule, rows, strata, seed) for seed in range(samples)]
    return pd.DataFrame(found, columns=[*names, "warned"]).mean()


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200, help="half as many in large designs")
    parser.add_argument("--rows", type=int, help="only this size")
    options = parser.parse_args(arguments)
    cells = [(s, *size) for s in SCHEDULES for size in SIZES if options.rows in (None, size[0])]
    table = []
    for schedule, rows, strata in tqdm(cells, desc="designs"):
        samples = options.samples // (2 if rows > 1000 or strata > 1 else 1)
        *figures, warned = cell(schedule, rows, strata, samples)
        pairs = [f"{bias:+.3f} / {share:.2f}" for bias, share in np.reshape(figures, (-1, 2))]
        table.append([schedule, f"{rows:,}", str(strata), str(samples), *pairs, f"{warned:.2f}"])
    headings = ["Design", "Rows", "Strata", "Samples", "x", "z", "Efron's x", "Efron's z", "Warned"]
    print(markdown(headings, table))


if __name__ == "__main__":
    main()
