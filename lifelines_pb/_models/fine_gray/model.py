"""Fine and Gray's model on arrays: a shared likelihood on the subdistribution's risk sets.

Its weights are estimated, so it is no true likelihood. The covariance is always the sandwich, and a
row's influence includes what it does to the censoring curve (Fine and Gray, 1999, section 4).
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from lifelines_pb._inference import baseline
from lifelines_pb._inference.baseline import Increments, Jumps
from lifelines_pb._inference.model import Maximum, Model
from lifelines_pb._likelihoods.adjusted_profile import AdjustedEvaluation, AdjustedProfile
from lifelines_pb._likelihoods.efron import (
    Breslow,
    EfronEvaluation,
    efron_for,
)
from lifelines_pb._likelihoods.grouped import PrenticeGloeckler
from lifelines_pb._likelihoods.protocol import Likelihood, SurvivalEvaluation
from lifelines_pb._models.fine_gray.risk_sets import CensoringCurve, SubdistributionSets
from lifelines_pb._numerics.arrays import Floats, sum_by
from lifelines_pb._optimize.newton import Controls
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.shares import SurvivorShares
from lifelines_pb._risk_sets.survival_data import SurvivalData

TIES = ("adjusted-profile", "efron", "breslow")
_FEW_FAILURES = 100


def with_subdistribution_sets(data: SurvivalData) -> SurvivalData:
    """The events of `data` are one cause's, and its `cause` is negative for the censored rows."""
    assert data.cause is not None
    rows, kind, is_censored = data.risk_sets.survival_rows, data.weight_type, data.cause < 0
    weight = np.ones(len(is_censored)) if kind.are_as_in_r else rows.weight
    censoring = CensoringCurve(rows, is_censored, weight, kind.are_repeated_rows)
    return replace(data, risk_sets=SubdistributionSets(rows, ~is_censored & ~rows.event, censoring))


class SubdistributionLikelihood(Likelihood):
    """A tie method's, whose evaluations know that the weights were estimated."""

    def __init__(self, of_ties: Breslow | AdjustedProfile) -> None:
        self.of_ties, self.size = of_ties, of_ties.size

    def at(self, beta: Floats) -> "SubdistributionEvaluation":
        return SubdistributionEvaluation(self.of_ties, beta)

    def null_value(self) -> float:
        return self.of_ties.null_value()


class SubdistributionEvaluation(SurvivalEvaluation):
    def __init__(self, likelihood: Breslow | AdjustedProfile, beta: Floats) -> None:
        self._sets = cast(SubdistributionSets, likelihood.risk_sets)
        self._x, self._beta = likelihood.x, beta
        self._at_fixed_weights: EfronEvaluation | AdjustedEvaluation = likelihood.at(beta)
        self.value, self.gradient = self._at_fixed_weights.value, self._at_fixed_weights.gradient

    def information(self, time_weight: Floats | None = None) -> Floats:
        return self._at_fixed_weights.information(time_weight)

    def score_residuals(self, time_weight: Floats | None = None) -> Floats:
        return self._at_fixed_weights.score_residuals(time_weight)

    def influence(self) -> Floats:
        sets, censoring = self._sets, self._sets.censoring
        if not (sets.is_competing.any() and censoring.is_censored.any()):
            return self.score_residuals()
        through_censoring = censoring.influence(self._slopes_in_censoring())
        through_censoring *= (censoring.weight / sets.weight)[:, None]
        return self.score_residuals() + through_censoring

    def _slopes_in_censoring(self) -> Floats:
        """The gradient's derivative in each step's jump of log G. (steps, p)

        The jump at u is in the weight of a carried row i at a time j if T_i <= u < t_j. Those
        pairs are the ones whose row has come by u, less the ones whose time has.
        """
        sets, x, censoring = self._sets, self._x, self._sets.censoring
        events, centres = self._at_fixed_weights.survivor_terms()
        eta = sets.log_risk(x, self._beta)
        everyone = SurvivorShares(sets, eta)

        def residuals(some: SurvivorShares) -> tuple[Floats, Floats]:
            """Those of some of the survivors, added up by row and by time."""
            part = np.exp(some.log_total - np.where(sets.informative, everyone.log_total, 0))
            by_row = some.spread(part[:, None] * centres) - some.spread(part * events)[:, None] * x
            return by_row, part[:, None] * (centres - events[:, None] * some.mean(x))

        followed = SurvivorShares(RiskSets(sets.survival_rows), eta)
        by_row, by_time = map(np.subtract, residuals(everyone), residuals(followed))
        change = sum_by(censoring.step, sets.weight[:, None] * by_row, censoring.steps)
        change[censoring.steps_of(sets)] -= by_time
        return censoring.segments.accumulate(change.T).T


@dataclass(frozen=True, eq=False, kw_only=True)
class FineGrayModel(Model):
    ties: str

    @property
    def exact(self) -> bool:
        return self.ties == "adjusted-profile"

    def _is_adjusted(self, data: SurvivalData) -> bool:
        """Without ties the adjusted profile likelihood is Cox's, which is quicker."""
        return self.exact and not data.lone_times.all()

    def _approximation(self, data: SurvivalData, sets: RiskSets) -> Breslow:
        if self.ties == "breslow":
            return Breslow(sets, data.x)
        return efron_for(data.weight_type)(sets, data.x)

    def likelihood(self, data: SurvivalData) -> SubdistributionLikelihood:
        if self._is_adjusted(data):
            counts = data.weight_type.are_counts
            return SubdistributionLikelihood(AdjustedProfile(data.risk_sets, data.x, counts))
        return SubdistributionLikelihood(self._approximation(data, data.risk_sets))

    def concave_likelihood(self, data: SurvivalData) -> Likelihood:
        return (PrenticeGloeckler if self._is_adjusted(data) else Breslow)(data.risk_sets, data.x)

    def maximise(
        self, data: SurvivalData, controls: Controls, initial: Floats | None = None
    ) -> Maximum:
        if not self._is_adjusted(data):
            return super().maximise(data, controls, initial)
        # The adjusted profile likelihood need not be concave, so Prentice and Gloeckler's leads.
        likelihood, criterion = self.likelihood(data), self.criterion(data)
        start, null_covariance = self._concave_stage(
            data, self.concave_likelihood(data), controls, initial
        )
        starts: list[Floats | None] = [start.beta]
        is_separated = self._diverging(data, start, null_covariance).any()
        if is_separated or len(data.risk_sets.failures) <= _FEW_FAILURES:
            starts.append(None)  # there may be a higher maximum nearer 0
        del start
        best = max(
            (criterion.maximise(likelihood, beta, controls) for beta in starts),
            key=lambda found: criterion.at(found.beta, found.evaluation).value,
        )
        return self._concluded(data, likelihood, best, null_covariance)

    def baseline(self, maximum: Maximum) -> Jumps:
        data, sets = maximum.data, maximum.data.risk_sets
        times = np.ones(sets.times, bool)
        if self.exact:
            times = data.lone_times | baseline.finite_times(sets, cox_if_lone=True)
        likelihood = self._approximation(data, sets.at_times(times)) if times.any() else None
        return baseline.jumps_at(data, maximum.beta, Increments(times, likelihood))
