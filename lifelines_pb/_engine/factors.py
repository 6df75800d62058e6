"""Each event time's log factor, from its light and its heavy subjects.

One failure needs no convolution. It is always a heavy pair, and the last of its time's:

    log L_j = -log(1 + the survivors' sum of w / the failure's w)

For several, multiplying all odds by a tilt s leaves the factor as it is. With q = s w / (1 + s w),

    log L_j = sum_D log q + sum_(R-D) log(1 - q) - log PB(d; q)

and s puts the mode of the count at d, so nothing underflows or cancels. PB(d; q) is a coefficient
of the heavy subjects' generating function times the light subjects', whose log is

    sum_m c_m (z^m - 1),   c_m = (-1)^(m + 1) s^m (the sum of their w^m) / m

Series are (terms, times), and values at the roots of unity (times, NODES).
"""

from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from lifelines_pb._engine.heavy import heavy_terms, opposite_counts
from lifelines_pb._engine.light import ORDER, Odds, light_odds_sums, series_tilt
from lifelines_pb._engine.links import GROUPED_HAZARD, Link
from lifelines_pb._engine.partition import Batch, Partition, by_batch, one_by_one, pair_log_odds
from lifelines_pb._engine.roots_of_unity import (
    MAX_DEGREE,
    RootsOfUnity,
    log_coefficient,
    roots_for,
    series_at_nodes,
)
from lifelines_pb._numerics.arrays import TINY, Bools, Complexes, Floats, Traced, max_by, powers
from lifelines_pb._numerics.linear_algebra import product
from lifelines_pb._numerics.primitives import Pullback, add_by, primitive_in, take
from lifelines_pb._numerics.roots import Equation, find_roots, near_the_mode
from lifelines_pb.poisson_binomial._tree import trial_probabilities

LONE_TERMS = 9
LONE_BOUND = np.log(0.2)
"""The log of the mu up to which a subject can be light at a time with one failure."""
_SIGNS = -((-1.0) ** ORDER)
_LARGE_TIE = 16
_LAST_TERMS = 1e-10


class LoneFactors(NamedTuple):
    odds: Odds
    log_tilt: Floats
    survivors: Floats
    """Their sum of tilted odds."""
    log_ratio: Floats
    """Of that sum to the failure's tilted odds."""


@primitive_in(1)
def log1p_exp(x: Floats) -> tuple[Floats, Pullback]:
    """log(1 + exp(x))."""
    both = trial_probabilities(x)
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))), lambda g: (g * both[1],)


def lone_log_factors(
    eta: Traced, sums: Traced, log_hazard: Traced, odds: Odds
) -> tuple[Traced, LoneFactors]:
    """log L_j. `odds` holds the values of the first three arguments."""
    part, times = odds.scores.partition, len(odds.log_hazard)
    light = light_odds_sums(sums, log_hazard, odds, 1)[0]
    log_odds = pair_log_odds(
        eta, log_hazard, list(one_by_one(part.row, part.group, None)), odds.link
    )
    survivor = np.flatnonzero(~part.failed)
    heavy, time = take(log_odds, survivor), part.time[survivor]

    # The tilt only keeps the sum in range.
    with np.errstate(divide="ignore"):
        log_light = np.log(getval(light)) - odds.log_rescaling
    log_tilt = -np.maximum(log_light, max_by(time, getval(heavy), times))
    heavy = anp.exp(heavy + log_tilt[time]) * part.sets.weight[part.row[survivor]]
    survivors = light * series_tilt(log_tilt, odds.log_rescaling) + add_by(heavy, time, times)
    log_ratio = anp.log(survivors) - (take(log_odds, part.time_bounds[1:] - 1) + log_tilt)
    return -log1p_exp(log_ratio), LoneFactors(odds, log_tilt, getval(survivors), getval(log_ratio))


class TooFewHeavy(Exception):
    """The light subjects' series do not hold at the `needed` logs of lambda max(1, s)."""

    def __init__(self, needed: Floats, past_safe_bound: Bools | None = None) -> None:
        self.needed, self.past_safe_bound = needed, past_safe_bound


class TiedFactors(NamedTuple):
    odds: Odds
    odds_sums: Floats
    log_tilt: Floats
    highest_log_tilt: Floats
    roots: RootsOfUnity
    node_weight: Complexes
    """Each root's share of PB(d; q)."""


def safe_bound(deaths: Floats) -> Floats:
    """The log of the mu max(1, s) up to which a subject can be light."""
    # The first term left out is at most deaths * bound^terms / terms.
    return np.minimum(np.log(0.25), np.log(2e-10 / deaths) / MAX_DEGREE)


def first_bound(deaths: Floats, link: Link) -> Floats:
    """A larger bound that usually holds. It is checked at every evaluation."""
    # In a large tie only the nodes near 1 count. There, and at a tilt near 1, the generating
    # function of a grouped hazard is nearly linear in mu. At -1 its series ends at log 2.
    is_large = (link is GROUPED_HAZARD) & (deaths >= _LARGE_TIE)
    return np.where(is_large, np.log(0.55), safe_bound(deaths))


def light_q_series(log_tilt: Floats, log_rescaling: Floats) -> Floats:
    """The coefficients of w^m in a light subject's q."""
    return _SIGNS * powers(series_tilt(log_tilt, log_rescaling), MAX_DEGREE)


def require_root(part: Partition, log_scale: Floats, equation: Equation, blocked: Bools) -> None:
    """Where a root is `blocked`, ask for the scale at which the light would supply the failures."""
    if blocked.any():
        missing = np.maximum(part.light_count - part.sets.surviving[part.times], TINY)
        # Bounded below, so that every new partition makes progress.
        growth = np.log(missing) - np.log(np.maximum(equation.rising_slope, TINY))
        raise TooFewHeavy(log_scale + np.where(blocked, np.clip(growth, 0.5, 500), 0))


def _tilt(
    odds: Odds, sums: Floats, log_odds: Floats, start: Floats, highest: Floats
) -> tuple[Floats, Floats]:
    """The log tilt at which about d are expected to fail, and the variance of their count."""
    part, log_rescaling = odds.scores.partition, odds.log_rescaling

    def equation_at(log_tilt: Floats) -> Equation:
        expected, variance = opposite_counts(part.heavy_batches, log_odds, log_tilt)
        light = light_q_series(log_tilt, log_rescaling) * sums
        return Equation(
            expected[0] + light.sum(axis=0),
            expected[1] + part.light_deaths,
            variance[0] + product(ORDER[:, 0], light),
            variance[1],
        )

    log_tilt, equation, blocked = find_roots(equation_at, start, near_the_mode, highest)
    require_root(part, odds.log_hazard + log_tilt, equation, blocked)
    return log_tilt, np.maximum(equation.slope, 0)


@primitive_in(1)
def sum_of_failures(values: Floats, batches: list[Batch], times: int) -> tuple[Floats, Pullback]:
    """Each time's weighted sum, for batches of failures that are laid out one by one."""
    total, count = np.zeros(times), len(values)
    for batch, view in by_batch(batches, values):
        total += batch.total(view[0], times)[1]

    def pullback(g: Floats) -> tuple[Floats]:
        cotangent = np.empty(count)
        for batch, view in by_batch(batches, cotangent):
            view[0] = batch.spread(g)
        return (cotangent,)

    return total, pullback


def tied_log_factors(
    eta: Traced, sums: Traced, log_hazard: Traced, odds: Odds, start: Floats, highest: Floats
) -> tuple[Traced, TiedFactors]:
    """log L_j. `odds` holds the values of the first three arguments, and the tilt is sought from
    `start` up to `highest`."""
    part = odds.scores.partition
    odds_sums = light_odds_sums(sums, log_hazard, odds, MAX_DEGREE)
    heavy_log_odds = pair_log_odds(eta, log_hazard, part.heavy_batches, odds.link)
    # The factor is the same at any tilt, so autograd may treat the tilt as a constant.
    log_tilt, variance = _tilt(odds, getval(odds_sums), getval(heavy_log_odds), start, highest)
    roots = roots_for(variance)

    heavy = heavy_terms(heavy_log_odds, part.heavy_batches, log_tilt, roots)
    series = odds_sums * (light_q_series(log_tilt, odds.log_rescaling) / ORDER)
    log_light = series_at_nodes(series, roots) + roots.log_weights(part.light_deaths)
    terms = anp.exp(log_light) * heavy[1]
    log_probability = log_coefficient(terms)

    # The light subjects' sum of log(1 - q) is minus their series; a failure adds its log s w.
    failures = part.light_failure_batches
    log_odds = pair_log_odds(eta, log_hazard, failures, odds.link)
    failing = sum_of_failures(log_odds, failures, len(log_tilt)) + part.light_deaths * log_tilt
    log_factors = heavy[0] + failing - anp.sum(series, axis=0) - log_probability

    node_weight = getval(terms) * np.exp(-getval(log_probability))[:, None]
    factors = TiedFactors(odds, getval(odds_sums), log_tilt, highest, roots, node_weight)
    _require_exact_series(factors)
    return log_factors, factors


def _require_exact_series(factors: TiedFactors) -> None:
    """Past the safe bound, the last two terms in mu stand for all later ones."""
    odds, part = factors.odds, factors.odds.scores.partition
    log_scale = odds.log_hazard + np.maximum(factors.log_tilt, 0)
    inexact = (part.light_count > 0) & (log_scale + odds.scores.top > safe_bound(part.deaths))
    times = np.flatnonzero(inexact)
    if len(times):
        error, weight = np.zeros(len(times)), np.abs(factors.node_weight[times])
        series = light_q_series(factors.log_tilt, odds.log_rescaling)[:, times] / ORDER
        for k in (-2, -1):
            mu_sum = (odds.scores.sums[k] * np.exp(ORDER[k] * odds.log_alpha))[times]
            term = odds.odds_powers[:, k, None] * series * mu_sum
            at_nodes = factors.roots.at(times).evaluate(term) + term.sum(axis=0)[:, None]
            # An error in the log of the generating function counts by its node's share of PB.
            error += (weight * np.abs(at_nodes)).sum(axis=1)
        inexact[times] = error > _LAST_TERMS
    if inexact.any():
        raise TooFewHeavy(log_scale, inexact)
