"""A start for an exact likelihood on many rows. A conditional one has a saddlepoint approximation:

    log L_j ~ sum_D log q + sum_(R-D) log(1 - q) + log(sum_R q (1 - q)) / 2,   where sum_R q = d

Large ties shrink Efron's coefficients by nearly one common factor. The approximation is maximised
over that factor, on a histogram of the log risk scores, which costs a small part of one exact
evaluation and saves up to three. It moves the start, never the estimate. Arrays are (times, bins).

The adjusted profile likelihood is approximated by Prentice and Gloeckler's in the same way.
"""

from typing import NamedTuple

import numpy as np

from lifelines_pb._engine.links import Link
from lifelines_pb._likelihoods.adjusted_profile import AdjustedProfile, KnownHazards
from lifelines_pb._likelihoods.conditional import ConditionalLikelihood
from lifelines_pb._likelihoods.grouped import failure_slopes
from lifelines_pb._likelihoods.protocol import Likelihood, Sum
from lifelines_pb._numerics.arrays import Floats, sum_by
from lifelines_pb._numerics.linear_algebra import product
from lifelines_pb._risk_sets.sets import RiskSets

_FEWEST_ROWS = 3000
_LEAST_SHARE_FAILING = 0.01
"""Below these, the approximation costs more than it saves."""
_BINS_PER_DEVIATION = 20
_WIDEST_BIN = 0.06
_ROWS_PER_CELL = 2
_MOST_STEPS = 15


class _Histogram(NamedTuple):
    eta: Floats
    """Each bin's mean."""
    at_risk: Floats
    failing: Floats


class _Optimum(NamedTuple):
    factor: float
    information: float
    """In the factor."""
    row_information: float
    """In the rows' log risk scores, summed. Under Efron's likelihood it is the number of events."""


def _histogram(sets: RiskSets, eta: Floats) -> _Histogram | None:
    """At the informative times. None if it would not be far smaller than the data."""
    lowest, spread = eta.min(), np.ptp(eta)
    spare_bins = (1000 + sets.rows / 30) / sets.times  # finer bins, while they cost little
    width = min(eta.std() / _BINS_PER_DEVIATION, _WIDEST_BIN, spread / min(spare_bins, 1000))
    if not spread < width * sets.rows:
        return None
    place = ((eta - lowest) / width).astype(np.intp)
    counts = np.bincount(place)
    # Empty bins are dropped, so that an outlier adds one bin and not a long row of them.
    place, counts = (np.cumsum(counts > 0) - 1)[place], counts[counts > 0]
    shape = sets.times + 1, len(counts)
    if _ROWS_PER_CELL * sets.times * len(counts) > sets.rows:
        return None

    def table(cell: np.ndarray, weight: Floats) -> Floats:
        return sum_by(cell, weight, shape[0] * shape[1]).reshape(shape)[:-1]

    entering, leaving = (
        table(edge * shape[1] + place, sets.weight) for edge in (sets.first, sets.end)
    )
    failing = table(sets.failure_time * shape[1] + place[sets.failures], sets.failure_weight)
    # These are sums of weights, not of risk scores, so subtracting does no harm.
    at_risk, keep = np.cumsum(entering - leaving, axis=0), sets.informative
    return _Histogram(sum_by(place, eta, len(counts)) / counts, at_risk[keep], failing[keep])


def _maximise(bins: _Histogram, link: Link, log_hazard: Floats | None) -> _Optimum | None:
    """Newton's method in the factor and the tilts, or without given hazards, in those instead."""
    eta, at_risk, failing = bins
    is_given = log_hazard is not None
    if log_hazard is None:
        log_hazard = np.log(failing.sum(axis=1) / product(at_risk, np.exp(eta)))
    factor, level = 1.0, np.zeros((len(log_hazard), 1))
    for _ in range(_MOST_STEPS):
        log_mu = factor * eta + (log_hazard[:, None] + (0 if is_given else level))
        log_odds, slope = link.log_odds(log_mu)
        q = 1 / (1 + np.exp(-(log_odds + (level if is_given else 0))))
        variance, residual = at_risk * q * (1 - q), failing - at_risk * q
        by_level = np.ones_like(q) if is_given else slope
        count_slope = (variance * by_level).sum(axis=1, keepdims=True)
        level_slope = (variance * slope * eta).sum(axis=1, keepdims=True) / count_slope
        by_factor = slope * eta - level_slope * by_level
        # The slope of the term log(sum q (1 - q)) / 2 in each bin's log odds.
        skew = (0.5 - q) * variance / variance.sum(axis=1, keepdims=True)
        curvature = residual * link.curvature(log_mu, slope)
        by_curvature = curvature * (eta - (0 if is_given else level_slope)) ** 2
        information = float((variance * by_factor**2 - by_curvature).sum())
        step = np.clip(((residual + skew) * by_factor).sum() / information, -0.3, 0.3)
        level_step = np.clip(residual.sum(axis=1, keepdims=True) / count_slope, -1, 1)
        if not (information > 0 and np.isfinite(level_step).all()):
            break
        factor, level = factor + float(step), level + level_step - level_slope * step
        if max(abs(step), np.abs(level_step).max() / 10) < 1e-4:
            rows = variance * slope**2 - curvature
            return _Optimum(factor, information, float(rows.sum()))
    return None


def _maximise_grouped(bins: _Histogram) -> tuple[float, Floats] | None:
    """The factor and the log hazards of Prentice and Gloeckler's likelihood, which is concave."""
    eta, at_risk, failing = bins
    surviving, factor = np.maximum(at_risk - failing, 0), 1.0
    risk = np.exp(eta)
    log_hazard = np.log(failing.sum(axis=1) / product(surviving + failing / 2, risk))
    for _ in range(_MOST_STEPS):
        log_mu = factor * eta + log_hazard[:, None]
        slope, curvature = failure_slopes(log_mu)
        survivor_hazard = surviving * np.exp(log_mu)
        score, information = (
            failing * slope - survivor_hazard,
            failing * curvature + survivor_hazard,
        )
        level_information = information.sum(axis=1)
        centre = product(information, eta) / level_information
        gap = eta - centre[:, None]
        step = float(np.clip((score * gap).sum() / (information * gap**2).sum(), -0.5, 0.5))
        level_step = np.clip(score.sum(axis=1) / level_information, -1, 1)
        factor, log_hazard = factor + step, log_hazard + level_step - centre * step
        if not np.isfinite(log_hazard).all():
            break
        if max(abs(step), np.abs(level_step).max()) < 3e-3:  # the next step is about its square
            return factor, log_hazard
    return None


def _adjusted_start(likelihood: AdjustedProfile, beta: Floats) -> Floats:
    """The likelihood is told the hazards there too."""
    sets = likelihood.risk_sets
    bins = _histogram(sets, product(likelihood.x, beta))
    with np.errstate(all="ignore"):  # an approximation that overflows is not used
        optimum = None if bins is None else _maximise_grouped(bins)
    if optimum is None:
        return beta
    start = optimum[0] * beta
    if sets.informative.all():
        likelihood.known = KnownHazards(start, optimum[1], np.zeros((sets.times, len(beta))))
    return start


def _has_large_ties(sets: RiskSets) -> bool:
    if sets.rows < max(_FEWEST_ROWS, _ROWS_PER_CELL * 5 * _BINS_PER_DEVIATION * sets.times):
        return False
    share_failing = sets.deaths / (sets.deaths + sets.surviving)
    return bool(np.average(share_failing, weights=sets.deaths) >= _LEAST_SHARE_FAILING)


def better_start(
    likelihood: Likelihood, sets: RiskSets, beta: Floats, information: Floats
) -> tuple[Floats, Floats]:
    """From the approximation's estimate and information to those of `likelihood`, roughly."""
    # In a sum with Cox's factors for lone failures, the ties come first.
    tied = likelihood.parts[0].likelihood if isinstance(likelihood, Sum) else likelihood
    if isinstance(tied, AdjustedProfile) and _has_large_ties(sets):
        return _adjusted_start(tied, beta), information
    if not (isinstance(tied, ConditionalLikelihood) and _has_large_ties(sets)):
        return beta, information
    at_reference, hazards = tied.reference @ beta, tied.hazards(beta)
    bins = _histogram(tied.risk_sets, product(tied.x, beta) - at_reference)
    if bins is None:
        return beta, information
    given = None if isinstance(hazards, str) else hazards[tied.risk_sets.informative] + at_reference
    with np.errstate(all="ignore"):  # an approximation that overflows is not used
        optimum = _maximise(bins, tied.link, given)
    if optimum is None or optimum.row_information <= 0:
        return beta, information
    scaled = information * optimum.row_information / sets.deaths.sum()
    # Efron's information is rescaled, then corrected along beta, where the curvature is known.
    along, before = scaled @ beta, beta @ scaled @ beta
    change = np.outer(along, along) * (optimum.information - before) / before**2
    return optimum.factor * beta, scaled + change
