"""The baseline hazard's jumps at an estimate, with what their uncertainty depends on."""

from typing import NamedTuple

import numpy as np

from lifelines_pb._arrays import Bools, Floats
from lifelines_pb._estimation.model import Model
from lifelines_pb._estimation.problem import Problem
from lifelines_pb._products import product
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._ties.efron import Efron, EfronOfRepeatedRows, EfronPoint
from lifelines_pb._ties.prentice_gloeckler import ProfilePoint

_CERTAIN_LOG_MU = 2.0
"""A failure beyond this tells nothing more about the hazard."""


class Jumps(NamedTuple):
    """One entry for each event time, where the standardised covariates are 0."""

    log_hazards: Floats
    variances: Floats
    """Of the log hazards, at fixed coefficients."""
    centres: Floats
    """Minus the log hazards' derivatives in the coefficients. (times, p)"""


def jumps(point: EfronPoint | ProfilePoint) -> Jumps:
    return Jumps(point.log_hazards(), point.log_hazard_variances(), point.hazard_centres())


def design_effects(sets: RiskSets) -> Floats:
    """By how much sampling weights, which count no subjects, inflate `Jumps.variances`."""
    return sets.failures_by_time.total(sets.failure_weight**2) / sets.deaths


def finite_times(sets: RiskSets, cox_if_lone: bool) -> Bools:
    """Where all at risk fail, and yet the infinite updated hazard is not taken.

    Others may be at risk later, so that survival is seen not to be 0. And the last few of a small
    stratum often fail together by chance, which says no more than a last lone failure does.
    """
    stratum = sets.follow.stratum
    if cox_if_lone and stratum is not None and stratum.any():
        return ~sets.informative
    return sets.all_fail_before_others()


def efron_times(model: Model, problem: Problem) -> Bools:
    """Where an exact method takes Efron's jump, which for a lone failure is Breslow's.

    Those are the times that take Cox's factor, and `finite_times`.
    """
    return model.cox_times(problem) | finite_times(problem.risk_sets, model.cox_if_lone)


def efron_point(problem: Problem, times: Bools, beta: Floats) -> EfronPoint:
    kind = EfronOfRepeatedRows if problem.weight_type.are_repeated_rows else Efron
    return kind(problem.risk_sets.at_times(times), problem.x).at(beta)


def exact_jumps(model: Model, problem: Problem, profile: ProfilePoint, beta: Floats) -> Jumps:
    """The updated hazards of `profile`, but for `efron_times`."""
    updated, times = jumps(profile), efron_times(model, problem)
    if np.any(times):
        for own, efron in zip(updated, jumps(efron_point(problem, times, beta))):
            own[times] = efron
    return updated


def jumps_at(model: Model, problem: Problem, beta: Floats) -> Jumps:
    """Outside a fit, with none of its sums at hand."""
    if not model.method.exact:
        return jumps(model.approximation(problem).at(beta))
    return exact_jumps(model, problem, ProfilePoint(problem.risk_sets, problem.x, beta), beta)


def relative_bias(model: Model, problem: Problem, beta: Floats, own: Jumps) -> Floats:
    """Each jump's bias over the jump, to first order in the size of its risk set.

    Breslow's and Efron's have none. An updated jump has half its log's variance times the mean mu
    of its failures.
    """
    sets, bias = problem.risk_sets, np.zeros(problem.risk_sets.times)
    if model.method.exact:
        is_updated = sets.informative & ~efron_times(model, problem)
        log_mu = product(problem.x, beta)[sets.failures] + own.log_hazards[sets.failure_time]
        mu = np.exp(np.minimum(log_mu, _CERTAIN_LOG_MU)) * sets.failure_weight
        mean_mu = sets.failures_by_time.total(mu) / sets.deaths
        bias[is_updated] = (own.variances * mean_mu / 2)[is_updated]
    return bias
