"""The tables and the picture of docs/evidence.md."""

import pandas as pd
from matplotlib import pyplot
from matplotlib.ticker import PercentFormatter

from tests.programs.bias_study.measure import FACTORS, JUDGED, LIMITS

_BLUE, _ORANGE = "#0072b2", "#d55e00"
_TITLES = {
    "bias": "Absolute bias, above Efron's\n(share of the coefficient)",
    "coverage": "Coverage, below Efron's\n(percentage points)",
    "curves": "Error of predicted survival,\nabove Efron's",
}
_LINEAR_WITHIN = 0.1


def past_a_limit(summary, fit, clearly=False):
    """The designs that are past any limit, or `clearly` so: by more than Monte Carlo error."""
    if clearly:
        return summary[summary[[f"{fit} misses {name}" for name in LIMITS]].any(axis=1)]
    past = [summary[f"{fit} excess {name}"] > limit for name, limit in LIMITS.items()]
    return summary[pd.concat(past, axis=1).any(axis=1)]


def off_target(summary):
    """The designs where the adjusted profile is off a target that Cox's estimate on the exact
    times is not off, each by more than Monte Carlo error."""
    off = [
        summary[f"adjusted off target in {name}"] & ~summary[f"cox off target in {name}"]
        for name in ("bias", "coverage")
    ]
    return summary[off[0] | off[1]]


def print_tables(summary):
    print(len(summary), "designs,", summary.samples.sum(), "samples")
    healthy = summary[summary.family == "healthy"]
    alarms = round(healthy.warned @ healthy.samples)
    print("false alarms:", alarms, "of", healthy.samples.sum())
    for fit in JUDGED:
        columns = [*FACTORS, "warned", "advice", *(f"{fit} excess {name}" for name in LIMITS)]
        rows = past_a_limit(summary, fit)[columns]
        rows = rows.assign(clearly=rows.index.isin(past_a_limit(summary, fit, True).index))
        print(f"\n{fit}, past a limit:\n{rows.round(3).to_string()}")
    columns = [f"{fit} {name}" for fit in ("cox", "adjusted") for name in ("bias", "coverage")]
    rows = off_target(summary)[[*FACTORS, "samples", *columns]]
    print(f"\nadjusted, off target:\n{rows.round(3).to_string()}")


def plot(summary):
    """A point for each design. Where the default warns, a line leads to the advised fit."""
    figure, axes = pyplot.subplots(1, 3, figsize=(11, 6.5), sharey=True, layout="constrained")
    families = summary.groupby("family", sort=False)
    place = families.ngroup() + 0.8 * ((families.cumcount() + 0.5) / families.n.transform("size"))
    warns = summary.warned >= 0.5
    for ax, (name, limit) in zip(axes, LIMITS.items()):
        default, advised = summary[f"default excess {name}"], summary[f"advised excess {name}"]
        ax.axvspan(limit, 2, color="0.93", label="Past the limit")
        ax.axvline(0, color="0.5", linewidth=0.8)
        ax.hlines(place[warns], default[warns], advised[warns], color=_ORANGE, linewidth=0.4)
        hollow = {"marker": "o", "s": 16, "facecolors": "white", "edgecolors": _ORANGE, "zorder": 2}
        ax.scatter(default[~warns], place[~warns], 12, _BLUE, label="Default, mostly silent")
        ax.scatter(default[warns], place[warns], label="Default, mostly warns", **hollow)
        ax.scatter(
            advised[warns], place[warns], 14, _ORANGE, marker="D", label="As advised", zorder=3
        )
        ax.set_xscale("symlog", linthresh=_LINEAR_WITHIN)
        ax.set(xlim=(-1.2, 1.2), xticks=[-1, -0.1, 0, 0.1, 1], title=_TITLES[name])
        ax.xaxis.set_major_formatter(PercentFormatter(1, 0, "" if name == "coverage" else "%"))
        ax.set_xlabel("better  |  worse")
        for row in range(1, families.ngroups):
            ax.axhline(row - 0.1, color="0.8", linewidth=0.5)
    axes[0].set_yticks([k + 0.4 for k in range(families.ngroups)], summary.family.unique())
    axes[0].set_ylim(families.ngroups - 0.1, -0.1)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
