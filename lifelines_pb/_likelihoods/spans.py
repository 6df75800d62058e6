"""Sums between rows and the runs of event times that they span, by additions alone.

A span is filed in one or two cells of a table, and running sums over the table give each time's
total. Nothing is ever subtracted, so a huge risk score leaves no trace once its row has left.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lifelines_pb._arrays import Floats, Ints, max_by, sum_by, weighted_rows_by
from lifelines_pb._likelihoods.segments import Segments

_TABLE_CELLS = 1 << 18
_CACHED_ROWS = 1 << 15
RUN_LENGTH = 16
"""Neighbours with equal spans are summed as runs if the runs are this long on average."""


class _Prefixes:
    """For spans that start with their stratum: one cell each, at the last time."""

    def __init__(self, first: Ints, end: Ints, segments: Segments) -> None:
        self._segments = segments
        self.size = segments.size + 1  # the spare last cell takes the empty spans
        self.cells = [np.where(end > first, end - 1, segments.size)]

    def fold(self, table: Floats, ufunc: np.ufunc) -> Floats:
        return self._segments.accumulate(table[..., :-1], ufunc, reverse=True)

    def unfold(self, per_time: Floats) -> Floats:
        table = np.zeros((*per_time.shape[:-1], self.size))
        table[..., :-1] = self._segments.accumulate(per_time)
        return table


class _Dyadic:
    """For any spans: each is the end of one aligned block and the start of the next."""

    def __init__(self, first: Ints, end: Ints, times: int) -> None:
        empty = end <= first
        last = end - 1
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
        if level <= 1:
            return values
        halves = values.reshape(*values.shape[:-1], self._width >> level, 2, 1 << (level - 1))
        result = np.empty(halves.shape)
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
        self._runs: Ints | None = None
        changes = (first[1:] != first[:-1]) | (end[1:] != end[:-1])
        if RUN_LENGTH * (np.count_nonzero(changes) + 1) <= len(first):
            self._runs = np.concatenate([[0], np.flatnonzero(changes) + 1, [len(first)]])
            first, end = first[self._runs[:-1]], end[self._runs[:-1]]
        opens_segment = np.zeros(segments.size + 1, bool)
        opens_segment[segments.bounds] = True
        self._table: _Prefixes | _Dyadic
        if (opens_segment[first] | (end <= first)).all():
            self._table = _Prefixes(first, end, segments)
        else:
            self._table = _Dyadic(first, end, segments.size)

    @cached_property
    def _cells(self) -> list[Ints]:
        """For each span, not each run."""
        if self._runs is None:
            return self._table.cells
        return [cells.repeat(np.diff(self._runs)) for cells in self._table.cells]

    def _batches(self, count: int) -> Iterator[slice]:
        step = max(1, _TABLE_CELLS // self._table.size)
        return (slice(start, min(start + step, count)) for start in range(0, count, step))

    def total(self, values: Floats) -> Floats:
        """Each time's sum over the spans that cover it."""
        table = self._table
        filed = [sum_by(cells, values, table.size) for cells in self._cells]
        return table.fold(sum(filed[1:], filed[0]), np.add)

    def maximum(self, values: Floats) -> Floats:
        table = self._table
        filed = [max_by(cells, values, table.size) for cells in self._cells]
        return table.fold(np.max(filed, axis=0), np.maximum)

    def moments(self, weights: Floats, matrix: Floats) -> Floats:
        """Each time's weighted sum of the rows of `matrix`. (times, p)"""
        table = self._table
        result = np.empty((self.times, matrix.shape[1]))
        # Slicing columns copies the matrix, which pays only if the table is the larger.
        batches = self._batches(matrix.shape[1]) if table.size > 2 * len(matrix) else [slice(None)]
        for batch in batches:
            filed = [
                weighted_rows_by(cells, weights, matrix[:, batch], self.rows, table.size)
                for cells in self._cells
            ]
            result[:, batch] = table.fold(sum(filed[1:], filed[0]).T, np.add).T
        return result

    def spread(self, per_time: Floats) -> Floats:
        """Each span's sum over its times: (times,) to (spans,), or (times, p) to (spans, p)."""
        table = self._table
        if per_time.ndim == 2 and table.size * per_time.shape[1] > 64 * _TABLE_CELLS:
            return np.column_stack([self.spread(column) for column in per_time.T])
        running = np.ascontiguousarray(table.unfold(per_time.T).T)
        parts = [running.take(cells, axis=0) for cells in self._cells]
        return sum(parts[1:], parts[0])

    def _pieces(self, count: int) -> Iterator[tuple[slice, list[Ints], Ints | None]]:
        """Spans that fit the cache, their runs' cells, and those runs' bounds among them."""
        step = _CACHED_ROWS if self._runs is not None else max(_CACHED_ROWS, 8 * self._table.size)
        for start in range(0, count, step):
            piece = slice(start, min(start + step, count))
            if self._runs is None:
                yield piece, [cells[piece] for cells in self._table.cells], None
                continue
            first = np.searchsorted(self._runs, start, side="right") - 1
            end = np.searchsorted(self._runs, piece.stop)
            bounds = np.clip(self._runs[first : end + 1], start, piece.stop) - start
            yield piece, [cells[first:end] for cells in self._table.cells], bounds

    def power_sums(self, weights: Floats, base: Floats, count: int) -> Floats:
        """Each time's weighted sums of `base` to the powers 1 to `count`. (count, times)"""
        table = self._table
        if len(base) == 0:
            return np.zeros((count, self.times))
        term, sums = weights.copy(), np.empty((count, self.times))
        for batch in self._batches(count):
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
        result = np.zeros(len(base))
        for batch in self._batches(len(coefficients) if len(base) else 0):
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
