"""The terms of Breslow's and Efron's denominators: survivors + fraction * failures."""

from typing import NamedTuple

import numpy as np

from lifelines_pb._arrays import Floats, Ints, ranges

_SPELLED_OUT = 128
_GAUSS_NODES = 12


class Terms(NamedTuple):
    time: Ints
    fraction: Floats
    weight: Floats


def _gauss_rule(length: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights that replace a sum over 0 .. length - 1. (len(length), nodes) each"""
    k = np.arange(1, _GAUSS_NODES)
    jacobi = np.zeros((len(length), _GAUSS_NODES, _GAUSS_NODES))
    jacobi[:, k, k - 1] = k / 2 * np.sqrt((length[:, None] ** 2 - k**2) / (4 * k**2 - 1))
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes + (length[:, None] - 1) / 2, vectors[:, 0] ** 2 * length[:, None]


def efron_terms(count: Floats, deaths: Floats) -> Terms:
    """The fractions k / count. Runs of large k are smooth, so Gauss's rule sums them exactly."""
    done = np.where(count < 2 * _SPELLED_OUT, count, _SPELLED_OUT)
    spelled = done.astype(np.intp)
    times = [np.repeat(np.arange(len(count)), spelled)]
    steps = [ranges(np.ones_like(spelled), spelled).astype(float)]
    weights: list[Floats] = [np.ones(len(times[0]))]
    runs = []
    while len(left := np.flatnonzero(done < count)):
        remaining = count[left] - done[left]
        length = np.where(remaining < 1.25 * done[left], remaining, done[left])
        runs.append((left, done[left], length))
        done[left] += length
    if runs:
        run_time, before, length = map(np.concatenate, zip(*runs))
        lengths, which = np.unique(length, return_inverse=True)
        nodes, node_weights = (part[which] for part in _gauss_rule(lengths))
        times.append(np.repeat(run_time, _GAUSS_NODES))
        steps.append((nodes + before[:, None] + 1).ravel())
        weights.append(node_weights.ravel())
    time = np.concatenate(times)
    fraction = np.concatenate(steps) / count[time]
    return Terms(time, fraction, np.concatenate(weights) * (deaths / count)[time])
