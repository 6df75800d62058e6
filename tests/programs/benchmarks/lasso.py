"""The fitter's lasso at 2,000 x 400, beside a fit that adds one coefficient at a time."""

import numpy as np

from lifelines_pb import ExactPBCoxFitter
from tests.programs.benchmarks import data, measure
from tests.programs.benchmarks.report import markdown
from tests.support.lasso import one_at_a_time


def _compare(df, penalizer):
    ours, plain = (ExactPBCoxFitter(penalizer=penalizer, l1_ratio=1) for _ in range(2))

    def seconds_of(fitter):
        return measure.timed(lambda: fitter.fit(df, "T", "E"))[0]

    programs = {
        "ours": lambda: seconds_of(ours),
        "plain": one_at_a_time()(lambda: seconds_of(plain)),
        "ridge": lambda: seconds_of(ExactPBCoxFitter(penalizer=penalizer)),
    }
    seconds, slow, ridge = measure.alternate(programs, seconds=0).values()
    np.testing.assert_allclose(ours.params_, plain.params_, atol=1e-9)
    kept = str(np.count_nonzero(ours.params_))
    return [
        str(penalizer),
        kept,
        f"{seconds:.2f}",
        f"{slow / seconds:.1f}",
        f"{seconds / ridge:.2f}",
    ]


def lasso():
    df = data.design(2000, 400, 20)
    rows = [_compare(df, penalizer) for penalizer in (0.02, 0.005, 0.001)]
    return markdown(["`penalizer`", "Coefficients kept", "Ours (s)", "Speed-up", "/ ridge"], rows)


PARTS = [lasso]
