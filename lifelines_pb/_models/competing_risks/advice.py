"""What a fit of competing risks says when its estimates are in doubt."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning

from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._models.competing_risks.model import (
    CompetingMaximum,
    CompetingModel,
    CompetingProblem,
    possible_bias,
)
from lifelines_pb._numerics.arrays import TINY, Floats


def warn_of_rare_causes(labels: list[Any], failures: Floats, free: np.ndarray) -> None:
    for label, count, coefficients in zip(labels, failures, free):
        if count <= coefficients:
            warn(
                f"The cause {shown(label)} has {count:g} failure{'s' * int(count != 1)} for "
                f"{coefficients:g} coefficient{'s' * int(coefficients != 1)}, too few to rely on "
                "its estimates. Merge it with another cause, give it the formula '1' in a mapping "
                "by cause, or set a penalizer.",
                StatisticalWarning,
            )


def warn_of_no_maximum(maximum: CompetingMaximum, names: list[Hashable], eventless: str) -> None:
    """`eventless` has a sentence for each cause that some level never fails of."""
    if len(maximum.diverging):
        warn(
            f"The likelihood has no maximum in {listed(names[k] for k in maximum.diverging)}: it "
            "keeps rising as the coefficient grows (separation), so the estimate and its standard "
            f"error mean nothing. {eventless}"
            "Set a penalizer, such as 0.1, drop the covariate from that "
            "cause's formula, or merge the cause with another.",
            ConvergenceWarning,
        )
    elif maximum.status != "converged":
        warn(
            "The fit did not converge. Look for extreme covariate values, near collinearity or a "
            "cause with few failures; or set a penalizer.",
            ConvergenceWarning,
        )


def warn_of_small_risk_sets(
    model: CompetingModel, problem: CompetingProblem, beta: Floats, covariance: Floats
) -> None:
    bias = possible_bias(model, problem)
    in_errors = bias * np.sqrt(beta**2 / np.maximum(np.diag(covariance), TINY)).max(initial=0)
    if in_errors <= (1 if model.ties == "pb" else 0.5):
        return
    size = f"some {bias:.1%}, or {in_errors:.1f} standard errors"
    # With sampling weights "auto" is the full likelihood too, but for the lone failures.
    is_auto_better = not model.lone_take_cox_factor and (
        problem.pooled.weight_type.are_counts
        or possible_bias(model._replace(lone_take_cox_factor=True), problem) < bias / 2
    )
    if is_auto_better:
        warn(
            "The risk sets are small for the full grouped likelihood, which fits a hazard to each "
            f"of them: it may overstate the coefficients by {size}. Use ties='auto'.",
            StatisticalWarning,
        )
    else:
        direction = "off" if model.ties == "pb" else "too far from 0"
        warn(
            "Many failures are tied in small risk sets, where no known estimator of competing "
            f"risks is free of bias. The coefficients may be {direction} by {size}. No setting "
            "removes that: it takes times fine enough to break the ties.",
            StatisticalWarning,
        )
