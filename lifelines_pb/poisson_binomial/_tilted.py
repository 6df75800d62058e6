"""Log probabilities anywhere in the support, by tilting the trials until the count is typical."""

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from lifelines_pb._numerics.arrays import Floats, Ints, Traced
from lifelines_pb._numerics.primitives import Pullback, primitive_in, take
from lifelines_pb._numerics.roots import Equation, find_roots, near_the_mode
from lifelines_pb.poisson_binomial._tree import chances, convolve, leaves

_TRUSTED = 0.02
"""An FFT's error is relative to the largest value, so only values this near to it are used."""


def _tilt(log_odds: Floats, count: float) -> float:
    """The log of the factor on the odds that makes `count` the expected number of successes."""

    def equation_at(log_tilt: Floats) -> Equation:
        not_q, q = chances(log_odds + log_tilt)
        expected, slope = np.array([[q.sum()], [q @ not_q]])
        return Equation(expected, np.array([count]), slope, np.zeros(1))

    return float(find_roots(equation_at, np.zeros(1), near_the_mode)[0][0])


def _tilted_mass(log_odds: Traced) -> Traced:
    trials = len(log_odds)
    spare = np.full((1 << (trials - 1).bit_length()) - trials, -np.inf)
    return convolve(leaves(anp.concatenate([log_odds, spare])), 1)[: trials + 1, 0]


def log_mass(counts: Ints, p: Traced) -> Traced:
    """For sorted, distinct `counts` from 0 to len(p), and 0 < p < 1. Differentiable in `p`."""
    if len(counts) == 0 or len(p) == 0:
        return np.zeros(len(counts))
    log_odds = anp.log(p) - anp.log1p(-p)
    pieces = []
    while len(counts):
        # Aim beyond the first count, if others follow, to cover more of them at once.
        log_tilt = _tilt(getval(log_odds), np.clip(counts[0], 0.05, len(p) - 0.05))
        not_q, q = chances(getval(log_odds) + log_tilt)
        aim = counts[np.searchsorted(counts, counts[0] + 2 * np.sqrt(q @ not_q), "right") - 1]
        if aim > counts[0] + 2:
            log_tilt = _tilt(getval(log_odds), min(aim, len(p) - 0.05))
        if abs(log_tilt) * np.sqrt(q @ not_q) < 0.01:
            log_tilt = 0.0
        mass = _tilted_mass(log_odds + log_tilt)
        trusted = getval(mass)[counts] >= _TRUSTED * getval(mass).max()
        done = len(counts) if trusted[1:].all() else 1 + int(trusted[1:].argmin())
        scale = log_normaliser(p, log_tilt) if log_tilt else 0.0
        pieces.append(anp.log(take(mass, counts[:done])) + (scale - counts[:done] * log_tilt))
        counts = counts[done:]
    return anp.concatenate(pieces)


@primitive_in(1)
def log_normaliser(p: Floats, log_tilt: float) -> tuple[float, Pullback]:
    """The sum of log(1 - p + p s)."""
    logs = np.logaddexp(np.log1p(-p), np.log(p) + log_tilt)
    return logs.sum(), lambda g: (g * (np.exp(log_tilt - logs) - np.exp(-logs)),)
