"""What is to be estimated, and the likelihood that those choices give."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lifelines_pb._likelihoods.adjusted_profile import AdjustedProfile
from lifelines_pb._likelihoods.efron import Breslow, Efron, EfronEvaluation, EfronOfRepeatedRows
from lifelines_pb._likelihoods.lone_failures import with_cox_factor
from lifelines_pb._likelihoods.pb import PluggedIn, PlugIn
from lifelines_pb._likelihoods.protocol import Likelihood
from lifelines_pb._likelihoods.table import PLUG_INS, TIE_METHODS, FixedPlugIn, TieMethod
from lifelines_pb._numerics.arrays import Bools, Floats
from lifelines_pb._numerics.linear_algebra import product
from lifelines_pb._optimize.penalty import Penalty
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.survival_data import SurvivalData

VARIANCES = (None, "breslow", "hessian")
SINGLE_EVENTS = ("auto", "cox", "pb")
Fitted = tuple[Breslow, EfronEvaluation]


def takes_cox_factor(single_events: str, ties: str, plug_in: str, data: SurvivalData) -> bool:
    """Whether lone failures leave the tie method's own factor."""
    method, sets = TIE_METHODS[ties], data.risk_sets
    if method.is_adjusted:
        return True
    if single_events == "pb" or not method.has_hazards:
        return False
    as_published = PLUG_INS[plug_in] is not None and sets.is_one_cohort
    return single_events == "cox" or not as_published


@dataclass(frozen=True)
class Model:
    """In the units of the caller's covariates."""

    ties: str
    plug_in: str
    variance: str | None
    robust: bool
    reference: Floats | None
    """None stands for the weighted means."""
    penalizer: Floats
    l1_ratio: float
    cox_if_lone: bool
    """Whether a lone failure takes Cox's factor in place of the tie method's own."""
    firth: bool = False
    has_offset: bool = False
    """Whether the problem's last column is an offset, whose coefficient is held at 1."""

    @property
    def method(self) -> TieMethod:
        return TIE_METHODS[self.ties]

    @property
    def fixed_plug_in(self) -> FixedPlugIn | None:
        return PLUG_INS[self.plug_in] if self.method.has_hazards else None

    @property
    def fixes_hazards(self) -> bool:
        return self.fixed_plug_in is not None

    def penalty(self, rows: int) -> Penalty:
        strength = rows * self.penalizer
        if not self.has_offset:
            return Penalty(strength, self.l1_ratio)
        all_but_offset = np.eye(len(strength) + 1, len(strength))
        return Penalty(np.append(strength, 0), self.l1_ratio, all_but_offset)

    def null_coefficients(self, data: SurvivalData) -> Floats:
        """Standardised: 0, but for an offset's."""
        beta = np.zeros(data.x.shape[1])
        if self.has_offset:
            beta[-1] = data.scaling.scale[-1]
        return beta

    def reference_point(self, data: SurvivalData) -> Floats:
        """Standardised. An offset's makes no difference, since its coefficient never moves."""
        if self.reference is None:
            weight = data.risk_sets.weight
            return product(weight, data.x) / weight.sum()
        offset = data.scaling.centre[len(self.reference) :]
        return data.scaling.apply(np.append(self.reference, offset))

    def cox_times(self, data: SurvivalData) -> Bools:
        """The event times that take Cox's factor by the rule for lone failures."""
        return data.lone_times if self.cox_if_lone else np.zeros(data.risk_sets.times, bool)

    def approximation(self, data: SurvivalData) -> Breslow:
        """The likelihood that is fitted first: for a start, for hazards, or for good."""
        kind = (self.fixed_plug_in or self.method).approximation
        if kind is Efron and data.weight_type.are_repeated_rows:
            kind = EfronOfRepeatedRows
        return kind(data.risk_sets, data.x)

    def likelihood(
        self, data: SurvivalData, start: Floats, reference: Floats, first: Fitted | None = None
    ) -> Likelihood:
        """`start` is the approximation's estimate, and `first` has its point there if at hand."""
        if not self.method.exact:
            return self.approximation(data)
        lone = self.cox_times(data)
        if self.method.is_adjusted and not lone.all():
            return AdjustedProfile(data.risk_sets, data.x, data.weight_type.are_counts)

        def of_ties(sets: RiskSets) -> Likelihood:
            if not self.fixes_hazards:
                return self.method.likelihood(sets, data.x)
            return PluggedIn(sets, ~lone, self._plugged_in(data, start, reference, first))

        return with_cox_factor(data.risk_sets, data.x, lone, of_ties)

    def _plugged_in(
        self, data: SurvivalData, start: Floats, reference: Floats, first: Fitted | None
    ) -> PlugIn:
        assert self.fixed_plug_in is not None
        bread = None
        if self.fixed_plug_in.at_estimate:
            source = first[0] if first else self.approximation(data)
            bread = partial(self.penalty(data.risk_sets.rows).covariance, start)
        else:
            start, first = self.null_coefficients(data), None
            source = Breslow(data.risk_sets, data.x)
        evaluation = first[1] if first else source.at(start)
        is_mean = self.reference is None
        return PlugIn(source, start, evaluation.log_hazards(), bread, reference, is_mean)
