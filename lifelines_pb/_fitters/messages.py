"""What a fit says when it has no answer, or a doubtful one."""

from collections.abc import Hashable

from lifelines.exceptions import ConvergenceError, ConvergenceWarning

from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._estimation.diagnosis import Unidentified
from lifelines_pb._estimation.stopping import Progress
from lifelines_pb._inference.estimate import Findings
from lifelines_pb._ties.table import TIE_METHODS

_CAUSES = {
    "constant": "{} is constant, so it has no effect to estimate. Drop it",
    "no contrast": (
        "{} is constant within every risk set that has both a failure and a survivor (within each "
        "stratum, for one), so the data cannot show its effect. Drop it"
    ),
    "collinear": "{} are collinear: one is a linear function of the others. Drop one of them",
}


def unidentified(error: Unidentified, names: list[Hashable]) -> ConvergenceError:
    cause = _CAUSES[error.cause].format(listed(names[k] for k in error.columns))
    return ConvergenceError(f"There is no unique estimate: {cause}, or set a penalizer.")


def out_of_range(error: ArithmeticError) -> ConvergenceError:
    return ConvergenceError(
        f"The likelihood cannot be evaluated: {error}. Look for extreme covariate values or a far "
        "reference; or try plug_in='calibrated' or a penalizer."
    )


def ties_for_sampling_weights(ties: str, weight: Hashable) -> str:
    """The method to fit in place of `ties`, when the weights count no subjects."""
    if (replacement := TIE_METHODS[ties].for_sampling) is None:
        raise ValueError(
            f"The weights in {shown(weight)} are not whole counts but sampling weights, and "
            f"ties={ties!r} counts subjects. Use ties='pb' or 'efron'."
        )
    return replacement


def print_progress(progress: Progress) -> None:
    print(
        f"Iteration {progress.iteration} ({progress.stage}): "
        f"log-likelihood = {progress.log_likelihood:.6f}, next step = {progress.step:.2e}"
    )


def report(findings: Findings, names: list[Hashable], eventless: str = "") -> None:
    """`eventless` describes the levels without events behind any diverging coefficients."""
    if len(findings.runaway):
        cause = f"There are no events where {eventless}. " if eventless else ""
        warn(
            f"The likelihood has no maximum in {listed(names[k] for k in findings.runaway)}: it "
            "keeps rising as the coefficient grows (separation, or a monotone likelihood). "
            f"{cause}The "
            "estimate and its standard error mean nothing. Fit with firth=True, which keeps it "
            "finite; or set a penalizer, such as 0.1, or drop or regroup the covariate.",
            ConvergenceWarning,
        )
    elif findings.outcome == "out of steps":
        warn(
            "The fit did not converge: it ran out of steps. Raise fit_options={'max_steps': ...}, "
            "or set a penalizer.",
            ConvergenceWarning,
        )
    elif findings.outcome != "converged":
        warn(
            "The fit did not converge: no step improves the likelihood, yet this is no clear "
            "maximum. Look for extreme covariate values, near collinearity or a far reference; or "
            "try plug_in='calibrated' or a penalizer.",
            ConvergenceWarning,
        )
