"""Cox's model on arrays: the choices of a fit, and the likelihood and baseline that they give."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from lifelines_pb._inference import baseline
from lifelines_pb._inference.baseline import Increments, Jumps
from lifelines_pb._inference.model import Maximum, Model
from lifelines_pb._likelihoods.adjusted_profile import AdjustedProfile
from lifelines_pb._likelihoods.efron import (
    Breslow,
    Efron,
    EfronEvaluation,
    efron_for,
    with_cox_factor,
)
from lifelines_pb._likelihoods.firth import Firth
from lifelines_pb._likelihoods.grouped import PrenticeGloeckler
from lifelines_pb._likelihoods.pb import PluggedIn, PlugIn
from lifelines_pb._likelihoods.protocol import Likelihood, SurvivalEvaluation
from lifelines_pb._likelihoods.table import PLUG_INS, TIE_METHODS, FixedPlugIn, TieMethod
from lifelines_pb._models.cox.maximum import find_maximum
from lifelines_pb._numerics.arrays import Bools, Floats, Ints
from lifelines_pb._numerics.linear_algebra import product
from lifelines_pb._optimize.criterion import Criterion
from lifelines_pb._optimize.newton import Controls
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.survival_data import SurvivalData


def takes_cox_factor(single_events: str, ties: str, plug_in: str, data: SurvivalData) -> bool:
    """Whether lone failures leave the tie method's own factor."""
    method, sets = TIE_METHODS[ties], data.risk_sets
    if method.is_adjusted:
        return True
    if single_events == "pb" or not method.has_hazards:
        return False
    as_published = PLUG_INS[plug_in] is not None and sets.is_one_cohort
    return single_events == "cox" or not as_published


class FirstStage(NamedTuple):
    """Where fixed hazards are taken, on the standardised scale."""

    beta: Floats
    """The approximation's estimate."""
    reference: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class CoxModel(Model):
    ties: str
    plug_in: str
    variance: str | None
    reference: Floats | None
    """In the units of the caller's covariates. None stands for the weighted means."""
    cox_if_lone: bool
    """Whether a lone failure takes Cox's factor in place of the tie method's own."""
    firth: bool
    first_stage: FirstStage | None = None
    """Known after a fit."""

    @property
    def method(self) -> TieMethod:
        return TIE_METHODS[self.ties]

    @property
    def exact(self) -> bool:
        return self.method.exact

    @property
    def fixed_plug_in(self) -> FixedPlugIn | None:
        return PLUG_INS[self.plug_in] if self.method.has_hazards else None

    @property
    def fixes_hazards(self) -> bool:
        return self.fixed_plug_in is not None

    def after_first_stage(self, beta: Floats, reference: Floats) -> Self:
        return replace(self, first_stage=FirstStage(beta, reference))

    def criterion(self, data: SurvivalData) -> Criterion:
        penalty = self.penalty(data)
        return Criterion(penalty, Firth(data, penalty.strength) if self.firth else None)

    def reference_point(self, data: SurvivalData) -> Floats:
        """Standardised."""
        if self.reference is None:
            weight = data.risk_sets.weight
            return product(weight, data.x) / weight.sum()
        return data.scaling.apply(self.reference)

    def cox_times(self, data: SurvivalData) -> Bools:
        """The event times that take Cox's factor by the rule for lone failures."""
        return data.lone_times if self.cox_if_lone else np.zeros(data.risk_sets.times, bool)

    def approximation(self, data: SurvivalData) -> Breslow:
        """The likelihood that is fitted first: for a start, for hazards, or for good."""
        kind = (self.fixed_plug_in or self.method).approximation
        if kind is Efron:
            kind = efron_for(data.weight_type)
        return kind(data.risk_sets, data.x)

    def likelihood(
        self, data: SurvivalData, first: tuple[Breslow, EfronEvaluation] | None = None
    ) -> Likelihood:
        """`first` has the approximation and its evaluation at the first stage, if at hand."""
        if not self.exact:
            return self.approximation(data)
        lone = self.cox_times(data)
        if self.method.is_adjusted and not lone.all():
            return AdjustedProfile(data.risk_sets, data.x, data.weight_type.are_counts)

        def of_ties(sets: RiskSets) -> Likelihood:
            if not self.fixes_hazards:
                return self.method.likelihood(sets, data.x)
            return PluggedIn(sets, ~lone, self._plugged_in(data, first))

        return with_cox_factor(data.risk_sets, data.x, lone, of_ties)

    def _plugged_in(
        self, data: SurvivalData, first: tuple[Breslow, EfronEvaluation] | None
    ) -> PlugIn:
        assert self.fixed_plug_in is not None and self.first_stage is not None
        (start, reference), bread = self.first_stage, None
        if self.fixed_plug_in.at_estimate:
            source = first[0] if first else self.approximation(data)
            bread = partial(self.penalty(data).covariance, start)
        else:  # Nelson and Aalen's hazards are Breslow's at coefficients of 0
            start, first, source = np.zeros(len(start)), None, Breslow(data.risk_sets, data.x)
        log_hazards = (first[1] if first else source.at(start)).log_hazards()
        return PlugIn(source, start, log_hazards, bread, reference, self.reference is None)

    def concave_likelihood(self, data: SurvivalData) -> Likelihood:
        return (PrenticeGloeckler if self.exact else Breslow)(data.risk_sets, data.x)

    def null_information(
        self, data: SurvivalData, null: SurvivalEvaluation | None = None
    ) -> tuple[Floats, Floats]:
        null = null or Breslow(data.risk_sets, data.x).at(np.zeros(data.x.shape[1]))
        assert isinstance(null, EfronEvaluation)
        return null.contrast(needs_survivor=self.exact)

    def maximise(
        self, data: SurvivalData, controls: Controls, initial: Floats | None = None
    ) -> Maximum:
        return find_maximum(self, data, controls, initial)

    def variance_terms(
        self, data: SurvivalData, beta: Floats, evaluation: SurvivalEvaluation
    ) -> tuple[Floats, Floats | None]:
        # Where no hazard was plugged in after all, the evaluation is Breslow's already.
        by_default = self.fixes_hazards and not isinstance(evaluation, EfronEvaluation)
        if self.variance == "breslow" or (self.variance is None and by_default):
            return Breslow(data.risk_sets, data.x).at(beta).information(), None
        if self.variance == "hessian":
            return evaluation.information(), None
        return super().variance_terms(data, beta, evaluation)

    def without_plug_in(self, data: SurvivalData) -> Self:
        takes_hazards = self.fixes_hazards and not self.cox_times(data).all()
        return replace(self, plug_in="calibrated") if takes_hazards else self

    def with_finite_maximum(self) -> Self:
        return replace(self, firth=True)

    def of_coefficients(self, data: SurvivalData, kept: Ints) -> tuple[Self, SurvivalData]:
        smaller, data = super().of_coefficients(data, kept)
        reference = None if self.reference is None else self.reference[kept]
        return replace(smaller, reference=reference, first_stage=None), data

    def increments(self, data: SurvivalData) -> Increments:
        """An exact method takes Efron's, which for a lone failure is Breslow's, at the times of
        Cox's factor and where an infinite hazard would not stand."""
        sets = data.risk_sets
        if not self.exact:
            return Increments(np.ones(sets.times, bool), self.approximation(data))
        times = self.cox_times(data) | baseline.finite_times(sets, self.cox_if_lone)
        kind = efron_for(data.weight_type)
        return Increments(times, kind(sets.at_times(times), data.x) if times.any() else None)

    def baseline(self, maximum: Maximum) -> Jumps:
        data, beta, likelihood = maximum.data, maximum.beta, maximum.likelihood
        if isinstance(maximum.evaluation, EfronEvaluation):
            return baseline.jumps_of(data, maximum.evaluation)
        del maximum.evaluation  # to make room for the baseline's
        near = likelihood.baseline_start(beta) if isinstance(likelihood, AdjustedProfile) else None
        return baseline.jumps_at(data, beta, self.increments(data), near)
