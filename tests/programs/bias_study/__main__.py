"""Simulate the default beside Efron's approximation."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.programs.bias_study import measure, report


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--share", type=float, default=1, help="of the full number of samples")
    parser.add_argument("--workers", type=int, help="processes; one for each core by default")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(options.workers) as executor:
        summary = measure.summarise(measure.run_all(options.share, mapper=executor.map))
    report.print_tables(summary)
    summary.round(4).to_csv(options.out / "bias-study.csv", index=False)
    report.plot(summary).savefig(options.out / "bias-study.png", dpi=90)


if __name__ == "__main__":
    main()
