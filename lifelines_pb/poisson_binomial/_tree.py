"""The recursive convolution: polynomials multiplied in pairs, one autograd node per level.

A level is an array (coefficients, polynomials). Its first half is multiplied with its second
half, so one call serves any number of independent trees.
"""

import numpy as np
from autograd.extend import defvjp, primitive
from scipy import fft

from lifelines_pb._arrays import Floats, Ints, Traced

_LONGEST_DIRECT = 17


def chances(log_odds: Floats, out: Floats | None = None) -> tuple[Floats, Floats]:
    """q and 1 - q, each with full relative accuracy. `out` takes them in reverse order."""
    against, q = np.empty((2, len(log_odds))) if out is None else out
    np.maximum(log_odds, -708.0, out=against)  # exp overflows a little further on
    np.exp(np.negative(against, out=against), out=against)
    np.add(against, 1, out=q)
    np.reciprocal(q, out=q)
    against *= q
    return q, against


@primitive
def leaves(log_odds: Traced, slots: Ints, width: int) -> Traced:
    """The polynomials 1 - q + qz at `slots`, and the constant 1 elsewhere. (2, width)"""
    padded = np.full(width, -np.inf)
    padded[slots] = log_odds
    level = np.empty((2, width))
    chances(padded, out=level)
    level[1] *= level[1] > 1e-307  # the padding is exact
    return level


defvjp(leaves, lambda ans, _, slots, width: lambda g: ((g[1] - g[0]) * ans[0] * ans[1])[slots])


@primitive
def convolve_halves(level: Traced) -> Traced:
    """The next level of the tree: (c, 2m) to (2c - 1, m)."""
    length, half = len(level), level.shape[1] // 2
    if length > _LONGEST_DIRECT:
        size = fft.next_fast_len(2 * length - 1, real=True)
        spectrum = fft.rfft(level, size, axis=0)
        return fft.irfft(spectrum[:, :half] * spectrum[:, half:], size, axis=0)[: 2 * length - 1]
    product = np.zeros((2 * length - 1, half))
    right = level[:, half:]
    for k in range(length):
        product[k : k + length] += level[k, :half] * right
    return product


def _correlate(cotangent: Floats, level: Floats) -> Floats:
    length, half = len(level), level.shape[1] // 2
    partner = level.reshape(length, 2, half)[:, ::-1]
    if length > _LONGEST_DIRECT:
        size = fft.next_fast_len(2 * length - 1, real=True)
        spectrum = fft.rfft(cotangent, size, axis=0)[:, None] * fft.rfft(partner, size, 0).conj()
        return fft.irfft(spectrum, size, axis=0)[:length].reshape(level.shape)
    result = np.empty((length, 2, half))
    for k in range(length):
        np.einsum("cm,csm->sm", cotangent[k : k + length], partner, out=result[k])
    return result.reshape(level.shape)


defvjp(convolve_halves, lambda ans, level: lambda g: _correlate(g, level))


def convolve(log_odds: Traced, slots: Ints, trees: int, depth: int) -> Traced:
    """The roots of `trees` trees of 2**depth leaves. Slot s belongs to tree s % trees."""
    level = leaves(log_odds, slots, trees << depth)
    for _ in range(depth):
        level = convolve_halves(level)
    return level
