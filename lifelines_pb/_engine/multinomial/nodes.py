"""The points z at which a generating function is evaluated, to read off its coefficient d:

    P(d) = Re sum_n weight_n phi(z_n) z_n^-d

The sum also picks up the counts that the nodes cannot tell from d. Two lattices keep those
negligible, and the one with fewer nodes is taken.

- For large ties, 7 sigma_k + 6 roots of unity for each count, so that the next count that looks
  like d_k lies far in the tail.
- For small ties, d_k + 1 roots for each count, times one more root that is common to all. The
  first leave only counts of d_k or more, and the common one fixes their sum.

|phi(z)| is at most exp(-u* V u / 2), where u = z - 1 and V is the counts' covariance, and nodes
where that is negligible are dropped. Shapes: counts (times, dimensions); z (dimensions, nodes).
"""

import math
from typing import NamedTuple

import numpy as np

from lifelines_pb._numerics.arrays import Complexes, Floats, OutOfRange

_NEGLIGIBLE = 52.0
"""The value of u* V u past which a node is dropped."""
_ROOTS_NEAR_ONE = 20
"""How many of a large count's roots are not negligible, if the counts are nearly independent."""
MOST_NODES = 4_000_000


class Nodes(NamedTuple):
    log_z: Complexes
    u: Complexes
    weight: Floats
    bound: Floats
    """On |phi|, for each time. (times, nodes)"""


def _roots_past_the_tail(variance: Floats) -> Floats:
    return np.ceil(7 * np.sqrt(np.maximum(variance, 0)) + 6)


def _roots(
    counts: Floats, trials: Floats, variance: Floats, variance_of_sum: Floats
) -> tuple[Floats, Floats]:
    """For each time, the number of roots along each axis of the two lattices."""
    # With this many roots no other possible count looks like d, so more would gain nothing.
    exact = np.maximum(counts, trials[:, None] - counts) + 1
    common = np.minimum(_roots_past_the_tail(variance_of_sum), trials - counts.sum(axis=1) + 1)
    return np.minimum(_roots_past_the_tail(variance), exact), np.column_stack([counts + 1, common])


def expected_number(counts: Floats, trials: Floats) -> Floats:
    """About how many nodes each time needs, whatever the probabilities are."""
    total = counts.sum(axis=1)
    variance = counts * (1 - counts / trials[:, None])
    large, small = _roots(counts, trials, variance, total * (1 - total / trials))
    return np.minimum(np.minimum(large, _ROOTS_NEAR_ONE).prod(axis=1), small.prod(axis=1)) / 2


def _steps(roots: int, largest_u: float) -> Floats:
    """The roots within `largest_u` of 1, as multiples of their angle."""
    if largest_u >= 2 * math.cos(math.pi / (2 * roots)):
        return np.arange(-((roots - 1) // 2), roots // 2 + 1.0)
    last = math.floor(math.asin(largest_u / 2) * roots / math.pi)
    return np.arange(-last, last + 1.0)


def _lattice(roots: Floats, steps: list[Floats]) -> tuple[Floats, Floats]:
    """Angles (axes, nodes) and weights. Of two conjugate nodes, one stands for both."""
    if math.prod(map(len, steps)) > 2 * MOST_NODES:
        raise OutOfRange("the counts of a tied time need too many roots of unity")
    longest = int(np.argmax([len(along) for along in steps]))
    halved = [along[along >= 0] if axis == longest else along for axis, along in enumerate(steps)]
    grid = np.array([axis.ravel() for axis in np.meshgrid(*halved, indexing="ij")])
    is_unpaired = 2 * grid[longest] % roots[longest] == 0
    return 2 * np.pi * grid / roots[:, None], np.where(is_unpaired, 1, 2) / roots.prod()


def choose_nodes(counts: Floats, trials: Floats, covariance: Floats) -> Nodes:
    """Nodes that serve every one of the times, whose counts must be their means."""
    dimensions = counts.shape[1]
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    by_time = _roots(counts, trials, variance, covariance.sum(axis=(1, 2)))
    large, small = (roots.max(axis=0) for roots in by_time)
    # Along axis k, the ellipsoid u* V u <= c reaches as far as sqrt(c (V^-1)_kk).
    precision = np.linalg.inv(covariance + 1e-6 * np.eye(dimensions))
    largest_u = np.sqrt(_NEGLIGIBLE * np.diagonal(precision, axis1=1, axis2=2).max(axis=0))
    steps = [_steps(int(roots), largest) for roots, largest in zip(large, largest_u)]
    if math.prod(map(len, steps)) <= small.prod():
        angle, weight = _lattice(large, steps)
    else:
        angle, weight = _lattice(small, [_steps(int(roots), 2) for roots in small])
        angle = angle[:-1] + angle[-1]
    # Just inside the unit circle, where a round p such as 1/2 gives no factor of exactly 0.
    log_z = 1j * angle - 0.01 * math.e / (1 + counts.sum(axis=1).max())
    u = np.expm1(log_z)
    squares = (u[:, None] * u.conj()).real.reshape(dimensions**2, -1)
    decay = covariance.reshape(len(counts), -1) @ squares
    keep = decay.min(axis=0) <= _NEGLIGIBLE
    return Nodes(log_z[:, keep], u[:, keep], weight[keep], np.exp(-decay[:, keep] / 2))
