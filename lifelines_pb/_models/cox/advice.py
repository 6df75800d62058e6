"""Whether a converged fit suits its data.

The adjusted profile likelihood suits nearly every design, so one evaluation of it at the estimate
judges both the coefficients and their errors. What it does not mend is a shortage of events.
"""

from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from lifelines_pb._likelihoods.adjusted_profile import AdjustedProfile
from lifelines_pb._models.cox.model import Model
from lifelines_pb._numerics.arrays import Floats, OutOfRange, ratio
from lifelines_pb._optimize.criterion import Criterion
from lifelines_pb._optimize.newton import Controls, evaluate_or_none
from lifelines_pb._risk_sets.survival_data import SurvivalData

Cause = Literal["bias", "bias without ties", "small errors", "few events"]

LIMITS: dict[Cause, float] = {
    "bias": 0.5,
    "bias without ties": 0.5,
    "small errors": 0.15,
    "few events": 0.5,
}
"""In standard errors, from the study in docs/tie-methods.md."""
_LONG_STEP = 0.25
"""As a share of the coefficients."""
_ENOUGH_EVENTS = 10
"""For each coefficient."""
_INFLATION = 0.6
"""The coefficients' relative bias is about this over the events for each, by simulation."""


class Diagnostic(NamedTuple):
    cause: Cause
    column: int
    """The coefficient that is most affected."""
    change: float
    """What the remedy would do to that coefficient, or to its error, in standard errors."""


def _largest(cause: Cause, change: Floats, errors: Floats) -> list[Diagnostic]:
    in_errors = ratio(change, errors)
    column = int(np.abs(in_errors).argmax())
    doubt = Diagnostic(cause, column, float(in_errors[column]))
    return [doubt] if abs(doubt.change) > LIMITS[cause] else []


def _is_plainly_sound(
    model: Model, data: SurvivalData, beta: Floats, start: Floats, errors: Floats
) -> bool:
    """Whether generous guesses are within the limits, which saves a tenth of the fit's time.

    The error of plugged-in hazards is of the order of the approximation's, and reaches the estimate
    at second order. A hazard from a risk set R adds a relative bias of the order of 1 / |R|.
    """
    plug_in, sets = model.fixed_plug_in, data.risk_sets
    if not data.weight_type.are_counts:
        return False
    if plug_in and not (plug_in.at_estimate and model.reference is None):
        return False
    z, gap = (ratio(np.abs(change), errors) for change in (beta, beta - start))
    at_risk = sets.surviving + sets.deaths
    inverse_size = np.average(1 / at_risk, weights=sets.deaths)
    share_failing = np.average(sets.deaths / at_risk, weights=sets.deaths)
    shift = 4 * ratio(gap**2, np.maximum(z, gap)).max() + 2 * inverse_size * z.max()
    growth = 2 * gap.max() / max(z.max(), 1) + share_failing / 2
    return shift < LIMITS["bias"] and growth < LIMITS["small errors"]


def _against_adjusted_profile(
    model: Model, data: SurvivalData, beta: Floats, start: Floats, errors: Floats
) -> list[Diagnostic]:
    if data.lone_times.all():
        # The adjusted profile likelihood is then Cox's, whose maximum the fit started from.
        return _largest("bias without ties", start - beta, errors)
    if _is_plainly_sound(model, data, beta, start, errors):
        return []
    adjusted = AdjustedProfile(data.risk_sets, data.x, data.weight_type.are_counts)
    evaluation = evaluate_or_none(adjusted, beta)
    if evaluation is None:
        return []
    objective, information = Criterion.of(model, data), evaluation.information()
    gradient = evaluation.gradient
    if objective.firth is not None:
        gradient = gradient + objective.firth.at(beta).gradient
    shift = objective.penalty.step(beta, gradient, information)
    is_long = np.linalg.norm(shift) > _LONG_STEP * np.linalg.norm(beta)
    if is_long and (np.abs(shift) > 2 * errors).any():
        # So far from its maximum the likelihood can be nearly flat, and one step says little.
        with suppress(OutOfRange):
            shift = objective.maximise(adjusted, start, Controls(precision=1e-3)).beta - beta
    found = _largest("bias", shift, errors)
    if model.fixes_hazards and model.variance is None and not model.robust:
        # These errors are Breslow's, which count in full a failure that was all but certain.
        variances = np.diag(objective.penalty.covariance(beta, information))
        growth = np.sqrt(np.maximum(variances, errors**2)) - errors
        found += _largest("small errors", growth, errors)
    return found


def _few_events(model: Model, data: SurvivalData, beta: Floats, errors: Floats) -> list[Diagnostic]:
    if model.firth or np.any(model.penalizer):
        return []
    for_each = data.failing_subjects.sum() / len(model.penalizer)
    if for_each >= _ENOUGH_EVENTS:
        return []
    return _largest("few events", -beta * _INFLATION / for_each, errors)


def find(
    model: Model, data: SurvivalData, beta: Floats, start: Floats, covariance: Floats
) -> list[Diagnostic]:
    """On the standardised scale. `start` is the approximation's estimate."""
    # An approximation is chosen on purpose, and the discrete likelihood estimates odds ratios.
    if not model.method.exact or model.ties == "discrete" or not len(model.penalizer):
        return []
    errors, found = np.sqrt(np.maximum(np.diag(covariance), 0)), []
    if not model.method.is_adjusted:
        found = _against_adjusted_profile(model, data, beta, start, errors)
    return found + _few_events(model, data, beta, errors)
