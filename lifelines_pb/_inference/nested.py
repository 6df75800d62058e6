"""Likelihood ratios between a model and the same model with some coefficients held.

Both are maximised at the larger one's plug-in hazards, or they would not be nested. The statistic
is chi squared if the covariance V is the inverse Hessian. Otherwise it is divided by the mean
eigenvalue of V against that inverse, among the tested contrasts (Rao and Scott).
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from lifelines_pb._arrays import Floats
from lifelines_pb._errors import OutOfRange
from lifelines_pb._estimation.firth import Term
from lifelines_pb._estimation.linear import inverse
from lifelines_pb._estimation.maximum import Maximum, find_maximum
from lifelines_pb._estimation.model import Model
from lifelines_pb._estimation.objective import Objective
from lifelines_pb._estimation.problem import Problem, Scaling
from lifelines_pb._estimation.stopping import Controls
from lifelines_pb._inference import variance
from lifelines_pb._inference.chi_squared import Test

_NO_RESIDUALS = 1e-12
_SETTLED = ("converged", "flat")


class NoMaximum(ArithmeticError):
    """The optimiser stopped short, so a likelihood ratio would be wrong."""


def with_columns(model: Model, problem: Problem, columns: list[int]) -> tuple[Model, Problem]:
    """The model of these covariates alone, and of any offset."""
    kept = columns + [-1] * model.has_offset
    reference = None if model.reference is None else model.reference[columns]
    scaling = Scaling(*(part[kept] for part in problem.scaling))
    return (
        replace(model, reference=reference, penalizer=model.penalizer[columns]),
        problem._replace(x=problem.x.take(kept, axis=1), scaling=scaling),
    )


def _covariances(model: Model, problem: Problem, found: Maximum) -> tuple[Floats, Floats]:
    """The inverse Hessian, and the covariance that a fit reports."""
    reported = variance.sandwich if model.robust else variance.model_based
    arguments = model, problem, found.beta, found.point
    return variance.bread(*arguments), reported(*arguments)


class LargerModel:
    """A model at its maximum, or under separation as near its supremum as makes no difference."""

    def __init__(self, model: Model, problem: Problem) -> None:
        found = find_maximum(model, problem, Controls())
        self.runaway = found.runaway
        self.is_recalibrated = bool(
            len(found.runaway) and model.fixes_hazards and not model.cox_times(problem).all()
        )
        """Under separation there is no estimate to take fixed hazards from."""
        if self.is_recalibrated:
            model = replace(model, plug_in="calibrated")
            found = find_maximum(model, problem, Controls())
        if found.outcome != "converged" and not len(self.runaway):
            raise NoMaximum
        self._objective, self._likelihood = Objective.of(model, problem), found.likelihood
        self.estimated = len(model.penalizer)
        self.beta, self._information = found.beta, found.information
        self._value = self._objective.at(found.beta, found.point).value
        self.inverse_hessian, reported = _covariances(model, problem, found)
        self._pair = self.inverse_hessian, reported
        if len(self.runaway) and not np.array_equal(*self._pair):
            # On a plateau the ratio of the two means nothing.
            model = replace(model, firth=True)
            self._pair = _covariances(model, problem, find_maximum(model, problem, Controls()))

    def design_effect(self, contrasts: Floats) -> float:
        """What divides the statistic that tests `contrasts` (k, p)."""
        if np.array_equal(*self._pair):
            return 1.0
        assumed, actual = (contrasts @ matrix @ contrasts.T for matrix in self._pair)
        effect = float(np.trace(inverse(assumed) @ actual)) / len(contrasts)
        if effect < _NO_RESIDUALS:  # as in a constant column, which only a penalty admits
            return 1.0
        # Residuals vanish with a category's events, and the sandwich with them.
        return max(effect, 1.0) if np.abs(contrasts[:, self.runaway]).sum() > 1e-8 else effect

    def held(self, directions: Floats, at: Floats, start: Floats) -> tuple[Floats, Term]:
        """The maximum over `at` plus combinations of `directions`, sought from `start`. The value
        that comes with it is measured from the larger model's."""
        objective = self._objective.within(directions, at)
        guess = None if len(self.runaway) else self._information
        for attempt in ((start, guess), (None, None)):
            found = objective.maximise(self._likelihood, attempt[0], Controls(), guess=attempt[1])
            if found.outcome in _SETTLED and np.isfinite(found.point.value):
                value, gradient = objective.at(found.beta, found.point)
                return found.beta, Term(value - self._value, gradient)
        raise NoMaximum

    def against(self, directions: Floats) -> Test:
        """The test of the model whose coefficients combine the columns of `directions` (p, k)."""
        padding = (0, len(self.beta) - self.estimated)
        # In scipy 1.12, null_space refuses an empty matrix.
        left_out = null_space(directions.T).T if directions.size else np.eye(len(directions))
        contrasts = np.pad(left_out, ((0, 0), padding))
        if not len(contrasts):
            return Test(0, 0.0)
        directions, origin = np.pad(directions, (padding, (0, 0))), self._objective.origin
        smaller = self._objective.within(directions).penalty
        # The maximum of the quadratic model, unless that is a plateau.
        pull = smaller.curvature(self.beta, self._information) @ (self.beta - origin)
        start = origin + smaller.covariance(self.beta, self._information) @ pull
        try:
            drop = -self.held(directions, 0 * origin, origin if len(self.runaway) else start)[
                1
            ].value
        except OutOfRange:
            raise NoMaximum from None
        if drop < -1e-6 * (1 + 1e-4 * abs(self._value)):
            raise NoMaximum
        return Test(len(contrasts), max(2 * drop, 0.0) / self.design_effect(contrasts))

    def without(self, columns: list[int]) -> Test:
        return self.against(np.delete(np.eye(self.estimated), columns, axis=1))
