"""The conditional log-likelihood, as one function that autograd differentiates.

    log L = sum_j [sum_D log w - log e_d(w)]

Event times are shared out among three ways of computing the same factor: `small_risk_sets`,
and the lone and the tied `factors`. The last two need a partition into light and heavy subjects.
It is kept from one evaluation to the next, and made again when it no longer holds.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from lifelines_pb._engine import small_risk_sets
from lifelines_pb._engine.calibration import (
    LEAST_SLOPE,
    FailureProbabilities,
    calibrate,
    calibrated_log_hazard,
)
from lifelines_pb._engine.factors import (
    LONE_BOUND,
    LONE_TERMS,
    LoneFactors,
    TiedFactors,
    TooFewHeavy,
    first_bound,
    lone_log_factors,
    safe_bound,
    tied_log_factors,
)
from lifelines_pb._engine.light import Odds, RiskScores, class_tops, power_sums
from lifelines_pb._engine.links import IMPOSSIBLE, Link
from lifelines_pb._engine.partition import Partition, partition
from lifelines_pb._engine.roots_of_unity import MAX_DEGREE
from lifelines_pb._engine.small_risk_sets import NeedsTilt, SmallSets, small_log_likelihood
from lifelines_pb._numerics.arrays import Bools, Floats, OutOfRange, Traced
from lifelines_pb._numerics.primitives import take
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.shares import SurvivorShares

_MARGIN = 0.25
"""Room for log risk scores to grow before a partition must be made again."""
_MOST_ATTEMPTS = 200
_FEWEST_LONE = 64
"""Fewer lone failures go with the ties, since a block of their own would cost more."""

Hazards = Traced | Literal["calibrated", "cancel"]
"""Log hazards for all event times, or that they are calibrated, or that they cancel."""


class TimeBlock(NamedTuple):
    """Event times that are evaluated together, and what their last evaluation found."""

    times: Bools
    is_tied: bool
    bound: Floats
    """The log of the mu max(1, s) up to which a subject can be light, for all event times."""
    partition: Partition | None = None
    log_hazard: Floats = np.zeros(0)
    log_tilt: Floats = np.zeros(0)


class Plan(NamedTuple):
    sets: RiskSets
    link: Link
    blocks: list[TimeBlock]
    """The last `small_blocks` hold the times of `small` again: for extreme odds, and for all but
    the value and the gradient."""
    small: list[SmallSets]
    small_blocks: int


class BlockFactors(NamedTuple):
    block: TimeBlock
    log_factors: Floats
    factors: TiedFactors | LoneFactors
    probabilities: FailureProbabilities | None
    """Set if the hazards were calibrated."""


def plan_for(sets: RiskSets, link: Link) -> Plan:
    lone, small = sets.deaths == 1, small_risk_sets.small_times(sets)

    def blocks(times: Bools) -> list[TimeBlock]:
        found, apart = [], times & lone
        if (times & ~lone).any() and apart.sum() < _FEWEST_LONE:
            apart[:] = False
        if apart.any():
            found.append(TimeBlock(apart, False, np.full(sets.times, LONE_BOUND)))
        if (times & ~apart).any():
            found.append(TimeBlock(times & ~apart, True, first_bound(sets.deaths, link)))
        return found

    large, again = blocks(sets.informative & ~small), blocks(small)
    batches = list(small_risk_sets.in_batches(sets, small)) if again else []
    return Plan(sets, link, large + again, batches, len(again))


def log_likelihood(eta: Traced, hazards: Hazards, plan: Plan) -> tuple[Traced, list[BlockFactors]]:
    """log L at the log risk scores `eta`, and the evaluations of the leading blocks."""
    terms, blocks, evaluations = [], plan.blocks, []
    if plan.small:
        # If the odds are too extreme for this, the last blocks take the same times.
        with suppress(NeedsTilt):
            terms.append(small_log_likelihood(eta, hazards, plan.small, plan.link))
            blocks = blocks[: -plan.small_blocks]
    for block in blocks:
        log_factors, evaluation = _evaluate(eta, hazards, plan, block)
        terms.append(anp.sum(log_factors))
        evaluations.append(evaluation)
    # Without a term the result must still depend on eta, or autograd warns.
    return sum(terms[1:], terms[0]) if terms else 0 * eta[0], evaluations


def evaluate_all(
    eta: Floats, hazards: Hazards, plan: Plan, done: Sequence[BlockFactors] = ()
) -> list[BlockFactors]:
    """Every block's evaluation. `done` holds those that `log_likelihood` gave."""
    return [*done, *(_evaluate(eta, hazards, plan, block)[1] for block in plan.blocks[len(done) :])]


def warm_started(plan: Plan, evaluations: Sequence[BlockFactors]) -> Plan:
    """The plan that starts from what these evaluations found."""
    return plan._replace(
        blocks=[evaluation.block for evaluation in evaluations] + plan.blocks[len(evaluations) :]
    )


def _is_stale(block: TimeBlock, eta: Floats) -> bool:
    """Whether a partition may make far too many subjects heavy, even if it still holds."""
    part, most = block.partition, 10.0 if block.is_tied else 1.0
    return part is None or (len(part.light_rows) > 0 and np.abs(eta - part.eta).max() > most)


def _evaluate(
    eta: Traced, hazards: Hazards, plan: Plan, block: TimeBlock
) -> tuple[Traced, BlockFactors]:
    sets, plain, shortage = plan.sets, getval(eta), None
    if not _is_stale(block, plain):
        try:
            return _log_factors(eta, hazards, plan.link, block)
        except TooFewHeavy as error:
            shortage = error.needed, error.past_safe_bound
    # At this hazard the survivors alone would be expected to supply all the failures.
    crude = np.log(sets.deaths) - SurvivorShares(sets, plain).log_total
    needed = crude.copy() if isinstance(hazards, str) else np.maximum(crude, getval(hazards))
    bound = block.bound.copy()
    # Who is light depends on the tilt and the hazard, which are found only with a partition. So
    # guess, and make more subjects heavy until the guess holds.
    for _ in range(_MOST_ATTEMPTS):
        if shortage is not None and block.partition is not None:
            times = block.partition.times
            needed[times] = np.maximum(needed[times], shortage[0])
            if shortage[1] is not None:
                bound[times[shortage[1]]] = safe_bound(sets.deaths[times[shortage[1]]])
        part = partition(sets, block.times, bound - _MARGIN - needed, plain, block.is_tied)
        start = crude[part.times], np.zeros(len(part.times))
        block = TimeBlock(block.times, block.is_tied, bound, part, *start)
        try:
            return _log_factors(eta, hazards, plan.link, block)
        except TooFewHeavy as error:
            shortage = error.needed, error.past_safe_bound
    raise OutOfRange("the risk scores span too many orders of magnitude")


def _log_factors(
    eta: Traced, hazards: Hazards, link: Link, block: TimeBlock
) -> tuple[Traced, BlockFactors]:
    """Raises `TooFewHeavy` if the block's partition does not hold."""
    part = block.partition
    assert part is not None
    tops = class_tops(part, getval(eta))
    sums = power_sums(eta, part, tops, MAX_DEGREE if block.is_tied else LONE_TERMS)
    scores = RiskScores(part, getval(eta), tops, getval(sums))
    highest = np.where(part.light_count > 0, block.bound[part.times] - scores.top, np.inf)

    probabilities, least = None, np.full(len(part.times), IMPOSSIBLE)
    if not isinstance(hazards, str):
        log_hazard = take(hazards, part.times)
    elif hazards == "cancel":
        # Any hazard gives the same factor, so take one at which the series hold.
        log_hazard = np.minimum(block.log_hazard, highest)
    else:
        root = calibrate(scores, block.log_hazard, highest)
        log_hazard, probabilities = (
            calibrated_log_hazard(eta, sums, scores, root),
            root.probabilities,
        )
        block = block._replace(log_hazard=root.log_hazard, log_tilt=np.zeros(len(part.times)))
        # A root that is lost does no harm only where the outcome is certain at any hazard.
        least[root.count_slope < LEAST_SLOPE] = -1.0
    odds = Odds(scores, link, getval(log_hazard))
    if (odds.log_hazard > highest).any():
        raise TooFewHeavy(odds.log_hazard)

    factors: TiedFactors | LoneFactors
    if block.is_tied:
        room = highest - odds.log_hazard
        log_factors, factors = tied_log_factors(eta, sums, log_hazard, odds, block.log_tilt, room)
        block = block._replace(log_tilt=factors.log_tilt)
    else:
        log_factors, factors = lone_log_factors(eta, sums, log_hazard, odds)
    if not (getval(log_factors) > least).all():
        raise OutOfRange("the observed outcome has no chance in floating point")
    return log_factors, BlockFactors(block, getval(log_factors), factors, probabilities)
