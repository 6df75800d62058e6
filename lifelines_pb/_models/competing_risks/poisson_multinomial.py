"""The Poisson-multinomial likelihood: the probability of who failed from what, given the counts.

    log L_j = sum_R log p_i(its outcome) - log P(d_1, ..., d_K)

The hazards are calibrated, so they follow the coefficients. autograd gives the gradient, through
that root too. The second derivatives are by hand.

A subject's log mu moves with the coefficients by Z_i = X_i + C, where X_i is block diagonal and C
is the slope of the log hazards. The hazards are curved too, so the information is minus the
Hessian, in the directions Z, of the Lagrangian

    log L - nu.(sum_i w_i p_i - d)      with nu such that it is flat in the log hazards.

With D_i the slope of p_i in log mu_i, V_i = diag(p_i) - p_i p_i' and A_i = V_i^-1 D_i, a surplus of
failures moves the gradient through the hazards by B = (sum Z' A' D)(sum D)^-1. Estimating the
hazards therefore adds B (sum V) B' to the gradient's variance.

Shapes: per subject (times, causes, [causes,] subjects); per time (times, causes, coefficients),
for the coefficients of the block's causes.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import value_and_grad
from scipy.special import gammaln

from lifelines_pb._engine.multinomial.blocks import Block, blocks
from lifelines_pb._engine.multinomial.calibration import calibrated_log_hazards, inverse_slope
from lifelines_pb._engine.multinomial.point_mass import PointMass, log_point_mass, point_mass
from lifelines_pb._engine.multinomial.probabilities import (
    CauseProbabilities,
    cause_probabilities,
    diagonal,
    outer,
)
from lifelines_pb._likelihoods.protocol import Likelihood, SurvivalEvaluation
from lifelines_pb._models.competing_risks.outcomes import Outcomes, columns_of
from lifelines_pb._numerics.arrays import Floats, Ints, Traced, add_scaled_rows
from lifelines_pb._numerics.linear_algebra import product


class Effects(NamedTuple):
    log_hazards: Floats
    hazard_slope: Floats
    """C."""
    of_surplus: Floats
    """How one more failure of each cause moves the gradient, through the hazards."""


class Curvature(NamedTuple):
    information: Floats
    nuisance_variance: Floats
    effects: Effects


def _times_x(matrices: Floats, x: Floats) -> Floats:
    """sum_i matrix_i X_i, with `x` as (times, subjects, columns)."""
    times, causes, _, subjects = matrices.shape
    sums = matrices.reshape(times, causes**2, subjects) @ x
    return sums.reshape(times, causes, causes * x.shape[2])


def _over_times(left: np.ndarray, right: np.ndarray) -> Floats:
    """sum_j left_j' right_j."""
    return np.tensordot(left, right, ((0, 1), (0, 1)))


def _between_x(matrices: Floats, x: Floats) -> Floats:
    """sum_j sum_i X_i' matrix_i X_i, for symmetric matrices."""
    causes, columns = matrices.shape[1], x.shape[2]
    total = np.empty((causes, columns, causes, columns))
    for k in range(causes):
        for other in range(k + 1):
            sums = _over_times(x * matrices[:, k, other, :, None], x)
            total[k, :, other] = total[other, :, k] = sums
    return total.reshape(causes * columns, causes * columns)


def _mass_slopes(block: Block, mass: PointMass) -> Floats:
    """Of log P in each cause's p, with survival taking up the difference."""
    by_outcome = np.zeros(block.indicators.shape)
    by_outcome[:, block.dimensions] = mass.slope()
    return by_outcome[:, 1:] - by_outcome[:, :1]


def _exposure(block: Block, at: CauseProbabilities) -> Floats:
    return np.where(block.indicators[:, :1], at.total, at.exposure) * at.share


def _subject_scores(block: Block, at: CauseProbabilities, by_cause: Floats) -> Floats:
    """The slope of log L in log mu, for one unit of weight. `by_cause` is `_mass_slopes`."""
    of_mass = np.einsum("tki,tkli->tli", by_cause, at.slopes())
    return block.indicators[:, 1:] - _exposure(block, at) - of_mass


def _subject_information(
    block: Block, at: CauseProbabilities, mass: PointMass, inverse: Floats
) -> Floats:
    """The part of the information in log mu that joins no two subjects, times their weights."""
    weight, survived = block.weight[:, None], block.indicators[:, :1]
    exposure, by_cause = _exposure(block, at), _mass_slopes(block, mass)
    score = _subject_scores(block, at, by_cause)
    nu = ((score * weight).sum(axis=2)[:, None] @ inverse).swapaxes(1, 2)
    information = np.where(survived[:, None], diagonal(exposure), at.failure_information())
    information += at.curvature_of(by_cause + nu)
    along = at.slopes_of(block.dimensions)
    information -= np.einsum(
        "tcki,tcli->tkli", along, np.einsum("tcei,teli->tcli", mass.subject_curvature(), along)
    )
    return information * weight[:, None]


def _joint_information(
    block: Block,
    at: CauseProbabilities,
    mass: PointMass,
    x: Floats,
    hazard_slope: Floats,
    time_weight: Floats,
) -> tuple[Floats, Floats]:
    """The rest of it: among the coefficients, and between the log hazards and them."""
    features = np.concatenate([x.swapaxes(1, 2), np.ones((len(x), 1, x.shape[1]))], axis=1)
    deviations = mass.node_deviations(at.slopes_of(block.dimensions), features)
    of_hazards = deviations[:, :, -1].swapaxes(1, 2)
    of_x = deviations[:, :, :-1].reshape(len(x), hazard_slope.shape[2], mass.terms.shape[1])
    along = of_x.swapaxes(1, 2) + of_hazards @ hazard_slope
    weighted = along * mass.terms[..., None]
    return _over_times(weighted * time_weight, along).real, (
        of_hazards.swapaxes(1, 2) @ weighted
    ).real


def _nuisance_variance(
    block: Block,
    at: CauseProbabilities,
    x: Floats,
    inverse: Floats,
    hazard_slope: Floats,
    time_weight: Floats,
) -> Floats:
    weighted = at.by_cause * block.weight[:, None]
    # A' D is symmetric: D + (dh / d log M) (1 - exp(-M)) s s'.
    kernel = diagonal(weighted) - outer(weighted, (at.exposure - at.exposure_slope) * at.share)
    effect = inverse.swapaxes(1, 2) @ (_times_x(kernel, x) + kernel.sum(axis=3) @ hazard_slope)
    variance = diagonal(weighted).sum(axis=3) - weighted @ at.by_cause.swapaxes(1, 2)
    return _over_times(effect * time_weight, variance @ effect)


class _Calibrated(NamedTuple):
    """A block at its calibrated hazards."""

    log_hazards: Floats
    at: CauseProbabilities
    mass: PointMass
    inverse: Floats
    """Of sum D."""
    hazard_slope: Floats


def _calibrated(eta: Floats, block: Block, x: Floats) -> _Calibrated:
    log_hazards = calibrated_log_hazards(eta, block)
    at = cause_probabilities(eta + log_hazards[..., None], block.all_fail)
    mass = point_mass(at.of(block.dimensions), block.weight, block.counts[:, block.dimensions])
    inverse = inverse_slope(block, at)
    hazard_slope = -inverse @ _times_x(at.slopes() * block.weight[:, None, None], x)
    return _Calibrated(log_hazards, at, mass, inverse, hazard_slope)


def _curvature_of(eta: Floats, block: Block, x: Floats, time_weight: Floats) -> Curvature:
    """`time_weight` is (times, 1, 1)."""
    log_hazards, at, mass, inverse, hazard_slope = _calibrated(eta, block, x)
    by_subject = _subject_information(block, at, mass, inverse)
    moments = _times_x(by_subject, x)
    cross = moments + by_subject.sum(axis=3) @ hazard_slope
    information = _between_x(by_subject * time_weight[..., None], x)
    information += _over_times(moments * time_weight, hazard_slope)
    information += _over_times(hazard_slope * time_weight, cross)
    joint, joint_cross = _joint_information(block, at, mass, x, hazard_slope, time_weight)
    of_surplus = -inverse.swapaxes(1, 2) @ (cross + joint_cross)
    nuisance = _nuisance_variance(block, at, x, inverse, hazard_slope, time_weight)
    return Curvature(information + joint, nuisance, Effects(log_hazards, hazard_slope, of_surplus))


def _influence_through_hazards(
    eta: Floats, block: Block, effects: Effects, scores: Floats
) -> Floats:
    """What one unit of each subject's weight does to the gradient by way of the hazards.

    `scores` is the gradient in `eta`. (times, coefficients, subjects)
    """
    at = cause_probabilities(eta + effects.log_hazards[..., None], block.all_fail)
    weight = block.weight[:, None]
    surplus = (block.indicators[:, 1:] - at.by_cause) * (weight > 0)
    centring = effects.hazard_slope.swapaxes(1, 2) @ (scores / np.maximum(weight, 1))
    return centring + effects.of_surplus.swapaxes(1, 2) @ surplus


def _add_by_row(total: Floats, block: Block, columns: Ints, values: Floats) -> None:
    """`values` is (times, columns, subjects)."""
    for column, value in zip(columns, values.swapaxes(0, 1)):
        np.add.at(total[:, column], block.rows.ravel(), value.ravel())


def log_likelihood(eta: Traced, block: Block) -> Traced:
    """Of a block's times, from the log risk scores (times, causes, subjects)."""
    at = cause_probabilities(eta + calibrated_log_hazards(eta, block)[:, :, None], block.all_fail)
    observed = block.indicators * block.weight[:, None]
    outcomes = anp.sum(observed[:, 1:] * at.log_by_cause) - anp.sum(observed[:, :1] * at.total)
    mass = log_point_mass(at.of(block.dimensions), block.weight, block.counts[:, block.dimensions])
    return outcomes - anp.sum(mass)


class PoissonMultinomial(Likelihood):
    cheap_information = False

    def __init__(
        self, outcomes: Outcomes, x: Floats, on_block: Callable[[], object] = lambda: None
    ) -> None:
        self.outcomes, self.x, self.on_block = outcomes, x, on_block
        self.size = outcomes.causes * x.shape[1]
        self.blocks = blocks(outcomes.sets, outcomes.cause, outcomes.deaths)

    def times_of(self, block: Block) -> Ints:
        failing = block.rows[np.arange(len(block.rows)), block.outcome.argmax(axis=1)]
        return self.outcomes.sets.end[failing] - 1

    def at(self, beta: Floats) -> SurvivalEvaluation:
        return _Evaluation(self, beta.reshape(self.outcomes.causes, self.x.shape[1]))

    def null_value(self) -> float:
        counts = self.outcomes.counts
        return float(gammaln(counts + 1).sum() - gammaln(counts.sum(axis=1) + 1).sum())


class _Evaluation(SurvivalEvaluation):
    def __init__(self, likelihood: PoissonMultinomial, coefficients: Floats) -> None:
        self._likelihood, self._eta = likelihood, product(coefficients, likelihood.x.T)
        self._known: dict[bytes, tuple[Floats, Floats, list[Effects]]] = {}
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

    def _curvatures(self, time_weight: Floats | None) -> tuple[Floats, Floats, list[Effects]]:
        """Kept for each weight, since the information and the nuisance variance share the work."""
        likelihood = self._likelihood
        weight = np.ones(likelihood.outcomes.sets.times) if time_weight is None else time_weight
        if (key := weight.tobytes()) in self._known:
            return self._known[key]
        information, nuisance = np.zeros((2, len(self.gradient), len(self.gradient)))
        effects = []
        for block in likelihood.blocks:
            x, of_times = likelihood.x[block.rows], weight[likelihood.times_of(block), None, None]
            curvature = _curvature_of(self._risk_scores(block), block, x, of_times)
            square = np.ix_(self._places(block), self._places(block))
            information[square] += curvature.information
            nuisance[square] += curvature.nuisance_variance
            effects.append(curvature.effects)
            likelihood.on_block()
        return self._known.setdefault(key, (information, nuisance, effects))

    def information(self, time_weight: Floats | None = None) -> Floats:
        return self._curvatures(time_weight)[0]

    def nuisance_variance(self, time_weight: Floats | None = None) -> Floats:
        return self._curvatures(time_weight)[1]

    def _calibrated_blocks(self) -> Iterator[tuple[Block, _Calibrated]]:
        for block in self._likelihood.blocks:
            x = self._likelihood.x[block.rows]
            yield block, _calibrated(self._risk_scores(block), block, x)

    def _block_scores(self) -> Iterator[tuple[Block, Floats]]:
        """Z' times the slope of log L in log mu. (times, coefficients, subjects)

        A row that is only padding has a score too, to be weighted by 0.
        """
        for block, (_, at, mass, _, hazard_slope) in self._calibrated_blocks():
            scores = _subject_scores(block, at, _mass_slopes(block, mass))
            x = self._likelihood.x[block.rows].swapaxes(1, 2)
            by_x = (scores[:, :, None] * x[:, None]).reshape(len(x), -1, x.shape[2])
            yield block, by_x + hazard_slope.swapaxes(1, 2) @ scores

    def time_scores(self) -> Floats:
        total = np.zeros((self._likelihood.outcomes.sets.times, len(self.gradient)))
        for block, scores in self._block_scores():
            cells = np.ix_(self._likelihood.times_of(block), self._places(block))
            total[cells] = np.einsum("tpi,ti->tp", scores, block.weight)
        return total

    def score_residuals(self, time_weight: Floats | None = None) -> Floats:
        assert time_weight is None  # only sampling weights ask for it, and these need counts
        total = np.zeros((len(self._likelihood.x), len(self.gradient)))
        for block, scores in self._block_scores():
            _add_by_row(total, block, self._places(block), scores * (block.weight[:, None] > 0))
        return total

    def expected_events(self) -> Floats:
        """The sum over time of each outcome's probability, given that time's counts."""
        outcomes = self._likelihood.outcomes
        # A time with one outcome for all is in no block, and expects what happened.
        expected = 1.0 * (outcomes.cause[:, None] == np.arange(outcomes.causes))
        expected *= outcomes.sets.event[:, None]
        for block, (_, at, mass, _, _) in self._calibrated_blocks():
            # P is linear in a subject's p, so its slopes give P without that subject.
            slopes, p = _mass_slopes(block, mass), at.by_cause
            given_counts = p * (1 + slopes - (p * slopes).sum(axis=1, keepdims=True))
            excess = (given_counts - block.indicators[:, 1:]) * (block.weight[:, None] > 0)
            _add_by_row(expected, block, block.causes, excess)
        return expected

    def influence(self) -> Floats:
        total = np.zeros((len(self._likelihood.x), len(self.gradient)))
        x, weight = self._likelihood.x, self._likelihood.outcomes.sets.weight
        for cause, scores in enumerate(self._row_scores):
            add_scaled_rows(total[:, columns_of(cause, x.shape[1])], scores / weight, x)
        for block, effects in zip(self._likelihood.blocks, self._curvatures(None)[2]):
            eta = self._risk_scores(block)
            # Computed again: keeping the scores would take subjects x times of memory.
            scores = value_and_grad(log_likelihood)(eta, block)[1]
            influences = _influence_through_hazards(eta, block, effects, scores)
            _add_by_row(total, block, self._places(block), influences)
            self._likelihood.on_block()
        return total
