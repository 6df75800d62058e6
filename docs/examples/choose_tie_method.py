"""The simulation and the pictures of docs/evidence.md.

python docs/examples/choose_tie_method.py --out results
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from lifelines.datasets import load_larynx

from lifelines_pb import compare_ties, group_times, simulation

METHODS = {
    "breslow": {"ties": "breslow"},
    "efron": {"ties": "efron"},
    "pb": {},
    "pb, calibrated": {"plug_in": "calibrated"},
    "discrete": {"ties": "discrete"},
    "kalbfleisch-prentice": {"ties": "kalbfleisch-prentice"},
    "prentice-gloeckler": {"ties": "prentice-gloeckler"},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--workers", type=int, help="processes; one for each core by default")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    larynx = load_larynx().assign(time=lambda df: group_times(df.time, 2))
    forest = compare_ties(larynx, "time", "death", METHODS).plot()
    forest.figure.savefig(options.out / "forest.png", dpi=90)

    with ProcessPoolExecutor(options.workers) as executor:
        study = simulation.run_study(
            [50, 200, 1000], 1.5, 2, [0.01, 0.2], METHODS, options.replicates, executor=executor
        )
    print(study.table.round(3).to_string())
    study.plot()[0, 0].figure.savefig(options.out / "tie-methods.png", dpi=90)


if __name__ == "__main__":
    main()
