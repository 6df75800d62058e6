"""Competing risks on arrays: which likelihood a fit takes, and the way to its maximum.

The likelihood is a sum. At some event times each cause has a Cox factor of its own, in which the
other causes count as censoring. The other times take the full likelihood of grouped times, or the
Poisson-multinomial one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from lifelines_pb._engine.multinomial import blocks
from lifelines_pb._inference.baseline import finite_times
from lifelines_pb._inference.model import Cause, Maximum, Model
from lifelines_pb._likelihoods.efron import Breslow, efron_for
from lifelines_pb._likelihoods.protocol import Likelihood, Part, Sum
from lifelines_pb._models.competing_risks.baseline import HazardEstimator, Hazards
from lifelines_pb._models.competing_risks.full_likelihood import FullLikelihood
from lifelines_pb._models.competing_risks.outcomes import Outcomes, columns_of
from lifelines_pb._models.competing_risks.poisson_multinomial import PoissonMultinomial
from lifelines_pb._numerics.arrays import TINY, Bools, Floats, Ints, sum_by
from lifelines_pb._numerics.linear_algebra import dot, gram
from lifelines_pb._optimize.newton import Controls
from lifelines_pb._risk_sets.survival_data import SurvivalData

TITLES = {
    "pb": "exact Poisson-multinomial",
    "prentice-gloeckler": "full grouped likelihood",
    "efron": "Efron, for each cause",
    "breslow": "Breslow, for each cause",
}
TIES = ("auto", *TITLES)
APPROXIMATIONS = ("efron", "breslow")
NEGLIGIBLE_GAP = 0.05
"""In standard errors. Up to this predicted gap between their estimates, the likelihoods agree."""
CHEAP_WORK = 1e7
"""Multiplications in one evaluation, up to which "auto" is "pb" even so: a fraction of a second."""
WORK_BUDGET = 1e9
"""Up to this, "auto" is "pb" where the likelihoods differ: a fit of some ten seconds."""
WORK_LIMIT = 5e9
"""Past this, "pb" is refused."""
SMALL_SETS_LIMIT = 2e10
"""Budget and limit where the full likelihood would not agree, so that the wait buys something."""
_STEPS_WITHOUT_A_MAXIMUM = 10
"""Enough for the other coefficients to settle, once some are known to have no maximum."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CompetingModel(Model):
    ties: str
    cox_if_lone: bool
    """Whether a lone failure takes Cox's factor for its cause."""
    causes: int
    cause: Ints
    column: Ints
    """Each coefficient's cause, and its column of x."""

    @property
    def exact(self) -> bool:
        return self.ties not in APPROXIMATIONS

    def columns(self) -> Ints:
        return self.column

    def by_cause(self, data: SurvivalData) -> list[Cause]:
        event = data.risk_sets.event
        return [
            Cause(event & (data.cause == k), np.flatnonzero(self.cause == k))
            for k in range(self.causes)
        ]

    def outcomes(self, data: SurvivalData) -> Outcomes:
        assert data.cause is not None
        return Outcomes(data.risk_sets, data.cause, self.causes)

    def design(self, data: SurvivalData) -> Floats:
        """From the coefficients to the flattened matrix (causes, columns)."""
        width = data.x.shape[1]
        return np.eye(self.causes * width)[:, self.cause * width + self.column]

    def cox_times(self, data: SurvivalData) -> Bools:
        """The times at which each cause has a Cox factor of its own."""
        if not self.exact:
            return np.ones(data.risk_sets.times, bool)
        return data.lone_times & self.cox_if_lone

    def approximation(self, data: SurvivalData) -> type[Breslow]:
        if self.ties == "breslow":
            return Breslow
        return efron_for(data.weight_type)

    def _sum(self, data: SurvivalData, of_ties: Callable[[Outcomes, Floats], Likelihood]) -> Sum:
        outcomes, design, cox = self.outcomes(data), self.design(data), self.cox_times(data)
        parts = [] if cox.all() else [Part(of_ties(outcomes.at_times(~cox), data.x), ~cox, design)]
        if cox.any():
            method = Breslow if self.exact else self.approximation(data)
            by_cox, has_failure = outcomes.at_times(cox), cox[:, None] & (outcomes.deaths > 0)
            for k in np.flatnonzero(has_failure.any(axis=0)).tolist():
                of_cause = design[columns_of(k, data.x.shape[1])]
                likelihood, is_cause = (
                    method(by_cox.sets_of(k), data.x),
                    np.arange(self.causes) == k,
                )
                parts.append(Part(likelihood, has_failure[:, k], of_cause, is_cause))
        return Sum(parts)

    def concave_likelihood(self, data: SurvivalData) -> Sum:
        return self._sum(data, FullLikelihood)

    def likelihood(self, data: SurvivalData, on_block: Callable[[], object] = lambda: None) -> Sum:
        if self.ties != "pb":
            return self.concave_likelihood(data)
        return self._sum(data, partial(PoissonMultinomial, on_block=on_block))

    def _failure_squares(self, data: SurvivalData) -> Floats:
        sets = data.risk_sets
        weights = (sets.weight * (sets.event & (data.cause == k)) for k in range(self.causes))
        squares = np.array([np.diag(gram(data.x, weight)) for weight in weights])
        return squares[self.cause, self.column]

    def maximise(
        self, data: SurvivalData, controls: Controls, initial: Floats | None = None
    ) -> Maximum:
        """The exact likelihood starts from the full one, which also tells of separation."""
        likelihood = self.concave_likelihood(data)
        stage = TITLES["prentice-gloeckler" if self.exact else self.ties]
        optimum, null_covariance = self._concave_stage(data, likelihood, controls, initial, stage)
        diverging = self._diverging(data, optimum, null_covariance)
        if self.ties == "pb" and not self.cox_times(data).all():
            start, guess, stage = optimum.beta, optimum.information, TITLES["pb"]
            del optimum  # its evaluation is large
            if diverging.any():
                controls = replace(controls, max_steps=_STEPS_WITHOUT_A_MAXIMUM)
            likelihood = self.likelihood(data, partial(controls.still_working, stage))
            optimum = self.criterion(data).maximise(likelihood, start, controls, stage, guess)
            # The steps used an approximation, and the checks that follow need the Hessian.
            optimum = optimum._replace(information=optimum.evaluation.information())
        return self._concluded(data, likelihood, optimum, null_covariance, diverging)

    def of_coefficients(self, data: SurvivalData, kept: Ints) -> tuple[Self, SurvivalData]:
        cause, column = self.cause[kept], self.column[kept]
        return replace(self, penalizer=self.penalizer[kept], cause=cause, column=column), data

    def _increment_times(self, data: SurvivalData) -> Bools:
        """An exact method takes Efron's increments where all at risk fail while others are at risk
        later, since survival is then seen not to be 0. With one cause the model is Cox's, and so
        are the times that take Breslow's or Efron's increment."""
        is_cox = self.causes == 1
        by_increment = finite_times(data.risk_sets, is_cox and self.cox_if_lone)
        if is_cox or not self.exact:
            by_increment = by_increment | self.cox_times(data)
        return by_increment

    def hazard_estimator(self, data: SurvivalData, beta: Floats) -> HazardEstimator:
        outcomes, design, kind = self.outcomes(data), self.design(data), self.approximation(data)
        return HazardEstimator(outcomes, data.x, design, beta, self._increment_times(data), kind)

    def baseline(self, maximum: Maximum) -> Hazards:
        del maximum.evaluation
        are_sampled = self.robust and not maximum.data.weight_type.are_repeated_rows
        return self.hazard_estimator(maximum.data, maximum.beta).hazards(are_sampled)

    def possible_bias(self, data: SurvivalData) -> float:
        """From small risk sets, as a share of the coefficients.

        A rule of thumb from simulation: the mean of 1 / |R| over the events, with 0 for those that
        take Cox's factor. For "pb" it is half of that, and of either sign.
        """
        if not self.exact:
            return 0.0
        sets, is_pb = data.risk_sets, self.ties == "pb"
        # A set that fails whole counts for "pb", whose bias in pairs comes from just those.
        events = sets.deaths if is_pb else sets.deaths * sets.informative
        inverse_sizes = _inverse_sizes(data) * ~self.cox_times(data)
        mean = dot(inverse_sizes, events) / max(float(events.sum()), float(TINY))
        return mean / 2 if is_pb else mean


def _inverse_sizes(data: SurvivalData) -> Floats:
    """1 / |R| at each event time. Sampling weights count by Kish's effective number of rows."""
    sets = data.risk_sets
    at_risk, unit = sets.surviving + sets.deaths, sets.weight.max()  # keeps the squares finite
    if data.weight_type.are_counts:
        return 1 / at_risk
    failing = sum_by(sets.failure_time, (sets.failure_weight / unit) ** 2, sets.times)
    squares = failing + sets.survivors.total((sets.weight / unit) ** 2)
    return squares / np.maximum((at_risk / unit) ** 2, TINY)


def predicted_gap(exact: CompetingModel, data: SurvivalData) -> float:
    """Between the estimates of "pb" and the full likelihood, in standard errors.

    It is the mean of 1 / |R| over the events, as a share of a standardised coefficient of 1, which
    is about sqrt(failures) standard errors. docs/evidence.md compares it with real gaps.
    """
    return 2 * exact.possible_bias(data) * float(np.sqrt(data.risk_sets.deaths.sum()))


def choose(asked: CompetingModel, data: SurvivalData) -> tuple[CompetingModel, str | None]:
    """The model to fit, and the reason if the full likelihood stands in for "pb"."""
    if asked.ties not in ("auto", "pb"):
        return asked, None
    exact = replace(asked, ties="pb", cox_if_lone=True)
    full = replace(exact, ties="prentice-gloeckler")
    if not data.weight_type.are_counts:
        return full, "weights"
    if data.lone_times.all():
        return exact, None
    # A standardised coefficient of 1 is about sqrt(failures) standard errors.
    in_errors = full.possible_bias(data) * np.sqrt(data.risk_sets.deaths.sum())
    budget, limit = (WORK_BUDGET, WORK_LIMIT) if in_errors <= 0.5 else (SMALL_SETS_LIMIT,) * 2
    tied = asked.outcomes(data).at_times(~data.lone_times)
    work = blocks.work(tied.sets, tied.deaths)
    if asked.ties == "pb" and work > limit:
        amount = f"about {work:.1e}" if np.isfinite(work) else "far more"
        raise ValueError(
            f"The ties are too large for ties='pb': its limit is {limit:.0e} multiplications for "
            f"one evaluation, and these data need {amount}. Use ties='auto', which then takes the "
            "full grouped likelihood. The two agree where the risk sets are large."
        )
    if asked.ties == "pb":
        return exact, None
    if work > CHEAP_WORK and predicted_gap(exact, data) <= NEGLIGIBLE_GAP:
        return full, "agreement"
    return (exact, None) if work <= budget else (full, "work")
