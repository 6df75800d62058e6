"""Cumulative incidences within one stratum, and their standard errors by the delta method.

    S_j = exp(-sum_(i <= j) M_i)        I_kj = sum_(i <= j) S_(i-1) p_ik

With R_kj for the incidence that is still to come after time j, and D_i for the slope of p_i in
log mu_i, a hazard at an earlier time i moves the incidence by

    d I_kj / d log mu_il = (S_(i-1) D_ikl - mu_il R_ki) + mu_il R_kj

The first term does not depend on j, so every variance comes from running sums. Each log mu has the
coefficients' error, and that of its own baseline hazard, which is independent between times.

Shapes: log risk scores (causes, subjects); results (1 + times, causes, subjects), from before the
first event time.
"""

from typing import NamedTuple

import numpy as np

from lifelines_pb._engine.multinomial.probabilities import CauseProbabilities, cause_probabilities
from lifelines_pb._inference.curves import log_log_band
from lifelines_pb._likelihoods.efron import Breslow
from lifelines_pb._models.competing_risks.full_likelihood import FullLikelihood
from lifelines_pb._models.competing_risks.outcomes import Outcomes, columns_of
from lifelines_pb._numerics.arrays import Bools, Floats, Ints

_SATURATED = 745.0
"""exp(-M) is 0 from here on."""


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


def hazards(
    outcomes: Outcomes,
    x: Floats,
    design: Floats,
    beta: Floats,
    by_increment: Bools,
    method: type[Breslow],
    are_sampled: bool,
) -> Hazards:
    """The `method`'s increments at some times, and elsewhere those that maximise the full
    likelihood, so that without covariates the incidences are Aalen and Johansen's."""
    time, cause = np.nonzero(outcomes.deaths)
    log_hazard, slope = np.empty(len(time)), np.empty((len(time), len(beta)))
    covariance = np.zeros((len(time), outcomes.causes))
    if not by_increment.all():
        cells, profiled = ~by_increment[time], outcomes.at_times(~by_increment)
        full = FullLikelihood(profiled, x).at(design @ beta)
        by_entry, covariance[cells] = full.profile()
        log_hazard[cells], slope[cells] = full.log_hazards[profiled.deaths > 0], by_entry @ design
    for k in np.unique(cause[by_increment[time]]).tolist():
        cells, of_cause = by_increment[time] & (cause == k), design[columns_of(k, x.shape[1])]
        cox = method(outcomes.at_times(by_increment).sets_of(k), x).at(of_cause @ beta)
        log_hazard[cells], slope[cells] = cox.log_hazards(), -cox.hazard_centres() @ of_cause
        covariance[cells, k] = cox.log_hazard_variances()
    if are_sampled:  # such weights count no subjects, so the hazards vary more
        squares = outcomes.total(outcomes.sets.failure_weight**2)
        factor = np.sqrt(squares / np.where(outcomes.deaths > 0, outcomes.deaths, 1))
        covariance *= factor[time, cause, None] * factor[time]
    is_infinite = (~by_increment & ~outcomes.sets.informative)[time]
    return Hazards(time, cause, log_hazard, is_infinite, slope, covariance)


class Steps(NamedTuple):
    """The hazards of a stratum's event times, laid out by time and cause."""

    log_hazard: Floats
    is_infinite: Bools
    cells: Hazards
    """With their times counted within the stratum."""


def steps(hazards: Hazards, first: int, end: int) -> Steps:
    """Of the event times numbered `first` to `end` - 1."""
    within = slice(*np.searchsorted(hazards.time, [first, end]))
    cells = Hazards._make(field[within] for field in hazards)._replace(
        time=hazards.time[within] - first
    )
    log_hazard = np.full((end - first, hazards.covariance.shape[1]), -np.inf)
    log_hazard[cells.time, cells.cause] = cells.log_hazard
    is_infinite = np.zeros(end - first, bool)
    is_infinite[cells.time] = cells.is_infinite
    return Steps(log_hazard, is_infinite, cells)


def _running(values: Floats) -> Floats:
    total = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=total[1:])
    return total


class Incidences(NamedTuple):
    survival: Floats
    """(1 + times, 1, subjects)"""
    incidence: Floats
    probabilities: CauseProbabilities


def curves(baseline: Steps, log_risk: Floats) -> Incidences:
    at = cause_probabilities(
        baseline.log_hazard[..., None] + log_risk, baseline.is_infinite[:, None, None]
    )
    survival = np.exp(-_running(at.total))
    return Incidences(survival, _running(survival[:-1] * at.by_cause), at)


def _dense(baseline: Steps, per_cell: Floats) -> Floats:
    values = np.zeros((*baseline.log_hazard.shape, per_cell.shape[1]))
    values[baseline.cells.time, baseline.cells.cause] = per_cell
    return values


def standard_errors(
    baseline: Steps, found: Incidences, x: Floats, cause: Ints, covariance: Floats, at: Ints
) -> Floats:
    """Of the incidences after `at` event times. (len(at), causes, subjects)

    `x` (coefficients, subjects) holds each coefficient's covariate, and `cause` its cause.
    """
    p, before = found.probabilities, found.survival[:-1]
    # Summed from the end, since the total less the incidence so far would cancel.
    to_come = _running((before * p.by_cause)[::-1])[::-1]
    # An infinite hazard leaves nothing to come. The cap keeps its square finite, so that the
    # product of the two is 0.
    mu = np.minimum(p.total, _SATURATED) * p.share
    settled = before[:, None] * p.slopes() - to_come[1:, :, None] * mu[:, None]
    to_come = to_come[at]

    def up_to(subscripts: str, *operands: Floats) -> Floats:
        return _running(np.einsum(subscripts, *operands))[at]

    hazard_covariance = _dense(baseline, baseline.cells.covariance)
    moved, mu_moved = (
        np.einsum("jlm,jkms->jkls", hazard_covariance, settled),
        np.einsum("jlm,jms->jls", hazard_covariance, mu),
    )
    variance = up_to("jkls,jkls->jks", settled, moved)
    variance += 2 * to_come * up_to("jkls,jls->jks", settled, mu_moved)
    variance += to_come**2 * up_to("jls,jls->js", mu, mu_moved)[:, None]

    slope = _dense(baseline, baseline.cells.slope)
    gradient = up_to("jkls,jlp->jkps", settled, slope)
    gradient += to_come[:, :, None] * up_to("jls,jlp->jps", mu, slope)[:, None]
    by_score = _running(settled)[at] + to_come[:, :, None] * _running(mu)[at, None]
    gradient += by_score[:, :, cause] * x
    variance += np.einsum(
        "jkps,jkps->jks", gradient, np.einsum("pq,jkqs->jkps", covariance, gradient)
    )
    return np.sqrt(np.maximum(variance, 0))


def limits(incidence: Floats, error: Floats, z: float) -> tuple[Floats, Floats]:
    """The log-log interval of 1 - I, which with one cause is that of the survival curve."""
    hazard = -np.log1p(-np.minimum(incidence, 1))
    band = log_log_band(hazard, error / (1 - incidence) / hazard, z)
    return np.minimum(1 - band.upper, incidence), np.maximum(1 - band.lower, incidence)
