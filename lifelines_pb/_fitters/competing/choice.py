"""Which likelihood a fit of competing risks takes."""

import numpy as np
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._arrays import TINY, Floats
from lifelines_pb._data.alerts import shown, warn
from lifelines_pb._data.follow_up import Roles
from lifelines_pb._estimation.competing import (
    TITLES,
    CompetingModel,
    CompetingProblem,
    hazards_per_failure,
)
from lifelines_pb._fitters import messages

TIES = ("auto", *TITLES)
WORK_BUDGET = 1e9
"""Multiplications in one evaluation, up to which "auto" is "pb": a fit of some ten seconds."""
WORK_LIMIT = 2e10
"""Past this, "pb" is refused."""


def _refuse_work(work: float) -> None:
    amount = f"about {work:.1e}" if np.isfinite(work) else "far more"
    raise ValueError(
        f"The ties are too large for ties='pb': its limit is {WORK_LIMIT:.0e} multiplications for "
        f"one evaluation, and these data need {amount}. Use ties='auto', which then takes the full "
        "grouped likelihood. The two agree where the risk sets are large."
    )


def choose(
    asked: str, problem: CompetingProblem, roles: Roles, robust: bool, penalizer: Floats
) -> tuple[CompetingModel, str | None]:
    """The model, and the reason if the full likelihood stands in for "pb"."""
    if asked not in ("auto", "pb"):
        if not problem.whole_weights:
            messages.ties_for_fractional_weights(asked, roles.weight, robust)
        return CompetingModel(asked, False, robust, penalizer), None
    exact = CompetingModel("pb", True, robust, penalizer)
    full = exact._replace(ties="prentice-gloeckler")
    if not problem.whole_weights:
        advice = "" if robust else " For sampling or propensity weights, pass robust=True."
        warn(
            f"The weights in {shown(roles.weight)} are not whole numbers, so the "
            f"{TITLES['pb']} likelihood has no meaning. Fitting the weighted full likelihood, "
            f"which estimates the same coefficients.{advice}",
            StatisticalWarning,
        )
        return full, "weights"
    work = problem.work()
    if asked == "pb" and work > WORK_LIMIT:
        _refuse_work(work)
    if asked == "pb" or work <= WORK_BUDGET:
        return exact, None
    # With small risk sets the two do not agree, and the longer wait is the lesser evil.
    failures = problem.outcomes.sets.deaths.sum()
    if work <= WORK_LIMIT and hazards_per_failure(full, problem) * np.sqrt(failures) > 1:
        return exact, None
    return full, "work"


def warn_of_small_risk_sets(
    model: CompetingModel, problem: CompetingProblem, beta: Floats, covariance: Floats
) -> None:
    """If the full likelihood's free hazards may bias it by half a standard error."""
    if model.ties != "prentice-gloeckler":
        return
    bias = hazards_per_failure(model, problem) / 2
    largest_z = np.sqrt(beta**2 / np.maximum(np.diag(covariance), TINY)).max(initial=0)
    if bias * largest_z > 0.5:
        remedy = "Use fewer strata."
        if not model.lone_take_cox_factor:
            remedy = "Use ties='auto'."
        warn(
            "The risk sets are small for the full grouped likelihood, which fits a hazard to each "
            f"of them: it may overstate the coefficients by some {bias:.1%}, or "
            f"{bias * largest_z:.1f} standard errors. {remedy}",
            StatisticalWarning,
        )
