"""Passes over the partitions. Dask schedules them, and this is the only module that imports it.

A task is a pure function of one partition, and results are added in a fixed tree. So the answer
does not depend on which worker runs what, or on how often a lost task is run again.
"""

import time
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.dataframe.dispatch import concat

from lifelines_pb._data import alerts, frames
from lifelines_pb._numerics.arrays import chunks

Result = TypeVar("Result")
KEY = "key"
"""The column by which `Partitions.regrouped` brings rows together."""

_ADDED_AT_ONCE = 4
_ODD = np.uint64(0x9E3779B97F4A7C15)


def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """With the types that `compute()` would give: categories are united."""
    return concat(tables, uniform=True)


def _bits(column: pd.Series | pd.Index) -> np.ndarray:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiubmM":
        return column.to_numpy().view(f"u{column.dtype.itemsize}")
    try:
        return pd.util.hash_pandas_object(column, index=False).to_numpy()
    except TypeError:  # such as lists, which the readers will refuse by name
        return np.zeros(len(column), np.uint64)


def _checksum(frame: pd.DataFrame, in_index: list[Hashable]) -> int:
    """The sum of the rows' hashes, since a shuffle need not give its rows in one order."""
    bits = [_bits(column) for _, column in frame.items()]
    bits += [_bits(frame.index.get_level_values(name)) for name in in_index]
    total = 0
    for rows in chunks(len(frame), 4):
        hashes = np.ones(rows.stop - rows.start, np.uint64)
        for column in bits:
            hashes += column[rows]
            hashes ^= hashes >> np.uint64(32)  # a product alone would lose a float's high bits
            hashes *= _ODD
        total += int((hashes ^ (hashes >> np.uint64(29))).sum())
    return total % 2**64


@dataclass(frozen=True)
class _Task:
    function: Callable[[pd.DataFrame, int], Any]
    in_index: list[Hashable]
    checksums: list[int] | None
    """None in the first pass."""

    def run(self, frame: pd.DataFrame, number: int) -> tuple[Any, list[int]]:
        checksum = _checksum(frame, self.in_index)
        if self.checksums is not None and checksum != self.checksums[number]:
            raise ValueError(
                f"Partition {number} changed between two passes of the fit. Its source is being "
                "written to, or it is made with random numbers that have no seed. Write the data "
                "once with df.to_parquet(path), and fit to dd.read_parquet(path)."
            )
        if not len(frame):
            return None, [checksum]
        where = f" This is in partition {number}: df.partitions[{number}]."
        # Warnings come once, from the survey's table, and not from every partition in every pass.
        with (
            frames.side_by_side(),
            alerts.collected(),
            alerts.appending(lambda _: where),
            np.errstate(all="ignore"),
        ):
            return self.function(frame, number), [checksum]


def _added(add: Callable[[list[Any]], Any], *results: tuple[Any, list[int]]) -> Any:
    present = [result for result, _ in results if result is not None]
    with frames.side_by_side(), alerts.collected(), np.errstate(all="ignore"):
        total = add(present) if len(present) > 1 else next(iter(present), None)
    return total, [checksum for _, checksums in results for checksum in checksums]


def _table(task: _Task, frame: pd.DataFrame, number: int, empty: pd.DataFrame) -> pd.DataFrame:
    table = task.run(frame, number)[0]
    return empty if table is None else table


def _of_group(function: Callable[[pd.DataFrame], Any], table: pd.DataFrame) -> Any:
    return function(table) if len(table) else None, []


def _once(value: Any) -> Any:
    """One node of the graph, however many tasks read it."""
    return dask.delayed(lambda: value, pure=False)()


class Partitions:
    """Of a Dask DataFrame, with only the `wanted` columns."""

    def __init__(self, df: Any, wanted: list[Hashable], show_progress: bool) -> None:
        self._in_index = [n for n in wanted if n not in df.columns and n == df.index.name]
        df = df[[name for name in df.columns if name in wanted]]
        # Full optimisation would join small files, and renumber the caller's partitions.
        self._parts = df.simplify().to_delayed(optimize_graph=False)
        self._checksums: list[int] | None = None
        self._show_progress, self._count = show_progress, 0

    def _compute(self, title: str, results: list[Any], add: Callable[[list[Any]], Any]) -> Any:
        started, adding = time.monotonic(), _once(add)
        while len(results) > 1:
            firsts = range(0, len(results), _ADDED_AT_ONCE)
            added = dask.delayed(_added, pure=False)
            results = [added(adding, *results[k : k + _ADDED_AT_ONCE]) for k in firsts]
        with warnings.catch_warnings():  # pandas in several threads can leave a filter behind
            total, checksums = results[0].compute()
        self._count += 1
        if self._show_progress:
            seconds = time.monotonic() - started
            print(f"Pass {self._count} ({title}): {len(self._parts):,} partitions, {seconds:.1f} s")
        return total, checksums

    def total(
        self,
        title: str,
        of_partition: Callable[[pd.DataFrame, int], Result],
        add: Callable[[list[Result]], Result],
    ) -> Result:
        """`of_partition` takes one that has rows, and its number."""
        task = _once(_Task(of_partition, self._in_index, self._checksums))
        run = dask.delayed(_Task.run, pure=False)
        results = [run(task, part, number) for number, part in enumerate(self._parts)]
        total, self._checksums = self._compute(title, results, add)
        if total is None:
            raise ValueError("The DataFrame is empty: it has no rows. Check how it was filtered.")
        return total

    def regrouped(
        self,
        title: str,
        of_partition: Callable[[pd.DataFrame, int], pd.DataFrame],
        empty: pd.DataFrame,
        of_groups: Callable[[pd.DataFrame], Result],
        add: Callable[[list[Result]], Result],
    ) -> Result:
        """Each partition gives a table like `empty`. `of_groups` then gets all the rows of some
        values of `KEY`. There can be as many of those as rows, so Dask shuffles them."""
        task, none = _once(_Task(of_partition, self._in_index, self._checksums)), _once(empty)
        run = dask.delayed(_table, pure=False)
        tables = [run(task, part, number, none) for number, part in enumerate(self._parts)]
        shuffled = dd.from_delayed(tables, empty, verify_meta=False).shuffle(KEY, ignore_index=True)
        function, run = _once(of_groups), dask.delayed(_of_group, pure=False)
        return self._compute(title, [run(function, t) for t in shuffled.to_delayed()], add)[0]


def by_row(df: Any, function: Callable[[pd.DataFrame], pd.Series], wanted: list[Hashable]) -> Any:
    """A lazy Series of floats, from a `function` of the `wanted` columns of each partition."""

    def of_partition(frame: pd.DataFrame) -> pd.Series:
        with frames.side_by_side(), np.errstate(all="ignore"):
            return function(frame)

    df = df[[name for name in df.columns if name in wanted]]
    return df.map_partitions(of_partition, meta=(None, float))
