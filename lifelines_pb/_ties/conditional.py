"""The conditional likelihood in the coefficients: autograd's gradient, information, residuals."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp

from lifelines_pb._arrays import Bools, Floats, Traced, add_scaled_rows, gram, ratio
from lifelines_pb._engine.block import Block, Evaluation, Hazards
from lifelines_pb._engine.expansion import Field
from lifelines_pb._engine.links import Link
from lifelines_pb._engine.single import SingleFactors
from lifelines_pb._engine.small import NeedsTilt, SmallSets, small_times
from lifelines_pb._engine.tied import TiedFactors
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._ties.protocol import Point


class Plan(NamedTuple):
    """Which event times are evaluated in which way."""

    blocks: list[Block]
    small: SmallSets | None
    small_blocks: list[Block]
    """The times of `small` again: for extreme odds, and for all but the value and gradient."""


def _plan(sets: RiskSets, link: Link) -> Plan:
    single, small = sets.deaths == 1, small_times(sets)
    kinds: list[tuple[Bools, Any]] = [(single, SingleFactors), (~single, TiedFactors)]

    def blocks(times: Bools) -> list[Block]:
        return [Block(sets, own & times, kind, link) for own, kind in kinds if (own & times).any()]

    direct = SmallSets(sets, small, link) if small.any() else None
    return Plan(blocks(sets.informative & ~small), direct, blocks(small))


class ConditionalLikelihood(ABC):
    """A subclass names the link, and says where the hazards come from."""

    cheap_information = False
    link: Link

    def __init__(self, risk_sets: RiskSets, x: Floats) -> None:
        self.risk_sets, self.x = risk_sets, x
        self.reference: Floats = np.zeros(x.shape[1])
        """The covariates at which given hazards stay put when the coefficients move."""
        self.plan = _plan(risk_sets, self.link)

    @abstractmethod
    def hazards(self, beta: Traced) -> Hazards: ...

    def evaluate(self, beta: Floats, done: Sequence[Evaluation] = ()) -> list[Evaluation]:
        """All blocks. `done` holds those that `log_likelihood` kept at the same coefficients."""
        eta, hazards = self.x @ beta, self.hazards(beta)
        left = (self.plan.blocks + self.plan.small_blocks)[len(done) :]
        return [*done, *(block.evaluate(eta, hazards) for block in left)]

    def log_likelihood(self, beta: Traced, keep: list[Evaluation] | None = None) -> Traced:
        """Differentiable by autograd. The evaluations behind the value are added to `keep`."""
        eta, hazards = anp.dot(self.x, beta), self.hazards(beta)
        blocks, small, small_blocks = self.plan
        total = 0 * anp.sum(beta)
        if small is not None:
            try:
                total = small.log_likelihood(eta, hazards)
            except NeedsTilt:
                blocks = blocks + small_blocks
        evaluations = [block.evaluate(eta, hazards) for block in blocks]
        if keep is not None:
            keep.extend(evaluations)
        return sum((anp.sum(e.factors.log_factors) for e in evaluations), total)

    def at(self, beta: Floats) -> "ConditionalPoint":
        return ConditionalPoint(self, beta)

    def null_value(self) -> float:
        return -self.risk_sets.log_subsets()


class _Derivatives:
    """Sums against the covariates for one block of times.

    A last column of ones stands for the time's own log hazard, so that the same sums give the
    derivatives in the hazards.
    """

    def __init__(self, evaluation: Evaluation, x_and_one: Floats, reference: Floats) -> None:
        self.factors, self.chances = evaluation
        self.expansion = self.factors.expansion
        self.times = self.expansion.partition.times
        self._x = x_and_one
        self._light = self.expansion.light_moments(x_and_one)
        if self.chances is None:
            self.centre = np.broadcast_to(reference, (len(self.times), len(reference)))
        else:
            self.centre = self.chances.centre(x_and_one, self._light)[:, :-1]

    def _centred(self, moments: Floats) -> Floats:
        return moments[:, :-1] - moments[:, -1:] * self.centre

    def moments(self, field: Field) -> Floats:
        """Each time's sum of the field times x less the time's centre."""
        return self._centred(self.expansion.moments(field, self._x, self._light))

    def information(self, weight: Floats, time_weight: Floats) -> tuple[Floats, Floats]:
        """The information (p, p), and minus the gradient's slope in each log hazard (times, p)."""
        field = self.factors.own_information()
        if self.chances is not None:
            # Calibrated hazards are curved in the coefficients.
            slope = self.expansion.total(self.chances.slope)
            scale = ratio(self.expansion.total(self.factors.score), slope)
            bend, part = self.chances.bend, self.expansion.partition
            field.pairs[part.heavy] += bend.pairs * scale[part.time[part.heavy]]
            field = Field(field.pairs, field.series + bend.series * scale)
        pair_time = self.expansion.partition.time[: len(field.pairs)]
        field = Field(field.pairs * time_weight[pair_time], field.series * time_weight)
        own = self.expansion.moments(field, self._x, self._light)
        cross = self._centred(own)
        information = gram(self._x, weight * self.expansion.spread(field))[:-1, :-1]
        information -= own[:, :-1].T @ self.centre + self.centre.T @ cross
        for left, right in self.factors.coupling(self._x, self._light):
            centred = self._centred(left) * time_weight[:, None]
            information += centred.T @ self._centred(right)
            cross += centred * right[:, -1:]
        return information, cross

    def score_residuals(self) -> Floats:
        weights, weighted_slopes = self.factors.centring()
        offset = ratio(self.moments(weighted_slopes), self.expansion.total(weights))
        score, spread_columns = self.factors.score, self.expansion.spread_columns
        residuals = spread_columns(self.factors.surprise(), -offset)
        origin = self.centre[0] if self.chances is None else None
        add_scaled_rows(residuals, self.expansion.spread(score), self._x[:, :-1], origin)
        if origin is None:
            residuals -= spread_columns(score, self.centre)
        return residuals

    def hazard_noise(self) -> Floats:
        assert self.chances is not None
        return self.chances.hazard_noise(self._x[:, :-1], self._light[..., :-1], self.centre)


class ConditionalPoint(Point):
    def __init__(self, likelihood: ConditionalLikelihood, beta: Floats) -> None:
        self._likelihood, self._beta = likelihood, beta
        self._sets = likelihood.risk_sets
        self._kept: list[Evaluation] = []
        backwards, value = make_vjp(likelihood.log_likelihood)(beta, self._kept)
        self.value, self.gradient = float(value), backwards(1.0)
        for evaluation in self._kept:
            evaluation.factors.detach()

    @cached_property
    def _evaluations(self) -> list[Evaluation]:
        return self._likelihood.evaluate(self._beta, self._kept)

    @cached_property
    def _parts(self) -> list[_Derivatives]:
        x, reference = self._likelihood.x, self._likelihood.reference
        x_and_one = np.column_stack([x, np.ones(len(x))])
        return [_Derivatives(e, x_and_one, reference) for e in self._evaluations]

    @cached_property
    def _curvature(self) -> tuple[Floats, Floats]:
        return self._weighted_curvature(np.ones(self._sets.times))

    def _weighted_curvature(self, time_weight: Floats) -> tuple[Floats, Floats]:
        size = len(self._beta)
        information, cross = np.zeros((size, size)), np.zeros((self._sets.times, size))
        for part in self._parts:
            own, cross[part.times] = part.information(self._sets.weight, time_weight[part.times])
            information += own
        return (information + information.T) / 2, cross

    def information(self, time_weight: Floats | None = None) -> Floats:
        if time_weight is None:
            return self._curvature[0]
        return self._weighted_curvature(time_weight)[0]

    def time_scores(self) -> Floats:
        scores = np.zeros((self._sets.times, len(self._beta)))
        for part in self._parts:
            scores[part.times] = part.moments(part.factors.score)
        return scores

    def expected_events(self) -> Floats:
        expected = self._sets.event.astype(float)
        for factors, _ in self._evaluations:
            expected -= factors.expansion.spread(factors.surprise())
        return expected

    def score_residuals(self) -> Floats:
        residuals = np.zeros(self._likelihood.x.shape)
        for part in self._parts:
            residuals += part.score_residuals()
        return residuals
