"""The algorithms behind the public functions, for trials with 0 < p < 1.

Three give the whole mass function. `log_mass` reaches any count, however far in a tail, by
multiplying the odds by a tilt s under which that count is typical:

    PB(k; p) = PB(k; q) s^-k prod (1 - p + p s),   q = p s / (1 - p + p s)
"""

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from lifelines_pb._numerics.arrays import Floats, Ints, Traced
from lifelines_pb._numerics.primitives import Pullback, primitive_in, take
from lifelines_pb._numerics.roots import Equation, find_roots, near_the_mode
from lifelines_pb.poisson_binomial._tree import convolve, leaves, trial_probabilities

_MOST_ENUMERATED = 24
_FIRST_LEVELS = 4
_NEGLIGIBLE = 1e-320
_TRUSTED = 0.02
"""An FFT's error is relative to the largest value, so only values this near to it are used."""


def _logit(p: Floats) -> Floats:
    return np.log(p) - np.log1p(-p)


def by_enumeration(p: Floats) -> Floats:
    if len(p) > _MOST_ENUMERATED:
        raise ValueError(
            f"Enumeration of {len(p):,} uncertain trials has 2**{len(p)} outcomes, and the limit "
            f"is {_MOST_ENUMERATED} trials. Use method='auto', which is exact too."
        )
    probability, successes = np.ones(1), np.zeros(1, np.uint8)
    for trial in p:
        probability = np.concatenate([probability * (1 - trial), probability * trial])
        successes = np.concatenate([successes, successes + 1])
    return np.array([probability[successes == k].sum() for k in range(len(p) + 1)])


def by_convolution(p: Floats) -> Floats:
    """Every term is positive, so nothing cancels. Tails that underflow are not carried along."""
    trees = max(1, -(-len(p) >> _FIRST_LEVELS))
    # Trials that cannot succeed fill up the last tree, and change no product.
    padding = np.full((trees << _FIRST_LEVELS) - len(p), -np.inf)
    roots = convolve(leaves(np.append(_logit(p), padding)), trees)
    level = [(0, root) for root in roots.T]
    while len(level) > 1:
        merged = []
        for (left_start, left), (right_start, right) in zip(level[::2], level[1::2]):
            # Scaled, because products in the subnormal range are very slow.
            product = np.convolve(left * 2.0**500, right * 2.0**500) * 2.0**-1000
            kept = np.flatnonzero(product > _NEGLIGIBLE)
            merged.append((left_start + right_start + kept[0], product[kept[0] : kept[-1] + 1]))
        level = merged + level[2 * len(merged) :]
    start, root = level[0]
    mass = np.zeros(len(p) + 1)
    mass[start : start + len(root)] = root[: len(mass) - start]
    return mass


def by_characteristic_function(p: Floats) -> Floats:
    size = len(p) + 1
    # The mass is real, so half of the roots of unity determine it.
    z_less_one = np.expm1(-2j * np.pi * np.arange(size // 2 + 1) / size)
    values = np.ones(len(z_less_one), complex)
    for trial in p:
        values *= 1 + trial * z_less_one
    return np.maximum(np.fft.irfft(values, size), 0)  # what is below 0 is rounding noise


def _tilt(log_odds: Floats, count: float) -> float:
    """The log of the factor on the odds that makes `count` the expected number of successes."""

    def equation_at(log_tilt: Floats) -> Equation:
        not_q, q = trial_probabilities(log_odds + log_tilt)
        expected, slope = np.array([[q.sum()], [q @ not_q]])
        return Equation(expected, np.array([count]), slope, np.zeros(1))

    return float(find_roots(equation_at, np.zeros(1), near_the_mode)[0][0])


def _tilted_mass(log_odds: Traced) -> Traced:
    trials = len(log_odds)
    padding = np.full((1 << (trials - 1).bit_length()) - trials, -np.inf)
    return convolve(leaves(anp.concatenate([log_odds, padding])), 1)[: trials + 1, 0]


def log_mass(counts: Ints, p: Traced) -> Traced:
    """For sorted, distinct `counts` from 0 to len(p), and 0 < p < 1. Differentiable in `p`."""
    if len(counts) == 0 or len(p) == 0:
        return np.zeros(len(counts))
    log_odds = anp.log(p) - anp.log1p(-p)
    pieces = []
    while len(counts):
        # No finite tilt makes 0 or len(p) the mean, so stop just short of them.
        log_tilt = _tilt(getval(log_odds), np.clip(counts[0], 0.05, len(p) - 0.05))
        not_q, q = trial_probabilities(getval(log_odds) + log_tilt)
        # Aim beyond the first count, if others follow, to cover more of them at once.
        aim = counts[np.searchsorted(counts, counts[0] + 2 * np.sqrt(q @ not_q), "right") - 1]
        if aim > counts[0] + 2:
            log_tilt = _tilt(getval(log_odds), min(aim, len(p) - 0.05))
        # So slight a tilt gains nothing, and undoing it would add rounding error.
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
