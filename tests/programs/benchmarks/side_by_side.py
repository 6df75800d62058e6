"""One fit alone, and one on each of two cores, with no setting of BLAS threads."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from lifelines import CoxPHFitter

from lifelines_pb import ExactPBCoxFitter
from tests.programs.benchmarks import data, measure
from tests.programs.benchmarks.fits import wait_for
from tests.programs.benchmarks.report import markdown

SECONDS = 3


def _keep_fitting(fitter, size, barrier):
    df, seconds = data.design(*size), []
    wait_for(fitter(), df, {})
    barrier.wait()
    end = time.perf_counter() + SECONDS
    while time.perf_counter() < end:
        seconds.append(measure.timed(lambda: wait_for(fitter(), df, {}))[0])
    return np.median(seconds)


def side_by_side():
    context, rows = multiprocessing.get_context("spawn"), []
    with context.Manager() as manager, ProcessPoolExecutor(2, context) as pool:

        def slowest(fitter, size, processes):
            barrier = manager.Barrier(processes)
            runs = [pool.submit(_keep_fitting, fitter, size, barrier) for _ in range(processes)]
            return max(run.result() for run in runs)

        for size in [(10**5, 10, 365), (10**4, 10, 20), (10**4, 30, 20), (10**4, 100, 20)]:
            programs = {
                name: lambda setup=setup, size=size: slowest(setup[0], size, setup[1])
                for name, setup in [
                    ("alone", (ExactPBCoxFitter, 1)),
                    ("beside", (ExactPBCoxFitter, 2)),
                    ("lifelines", (CoxPHFitter, 2)),
                ]
            }
            alone, beside, theirs = measure.alternate(programs).values()
            name = " x ".join(f"{number:,}" for number in size)
            figures = [f"{alone:.3f}", f"{beside:.3f}", f"{beside / alone:.2f}"]
            rows.append([name, *figures, f"{beside / theirs:.2f}"])
    header = ["Case", "Alone (s)", "Two at once (s)", "Two / alone", "/ lifelines, two at once"]
    return markdown(header, rows)


PARTS = [side_by_side]
