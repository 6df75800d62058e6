"""The recursive convolution: polynomials multiplied in pairs, one autograd primitive per level.

    prod_i (1 - q_i + q_i z) = sum_k PB(k; q) z^k

A level is an array (coefficients, polynomials). Its first half is multiplied with its second
half, so one call serves any number of independent trees.
"""

import numpy as np
from scipy import fft

from lifelines_pb._numerics.arrays import Floats, Traced
from lifelines_pb._numerics.primitives import Pullback, primitive_in

_LONGEST_DIRECT = 17
"""Longer polynomials are multiplied by FFT, whose error is relative to the largest coefficient."""


def trial_probabilities(log_odds: Floats, limit: float = 708.0) -> Floats:
    """1 - q and q, stacked, each with full relative accuracy down to exp(-limit)."""
    both = np.empty((2, *log_odds.shape))
    not_q, q = both
    # exp overflows a little past the default limit.
    np.exp(np.minimum(np.maximum(log_odds, -limit, out=q), limit, out=q), out=q)
    np.reciprocal(np.add(q, 1, out=not_q), out=not_q)
    q *= not_q
    return both


@primitive_in(1)
def leaves(log_odds: Floats, limit: float = 708.0) -> tuple[Floats, Pullback]:
    """The polynomials 1 - q + qz, with q = 0 below log odds of -`limit`: (m,) to (2, m)."""
    level = trial_probabilities(log_odds, limit)
    level[1] *= log_odds > -limit
    return level, lambda g: ((g[1] - g[0]) * level[0] * level[1],)


def _windows(rows: Floats, length: int) -> Floats:
    """Each run of `length` rows, as a view: (n, m) to (n - length + 1, length, m)."""
    rows = np.ascontiguousarray(rows)
    shape, row_step = (len(rows) - length + 1, length, rows.shape[1]), rows[0].nbytes
    # Far less overhead than `sliding_window_view`, which matters at many small levels.
    return np.ndarray(shape, float, rows, 0, (row_step, row_step, rows.itemsize))


@primitive_in(1)
def convolve_halves(level: Floats) -> tuple[Floats, Pullback]:
    """The next level of the tree: (c, 2m) to (2c - 1, m)."""
    length, half = len(level), level.shape[1] // 2
    if length > _LONGEST_DIRECT:
        size = fft.next_fast_len(2 * length - 1, real=True)
        spectrum = fft.rfft(level, size, axis=0)
        product = fft.irfft(spectrum[:, :half] * spectrum[:, half:], size, axis=0)[: 2 * length - 1]
    elif length == 2:
        product = np.empty((3, half))
        np.multiply(level[:, :half], level[:, half:], out=product[::2])
        np.einsum("cm,cm->m", level[:, :half], level[::-1, half:], out=product[1])
    else:
        padded = np.zeros((3 * length - 2, half))
        padded[length - 1 : 1 - length] = level[:, half:]
        product = np.einsum("kcm,cm->km", _windows(padded, length), level[::-1, :half])
    return product, lambda g: (_correlate(g, level),)


def _correlate(cotangent: Floats, level: Floats) -> Floats:
    length, half = len(level), level.shape[1] // 2
    # A product's derivative in one factor is a correlation with the other factor.
    partner = level.reshape(length, 2, half)[:, ::-1]
    if length > _LONGEST_DIRECT:
        size = fft.next_fast_len(2 * length - 1, real=True)
        spectrum = fft.rfft(cotangent, size, axis=0)[:, None] * fft.rfft(partner, size, 0).conj()
        return fft.irfft(spectrum, size, axis=0)[:length].reshape(level.shape)
    return np.einsum("kcm,csm->ksm", _windows(cotangent, length), partner).reshape(level.shape)


def convolve(level: Traced, trees: int) -> Traced:
    """Multiply until only the roots are left. Polynomial k belongs to tree k % trees."""
    while level.shape[1] > trees:
        level = convolve_halves(level)
    return level
