"""The event column of competing risks: each row's cause of failure, or the label for none."""

import re
from collections.abc import Callable, Hashable
from enum import Enum
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._data import columns, follow_up
from lifelines_pb._data.alerts import UnknownName, listed, shown, warn
from lifelines_pb._data.follow_up import ColumnNames, FollowUp
from lifelines_pb._numerics.arrays import Bools, Ints

MOST_CAUSES = 100
_MANY_CAUSES = 10
_FEW_ROWS = 5
_DOUBTFUL_ROWS = 20
_LIKELY_CENSORED = re.compile(
    r"(\d\W*)?(censor.*|alive|none|no|no event|false|event.free)|0(\.0+)?"
)


class Causes(NamedTuple):
    code: Ints
    """Each row's position among the labels, or -1 if it is censored."""
    labels: list[Any]


def _position(label: Any, known: list[Any]) -> int:
    """-1 if it is none of the `known` labels, even in another type."""
    if not pd.api.types.is_hashable(label):
        raise TypeError(f"Expected one label, not {type(label).__name__}.")
    return int(columns.match_labels([columns.tidy(label)], known)[0])


def _check_not_identifiers(column: pd.Series, rows_of_each: Ints) -> None:
    causes, usual = len(rows_of_each), np.median(rows_of_each)
    all_differ = causes > 3 and rows_of_each.max() == 1
    if all_differ or causes > MOST_CAUSES or (causes > _MANY_CAUSES and usual < _FEW_ROWS):
        raise ValueError(
            f"Column {shown(column.name)} has {causes:,} different labels in {len(column):,} rows, "
            "so it looks like an ID or a measurement, not a cause of failure. Name the column "
            f"that holds the causes. If these are causes, merge the rare ones: at most "
            f"{MOST_CAUSES} can be fitted, or {_MANY_CAUSES} if most have under {_FEW_ROWS} rows."
        )
    if causes > _MANY_CAUSES and usual < _DOUBTFUL_ROWS:
        warn(
            f"Column {shown(column.name)} has {causes} causes, most with under {_DOUBTFUL_ROWS} "
            "rows. If it is an ID, name the column that holds the causes. If these are causes, "
            "merge the rare ones.",
            StatisticalWarning,
        )


def _check_none_censored(column: pd.Series, censored: Any, found: list[Any]) -> None:
    """No row has the label `censored`. That is either so, or the wrong label."""
    problem = f"No row of {shown(column.name)} has the label censored={shown(censored)}"
    for label in found:
        spelt = columns.spelling(label)
        if spelt == columns.spelling(censored) or _LIKELY_CENSORED.fullmatch(str(spelt)):
            raise ValueError(
                f"{problem}, and {shown(label)} would count as a cause. If it means no event, pass "
                f"censored={shown(label)}. If no row is censored, pass censored=None."
            )
    warn(
        f"{problem}, so each of {listed(found)} counts as a cause. If one of them means no event, "
        "name it in censored=. If no row is censored, pass censored=None.",
        StatisticalWarning,
    )


def _means_missing(label: Any) -> bool:
    if isinstance(label, (str, bytes)):
        return not label.strip()
    return label is not None and pd.api.types.is_scalar(label) and pd.isna(label)


def _refuse_missing(column: pd.Series, missing: Bools) -> None:
    remedy = (
        "If they had no event, give them the label that censored= names, or pass "
        "censored=float('nan') if they are all the censored rows. If their cause is unknown, give "
        "them a label of their own, such as 'unknown'. Or drop those rows."
    )
    problem = "missing label{s} (NaN or blank)"
    columns.refuse_rows(column, missing, problem, remedy, columns.BadValues)


def _labels(column: pd.Series) -> tuple[Ints, list[Any]]:
    first = column.iloc[column.notna().argmax()]
    if column.dtype == object and isinstance(first, Enum):
        members = list(type(first))  # they cannot be sorted, so they keep their own order
        if set(column.dropna()) <= set(members):
            column = column.astype(pd.CategoricalDtype(members))
    codes, found = columns.labels_or_missing(column)
    return codes, [int(x) if isinstance(x, float) and x.is_integer() else x for x in found]


def require_event_column(cols: ColumnNames) -> None:
    if cols.event is None:
        raise TypeError("event_col is needed: name the column that holds the causes.")
    if cols.taken.count(cols.event) > 1:
        raise ValueError(
            f"Column {shown(cols.event)} is named as event_col and in another argument too. The "
            "causes are the outcome, and cannot also be times, strata, weights or clusters."
        )


def _coded(column: pd.Series, censored: Any) -> tuple[Ints, list[Any], Bools]:
    """Each row's position among the column's labels, those labels, and which are causes."""
    codes, found = _labels(column)
    if _means_missing(censored):
        no_event = len(found)
        codes, found = np.where(codes < 0, no_event, codes), [*found, censored]
    else:
        _refuse_missing(column, codes < 0)
        no_event = -1 if censored is None else _position(censored, found)
    return codes, found, np.arange(len(found)) != no_event


def known(column: pd.Series, censored: Any, labels: list[Any]) -> Ints:
    """As `Causes.code`, among the `labels` of a fit. Some of them may not occur."""
    codes, found, is_cause = _coded(column, censored)
    position = np.where(is_cause, columns.match_labels(found, labels), -1)
    remedy = (
        f"Its causes are {listed(labels)}, and it has censored={shown(censored)}. Recode those "
        "rows, or drop them."
    )
    is_unseen = (is_cause & (position < 0))[codes]
    columns.refuse_rows(column, is_unseen, "label{s} that the fit has not seen", remedy)
    return position[codes]


def _read(df: pd.DataFrame, name: Hashable, censored: Any) -> Causes:
    """`censored` is the label for no event: NaN for the missing cells, or None if there is none."""
    column = columns.find(df, name)
    codes, found, is_cause = _coded(column, censored)
    if not is_cause.any():
        raise ValueError(
            f"Column {shown(name)} has no events: every row has the label censored="
            f"{shown(censored)}, so there is nothing to estimate. Check that label."
        )
    _check_not_identifiers(column, np.bincount(codes, minlength=len(found))[is_cause])
    columns.warn_of_near_duplicates(df, name, found)
    labels = [label for label, keep in zip(found, is_cause) if keep]
    code = np.where(is_cause, np.cumsum(is_cause) - 1, -1)[codes]
    if censored is not None and (code >= 0).all():
        _check_none_censored(column, censored, labels)
    return Causes(code, labels)


def learn(
    df: pd.DataFrame,
    cols: ColumnNames,
    censored: Any,
    weight_type: str | None,
    exact: bool,
    events_among: Callable[[Causes], Bools] = lambda found: found.code >= 0,
) -> tuple[FollowUp, Ints | None, Causes]:
    """What `follow_up.learn` gives, and the causes. By default every failure is an event."""
    # Read when the follow-up asks for the events, so that errors come in every fitter's order.
    found = cache(lambda: _read(df, cols.event, censored))
    rows, cluster = follow_up.learn(df, cols, weight_type, exact, lambda _: events_among(found()))
    return rows, cluster, found()


def find(label: Any, labels: list[Any]) -> int:
    """The position of a cause that the caller names."""
    position = _position(label, labels)
    if position < 0:
        raise UnknownName(f"There is no cause {shown(label)}. The causes are {listed(labels)}.")
    return position
