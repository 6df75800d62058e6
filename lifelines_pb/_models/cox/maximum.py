"""The way to a Cox model's maximum.

An approximation is maximised first, then the exact likelihood from there. The exact one need not be
concave, so a doubtful maximum is checked against Prentice and Gloeckler's likelihood, which is.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from lifelines_pb._inference.model import Maximum
from lifelines_pb._likelihoods.adjusted_profile import MANY_ROWS
from lifelines_pb._likelihoods.efron import Breslow
from lifelines_pb._likelihoods.grouped import PrenticeGloeckler
from lifelines_pb._likelihoods.protocol import Likelihood, SurvivalEvaluation
from lifelines_pb._models.cox import saddlepoint
from lifelines_pb._models.cox.separation import Limit, separating
from lifelines_pb._numerics.arrays import Bools, Floats, OutOfRange
from lifelines_pb._optimize import identifiability
from lifelines_pb._optimize.criterion import Criterion
from lifelines_pb._optimize.newton import Controls, Optimum
from lifelines_pb._risk_sets.survival_data import SurvivalData

if TYPE_CHECKING:
    from lifelines_pb._models.cox.model import CoxModel

_Optimum = Optimum[SurvivalEvaluation]

_USUAL_ITERATIONS = 10
_STEPS_BEFORE_CHECK = 15
_FEW_FAILURES = 100
_START_PRECISION = 3e-4
"""For an approximation that gives no more than a start."""
_FIRM_PENALTY = 1e-3
"""As a share of a coefficient's information at 0. It stops one far short of any plateau."""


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
        replace(controls, precision=max(controls.precision, first), is_start=True),
        replace(controls, precision=max(controls.precision, last)),
    )


@dataclass
class _Search:
    """What the stages after the approximation share."""

    model: "CoxModel"
    data: SurvivalData
    criterion: Criterion
    controls: Controls
    start: Floats
    """The approximation's estimate."""
    null_information: Floats

    def covariance(self, optimum: _Optimum) -> Floats:
        return self.criterion.penalty.covariance(optimum.beta, optimum.information)

    @cached_property
    def _null_covariance(self) -> Floats:
        return self.criterion.penalty.covariance(np.ones(len(self.start)), self.null_information)

    def diverging(self, optimum: _Optimum) -> Bools:
        null = self._null_covariance
        is_flat = identifiability.diverging(optimum.beta, self.covariance(optimum), null)
        return is_flat & (not self.model.firth)  # Firth's penalty falls in every direction

    def concave_fit(self, controls: Controls) -> _Optimum:
        """This likelihood has a maximum unless the data are separated."""
        likelihood = PrenticeGloeckler(self.data.risk_sets, self.data.x)
        return self.criterion.maximise(likelihood, self.start, controls)

    def at_limit(self, far: _Optimum) -> Maximum | None:
        """For fixed hazards, the fit of the limit along the directions in which `far` diverges.

        Among all the rows, a diverging coefficient would act as an intercept, and rescale the
        hazards. None if there is no such limit, or it has nothing to estimate.
        """
        model, data, is_diverging = self.model, self.data, self.diverging(far)
        if not (model.fixes_hazards and is_diverging.any()):
            return None
        block = np.ix_(is_diverging, is_diverging)
        directions = np.eye(len(far.beta))[:, is_diverging] @ identifiability.flat_directions(
            far.beta[is_diverging], far.information[block], self.null_information[block]
        )
        if not directions.size or (limit := Limit.of(model, data, directions)) is None:
            return None
        try:
            found = find_maximum(limit.model, limit.data, self.controls)
            first = cast("CoxModel", found.model).first_stage
            assert first is not None
            beta = limit.coefficients(found.beta, far.beta)
            # No one reference lies at several levels, so their hazards are taken at the limit.
            start = limit.coefficients(first.beta, self.start if limit.has_one_level else far.beta)
            model = model.after_first_stage(start, limit.reference(first.reference))
            likelihood = model.likelihood(data)
            evaluation = likelihood.at(beta)
        except (identifiability.Unidentified, OutOfRange):
            return None
        is_diverging[limit.columns[found.diverging]] = True
        information = Breslow(data.risk_sets, data.x).at(beta).information()
        optimum = Optimum(beta, evaluation, information, found.status, 0)
        return Maximum(model, data, likelihood, optimum, separating(data, is_diverging))

    def exact_fit(
        self, likelihood: Likelihood, beta: Floats, guess: Floats
    ) -> tuple[_Optimum, _Optimum | None] | Maximum:
        """The optimum and any `concave_fit` that it took, or else the fit `at_limit`."""
        model, controls, title = self.model, self.controls, self.model.method.title
        # A level that fails at once is separated, though not in Efron's likelihood. That can take
        # fixed hazards hundreds of steps, so a fit that is slow pauses for the check.
        steps_left = controls.max_steps - _STEPS_BEFORE_CHECK
        pauses = model.fixes_hazards and not model.firth and steps_left > 0
        early = replace(controls, max_steps=_STEPS_BEFORE_CHECK) if pauses else controls
        found = self.criterion.maximise(likelihood, beta, early, title, guess)
        if not (pauses and found.status == "out of steps"):
            return found, None
        if limit := self.at_limit(check := self.concave_fit(Controls())):
            return limit
        rest = replace(controls, max_steps=steps_left)
        return self.criterion.maximise(likelihood, found.beta, rest, title), check

    def better_of_two(self, likelihood: Likelihood, found: _Optimum, rough: Controls) -> _Optimum:
        """`found`, or the adjusted profile likelihood's maximum from a second start.

        A failure's exposure levels off later than its probability, which makes small bumps. An
        outlier's lies near 0, beside Efron's estimate. Among few events, one can hide separation.
        """
        start = self.concave_fit(replace(rough, report=None)).beta
        other = self.criterion.maximise(likelihood, start, replace(self.controls, report=None))
        values = [self.criterion.at(each.beta, each.evaluation).value for each in (found, other)]
        return other if values[1] > values[0] + 1e-6 else found


def find_maximum(
    model: "CoxModel", data: SurvivalData, controls: Controls, initial: Floats | None = None
) -> Maximum:
    """Raises `Unidentified` or `OutOfRange` if there is no estimate."""
    sets, criterion, approximation = (
        data.risk_sets,
        model.criterion(data),
        model.approximation(data),
    )

    # The approximation, which is the whole fit unless some time takes an exact factor.
    null = [approximation.at(np.zeros(approximation.size))]  # handed over, so that it can be freed
    null_information = model.identified_information(data, null[0])
    is_final, rough = not model.exact or model.cox_times(data).all(), controls
    if not (is_final or model.fixes_hazards):
        rough, controls = _stage_controls(model, sets.rows, controls)
    first = criterion.maximise(approximation, initial, rough, approximation.title, at_zero=null.pop)
    model = model.after_first_stage(first.beta, model.reference_point(data))
    search = _Search(model, data, criterion, controls, first.beta, null_information)
    is_diverging = search.diverging(first)
    if is_final:
        return Maximum(model, data, approximation, first, separating(data, is_diverging))
    if limit := search.at_limit(first):
        return limit

    # The exact likelihood. The saddlepoint start knows no penalty and no offset.
    likelihood = model.likelihood(data, (approximation, first.evaluation))
    beta, guess, status = first.beta, first.information, first.status
    penalty, earlier = criterion.penalty, search.covariance(first)
    del first  # its evaluation is large
    if not (is_diverging.any() or penalty.strength.any() or model.firth or sets.offset is not None):
        beta, guess = saddlepoint.better_start(likelihood, sets, beta, guess)
        if beta is not search.start and not model.fixes_hazards:
            earlier = penalty.covariance(beta, guess)  # this loss of information is expected
    if isinstance(outcome := search.exact_fit(likelihood, beta, guess), Maximum):
        return outcome
    found, check = outcome
    if model.method.is_adjusted and (len(sets.failures) <= _FEW_FAILURES or _has_outlier(data)):
        found = search.better_of_two(likelihood, found, rough)

    # The check for separation that the exact likelihood may hide.
    is_diverging |= search.diverging(found)
    is_unchecked = not (likelihood.cheap_information or model.firth or is_diverging.any())
    is_unchecked &= not (penalty.strength > _FIRM_PENALTY * np.diag(null_information)).all()
    is_doubtful = is_unchecked and _may_be_false(
        sets.rows, found.iterations, search.covariance(found), earlier
    )
    needs_check = check is None and (is_doubtful or (model.fixes_hazards and is_diverging.any()))
    if needs_check and (limit := search.at_limit(check := search.concave_fit(Controls()))):
        return limit
    if check is not None:
        is_diverging |= search.diverging(check)
    if status != "converged" and model.fixes_hazards:
        found = found._replace(status=status)  # they are no better than the fit that they come from
    elif found.status == "converged" and not penalty.is_concave(found.beta, found.information):
        found = found._replace(status="stuck")
    return Maximum(model, data, likelihood, found, separating(data, is_diverging))
