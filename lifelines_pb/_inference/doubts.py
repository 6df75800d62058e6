"""Whether a converged fit suits its data, and if not, why.

Each check starts from sizes that are at hand, and evaluates a likelihood only if a doubt is in
reach. A bias of half a standard error costs a 95% interval 3 points of coverage.
"""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr

from lifelines_pb._arrays import TINY, Floats, ratio
from lifelines_pb._errors import OutOfRange
from lifelines_pb._estimation.diagnosis import Unidentified
from lifelines_pb._estimation.maximum import find_maximum
from lifelines_pb._estimation.model import Model, takes_cox_factor
from lifelines_pb._estimation.stopping import Controls
from lifelines_pb._inference import plug_in_bias
from lifelines_pb._inference.plug_in_bias import Fit
from lifelines_pb._inference.small_sets import BIAS_PER_SMALLNESS

Cause = Literal[
    "far reference",
    "own factor",
    "fixed hazards",
    "noisy hazards",
    "few events",
    "small ties",
    "small ties, Efron worse",
    "lost information",
]

_NOTICEABLE = 0.5
"""In standard errors."""
_WORSE_THAN_EFRON = 0.03
"""As a share of the coefficients."""
_PAIRS = 0.42
"""An overshoot between those of triples and of pairs."""
_SHORT_ERRORS = 0.1
"""Errors that should be this much larger cost about 3 points of coverage."""
_VERY_SHORT_ERRORS = 0.25


class Doubt(NamedTuple):
    cause: Cause
    column: int
    """The coefficient that is most affected."""
    change: float
    """What the remedy would do to that coefficient, or to its error, in standard errors."""


def _largest(cause: Cause, fit: Fit, shift: Floats | None, least: float) -> Doubt | None:
    if shift is None:
        return None
    column = int(fit.in_errors(shift).argmax())
    change = float(ratio(shift, fit.errors)[column])
    return Doubt(cause, column, change) if abs(change) > least else None


def _shift_to(model: Model, fit: Fit) -> Floats | None:
    """To another model's estimate, if it has one."""
    try:
        other = find_maximum(model, fit.problem, Controls(precision=1e-5))
    except (Unidentified, OutOfRange):
        return None
    is_healthy = other.outcome == "converged" and not len(other.runaway)
    return other.beta - fit.beta if is_healthy else None


def _shift_to_efron(fit: Fit) -> Floats | None:
    if fit.problem.risk_sets.unweighted and fit.model.plug_in != "breslow":
        return fit.start - fit.beta
    return _shift_to(replace(fit.model, ties="efron", cox_if_lone=False), fit)


def _z(fit: Fit) -> Floats:
    return ratio(fit.beta, fit.errors)


def _strength(fit: Fit) -> float:
    """The largest coefficient in standard errors, which turns a relative bias into errors."""
    return float(fit.in_errors(fit.beta).max())


def _gap(fit: Fit) -> float:
    """The share by which the approximation's coefficients fall short of the fit's."""
    z, gap = _z(fit), ratio(fit.beta - fit.start, fit.errors)
    return min(max(float(z @ gap) / max(float(z @ z), TINY), -1), 1)


def _far_reference(fit: Fit) -> Doubt | None:
    model, problem = fit.model, fit.problem
    if model.reference is None or not model.fixes_hazards:
        return None
    at_means = replace(model, reference=None)
    distance = model.reference_point(problem) - at_means.reference_point(problem)
    if np.linalg.norm(distance) < 0.5:
        return None
    return _largest("far reference", fit, _shift_to(at_means, fit), _NOTICEABLE / 2)


def _own_factor(fit: Fit) -> Doubt | None:
    """Whether small risk sets bias a method that was chosen in place of the default."""
    model, problem, sizes = fit.model, fit.problem, fit.sizes
    if model.cox_if_lone:
        return None
    if model.method.has_hazards:
        remedy = replace(model, cox_if_lone=takes_cox_factor("auto", "pb", model.plug_in, problem))
        bias = BIAS_PER_SMALLNESS["lone pb"] * sizes.smallness(~sizes.tied) * remedy.cox_if_lone
    else:
        ties = "pb" if problem.weight_type.are_counts else model.ties
        cox_if_lone = takes_cox_factor("auto", "pb", model.plug_in, problem)
        remedy = replace(model, ties=ties, cox_if_lone=cox_if_lone)
        # Kalbfleisch and Prentice's factor for a lone failure is Cox's.
        times = sizes.tied | (model.ties == "prentice-gloeckler")
        bias = BIAS_PER_SMALLNESS[model.ties] * sizes.smallness(times)
    if abs(bias) * _strength(fit) < 0.8 * _NOTICEABLE:
        return None
    doubt = _largest("own factor", fit, _shift_to(remedy, fit), _NOTICEABLE)
    is_remedied = doubt is not None and doubt.change * fit.beta[doubt.column] * bias < 0
    return doubt if is_remedied else None


def _bias_of_small_ties(fit: Fit, factor: str) -> float:
    own = BIAS_PER_SMALLNESS.get(factor, 0) * fit.sizes.smallness(fit.sizes.tied)
    return fit.sizes.overshoot * _gap(fit) + own


def _cause_of_inflation(fit: Fit) -> Cause | None:
    """Small risk sets and few events both enlarge an estimate, while Efron's error shrinks it."""
    model, strength = fit.model, _strength(fit)
    is_calibrated = model.method.has_hazards and not model.fixes_hazards
    of_ties = _bias_of_small_ties(fit, "calibrated" if is_calibrated else model.ties)
    of_events = 0.0
    if not (model.firth or np.any(model.penalizer)):
        of_events = fit.sizes.bias_of_few_events(len(model.penalizer)) * (1 + _gap(fit))
    bias = of_ties + of_events
    excess = bias - abs(bias - _gap(fit))
    is_worse = excess * strength > 0.3 or (excess > _WORSE_THAN_EFRON and bias * strength > 0.4)
    if is_worse:
        return "few events" if of_events > of_ties else "small ties"
    if fit.sizes.overshoot > _PAIRS:
        is_large = of_ties > _WORSE_THAN_EFRON or of_ties * strength > _NOTICEABLE
        return "small ties" if is_large else None
    is_large = of_ties > 0.05 and of_ties * strength > 1
    return "small ties, Efron worse" if is_large else None


def _fixed_hazards(fit: Fit, shift: Floats | None, least: float) -> Doubt | None:
    """Calibrated hazards have a bias of their own in small risk sets, so they may not help."""
    doubt = _largest("fixed hazards", fit, shift, least)
    if doubt is None:
        return None
    after = _bias_of_small_ties(fit, "calibrated") * _z(fit)[doubt.column]
    return doubt if abs(after) < 0.5 * abs(after - doubt.change) else None


def _coverage(bias: float) -> float:
    """Of a 95% interval, at a bias in standard errors."""
    return float(ndtr(1.96 - bias) - ndtr(-1.96 - bias))


def _noisy_hazards(fit: Fit) -> Doubt | None:
    """Efron's estimate errs towards 0, so one that is nearer still is worse by the difference."""
    if not fit.model.method.has_hazards:
        return None
    strength = _strength(fit)
    bias = -BIAS_PER_SMALLNESS["tied pb"] * fit.sizes.smallness(fit.sizes.tied) * strength
    if bias < 0.6 * _NOTICEABLE:
        return None
    shortfall = -_gap(fit) * strength
    if shortfall < 0.1:
        return None
    bias = max(bias, shortfall)
    if _coverage(bias - shortfall) - _coverage(bias) < 0.02:
        return None
    doubt = _largest("noisy hazards", fit, _shift_to_efron(fit), 0.1)
    return doubt if doubt is not None and doubt.change * fit.beta[doubt.column] > 0 else None


def _bias(fit: Fit, shift: Floats | None) -> Doubt | None:
    if doubt := _far_reference(fit) or _own_factor(fit):
        return doubt
    cause = _cause_of_inflation(fit)
    may_calibrate = cause not in (None, "few events") and fit.model.fixes_hazards
    if shift is None and (may_calibrate or plug_in_bias.is_in_reach(fit)):
        shift = plug_in_bias.calibrated_shift(fit)
    if doubt := _fixed_hazards(fit, shift, _NOTICEABLE if may_calibrate else 1):
        return doubt
    if cause is None:
        return _noisy_hazards(fit)
    return _largest(cause, fit, _shift_to_efron(fit), 0)


def _lost_information(fit: Fit) -> Doubt | None:
    """Breslow's information counts a failure in full, even if it was all but certain.

    That is so where a whole risk set fails, or where some subjects' risks are extreme.
    """
    model = fit.model
    if model.robust or model.variance is not None or not model.fixes_hazards:
        return None
    if not fit.sizes.tied.any():
        return None
    # Extreme risks make the likelihood's own errors noisy, so they must differ by more.
    whole_sets_fail = fit.sizes.information_lost() > 0.15
    least = _SHORT_ERRORS if whole_sets_fail else _VERY_SHORT_ERRORS
    penalty = model.penalty(fit.problem.risk_sets.rows)

    def doubt(information: Floats) -> Doubt | None:
        variances = np.maximum(np.diag(penalty.covariance(fit.beta, information)), 0)
        growth = np.maximum(np.sqrt(variances) - fit.errors, 0)
        return _largest("lost information", fit, growth, least)

    if not whole_sets_fail and (_gap(fit) < 0.05 or doubt(fit.information) is None):
        return None
    return doubt(fit.likelihood.at(fit.beta).information())


def find(fit: Fit, shift: Floats | None) -> list[Doubt]:
    """At most one doubt about the coefficients, and one about their errors.

    `shift` is the one that calibrating the hazards would give, if it is known already.
    """
    # The discrete likelihood estimates odds ratios, of which Efron's estimate says nothing.
    bias = None if fit.model.ties in ("discrete", "adjusted-profile") else _bias(fit, shift)
    errors = None
    if bias is None or bias.cause != "fixed hazards":
        errors = _lost_information(fit)
    return [doubt for doubt in (bias, errors) if doubt is not None]
