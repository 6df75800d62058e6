"""Folds for survival data, and the deviance of a path on the rows that it did not see.

A small fold's own risk sets say little, so a fold is scored by what it adds to the log-likelihood
of the training rows, as Verweij and van Houwelingen proposed:

    deviance = -2 [ l(training and held-out rows) - l(training rows) ],    at the training estimate
"""

from numbers import Integral
from typing import Any

import numpy as np

from lifelines_pb._numerics.arrays import Bools, Floats, Ints, pieces
from lifelines_pb._numerics.linear_algebra import product, row_products
from lifelines_pb._risk_sets.sets import RiskSets, SurvivalRows
from lifelines_pb._sklearn import path
from lifelines_pb._sklearn.base import Parallel, check_cv, delayed

Fold = tuple[Ints, Ints]
"""The training rows and the held-out ones."""


def _dealt(count: int, x: Floats, rows: SurvivalRows) -> list[Fold]:
    """The events go to the folds in turn, by time, and then the censored rows do."""
    if count < 2:
        raise ValueError(f"cv must be 2 folds or more, or None for the path alone, not {count}.")
    if count > len(x):
        raise ValueError(f"cv={count} needs as many rows, and X has {len(x)}. Use fewer folds.")
    # An arbitrary mixture of the features orders a tie, so that the order of the rows does not.
    mixture = row_products(x, np.sin(np.arange(1, x.shape[1] + 1) ** 2))
    fold = np.empty(len(x), np.intp)
    fold[np.lexsort([mixture, rows.stop, ~rows.event])] = np.arange(len(x)) % count
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(count)]


def folds(cv: Any, x: Floats, rows: SurvivalRows) -> list[Fold]:
    """A splitter is given the event indicator as its target."""
    if isinstance(cv, Integral):
        found = _dealt(int(cv), x, rows)
    else:
        positions = np.arange(len(x))
        splits = check_cv(cv).split(x, rows.event)
        found = [(positions[training], positions[held_out]) for training, held_out in splits]
    if not found:
        raise ValueError("cv gave no folds. A generator gives them only once, so pass a list.")
    for k, (training, held_out) in enumerate(found):
        if not len(held_out):
            raise ValueError(f"Fold {k} of cv holds no row out. Give each fold some test rows.")
        if not rows.event[training].any():
            raise ValueError(
                f"Fold {k} of cv has no event among its training rows. Use folds that share the "
                "events out, or cv=None to fit the path alone."
            )
    return found


def _in_time_order(rows: SurvivalRows, chosen: Ints) -> tuple[RiskSets, Ints]:
    ordered = np.sort(chosen)  # the problem's rows are in order of time already
    stop, event, weight = rows.stop[ordered], rows.event[ordered], rows.weight[ordered]
    return RiskSets(SurvivalRows(stop, None, event, weight, None)), ordered


def _deviances(problem: path.PathProblem, alphas: Floats, fold: Fold) -> tuple[Floats, Bools]:
    """For each held-out row, at each penalty; and which of the fits converged."""
    rows = problem.risk_sets.survival_rows
    sets, training = _in_time_order(rows, fold[0])
    alone = problem._replace(risk_sets=sets, x=problem.x.T.take(training, axis=1).T)
    # The log-likelihood grows with the rows, so the penalty that balances it does too.
    fitted = path.solve(alone, alphas * len(training) / len(problem.x))
    sets, both = _in_time_order(rows, np.concatenate(fold))
    together, gains = problem._replace(risk_sets=sets), np.empty(len(alphas))
    for piece in pieces(len(alphas), len(problem.x), cells=max(problem.x.size // 4, 1 << 16)):
        for k, log_risk in enumerate(product(fitted.beta[piece], problem.x.T), piece.start):
            gains[k] = together.at_log_risk(log_risk[both]).value
            gains[k] -= alone.at_log_risk(log_risk[training]).value
    return -2 * gains / len(fold[1]), fitted.converged


def solve(
    problem: path.PathProblem, alphas: Floats, folds: list[Fold], n_jobs: int | None
) -> tuple[path.Path, Floats | None]:
    """The path of all rows, and any folds' deviances (alphas, folds).

    A penalty counts as converged only if it did in every fold too.
    """
    if not folds:
        return path.solve(problem, alphas), None
    tasks = [delayed(_deviances)(problem, alphas, fold) for fold in folds]
    whole, *scored = Parallel(n_jobs=n_jobs)([delayed(path.solve)(problem, alphas), *tasks])
    deviances, converged = zip(*scored)
    whole = whole._replace(converged=whole.converged & np.all(converged, axis=0))
    return whole, np.column_stack(deviances)
