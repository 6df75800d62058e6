"""The benchmark's table and picture."""

import csv
from pathlib import Path

from matplotlib import pyplot


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def show(name, table, folder):
    """Print a Markdown table, and save it for the manual if there is a `folder`."""
    print("", table, sep="\n", flush=True)
    if folder:
        lines = [line.replace("`", "") for line in table.splitlines() if "---" not in line]
        path = Path(folder, f"benchmark-{name.replace('_', '-')}.csv")
        rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
        columns = [column for column in zip(*rows) if column[0] != "Target"]
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows(zip(*columns))


def _ratio(ours, theirs):
    if theirs is None or isinstance(theirs, str):
        return theirs or ""
    return f"{ours / theirs:.2f}" if ours / theirs >= 0.01 else f"{ours / theirs:.3f}"


def _target(ours, theirs, target):
    if theirs is None or target is None:
        return ""
    return f"{target:g}" + (" (missed)" if ours > target * theirs else "")


def table(results):
    header = ["Case", "Ours (s)", "/ lifelines", "Target", "/ Rust", "Target"]
    header += ["/ R Efron", "/ R exact", "MB"]
    rows = [
        [
            result["case"].name,
            f"{result['ours']:.3f}",
            _ratio(result["ours"], result["lifelines"]),
            _target(result["ours"], result["lifelines"], result["case"].target),
            _ratio(result["ours"], result.get("Rust")),
            _target(result["ours"], result.get("Rust"), result["case"].rust_target),
            _ratio(result["ours"], result.get("R")),
            _ratio(result["ours"], result.get("R exact")),
            f"{result['our MB']:,.1f}" if "our MB" in result else "",
            _ratio(result.get("our MB"), result.get("their MB")),
        ]
        for result in results
    ]
    return markdown([*header, "/ lifelines' MB"], rows)


def picture(results, path):
    shown = [
        result
        for result in results
        if result["case"].group in ("tied", "untied", "shapes", "panel")
    ]
    figure, ax = pyplot.subplots(figsize=(8, 1.2 + 0.27 * len(shown)), layout="constrained")
    ratios = [result["ours"] / result["lifelines"] for result in shown]
    ax.bar_label(ax.barh([result["case"].name for result in shown], ratios), fmt="%.2f", padding=3)
    ax.axvline(1, color="0.6", linestyle="--", linewidth=1, zorder=0)
    ax.invert_yaxis()
    ax.set(
        xlabel="our exact fit's time / lifelines' approximate fit's time",
        xlim=(0, 1.1 * max(*ratios, 1)),
    )
    ax.set_ylabel("rows x covariates x event times")
    figure.savefig(path, dpi=110)
