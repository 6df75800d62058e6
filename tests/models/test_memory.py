"""Large requests in a process that cannot have more than 2 GB."""

import os
import subprocess
import sys
import tracemalloc

import pytest

from lifelines_pb.simulation import simulate
from tests.support.datasets import fit

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")

PREAMBLE = """
import resource, warnings
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
import numpy as np, pandas as pd
from lifelines_pb import ExactPBCoxFitter as Fitter, PlugInBiasWarning
from lifelines_pb.simulation import simulate
warnings.simplefilter("ignore", PlugInBiasWarning)
df = simulate(100_000, 1, 1, 0, seed=0)
def refusal(action):
    try:
        action()
    except ValueError as error:
        print(error)
"""


def run(code):
    # Each BLAS thread reserves address space that it never uses.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", PREAMBLE + code]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_each_limit_refuses_and_names_the_way_out():
    messages = run("""
refusal(lambda: Fitter().fit(df, "T", "E").predict_survival_function(df))
refusal(lambda: Fitter().fit(df.assign(g=df.index // 5), "T", "E", strata="g").baseline_survival_)
refusal(lambda: Fitter().fit(df.assign(id=df.index), "T", "E", formula="x + C(id)"))
refusal(lambda: Fitter().fit(df.assign(id=df.index.map("u{}".format)), "T", "E", formula="id"))
refusal(lambda: Fitter().fit(df.assign(id=df.index)[:900], "T", "E", formula="C(id)"))
crossed = df.assign(a=df.index % 97, b=df.index % 89)
refusal(lambda: Fitter().fit(crossed, "T", "E", formula="C(a):C(b)"))
refusal(lambda: Fitter().fit(pd.DataFrame(np.ones((5, 3000))), 0))
refusal(lambda: Fitter().fit(df[:99].assign(w=5e9), "T", "E", weights_col="w"))
refusal(lambda: Fitter().fit(df[:99].assign(w=1e6), "T", "E", weights_col="w").durations)
""")
    expected = [
        ("x 100,000", "times="),
        ("x 20,000", "times="),
        ("100,000", "cluster_col"),
        ("100,000", "cluster_col"),
        ("900", "cluster_col"),
        ("8,633", "leave it out"),
        ("2,999", "formula="),
        ("5,000,000,000", "weight_type='sampling'"),
        ("99,000,000", "check_assumptions"),
    ]
    for message, (size, remedy) in zip(messages, expected, strict=True):
        assert size in message and remedy in message


@pytest.mark.filterwarnings("ignore::lifelines_pb.PlugInBiasWarning")
def test_ten_million_subjects_in_200_rows():
    table = simulate(200, 1, 1, 0.2, seed=0).assign(w=50_000)
    counts = {"weights_col": "w", "weight_type": "frequency", "robust": True}
    tracemalloc.start()
    try:
        paper, calibrated, grouped = (
            fit(table, method, **counts).params_.x
            for method in ["pb", "calibrated", "prentice-gloeckler"]
        )
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    # With ties this large, conditioning on their size is the same as profiling the hazards.
    assert calibrated == pytest.approx(grouped, abs=0.02)
    assert paper == pytest.approx(grouped, abs=0.05)


def test_medians_and_means_of_a_million_subjects_at_100000_event_times():
    [line] = run("""
fitter = Fitter().fit(df.assign(E=1, T=df["T"] + df.index * 1e-9), "T", "E")
many = pd.DataFrame({"x": np.random.default_rng(0).normal(size=10**6)})
curves = fitter.predict_survival_function(many[:20])
area = np.diff(curves.index, prepend=0) @ curves.shift(fill_value=1)
print(len(curves), np.abs(fitter.predict_expectation(many)[:20] - area).max(),
      np.abs(fitter.predict_median(many)[:20] - (curves <= 0.5).idxmax()).max())
""")
    times, mean_error, median_error = map(float, line.split())
    assert times > 99_990 and mean_error < 1e-10 and median_error == 0
