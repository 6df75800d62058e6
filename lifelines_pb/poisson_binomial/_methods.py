"""The whole probability mass function of trials with 0 < p < 1, without tilting."""

import numpy as np

from lifelines_pb._numerics.arrays import Floats
from lifelines_pb.poisson_binomial._tree import convolve, leaves

MOST_ENUMERATED = 24
_FIRST_LEVELS = 4
_NEGLIGIBLE = 1e-320


def logit(p: Floats) -> Floats:
    return np.log(p) - np.log1p(-p)


def by_enumeration(p: Floats) -> Floats:
    if len(p) > MOST_ENUMERATED:
        raise ValueError(
            f"Enumeration of {len(p):,} uncertain trials has 2**{len(p)} outcomes, and the limit "
            f"is {MOST_ENUMERATED} trials. Use method='auto', which is exact too."
        )
    chance, successes = np.ones(1), np.zeros(1, np.uint8)
    for own in p:
        chance = np.concatenate([chance * (1 - own), chance * own])
        successes = np.concatenate([successes, successes + 1])
    return np.array([chance[successes == k].sum() for k in range(len(p) + 1)])


def by_convolution(p: Floats) -> Floats:
    """Every term is positive, so nothing cancels. Tails that underflow are not carried along."""
    trees = max(1, -(-len(p) >> _FIRST_LEVELS))
    spare = np.full((trees << _FIRST_LEVELS) - len(p), -np.inf)
    roots = convolve(leaves(np.append(logit(p), spare)), trees)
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
    z_less_one = np.expm1(-2j * np.pi * np.arange(size // 2 + 1) / size)
    values = np.ones(len(z_less_one), complex)
    for own in p:
        values *= 1 + own * z_less_one
    return np.maximum(np.fft.irfft(values, size), 0)  # what is below 0 is rounding noise
