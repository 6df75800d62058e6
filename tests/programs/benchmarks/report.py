"""The benchmark's table and picture."""

from matplotlib import pyplot


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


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
            own["case"].name,
            f"{own['ours']:.3f}",
            _ratio(own["ours"], own["lifelines"]),
            _target(own["ours"], own["lifelines"], own["case"].target),
            _ratio(own["ours"], own.get("Rust")),
            _target(own["ours"], own.get("Rust"), own["case"].rust_target),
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
