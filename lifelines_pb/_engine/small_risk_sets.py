"""Many small risk sets, as in matched or finely stratified data, convolved subject by subject.

    L_j = prod_D w / e_d(w),   e_k(w_1 .. w_i) = e_k(w_1 .. w_(i-1)) + w_i e_(k-1)(w_1 .. w_(i-1))

A tilt and a series for each of them would cost more than its few subjects do. Arrays are
(subjects, times), for times with the same d, and the failures come first.
"""

from collections.abc import Iterator
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp

from lifelines_pb._engine import partition
from lifelines_pb._engine.links import Link
from lifelines_pb._numerics.arrays import Bools, Floats, Ints, Traced
from lifelines_pb._numerics.primitives import Pullback, primitive_in
from lifelines_pb._numerics.roots import Equation, find_roots
from lifelines_pb._risk_sets.sets import RiskSets

FEWEST_TIMES = 100
_MOST_AT_RISK = 64
_MOST_DEATHS = 8
_LOG_RANGE = 300.0
"""Products of odds stay within exp(±this), so that their ratios and squares are floats."""
_EARLIER = np.tri(_MOST_AT_RISK, k=-1)


class NeedsTilt(Exception):
    """The odds are too far from 1 to be multiplied as they are."""


class SmallSets(NamedTuple):
    times: Ints
    deaths: int
    row: Ints
    """One past the last row stands for nobody."""


def small_times(sets: RiskSets) -> Bools:
    """The times to take this way: none, unless there are enough to pay for it."""
    at_risk = sets.surviving + sets.deaths
    small = sets.informative & (at_risk <= _MOST_AT_RISK) & (sets.deaths <= _MOST_DEATHS)
    return small & (small.sum() >= FEWEST_TIMES and sets.unweighted)


def in_batches(sets: RiskSets, small: Bools) -> Iterator[SmallSets]:
    cover = sets.cover(with_failure=True).at_times(small)
    row, sizes = partition.sorted_pairs(sets, *cover)
    deaths, size = sizes[1::2], sizes[::2] + sizes[1::2]
    last = np.cumsum(size) - 1
    for count in np.unique(deaths):
        left = np.flatnonzero(deaths == count)
        # Sets of like size share a batch, so that little of it is padding.
        left = left[np.argsort(-size[left], kind="stable")]
        while len(left):
            place = np.arange(size[left[0]])[:, None]
            batch, left = np.split(left, [max(1, partition.BATCH_PAIRS // len(place))])
            rows = np.where(
                place < size[batch], row.take(last[batch] - place, mode="clip"), sets.rows
            )
            yield SmallSets(cover.times[batch], int(count), rows)


@primitive_in(1)
def calibrated_mu(risk: Floats, deaths: int) -> tuple[Floats, Pullback]:
    """The risk scores times the hazard at which sum p = d."""

    def equation_at(log_hazard: Floats) -> Equation:
        minus_mu = risk * -np.exp(np.minimum(log_hazard, _LOG_RANGE))
        not_p, minus_p = np.exp(minus_mu[:deaths]), np.expm1(minus_mu[deaths:])
        return Equation(
            -minus_p.sum(axis=0),
            not_p.sum(axis=0),
            -np.einsum("ij,ij->j", minus_mu[deaths:], minus_p + 1),
            -np.einsum("ij,ij->j", minus_mu[:deaths], not_p),
        )

    log_hazard, equation, _ = find_roots(equation_at, np.log(deaths / risk.sum(axis=0)))
    if (equation.slope < 1e-3 * equation.rising).any():  # rounding hides the root
        raise NeedsTilt
    hazard = np.exp(log_hazard)
    mu = risk * hazard

    def pullback(g: Floats) -> tuple[Floats]:
        # The hazard moves too, so as to keep sum p at d.
        return ((g - np.exp(-mu) * (np.einsum("ij,ij->j", g, mu) / equation.slope)) * hazard,)

    return mu, pullback


@primitive_in(1)
def untilted_odds(mu: Floats, deaths: int, link: Link) -> tuple[Floats, Pullback]:
    with np.errstate(over="ignore"):
        odds, slope = link.odds(mu)
    limit = np.exp(_LOG_RANGE / deaths)
    if not (odds.max() < limit and odds[:deaths].min() > 1 / limit):
        raise NeedsTilt
    return odds, lambda g: (g * slope,)


def small_log_factors(mu: Traced, deaths: int, link: Link, calibrates: bool) -> Traced:
    odds = untilted_odds(calibrated_mu(mu, deaths) if calibrates else mu, deaths, link)
    # Entry i sums the products of the subsets whose last member is i. Each round adds a member.
    subsets, earlier = odds, _EARLIER[: len(odds), : len(odds)]
    for _ in range(deaths - 1):
        subsets = odds * anp.dot(earlier, subsets)
    # The first subset is the failures. Keeping it apart avoids cancellation where it is nearly all.
    place = np.arange(len(odds))
    observed, others = (anp.dot(1.0 * side, subsets) for side in [place < deaths, place >= deaths])
    return -anp.log1p(others / observed)


@primitive_in(2)
def small_log_likelihood(
    eta: Floats, log_hazard: Floats | str, batches: list[SmallSets], link: Link
) -> tuple[float, Pullback]:
    """The sum of `small_log_factors`. autograd differentiates each batch at once, so that no tape
    outlives it. `log_hazard` is for all event times, or says how to find them."""
    is_given = not isinstance(log_hazard, str)
    if np.abs(eta).max() > _LOG_RANGE / 2:
        raise NeedsTilt
    # The padding gets a risk score of 0, and so belongs to no subset.
    risk, total = np.append(np.exp(eta), 0), 0.0
    of_eta, of_log_hazard = np.zeros(len(risk)), np.zeros(len(log_hazard) * is_given)
    for times, deaths, row in batches:
        mu = risk.take(row, mode="clip")
        if isinstance(log_hazard, str):
            mu /= mu[0].copy()  # any scale will do, and this one is in range
        elif np.abs(log_hazard[times]).max() > _LOG_RANGE:
            raise NeedsTilt
        else:
            mu *= np.exp(log_hazard[times])
        calibrates = not is_given and log_hazard == "calibrated"
        pullback, log_factors = make_vjp(small_log_factors)(mu, deaths, link, calibrates)
        total += log_factors.sum()
        of_log_mu = pullback(np.ones(len(times))) * mu
        np.add.at(of_eta, row.ravel(), of_log_mu.ravel())
        if is_given:
            of_log_hazard[times] = of_log_mu.sum(axis=0)
    return total, lambda g: (g * of_eta[:-1], g * of_log_hazard)
