"""Timing, peak memory, and R."""

import contextlib
import gc
import io
import shutil
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

R_SCRIPT = Path(__file__).with_name("coxph.R")
HAS_R = shutil.which("Rscript") is not None


def timed(action):
    gc.collect()
    with contextlib.redirect_stdout(io.StringIO()):
        start = time.perf_counter()
        result = action()
        return time.perf_counter() - start, result


def peak_megabytes(action):
    """The most that `action` allocates beyond its input."""
    tracemalloc.start()
    try:
        timed(action)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def alternate(programs, fewest=3, seconds=8.0):
    """Run each program in turn, again and again. Each returns its own time; these are medians."""
    rounds, end = [], time.perf_counter() + seconds
    while len(rounds) < fewest or (time.perf_counter() < end and len(rounds) < 15):
        rounds.append([program() for program in programs.values()])
    return dict(zip(programs, np.median(rounds, axis=0)))


def coxph(df, ties, limit):
    """The seconds that R's coxph takes and its coefficients, or None past `limit` seconds."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        df.to_numpy(float).T.tofile(path)
        command = ["Rscript", R_SCRIPT, path, str(len(df)), ties, *df.columns]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=limit)
        except subprocess.TimeoutExpired:
            return None
    if done.returncode and ties == "efron":
        raise RuntimeError(f"R failed; is its survival package installed?\n{done.stderr}")
    numbers = [np.nan if word == "NA" else float(word) for word in done.stdout.split()]
    return (numbers[0], np.array(numbers[1:])) if numbers else (np.nan, np.array([np.nan]))
