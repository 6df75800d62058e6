"""Our fit beside lifelines', R's and the Rust port's on one case, with a check of every answer."""

import numpy as np
from lifelines import CoxPHFitter, CoxTimeVaryingFitter

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from tests.programs.benchmarks import measure
from tests.support import plain

EXACT_R_LIMIT = 20


def wait_for(fitter, df, arguments):
    """What a user waits for."""
    if "id_col" in arguments:
        fitter.fit(df, "E", stop_col="T", **arguments)
    else:
        fitter.fit(df, "T", "E", **arguments)
    assert len(fitter.summary) and len(fitter.baseline_cumulative_hazard_)
    return fitter


def check_optimum(fitter, df):
    """The residuals' score, which autograd has no part in, must vanish."""
    score = fitter.compute_residuals(df, "score").sum()
    assert np.abs(score * fitter.standard_errors_).max() < 1e-5, "the fit is not at the maximum"


def _check_likelihood(fitter, efron, df):
    x = df[fitter.params_.index].to_numpy()
    x = x - x.mean(axis=0)
    slow = plain.log_factors(df, x @ fitter.params_, "pb", x @ efron.params_).sum()
    assert abs(slow - fitter.log_likelihood_) < 1e-6, "the plain recursion disagrees"


def compare(case, quick=False):
    df = case.make()
    ours, theirs = ExactPBCoxFitter, CoxPHFitter
    if case.varies_in_time:
        ours, theirs = ExactPBCoxTimeVaryingFitter, CoxTimeVaryingFitter
    right = wait_for(ours(**case.settings), df, case.arguments)
    check_optimum(right, df)
    efron = wait_for(ours(ties="efron"), df, case.arguments)
    if len(df) <= 1000 and not case.settings:
        _check_likelihood(right, efron, df)

    def checked(seconds, coefficients, expected, tolerance):
        miss = np.abs(coefficients - expected.params_) / expected.standard_errors_
        assert miss.max() < tolerance, f"{case.name}: off by {miss.max():.2g} standard errors"
        return seconds

    def run(fitter, expected, tolerance):
        seconds, _ = measure.timed(lambda: wait_for(fitter, df, case.arguments))
        if seconds < 0.1:  # the first run after another program pays for cold caches
            seconds, _ = measure.timed(lambda: wait_for(fitter, df, case.arguments))
        if case.prints_summary:
            seconds, _ = measure.timed(lambda: fitter.print_summary(style="ascii"))
        return checked(seconds, fitter.params_, expected, tolerance)

    programs = {
        "ours": lambda: run(ours(**case.settings), right, 1e-6),
        "lifelines": lambda: run(theirs(), efron, 0.02),
    }
    if quick:
        return {"case": case, **measure.alternate(programs, fewest=1, seconds=0)}
    with_r = measure.HAS_R and case.group in ("tied", "untied", "shapes")
    if measure.HAS_RUST and case.group in ("tied", "untied", "shapes"):
        programs["Rust"] = lambda: checked(*measure.rust_coxph(df), efron, 0.02)
    if with_r:
        programs["R"] = lambda: checked(*measure.coxph(df, "efron", 600), efron, 0.02)
    result = {"case": case, **measure.alternate(programs)}
    if with_r and case.group == "tied" and len(df) <= 10**5:
        result["R exact"] = _exact_r(df)
    if case.group != "extras":
        for name, fitter in [("our MB", ours(**case.settings)), ("their MB", theirs())]:
            result[name] = measure.peak_megabytes(lambda f=fitter: wait_for(f, df, case.arguments))
    return result


def _exact_r(df):
    outcome = measure.coxph(df, "exact", EXACT_R_LIMIT)
    if outcome is None:
        return f"over {EXACT_R_LIMIT} s"
    discrete = ExactPBCoxFitter(ties="discrete").fit(df, "T", "E")
    return outcome[0] if np.allclose(outcome[1], discrete.params_, atol=1e-5) else "no estimate"
