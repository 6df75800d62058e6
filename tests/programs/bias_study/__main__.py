"""Simulate the default beside Efron's approximation."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.programs.bias_study import measure, report
from tests.programs.bias_study.designs import FAMILIES

QUICK = ["--share", "0", "--workers", "1", "--families", "no effect"]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--share", type=float, default=1, help="of the full number of samples")
    parser.add_argument("--workers", type=int, help="processes; one for each core by default")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    options = parser.parse_args(arguments)
    options.out.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(options.workers) as executor:
        mapper = map if options.workers == 1 else executor.map
        summary = measure.summarise(measure.run_all(options.share, options.families, mapper))
    report.print_tables(summary)
    summary.round(4).to_csv(options.out / "bias-study.csv", index=False)
    report.plot(summary).savefig(options.out / "bias-study.png", dpi=90)


if __name__ == "__main__":
    main()
