"""The two stages of a fit: an approximation is maximised, then the exact likelihood from there."""

from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from lifelines_pb._inference.model import Maximum
from lifelines_pb._likelihoods.adjusted_profile import MANY_ROWS
from lifelines_pb._likelihoods.efron import Breslow
from lifelines_pb._likelihoods.grouped import PrenticeGloeckler
from lifelines_pb._likelihoods.protocol import SurvivalEvaluation
from lifelines_pb._models.cox import saddlepoint
from lifelines_pb._models.cox.separation import Limit, separating
from lifelines_pb._numerics.arrays import Bools, Floats, OutOfRange
from lifelines_pb._optimize import identifiability
from lifelines_pb._optimize.identifiability import flat_directions
from lifelines_pb._optimize.newton import Controls, Optimum
from lifelines_pb._risk_sets.survival_data import SurvivalData

if TYPE_CHECKING:
    from lifelines_pb._models.cox.model import CoxModel

_USUAL_ITERATIONS = 10
_PAUSE = 15
_FEW_FAILURES = 100
_START_PRECISION = 3e-4
"""For an approximation that gives no more than a start."""


def _may_be_false(rows: int, iterations: int, covariance: Floats, earlier: Floats) -> bool:
    """BFGS can overshoot onto a plateau, and fixed hazards can make a bump in a monotone
    likelihood. Either takes many steps, or loses much of the approximation's information."""
    doubtful = 1.2 if rows <= 1000 else 4  # few rows are quick to check
    lost_information = (np.diag(covariance) > doubtful * np.diag(earlier)).any()
    return bool(lost_information) or iterations > _USUAL_ITERATIONS


def _has_outlier(data: SurvivalData) -> bool:
    """Whether some row is many times as far from a column's median as most that are off it."""
    x = data.x
    times_typical = np.clip(np.sqrt(len(data.risk_sets.failures)), 20, 100)
    farthest, sample = np.maximum(x.max(axis=0), -x.min(axis=0)), x[:: max(1, len(x) // 500)]
    is_dwarfed = (np.abs(sample) * times_typical < farthest) & (sample != 0)
    return bool((2 * is_dwarfed.sum(axis=0) > np.count_nonzero(sample, axis=0)).any())


def _stage_controls(model: "CoxModel", rows: int, controls: Controls) -> tuple[Controls, Controls]:
    """For an approximation that gives no more than a start, and for the likelihood after it."""
    first, last = _START_PRECISION, controls.precision
    if model.method.is_adjusted and rows >= MANY_ROWS:
        # Newton's steps follow, so a rough start will do. The error of the last is about its
        # square, and one more evaluation would only confirm it.
        first, last = 0.01, min(500 * last, 5e-7)
    return (
        replace(controls, precision=max(controls.precision, first)),
        replace(controls, precision=max(controls.precision, last)),
    )


def _at_limit(
    model: "CoxModel",
    data: SurvivalData,
    controls: Controls,
    start: Floats,
    far: Floats,
    directions: Floats,
    is_diverging: Bools,
) -> Maximum | None:
    """For fixed hazards, the fit of the limit along `directions`, where `far` has gone already.

    Among all the rows, a diverging coefficient would act as an intercept, and rescale the hazards.
    None if the limit has nothing to estimate.
    """
    limit = Limit.of(model, data, directions) if directions.size else None
    if limit is None:
        return None
    try:
        found = find_maximum(limit.model, limit.data, controls)
        first = cast("CoxModel", found.model).first_stage
        assert first is not None
        beta = limit.coefficients(found.beta, far)
        # No one reference lies at several levels, so their hazards are taken at the limit.
        start = limit.coefficients(first.beta, start if limit.has_one_level else far)
        model = model.after_first_stage(start, limit.reference(first.reference))
        likelihood = model.likelihood(data)
        evaluation = likelihood.at(beta)
    except (identifiability.Unidentified, OutOfRange):
        return None
    is_diverging = is_diverging.copy()
    is_diverging[limit.columns[found.diverging]] = True
    information = Breslow(data.risk_sets, data.x).at(beta).information()
    optimum = Optimum(beta, evaluation, information, found.status, 0)
    return Maximum(model, data, likelihood, optimum, separating(data, is_diverging))


def find_maximum(
    model: "CoxModel", data: SurvivalData, controls: Controls, initial: Floats | None = None
) -> Maximum:
    """Raises `Unidentified` or `OutOfRange` if there is no estimate."""
    sets, x = data.risk_sets, data.x
    criterion = model.criterion(data)
    penalty, approximation = criterion.penalty, model.approximation(data)
    null = [approximation.at(np.zeros(x.shape[1]))]  # handed over, so that it can be freed
    null_information = model.identified_information(data, null[0])
    null_covariance = penalty.covariance(np.ones(x.shape[1]), null_information)

    def flat(beta: Floats, covariance: Floats) -> Bools:
        # Firth's penalty falls without bound in every direction.
        return identifiability.diverging(beta, covariance, null_covariance) & (not model.firth)

    def at_limit(far: Floats, information: Floats) -> Maximum | None:
        diverging = flat(far, penalty.covariance(far, information))
        if not (model.fixes_hazards and diverging.any()):
            return None
        block = np.ix_(diverging, diverging)
        directions = flat_directions(far[diverging], information[block], null_information[block])
        directions = np.eye(len(far))[:, diverging] @ directions
        return _at_limit(model, data, controls, start, far, directions, diverging)

    def concave_fit() -> Optimum[SurvivalEvaluation]:
        """This likelihood has a maximum unless the data are separated."""
        return criterion.maximise(PrenticeGloeckler(sets, x), start, Controls())

    is_final = not model.method.exact or model.cox_times(data).all()
    first_controls = controls
    if not (is_final or model.fixes_hazards):
        first_controls, controls = _stage_controls(model, sets.rows, controls)
    first = criterion.maximise(
        approximation, initial, first_controls, approximation.title, at_zero=null.pop
    )
    start, information, status = first.beta, first.information, first.status
    model = model.after_first_stage(start, model.reference_point(data))
    earlier = penalty.covariance(start, information)
    is_diverging = flat(start, earlier)
    if is_final:
        return Maximum(model, data, approximation, first, separating(data, is_diverging))
    if limit := at_limit(start, information):
        return limit

    likelihood = model.likelihood(data, (approximation, first.evaluation))
    del first
    beta = start
    if not (is_diverging.any() or penalty.strength.any() or model.firth or sets.offset is not None):
        beta, information = saddlepoint.better_start(likelihood, sets, start, information)
        if beta is not start and not model.fixes_hazards:
            earlier = penalty.covariance(beta, information)  # this loss of information is expected
    # A level that fails at once is separated, though not in Efron's likelihood. That can take
    # fixed hazards hundreds of steps, so a fit that is slow pauses for the check.
    check, pauses = None, model.fixes_hazards and not model.firth and controls.max_steps > _PAUSE
    early = replace(controls, max_steps=_PAUSE) if pauses else controls
    found = criterion.maximise(likelihood, beta, early, model.method.title, information)
    if pauses and found.status == "out of steps":
        check = concave_fit()
        if limit := at_limit(check.beta, check.information):
            return limit
        rest = replace(controls, max_steps=controls.max_steps - _PAUSE)
        found = criterion.maximise(likelihood, found.beta, rest, model.method.title)
    if model.method.is_adjusted and (len(sets.failures) <= _FEW_FAILURES or _has_outlier(data)):
        # A failure's exposure levels off later than its probability, which makes small bumps. An
        # outlier's lies near 0, beside Efron's estimate. Among few events, one can hide separation.
        quiet = replace(first_controls, report=None)
        concave = criterion.maximise(PrenticeGloeckler(sets, x), start, quiet).beta
        other = criterion.maximise(likelihood, concave, replace(controls, report=None))
        values = [criterion.at(each.beta, each.evaluation).value for each in (found, other)]
        found = other if values[1] > values[0] + 1e-6 else found
    beta, _, information, last_status, iterations = found
    covariance = penalty.covariance(beta, information)
    is_diverging |= flat(beta, covariance)
    is_unchecked = not (likelihood.cheap_information or model.firth or is_diverging.any())
    is_doubtful = is_unchecked and _may_be_false(sets.rows, iterations, covariance, earlier)
    if check is None and (is_doubtful or (model.fixes_hazards and is_diverging.any())):
        check = concave_fit()
        if limit := at_limit(check.beta, check.information):
            return limit
    if check is not None:
        is_diverging |= flat(check.beta, penalty.covariance(check.beta, check.information))
    if last_status == "converged" and not penalty.is_concave(beta, information):
        last_status = "stuck"
    # Fixed hazards are no better than the fit that they come from.
    if status == "converged" or not model.fixes_hazards:
        status = last_status
    found = found._replace(status=status)
    return Maximum(model, data, likelihood, found, separating(data, is_diverging))
