"""Visits on schedules of their own, beside lifelines' Weibull model. Both give errors."""

from lifelines import WeibullAFTFitter

from tests.programs.benchmarks import measure
from tests.programs.benchmarks.report import markdown
from tests.support.interval_data import TRUTH, fit, visits


def ours(df, strata):
    model = fit(df, formula="x + z", strata=strata)
    miss = (model.params_ - TRUTH) / model.standard_errors_
    assert strata or miss.abs().max() < 4, "the fit is far from the truth"


def weibull(df):
    model = WeibullAFTFitter().fit_interval_censoring(df, "lower", "upper", formula="x + z")
    assert len(model.summary)


def _row(title, n, exact=0.0, strata=None):
    df = visits("irregular visits", n, exact=exact).assign(group=lambda df: df.index // 100)
    actions = {"ours": lambda: ours(df, strata), "lifelines": lambda: weibull(df)}
    programs = {name: lambda a=action: measure.timed(a)[0] for name, action in actions.items()}
    seconds = measure.alternate(programs, fewest=1)
    ratio, memory = seconds["ours"] / seconds["lifelines"], measure.peak_megabytes(actions["ours"])
    return [f"{n:,} rows{title}", f"{seconds['ours']:.2f}", f"{ratio:.2f}", f"{memory:,.0f}"]


def intervals():
    rows = [
        _row("", 20_000),
        _row("", 200_000),
        _row(", half the failures exact", 20_000, 0.5),
        _row(", half the failures exact", 200_000, 0.5),
        _row(" in strata of 100", 200_000, strata="group"),
    ]
    return markdown(["Case", "Ours (s)", "/ `WeibullAFTFitter`", "MB"], rows)


PARTS = [intervals]
