"""The baseline hazard's jumps at an estimate."""

import numpy as np

from lifelines_pb._arrays import Bools, Floats
from lifelines_pb._estimation.model import Model
from lifelines_pb._estimation.problem import Problem
from lifelines_pb._ties.efron import Efron, EfronOfRepeatedRows, EfronPoint
from lifelines_pb._ties.prentice_gloeckler import ProfilePoint


def efron_times(model: Model, problem: Problem) -> Bools:
    """Where an exact method takes Efron's jump, which for a lone failure is Breslow's.

    Those are the times that take Cox's factor, and those at which all at risk fail while others
    are at risk later: the updated hazard would be infinite, and survival is seen not to be 0.
    """
    return model.cox_times(problem) | problem.risk_sets.all_fail_before_others()


def efron_point(problem: Problem, times: Bools, beta: Floats) -> EfronPoint:
    kind = EfronOfRepeatedRows if problem.whole_weights else Efron
    return kind(problem.risk_sets.at_times(times), problem.x).at(beta)


def exact_log_hazards(
    model: Model, problem: Problem, profile: ProfilePoint, beta: Floats
) -> Floats:
    """The updated hazards of `profile`, but for `efron_times`. (times,)"""
    log_hazards, times = profile.log_hazards(), efron_times(model, problem)
    if np.any(times):
        log_hazards[times] = efron_point(problem, times, beta).log_hazards()
    return log_hazards
