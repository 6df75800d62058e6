"""The benchmark: python -m tests.programs.benchmarks [part ...] [--picture FILE]"""

import argparse
import warnings

from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from tqdm import tqdm

from tests.programs.benchmarks import fits, report
from tests.programs.benchmarks.cases import CASES
from tests.programs.benchmarks.others import OTHERS


def main():
    parts = [*dict.fromkeys(case.group for case in CASES), *OTHERS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--picture", help="where to save a bar chart of the ratios")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    chosen = options.parts or parts
    warnings.simplefilter("error", ConvergenceWarning)
    warnings.simplefilter("ignore", StatisticalWarning)

    cases = [case for case in CASES if case.group in chosen]
    if results := [fits.compare(case) for case in tqdm(cases, desc="cases")]:
        print(report.table(results), flush=True)
        if options.picture:
            report.picture(results, options.picture)
    for name in tqdm([name for name in OTHERS if name in chosen], desc="others"):
        print("", OTHERS[name](), sep="\n", flush=True)


if __name__ == "__main__":
    main()
