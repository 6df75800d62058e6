"""The baseline hazard's jumps at an estimate, with what their uncertainty depends on."""

from typing import NamedTuple

import numpy as np

from lifelines_pb._likelihoods.efron import Efron, EfronEvaluation, EfronOfRepeatedRows
from lifelines_pb._likelihoods.grouped import ProfileEvaluation
from lifelines_pb._models.cox.model import Model
from lifelines_pb._numerics.arrays import Bools, Floats
from lifelines_pb._numerics.linear_algebra import product
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.survival_data import SurvivalData

_CERTAIN_LOG_MU = 2.0
"""A failure beyond this tells nothing more about the hazard."""


class Jumps(NamedTuple):
    """One entry for each event time, where the standardised covariates are 0."""

    log_hazards: Floats
    variances: Floats
    """Of the log hazards, at fixed coefficients."""
    centres: Floats
    """Minus the log hazards' derivatives in the coefficients. (times, p)"""


def jumps(evaluation: EfronEvaluation | ProfileEvaluation) -> Jumps:
    return Jumps(
        evaluation.log_hazards(), evaluation.log_hazard_variances(), evaluation.hazard_centres()
    )


def design_effects(sets: RiskSets) -> Floats:
    """By how much sampling weights, which count no subjects, inflate `Jumps.variances`."""
    return sets.failures_by_time.total(sets.failure_weight**2) / sets.deaths


def finite_times(sets: RiskSets, cox_if_lone: bool) -> Bools:
    """Where all at risk fail, and yet the infinite updated hazard is not taken.

    Others may be at risk later, so that survival is seen not to be 0. And the last few of a small
    stratum often fail together by chance, which says no more than a last lone failure does.
    """
    stratum = sets.survival_rows.stratum
    if cox_if_lone and stratum is not None and stratum.any():
        return ~sets.informative
    return sets.all_fail_before_others()


def efron_times(model: Model, data: SurvivalData) -> Bools:
    """Where an exact method takes Efron's jump, which for a lone failure is Breslow's.

    Those are the times that take Cox's factor, and `finite_times`.
    """
    return model.cox_times(data) | finite_times(data.risk_sets, model.cox_if_lone)


def efron_evaluation(data: SurvivalData, times: Bools, beta: Floats) -> EfronEvaluation:
    kind = EfronOfRepeatedRows if data.weight_type.are_repeated_rows else Efron
    return kind(data.risk_sets.at_times(times), data.x).at(beta)


def exact_jumps(
    model: Model, data: SurvivalData, profile: ProfileEvaluation, beta: Floats
) -> Jumps:
    """The updated hazards of `profile`, but for `efron_times`."""
    updated, times = jumps(profile), efron_times(model, data)
    if np.any(times):
        for own, efron in zip(updated, jumps(efron_evaluation(data, times, beta))):
            own[times] = efron
    return updated


def jumps_at(model: Model, data: SurvivalData, beta: Floats) -> Jumps:
    """Outside a fit, with none of its sums at hand."""
    if not model.method.exact:
        return jumps(model.approximation(data).at(beta))
    return exact_jumps(model, data, ProfileEvaluation(data.risk_sets, data.x, beta), beta)


def relative_bias(model: Model, data: SurvivalData, beta: Floats, own: Jumps) -> Floats:
    """Each jump's bias over the jump, to first order in the size of its risk set.

    Breslow's and Efron's have none. An updated jump has half its log's variance times the mean mu
    of its failures.
    """
    sets, bias = data.risk_sets, np.zeros(data.risk_sets.times)
    if model.method.exact:
        is_updated = sets.informative & ~efron_times(model, data)
        log_mu = product(data.x, beta)[sets.failures] + own.log_hazards[sets.failure_time]
        mu = np.exp(np.minimum(log_mu, _CERTAIN_LOG_MU)) * sets.failure_weight
        mean_mu = sets.failures_by_time.total(mu) / sets.deaths
        bias[is_updated] = (own.variances * mean_mu / 2)[is_updated]
    return bias
