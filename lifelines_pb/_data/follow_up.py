"""Each row's times, event, weight and stratum, checked against each other.

`learn` reads a training frame and decides what its weights and clusters are. `read` takes any later
frame as that fit would. Both give a `FollowUp`, whose rows hold only ranks and codes, with the
times and labels beside them, so that the risk sets need no pandas.

Unless ``weight_type`` says otherwise, an exact tie method takes whole weights for counts of
subjects and any others for sampling weights, and an approximate one treats them as R does. Sampling
weights are rescaled, so that their unit has no effect on the fit.
"""

import re
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import StatError, StatisticalWarning

from lifelines_pb._data import columns, frames, limits, times
from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._data.frames import one_at_a_time
from lifelines_pb._data.options import require_choice
from lifelines_pb._numerics.arrays import Bools, Floats, Ints
from lifelines_pb._risk_sets.sets import RiskSets, SurvivalRows
from lifelines_pb._risk_sets.survival_data import WeightType

WEIGHT_TYPES = (None, "frequency", "sampling")
_EVENT_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_EVENT_LETTERS = ({"y": 1.0, "n": 0.0}, {"t": 1.0, "f": 0.0})
_LIKELY_EVENT = re.compile(r"(\d\W*)?(dead|die|death|deceas|expir|event$|fail|relap|recur|progr)")


class ColumnNames(NamedTuple):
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
    rows: SurvivalRows
    times: Floats
    """The distinct times, which the ranks in `rows` refer to."""
    strata: list[Any]
    """The label of each stratum: a tuple if there are several columns."""
    weight_type: WeightType
    spans: bool | None = None
    """Whether the times were time spans, not numbers. None for a fit that did not record it."""
    single_precision: bool = False
    """Whether the times have lost digits to it."""
    clusters: int | None = None
    """How many the fit had."""
    weight_unit: float = 1.0
    """The weights in `rows` are the column's, divided by this."""

    @property
    def stop(self) -> Floats:
        return self.times[self.rows.stop]

    @property
    def subjects(self) -> Floats:
        """How many each row holds: one, unless the weights are counts."""
        weight = self.rows.weight
        return weight if self.weight_type.are_counts else np.ones(len(weight))

    def by_time(self) -> Ints:
        """The rows in order of time, the censored first, as lifelines has them."""
        return np.argsort(2 * self.rows.stop + self.rows.event, kind="stable")

    def repeats(self, rows: Ints) -> Ints:
        """`rows`, each as often as it counts."""
        weight = self.subjects[rows]
        if (weight == 1).all():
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


def _combined(parts: list[tuple[Ints, list[Any]]]) -> tuple[Ints, list[Any]]:
    codes, found = parts[0]
    if len(parts) == 1:
        return codes, found
    found = [(label,) for label in found]
    for next_codes, labels in parts[1:]:
        # Renumbering after each column keeps the codes below the number of rows.
        codes, pairs = pd.factorize(codes * len(labels) + next_codes, sort=True)
        found = [(*found[pair // len(labels)], labels[pair % len(labels)]) for pair in pairs]
    return codes, found


@one_at_a_time
def known_strata(df: pd.DataFrame, names: list[Hashable], known: list[Any]) -> Ints:
    """Each row's stratum among those of a fit."""
    if not names:
        return np.zeros(len(df), np.intp)
    parts = [columns.labels(columns.find(df, name)) for name in names]
    if len(names) > 1:
        for k, (_, found) in enumerate(parts):
            levels = list(dict.fromkeys(label[k] for label in known))
            matches = zip(found, columns.match_labels(found, levels))
            found[:] = [label if at < 0 else levels[at] for label, at in matches]
    codes, found = _combined(parts)
    stratum = columns.match_labels(found, known)[codes]
    if (stratum < 0).any():
        row = stratum.argmin()
        raise UnseenStratum(
            f"The stratum {shown(found[codes[row]])} of {listed(names)}, first in row "
            f"{shown(df.index[row])}, was not in the training data, so it has no baseline. The "
            f"fit knows {listed(known)}; recode or drop those rows."
        )
    return stratum


def _refuse_interval(df: pd.DataFrame, cols: ColumnNames, bad: Bools, problem: str) -> None:
    if bad.any():
        row = bad.argmax()
        where = f"Row {shown(df.index[row])}"
        if cols.subject is not None:
            where += f" of subject {shown(columns.find(df, cols.subject).iloc[row])}"
        entry, stop = (shown(columns.find(df, name).iloc[row]) for name in (cols.entry, cols.stop))
        raise ValueError(
            f"{where} ({shown(cols.entry)} = {entry}, {shown(cols.stop)} = {stop}; "
            f"{bad.sum():,} such in all) {problem}"
        )


def _check_intervals(
    df: pd.DataFrame, cols: ColumnNames, rows: SurvivalRows, subject: Ints | None
) -> None:
    assert rows.entry is not None
    _refuse_interval(
        df,
        cols,
        rows.entry > rows.stop,
        "stops before its entry (start). Count both times from the same origin, or drop the row.",
    )
    _refuse_interval(
        df,
        cols,
        (rows.entry == rows.stop) & rows.event,
        "has an event in an interval of length zero. A row is at risk only after its entry "
        "(start): make that earlier, or drop the row.",
    )
    if subject is None:
        return
    earlier, later = overlapping(rows, subject)
    if len(later):
        overlaps = np.zeros(len(df), bool)
        overlaps[later] = True
        other = df.index[earlier[later.argmin()]]
        remedy = "A subject's intervals may have gaps but no overlap: merge or trim them."
        _refuse_interval(df, cols, overlaps, f"overlaps row {shown(other)}. {remedy}")


def overlapping(rows: SurvivalRows, subject: Ints) -> tuple[Ints, Ints]:
    """The earlier and the later row of pairs in which one subject is at risk twice at once."""
    assert rows.entry is not None
    # A subject may be at risk in several strata at once, as for several kinds of event.
    if rows.stratum is not None:
        subject = pd.factorize(subject * (rows.stratum.max() + 1) + rows.stratum)[0]
    lasting = np.flatnonzero(rows.entry < rows.stop)
    order = lasting[
        np.argsort((subject * (rows.stop.max() + 1) + rows.entry)[lasting], kind="stable")
    ]
    # In order of subject and entry, any overlap shows between two neighbours.
    earlier, later = order[:-1], order[1:]
    clash = (subject[earlier] == subject[later]) & (rows.entry[later] < rows.stop[earlier])
    return earlier[clash], later[clash]


def _recode_statement(column: pd.Series, is_event: Callable[[Any], bool]) -> str:
    """The end of a message: a statement that names the cells as they stand in the frame."""
    name = shown(column.name)
    marks = [
        cell if isinstance(cell, (str, bytes)) else _int_if_whole(columns.as_number(cell) or 0.0)
        for cell in columns.distinct(column)[1]
        if is_event(cell)
    ]
    test = f" == {shown(marks[0])}" if len(marks) == 1 else f".isin([{listed(marks)}])"
    return f"df[{name}] = df[{name}]{test}.{frames.pandas_note()}"


def _int_if_whole(code: float) -> float:
    return int(code) if code.is_integer() else code


def _event_words(column: pd.Series) -> dict[str, float]:
    """The words that the column may use. Any other is refused."""
    found = columns.labels(column)[1]
    used = {label.lower() for label in found if isinstance(label, str)}
    # A letter is read only beside its opposite: F may also be a failure.
    words = _EVENT_WORDS | max(_EVENT_LETTERS, key=lambda pair: len(used & set(pair)))

    unknown = [x for x in found if isinstance(x, str) and columns.as_number(x, words) is None]
    # A date or a decimal comma gets a better message when it is read as a number.
    if unknown and not any(columns.has_comma(label) or columns.is_date(label) for label in unknown):
        likely = [label for label in unknown if _LIKELY_EVENT.match(label.lower())]
        marks = likely + [x for x in found if columns.as_number(x, words) == 1] or unknown[-1:]
        row = column.index[(column.astype(object).map(columns.tidy) == unknown[0]).argmax()]
        raise columns.BadValues(
            f"Column {shown(column.name)} holds {shown(unknown[0])} in row {shown(row)}. Its "
            f"labels are {listed(found)}, and events must be 1/0, true/false or yes/no. If "
            f"{listed(marks)} is the event, recode it: "
            f"{_recode_statement(column, lambda cell: columns.tidy(cell) in marks)}"
        )
    return words


def event_indicators(column: pd.Series, has_all_codes: bool = True) -> Bools:
    """Codes other than 0 and 1 are judged only in a column that `has_all_codes`."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        # The usual column holds only 0 and 1, and two counts show that.
        marks = column.to_numpy()
        if np.count_nonzero(happened := marks == 1) == np.count_nonzero(marks):
            return happened
    words = {} if column.dtype.kind in "fiubmM" else _event_words(column)
    values = columns.numbers(column, "Code events as 1/0, true/false or yes/no.", words)
    happened = values != 0
    if not (has_all_codes and (happened & (values != 1)).any()):
        return happened
    codes = [_int_if_whole(code) for code in np.unique(values).tolist()]
    usual = 2 if happened.all() else 1
    event = usual if usual in codes else codes[-1]
    recoding = _recode_statement(column, lambda cell: columns.as_number(cell, words) == event)
    problem = f"Column {shown(column.name)} has the codes {listed(codes)}"
    if happened.all():
        raise ValueError(
            f"{problem} and no 0, so every row would count as an event, where R would take 2 for "
            f"the event and 1 for censoring. If {event} is the event, recode it: {recoding}"
        )
    warn(
        f"{problem}, and every code but 0 counts as an event. To study one of them, recode it: "
        f"{recoding}",
        StatisticalWarning,
    )
    return happened


class Weights(NamedTuple):
    values: Floats
    type: WeightType
    unit: float = 1.0
    """What the column's numbers were divided by."""


def _positive_weights(df: pd.DataFrame, name: Hashable) -> tuple[Floats, bool]:
    """The weights, and whether all of them are whole numbers."""
    column = columns.find(df, name)
    weight = columns.numbers(column)
    remedy = "Weights must be positive: correct or drop those rows."
    columns.refuse_rows(column, weight <= 0, "value{s} of 0 or less", remedy)
    # Counts that were computed, as share * total, are whole only to rounding error.
    whole = np.round(weight)
    if (np.abs(weight - whole) <= 1e-12 * weight).all():
        return whole, True
    return weight.copy(), False


def _weight_unit(weight: Floats, event: Bools) -> float:
    """The mean over the failing rows, which splitting rows in time leaves as it is. Penalties then
    weigh against as many events as were seen."""
    failing = weight[event] if event.any() else weight
    largest = failing.max()
    return float(largest * (failing / largest).mean())  # so equal weights become exactly 1


def _learn_weights(
    df: pd.DataFrame, name: Hashable, event: Bools, asked: str | None, exact: bool
) -> Weights:
    """Those of a training frame. `asked` is ``weight_type``, and `exact` is of the tie method."""
    require_choice("weight_type", asked, WEIGHT_TYPES)
    if name is None:
        if asked is not None:
            raise ValueError(
                f"weight_type={asked!r} says what the weights mean, and there are none. Name "
                "their column in weights_col, or leave weight_type out."
            )
        return Weights(np.ones(len(df)), WeightType.FREQUENCY)
    weight, is_whole = _positive_weights(df, name)
    if asked is None and not exact:
        kind = WeightType.WHOLE_AS_IN_R if is_whole else WeightType.FRACTIONAL_AS_IN_R
        return Weights(weight, kind)
    if is_whole and asked != "sampling":
        return Weights(weight, WeightType.FREQUENCY)
    if asked == "frequency":
        raise ValueError(
            f"The weights in {shown(name)} are not whole numbers, so they cannot be counts of "
            'subjects. Correct them, or pass weight_type="sampling".'
        )
    unit = _weight_unit(weight, event)
    return Weights(weight / unit, WeightType.SAMPLING, unit)


def _weights_as_fitted(df: pd.DataFrame, name: Hashable, kind: WeightType, unit: float) -> Weights:
    """Those of any frame, for a fit whose weights had this `kind` and `unit`."""
    if name is None:
        return Weights(np.ones(len(df)), kind)
    weight, is_whole = _positive_weights(df, name)
    if kind.are_counts and not is_whole:
        kind = WeightType.FRACTIONAL_AS_IN_R
    return Weights(weight / unit, kind, unit)


Labels = dict[Hashable, tuple[Ints, list[Any]]]
EventReader = Callable[[pd.Series], Bools]
WeightReader = Callable[[Bools], Weights]
"""From each row's event."""


def _read(
    df: pd.DataFrame, cols: ColumnNames, read_events: EventReader, read_weights: WeightReader
) -> tuple[FollowUp, Labels]:
    if cols.stop is None:
        raise TypeError("duration_col is needed: name the column that holds the durations.")
    stop_column = columns.find(df, cols.stop)
    if len(df) == 0:
        raise ValueError("The DataFrame is empty: it has no rows. Check how it was filtered.")
    if cols.entry is None:
        stops = all_times = times.read_times(stop_column)
    else:
        stops, entries = times.read_intervals(stop_column, columns.find(df, cols.entry))
        all_times = np.concatenate([stops, entries])
    # Entries and stops are ranked together, so that rounding error cannot part equal ones.
    distinct, rank = times.rank_times(all_times)
    event = np.ones(len(df), bool)
    if cols.event is not None:
        event = read_events(columns.find(df, cols.event))
    named = [name for name in [*cols.strata, cols.subject] if name is not None]
    labels = {name: columns.labels(columns.find(df, name)) for name in named}
    stratum, strata = _combined([labels[n] for n in cols.strata]) if cols.strata else (None, [])
    entry = None if cols.entry is None else rank[len(df) :]
    subject = None if cols.subject is None else labels[cols.subject][0]
    weight, weight_type, unit = read_weights(event)
    rows = SurvivalRows(rank[: len(df)], entry, event, weight, stratum)
    if entry is not None:
        _check_intervals(df, cols, rows, subject)
    spans, single = columns.is_time_span(stop_column), times.lost_digits(stop_column, stops)
    return FollowUp(rows, distinct, strata, weight_type, spans, single, weight_unit=unit), labels


@one_at_a_time
@frames.noting_pandas_code
def read(
    df: pd.DataFrame,
    cols: ColumnNames,
    read_events: EventReader = event_indicators,
    weight_type: WeightType = WeightType.FREQUENCY,
    weight_unit: float = 1.0,
) -> FollowUp:
    """The follow-up of rows that a model, fitted with such weights, is to be judged on."""

    df = frames.enter(df, cols.taken)
    read_weights = partial(_weights_as_fitted, df, cols.weight, weight_type, weight_unit)
    return _read(df, cols, read_events, lambda _: read_weights())[0]


@one_at_a_time
@frames.noting_pandas_code
def learn(
    df: pd.DataFrame,
    cols: ColumnNames,
    weight_type: str | None,
    exact: bool,
    read_events: EventReader = event_indicators,
) -> tuple[FollowUp, Ints | None]:
    """The follow-up of a training frame, and each row's cluster.

    Sampling weights need robust errors, so the subjects are then the clusters if no others are.
    """

    read_weights = partial(_learn_weights, df, cols.weight, asked=weight_type, exact=exact)
    data, labels = _read(df, cols, read_events, read_weights)
    if cols.cluster is None and not data.weight_type.are_counts:
        cols = cols._replace(cluster=cols.subject)
    cluster = None
    if cols.cluster is not None:
        column = columns.find(df, cols.cluster)
        if cols.cluster not in labels:
            labels[cols.cluster] = columns.labels(column)
        cluster, found = labels[cols.cluster]
        require_clusters(cols.cluster, len(found))
        data = data._replace(clusters=len(found))
    for name, (_, found) in labels.items():
        columns.warn_of_near_duplicates(df, name, found)
    return data, cluster


def require_clusters(name: Hashable, count: int) -> None:
    if count == 1:
        raise ValueError(
            f"Column {shown(name)} has one value, and robust errors need many clusters. Name the "
            "column that identifies them."
        )


def risk_sets(follow_up: FollowUp, cols: ColumnNames, exact: bool) -> RiskSets:
    if not follow_up.rows.event.any():
        raise ValueError(
            f"Column {shown(cols.event)} has no events: every row is censored, so there is "
            "nothing to estimate. Check that 1 or True marks an event."
        )
    sets = RiskSets(follow_up.rows)
    if exact and follow_up.weight_type.are_counts and sets.deaths.max() > limits.MOST_TIED_EVENTS:
        raise ValueError(
            f"The weights in {shown(cols.weight)} put {sets.deaths.max():,.0f} events at one "
            f"time, and the limit is {limits.MOST_TIED_EVENTS:,}. If they are not counts of "
            "subjects, pass weight_type='sampling'; or use ties='efron'."
        )
    return sets
