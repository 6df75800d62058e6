"""Timing, peak memory, and the other programs."""

import contextlib
import gc
import importlib.util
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
HAS_RUST = importlib.util.find_spec("survival") is not None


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


def rust_coxph(df):
    """The seconds that the Rust port of survival takes for Efron's fit, and its coefficients."""
    import survival

    terms = [name for name in df if name[0] == "x"] + ["strata(group)"] * ("group" in df)
    formula = f"Surv({'entry, ' * ('entry' in df)}T, E) ~ {' + '.join(terms)}"
    seconds, fit = timed(lambda: survival.coxph(formula, df))
    if seconds < 0.1:  # the first run after another program pays for cold caches
        seconds, fit = timed(lambda: survival.coxph(formula, df))
    return seconds, np.array(fit.coefficients)
