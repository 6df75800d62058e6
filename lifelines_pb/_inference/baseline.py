"""The baseline hazard's jumps at an estimate, with what their uncertainty depends on.

An event time takes either the updated hazard, which makes its outcome most likely, or Breslow's or
Efron's increment. The model says which, as `Increments`.
"""

from typing import NamedTuple

import numpy as np

from lifelines_pb._inference.covariance import meat
from lifelines_pb._likelihoods.efron import Breslow, EfronEvaluation
from lifelines_pb._likelihoods.grouped import ProfileEvaluation
from lifelines_pb._numerics.arrays import Bools, Floats
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.survival_data import SurvivalData, WeightType

_CERTAIN_LOG_MU = 2.0
"""A failure beyond this tells nothing more about the hazard."""


class Jumps(NamedTuple):
    """One entry for each event time, where the standardised covariates are 0."""

    log_hazards: Floats
    variances: Floats | None
    """Of the log hazards, at fixed coefficients."""
    centres: Floats | None
    """Minus the log hazards' derivatives in the coefficients. (times, p)

    A fit from an older pickle has neither of these two.
    """


def finite_times(sets: RiskSets, cox_if_lone: bool) -> Bools:
    """Where all at risk fail, and yet the infinite updated hazard is not taken.

    Others may be at risk later, so that survival is seen not to be 0. And the last few of a small
    stratum often fail together by chance, which says no more than a last lone failure does.
    """
    stratum = sets.survival_rows.stratum
    if cox_if_lone and stratum is not None and stratum.any():
        return ~sets.informative
    return sets.all_fail_before_others()


class Increments(NamedTuple):
    """The event times that take Breslow's or Efron's increment, and its likelihood at those."""

    times: Bools
    likelihood: Breslow | None


def _parts(evaluation: EfronEvaluation | ProfileEvaluation) -> tuple[Floats, Floats, Floats]:
    return evaluation.log_hazards(), evaluation.log_hazard_variances(), evaluation.hazard_centres()


def jumps_of(data: SurvivalData, evaluation: EfronEvaluation) -> Jumps:
    """With an increment at every time."""
    return with_design_effects(data, *_parts(evaluation))


def jumps_at(
    data: SurvivalData, beta: Floats, increments: Increments, near: Floats | None = None
) -> Jumps:
    """`near` may hold log hazards from which to start the search for the updated ones."""
    times, likelihood = increments
    if likelihood is not None and times.all():
        return jumps_of(data, likelihood.at(beta))
    parts = _parts(ProfileEvaluation(data.risk_sets, data.x, beta, near))
    if likelihood is not None:
        for updated, increment in zip(parts, _parts(likelihood.at(beta))):
            updated[times] = increment
    return with_design_effects(data, *parts)


def with_design_effects(
    data: SurvivalData, log_hazards: Floats, variances: Floats, centres: Floats
) -> Jumps:
    if data.weight_type is WeightType.SAMPLING:  # they count no subjects, so the jumps vary more
        sets = data.risk_sets
        variances = variances * (sets.squared_deaths / sets.deaths)
    return Jumps(log_hazards, variances, centres)


def relative_bias(data: SurvivalData, beta: Floats, increments: Increments, jumps: Jumps) -> Floats:
    """Each jump's bias over the jump, to first order in the size of its risk set.

    Breslow's and Efron's have none. An updated jump has half its log's variance times the mean mu
    of its failures.
    """
    sets = data.risk_sets
    assert jumps.variances is not None
    log_mu = sets.log_risk(data.x, beta)[sets.failures] + jumps.log_hazards[sets.failure_time]
    mu = np.exp(np.minimum(log_mu, _CERTAIN_LOG_MU)) * sets.failure_weight
    mean_mu = sets.failures_by_time.total(mu) / sets.deaths
    return np.where(sets.informative & ~increments.times, jumps.variances * mean_mu / 2, 0)


class CurveInfluence:
    """How far each row moves a function of the coefficients and of the baseline's jumps.

    The summed squares of those moves are the function's robust variance. Unlike the model's, it
    holds for dependent rows and for sampling weights, under which the jumps are not counts.
    """

    def __init__(self, data: SurvivalData, beta: Floats, increments: Increments, dfbeta: Floats):
        self._data, self._dfbeta, self._is_increment = data, dfbeta, increments.times
        self._updated = ProfileEvaluation(data.risk_sets, data.x, beta)
        self._increments = None if increments.likelihood is None else increments.likelihood.at(beta)

    def moves(self, by_coefficient: Floats, by_log_jump: Floats) -> Floats:
        """For one unit of each row's weight, from slopes (p, k) and (event times, k). (rows, k)"""
        moves = self._dfbeta @ by_coefficient
        if self._increments is not None:
            moves += self._increments.hazard_influence(by_log_jump[self._is_increment])[0]
        if not self._is_increment.all():
            moves += self._updated.hazard_influence(by_log_jump * ~self._is_increment[:, None])
        return moves

    def variance(self, moves: Floats) -> Floats:
        return np.diag(meat(self._data, moves))
