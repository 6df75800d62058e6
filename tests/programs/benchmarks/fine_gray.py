"""Fine and Gray's model: how its time grows, and beside cmprsk's crr. Both compute their errors."""

import subprocess
import time

import numpy as np

from tests.programs.benchmarks import measure
from tests.programs.benchmarks.report import markdown
from tests.support.fine_gray import fit, sample

CRR = """
df <- read.csv(file("stdin"))
loadNamespace("cmprsk") -> loaded
seconds <- system.time(fit <- cmprsk::crr(df$T, df$E, df[c("x", "z")]))
cat(sum(seconds[1:2]), fit$coef)
"""


def _processor_seconds(df):
    start = time.process_time()
    fit(df)
    return time.process_time() - start


def fine_gray_growth():
    rows = []
    for title, times in [("5 times", 5), ("untied", None)]:
        frames = {n: sample(n, times) for n in (10**4, 10**5, 10**6)}
        programs = {n: lambda df=df: _processor_seconds(df) for n, df in frames.items()}
        seconds = np.array(list(measure.alternate(programs).values()))
        growth = ", ".join(f"{ratio:.1f}" for ratio in seconds[1:] / seconds[:-1])
        memory = measure.peak_megabytes(lambda df=frames[10**6]: fit(df))
        rows.append([title, *(f"{s:.3f}" for s in seconds), growth, f"{memory:,.0f}"])
    return markdown(["Case", "10,000 rows (s)", "100,000", "1,000,000", "Growth", "MB"], rows)


def fine_gray_beside_crr():
    df = sample(5000, None)
    done = measure.HAS_R and subprocess.run(
        ["Rscript", "-e", CRR], input=df.to_csv(), capture_output=True, text=True
    )
    if not done or done.returncode:
        return "R or its package cmprsk is missing."
    theirs, *coefficients = map(float, done.stdout.split())
    assert np.allclose(fit(df).params_, coefficients, atol=1e-4), "the fits differ"
    ours = measure.alternate({"ours": lambda: _processor_seconds(df)})["ours"]
    row = ["5,000 untied rows", f"{ours:.3f}", f"{theirs:.1f}", f"{theirs / ours:,.0f}"]
    return markdown(["Case", "Ours (s)", "`crr` (s)", "Times faster"], [row])


PARTS = [fine_gray_growth, fine_gray_beside_crr]
