"""Cumulative incidences averaged over a sample, and the terms of their errors.

Let S be survival, D_j the slope of p_j in log mu_j, and R_kj the incidence of cause k that is still
to come after time j. With mu_jl = lambda_jl r_l, the mean incidence at time t has the slope

    mean(S_(j-1) D_jkl - mu_jl R_kj) + lambda_jl mean(r_l R_kt)

in the log hazard of cause l at each time j up to t. One mean does not depend on t and the other
does not depend on j, so no subject needs a table of j by t. The same means, with each subject's
share multiplied by a covariate, give the slope in its coefficient.
"""

import numpy as np

from lifelines_pb._engine.multinomial.probabilities import cause_probabilities
from lifelines_pb._models.competing_risks.baseline import Steps, steps
from lifelines_pb._numerics.arrays import Floats, Ints, pieces, sum_by

_PIECE_CELLS = 1 << 17
_LARGEST_LOG = 300.0
"""A hazard this large leaves nothing to come, and the cap keeps its product with that 0."""


def _running(values: Floats) -> Floats:
    """Sums over the first axis, from the empty one."""
    total = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=total[1:])
    return total


def _dense(baseline: Steps, per_cell: Floats) -> Floats:
    values = np.zeros((*baseline.log_hazard.shape, per_cell.shape[1]))
    values[baseline.cells.time, baseline.cells.cause] = per_cell
    return values


def _capped_exp(log_values: Floats) -> Floats:
    return np.exp(np.minimum(log_values, _LARGEST_LOG))


def _sums(
    baseline: Steps, log_risk: Floats, factors: Floats, passed: Ints
) -> tuple[Floats, Floats, Floats]:
    """The subjects' incidences (len(passed), causes, subjects), and the two means above for each
    column of `factors`. Those are (times, k, l, factors) and (len(passed), k, l, factors)."""
    causes, hazard = len(log_risk), _capped_exp(baseline.log_hazard)
    log_mu = baseline.log_hazard[..., None] + log_risk
    at = cause_probabilities(log_mu, baseline.is_infinite[:, None, None])
    failing = np.exp(-_running(at.total)[:-1]) * at.by_cause
    # Summed from the end, since the total less the incidence so far would cancel.
    to_come = _running(failing[::-1])[::-1]

    def summed(values: Floats, by_subject: Floats = factors) -> Floats:
        flat = values.reshape(-1, len(factors)) @ by_subject
        return flat.reshape(*values.shape[:2], factors.shape[1])

    earlier = summed(failing)[:, :, None] * np.eye(causes)[:, :, None]
    later, exposed = np.empty((len(passed), *earlier.shape[1:])), failing * at.exposure
    for other, risk in enumerate(_capped_exp(log_risk)):
        ahead = summed(to_come, risk[:, None] * factors)
        earlier[:, :, other] -= summed(exposed * at.share[:, other, None])
        earlier[:, :, other] -= hazard[:, other, None, None] * ahead[1:]
        later[:, :, other] = ahead[passed]
    return _running(failing)[passed], earlier, later


def of_stratum(
    baseline: Steps, log_risk: Floats, factors: Floats, passed: Ints
) -> tuple[Floats, Floats, Floats]:
    """The subjects' incidences after `passed` event times (subjects, causes, len(passed)), and two
    slopes of their sum.

    `factors` (subjects, 1 + columns) has each subject's share, then that times its covariates. The
    first slope is in the log hazard of each cell up to the last time (cells, causes, len(passed)).
    The second is in each
    cause's coefficient of each column, at fixed hazards (causes, columns, causes, len(passed)).
    """
    baseline = steps(baseline.cells, 0, passed.max(initial=0))  # later times add nothing
    # Subjects with equal risk scores have one curve.
    distinct, which = np.unique(log_risk, axis=1, return_inverse=True)
    (times, causes), which = baseline.log_hazard.shape, which.ravel()
    factors = sum_by(which, factors, distinct.shape[1])
    values = np.empty((len(passed), causes, len(factors)))
    earlier, later = (np.zeros((n, causes, causes, factors.shape[1])) for n in (times, len(passed)))
    for some in pieces(len(factors), min((times + 1) * causes, _PIECE_CELLS // 16), _PIECE_CELLS):
        values[..., some], first, second = _sums(baseline, distinct[:, some], factors[some], passed)
        earlier += first
        later += second
    hazard, time, cause = (
        _capped_exp(baseline.log_hazard),
        baseline.cells.time,
        baseline.cells.cause,
    )
    by_cell = hazard[time, cause, None, None] * later[..., 0].T[cause]
    by_cell += earlier[time, :, cause, :1]
    by_cell *= time[:, None, None] < passed
    by_x = _running(earlier)[passed]
    by_x += _running(hazard)[passed, None, :, None] * later
    return values.T[which], by_cell, by_x[..., 1:].transpose(2, 3, 1, 0)


def whitened(baseline: Steps, by_cell: Floats) -> Floats:
    """From slopes in the log hazards (cells, k), which are correlated within a time, to slopes in
    as many independent variables of variance 1."""
    baseline = steps(baseline.cells, 0, baseline.cells.time[: len(by_cell)].max(initial=-1) + 1)
    cells, occurs = baseline.cells, np.isfinite(baseline.log_hazard)
    covariance = _dense(baseline, cells.covariance) * occurs[:, None]
    variances, axes = np.linalg.eigh(covariance)
    root = (axes * np.sqrt(np.maximum(variances, 0))[:, None]) @ axes.swapaxes(1, 2)
    return (root @ _dense(baseline, by_cell))[cells.time, cells.cause]
