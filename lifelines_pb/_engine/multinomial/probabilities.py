"""A subject's probability of failing from each cause within one interval.

    M = sum_k mu_k      s_k = mu_k / M      p_k = (1 - exp(-M)) s_k      survival: exp(-M)

With h = 1 - M / expm1(M), the derivatives in log mu are

    d log p_k / d log mu_l = [k = l] - h s_l
    -d2 log p_k / d log mu2 = h diag(s) - (h - dh / d log M) s s'      for every k

Where all at risk fail, M is infinite and only the shares s remain. Shapes: log mu is
(..., causes, subjects), and a matrix for each subject is (..., causes, causes, subjects).
"""

from dataclasses import dataclass
from functools import cached_property

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from lifelines_pb._numerics.arrays import Bools, Floats, Ints, Traced

_LIMIT = 600.0
"""Past this log M, either way, every probability is at its limit to the last bit."""


def diagonal(vector: Floats) -> Floats:
    return vector[..., :, None, :] * np.eye(vector.shape[-2])[:, :, None]


def outer(left: Floats, right: Floats) -> Floats:
    return left[..., :, None, :] * right[..., None, :, :]


@dataclass(frozen=True)
class CauseProbabilities:
    log_share: Traced
    share: Traced
    log_total: Traced
    """log M, with an axis of length 1 for the causes."""
    total: Traced
    failing: Traced
    """1 - exp(-M)."""

    @cached_property
    def by_cause(self) -> Traced:
        return self.failing * self.share

    @property
    def log_by_cause(self) -> Traced:
        # Below the limit `failing` is held, and the second term restores the true log M.
        return self.log_share + (anp.log(self.failing) + anp.minimum(self.log_total + _LIMIT, 0))

    def of(self, outcomes: Ints) -> Traced:
        """The probabilities of some outcomes, of which 0 is survival and k + 1 is cause k."""
        if outcomes[0] == 1 and len(outcomes) == self.share.shape[-2]:
            return self.by_cause
        return anp.concatenate([anp.exp(-self.total), self.by_cause], axis=-2)[..., outcomes, :]

    @cached_property
    def exposure(self) -> Floats:
        """h: a failure from k has the score [k = l] - h s_l, as a survivor has -M s_l."""
        return 1 - self._unexposed

    @cached_property
    def _unexposed(self) -> Floats:
        return self.total * np.exp(-self.total) / self.failing

    @cached_property
    def exposure_slope(self) -> Floats:
        """dh / d log M."""
        return self._unexposed * np.maximum(self.total - self.exposure, 0)

    def slopes(self) -> Floats:
        """d p_k / d log mu_l."""
        return diagonal(self.by_cause) - outer(self.by_cause, self.exposure * self.share)

    def slopes_of(self, outcomes: Ints) -> Floats:
        surviving = -(self.total * np.exp(-self.total) * self.share)[..., None, :, :]
        return np.concatenate([surviving, self.slopes()], axis=-3)[..., outcomes, :, :]

    def failure_information(self) -> Floats:
        """Minus the second derivative of log p_k."""
        mixing = (self.exposure - self.exposure_slope) * self.share
        return diagonal(self.exposure * self.share) - outer(mixing, self.share)

    def curvature_of(self, factor: Floats) -> Floats:
        """The second derivative of sum_k factor_k p_k."""
        term, exposed = factor * self.by_cause, self.exposure * self.share
        whole = term.sum(axis=-2, keepdims=True)
        mixed = outer(term, exposed)
        rest = outer(exposed, exposed) - self.failure_information()
        return diagonal(term) - mixed - mixed.swapaxes(-2, -3) + whole[..., None, :] * rest


def cause_probabilities(log_mu: Traced, all_fail: Bools | bool) -> CauseProbabilities:
    """autograd can follow this. `all_fail` broadcasts against the subjects."""
    # The shift cancels, so autograd may treat it as a constant.
    top = getval(log_mu).max(axis=-2, keepdims=True)
    relative = log_mu - top
    scaled = anp.exp(relative)
    scaled_total = anp.sum(scaled, axis=-2, keepdims=True)
    log_scaled_total = anp.log(scaled_total)
    log_total = log_scaled_total + np.where(all_fail, 2 * _LIMIT, top)
    total = anp.exp(anp.clip(log_total, -_LIMIT, _LIMIT))
    return CauseProbabilities(
        relative - log_scaled_total, scaled / scaled_total, log_total, total, -anp.expm1(-total)
    )
