"""The adjusted profile likelihood on risk sets. `adjusted_factors` has its formula.

The factors give derivatives in the failing rows' log r and in the survivors' log S. The chain rule
from those to the coefficients, and to each row's weight, is here.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifelines_pb._likelihoods.adjusted_factors import AdjustedFactors, FailingRows, Moments
from lifelines_pb._likelihoods.protocol import CoxLikelihood, SurvivalEvaluation
from lifelines_pb._numerics.arrays import Floats, add_rows, add_scaled_rows
from lifelines_pb._numerics.linear_algebra import gram, product
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.shares import SurvivorShares, failure_sums

MANY_ROWS = 3000
"""From here on, a search for the hazards starts from the last one's."""
_LONGEST_MOVE = 0.5
"""In the standardised coefficients. From further away, the first guess is as good."""


class KnownHazards(NamedTuple):
    """The best log hazards at `beta`, with minus their derivatives in it. (times, p)"""

    beta: Floats
    log_hazards: Floats
    centres: Floats


class AdjustedProfile(CoxLikelihood):
    """The weights are `counts` of subjects, or else sampling weights."""

    def __init__(self, risk_sets: RiskSets, x: Floats, counts: bool = True) -> None:
        super().__init__(risk_sets, x)
        self.counts = counts
        self.failing = FailingRows.of(
            risk_sets.failure_time, risk_sets.failure_weight, risk_sets.times, counts
        )
        self.known: KnownHazards | None = None
        """It saves steps of the next search, and leaves its result as it is."""

    def survivors(self, eta: Floats) -> SurvivorShares:
        """Those who outlive a time enter through these sums alone."""
        return SurvivorShares(self.risk_sets, eta)

    def log_hazards_near(self, beta: Floats) -> Floats | None:
        known = self.known
        if known is None or np.abs(beta - known.beta).max() > _LONGEST_MOVE:
            return None
        near = known.log_hazards - product(known.centres, beta - known.beta)
        return near if np.isfinite(near).all() else None

    def baseline_start(self, beta: Floats) -> Floats | None:
        """Log hazards near Prentice and Gloeckler's, from which ours differ by about c / d."""
        return None if self.failing.lone.any() else self.log_hazards_near(beta)

    def at(self, beta: Floats) -> "AdjustedEvaluation":
        evaluation = AdjustedEvaluation(self, beta, self.log_hazards_near(beta))
        if self.risk_sets.rows >= MANY_ROWS:
            self.known = KnownHazards(beta.copy(), *evaluation.hazards_and_centres())
        return evaluation

    def _value_at_equal_risks(self) -> float:
        return self._null_value

    @cached_property
    def _null_value(self) -> float:
        with np.errstate(divide="ignore"):
            log_surviving = np.log(self.risk_sets.surviving)
        # At beta = 0 a time's failures are all alike, so one row can stand for them.
        log_risk = np.zeros(self.risk_sets.times)
        return AdjustedFactors(self.failing.merged(), log_risk, log_surviving).value


class AdjustedEvaluation(SurvivalEvaluation):
    def __init__(self, likelihood: AdjustedProfile, beta: Floats, start: Floats | None) -> None:
        self._sets, self._x, self._counts = likelihood.risk_sets, likelihood.x, likelihood.counts
        eta = self._sets.log_risk(self._x, beta)
        self._survivors, log_risk = likelihood.survivors(eta), eta[self._sets.failures]
        del eta
        self._factors = AdjustedFactors(
            likelihood.failing, log_risk, self._survivors.log_total, start
        )
        self.value = self._factors.value

    def hazards_and_centres(self) -> tuple[Floats, Floats]:
        """The log lambda of the factors, which are not a baseline, and their `hazard_centre`."""
        return self._factors.log_hazards, self._moments.hazard_centre

    @cached_property
    def _expected_as_survivor(self) -> Floats:
        return self._survivors.spread(self._factors.survivor_events)

    def _by_row(self, sign: float, of_failures: Floats, time_weight: Floats | None) -> Floats:
        """Each row's expected events as a survivor, with a sign, plus its term as a failure."""
        sets = self._sets
        if time_weight is None:
            per_row = sign * self._expected_as_survivor
        else:
            per_row = self._survivors.spread(sign * time_weight * self._factors.survivor_events)
            of_failures = of_failures * time_weight[sets.failure_time]
        per_row[sets.failures] += of_failures
        return per_row

    def _martingale(self, time_weight: Floats | None = None) -> Floats:
        return self._by_row(-1, self._factors.failure_slope, time_weight)

    @cached_property
    def gradient(self) -> Floats:  # type: ignore[override]
        # A search from a given start stops just short of the best hazards. The second term takes
        # the remaining Newton step, which leaves an error of its square.
        at_these_hazards = product(self._sets.weighted(self._martingale()), self._x)
        return at_these_hazards - product(self._factors.hazard_scores, self._moments.hazard_centre)

    def expected_events(self) -> Floats:
        return self._sets.event - self._martingale()

    @cached_property
    def _moments(self) -> Moments:
        return self._factors.moments(self._x, self._sets.failures, self._survivors.mean(self._x))

    def _information(self, time_weight: Floats | None) -> Floats:
        factors, sets = self._factors, self._sets
        weight = 1.0 if time_weight is None else time_weight
        curvature = self._by_row(1, factors.failure_curvature, time_weight)
        return factors.profiled(gram(self._x, sets.weighted(curvature)), self._moments, weight)

    @cached_property
    def _full_information(self) -> Floats:
        return self._information(None)

    def information(self, time_weight: Floats | None = None) -> Floats:
        return self._full_information if time_weight is None else self._information(time_weight)

    def time_scores(self) -> Floats:
        scores = failure_sums(self._sets, self._factors.failure_slope, self._x)
        scores -= self._factors.survivor_events[:, None] * self._survivors.mean(self._x)
        return scores - self._factors.hazard_scores[:, None] * self._moments.hazard_centre

    def _by_exposure(self) -> Floats:
        """The derivative of log N in the coefficients, with lambda following them. (times, p)"""
        sums, (centre, exposure_gradient) = self._factors.sums, self._moments
        return exposure_gradient - (sums.exposure_slope / sums.exposure)[:, None] * centre

    def survivor_terms(self) -> tuple[Floats, Floats]:
        """a (times,) and b (times, p): a survivor's score residual is its share times b - a x."""
        events, sums = self._factors.survivor_events, self._factors.sums
        in_exposure = self._factors.rows.adjustment / sums.exposure * sums.survivor_hazard
        centre = self._moments.hazard_centre
        return events, events[:, None] * centre + in_exposure[:, None] * self._by_exposure()

    def score_residuals(self, time_weight: Floats | None = None) -> Floats:
        """The gradient's derivative in each row's weight, through lambda, N and c as well.

        With counts c is 1 whoever fails. Each failing subject then has an equal part in it, as it
        has among equal sampling weights, so that the residuals add up to the gradient.
        """
        factors, sets = self._factors, self._sets
        rows, sums, time = factors.rows, factors.sums, sets.failure_time
        centre, by_exposure = self._moments.hazard_centre, self._by_exposure()
        of_survivors = self.survivor_terms()[1]
        martingale = self._martingale(time_weight)
        if time_weight is not None:
            centre, by_exposure = centre * time_weight[:, None], by_exposure * time_weight[:, None]
            of_survivors *= time_weight[:, None]
        rate = rows.adjustment / sums.exposure
        residuals = self._survivors.spread(of_survivors)
        add_scaled_rows(residuals, martingale, self._x)
        add_rows(residuals, sets.failures, -centre, time, factors.failure_slope)
        # Over the deaths, this is the derivative of c = sum w^2 / sum w in a row's weight.
        adjustment = rows.adjustment[time]
        in_adjustment = adjustment if self._counts else 2 * rows.weight - adjustment
        in_exposure = rate[time] * factors.terms.exposure - in_adjustment / rows.deaths[time]
        add_rows(residuals, sets.failures, by_exposure, time, in_exposure)
        return residuals
