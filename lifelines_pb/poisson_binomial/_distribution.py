"""The public functions: checks, certain trials, the support, and the choice of method."""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import grad
from autograd.extend import defvjp, primitive
from autograd.tracer import getval, isbox
from numpy.typing import ArrayLike
from scipy import special

from lifelines_pb._numerics.arrays import Floats, Traced
from lifelines_pb.poisson_binomial._methods import (
    by_characteristic_function,
    by_convolution,
    by_enumeration,
    log_mass,
)

_UNTILTED = {
    "convolution": by_convolution,
    "dft-cf": by_characteristic_function,
    "enumeration": by_enumeration,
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


def _traced(p: Any) -> Traced:
    """Checked probabilities, still in autograd's box if they came in one or in several."""
    if isinstance(getval(p), (list, tuple)) and (isbox(p) or any(map(isbox, p))):
        p = anp.array(list(p))
    values = _probabilities(p)
    return p if isbox(p) else values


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
    # Certain trials have no finite log odds, and only shift the count.
    uncertain = p[(p > 0) & (p < 1)]
    counts = counts - np.sum(p == 1)
    possible = _is_count(counts, len(uncertain))
    distinct, position = np.unique(counts[possible].astype(np.intp), return_inverse=True)
    if method == "fft-tree" or (method == "auto" and log):
        values = log_mass(distinct, uncertain)
        values = values if log else np.exp(values)
    else:
        mass = _UNTILTED.get(method, by_convolution)(uncertain)[distinct]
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


@primitive  # with no derivative of its own, so that a second derivative raises
def _log_exact_cotangent(g: Floats, logs: Floats, p: Floats, counts: Floats) -> Floats:
    """Through the tree for uncertain trials; a certain one has a one-sided derivative."""
    possible = np.isfinite(logs) & (g != 0)
    weight, logs, counts = (
        np.broadcast_to(g, logs.shape)[possible],
        logs[possible],
        counts[possible],
    )
    uncertain, cotangent = (p > 0) & (p < 1), np.zeros(len(p))
    distinct, position = np.unique((counts - np.sum(p == 1)).astype(np.intp), return_inverse=True)
    if uncertain.any() and len(distinct):
        totals = np.bincount(position, weight)
        cotangent[uncertain] = grad(lambda trials: anp.dot(totals, log_mass(distinct, trials)))(
            p[uncertain]
        )
    # The mass is linear in each p, with the slope P(k - 1) - P(k) of the other trials. Leaving out
    # a certain trial only shifts the count.
    for end, step in ((0, -1), (1, 1)):
        if (p == end).any():
            neighbour = _exact(counts + step, p, "fft-tree", log=True)
            cotangent[p == end] = step * weight @ (1 - np.exp(neighbour - logs))
    return cotangent


defvjp(_log_exact, lambda ans, p, counts, method: lambda g: _log_exact_cotangent(g, ans, p, counts))


@primitive
def _mass(p: Traced, counts: Floats, method: str) -> Traced:
    return _exact(counts, np.asarray(p, dtype=float), method, log=False)


@primitive
def _mass_cotangent(g: Floats, p: Floats, counts: Floats) -> Floats:
    """A certain trial can move a mass of 0, which has no logarithm to go through."""
    with np.errstate(all="ignore"):
        logs = _exact(counts, p, "fft-tree", log=True)
        mass = np.exp(logs)
        cotangent = _log_exact_cotangent(g * mass, logs, p, counts)
        for end, step in ((0, -1), (1, 1)):
            if (p == end).any():
                neighbour = _exact(counts + step, p, "fft-tree", log=False)
                cotangent[p == end] = step * g @ (mass - neighbour)
    return cotangent


defvjp(_mass, lambda ans, p, counts, method: lambda g: _mass_cotangent(g, p, counts))


@primitive
def _poisson_mass(mean: Traced, counts: Floats) -> Traced:
    return np.exp(_log_poisson(counts, np.array([mean])))


@primitive
def _poisson_at_most(mean: Traced, counts: Floats) -> Traced:
    return np.where(counts < 0, 0.0, special.pdtr(np.clip(counts, 0, 1e300), mean))


defvjp(
    _poisson_mass,
    lambda ans, mean, counts: lambda g: anp.sum(g * (_poisson_mass(mean, counts - 1) - ans)),
)
defvjp(
    _poisson_at_most, lambda ans, mean, counts: lambda g: -anp.sum(g * _poisson_mass(mean, counts))
)


def _shaped(flat: Traced, counts: Floats) -> Traced:
    return anp.reshape(flat, counts.shape) if counts.ndim else flat[0]


def _log_poisson(counts: Floats, p: Traced) -> Traced:
    mean, possible = anp.sum(p), _is_count(counts, np.inf if np.any(getval(p)) else 0)
    k = np.where(possible, counts, 0)
    log_mean = anp.log(mean) if getval(mean) > 0 else 0.0
    return anp.where(possible, k * log_mean - mean - special.gammaln(k + 1), -np.inf)


def logpmf(k: ArrayLike, p: Any, method: str = "auto") -> Any:
    """The log probability of `k` successes, accurate far beyond where `pmf` underflows.

    Parameters
    ----------
    k : int or array-like
        Numbers of successes.
    p : array-like of shape (n,)
        Each trial's probability of success. autograd can differentiate once in `p`.
    method : str, default "auto"
        As for `pmf`. Where ``"convolution"`` or ``"enumeration"`` would underflow, the tilted tree
        supplies the value.

    Returns
    -------
    float or numpy.ndarray
        In the shape of `k`, and ``-inf`` outside the support.

    Examples
    --------
    >>> import numpy as np
    >>> from autograd import grad
    >>> from lifelines_pb import poisson_binomial
    >>> p = np.full(1000, 0.01)
    >>> print(poisson_binomial.logpmf(900, p).round(2))
    -3823.74
    >>> grad(poisson_binomial.logpmf, 1)(900, p)[:2].round(2)
    array([89.9, 89.9])
    """
    counts, traced = _counts(k, method), _traced(p)
    flat = counts.ravel()
    with np.errstate(divide="ignore", under="ignore"):
        logs = (
            _log_poisson(flat, traced) if method == "poisson" else _log_exact(traced, flat, method)
        )
    return _shaped(logs, counts)


def pmf(k: ArrayLike, p: Any, method: str = "auto") -> Any:
    """The probability of `k` successes.

    Parameters
    ----------
    k : int or array-like
        Numbers of successes.
    p : array-like of shape (n,)
        Each trial's probability of success. autograd can differentiate once in `p`.
    method : str, default "auto"
        The algorithm. Relative accuracy holds however small the result is.

        - ``"auto"``: ``"fft-tree"`` for `logpmf`, and ``"convolution"`` otherwise.
        - ``"convolution"``: direct products in a tree, in quadratic time at worst. Relative
          accuracy.
        - ``"fft-tree"``: products in a tree by FFT, tilted to each `k`. Relative accuracy.
        - ``"enumeration"``: the sum over all outcomes, for at most 24 uncertain trials. Relative
          accuracy.
        - ``"dft-cf"``: the discrete Fourier transform of the characteristic function. Absolute
          accuracy: values below about 1e-15 are noise.
        - ``"poisson"``: the Poisson approximation, whose errors `le_cam_bound` bounds.

    Returns
    -------
    float or numpy.ndarray
        In the shape of `k`, and 0 outside the support.

    Examples
    --------
    >>> from lifelines_pb import poisson_binomial
    >>> poisson_binomial.pmf([0, 1, 2, 3], [0.1, 0.5, 0.8])
    array([0.09, 0.46, 0.41, 0.04])
    """
    counts, traced = _counts(k, method), _traced(p)
    with np.errstate(under="ignore"):
        if method == "poisson":
            return _shaped(_poisson_mass(anp.sum(traced), counts.ravel()), counts)
        return _shaped(_mass(traced, counts.ravel(), method), counts)


def cdf(k: ArrayLike, p: Any, method: str = "auto") -> Any:
    """The probability of at most `k` successes.

    Parameters
    ----------
    k : int or array-like
        Numbers of successes.
    p : array-like of shape (n,)
        Each trial's probability of success. autograd can differentiate once in `p`.
    method : str, default "auto"
        As for `pmf`.

    Returns
    -------
    float or numpy.ndarray
        In the shape of `k`.

    Examples
    --------
    >>> from lifelines_pb import poisson_binomial
    >>> poisson_binomial.cdf([0, 1, 2, 3], [0.1, 0.5, 0.8])
    array([0.09, 0.55, 0.96, 1.  ])
    """
    counts, traced = np.floor(_counts(k, method)), _traced(p)
    if method == "poisson":
        return _shaped(_poisson_at_most(anp.sum(traced), counts.ravel()), counts)
    mass = pmf(np.arange(len(traced) + 1), traced, method)
    # Each tail is summed from its own end, so that the last value is exactly 1.
    lower = anp.cumsum(mass)
    above = anp.cumsum(anp.concatenate([np.zeros(1), mass[:0:-1]]))[::-1]
    table = anp.concatenate([np.zeros(1), anp.where(lower < 0.5, lower, 1 - above)])
    return _shaped(table[np.clip(counts.ravel() + 1, 0, len(mass)).astype(np.intp)], counts)


def le_cam_bound(p: Any) -> Any:
    r"""Le Cam's bound on the error of the Poisson approximation.

    Parameters
    ----------
    p : array-like of shape (n,)
        Each trial's probability of success.

    Returns
    -------
    float
        :math:`2 \sum_i p_i^2`. The absolute errors of ``pmf(k, p, method="poisson")``, over all
        `k`, add up to at most this.

    Examples
    --------
    >>> from lifelines_pb import poisson_binomial
    >>> round(poisson_binomial.le_cam_bound([0.01] * 100), 6)
    0.02
    """
    traced = _traced(p)
    bound = 2 * anp.dot(traced, traced)
    return bound if isbox(bound) else float(bound)
