"""The first pass: check each partition, and keep a small table that stands for all of them.

The table has a row with each time, each event time of each stratum, each level and each code of
the event. The readers of a fit in memory then learn from it just what they would from the whole
frame, and give the same warnings. It also has a random sample, for a start and for typical values.
"""

import ast
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from lifelines_pb._data import columns, covariates, follow_up, formula
from lifelines_pb._data.alerts import listed, shown
from lifelines_pb._data.follow_up import ColumnNames, FollowUp
from lifelines_pb._data.formula.design import Coded
from lifelines_pb._models.cox.partitioned.passes import stacked
from lifelines_pb._numerics.arrays import Bools, Floats, Ints, max_by, sum_by
from lifelines_pb._numerics.linear_algebra import dot

SAMPLE_ROWS = 20_000
MOST_EVENT_TIMES = 100_000
"""Those of all strata together."""
MOST_VALUES = 200_000
"""Of a column of times or labels."""
FEWER_TIMES = (
    "Round the times up to a coarser grid, as in df[name] = np.ceil(df[name] / width) * width, or "
    "use fewer strata."
)

read_events = partial(follow_up.event_indicators, has_all_codes=False)


def _refuse_learning(code: str) -> ValueError:
    return ValueError(
        f"The term {code!r} learns from the whole column, which a fit to a Dask DataFrame never "
        "holds. Write the numbers into the formula, as in I((x - 40) / 10), poly(x, 2, raw=True) "
        "or bs(x, knots=[30, 50], lower_bound=0, upper_bound=100); df['x'].mean().compute() gives "
        "a mean. Or compute the term as a column of the frame."
    )


def _learns_nothing(call: ast.Call) -> bool:
    """Whether the arguments of a stateful transform leave nothing to the data."""
    given = {keyword.arg: ast.unparse(keyword.value) for keyword in call.keywords}
    given = {name: value for name, value in given.items() if value != "None"}
    if formula.expressions.called(call) == "poly":
        return given.get("raw") == "True"
    has_bounds = {"lower_bound", "upper_bound"} <= set(given)
    return has_bounds and len(call.args) == 1 and not {"df", "constraints"} & set(given)


def refuse_stateful_terms(text: str, names: list[Hashable]) -> None:
    for factor in formula.factors_of(text, names):
        for call in (node for node in ast.walk(factor.tree) if isinstance(node, ast.Call)):
            name = getattr(call.func, "id", "")
            is_stateful = hasattr(TRANSFORMS.get(name), "__is_stateful_transform__")
            if is_stateful and name != "C" and not _learns_nothing(call):
                raise _refuse_learning(factor.code)


def first_rows(values: Any) -> Ints:
    """A row with each of the different values."""
    return np.flatnonzero(~pd.Series(values, copy=False).duplicated().to_numpy())


def _last_to_stop(group: Ints, stop: Ints) -> Ints:
    last = max_by(group, stop.astype(float), int(group.max()) + 1)
    rows = np.flatnonzero(stop == last[group])
    return rows[first_rows(group[rows])]


def _within_limit(rows: Ints, what: str, remedy: str, limit: int | None = None) -> Ints:
    if len(rows) > (limit := limit or MOST_VALUES):
        raise ValueError(
            f"There are at least {len(rows):,} {what}, and the limit for a Dask DataFrame is "
            f"{limit:,}. {remedy}"
        )
    return rows


class Survey(NamedTuple):
    table: pd.DataFrame
    draw: Floats
    """A uniform number for each of its rows. The least of all make the random sample."""
    rows: Floats
    weight: Floats
    """These two are totals over the censored and over the failing rows."""
    squared_weight: float
    offset: float

    @property
    def is_sampled(self) -> Bools:
        return _is_sampled(self.draw)


def _is_sampled(draw: Floats) -> Bools:
    last = min(SAMPLE_ROWS, len(draw)) - 1
    return draw <= np.partition(draw, last)[last]


@dataclass(frozen=True)
class Surveyor:
    cols: ColumnNames
    terms: Any
    """A formula, a list of columns, or None for every column that no argument names."""
    offset_col: Hashable

    def _outcomes(self, frame: pd.DataFrame, found: FollowUp) -> Iterator[Ints]:
        cols, (stop, entry, event, weight, stratum) = self.cols, found.rows
        for name in (cols.stop, cols.entry, cols.event):
            if name is not None:
                remedy = "Code events as 1/0." if name == cols.event else FEWER_TIMES
                rows = first_rows(columns.find(frame, name))
                yield _within_limit(rows, f"different values in {shown(name)}", remedy)
        stratum = np.zeros(len(stop), np.intp) if stratum is None else stratum
        failing = np.flatnonzero(event)
        rows = failing[first_rows(stratum[failing] * len(found.times) + stop[failing])]
        yield _within_limit(rows, "event times in all strata", FEWER_TIMES, MOST_EVENT_TIMES)
        rows = _last_to_stop(stratum, stop)
        yield _within_limit(rows, f"strata of {listed(cols.strata)}", "Use fewer.")
        if entry is not None:  # who is at risk last, and the longest row from each start
            yield _last_to_stop(stratum, np.where(entry < stop, stop, -1))
            yield _last_to_stop(entry, stop)
        if cols.weight is not None:  # the least like a whole number
            yield np.array([(np.abs(weight - np.round(weight)) / weight).argmax()])

    def _levels(self, frame: pd.DataFrame) -> Iterator[Ints]:
        outcomes = [self.cols.stop, self.cols.event]
        if not isinstance(self.terms, str):  # they must be numbers, and are only checked
            covariates.learn(frame, self.terms, [*self.cols.taken, self.offset_col], outcomes)
            return
        spec, known, values = formula.learn_factors(self.terms, frame, outcomes)
        for code, value in values.items():
            if code in spec.fingerprints or (spec.summaries or {})[code]:
                raise _refuse_learning(code)
            if isinstance(value, Coded):
                remedy = "If it is an ID, leave it out of the formula."
                yield _within_limit(first_rows(value.codes), f"levels of {code!r}", remedy)
        for name, column in known.items():
            if column.levels is not None:
                remedy = "Compute the numbers that the formula takes from it as a column."
                yield _within_limit(first_rows(frame[name]), f"labels in {shown(name)}", remedy)

    def read(self, frame: pd.DataFrame) -> FollowUp:
        return follow_up.read(frame, self.cols._replace(subject=None), read_events)

    def _kept(self, frame: pd.DataFrame, found: FollowUp, draw: Floats) -> tuple[Any, Floats]:
        keep = _is_sampled(draw)
        for rows in (*self._outcomes(frame, found), *self._levels(frame)):
            keep[rows] = True
        return frame.iloc[np.flatnonzero(keep)], draw[keep]

    def of_partition(self, frame: pd.DataFrame, number: int) -> Survey:
        found = self.read(frame)
        for name in (self.cols.cluster, self.cols.subject):
            if name is not None:
                column = columns.find(frame, name)
                columns.refuse_missing(column, column.isna().to_numpy())
        offset = covariates.Covariates([], None, {}, self.offset_col).offsets(frame)
        event, weight = found.rows.event, found.rows.weight
        # Not the number alone, which may be the very seed that made a simulated partition.
        draw = np.random.default_rng([0x5A3B1E, number]).random(len(frame))
        return Survey(
            *self._kept(frame, found, draw),
            np.bincount(event, minlength=2).astype(float),
            sum_by(event.astype(np.intp), weight, 2),
            dot(weight, weight),
            0.0 if offset is None else float(offset.sum()),
        )

    def add(self, parts: list[Survey]) -> Survey:
        tables, draws, *totals = zip(*parts)
        table = stacked(list(tables))
        kept = self._kept(table, self.read(table), np.concatenate(draws))
        return Survey._make([*kept, *map(sum, totals)])
