"""The bias that small risk sets may give the exact likelihoods, as a share of the coefficients."""

import numpy as np

from lifelines_pb._arrays import TINY, Floats, sum_by
from lifelines_pb._estimation.competing import CompetingModel, CompetingProblem, cox_times
from lifelines_pb._estimation.problem import Problem
from lifelines_pb._products import dot


def _inverse_sizes(problem: Problem) -> Floats:
    """1 / |R| at each event time. Sampling weights count by Kish's effective number of rows."""
    sets = problem.risk_sets
    at_risk, unit = sets.surviving + sets.deaths, sets.weight.max()
    if problem.weight_type.are_counts:
        return 1 / at_risk
    failing = sum_by(sets.failure_time, (sets.failure_weight / unit) ** 2, sets.times)
    squares = failing + sets.survivors.total((sets.weight / unit) ** 2)
    return squares / np.maximum((at_risk / unit) ** 2, TINY)


def possible_bias(model: CompetingModel, problem: CompetingProblem) -> float:
    """A rule of thumb from simulation: the mean of 1 / |R| over the events, with 0 for those that
    take Cox's factor. For "pb" it is half of that, and of either sign."""
    if not model.exact:
        return 0.0
    sets, is_pb = problem.pooled.risk_sets, model.ties == "pb"
    # A set that fails whole counts for "pb", whose bias in pairs comes from just those.
    events = sets.deaths if is_pb else sets.deaths * sets.informative
    inverse_sizes = _inverse_sizes(problem.pooled) * ~cox_times(model, problem)
    mean = dot(inverse_sizes, events) / max(float(events.sum()), float(TINY))
    return mean / 2 if is_pb else mean
