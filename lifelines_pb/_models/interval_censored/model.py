"""The profile likelihood of the coefficients, with the baseline maximised out at each of them.

A row gives -r H(lower) + log(1 - exp(-mu)), with mu = r (H(upper) - H(lower)). That is concave in
the coefficients and log H together, so the profile is concave. Its gradient needs no derivative of
the jumps. Its information is the coefficients' own, less what the positive jumps absorb.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifelines_pb._inference.model import Maximum, Model
from lifelines_pb._likelihoods.protocol import Likelihood, SurvivalEvaluation
from lifelines_pb._models.interval_censored.intervals import Innermost
from lifelines_pb._models.interval_censored.jumps import JumpProblem, log_failure, odds_of_outliving
from lifelines_pb._numerics.arrays import Floats, Ints, OutOfRange
from lifelines_pb._numerics.linear_algebra import dot, gram, product
from lifelines_pb._risk_sets.survival_data import SurvivalData

_LARGEST_LOG_RISK = 300
"""Its exponential can still be squared."""
_NEAR = 6
"""Up to this change in a log risk, earlier jumps are a better start than fresh ones."""


def _medians(x: Floats, stratum: Ints | None) -> Floats:
    """(strata, p). Without strata, `x` is centred on its median already."""
    if stratum is None:
        return np.zeros((1, x.shape[1]))
    count = np.bincount(stratum)
    middle, medians = np.cumsum(count) - count // 2 - 1, np.empty((len(count), x.shape[1]))
    for median, column in zip(medians.T, x.T):
        median[:] = column[np.lexsort([column, stratum])[middle]]
    return medians


class ProfileLikelihood(Likelihood):
    def __init__(self, data: SurvivalData) -> None:
        sets = data.risk_sets
        self.x, self.weight, self.size = data.x, sets.weight, data.x.shape[1]
        self.innermost = Innermost.of(sets)
        stratum = sets.survival_rows.stratum
        self.stratum = np.zeros(sets.rows, np.intp) if stratum is None else stratum
        self.centre = _medians(self.x, stratum)
        """Where each stratum's jumps are taken, so that they change little with beta."""
        self._best: tuple[float, Floats, Floats] | None = None
        """The highest value so far, with its coefficients and jumps."""

    def log_risk(self, beta: Floats) -> Floats:
        return product(self.x, beta) - (self.centre @ beta)[self.stratum]

    def at(self, beta: Floats) -> "ProfileEvaluation":
        # The best jumps so far are the start, as the last ones may be those of a wild trial step.
        value, best_beta, start = self._best or (-np.inf, beta, None)
        if np.abs(self.log_risk(beta - best_beta)).max() > _NEAR:
            start = None
        evaluation = ProfileEvaluation(self, beta, start)
        if evaluation.value > value:
            self._best = evaluation.value, beta, evaluation.jumps
        return evaluation


class ProfileEvaluation(SurvivalEvaluation):
    def __init__(self, likelihood: ProfileLikelihood, beta: Floats, start: Floats | None) -> None:
        self._x, self._weight = x, weight = likelihood.x, likelihood.weight
        self._innermost = innermost = likelihood.innermost
        runs, failures, survived = innermost.runs, innermost.failures, innermost.survived
        log_risk = likelihood.log_risk(beta)
        # A row that fails before its first visit is then certain to, and one with no risk adds 0.
        self._risk = risk = np.exp(np.minimum(log_risk, _LARGEST_LOG_RISK))
        if log_risk[survived > 0].max(initial=0) > _LARGEST_LOG_RISK:
            raise OutOfRange("a risk score overflows")
        self.jumps: Floats = np.zeros(0)
        if runs.size:
            surviving = runs.from_later(runs.at_positions(survived, weight * risk))
            self._problem = JumpProblem(runs, weight[failures], risk[failures], surviving)
            self.jumps = self._problem.maximise(self._problem.start() if start is None else start)

        outlived = risk * runs.cumulative(self.jumps)[survived]
        self._hazard = hazard = risk[failures] * runs.sums(self.jumps)
        self._odds = odds_of_outliving(hazard)
        self.value = dot(weight[failures], log_failure(hazard)) - dot(weight, outlived)
        self._residual = -outlived
        """The slope in each row's log risk."""
        self._residual[failures] += hazard * self._odds
        self.gradient = product(weight * self._residual, x)

    @cached_property
    def row_information(self) -> Floats:
        """Minus the curvature in each row's log risk, with its weight."""
        curvature, hazard, odds = -self._residual, self._hazard, self._odds
        curvature[self._innermost.failures] += (hazard * odds) * (hazard * (1 + odds))
        return self._weight * curvature

    @cached_property
    def _response(self) -> tuple[Floats, Floats]:
        """The derivatives in the coefficients of the jumps' slopes, and of the jumps. (p, jumps)"""
        innermost, odds = self._innermost, self._odds
        runs, failures, exposure = innermost.runs, innermost.failures, self._weight * self._risk
        in_run = exposure[failures] * (odds - self._hazard * odds * (1 + odds))
        slopes = np.zeros((self._x.shape[1], runs.size))
        for slope, column in zip(slopes, self._x.T):
            slope[:] = runs.covering(in_run * column[failures])
            slope -= runs.from_later(runs.at_positions(innermost.survived, exposure * column))
        return slopes, self._problem.response(self.jumps, slopes) if slopes.size else slopes

    def information(self, time_weight: Floats | None = None) -> Floats:
        slopes, changes = self._response
        absorbed = product(slopes, changes.T) if slopes.size else np.zeros((len(slopes),) * 2)
        return gram(self._x, self.row_information) - (absorbed + absorbed.T) / 2

    def score_residuals(self, time_weight: Floats | None = None) -> Floats:
        """Along the path that the jumps take as the coefficients move: the efficient scores."""
        innermost, scores = self._innermost, self._x * self._residual[:, None]
        runs, failures = innermost.runs, innermost.failures
        for score, change in zip(scores.T, self._response[1]):
            score -= self._risk * runs.cumulative(change)[innermost.survived]
            score[failures] += self._risk[failures] * self._odds * runs.sums(change)
        return scores


class Steps(NamedTuple):
    """The innermost intervals in which the baseline rises, in order of stratum and time."""

    stratum: Ints
    lower: Ints
    upper: Ints
    """Ranks among the timeline's times."""
    log_cumulative_hazard: Floats
    """At the upper end, for a subject at the covariates' means."""


@dataclass(frozen=True, eq=False, kw_only=True)
class IntervalModel(Model):
    def likelihood(self, data: SurvivalData) -> ProfileLikelihood:
        return ProfileLikelihood(data)

    def baseline(self, maximum: Maximum) -> Steps:
        likelihood, evaluation = maximum.likelihood, maximum.evaluation
        assert isinstance(likelihood, ProfileLikelihood)
        assert isinstance(evaluation, ProfileEvaluation)
        stratum, lower, upper, is_outlived, runs, *_ = likelihood.innermost
        cumulative, rises = np.full(len(stratum), np.inf), ~is_outlived
        cumulative[is_outlived] = runs.cumulative(evaluation.jumps)[1:]
        rises[is_outlived] = evaluation.jumps > 0
        scaling = maximum.data.scaling
        shift = (scaling.apply(scaling.mean) - likelihood.centre) @ maximum.beta
        at_means = np.log(cumulative) + shift[stratum]
        return Steps(stratum[rises], lower[rises], upper[rises], at_means[rises])
