"""Likelihood ratios between a model and the same model with some coefficients held.

Both are maximised at the larger one's plug-in hazards, or they would not be nested. The statistic
is chi squared if the covariance V is the inverse Hessian. Otherwise it is divided by the mean
eigenvalue of V against that inverse, among the tested contrasts (Rao and Scott).
"""

import numpy as np
from scipy.linalg import null_space

from lifelines_pb._inference.chi_squared import Test
from lifelines_pb._inference.covariance import bread, model_based, sandwich
from lifelines_pb._inference.model import Maximum, Model
from lifelines_pb._numerics.arrays import Floats, OutOfRange
from lifelines_pb._numerics.linear_algebra import inverse
from lifelines_pb._optimize.criterion import Term
from lifelines_pb._optimize.newton import Controls
from lifelines_pb._risk_sets.survival_data import SurvivalData

_NO_RESIDUALS = 1e-12
_ROUNDING = 1e-10
"""Of a log-likelihood. A p value would show its square root."""
_SETTLED = ("converged", "flat")
_FULLY = Controls(precision=1e-11)
"""A ratio has the square of a fit's error, but the eigenvalue that divides it has all of it."""


class NoMaximum(ArithmeticError):
    """The optimiser stopped short, so a likelihood ratio would be wrong."""


def _covariances(found: Maximum) -> tuple[Floats, Floats]:
    """The inverse Hessian, and the covariance that a fit reports."""
    reported = sandwich if found.model.robust else model_based
    arguments = found.model, found.data, found.beta, found.evaluation
    return bread(*arguments), reported(*arguments)


class LargerModel:
    """A model at its maximum, or under separation as near its supremum as makes no difference."""

    def __init__(self, model: Model, data: SurvivalData) -> None:
        found = model.maximise(data, _FULLY)
        self.diverging = found.diverging
        self.is_recalibrated = len(self.diverging) > 0 and model.without_plug_in(data) is not model
        """Under separation there is no estimate to take fixed hazards from."""
        if self.is_recalibrated:
            model = model.without_plug_in(data)
            found = model.maximise(data, _FULLY)
        if found.status != "converged" and not len(self.diverging):
            raise NoMaximum
        self._criterion, self._likelihood = model.criterion(data), found.likelihood
        self.beta, self._information = found.beta, found.information
        self._value = self._criterion.at(found.beta, found.evaluation).value
        self._covariances = _covariances(found)
        self.inverse_hessian = self._covariances[0]
        if len(self.diverging) and not np.array_equal(*self._covariances):
            # On a plateau the ratio of the two means nothing.
            self._covariances = _covariances(model.with_finite_maximum().maximise(data, Controls()))

    def design_effect(self, contrasts: Floats) -> float:
        """What divides the statistic that tests `contrasts` (k, p)."""
        if np.array_equal(*self._covariances):
            return 1.0
        assumed, actual = (contrasts @ matrix @ contrasts.T for matrix in self._covariances)
        effect = float(np.trace(inverse(assumed) @ actual)) / len(contrasts)
        if effect < _NO_RESIDUALS:  # as in a constant column, which only a penalty admits
            return 1.0
        # Residuals vanish with a category's events, and the sandwich with them.
        return max(effect, 1.0) if np.abs(contrasts[:, self.diverging]).sum() > 1e-8 else effect

    def held(self, directions: Floats, at: Floats, start: Floats) -> tuple[Floats, Term]:
        """The maximum over `at` plus combinations of `directions`, sought from `start`. The value
        that comes with it is measured from the larger model's."""
        criterion = self._criterion.within(directions, at)
        guess = None if len(self.diverging) else self._information
        for beta, information in ((start, guess), (None, None)):  # failing that, afresh from `at`
            found = criterion.maximise(self._likelihood, beta, Controls(), guess=information)
            if found.status in _SETTLED and np.isfinite(found.evaluation.value):
                value, gradient = criterion.at(found.beta, found.evaluation)
                return found.beta, Term(value - self._value, gradient)
        raise NoMaximum

    def against(self, directions: Floats) -> Test:
        """The test of the model whose coefficients combine the columns of `directions` (p, k)."""
        # In scipy 1.12, null_space refuses an empty matrix.
        contrasts = null_space(directions.T).T if directions.size else np.eye(len(directions))
        if not len(contrasts):
            return Test(0, 0.0)
        start = zero = np.zeros(len(self.beta))
        if not len(self.diverging):  # the maximum of the quadratic model, unless that is a plateau
            smaller = self._criterion.within(directions).penalty
            slope = smaller.curvature(self.beta, self._information) @ self.beta
            start = smaller.covariance(self.beta, self._information) @ slope
        try:
            drop = -self.held(directions, zero, start)[1].value
        except OutOfRange:
            raise NoMaximum from None
        if drop < -1e-6 * (1 + 1e-4 * abs(self._value)):  # the larger fit missed its maximum
            raise NoMaximum
        statistic = 2 * drop if drop > _ROUNDING else 0.0
        return Test(len(contrasts), statistic / self.design_effect(contrasts))

    def without(self, columns: list[int]) -> Test:
        return self.against(np.delete(np.eye(len(self.beta)), columns, axis=1))


_MOST_FITS = 60
_MOST_FAILED_FITS = 4
_CLOSE = 1e-5
"""To the critical value, relatively. Newton's last step then squares the error."""
_NO_FALL = 1e-7


def profile_end(model: LargerModel, k: int, side: int, z: float) -> float:
    """Where the scaled likelihood ratio of coefficient `k` reaches `z` squared, below the estimate
    if `side` is -1 and above it if 1. Infinite if it never does.

    The root of twice the fall in log-likelihood is nearly straight in the coefficient, and its
    slope comes free with each fit, so Newton's method finds an end in about three fits.
    """
    beta, axes = model.beta, np.eye(len(model.beta))
    if k in model.diverging and side * beta[k] > 0:
        return side * np.inf
    target = z * np.sqrt(model.design_effect(axes[[k]]))
    others = np.delete(axes, k, axis=1)
    covariance, size = model.inverse_hessian[k], max(1.0, abs(beta[k]))
    distance = target * np.sqrt(covariance[k])
    if len(model.diverging):
        distance = min(distance, size)
    inside, outside, last_fall, last = 0.0, np.inf, -np.inf, beta
    failures = 0
    for _ in range(_MOST_FITS):
        value = beta[k] + side * distance
        # The others start where their regression on this coefficient puts them.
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
            return side * np.inf  # far out, the profile has levelled off
        else:
            inside, last_fall = distance, -rise
        newton = distance + (target - root) * root / slope if slope > 0 and root > 0 else np.inf
        if abs(root - target) <= _CLOSE * target and slope > 0:
            return float(beta[k] + side * newton)
        # Newton's step, at most doubling until the end is bracketed and kept in the bracket after.
        if outside == np.inf:
            distance = min(newton, 2 * distance)
        else:
            distance = newton if inside < newton < outside else (inside + outside) / 2
    raise NoMaximum
