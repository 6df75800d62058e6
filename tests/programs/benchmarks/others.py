"""The measurements that are not a race with lifelines. Each gives a Markdown table."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import stats

from lifelines_pb import ExactPBCoxFitter, poisson_binomial
from lifelines_pb.simulation import run_study
from tests.programs.benchmarks import data, measure
from tests.programs.benchmarks.fits import check_optimum, wait_for
from tests.programs.benchmarks.report import markdown


def _growth(label, actions):
    """`actions` maps sizes, each ten times the last, to the work at that size."""
    seconds = measure.alternate({n: lambda a=a: measure.timed(a)[0] for n, a in actions.items()})
    memory = {n: measure.peak_megabytes(action) for n, action in actions.items()}
    return [
        [label, f"{n:,}", f"{seconds[n]:.3f}", f"{memory[n]:,.0f}"]
        + [
            f"{figures[n] / figures[n // 10]:.1f}" if n // 10 in figures else ""
            for figures in (seconds, memory)
        ]
        for n in actions
    ]


def scaling():
    def action(n, k, arguments, residuals):
        df = data.design(n, 10, k)
        fitter = wait_for(ExactPBCoxFitter(), df, arguments)
        check_optimum(fitter, df)
        if residuals:
            return lambda: fitter.compute_residuals(df, "score")
        return lambda: wait_for(ExactPBCoxFitter(), df, arguments)

    rows = []
    for label, *work in [
        ("fit, 60 event times", 60, {}, False),
        ("fit, untied", None, {}, False),
        ("robust fit, 60 event times", 60, {"robust": True}, False),
        ("score residuals, 60 event times", 60, {}, True),
    ]:
        rows += _growth(label, {n: action(n, *work) for n in (10**4, 10**5, 10**6)})
    return markdown(["10 covariates", "Rows", "Seconds", "MB", "Time x", "Memory x"], rows)


def largest():
    df = data.design(10**7, 10, 60)
    seconds, fitter = measure.timed(lambda: wait_for(ExactPBCoxFitter(), df, {}))
    assert np.abs(fitter.params_ - data.coefficients(10)).max() < 0.005
    memory = measure.peak_megabytes(lambda: wait_for(ExactPBCoxFitter(), df, {}))
    row = ["10,000,000 x 10 x 60", f"{seconds:.1f}", f"{memory:,.0f}"]
    return markdown(["Case", "Seconds", "MB"], [row])


def _race(title, programs):
    seconds = measure.alternate({k: lambda a=a: measure.timed(a)[0] for k, a in programs.items()})
    slow, fast = seconds.values()
    row = [title, f"{slow:.3f}", f"{fast:.3f}", f"{slow / fast:.1f}"]
    return markdown(["Case", *(f"{name} (s)" for name in programs), "Speed-up"], [row])


def distribution():
    p, k = np.random.default_rng(0).random(20_000), np.arange(20_001)
    theirs = {}

    def by_scipy():
        theirs["pmf"] = stats.poisson_binom.pmf(k, p)

    programs = {"scipy": by_scipy, "Ours": lambda: poisson_binomial.pmf(k, p)}
    table = _race("the whole pmf of 20,000 trials", programs)
    np.testing.assert_allclose(poisson_binomial.pmf(k, p), theirs["pmf"], rtol=1e-9, atol=1e-290)
    return table


def workers():
    with ProcessPoolExecutor(1) as one, ProcessPoolExecutor(2) as two:
        programs = {
            name: lambda pool=pool: run_study(200, 1, 1.5, 0.1, replicates=400, executor=pool)
            for name, pool in [("One worker", one), ("Two workers", two)]
        }
        return _race("a study of 400 samples of 200", programs)


PARTS = [scaling, largest, distribution, workers]
