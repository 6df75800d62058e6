"""What the subjects who are visited one by one add to the factors of the tied times.

The work goes a piece at a time. Only the last piece's tape is kept and the others are run again
for the gradient, so that the trees take the same memory however many subjects are heavy.
"""

from typing import Any, NamedTuple

import numpy as np
from autograd.extend import defvjp_argnums, primitive

from lifelines_pb._arrays import Complexes, Floats, Traced
from lifelines_pb._engine.links import Link
from lifelines_pb._engine.partition import Partition
from lifelines_pb._engine.pieces import Piece
from lifelines_pb._roots import Sides
from lifelines_pb.poisson_binomial._circle import NODES, Circle
from lifelines_pb.poisson_binomial._point_mass import Generating, of_repeats, of_trees
from lifelines_pb.poisson_binomial._tree import chances

_SURE = 100.0
"""Log odds past this are certainty, far beyond rounding."""
_NO_CHANCE = 1e-19
"""Smaller chances vanish in a tree's rounding, and their products are subnormal, which is slow."""


class _Odds(NamedTuple):
    piece: Piece
    log_odds: Floats
    slope: Floats
    """d log w / d log mu."""

    def tilted(self, log_tilt: Floats) -> Floats:
        return self.log_odds + log_tilt[self.piece.time]


def _odds(piece: Piece, link: Link, eta: Floats, log_rate: Floats) -> _Odds:
    log_mu = eta.take(piece.row, mode="clip")
    log_mu += log_rate[piece.time]
    log_odds, slope = link.log_odds(log_mu)
    log_odds.put(piece.padding, -np.inf)
    slope.put(piece.padding, 0)
    return _Odds(piece, log_odds, slope)


class _Trials:
    """One piece of heavy pairs, tilted and convolved."""

    def __init__(self, odds: _Odds, log_tilt: Floats, circle: Circle) -> None:
        self._piece = piece = odds.piece
        self._tilted = odds.tilted(log_tilt)
        self._chances = both = chances(self._tilted, _SURE)
        both *= both > _NO_CHANCE
        self.generating: Generating
        if piece.weight is None:
            self.generating = of_trees(self._tilted, both.reshape(2, -1), piece.time, circle)
        else:
            self.generating = of_repeats(both[:, 0], piece.weight, piece.time, circle)

    def outcome(self) -> Floats:
        """Each column's log chance of what happened."""
        unlikely = np.minimum(self._tilted * np.where(self._piece.failed, 1.0, -1.0), 0)
        unlikely.put(self._piece.padding, 0)
        return unlikely.sum(axis=0) + np.log(np.maximum(*self._chances).prod(axis=0))

    def cotangent(self, of_outcome: Floats, of_log_generating: Complexes) -> Floats:
        piece, (not_q, q) = self._piece, self._chances
        own = of_outcome[piece.time] * (1 if piece.weight is None else piece.weight)
        cotangent = self.generating.backwards(of_log_generating).reshape(q.shape)
        cotangent += not_q * (own * piece.failed)
        cotangent -= q * (own * ~piece.failed)
        return cotangent


class ExplicitSubjects:
    """The heavy pairs, and the failures of light rows, at given risk scores and hazards."""

    def __init__(self, part: Partition, link: Link, eta: Floats, log_rate: Floats) -> None:
        self._rows, self._times = len(eta), part.size
        self._heavy = [_odds(piece, link, eta, log_rate) for piece in part.heavy_pieces]
        self._light = [_odds(piece, link, eta, log_rate) for piece in part.light_failure_pieces]

    def sides(self, log_tilt: Floats) -> Sides:
        """The heavy pairs' part in the equation for the tilt."""
        missed, variance = np.zeros((2, 2, self._times))
        for odds in self._heavy:
            piece, both = odds.piece, chances(odds.tilted(log_tilt), _SURE)
            both[0].put(piece.padding, 0)
            missed += piece.total(np.where(piece.failed, *both.sum(axis=1)), self._times)
            variance += piece.total(np.einsum("lc,lc->c", *both), self._times)
        return Sides(*missed, *variance)

    def forwards(self, log_tilt: Floats, circle: Circle) -> tuple[Floats, Complexes]:
        self._log_tilt, self._circle = log_tilt, circle
        outcome, product = np.zeros((2, self._times)), np.ones((self._times, NODES), complex)
        for odds in self._light:
            outcome += odds.piece.total(odds.tilted(log_tilt)[0], self._times)
        self._last: _Trials | None = None
        for odds in self._heavy:
            self._last = None  # frees its tape first
            self._last = _Trials(odds, log_tilt, circle)
            outcome += odds.piece.total(self._last.outcome(), self._times)
            self._last.generating.multiply_into(product)
        return outcome.sum(axis=0), product

    def backwards(self, of_outcome: Floats, of_log_generating: Complexes) -> tuple[Floats, Floats]:
        """The cotangents of the log risk scores and of the log hazards."""
        of_eta, of_rate = np.zeros(self._rows), np.zeros(self._times)

        def add(odds: _Odds, of_log_odds: Floats) -> None:
            of_log_mu = of_log_odds * odds.slope
            np.add.at(of_eta, odds.piece.row.ravel(), of_log_mu.ravel())
            np.add.at(of_rate, odds.piece.time, of_log_mu.sum(axis=0))

        for odds in reversed(self._heavy):
            trials, self._last = self._last or _Trials(odds, self._log_tilt, self._circle), None
            add(odds, trials.cotangent(of_outcome, of_log_generating))
            del trials
        for odds in self._light:
            piece = odds.piece
            add(odds, of_outcome[piece.time] * (1 if piece.weight is None else piece.weight))
        return of_eta, of_rate


@primitive
def outcome_and_generating(
    eta: Traced, log_rate: Traced, subjects: ExplicitSubjects, log_tilt: Floats, circle: Circle
) -> Traced:
    """For `subjects`, who were made from `eta` and `log_rate`, two arrays by time.

    The first sums log q or log(1 - q) over the heavy, and log u over the light failures. The second
    is the heavy subjects' generating function at the nodes.
    """
    return subjects.forwards(log_tilt, circle)


def _cotangents(argnums: tuple[int, ...], ans: Any, arguments: Any, _: Any) -> Any:
    def backwards(g: tuple[Floats, Complexes]) -> list[Floats]:
        both = arguments[2].backwards(g[0], g[1] * ans[1])
        return [both[k] for k in argnums]

    return backwards


defvjp_argnums(outcome_and_generating, _cotangents)
