"""Cox's factor r_i / sum_R r where one subject fails alone, and another likelihood at the ties.

Cox's factor is the exact chance that i failed first, and it needs no hazard. A small risk set
estimates its hazard badly, and over many of them that error does not average out.
"""

from collections.abc import Callable

import numpy as np

from lifelines_pb._likelihoods.efron import Breslow
from lifelines_pb._likelihoods.protocol import Likelihood, SurvivalEvaluation
from lifelines_pb._numerics.arrays import Bools, Floats
from lifelines_pb._risk_sets.sets import RiskSets


def with_cox_factor(
    sets: RiskSets, x: Floats, lone: Bools, of_ties: Callable[[RiskSets], Likelihood]
) -> Likelihood:
    """`lone` marks the event times that take Cox's factor. `of_ties` is given the others."""
    if not lone.any():
        return of_ties(sets)
    if lone.all():
        return Breslow(sets, x)
    return LoneAndTied(sets, lone, Breslow(sets.at_times(lone), x), of_ties(sets.at_times(~lone)))


class LoneAndTied:
    """The product of two likelihoods that share out the event times."""

    def __init__(self, risk_sets: RiskSets, is_lone: Bools, lone: Likelihood, tied: Likelihood):
        self.risk_sets, self.x = risk_sets, tied.x
        self.is_lone, self.lone, self.tied = is_lone, lone, tied
        self.cheap_information = tied.cheap_information

    def at(self, beta: Floats) -> SurvivalEvaluation:
        tied = self.tied.at(beta)
        return _Sum(self.is_lone, self.lone.at(beta), tied)

    def null_value(self) -> float:
        return self.lone.null_value() + self.tied.null_value()


class _Sum(SurvivalEvaluation):
    def __init__(self, is_lone: Bools, lone: SurvivalEvaluation, tied: SurvivalEvaluation) -> None:
        self._is_lone, self._lone, self._tied = is_lone, lone, tied
        self.value, self.gradient = lone.value + tied.value, lone.gradient + tied.gradient

    def information(self, time_weight: Floats | None = None) -> Floats:
        if time_weight is None:
            return self._lone.information() + self._tied.information()
        lone = self._lone.information(time_weight[self._is_lone])
        return lone + self._tied.information(time_weight[~self._is_lone])

    def time_scores(self) -> Floats:
        scores = np.empty((len(self._is_lone), len(self.gradient)))
        scores[self._is_lone] = self._lone.time_scores()
        scores[~self._is_lone] = self._tied.time_scores()
        return scores

    def expected_events(self) -> Floats:
        return self._lone.expected_events() + self._tied.expected_events()

    def score_residuals(self) -> Floats:
        return self._tied.score_residuals() + self._lone.score_residuals()

    def influence(self) -> Floats:
        return self._tied.influence() + self._lone.influence()

    def nuisance_variance(self) -> Floats:
        tied = self._tied.nuisance_variance()
        if not len(tied):
            return tied
        noise = np.zeros((len(self._is_lone), len(self.gradient)))
        noise[~self._is_lone] = tied
        return noise
