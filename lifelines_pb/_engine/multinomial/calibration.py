"""Hazards at which each time expects as many failures of each cause as it has:

    sum_i w_i p_ik(lambda) = d_k

By the implicit function theorem, d log lambda = -(sum_i w_i D_i)^-1 sum_i w_i D_i d eta_i, where
D_i is the derivative of p_i in log mu_i. Shapes: the log risk scores eta (times, causes, rows);
log hazards (times, causes).
"""

import numpy as np

from lifelines_pb._engine.multinomial import newton
from lifelines_pb._engine.multinomial.blocks import Block
from lifelines_pb._engine.multinomial.chances import Chances, chances
from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._numerics.primitives import Pullback, primitive_in


def _expected(block: Block, at: Chances) -> newton.Expected:
    weighted = at.by_cause * block.weight[:, None]
    count = weighted.sum(axis=2)
    displaced = weighted @ (at.exposure * at.share).swapaxes(1, 2)
    return newton.Expected(count, count[:, :, None] * np.eye(count.shape[1]) - displaced)


def inverse_slope(block: Block, at: Chances) -> Floats:
    """(sum_i w_i D_i)^-1. (times, causes, causes)"""
    all_fail = np.full(len(block.rows), block.all_fail)
    return np.linalg.inv(newton.invertible(_expected(block, at).slope, block.deaths, all_fail))


def _start(eta: Floats, block: Block) -> Floats:
    """The root if all risk scores are equal."""
    top = eta.max(axis=2)
    log_total = top + np.log((np.exp(eta - top[..., None]) * block.weight[:, None]).sum(axis=2))
    failing = block.deaths.sum(axis=1, keepdims=True) / block.weight.sum(axis=1, keepdims=True)
    inflation = 1.0 if block.all_fail else -np.log1p(-failing) / failing
    return np.log(block.deaths * inflation) - log_total


@primitive_in(1)
def calibrated_log_hazards(eta: Floats, block: Block) -> tuple[Floats, Pullback]:
    def chances_at(log_hazards: Floats) -> Chances:
        return chances(eta + log_hazards[..., None], block.all_fail)

    def pullback(g: Floats) -> tuple[Floats]:
        at = chances_at(root)
        term = (g[:, None] @ inverse_slope(block, at)).swapaxes(1, 2) * at.by_cause
        displaced = term.sum(axis=1, keepdims=True) * at.exposure * at.share
        return ((displaced - term) * block.weight[:, None],)

    all_fail, start = np.full(len(eta), block.all_fail), _start(eta, block)
    root = newton.solve(lambda x: _expected(block, chances_at(x)), block.deaths, all_fail, start)
    return root, pullback
