"""Each row's times, event, weight and stratum, checked against each other."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import StatError

from lifelines_pb._arrays import Bools, Floats, Ints
from lifelines_pb._data import columns, limits
from lifelines_pb._data.alerts import listed, shown
from lifelines_pb._data.times import rank_times, read_times
from lifelines_pb._risk_sets.sets import Follow, RiskSets


class Roles(NamedTuple):
    """Which column is what. None where there is no such column."""

    stop: Hashable
    event: Hashable
    entry: Hashable
    weight: Hashable
    cluster: Hashable
    subject: Hashable
    strata: list[Hashable]

    @property
    def taken(self) -> list[Hashable]:
        return [name for name in [*self[:-1], *self.strata] if name is not None]


class FollowUp(NamedTuple):
    rows: Follow
    times: Floats
    """The distinct times, which the ranks in `rows` refer to."""
    strata: list[Any]
    """The label of each stratum: a tuple if there are several columns."""
    whole_weights: bool

    @property
    def stop(self) -> Floats:
        return self.times[self.rows.stop]

    def by_time(self) -> Ints:
        """The rows in order of time, the censored first, as lifelines has them."""
        return np.argsort(2 * self.rows.stop + self.rows.event, kind="stable")

    def repeats(self, rows: Ints) -> Ints:
        """`rows`, each as often as its whole weight says."""
        weight = self.rows.weight[rows]
        if not self.whole_weights or (weight == 1).all():
            return rows
        if weight.sum() > limits.MOST_LISTED_SUBJECTS:
            raise ValueError(
                f"The weights stand for {weight.sum():,.0f} subjects, and at most "
                f"{limits.MOST_LISTED_SUBJECTS:,} can be listed one by one. Use the columns of "
                "your own frame, and check_assumptions, which needs no such list."
            )
        return np.repeat(rows, weight.astype(np.intp))


class UnseenStratum(ValueError, StatError):
    """A StatError too, because lifelines raises one."""


def read_strata(df: pd.DataFrame, names: list[Hashable]) -> tuple[Ints, list[Any]]:
    codes, found = columns.labels(columns.find(df, names[0]))
    if len(names) == 1:
        return codes, found
    found = [(label,) for label in found]
    for name in names[1:]:
        own_codes, own = columns.labels(columns.find(df, name))
        codes, pairs = pd.factorize(codes * len(own) + own_codes, sort=True)
        found = [(*found[pair // len(own)], own[pair % len(own)]) for pair in pairs]
    return codes, found


def known_strata(df: pd.DataFrame, names: list[Hashable], known: list[Any]) -> Ints:
    """Each row's stratum among those of a fit."""
    if not names:
        return np.zeros(len(df), np.intp)
    codes, found = read_strata(df, names)
    stratum = columns.match_labels(found, known)[codes]
    if (stratum < 0).any():
        row = stratum.argmin()
        raise UnseenStratum(
            f"The stratum {shown(found[codes[row]])} of {listed(names)}, first in row "
            f"{shown(df.index[row])}, was not in the training data, so it has no baseline. The "
            f"fit knows {listed(known)}; recode or drop those rows."
        )
    return stratum


def _weights(df: pd.DataFrame, name: Hashable) -> tuple[Floats, bool]:
    if name is None:
        return np.ones(len(df)), True
    column = columns.find(df, name)
    weight = columns.numbers(column)
    remedy = "Weights must be positive: correct or drop those rows."
    columns.refuse_rows(column, weight <= 0, "value{s} of 0 or less", remedy)
    whole = np.round(weight)
    if (np.abs(weight - whole) <= 1e-12 * weight).all():
        return whole, True
    return weight.copy(), False


def _refuse_interval(df: pd.DataFrame, roles: Roles, bad: Bools, problem: str) -> None:
    if bad.any():
        row = bad.argmax()
        where = f"Row {shown(df.index[row])}"
        if roles.subject is not None:
            where += f" of subject {shown(columns.find(df, roles.subject).iloc[row])}"
        entry, stop = (
            shown(columns.find(df, name).iloc[row]) for name in (roles.entry, roles.stop)
        )
        raise ValueError(
            f"{where} ({shown(roles.entry)} = {entry}, {shown(roles.stop)} = {stop}; "
            f"{bad.sum():,} such in all) {problem}"
        )


def _check_intervals(df: pd.DataFrame, roles: Roles, rows: Follow) -> None:
    assert rows.entry is not None
    _refuse_interval(
        df,
        roles,
        rows.entry > rows.stop,
        "stops before its entry (start). Count both times from the same origin, or drop the row.",
    )
    _refuse_interval(
        df,
        roles,
        (rows.entry == rows.stop) & rows.event,
        "has an event in an interval of length zero. A row is at risk only after its entry "
        "(start): make that earlier, or drop the row.",
    )
    if roles.subject is None:
        return
    owner = columns.labels(columns.find(df, roles.subject))[0]
    if rows.stratum is not None:
        owner = pd.factorize(owner * (rows.stratum.max() + 1) + rows.stratum)[0]
    lasting = np.flatnonzero(rows.entry < rows.stop)
    order = lasting[
        np.argsort((owner * (rows.stop.max() + 1) + rows.entry)[lasting], kind="stable")
    ]
    earlier, later = order[:-1], order[1:]
    clash = (owner[earlier] == owner[later]) & (rows.entry[later] < rows.stop[earlier])
    if clash.any():
        overlaps = np.zeros(len(df), bool)
        overlaps[later[clash]] = True
        other = df.index[earlier[clash][later[clash].argmin()]]
        remedy = "A subject's intervals may have gaps but no overlap: merge or trim them."
        _refuse_interval(df, roles, overlaps, f"overlaps row {shown(other)}. {remedy}")


def read(df: pd.DataFrame, roles: Roles) -> FollowUp:
    columns.require_frame(df)
    if roles.stop is None:
        raise TypeError("duration_col is needed: name the column that holds the durations.")
    stop_column = columns.find(df, roles.stop)
    if len(df) == 0:
        raise ValueError("The DataFrame is empty: it has no rows. Check how it was filtered.")
    times = read_times(stop_column)
    if roles.entry is not None:
        entry_column = columns.find(df, roles.entry)
        entries = read_times(entry_column)
        if (
            columns.is_time_span(stop_column) != columns.is_time_span(entry_column)
            and entries.any()
        ):
            raise TypeError(
                f"One of {shown(roles.entry)} and {shown(roles.stop)} holds time spans and the "
                "other plain numbers, whose unit is unknown. Convert both to one kind."
            )
        times = np.concatenate([times, entries])
    distinct, rank = rank_times(times)
    event = np.ones(len(df), bool)
    if roles.event is not None:
        event = columns.events(columns.find(df, roles.event))
    weight, whole = _weights(df, roles.weight)
    stratum, strata = read_strata(df, roles.strata) if roles.strata else (None, [])
    entry = None if roles.entry is None else rank[len(df) :]
    rows = Follow(rank[: len(df)], entry, event, weight, stratum)
    if entry is not None:
        _check_intervals(df, roles, rows)
    return FollowUp(rows, distinct, strata, whole)


def risk_sets(follow_up: FollowUp, roles: Roles, exact: bool) -> RiskSets:
    if not follow_up.rows.event.any():
        raise ValueError(
            f"Column {shown(roles.event)} has no events: every row is censored, so there is "
            "nothing to estimate. Check that 1 or True marks an event."
        )
    sets = RiskSets(follow_up.rows)
    if exact and sets.deaths.max() > limits.MOST_TIED_EVENTS:
        raise ValueError(
            f"The weights in {shown(roles.weight)} put {sets.deaths.max():,.0f} events at one "
            f"time, and the limit is {limits.MOST_TIED_EVENTS:,}. If they are not counts of "
            "subjects, divide them by a constant and pass robust=True; or use ties='efron'."
        )
    return sets
