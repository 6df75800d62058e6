"""Reproduce Cho, Hong and Du (2025): Table 1, the simulation figures, timings, larynx and lung.

    python docs/examples/reproduce_paper.py --out results

Writes tables and pictures to the folder. `--replicates 50` gives a quick look.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
from lifelines.datasets import load_larynx, load_lung
from lifelines.exceptions import StatisticalWarning
from matplotlib import pyplot

from lifelines_pb import ExactPBCoxFitter, simulation, tie_sensitivity

PAPERS_TABLE = Path(__file__).parents[2] / "tests" / "reference" / "paper-table-1.csv"
DESIGNS = {"beta": [1.0, 1.5], "sigma_x": [1.5, 2.0], "width": [0.01, 0.1, 0.2]}
METHODS = ["breslow", "efron", "pb"]


def save(axes, path):
    figure = axes.flat[0].figure
    figure.savefig(path, dpi=80)
    pyplot.close(figure)


def simulations(options, executor):
    shared = {**DESIGNS, "executor": executor}
    study = simulation.run_study(n=[50, 100, 200], replicates=options.replicates, **shared)
    keys = ["beta", "sigma_x", "width", "ties", "n"]
    table = pd.read_csv(PAPERS_TABLE).merge(study.table, on=keys, suffixes=("_paper", ""))
    table.round(4).to_csv(options.out / "table-1.csv", index=False)
    coverage_gap = (table.coverage - table.coverage_paper).abs()
    error_gap = (table.mean_se / table.mean_se_paper - 1).abs()
    print(f"Table 1, {len(table)} rows; {table.failed.sum()} failed fits")
    print(f"largest gap: coverage {coverage_gap.max():.3f}, mean error {error_gap.max():.1%}")
    print("rows that miss by 0.03 or 5%:", table[(coverage_gap > 0.03) | (error_gap > 0.05)])

    # Larger samples vary less, so the figures need fewer of them.
    larger = simulation.run_study(n=[500, 1000], replicates=-(-options.replicates // 8), **shared)
    both = type(study)(pd.concat([study.table, larger.table], ignore_index=True))
    both.table.round(4).to_csv(options.out / "simulation.csv", index=False)
    for beta, rows in both.table.groupby("beta"):
        save(type(study)(rows).plot(), options.out / f"simulation-beta-{beta:g}.png")


def timings(options):
    seconds = []
    for n in [50, 100, 200, 500, 1000]:
        for seed in range(min(options.replicates, 50)):
            sample = simulation.simulate(n, 1.5, 1.5, 0.2, seed)
            for ties in METHODS:
                start = time.perf_counter()
                ExactPBCoxFitter(ties=ties).fit(sample, "T", "E")
                seconds.append({"n": n, "ties": ties, "seconds": time.perf_counter() - start})
    table = pd.DataFrame(seconds).pivot_table("seconds", "n", "ties").round(4)
    table.to_csv(options.out / "timings.csv")
    print("mean seconds per fit at beta 1.5, sigma_x 1.5, width 0.2", table, sep="\n")


def prepared(raw, event, binary, standardised):
    scores = (raw[standardised] - raw[standardised].mean()) / raw[standardised].std()
    return raw[binary].join(scores).assign(T=raw.time / raw.time.max(), E=raw[event])


def applications(options):
    scores = ["ph.ecog", "pat.karno", "ph.karno", "wt.loss"]
    lung = load_lung().dropna(subset=scores).assign(sex=lambda df: df.sex - 1)
    studies = {
        "larynx": prepared(load_larynx(), "death", ["Stage_III", "Stage_IV"], ["age"]),
        "lung": prepared(lung, "status", ["sex"], scores),
    }
    for name, df in studies.items():
        widths = [k / 100 for k in range(26)]
        result = tie_sensitivity(df, "T", "E", widths, METHODS, reference="zero")
        result.table.round(6).to_csv(options.out / f"{name}.csv", index=False)
        save(result.plot(), options.out / f"{name}.png")
        best = result.table.pivot(index="width", columns="ties", values="apl").idxmax(axis=1)
        print(f"{name}: the method with the highest APL, by width:", best[best != "pb"].to_dict())
        print(f"  and PB at the other {(best == 'pb').sum()} widths")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--replicates", type=int, default=2000)
    parser.add_argument("--workers", type=int, help="processes; one for each core by default")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", StatisticalWarning)  # these designs are meant to be hard
    applications(options)
    timings(options)
    with ProcessPoolExecutor(options.workers) as executor:
        simulations(options, executor)


if __name__ == "__main__":
    main()
