"""Which likelihood a fit of competing risks takes."""

import numpy as np

from lifelines_pb._models.competing_risks.model import (
    TITLES,
    CompetingModel,
    CompetingProblem,
    possible_bias,
)
from lifelines_pb._numerics.arrays import Floats

TIES = ("auto", *TITLES)
WORK_BUDGET = 1e9
"""Multiplications in one evaluation, up to which "auto" is "pb": a fit of some ten seconds."""
WORK_LIMIT = 5e9
"""Past this, "pb" is refused."""
SMALL_SETS_LIMIT = 2e10
"""Budget and limit where the full likelihood would not agree, so that the wait buys something."""


def _refuse_work(work: float, limit: float) -> None:
    amount = f"about {work:.1e}" if np.isfinite(work) else "far more"
    raise ValueError(
        f"The ties are too large for ties='pb': its limit is {limit:.0e} multiplications for "
        f"one evaluation, and these data need {amount}. Use ties='auto', which then takes the full "
        "grouped likelihood. The two agree where the risk sets are large."
    )


def choose(
    asked: str, problem: CompetingProblem, robust: bool, penalizer: Floats
) -> tuple[CompetingModel, str | None]:
    """The model, and the reason if the full likelihood stands in for "pb"."""
    if asked not in ("auto", "pb"):
        return CompetingModel(asked, False, robust, penalizer), None
    exact = CompetingModel("pb", True, robust, penalizer)
    full = exact._replace(ties="prentice-gloeckler")
    if not problem.pooled.weight_type.are_counts:
        return full, "weights"
    # A standardised coefficient of 1 is about sqrt(failures) standard errors.
    in_errors = possible_bias(full, problem) * np.sqrt(problem.outcomes.sets.deaths.sum())
    budget, limit = (WORK_BUDGET, WORK_LIMIT) if in_errors <= 0.5 else (SMALL_SETS_LIMIT,) * 2
    work = problem.work()
    if asked == "pb" and work > limit:
        _refuse_work(work, limit)
    return (exact, None) if asked == "pb" or work <= budget else (full, "work")
