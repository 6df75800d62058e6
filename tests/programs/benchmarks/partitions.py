"""Fits to Dask DataFrames: monthly churn with 10 covariates, in partitions of 500,000 rows.

Each fit runs in a process of its own, which reports its peak memory.
"""

import contextlib
import io
import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from lifelines_pb import ExactPBCoxFitter

PARTITION = 500_000
TRUTH = np.linspace(-0.5, 0.5, 10)


def partition(number):
    random = np.random.default_rng(number)
    x = (random.random((len(TRUTH), PARTITION)) - 0.5) * np.sqrt(12)
    month = np.ceil(
        random.standard_exponential(PARTITION) * 60 / np.exp(np.einsum("k,ki", TRUTH, x))
    )
    last = random.integers(1, 37, PARTITION)
    outcomes = {"T": np.minimum(month, last), "E": month <= last}
    return pd.DataFrame({f"x{k}": column for k, column in enumerate(x)} | outcomes, copy=False)


def _generated(rows):
    import dask.dataframe as dd

    return dd.from_map(partition, range(rows // PARTITION), meta=partition(0)[:0])


def _peak_gigabytes():
    """Linux only. `getrusage` would give the parent's peak, which a new process inherits."""
    status = Path("/proc/self/status")
    return (
        int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1e6 if status.exists() else None
    )


def _measure(source, in_memory, workers):
    """`source` is a folder of Parquet files, or a number of rows to generate in each pass."""
    import dask.dataframe as dd
    import distributed

    with contextlib.ExitStack() as stack:
        client = None
        if workers:
            options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
            options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # no fixed port
            cluster = stack.enter_context(distributed.LocalCluster(n_workers=workers, **options))
            client = stack.enter_context(distributed.Client(cluster))
            client.run(partition, 0)  # so that their imports are not timed

        def clocks():
            elsewhere = sum(client.run(time.process_time).values()) if client else 0
            return np.array([time.perf_counter(), time.process_time() + elsewhere])

        start = clocks()
        if isinstance(source, int):
            df = _generated(source)
        else:
            df = (pd if in_memory else dd).read_parquet(source)
        read = clocks()
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            model = ExactPBCoxFitter(ties="adjusted-profile").fit(df, "T", "E", show_progress=True)
        end = clocks()
    return {
        "whole": list(end - start),
        "fit": list(end - read),
        "passes": printed.getvalue().count("Pass "),
        "peak": None if workers else _peak_gigabytes(),
        "coefficients": list(model.params_),
        "z": float(((model.params_ - TRUTH) / model.standard_errors_).abs().max()),
    }


def _apart(source, in_memory=False, workers=0):
    code = (
        f"import json, {__name__} as m; print(json.dumps(m._measure{source, in_memory, workers}))"
    )
    return json.loads(subprocess.check_output([sys.executable, "-c", code]))


def _table(results):
    lines = [
        "| Fit | Passes | Wall, s | CPU, s | CPU without reading first, s | Peak, GB "
        "| Largest error, in standard errors | Largest gap to the first line |",
        "|---|---|---|---|---|---|---|---|",
    ]
    first = next(iter(results.values()))["coefficients"]
    for name, found in results.items():
        times = " | ".join(f"{seconds:.1f}" for seconds in (*found["whole"], found["fit"][1]))
        peak = "" if found["peak"] is None else f"{found['peak']:.2f}"
        gap = np.abs(np.subtract(found["coefficients"], first)).max()
        errors = f"{found['z']:.1f} | {gap:.0e}"
        lines.append(f"| {name} | {found['passes'] or ''} | {times} | {peak} | {errors} |")
    return "\n".join(lines)


def dask_parquet(rows=20_000_000):
    with tempfile.TemporaryDirectory() as folder:
        for number in range(rows // PARTITION):
            partition(number).to_parquet(f"{folder}/{number:04}.parquet", use_dictionary=["T"])
        return _table({"in memory": _apart(folder, True), "local scheduler": _apart(folder)})


def dask_workers(rows=10_000_000):
    return _table({"one worker": _apart(rows, workers=1), "two workers": _apart(rows, workers=2)})


def dask_100_million(rows=100_000_000):
    return _table({"local scheduler": _apart(rows)})


PARTS = [dask_parquet, dask_workers, dask_100_million]
