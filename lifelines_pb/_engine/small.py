"""Many small risk sets, as in matched or finely stratified data, convolved subject by subject.

A tilt and a series for each of them would cost more than its few subjects do.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from autograd.tracer import getval

from lifelines_pb._arrays import Bools, Floats, Ints, Traced
from lifelines_pb._engine import pieces
from lifelines_pb._engine.block import Hazards
from lifelines_pb._engine.links import Link
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._roots import Sides, balance

FEWEST_TIMES = 100
_MOST_AT_RISK = 64
_MOST_DEATHS = 8
_LOG_RANGE = 300.0
"""Products of odds stay within exp(±this), so that their ratios and squares are floats."""
_EARLIER = np.tri(_MOST_AT_RISK, k=-1)


class NeedsTilt(Exception):
    """The odds are too far from 1 to be multiplied as they are."""


class _Batch(NamedTuple):
    """Times with the same number of failures."""

    times: Ints
    deaths: int
    row: Ints
    """(subjects, times), failures first. One past the last row stands for nobody."""


def small_times(sets: RiskSets) -> Bools:
    """The times to take this way: none, unless there are enough to pay for it."""
    at_risk = sets.surviving + sets.deaths
    small = sets.informative & (at_risk <= _MOST_AT_RISK) & (sets.deaths <= _MOST_DEATHS)
    return small & (small.sum() >= FEWEST_TIMES and sets.unweighted)


def _batches(sets: RiskSets, small: Bools) -> Iterator[_Batch]:
    cover = sets.cover(with_failure=True).at_times(small)
    row, runs = pieces.pairs_by_time(sets, cover.times, [cover], np.zeros(1, int))
    deaths, size = runs[1::2], runs[::2] + runs[1::2]
    last = np.cumsum(size) - 1
    for count in np.unique(deaths):
        left = np.flatnonzero(deaths == count)
        left = left[np.argsort(-size[left], kind="stable")]
        while len(left):
            place = np.arange(size[left[0]])[:, None]
            own, left = np.split(left, [max(1, pieces.PIECE_PAIRS // len(place))])
            rows = np.where(place < size[own], row.take(last[own] - place, mode="clip"), sets.rows)
            yield _Batch(cover.times[own], int(count), rows)


def _log_factors(odds: Traced, deaths: int) -> Traced:
    # Entry i sums the products of the subsets whose last member is i. Each round adds a member.
    subsets, earlier = odds, _EARLIER[: len(odds), : len(odds)]
    for _ in range(deaths - 1):
        subsets = odds * anp.dot(earlier, subsets)
    # The first subset is the failures. Keeping it apart avoids cancellation where it is nearly all.
    place = np.arange(len(odds))
    observed, others = (anp.dot(1.0 * own, subsets) for own in [place < deaths, place >= deaths])
    return -anp.log1p(others / observed)


def _calibrated_rate(risk: Floats, deaths: int) -> Floats:
    def sides_at(log_rate: Floats) -> Sides:
        minus_mu = risk * -np.exp(np.minimum(log_rate, _LOG_RANGE))
        spared, minus_p = np.exp(minus_mu[:deaths]), np.expm1(minus_mu[deaths:])
        return Sides(
            -minus_p.sum(axis=0),
            spared.sum(axis=0),
            -np.einsum("ij,ij->j", minus_mu[deaths:], minus_p + 1),
            -np.einsum("ij,ij->j", minus_mu[:deaths], spared),
        )

    breslow = deaths / risk.sum(axis=0)
    log_rate, sides, _ = balance(sides_at, np.log(breslow))
    if (sides.slope < 1e-3 * sides.gain).any():  # the root drowns in the sides' rounding
        raise NeedsTilt
    return np.exp(log_rate)


class SmallSets:
    def __init__(self, sets: RiskSets, times: Bools, link: Link) -> None:
        self._sets, self._times, self._link = sets, times, link

    @cached_property
    def _batches(self) -> list[_Batch]:
        return list(_batches(self._sets, self._times))

    def log_likelihood(self, eta: Traced, hazards: Hazards) -> Traced:
        """The sum of `log_factors`, tied to autograd's tape by its derivatives."""
        log_factors, of_eta, of_rate = self.log_factors(getval(eta), getval(hazards))
        total = log_factors.sum() + anp.dot(of_eta, eta - getval(eta))
        if isinstance(hazards, str):
            return total
        return total + anp.dot(of_rate, hazards - getval(hazards))

    def log_factors(self, eta: Floats, hazards: Hazards) -> tuple[Floats, Floats, Floats]:
        """By time, 0 at the other times. Then their sum's derivatives in `eta` and the log hazards.

        Each batch is differentiated at once, so that no tape outlives it.
        """
        if np.abs(eta).max() > _LOG_RANGE / 2:
            raise NeedsTilt
        all_risks = np.append(np.exp(eta), 0)
        log_factors, of_rate = np.zeros((2, self._sets.times))
        of_eta = np.zeros(len(all_risks))
        for times, deaths, row in self._batches:
            mu = all_risks.take(row, mode="clip")
            mu *= self._rate(mu, times, deaths, hazards)
            odds, slope = self._odds(mu, deaths)
            backwards, log_factors[times] = make_vjp(_log_factors)(odds, deaths)
            of_log_mu = backwards(np.ones(len(times))) * slope
            of_rate[times] = of_log_mu.sum(axis=0)
            if isinstance(hazards, str) and hazards == "calibrated":
                # The hazard gives way to each risk score by its part in the expected count's slope.
                part = mu / (1 + odds)
                of_log_mu -= part * (of_rate[times] / part.sum(axis=0))
            np.add.at(of_eta, row.ravel(), of_log_mu.ravel())
        return log_factors, of_eta[:-1], of_rate

    @staticmethod
    def _rate(risk: Floats, times: Ints, deaths: int, hazards: Hazards) -> Floats:
        if isinstance(hazards, str):
            return 1 / risk[0] if hazards == "any" else _calibrated_rate(risk, deaths)
        log_rate = hazards[times]
        if np.abs(log_rate).max() > _LOG_RANGE:
            raise NeedsTilt
        return np.exp(log_rate)

    def _odds(self, mu: Floats, deaths: int) -> tuple[Floats, Floats]:
        with np.errstate(over="ignore"):
            odds, slope = self._link.odds(mu)
        limit = np.exp(_LOG_RANGE / deaths)
        if not (odds.max() < limit and odds[:deaths].min() > 1 / limit):
            raise NeedsTilt
        return odds, slope
