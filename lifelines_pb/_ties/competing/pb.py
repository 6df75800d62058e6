"""The Poisson-multinomial likelihood: the chance of who failed from what, given the counts.

    log L_j = sum_R log p_i(its outcome) - log P(d_1, ..., d_K)

The hazards are calibrated, so they follow the coefficients. autograd gives the gradient, through
that root too; `pb_curvature` has the second derivatives.
"""

from collections.abc import Callable
from functools import cached_property

import autograd.numpy as anp
import numpy as np
from autograd import value_and_grad
from scipy.special import gammaln

from lifelines_pb._arrays import Floats, Traced, add_scaled_rows
from lifelines_pb._engine.multinomial.blocks import Block, blocks
from lifelines_pb._engine.multinomial.calibration import calibrated_log_hazards
from lifelines_pb._engine.multinomial.chances import chances
from lifelines_pb._engine.multinomial.point_mass import log_point_mass
from lifelines_pb._products import product
from lifelines_pb._ties.competing import pb_curvature
from lifelines_pb._ties.competing.outcomes import Outcomes
from lifelines_pb._ties.competing.product import PartPoint, columns_of


def log_likelihood(eta: Traced, block: Block) -> Traced:
    """Of a block's times, from the log risk scores (times, causes, subjects)."""
    at = chances(eta + calibrated_log_hazards(eta, block)[:, :, None], block.all_fail)
    observed = block.indicators * block.weight[:, None]
    outcomes = anp.sum(observed[:, 1:] * at.log_by_cause) - anp.sum(observed[:, :1] * at.total)
    mass = log_point_mass(at.of(block.dimensions), block.weight, block.counts[:, block.dimensions])
    return outcomes - anp.sum(mass)


class PoissonMultinomial:
    cheap_information = False

    def __init__(
        self, outcomes: Outcomes, x: Floats, on_block: Callable[[], object] = lambda: None
    ) -> None:
        self.outcomes, self.x, self.on_block = outcomes, x, on_block
        self.blocks = blocks(outcomes.sets, outcomes.cause, outcomes.deaths)

    def at(self, coefficients: Floats) -> PartPoint:
        return _Point(self, coefficients)

    def null_value(self) -> float:
        counts = self.outcomes.counts
        return float(gammaln(counts + 1).sum() - gammaln(counts.sum(axis=1) + 1).sum())


class _Point(PartPoint):
    def __init__(self, likelihood: PoissonMultinomial, coefficients: Floats) -> None:
        self._likelihood, self._eta = likelihood, product(coefficients, likelihood.x.T)
        self.value, self._row_scores = 0.0, np.zeros(self._eta.shape)
        for block in likelihood.blocks:
            value, scores = value_and_grad(log_likelihood)(self._risk_scores(block), block)
            self.value += float(value)
            for position, cause in enumerate(block.causes):
                np.add.at(self._row_scores[cause], block.rows.ravel(), scores[:, position].ravel())
            likelihood.on_block()
        self.gradient = np.ravel(product(self._row_scores, likelihood.x))

    def _risk_scores(self, block: Block) -> Floats:
        return np.stack([self._eta[cause].take(block.rows) for cause in block.causes], axis=1)

    def _places(self, block: Block) -> np.ndarray:
        columns = self._likelihood.x.shape[1]
        return np.ravel(block.causes[:, None] * columns + np.arange(columns))

    @cached_property
    def _curvatures(self) -> tuple[Floats, Floats, list[pb_curvature.Effects]]:
        information, noise = np.zeros((2, len(self.gradient), len(self.gradient)))
        effects = []
        for block in self._likelihood.blocks:
            own = pb_curvature.of_block(self._risk_scores(block), block, self._likelihood.x)
            square = np.ix_(self._places(block), self._places(block))
            information[square] += own.information
            noise[square] += own.hazard_noise
            effects.append(own.effects)
            self._likelihood.on_block()
        return information, noise, effects

    def information(self) -> Floats:
        return self._curvatures[0]

    def hazard_noise(self) -> Floats:
        return self._curvatures[1]

    def add_influence(self, total: Floats) -> None:
        x, weight = self._likelihood.x, self._likelihood.outcomes.sets.weight
        for cause, scores in enumerate(self._row_scores):
            add_scaled_rows(total[:, columns_of(cause, x.shape[1])], scores / weight, x)
        for block, effects in zip(self._likelihood.blocks, self._curvatures[2]):
            eta = self._risk_scores(block)
            scores = value_and_grad(log_likelihood)(eta, block)[1]
            pulls = pb_curvature.pulls_through_hazards(eta, block, effects, scores)
            for place, pull in zip(self._places(block), pulls.swapaxes(0, 1)):
                np.add.at(total[:, place], block.rows.ravel(), pull.ravel())
            self._likelihood.on_block()
