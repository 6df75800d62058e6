"""Everyone's cumulative incidence at one time, in untied data, beside the fit."""

import time
from itertools import pairwise

from tests.programs.benchmarks.report import markdown
from tests.support import competing_data


def _row(n, causes):
    df = competing_data.sample(n, causes, None)
    clock = [time.process_time()]
    model = competing_data.fit(df)
    clock.append(time.process_time())
    for predict in (
        lambda: model.predict_cumulative_incidence(df, 1, times=1),
        lambda: model.predict_incidence_intervals(df, times=1),
    ):
        assert predict().notna().all(axis=None)
        clock.append(time.process_time())
    seconds = [f"{later - earlier:.2f}" for earlier, later in pairwise(clock)]
    return [f"{n:,} rows, {causes} causes", f"{df.E.gt(0).sum():,}", *seconds]


def incidences():
    titles = ["Case", "Event times", "Fit (s)", "One cause (s)", "All, with intervals (s)"]
    return markdown(titles, [_row(10_000, 2), _row(10_000, 3)])


PARTS = [incidences]
