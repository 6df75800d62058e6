"""Sums between rows and the runs of event times that they span, by additions alone.

A running sum that adds a row when it enters and subtracts it when it leaves loses everything once
a huge risk score has left. So each span is filed in one or two cells of a table, `Prefixes` or
`Dyadic`. A table's `fold` turns the cells' totals into each time's, and its `unfold` turns values
by time into each cell's sum. Neither subtracts.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from lifelines_pb._numerics.arrays import (
    WORKSPACE_CELLS,
    Floats,
    Ints,
    chunks,
    pieces,
    powers,
    sum_by,
)
from lifelines_pb._numerics.linear_algebra import product
from lifelines_pb._risk_sets.groups import Groups, Segments, run_bounds

_CACHED_ROWS = 1 << 15
_TABLED_ROWS = 1 << 13
"""Spans that fit the cache with one power at a time, and with a table of powers."""
_LONG_RUN = 64
"""From this average length, a run repays a matrix product of its own."""


class Prefixes:
    """For spans that start with their stratum: one cell each, at the last time."""

    def __init__(self, first: Ints, end: Ints, segments: Segments) -> None:
        self._segments = segments
        self.size = segments.size + 1  # the spare last cell takes the empty spans
        self.cells = [np.where(end > first, end - 1, segments.size)]

    def fold(self, table: Floats, ufunc: np.ufunc) -> Floats:
        return self._segments.accumulate(table[..., :-1], ufunc, reverse=True)

    def unfold(self, per_time: Floats) -> Floats:
        table = np.zeros((*per_time.shape[:-1], self.size))
        self._segments.accumulate(per_time, out=table[..., :-1])
        return table


class Dyadic:
    """For any spans: each is the end of one aligned block and the start of the next."""

    def __init__(self, first: Ints, end: Ints, times: int) -> None:
        empty = end <= first
        last = end - 1
        # The highest bit in which the two ends differ gives the smallest aligned block that holds
        # both. Its middle cuts the span in two.
        level = np.where(empty, 0, np.frexp(first ^ last)[1])
        used = np.bincount(level, minlength=1) > 0
        self._levels: list[int] = np.flatnonzero(used).tolist()
        self._times = times
        block = 1 << self._levels[-1]
        self._width = -(-times // block) * block
        self.size = len(self._levels) * self._width + 1
        offset = (np.cumsum(used) - 1)[level] * self._width
        self.cells = [np.where(empty, self.size - 1, offset + first)]
        if self._levels[-1]:
            self.cells.append(np.where(level == 0, self.size - 1, offset + last))

    def _scan(self, values: Floats, level: int, ufunc: np.ufunc, inwards: bool) -> Floats:
        # Halves of one time each have nothing to accumulate.
        if level <= 1:
            return values
        halves = values.reshape(*values.shape[:-1], self._width >> level, 2, 1 << (level - 1))
        result = np.empty(halves.shape)
        # Every span of a level touches its block's middle, so cells are summed towards the middle,
        # and times away from it.
        ahead, back = (0, 1) if inwards else (1, 0)
        ufunc.accumulate(halves[..., ahead, :], axis=-1, out=result[..., ahead, :])
        ufunc.accumulate(halves[..., back, ::-1], axis=-1, out=result[..., back, ::-1])
        return result.reshape(values.shape)

    def fold(self, table: Floats, ufunc: np.ufunc) -> Floats:
        total = None
        for k, level in enumerate(self._levels):
            part = table[..., k * self._width : (k + 1) * self._width]
            part = self._scan(part, level, ufunc, inwards=True)
            total = part if total is None else ufunc(total, part)
        assert total is not None
        return total[..., : self._times]

    def unfold(self, per_time: Floats) -> Floats:
        padded = np.zeros((*per_time.shape[:-1], self._width))
        padded[..., : self._times] = per_time
        parts = [self._scan(padded, level, np.add, inwards=False) for level in self._levels]
        return np.concatenate([*parts, np.zeros((*per_time.shape[:-1], 1))], axis=-1)


class Spans:
    """Span i covers times `first[i]` to `end[i]` - 1, within one segment.

    `rows` names the data row of each span; None means that span i is row i.
    """

    def __init__(self, first: Ints, end: Ints, segments: Segments, rows: Ints | None = None):
        self.rows = rows
        self.times = segments.size
        # Neighbours with the same span are summed first, and filed once.
        self._runs = run_bounds((first[1:] != first[:-1]) | (end[1:] != end[:-1]))
        if self._runs is not None:
            first, end = first[self._runs[:-1]], end[self._runs[:-1]]
        opens_segment = np.zeros(segments.size + 1, bool)
        opens_segment[segments.bounds] = True
        self._table: Prefixes | Dyadic
        if (opens_segment[first] | (end <= first)).all():
            self._table = Prefixes(first, end, segments)
        else:
            self._table = Dyadic(first, end, segments.size)
        self._cells = [Groups(cells, self._table.size, self._runs) for cells in self._table.cells]

    def _by_time(self, filed: list[Floats]) -> Floats:
        """Each time's sum, from the tables filled by each of the spans' one or two cells."""
        return self._table.fold(sum(filed[1:], filed[0]).T, np.add).T

    def total(self, values: Floats) -> Floats:
        """Each time's sum over the spans that cover it."""
        return self._by_time([cells.total(values) for cells in self._cells])

    def maximum(self, values: Floats) -> Floats:
        filed = [cells.maximum(values) for cells in self._cells]
        return self._table.fold(np.max(filed, axis=0), np.maximum)

    def moments(self, weights: Floats, matrix: Floats) -> Floats:
        """Each time's weighted sum of the rows of `matrix`. (times, p)"""
        table = self._table

        def of(columns: Floats) -> Floats:
            return self._by_time(
                [cells.moments(weights, columns, self.rows) for cells in self._cells]
            )

        # Slicing columns copies the matrix, which pays only if the table is the larger.
        if table.size <= 2 * len(matrix):
            return of(matrix)
        result = np.empty((self.times, matrix.shape[1]), order="F")
        for batch in pieces(matrix.shape[1], table.size):
            result[:, batch] = of(matrix[:, batch])
        return result

    def spread(self, per_time: Floats) -> Floats:
        """Each span's sum over its times: (times,) to (spans,), or (times, p) to (spans, p)."""
        return self._sums(per_time, self._cells)

    def _sums(self, per_time: Floats, all_cells: list[Groups]) -> Floats:
        table = self._table
        if per_time.ndim == 2 and table.size * per_time.shape[1] > 64 * WORKSPACE_CELLS:
            return np.column_stack([self._sums(column, all_cells) for column in per_time.T])
        running = np.ascontiguousarray(table.unfold(per_time.T).T)
        parts = [cells.expand(running) for cells in all_cells]
        return sum(parts[1:], parts[0])

    def _pieces(
        self, count: int, most: int = _CACHED_ROWS
    ) -> Iterator[tuple[slice, list[Ints], Ints | None]]:
        """Spans that fit the cache, their runs' cells, and those runs' bounds among them."""
        # Without runs every piece scatters over the whole table, so it has to be the larger.
        step = most if self._runs is not None else max(most, 8 * self._table.size)
        for start in range(0, count, step):
            piece = slice(start, min(start + step, count))
            if self._runs is None:
                yield piece, [cells[piece] for cells in self._table.cells], None
                continue
            first = np.searchsorted(self._runs, start, side="right") - 1
            end = np.searchsorted(self._runs, piece.stop)
            bounds = self._runs[first : end + 1] - start
            bounds[0], bounds[-1] = 0, piece.stop - start
            yield piece, [cells[first:end] for cells in self._table.cells], bounds

    def power_sums(self, weights: Floats, base: Floats, count: int) -> Floats:
        """Each time's weighted sums of `base` to the powers 1 to `count`. (count, times)"""
        table = self._table
        if len(base) == 0:
            return np.zeros((count, self.times))
        if self._has_long_runs:
            return self._power_sums_of_runs(weights, base, count)
        term, sums = weights.copy(), np.empty((count, self.times))
        for batch in pieces(count, table.size):
            filed = np.zeros((batch.stop - batch.start, table.size))
            for piece, all_cells, bounds in self._pieces(len(base)):
                power, factor = term[piece], base[piece]
                for line in filed:
                    power *= factor
                    per_run = power if bounds is None else np.add.reduceat(power, bounds[:-1])
                    for cells in all_cells:
                        np.add.at(line, cells, per_run)
            sums[batch] = table.fold(filed, np.add)
        return sums

    def spread_series(self, coefficients: Floats, base: Floats) -> Floats:
        """Each span's sum over its times j and k >= 1 of `coefficients[k - 1, j] * base**k`."""
        if self._has_long_runs:
            return self._series_of_runs(coefficients, base)
        result = np.zeros(len(base))
        for batch in pieces(len(coefficients) if len(base) else 0, self._table.size):
            # Horner's rule, from the highest power down.
            running = self._table.unfold(coefficients[::-1][batch])
            for piece, all_cells, bounds in self._pieces(len(base)):
                value, factor = result[piece], base[piece]
                lengths = None if bounds is None else np.diff(bounds)
                for line in running:
                    per_run = line.take(all_cells[0], mode="clip")
                    for cells in all_cells[1:]:
                        per_run += line.take(cells, mode="clip")
                    value += per_run if lengths is None else per_run.repeat(lengths)
                    value *= factor
        return result

    @property
    def _has_long_runs(self) -> bool:
        return self._runs is not None and self._runs[-1] >= _LONG_RUN * len(self._runs)

    # In a long run, base^(a + m b) for a from 1 to m is a product of two short tables of powers.

    def _power_sums_of_runs(self, weights: Floats, base: Floats, count: int) -> Floats:
        table, low = self._table, math.isqrt(count - 1) + 1
        filed = np.zeros((table.size, -(-count // low), low))
        for piece, all_cells, bounds in self._pieces(len(base), _TABLED_ROWS):
            assert bounds is not None
            lows, highs = powers(base[piece], low), np.empty((filed.shape[1], bounds[-1]))
            highs[0] = weights[piece]
            for before, power in pairwise(highs):
                np.multiply(before, lows[-1], out=power)
            per_run = [highs[:, a:b] @ lows[:, a:b].T for a, b in pairwise(bounds.tolist())]
            for cells in all_cells:
                np.add.at(filed, cells, per_run)
        return table.fold(filed.reshape(table.size, -1).T[:count], np.add)

    def _series_of_runs(self, coefficients: Floats, base: Floats) -> Floats:
        low, result = math.isqrt(len(coefficients) - 1) + 1, np.empty(len(base))
        running = np.zeros((self._table.size, -(-len(coefficients) // low), low))
        running.reshape(len(running), -1)[:, : len(coefficients)] = self._table.unfold(
            coefficients
        ).T
        for piece, all_cells, bounds in self._pieces(len(base), _TABLED_ROWS):
            assert bounds is not None
            lows, parts = powers(base[piece], low), np.empty((running.shape[1], bounds[-1]))
            per_run = sum((running[cells] for cells in all_cells[1:]), running[all_cells[0]])
            for series, (a, b) in zip(per_run, pairwise(bounds.tolist())):
                np.matmul(series, lows[:, a:b], out=parts[:, a:b])
            for higher, lower in pairwise(parts[::-1]):
                higher *= lows[-1]
                lower += higher
            result[piece] = parts[0]
        return result

    def _long_runs(self, count: int) -> list[tuple[int, slice]]:
        """Each run's spans, in pieces whose powers fit the cache. Empty for short runs."""
        runs = self._runs
        if runs is None or self.rows is None or not self._has_long_runs:
            return []
        return [
            (run, piece)
            for run, (start, end) in enumerate(pairwise(runs.tolist()))
            for piece in chunks(end, count, start)
        ]

    def power_moments(self, weights: Floats, base: Floats, count: int, matrix: Floats) -> Floats:
        """`power_sums` times the rows of `matrix`. (count, times, p)"""
        table, result = self._table, np.empty((count, self.times, matrix.shape[1]))
        if runs := self._long_runs(count):
            assert self.rows is not None
            per_run = np.zeros((count, len(table.cells[0]), matrix.shape[1]))
            for run, piece in runs:
                terms = powers(base[piece], count)
                terms *= weights[piece]
                per_run[:, run] += product(terms, matrix.take(self.rows[piece], axis=0))
            for k, sums in enumerate(per_run):
                result[k] = self._by_time(
                    [sum_by(cells, sums, table.size) for cells in table.cells]
                )
            return result
        term = weights.copy()
        for k in range(count):
            term *= base
            result[k] = self.moments(term, matrix)
        return result

    def spread_series_columns(self, coefficients: Floats, base: Floats, per_time: Floats) -> Floats:
        """`spread_series`, with the coefficients times each column of `per_time`. (spans, p)"""
        result, count = np.empty((len(base), per_time.shape[1])), len(coefficients)
        if runs := self._long_runs(count):
            cells = [Groups(cell, self._table.size, None) for cell in self._table.cells]
            per_run = np.stack(
                [self._sums(line[:, None] * per_time, cells) for line in coefficients]
            )
            for run, piece in runs:
                product(powers(base[piece], count).T, per_run[:, run], out=result[piece])
            return result
        for k, column in enumerate(per_time.T):
            result[:, k] = self.spread_series(coefficients * column, base)
        return result
