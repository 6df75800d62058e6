"""Time and memory, as ratios in one run.

The races with lifelines are in cases.py. Any module of this package may list further `PARTS`:
functions that return a Markdown table, and are chosen by their names.
"""

import argparse
import pkgutil
import warnings
from importlib import import_module

from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from tqdm import tqdm

from tests.programs import benchmarks
from tests.programs.benchmarks import fits, report
from tests.programs.benchmarks.cases import CASES

OTHERS = {
    part.__name__: part
    for module in pkgutil.iter_modules(benchmarks.__path__)
    if module.name != "__main__"
    for part in getattr(import_module(f"{benchmarks.__name__}.{module.name}"), "PARTS", [])
}


QUICK = ["--quick", "--tables", "."]


def main(arguments=None):
    parts = [*dict.fromkeys(case.group for case in CASES), *OTHERS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--picture", help="where to save a bar chart of the ratios")
    parser.add_argument("--tables", help="a folder in which to save the tables as CSV")
    parser.add_argument("--quick", action="store_true", help="the smallest case, beside lifelines")
    options = parser.parse_args(arguments)
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    chosen = options.parts or parts
    warnings.simplefilter("error", ConvergenceWarning)
    warnings.simplefilter("ignore", StatisticalWarning)
    if options.quick:
        report.show("quick", report.table([fits.compare(CASES[0], quick=True)]), options.tables)
        return

    cases = [case for case in CASES if case.group in chosen]
    if results := [fits.compare(case) for case in tqdm(cases, desc="cases")]:
        report.show("fits", report.table(results), options.tables)
        if options.picture:
            report.picture(results, options.picture)
    for name in tqdm([name for name in OTHERS if name in chosen], desc="others"):
        report.show(name, OTHERS[name](), options.tables)


if __name__ == "__main__":
    main()
