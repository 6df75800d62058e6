"""How far calibrating fixed hazards would move the estimate."""

import numpy as np

from lifelines_pb._arrays import TINY, Floats
from lifelines_pb._estimation.line_search import point_or_none
from lifelines_pb._estimation.penalty import Penalty
from lifelines_pb._estimation.step_rule import bfgs_update
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._ties.lone_failures import LoneAndTied
from lifelines_pb._ties.pb import Calibrated, PluggedIn
from lifelines_pb._ties.prentice_gloeckler import ProfilePoint
from lifelines_pb._ties.protocol import Likelihood


def _gradient(likelihood: Likelihood, beta: Floats) -> Floats | None:
    point = point_or_none(likelihood, beta)
    return None if point is None else point.gradient


def _calibrated(likelihood: Likelihood) -> Likelihood:
    if isinstance(likelihood, LoneAndTied):
        sets, tied = likelihood.risk_sets, _calibrated(likelihood.tied)
        return LoneAndTied(sets, likelihood.is_lone, likelihood.lone, tied)
    assert isinstance(likelihood, PluggedIn)
    return Calibrated(likelihood.risk_sets, likelihood.x, twin=likelihood)


def profile_shift(
    sets: RiskSets, profile: ProfilePoint, penalty: Penalty, beta: Floats
) -> Floats | None:
    """With a few huge ties, this is the calibrated shift to a small part of a standard error."""
    if sets.times > 0.2 * np.sqrt(sets.deaths.sum()) or not np.isfinite(profile.gradient).all():
        return None
    return penalty.step(beta, profile.gradient, profile.information())


def calibrated_shift(
    likelihood: Likelihood, penalty: Penalty, beta: Floats, covariance: Floats, information: Floats
) -> Floats | None:
    """One Newton step of the calibrated likelihood, from the maximum of one with fixed hazards."""
    calibrated = _calibrated(likelihood)
    here = _gradient(calibrated, beta)
    if here is None:
        return None
    shift = penalty.step(beta, here, information)
    # Worth a second evaluation, to get the curvature right, only if a warning is in reach.
    in_errors = np.sqrt(np.max(shift**2 / np.maximum(np.diag(covariance), TINY)))
    if in_errors > 0.6:
        there = _gradient(calibrated, beta + shift)
        better = None if there is None else bfgs_update(information, shift, here - there)
        if better is not None:
            shift = penalty.step(beta, here, better)
    return shift
