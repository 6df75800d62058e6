"""The elastic net's estimates along falling penalties, on arrays.

Each estimate is found by the fitters' own Newton's method and likelihoods. Three things make a
path cheap. The start is extrapolated from the last two estimates. Only a working set of columns is
fitted, and the gradient in all columns then shows whether any other should have entered. And the
information is carried from one penalty to the next by BFGS, as long as the working set stays.

No matrix is larger than the features are. Where a ridge lets in more columns than that allows,
the steps are solved among the rows, by `_PenaltyAmongRows`.
"""

from collections.abc import Callable
from dataclasses import replace
from math import isqrt
from typing import NamedTuple

import numpy as np

from lifelines_pb._likelihoods.adjusted_profile import AdjustedEvaluation, AdjustedProfile
from lifelines_pb._likelihoods.protocol import Likelihood, SurvivalEvaluation
from lifelines_pb._numerics.arrays import TINY, Bools, Floats, Ints, pieces
from lifelines_pb._numerics.linear_algebra import product
from lifelines_pb._optimize.newton import Controls, Optimum, maximise
from lifelines_pb._optimize.penalty import Penalty
from lifelines_pb._risk_sets.sets import RiskSets

_NEARLY_IN = 0.8
"""A column joins the working set once its gradient is this share of its lasso penalty."""
_FEWEST_ADDED = 50
_MOST_STEPS_WITH_OLD_INFORMATION = 6
_MOST_STEPS_AMONG_ROWS = 200
_CONTROLS = Controls(max_steps=200)


class PathProblem(NamedTuple):
    likelihood: Callable[[RiskSets, Floats], Likelihood]
    risk_sets: RiskSets
    x: Floats
    """Standardised, and stored by column."""
    lasso: Floats
    ridge: Floats
    """Each standardised coefficient's two penalties, at an alpha of 1."""

    def penalty_terms(self, alpha: float, columns: Ints | slice) -> tuple[Floats, Floats]:
        """The strength and the share of the lasso, as a `Penalty` takes them."""
        strength = self.lasso[columns] + self.ridge[columns]
        return alpha * strength, self.lasso[columns] / strength

    def at_log_risk(self, log_risk: Floats) -> SurvivalEvaluation:
        likelihood = self.likelihood(self.risk_sets, log_risk[:, None])
        if isinstance(likelihood, AdjustedProfile):  # its `at` prepares for a next call
            return AdjustedEvaluation(likelihood, np.ones(1), None)
        return likelihood.at(np.ones(1))

    def value_and_residuals(self, log_risk: Floats) -> tuple[float, Floats]:
        """The martingale residuals are the gradient in the log risks."""
        evaluation = self.at_log_risk(log_risk)
        return evaluation.value, self.risk_sets.event - evaluation.expected_events()

    def null_gradient(self) -> Floats:
        return product(self.value_and_residuals(np.zeros(len(self.x)))[1], self.x)


class Path(NamedTuple):
    beta: Floats
    """Standardised. (alphas, columns)"""
    converged: Bools


def _positive_definite(information: Floats) -> Floats:
    """More columns than events make it singular, and where they nearly separate the events the
    adjusted profile likelihood is not concave. Only the steps change, and not where they end."""
    matrix = information + np.diag(1e-10 * np.abs(np.diag(information)) + TINY)
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(information)
        return (vectors * np.maximum(values, 1e-10 * np.abs(values).max())) @ vectors.T
    return matrix


class _Evaluation:
    """From the log risks alone. A likelihood's own gradient may take means of every column at every
    event time, which only the information needs."""

    def __init__(
        self, problem: PathProblem, x: Floats, beta: Floats, information: Callable[[], Floats]
    ) -> None:
        self.value, self.residuals = problem.value_and_residuals(product(x, beta))
        self.gradient, self._information = product(self.residuals, x), information

    def information(self) -> Floats:
        return _positive_definite(self._information())


class _WorkingSet:
    """The likelihood in some columns, with the other coefficients at 0."""

    cheap_information = False

    def __init__(self, problem: PathProblem, columns: Ints) -> None:
        self._problem, self.columns, self.size = problem, columns, len(columns)
        self._x = problem.x if self.size == problem.x.shape[1] else problem.x.T[columns].T
        self._likelihood = problem.likelihood(problem.risk_sets, self._x)
        self._null_value = self._likelihood.null_value()
        self._information: Floats | None = None

    def at(self, beta: Floats) -> _Evaluation:
        return _Evaluation(
            self._problem, self._x, beta, lambda: self._likelihood.at(beta).information()
        )

    def null_value(self) -> float:
        return self._null_value

    def maximise(self, alpha: float, start: Floats) -> Optimum[_Evaluation]:
        penalty = Penalty(*self._problem.penalty_terms(alpha, self.columns))
        optimum = maximise(self, penalty, start, _CONTROLS, "", self._information)
        still_serves = optimum.iterations <= _MOST_STEPS_WITH_OLD_INFORMATION
        self._information = optimum.information if still_serves else None
        return optimum


class _AllColumns:
    """The likelihood in far more columns than rows, all of which have a ridge."""

    cheap_information = True

    def __init__(self, problem: PathProblem) -> None:
        self._problem, self.size = problem, problem.x.shape[1]
        self.columns = np.arange(self.size)
        # With the identity for covariates, the coefficients are the rows' log risks.
        self._by_row = problem.likelihood(problem.risk_sets, np.eye(len(problem.x), order="F"))
        self._kernel = np.zeros((len(problem.x), len(problem.x)))
        self._in_kernel = np.zeros(self.size, bool)

    def at(self, beta: Floats) -> _Evaluation:
        """Its gradient is in the coefficients, and its information in the rows' log risks."""
        x = self._problem.x
        return _Evaluation(
            self._problem, x, beta, lambda: self._by_row.at(product(x, beta)).information()
        )

    def null_value(self) -> float:
        return self._by_row.null_value()

    def kernel(self, active: Bools) -> Floats:
        """x diag(1 / ridge) x' over the `active` columns, at an alpha of 1."""
        x, changed = self._problem.x, np.flatnonzero(active != self._in_kernel)
        for piece in pieces(len(changed), len(x)):
            columns = changed[piece]
            weight = np.where(active[columns], 1, -1) / self._problem.ridge[columns]
            self._kernel += (x[:, columns] * weight) @ x[:, columns].T
        self._in_kernel = active
        return self._kernel

    def maximise(self, alpha: float, start: Floats) -> Optimum[_Evaluation]:
        penalty = _PenaltyAmongRows(self._problem, alpha, self.kernel)
        return maximise(self, penalty, start, replace(_CONTROLS, updates=False), "")


class _PenaltyAmongRows(Penalty):
    """Its step takes the information W in the rows' log risks, and never forms x'Wx.

    If a step moves the log risks by v, it ends at b(v) = soft(gradient - x'Wv, lasso) / ridge. So
    v is the root of v - x (b(v) - beta), which is linear for as long as b keeps its signs. Times W
    that is the gradient of a convex function, on which Newton's method has its line search.
    """

    def __init__(
        self, problem: PathProblem, alpha: float, kernel: Callable[[Bools], Floats]
    ) -> None:
        super().__init__(*problem.penalty_terms(alpha, slice(None)))
        self._x, self._alpha, self._kernel = problem.x, alpha, kernel

    def _best(self, gradient: Floats) -> Floats:
        return np.sign(gradient) * np.maximum(np.abs(gradient) - self.lasso, 0) / self.ridge

    def step(self, beta: Floats, gradient: Floats, information: Floats) -> Floats:
        x, moved = self._x, np.zeros(len(self._x))
        best = self._best(gradient)
        for _ in range(_MOST_STEPS_AMONG_ROWS):
            system = np.eye(len(x)) + self._kernel(best != 0) @ information / self._alpha
            direction = np.linalg.solve(system, product(x, best - beta) - moved)
            weighted = information @ direction
            decrease = product(weighted, x)
            whole = self._best(gradient - decrease)
            if (np.sign(whole) == np.sign(best)).all():
                return whole - beta
            # Halve the step until it no longer passes the minimum along its direction.
            for fraction in 0.5 ** np.arange(50):
                best = self._best(gradient - fraction * decrease)
                if weighted @ (moved + fraction * direction) <= decrease @ (best - beta):
                    break
            moved, gradient = moved + fraction * direction, gradient - fraction * decrease
        return best - beta


def _working_set(
    problem: PathProblem, alpha: float, beta: Floats, gradient: Floats
) -> _WorkingSet | _AllColumns:
    """The columns that are in the model, and those that are nearest to entering."""
    active, most = np.flatnonzero(beta), isqrt(problem.x.size)
    excess = np.where(beta == 0, np.abs(gradient) - alpha * problem.lasso, -np.inf)
    if problem.ridge.all() and len(active) + np.count_nonzero(excess > 0) > most:
        return _AllColumns(problem)
    near = np.flatnonzero(excess > (_NEARLY_IN - 1) * alpha * problem.lasso)
    room = max(min(max(len(active), _FEWEST_ADDED), most - len(active)), 1)
    nearest = near[np.argsort(-excess[near], kind="stable")[:room]]
    return _WorkingSet(problem, np.union1d(active, nearest))


def _extrapolated(alphas: Floats, earlier: Floats) -> Floats:
    """A start at the last of `alphas`, from the estimates at the others. No sign changes."""
    if len(earlier) < 2:
        return earlier[-1].copy()
    before, last = np.diff(alphas[-3:])
    start = earlier[-1] + min(last / before, 1) * (earlier[-1] - earlier[-2])
    return np.where(start * earlier[-1] > 0, start, 0)


def solve(problem: PathProblem, alphas: Floats) -> Path:
    """`alphas` are positive, and fall strictly."""
    path = Path(np.zeros((len(alphas), problem.x.shape[1])), np.ones(len(alphas), bool))
    gradient, is_fitted = problem.null_gradient(), np.zeros(problem.x.shape[1], bool)
    working: _WorkingSet | _AllColumns | None = None
    for k, (alpha, beta) in enumerate(zip(alphas, path.beta)):
        if k:
            beta[:] = _extrapolated(alphas[: k + 1], path.beta[:k])
        # The margin keeps rounding from letting a column in at the largest penalty.
        bound, is_solved = alpha * problem.lasso * (1 + 1e-10), working is None
        for _ in range(problem.x.shape[1] + 2):
            if (np.abs(gradient) > bound)[~is_fitted].any():
                del working  # with its copy of the columns
                working = _working_set(problem, alpha, beta, gradient)
                is_fitted[:], is_fitted[working.columns] = False, True
            elif is_solved:
                break
            assert working is not None
            optimum = working.maximise(alpha, beta[working.columns])
            beta[working.columns], path.converged[k] = optimum.beta, optimum.status == "converged"
            if not is_fitted.all():
                gradient = product(optimum.evaluation.residuals, problem.x)
            is_solved = True
            del optimum
            if not path.converged[k]:
                break
        else:
            path.converged[k] = False
    return path
