"""The README's picture: what rounding the times does to each method's estimate.

python docs/examples/cost_of_ties.py --out results
"""

import argparse
from pathlib import Path

from matplotlib import pyplot
from matplotlib.ticker import PercentFormatter

from lifelines_pb import simulation

BETA = 1.5
PERIODS = [100, 20, 10, 5]
LINES = {
    "efron": {"label": "Efron's approximation (lifelines)", "color": "#d55e00", "marker": "s"},
    "pb": {"label": "Exact (our default)", "color": "#0072b2", "marker": "o"},
    "adjusted-profile": {"label": 'ties="adjusted-profile"', "color": "#009e73", "marker": "^"},
}


def draw(table):
    figure, (bias, coverage) = pyplot.subplots(1, 2, figsize=(8.5, 3.6), layout="constrained")
    for ties, style in LINES.items():
        rows = table[table["ties"] == ties].sort_values("width")
        bias.plot(1 / rows["width"], rows["bias"] / BETA, **style)
        coverage.plot(1 / rows["width"], rows["coverage"], **style)
    bias.set_title("Bias of the log hazard ratio")
    coverage.set_title("95% intervals that hold the truth")
    for ax, ideal in [(bias, 0), (coverage, 0.95)]:
        ax.axhline(ideal, color="0.5", linestyle="--", linewidth=1, zorder=0)
        ax.set(xscale="log", xlabel="periods in the follow-up (fewer means more ties)")
        ax.set_xticks(PERIODS, map(str, PERIODS))
        ax.minorticks_off()
        ax.invert_xaxis()
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.spines[["top", "right"]].set_visible(False)
    figure.legend(*bias.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--replicates", type=int, default=400)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    widths = [1 / periods for periods in PERIODS]
    table = simulation.run_study(1000, BETA, 2, widths, list(LINES), options.replicates).table
    print(table.round(3).to_string())
    table.to_csv(options.out / "cost-of-ties.csv", index=False)
    draw(table).savefig(options.out / "cost-of-ties.png", dpi=100)


if __name__ == "__main__":
    main()
