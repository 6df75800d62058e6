"""Time effects for 100,000 rows on 60 grid points, beside lifelines on rows split by hand."""

import time
import warnings

import numpy as np
import pandas as pd
from lifelines import CoxTimeVaryingFitter

from lifelines_pb import ExactPBCoxFitter
from tests.programs.benchmarks import measure
from tests.programs.benchmarks.report import markdown


def _frame(rows=100_000, months=60):
    random = np.random.default_rng(0)
    df = pd.DataFrame(random.normal(size=(rows, 5))).add_prefix("x")
    month = np.ceil(random.exponential(40 * np.exp(-0.3 * df.x0 + 0.2 * df.x1)))
    return df.assign(T=np.minimum(month, months), E=month <= months)


def _by_hand(df):
    rows = df.loc[df.index.repeat(df["T"])]
    stop = rows.groupby(level=0).cumcount().to_numpy() + 1
    rows = rows.assign(E=rows.E & (stop == rows["T"]), start=stop - 1, stop=stop)
    return rows.assign(slope=rows.x0 * np.log(stop)).drop(columns="T").reset_index(drop=True)


def _processor_seconds(action):
    start = time.process_time()
    return action(), time.process_time() - start


def time_effects():
    df, table = _frame(), []
    rows = _by_hand(df)
    with warnings.catch_warnings(action="ignore"):
        theirs, limit = _processor_seconds(lambda: CoxTimeVaryingFitter().fit(rows, "E"))
    table.append([f"lifelines, {len(rows):,} rows split by hand", f"{limit:.1f}", "1", ""])
    for ties in ["pb", "adjusted-profile", "efron"]:
        for text in [None, "I(t > 30)", "np.log(t)"]:

            def fit(ties=ties, text=text):
                effects = text and {"x0": text}
                return ExactPBCoxFitter(ties=ties).fit(df, "T", "E", time_effects=effects)

            ours, seconds = _processor_seconds(fit)
            if text == "np.log(t)":
                assert np.abs(ours.params_.to_numpy() - theirs.params_.to_numpy()).max() < 0.01
            cost = f"{seconds:.2f}", f"{seconds / limit:.3f}", f"{measure.peak_megabytes(fit):.0f}"
            table.append([f"{ties}, {text or 'no time effect'}", *cost])
    return markdown(["Case", "Processor time (s)", "Over lifelines'", "Peak (MB)"], table)


PARTS = [time_effects]
