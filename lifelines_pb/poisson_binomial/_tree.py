"""The recursive convolution: polynomials multiplied in pairs, one autograd node per level.

A level is an array (coefficients, polynomials). Its first half is multiplied with its second
half, so one call serves any number of independent trees.
"""

import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval
from scipy import fft

from lifelines_pb._arrays import Floats, Traced

_LONGEST_DIRECT = 17


def chances(log_odds: Floats, limit: float = 708.0) -> Floats:
    """1 - q and q, stacked, each with full relative accuracy down to exp(-limit)."""
    both = np.empty((2, *log_odds.shape))
    against, q = both
    np.clip(log_odds, -limit, limit, out=against)  # exp overflows a little past the default
    np.exp(np.negative(against, out=against), out=against)
    np.add(against, 1, out=q)
    np.reciprocal(q, out=q)
    against *= q
    return both


@primitive
def leaves(log_odds: Traced, level: Floats) -> Traced:
    """Record that the polynomials 1 - q + qz of `level` begin with those of `log_odds`."""
    return level


defvjp(leaves, lambda ans, x, _: lambda g: ((g[1] - g[0]) * ans[0] * ans[1])[: len(x)])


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


def climb(level: Traced, trees: int) -> Traced:
    """Multiply until only the roots are left. Polynomial k belongs to tree k % trees."""
    while level.shape[1] > trees:
        level = convolve_halves(level)
    return level


def convolve(log_odds: Traced, trees: int, depth: int) -> Traced:
    """The roots of `trees` trees of 2**depth leaves. Spare leaves are the constant 1."""
    level = np.zeros((2, trees << depth))
    level[0] = 1
    level[:, : len(log_odds)] = chances(getval(log_odds))
    level *= level > 1e-307  # what met the limit
    return climb(leaves(log_odds, level), trees)
