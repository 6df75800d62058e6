"""How far calibrating fixed hazards would move the estimate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifelines_pb._arrays import Floats, ratio
from lifelines_pb._estimation.line_search import point_or_none
from lifelines_pb._estimation.model import Model
from lifelines_pb._estimation.objective import Objective
from lifelines_pb._estimation.problem import Problem
from lifelines_pb._estimation.step_rule import bfgs_update
from lifelines_pb._inference.small_sets import SetSizes
from lifelines_pb._ties.lone_failures import LoneAndTied
from lifelines_pb._ties.pb import Calibrated, PluggedIn
from lifelines_pb._ties.prentice_gloeckler import ProfilePoint
from lifelines_pb._ties.protocol import Likelihood, Point


class Fit(NamedTuple):
    """A converged fit of an exact likelihood, on the standardised scale of the problem."""

    model: Model
    problem: Problem
    likelihood: Likelihood
    beta: Floats
    start: Floats
    """The approximation's estimate."""
    information: Floats
    """Perhaps approximate."""
    errors: Floats
    """0 for an offset."""
    sizes: SetSizes

    def in_errors(self, change: Floats) -> Floats:
        return ratio(np.abs(change), self.errors)


def shift_bound(fit: Fit) -> float:
    """A generous guess at the largest shift, in standard errors, that needs no evaluation.

    The hazards' error is of the order of the approximation's, and reaches the estimate at second
    order. Where lone failures would change their factor, the shift is back to the approximation.
    """
    model, plug_in = fit.model, fit.model.fixed_plug_in
    assert plug_in is not None
    if not plug_in.at_estimate or model.reference is not None:
        return np.inf
    gap = np.abs(fit.beta - fit.start)
    share = 2 * ratio(gap, np.maximum(np.abs(fit.beta), gap))
    if not model.cox_if_lone:
        share += fit.sizes.share_of_lone_failures()
    return float(fit.in_errors(gap * share).max())


def is_in_reach(fit: Fit) -> bool:
    """Whether the shift could come near one standard error."""
    return fit.model.fixes_hazards and shift_bound(fit) > 0.5


def _gradient(objective: Objective, beta: Floats, point: Point) -> Floats:
    """With Firth's penalty, but not the elastic net, which a step adds itself."""
    if objective.firth is None:
        return point.gradient
    return point.gradient + objective.firth.at(beta).gradient


def _with_calibrated_ties(likelihood: Likelihood) -> Likelihood:
    if isinstance(likelihood, LoneAndTied):
        sets, tied = likelihood.risk_sets, _with_calibrated_ties(likelihood.tied)
        return LoneAndTied(sets, likelihood.is_lone, likelihood.lone, tied)
    assert isinstance(likelihood, PluggedIn)
    return Calibrated(likelihood.risk_sets, likelihood.x, twin=likelihood)


def _calibrated(fit: Fit) -> Likelihood:
    """The likelihood of plug_in="calibrated", in which lone failures take Cox's factor."""
    if fit.model.cox_if_lone or fit.sizes.tied.all():
        return _with_calibrated_ties(fit.likelihood)
    model = replace(fit.model, plug_in="calibrated", cox_if_lone=True)
    return model.likelihood(fit.problem, fit.start, np.zeros_like(fit.start))


def profile_shift(fit: Fit, profile: ProfilePoint) -> Floats | None:
    """With a few huge ties, this is the calibrated shift to a small part of a standard error."""
    sets = fit.problem.risk_sets
    if sets.times > 0.2 * np.sqrt(sets.deaths.sum()) or not is_in_reach(fit):
        return None
    if not np.isfinite(profile.gradient).all():
        return None
    objective = Objective.of(fit.model, fit.problem)
    gradient = _gradient(objective, fit.beta, profile)
    return objective.penalty.step(fit.beta, gradient, profile.information())


def calibrated_shift(fit: Fit) -> Floats | None:
    """One Newton step of the calibrated likelihood, from the maximum of one with fixed hazards."""
    if not fit.sizes.tied.any():
        return fit.start - fit.beta  # both are then Cox's estimate
    calibrated, objective = _calibrated(fit), Objective.of(fit.model, fit.problem)

    def gradient(beta: Floats) -> Floats | None:
        point = point_or_none(calibrated, beta)
        return None if point is None else _gradient(objective, beta, point)

    here = gradient(fit.beta)
    if here is None:
        return None
    shift = objective.penalty.step(fit.beta, here, fit.information)
    # Worth a second evaluation, to get the curvature right, only if a warning is in reach.
    if fit.in_errors(shift).max() > 0.6:
        there = gradient(fit.beta + shift)
        better = None if there is None else bfgs_update(fit.information, shift, here - there)
        if better is not None:
            shift = objective.penalty.step(fit.beta, here, better)
    return shift
