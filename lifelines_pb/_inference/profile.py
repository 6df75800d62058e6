"""The ends of a profile-likelihood interval.

The root of twice the fall in log-likelihood is nearly straight in the coefficient, and its slope
comes free with each fit, so Newton's method finds an end in about three fits.
"""

import numpy as np

from lifelines_pb._errors import OutOfRange
from lifelines_pb._inference.nested import LargerModel, NoMaximum

_MOST_FITS = 60
_MOST_FAILED_FITS = 4
_CLOSE = 1e-5
"""To the critical value, relatively. Newton's last step then squares the error."""
_NO_FALL = 1e-7


def profile_end(model: LargerModel, k: int, side: int, z: float) -> float:
    """Where the scaled likelihood ratio of coefficient `k` reaches `z` squared, below the estimate
    if `side` is -1 and above it if 1. Infinite if it never does."""
    beta, axes = model.beta, np.eye(len(model.beta))
    if k in model.runaway and side * beta[k] > 0:
        return side * np.inf
    target = z * np.sqrt(model.design_effect(axes[[k]]))
    others = np.delete(axes[:, : model.estimated], k, axis=1)
    covariance, size = model.inverse_hessian[k], max(1.0, abs(beta[k]))
    distance = target * np.sqrt(covariance[k])
    if len(model.runaway):
        distance = min(distance, size)
    inside, outside, last_fall, last = 0.0, np.inf, -np.inf, beta
    failures = 0
    for _ in range(_MOST_FITS):
        value = beta[k] + side * distance
        start = last + (value - last[k]) * covariance / covariance[k]
        start[k] = value
        try:
            last, (rise, gradient) = model.held(others, value * axes[k], start)
        except (OutOfRange, NoMaximum):
            if (failures := failures + 1) > _MOST_FAILED_FITS:
                raise
            distance = (inside + distance) / 2
            continue
        root, slope = np.sqrt(max(-2 * rise, 0)), -side * gradient[k]
        if root > target:
            outside = distance
        elif outside == np.inf and distance >= 4 * size and -rise < last_fall + _NO_FALL:
            return side * np.inf
        else:
            inside, last_fall = distance, -rise
        newton = distance + (target - root) * root / slope if slope > 0 and root > 0 else np.inf
        if abs(root - target) <= _CLOSE * target and slope > 0:
            return float(beta[k] + side * newton)
        if outside == np.inf:
            distance = min(newton, 2 * distance)
        else:
            distance = newton if inside < newton < outside else (inside + outside) / 2
    raise NoMaximum
