"""The default, with its advice followed, is not worse than Efron's approximation."""

from pathlib import Path

import pandas as pd
import pytest

from tests.programs.bias_study import measure, report
from tests.programs.bias_study.designs import FAMILIES
from tests.programs.bias_study.sampling import Design

FEWEST = 100
"""Up to this many subjects, docs/evidence.md lists some designs that fall a little short."""
KNOWN_MISSES = {
    # The design, and the limit that docs/figures/bias-study.csv has it pass by a factor of 2.
    Design("strata", 2, 20, n=100): "bias",
    Design(times=5, p=20, n=100): "bias",
}
"""Few events inflate any estimate. Efron's shrinkage offsets that here, and no remedy does."""
PUBLISHED = Path(__file__).parents[3] / "docs/figures/bias-study.csv"


def far_past_a_limit(summary):
    """The designs that clearly miss as advised, each with any limit that it doubles."""
    misses = report.past_a_limit(summary, "advised", clearly=True)
    return {
        (Design(**row[measure.FACTORS]), name)
        for _, row in misses.iterrows()
        for name, limit in measure.LIMITS.items()
        if not row[f"advised excess {name}"] < 2 * limit
    }


def test_the_known_misses_are_the_published_ones():
    assert far_past_a_limit(pd.read_csv(PUBLISHED)) == set(KNOWN_MISSES.items())


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_the_published_study(family):
    summary = measure.summarise(measure.run_all(0.7, [family]))
    report.print_tables(summary)
    assert len(summary) == len(FAMILIES[family])
    misses = report.past_a_limit(summary, "advised", clearly=True)
    assert (misses.n <= FEWEST).all()
    known = {miss for miss in KNOWN_MISSES.items() if miss[0] in FAMILIES[family]}
    assert far_past_a_limit(summary) == known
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
