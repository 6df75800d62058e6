"""A set of event times, evaluated together. Decides who is light, and again when that fails."""

from typing import Literal, NamedTuple

import numpy as np
from autograd.tracer import getval

from lifelines_pb._arrays import TINY, Bools, Floats, Traced
from lifelines_pb._engine.calibration import LEAST_SLOPE, Chances
from lifelines_pb._engine.expansion import Expansion
from lifelines_pb._engine.factors import Factors
from lifelines_pb._engine.links import HOPELESS, Link
from lifelines_pb._engine.partition import Partition
from lifelines_pb._engine.tied import TiedFactors
from lifelines_pb._errors import OutOfRange
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.shares import SurvivorShares
from lifelines_pb._roots import Sides, balance, near_the_mode
from lifelines_pb.poisson_binomial._primitives import take

_MARGIN = 0.25
"""Room for log risk scores to grow before a partition must be made again."""
_MOST_ATTEMPTS = 200

Hazards = Traced | Literal["calibrated", "any"]
"""Log hazards for all event times, or how to find them."""


class Evaluation(NamedTuple):
    factors: Factors
    chances: Chances | None
    """Set if the hazards were calibrated."""


class _Shortfall(Exception):
    """Some times need a larger intensity, hazard * max(1, tilt), than their light rows allow."""

    def __init__(self, intensity: Floats) -> None:
        self.intensity = intensity


class Block:
    def __init__(self, sets: RiskSets, times: Bools, kind: type[Factors], link: Link) -> None:
        self._sets, self._times, self._kind, self._link = sets, times, kind, link
        self._bound = kind.hopeful_bound(sets.deaths, link)
        self._partition: Partition | None = None

    def _split(self, eta: Floats, intensity: Floats) -> Partition:
        sets, whole = self._sets, self._kind.covers_failures
        self._partition = None  # frees the old one first
        limit = self._bound - _MARGIN - intensity
        self._partition = Partition(sets, self._times, limit, eta, whole)
        self._last_rate = self._crude[self._partition.times]
        self._last_tilt: Floats = np.zeros(self._partition.size)
        return self._partition

    def _first_guess(self, eta: Floats, hazards: Hazards) -> Floats:
        # With this intensity the survivors alone would be expected to supply all the events.
        self._crude = np.log(self._sets.deaths) - SurvivorShares(self._sets, eta).log_total
        return self._crude if isinstance(hazards, str) else np.maximum(self._crude, getval(hazards))

    def evaluate(self, eta: Traced, hazards: Hazards) -> Evaluation:
        plain, intensity = getval(eta), None
        partition = self._partition
        if partition is None or _is_stale(partition, plain, self._kind.most_drift):
            intensity = self._first_guess(plain, hazards).copy()
            partition = self._split(plain, intensity)
        for _ in range(_MOST_ATTEMPTS):
            try:
                return self._attempt(Expansion(partition, eta, self._kind.terms), hazards)
            except _Shortfall as shortfall:
                if intensity is None:
                    intensity = self._first_guess(plain, hazards).copy()
                times = partition.times
                intensity[times] = np.maximum(intensity[times], shortfall.intensity)
            partition = self._split(plain, intensity)
        raise OutOfRange("the risk scores span too many orders of magnitude")

    def _attempt(self, expansion: Expansion, hazards: Hazards) -> Evaluation:
        part = expansion.partition
        ceiling = np.where(part.has_light, self._bound[part.times] - expansion.top, np.inf)
        chances, floor = None, np.full(part.size, HOPELESS)
        if not isinstance(hazards, str):
            log_rate = take(hazards, part.times)
        elif hazards == "any":
            log_rate = np.minimum(self._last_rate, ceiling)
        else:
            self._last_rate, sides, blocked = balance(
                lambda rate: Chances(expansion, rate).sides(), self._last_rate, ceiling=ceiling
            )
            _require_room(part, self._last_rate, sides, blocked)
            chances = Chances(expansion, self._last_rate)
            log_rate = chances.traced_root(sides.slope)
            # A root that is lost does no harm only where the outcome is certain at any hazard.
            floor[sides.slope < LEAST_SLOPE] = -1.0
            self._last_tilt = np.zeros(part.size)
        rate = getval(log_rate)
        if (rate > ceiling).any():
            raise _Shortfall(rate)
        factors = self._kind(expansion, self._link, log_rate)
        if isinstance(factors, TiedFactors):
            self._last_tilt, sides, blocked = factors.tilt(
                self._last_tilt, near_the_mode, ceiling - rate
            )
            _require_room(part, rate + self._last_tilt, sides, blocked)
            factors.evaluate()
        if not (getval(factors.log_factors) > floor).all():
            raise OutOfRange("the observed outcome has no chance in floating point")
        if len(inexact := part.times[factors.inexact()]):
            self._bound[inexact] = self._kind.light_bound(self._sets.deaths[inexact])
            raise _Shortfall(rate + np.maximum(self._last_tilt, 0))
        return Evaluation(factors, chances)


def _is_stale(partition: Partition, eta: Floats, most_drift: float) -> bool:
    return len(partition.light_rows) > 0 and np.abs(eta - partition.eta).max() > most_drift


def _require_room(part: Partition, intensity: Floats, sides: Sides, blocked: Bools) -> None:
    """Ask for as much more intensity as the light rows need to supply the missing events."""
    if blocked.any():
        missing = part.deaths - part.heavy_count
        supplied = np.maximum(sides.gain_slope, TINY)
        growth = np.clip(np.log(np.maximum(missing, TINY)) - np.log(supplied), 0.5, 500)
        raise _Shortfall(intensity + np.where(blocked, growth, 0))
