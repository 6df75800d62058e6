"""Warnings that a converged Cox fit does not suit its data.

The adjusted profile likelihood suits nearly every design, so one evaluation of it at the estimate
judges both the coefficients and their errors. What it does not mend is a shortage of events.
"""

from collections.abc import Hashable
from contextlib import suppress
from typing import Literal, NamedTuple, cast

import numpy as np
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._data.alerts import shown, warn
from lifelines_pb._inference.model import Maximum
from lifelines_pb._likelihoods.adjusted_profile import AdjustedProfile
from lifelines_pb._models.cox.model import CoxModel
from lifelines_pb._numerics.arrays import Floats, OutOfRange, ratio
from lifelines_pb._optimize.newton import Controls, evaluate_or_none
from lifelines_pb._risk_sets.survival_data import SurvivalData

Cause = Literal["bias", "bias without ties", "small errors", "few events"]

LIMITS: dict[Cause, float] = {
    "bias": 0.5,
    "bias without ties": 0.5,
    "small errors": 0.15,
    "few events": 0.5,
}
"""In standard errors, from the study in docs/evidence.md."""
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
    diagnostic = Diagnostic(cause, column, float(in_errors[column]))
    return [diagnostic] if abs(diagnostic.change) > LIMITS[cause] else []


def _is_plainly_sound(
    model: CoxModel, data: SurvivalData, beta: Floats, start: Floats, errors: Floats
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
    model: CoxModel, data: SurvivalData, beta: Floats, start: Floats, errors: Floats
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
    criterion, information = model.criterion(data), evaluation.information()
    gradient = evaluation.gradient
    if criterion.smooth is not None:
        gradient = gradient + criterion.smooth.at(beta).gradient
    shift = criterion.penalty.step(beta, gradient, information)
    is_long = np.linalg.norm(shift) > _LONG_STEP * np.linalg.norm(beta)
    if is_long and (np.abs(shift) > 2 * errors).any():
        # So far from its maximum the likelihood can be nearly flat, and one step says little.
        with suppress(OutOfRange):
            shift = criterion.maximise(adjusted, start, Controls(precision=1e-3)).beta - beta
    found = _largest("bias", shift, errors)
    if model.fixes_hazards and model.variance is None and not model.robust:
        # These errors are Breslow's, which count in full a failure that was all but certain.
        variances = np.diag(criterion.penalty.covariance(beta, information))
        growth = np.sqrt(np.maximum(variances, errors**2)) - errors
        found += _largest("small errors", growth, errors)
    return found


def _few_events(
    model: CoxModel, data: SurvivalData, beta: Floats, errors: Floats
) -> list[Diagnostic]:
    if model.firth or np.any(model.penalizer):
        return []
    events_per_coefficient = data.failing_subjects.sum() / len(model.penalizer)
    if events_per_coefficient >= _ENOUGH_EVENTS:
        return []
    return _largest("few events", -beta * _INFLATION / events_per_coefficient, errors)


def _diagnose(
    model: CoxModel, data: SurvivalData, beta: Floats, errors: Floats
) -> list[Diagnostic]:
    # An approximation is chosen on purpose, and the discrete likelihood estimates odds ratios.
    if not model.exact or model.ties == "discrete" or not len(beta):
        return []
    found = []
    if model.first_stage is not None and not model.method.is_adjusted:
        found = _against_adjusted_profile(model, data, beta, model.first_stage.beta, errors)
    return found + _few_events(model, data, beta, errors)


class PlugInBiasWarning(StatisticalWarning):
    """The tie method is likely to bias the estimate, and ``ties="adjusted-profile"`` mends it.

    The message says how far one Newton step of that likelihood would move the coefficient that is
    most affected. Efron, Breslow and discrete fits never raise it. It is a lifelines
    ``StatisticalWarning``.

    Examples
    --------
    >>> import warnings
    >>> from lifelines_pb import ExactPBCoxFitter, PlugInBiasWarning, simulation
    >>> df = simulation.simulate(2000, beta=1.5, sigma_x=2, width=0.2, seed=0)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", PlugInBiasWarning)
    ...     fitter = ExactPBCoxFitter().fit(df, "T", "E")
    >>> 'ties="adjusted-profile"' in str(caught[0].message)
    True
    """


_MESSAGES: dict[Cause, str] = {
    "bias": (
        "This likelihood is likely to be biased on these data. The adjusted profile likelihood, "
        "which suits both heavy ties and small risk sets, would {move}. "
        'Use ties="adjusted-profile".'
    ),
    "bias without ties": (
        "No failures are tied, yet this likelihood takes each time for an interval with a hazard "
        "of its own. The adjusted profile likelihood, which is Cox's on such data, would {move}. "
        'Use ties="adjusted-profile".'
    ),
    "small errors": (
        "The standard errors are too small. They count each failure in full, but one that was all "
        "but certain says little about the coefficients: the error of {name} should be about "
        '{growth} larger. Use ties="adjusted-profile".'
    ),
    "few events": (
        "There are fewer than 10 events for each coefficient, so the estimates tend to be too far "
        "from 0: that of {name} by roughly {distance}. A penalizer or firth=True lessens that."
    ),
}


def warn_if_unsuited(maximum: Maximum, covariance: Floats, names: list[Hashable]) -> None:
    if not maximum.is_healthy:
        return
    errors, scale = np.sqrt(np.maximum(np.diag(covariance), 0)), maximum.data.scaling.scale
    diagnostics = _diagnose(cast(CoxModel, maximum.model), maximum.data, maximum.beta, errors)
    is_biased = any(diagnostic.cause == "bias" for diagnostic in diagnostics)
    for cause, column, change in diagnostics:
        if cause == "small errors" and is_biased:
            continue  # one remedy mends both
        name, error = shown(names[column]), errors[column]
        distance = f"{abs(change):.1f} standard errors"
        shift = change * error / scale[column]
        move = f"move the coefficient of {name} by about {shift:+.3g}, or {distance}"
        message = _MESSAGES[cause].format(
            move=move, name=name, distance=distance, growth=f"{change:.0%}"
        )
        warn(message, PlugInBiasWarning if cause.startswith("bias") else StatisticalWarning)
