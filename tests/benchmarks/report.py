"""The benchmark's table and picture."""

from matplotlib import pyplot


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _ratio(ours, theirs):
    if theirs is None or isinstance(theirs, str):
        return theirs or ""
    return f"{ours / theirs:.2f}" if ours / theirs >= 0.01 else f"{ours / theirs:.3f}"


def table(results):
    header = ["Case", "Ours (s)", "/ lifelines", "Target", "/ R Efron", "/ R exact", "MB"]
    rows = [
        [
            own["case"].name,
            f"{own['ours']:.3f}",
            _ratio(own["ours"], own["lifelines"]),
            f"{own['case'].target:g}"
            + (" (missed)" if own["ours"] > own["case"].target * own["lifelines"] else ""),
            _ratio(own["ours"], own.get("R")),
            _ratio(own["ours"], own.get("R exact")),
            f"{own['our MB']:,.1f}" if "our MB" in own else "",
            _ratio(own.get("our MB"), own.get("their MB")),
        ]
        for own in results
    ]
    return markdown([*header, "/ lifelines' MB"], rows)


def picture(results, path):
    shown = [own for own in results if own["case"].group in ("tied", "untied", "shapes", "panel")]
    figure, ax = pyplot.subplots(figsize=(8, 1.2 + 0.27 * len(shown)), layout="constrained")
    ratios = [own["ours"] / own["lifelines"] for own in shown]
    ax.bar_label(ax.barh([own["case"].name for own in shown], ratios), fmt="%.2f", padding=3)
    ax.axvline(1, color="0.6", linestyle="--", linewidth=1, zorder=0)
    ax.invert_yaxis()
    ax.set(
        xlabel="our exact fit's time / lifelines' approximate fit's time",
        xlim=(0, 1.1 * max(*ratios, 1)),
    )
    ax.set_ylabel("rows x covariates x event times")
    figure.savefig(path, dpi=110)
