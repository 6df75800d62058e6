"""Each cause's baseline hazard at an estimate, with what its sampling error needs.

An exact method takes the hazards that maximise the full likelihood, so that without covariates the
incidences are Aalen and Johansen's. It takes Efron's increments where all at risk fail while others
are at risk later, since survival is then seen not to be 0. With one cause the model is Cox's, and
so are the times that take Breslow's or Efron's increment.
"""

from typing import NamedTuple

import numpy as np

from lifelines_pb._inference.baseline import finite_times
from lifelines_pb._likelihoods.efron import Breslow, Efron, EfronOfRepeatedRows
from lifelines_pb._models.competing_risks.cause_specific import CauseSpecific
from lifelines_pb._models.competing_risks.full_likelihood import FullLikelihood
from lifelines_pb._models.competing_risks.model import (
    CompetingModel,
    CompetingProblem,
    cox_times,
)
from lifelines_pb._models.competing_risks.outcomes import Outcomes
from lifelines_pb._models.competing_risks.product import columns_of
from lifelines_pb._numerics.arrays import Bools, Floats, Ints


class Hazards(NamedTuple):
    """One cell for each event time and cause that has a failure, in order of time, then cause."""

    time: Ints
    """The number of the event time."""
    cause: Ints
    log_hazard: Floats
    """Where the standardised covariates are 0."""
    is_infinite: Bools
    """If so, `log_hazard` gives only the proportions of that time's hazards."""
    slope: Floats
    """Of the log hazard in the coefficients. (cells, coefficients)"""
    covariance: Floats
    """With the log hazards of the same time, at fixed coefficients. (cells, causes)"""


def _increments(
    outcomes: Outcomes, x: Floats, coefficients: Floats, method: type[Breslow]
) -> tuple[Floats, Floats, Floats]:
    cause = np.nonzero(outcomes.deaths)[1]
    log_hazard, slope = np.empty(len(cause)), np.zeros((len(cause), coefficients.size))
    covariance = np.zeros((len(cause), outcomes.causes))
    for k, evaluation in CauseSpecific(outcomes, x, method).at(coefficients).by_cause.items():
        own = cause == k
        log_hazard[own] = evaluation.log_hazards()
        slope[own, columns_of(k, x.shape[1])] = -evaluation.hazard_centres()
        covariance[own, k] = evaluation.log_hazard_variances()
    return log_hazard, slope, covariance


def _profiled(outcomes: Outcomes, x: Floats, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
    evaluation = FullLikelihood(outcomes, x).at(coefficients)
    return evaluation.log_hazards[outcomes.deaths > 0], *evaluation.profile()


def _design_effect(outcomes: Outcomes, time: Ints, cause: Ints) -> Floats:
    """By how much sampling weights, which count no subjects, inflate `Hazards.covariance`."""
    squares = outcomes.total(outcomes.sets.failure_weight**2)
    factor = np.sqrt(squares / np.where(outcomes.deaths > 0, outcomes.deaths, 1))
    return factor[time, cause, None] * factor[time]


def at_estimate(model: CompetingModel, problem: CompetingProblem, beta: Floats) -> Hazards:
    outcomes, design = problem.outcomes, problem.design
    coefficients, are_repeats = design.matrix(beta), problem.pooled.weight_type.are_repeated_rows
    time, cause = np.nonzero(outcomes.deaths)
    by_efron = finite_times(outcomes.sets, outcomes.causes == 1 and model.lone_take_cox_factor)
    if not model.exact or outcomes.causes == 1:
        by_efron = by_efron | cox_times(model, problem)
    log_hazard, slope = np.empty(len(time)), np.empty((len(time), len(beta)))
    covariance = np.empty((len(time), outcomes.causes))
    method = Breslow if model.ties == "breslow" else EfronOfRepeatedRows if are_repeats else Efron
    for times in filter(np.any, [by_efron, ~by_efron]):
        some, cells = (outcomes.at_times(times), design.x, coefficients), times[time]
        found = _increments(*some, method) if times is by_efron else _profiled(*some)
        log_hazard[cells], slope[cells], covariance[cells] = (
            found[0],
            found[1][:, design.place],
            found[2],
        )
    if model.robust and not are_repeats:
        covariance *= _design_effect(outcomes, time, cause)
    is_infinite = (~by_efron & ~outcomes.sets.informative)[time]
    return Hazards(time, cause, log_hazard, is_infinite, slope, covariance)
