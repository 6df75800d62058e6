"""The default, with its advice followed, is not worse than Efron's approximation."""

import pandas as pd
import pytest

from tests.programs.bias_study import measure, report
from tests.programs.bias_study.designs import FAMILIES
from tests.programs.bias_study.sampling import Design

FEWEST = 100
"""Up to this many subjects, docs/tie-methods.md lists some designs that fall a little short."""


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_the_published_study(family):
    summary = measure.summarise(measure.run_all(0.7, [family]))
    report.print_tables(summary)
    assert len(summary) == len(FAMILIES[family])
    misses = report.past_a_limit(summary, "advised", clearly=True)
    assert (misses.n <= FEWEST).all()
    # Few events inflate Cox's estimate too, and no remedy offsets that as Efron's error does.
    above_cox = misses["advised bias"].abs() - misses["cox bias"].abs()
    assert (above_cox < 2 * measure.LIMITS["bias"]).all()
    for name in ("coverage", "curves"):
        assert (misses[f"advised excess {name}"] < 2 * measure.LIMITS[name]).all()
    assert (report.past_a_limit(summary, "adjusted", clearly=True).n <= FEWEST).all()
    if family == "healthy":
        assert summary.warned @ summary.samples <= 0.01 * summary.samples.sum()


def test_the_study_sees_a_bias_and_its_remedy():
    designs = [Design("strata", 5, weights="whole", n=10_000), Design("strata", 5, n=300)]
    runs = [
        measure.run(design, share).assign(family="") for design, share in zip(designs, [0.5, 0.1])
    ]
    summary = measure.summarise(pd.concat(runs))
    assert list(summary.warned) == [1, 0]
    assert list(report.past_a_limit(summary, "default", clearly=True).index) == [0]
    assert report.past_a_limit(summary, "advised").empty
    assert len(report.plot(summary).axes) == len(measure.LIMITS)
