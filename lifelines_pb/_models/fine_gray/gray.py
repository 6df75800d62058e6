"""Gray's (1988) test that one cause has the same cumulative incidence in several groups.

At each event time of a stratum, group r has Y_r at risk, the survival S_r from all causes and the
incidence F_r, both taken just before it. Of its subjects d_r fail of the cause, and e_r of others.

    h_r = Y_r / S_r         the size of the group, less those who would be censored by now
    R_r = h_r (1 - F_r)     those of them who have not failed of the cause
    z_k = sum over times of d_k - d R_k / sum R

Under the hypothesis, the common incidence F rises by d / sum h. An error in the rise of F_r moves
z_k by D_kr = h_k ([k = r] - h_r / sum h) at once. It also moves the later terms, through S_r and
F_r, in proportion to C_kr, the sum of D_kr dF / (1 - F) over later times. With S_r and F now taken
just after the time, the delta method gives these slopes of z_k:

    in the rise of the cause's incidence      D_kr + (1 - (1 - F) / S_r) C_kr
    in that of the other causes'              -(1 - F) / S_r C_kr

Gray's covariance sums their squares times the variances of the rises. On a grid the two rises of
one time also have a covariance, minus their product over Y_r, since nobody fails of both causes.
Without it the test rejects too often, however many the rows, so the p-value comes from a statistic
that is adjusted for it. Strata add up in z and in the covariances.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from lifelines.statistics import StatisticalResult

from lifelines_pb._data import causes, columns, frames, options
from lifelines_pb._data.alerts import shown, warn
from lifelines_pb._data.follow_up import ColumnNames
from lifelines_pb._inference.chi_squared import Test, quadratic_form
from lifelines_pb._numerics.arrays import Bools, Floats, Ints, sum_by
from lifelines_pb._numerics.linear_algebra import gram
from lifelines_pb._risk_sets.sets import SurvivalRows

_MOST_GROUPS = 100


class _Counts(NamedTuple):
    """(times, groups), for each stratum's distinct times in order."""

    at_risk: Floats
    failing: Floats
    competing: Floats
    stratum: Ints

    def running(self, values: Floats, backwards: bool = False) -> Floats:
        """Sums within each stratum over the times before each, or after it."""
        way = slice(None, None, -1 if backwards else 1)
        stratum = self.stratum[way]
        shifted = np.zeros(values.shape)
        shifted[1:] = values[way][:-1] * (stratum[1:] == stratum[:-1])[:, None]
        if stratum[0] == stratum[-1]:
            return shifted.cumsum(axis=0)[way]
        return pd.DataFrame(shifted).groupby(stratum).cumsum().to_numpy()[way]


def _counts(rows: SurvivalRows, is_cause: Bools, group: Ints, groups: int) -> _Counts:
    stride = int(rows.stop.max()) + 1
    key = rows.stop.astype(np.int64)
    if rows.stratum is not None:
        key += rows.stratum.astype(np.int64) * stride
    keys, time = np.unique(key, return_inverse=True)
    leaving, failing, competing = (
        sum_by(time * groups + group, marks.astype(float), len(keys) * groups).reshape(-1, groups)
        for marks in (np.ones(len(key)), is_cause, rows.event & ~is_cause)
    )
    counts = _Counts(leaving, failing, competing, keys // stride)
    counts = counts._replace(at_risk=leaving + counts.running(leaving, backwards=True))
    has_event = (failing + competing).any(axis=1)
    return _Counts._make(field[has_event] for field in counts)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """0 where a group has nobody left."""
    return top / np.where(bottom == 0, np.inf, bottom)


def _untied_share(failing: Floats, at_risk: Floats) -> Floats:
    """The hypergeometric factor by which ties lower the variance of a count."""
    return 1 - _ratio(np.maximum(failing - 1, 0), np.maximum(at_risk - 1, 0))


def _score_and_covariances(counts: _Counts) -> tuple[Floats, Floats, Floats]:
    """z, Gray's covariance, and the adjusted one."""
    at_risk, failing, competing, _ = counts
    surviving = 1 - _ratio(failing + competing, at_risk)
    # A group in which all have failed has nobody at risk later, so its survival is not used.
    before = np.exp(counts.running(np.log(np.where(surviving > 0, surviving, 1))))
    after, size = before * surviving, at_risk / before
    free = size * (1 - counts.running(_ratio(failing, size)))
    all_failing, all_size = failing.sum(axis=1, keepdims=True), size.sum(axis=1, keepdims=True)
    score = (failing - all_failing * free / free.sum(axis=1, keepdims=True)).sum(axis=0)

    rise = all_failing / all_size
    left_before = 1 - counts.running(rise)
    hazard, left_per_survivor = _ratio(rise, left_before), _ratio(left_before - rise, after)
    variance = _ratio(rise, size) * _untied_share(all_failing, all_size * before)
    competing_variance = _ratio(competing, size**2) * _untied_share(competing, at_risk)
    # In a risk set of a few, the estimates could imply a correlation past -1.
    largest = np.sqrt(np.maximum(variance, 0) * competing_variance)
    between = -np.minimum(_ratio(rise * competing, size * at_risk), largest)
    covariance, crossed, excess = np.zeros((3, len(score), len(score)))
    for r in range(len(score)):
        direct = size * ((np.arange(len(score)) == r) - size[:, [r]] / all_size)
        later = counts.running(direct * hazard, backwards=True)
        by_competing = -left_per_survivor[:, [r]] * later
        by_cause = direct + later + by_competing
        covariance += gram(by_cause, variance[:, r]) + gram(by_competing, competing_variance[:, r])
        crossed += gram(by_cause, between[:, r], by_competing)
        excess += gram(by_cause, np.maximum(-variance[:, r], 0))
    # Where a tie is more than a group's survivors could match, its variance comes out negative. If
    # that leaves no covariance matrix, such terms count as 0, as for a tie of all the survivors.
    grays, adjusted = (
        matrix + excess * (np.linalg.eigvalsh(matrix)[0] < -1e-10 * np.trace(matrix + excess))
        for matrix in (covariance, covariance + crossed + crossed.T)
    )
    return score, grays, adjusted


def statistics(rows: SurvivalRows, is_cause: Bools, group: Ints, groups: int) -> tuple[Test, Test]:
    """Gray's, and the adjusted one."""
    score, grays, adjusted = _score_and_covariances(_counts(rows, is_cause, group, groups))
    return quadratic_form(score, grays), quadratic_form(score, adjusted)


def _groups(frame: pd.DataFrame, name: Hashable) -> tuple[Ints, int]:
    group, labels = columns.labels(columns.find(frame, name))
    if len(labels) == 1:
        raise ValueError(
            f"Column {shown(name)} has the one value {shown(labels[0])}, so there are no groups "
            "to compare. Name the column that holds them, and check how the rows were filtered."
        )
    if len(labels) > _MOST_GROUPS or len(labels) == len(frame) > 3:
        raise ValueError(
            f"Column {shown(name)} has {len(labels):,} different labels in {len(frame):,} rows, "
            f"so it looks like an ID or a measurement. Cut it into at most {_MOST_GROUPS} groups, "
            "or make it a covariate of FineGrayFitter."
        )
    columns.warn_of_near_duplicates(frame, name, labels)
    return group, len(labels)


def gray_test(
    df: pd.DataFrame,
    duration_col: Hashable,
    event_col: Hashable,
    group_col: Hashable,
    cause: Any,
    censored: Any = 0,
    strata: list[Hashable] | Hashable = None,
) -> StatisticalResult:
    """Gray's test that one cause has the same cumulative incidence in two or more groups.

    It is to cumulative incidences what the log-rank test is to survival curves. The groups may
    differ in their other causes and in their censoring.

    Parameters
    ----------
    df : pandas.DataFrame
        One row for each subject, followed from time 0.
    duration_col : label
        The time of the event, or of censoring.
    event_col : label
        The cause of each event, as labels of any kind.
    group_col : label
        The groups to compare, at most 100.
    cause : label
        The one in ``event_col`` whose incidence is compared.
    censored : label, default 0
        The label in ``event_col`` that means no event. NaN stands for the missing and blank
        cells, which are otherwise an error. None says that no row is censored.
    strata : label or list of labels, optional
        The groups are compared within each stratum, and the evidence is added up.

    Returns
    -------
    lifelines.statistics.StatisticalResult
        ``test_statistic`` is Gray's, as in R's cmprsk. ``p_value`` is the chi-squared tail of
        ``adjusted_statistic``, with one degree of freedom less than there are groups. The two
        statistics are equal unless the cause is tied with another. On such a grid of times, Gray's
        own rejects a true hypothesis too often.

    See Also
    --------
    FineGrayFitter : For the size of the difference, and for covariates.

    Examples
    --------
    >>> import pandas as pd
    >>> from lifelines_pb import gray_test
    >>> df = pd.DataFrame({
    ...     "year": [1, 1, 1, 2, 2, 2, 3, 3, 3, 3],
    ...     "end": ["lost", "paid", "lost", "paid", 0, "lost", "paid", 0, "lost", 0],
    ...     "rate": ["high", "low", "high", "high", "low", "high", "low", "high", "low", "low"],
    ... })
    >>> result = gray_test(df, "year", "end", "rate", cause="lost")
    >>> round(result.test_statistic, 2), result.degrees_freedom, round(result.p_value, 2)
    (1.79, 1, 0.19)
    """
    cols = ColumnNames(
        duration_col, event_col, None, None, None, None, options.strata_columns(strata)
    )
    causes.require_event_column(cols)
    if group_col is None:
        raise TypeError("group_col is needed: name the column that holds the groups.")
    if group_col in cols.taken:
        raise ValueError(
            f"Column {shown(group_col)} is named as group_col and in another argument too. The "
            "groups cannot also be the times, the causes or strata."
        )
    frame = frames.enter(df, [*cols.taken, group_col])
    followed, _, (code, labels) = causes.learn(frame, cols, censored, None, False)
    is_cause = code == causes.find(cause, labels)
    group, groups = _groups(frame, group_col)
    grays, test = statistics(followed.rows, is_cause, group, groups)
    if test.df == 0:
        raise ValueError(
            f"No two groups of {shown(group_col)} are at risk together when the cause "
            f"{shown(cause)} occurs, so there is nothing to compare. If the strata separate the "
            "groups, leave those strata out."
        )
    if test.df < groups - 1:
        warn(
            f"Some of the {groups} groups of {shown(group_col)} are never at risk with the others "
            f"when the cause {shown(cause)} occurs. The test says nothing of those differences, "
            f"and has {test.df} df in place of {groups - 1}.",
            StatisticalWarning,
        )
    return StatisticalResult(
        test.p,
        grays.statistic,
        test_name="Gray's test",
        null_distribution="chi squared, for adjusted_statistic",
        degrees_freedom=test.df,
        adjusted_statistic=test.statistic,
    )
