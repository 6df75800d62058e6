"""The public functions: checks, certain trials, the support, and the choice of method."""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import grad
from autograd.extend import defvjp, primitive
from autograd.tracer import getval, isbox
from numpy.typing import ArrayLike
from scipy import special

from lifelines_pb._arrays import Floats, Traced
from lifelines_pb.poisson_binomial import _methods
from lifelines_pb.poisson_binomial._tilted import log_mass

_UNTILTED = {
    "convolution": _methods.by_convolution,
    "dft-cf": _methods.by_characteristic_function,
    "enumeration": _methods.by_enumeration,
}
_METHODS = ("auto", "fft-tree", *_UNTILTED, "poisson")
_SMALLEST_TRUSTED = 1e-280


def _probabilities(p: Any) -> Floats:
    values = np.asarray(getval(p), dtype=float)
    if values.ndim != 1:
        raise ValueError(f"p must hold one probability per trial, and has shape {values.shape}.")
    bad = ~((values >= 0) & (values <= 1))
    if bad.any():
        raise ValueError(f"p must lie between 0 and 1, and p[{bad.argmax()}] is {values[bad][0]}.")
    return values


def _counts(k: ArrayLike, method: str) -> Floats:
    if method not in _METHODS:
        raise ValueError(f"method={method!r} is unknown. The choices are {_METHODS}.")
    counts = np.asarray(k, dtype=float)
    if np.isnan(counts).any():
        raise ValueError("k holds NaN; it must hold numbers of successes.")
    return counts


def _is_count(counts: Floats, most: float) -> np.ndarray:
    return (counts >= 0) & (counts <= most) & (counts == np.floor(counts)) & np.isfinite(counts)


def _exact(counts: Floats, p: Floats, method: str, log: bool) -> Floats:
    uncertain = p[(p > 0) & (p < 1)]
    counts = counts - np.sum(p == 1)
    possible = _is_count(counts, len(uncertain))
    distinct, position = np.unique(counts[possible].astype(np.intp), return_inverse=True)
    if method == "fft-tree" or (method == "auto" and log):
        values = log_mass(distinct, uncertain)
        values = values if log else np.exp(values)
    else:
        mass = _UNTILTED.get(method, _methods.by_convolution)(uncertain)[distinct]
        values = np.log(mass) if log else mass
        if log and method != "dft-cf":
            lost = mass < _SMALLEST_TRUSTED
            values[lost] = log_mass(distinct[lost], uncertain)
    result = np.full(counts.shape, -np.inf if log else 0.0)
    result[possible] = values[position]
    return result


@primitive
def _log_exact(p: Traced, counts: Floats, method: str) -> Traced:
    return _exact(counts, np.asarray(p, dtype=float), method, log=True)


def _log_exact_cotangent(g: Floats, logs: Floats, p: Floats, counts: Floats) -> Floats:
    """Through the tree for uncertain trials; a certain one has a one-sided derivative."""
    possible = np.isfinite(logs)
    weight, logs, counts = (
        np.broadcast_to(g, logs.shape)[possible],
        logs[possible],
        counts[possible],
    )
    uncertain, cotangent = (p > 0) & (p < 1), np.zeros(len(p))
    distinct, position = np.unique((counts - np.sum(p == 1)).astype(np.intp), return_inverse=True)
    if uncertain.any() and len(distinct):
        totals = np.bincount(position, weight)
        cotangent[uncertain] = grad(lambda own: anp.dot(totals, log_mass(distinct, own)))(
            p[uncertain]
        )
    for end, step in ((0, -1), (1, 1)):
        if (p == end).any():
            neighbour = _exact(counts + step, p, "fft-tree", log=True)
            cotangent[p == end] = step * weight @ (1 - np.exp(neighbour - logs))
    return cotangent


defvjp(_log_exact, lambda ans, p, counts, method: lambda g: _log_exact_cotangent(g, ans, p, counts))


def _log_poisson(counts: Floats, p: Traced) -> Traced:
    mean, possible = anp.sum(p), _is_count(counts, np.inf if np.any(getval(p)) else 0)
    own = np.where(possible, counts, 0)
    log_mean = anp.log(mean) if getval(mean) > 0 else 0.0
    return anp.where(possible, own * log_mean - mean - special.gammaln(own + 1), -np.inf)


def logpmf(k: ArrayLike, p: Any, method: str = "auto") -> Any:
    """The log probability of `k` successes: -inf outside the support.

    autograd can differentiate it once in `p`. Where "convolution" or "enumeration" would
    underflow, the tilted tree supplies the value.
    """
    if isinstance(p, (list, tuple)) and any(map(isbox, p)):
        p = anp.array(p)
    counts, values = _counts(k, method), _probabilities(p)
    traced, flat = p if isbox(p) else values, counts.ravel()
    with np.errstate(divide="ignore", under="ignore"):
        logs = (
            _log_poisson(flat, traced) if method == "poisson" else _log_exact(traced, flat, method)
        )
    return anp.reshape(logs, counts.shape) if counts.ndim else logs[0]


def pmf(k: ArrayLike, p: ArrayLike, method: str = "auto") -> Any:
    """The probability of `k` successes: 0 outside the support."""
    counts, values = _counts(k, method), _probabilities(p)
    with np.errstate(under="ignore"):
        if method == "poisson":
            return np.exp(_log_poisson(counts, values))[()]
        return _exact(counts.ravel(), values, method, log=False).reshape(counts.shape)[()]


def cdf(k: ArrayLike, p: ArrayLike, method: str = "auto") -> Any:
    """The probability of at most `k` successes."""
    counts, values = np.floor(_counts(k, method)), _probabilities(p)
    if method == "poisson":
        below = special.pdtr(np.clip(counts, 0, 1e300), values.sum())
        return np.where(counts < 0, 0.0, below)[()]
    mass = pmf(np.arange(len(values) + 1), values, method)
    # Each tail is summed from its own end, so that the last value is exactly 1.
    lower, above = np.cumsum(mass), np.append(np.cumsum(mass[:0:-1])[::-1], 0)
    table = np.append(0, np.where(lower < 0.5, lower, 1 - above))
    return table[np.clip(counts + 1, 0, len(mass)).astype(np.intp)][()]


def le_cam_bound(p: ArrayLike) -> float:
    """2 sum p^2: a bound on the sum over all k of |pmf - the Poisson approximation|."""
    values = _probabilities(p)
    return float(2 * values @ values)
