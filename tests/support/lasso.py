"""The lasso's step with one coefficient entering or leaving at a time, as in release 0.2.0."""

from unittest import mock

import numpy as np

from lifelines_pb._numerics.linear_algebra import inverse_root
from lifelines_pb._optimize.penalty import Penalty


def _active_set(penalty, start, slope, curvature):
    beta, sign, lasso = start.copy(), np.sign(start), penalty.lasso
    for _ in range(20 * len(beta) + 20):
        active = ((sign != 0) | (lasso == 0)) & penalty.moves
        gradient = slope - curvature @ (beta - start) - lasso * sign
        root, move = inverse_root(curvature[np.ix_(active, active)]), np.zeros_like(beta)
        move[active] = root @ (gradient[active] @ root)
        crossing = np.flatnonzero((lasso > 0) & ((beta + move) * sign < 0))
        if len(crossing):
            fractions = -beta[crossing] / move[crossing]
            beta += fractions.min() * move
            first = crossing[fractions.argmin()]
            beta[first] = sign[first] = 0
            continue
        beta += move
        gradient -= curvature @ move
        excess = np.where(active | ~penalty.moves, 0, np.abs(gradient) - lasso * (1 + 1e-9))
        if excess.max() <= 0:
            break
        sign[excess.argmax()] = np.sign(gradient[excess.argmax()])
    return beta


def one_at_a_time():
    """A context in which every fit takes that step."""
    return mock.patch.object(Penalty, "_active_set", _active_set)
