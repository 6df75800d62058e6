"""Sums within groups of positions, and running sums that start again at each stratum.

Rows in order of time put a group's positions side by side. `Groups` then sums each run at once,
which is quicker than scattering every value; any other order gives the same sums. `Segments`
accumulates within many strata without a Python loop over them.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np

from lifelines_pb._numerics.arrays import Floats, Ints, max_by, sum_by, weighted_rows_by
from lifelines_pb._numerics.linear_algebra import product

RUN_LENGTH = 12
"""Neighbours are summed as runs if the runs are this long on average."""
_LONG_RUN = 200
"""From this average length, a run repays a matrix product of its own."""
_MOST_LOOPED = 12
"""Up to about this many segments, a loop costs less than padding them."""


def run_bounds(changes: np.ndarray) -> Ints | None:
    """Where each run starts and the last ends, given where a position differs from the one before
    it. None if the runs are short."""
    if RUN_LENGTH * (np.count_nonzero(changes) + 1) > len(changes) + 1:
        return None
    return np.concatenate([[0], np.flatnonzero(changes) + 1, [len(changes) + 1]])


def _take_rows(matrix: Floats, rows: Ints) -> Floats:
    """`take` would first copy a matrix that is stored by column."""
    return matrix.T.take(rows, axis=1).T if matrix.flags.f_contiguous else matrix.take(rows, axis=0)


class Groups:
    """`group` numbers each position's group from 0 to `size` - 1; with `bounds`, each run's."""

    def __init__(self, group: Ints, size: int, bounds: Ints | None) -> None:
        self._group, self._size, self._bounds = group, size, bounds
        self._lengths = None if bounds is None else bounds[1:] - bounds[:-1]
        self._one_each = (
            bounds is None and len(group) == size and np.array_equal(group, np.arange(size))
        )

    @classmethod
    def of(cls, group: Ints, size: int) -> "Groups":
        bounds = run_bounds(group[1:] != group[:-1])
        return cls(group if bounds is None else group[bounds[:-1]], size, bounds)

    def _per_run(self, ufunc: np.ufunc, values: Floats) -> Floats:
        return values if self._bounds is None else ufunc.reduceat(values, self._bounds[:-1])

    def total(self, values: Floats) -> Floats:
        if self._one_each:
            return values.astype(float)
        return sum_by(self._group, self._per_run(np.add, values), self._size)

    def maximum(self, values: Floats) -> Floats:
        return max_by(self._group, self._per_run(np.maximum, values), self._size)

    def expand(self, per_group: Floats) -> Floats:
        """Each position's entry of `per_group`, in a new array."""
        per_run = per_group.take(self._group, axis=0)
        return per_run if self._lengths is None else per_run.repeat(self._lengths, axis=0)

    def _first_rows(self, rows: Ints | None) -> Ints | None:
        """Each run's first row, if the runs are long and their rows follow one another."""
        bounds = self._bounds
        if bounds is None or bounds[-1] < _LONG_RUN * len(bounds):
            return None
        if rows is None:
            return bounds[:-1]
        jumps = rows[1:] - rows[:-1] != 1
        # Between runs the rows may jump.
        jumps[bounds[1:-1] - 1] = False
        return None if jumps.any() else rows[bounds[:-1]]

    def moments(self, weights: Floats, matrix: Floats, rows: Ints | None = None) -> Floats:
        """The `total` of `weights[:, None] * matrix[rows]`. (size, p)"""
        if self._one_each:
            columns = matrix.T.copy() if rows is None else _take_rows(matrix, rows).T
            return np.multiply(columns, weights, out=columns).T
        if self._bounds is None or self._lengths is None:
            return weighted_rows_by(self._group, weights, matrix, rows, self._size)
        if (first_rows := self._first_rows(rows)) is not None:
            runs = zip(first_rows.tolist(), pairwise(self._bounds.tolist()))
            sums = [product(weights[a:b], matrix[first : first + b - a]) for first, (a, b) in runs]
            return sum_by(self._group, np.array(sums), self._size)
        if not matrix.flags.f_contiguous:
            group = self._group.repeat(self._lengths)
            return weighted_rows_by(group, weights, matrix, rows, self._size)
        totals = np.empty((matrix.shape[1], self._size))
        for total, column in zip(totals, matrix.T):
            total[:] = self.total(weights * (column if rows is None else column[rows]))
        return totals.T


class Segments:
    """Consecutive runs of positions. `bounds` holds each run's start, then the total length."""

    def __init__(self, bounds: Ints) -> None:
        self.bounds = np.unique(bounds)
        self.size = int(self.bounds[-1])

    @cached_property
    def _batches(self) -> list[tuple[list[Ints], Ints]]:
        """Forwards, then backwards: runs of like length as the rows of padded matrices, and where
        each position lies in those matrices once they are joined."""
        first, length = self.bounds[:-1], np.diff(self.bounds)
        # Lengths in one matrix differ by less than a factor of sqrt(2), which bounds the padding.
        magnitude = np.ceil(2 * np.log2(length))
        matrices: tuple[list[Ints], list[Ints]] = ([], [])
        places, filled = np.empty((2, self.size), np.intp), 0
        for alike in (magnitude == m for m in np.unique(magnitude)):
            start, count = first[alike, None], length[alike, None]
            offset = np.arange(count.max())
            # The padding comes last either way, so it never reaches a real position's result.
            padded, real = np.minimum(offset, count - 1), np.flatnonzero(offset < count)
            for way, index in enumerate([start + padded, start + count - 1 - padded]):
                matrices[way].append(index)
                places[way, index.ravel()[real]] = filled + real
            filled += padded.size
        return list(zip(matrices, places))

    def accumulate(
        self,
        values: Floats,
        ufunc: np.ufunc = np.add,
        reverse: bool = False,
        out: Floats | None = None,
    ) -> Floats:
        """Accumulate along the last axis within each run."""
        if len(self.bounds) <= _MOST_LOOPED:
            result = np.empty_like(values) if out is None else out
            step = -1 if reverse else 1
            for start, end in pairwise(self.bounds):
                run = values[..., start:end][..., ::step]
                ufunc.accumulate(run, axis=-1, out=result[..., start:end][..., ::step])
            return result
        matrices, places = self._batches[reverse]
        values, parts = np.ascontiguousarray(values), []
        for index in matrices:
            padded = values.take(index, axis=-1, mode="clip")
            ufunc.accumulate(padded, axis=-1, out=padded)
            parts.append(padded.reshape(*values.shape[:-1], index.size))
        return np.concatenate(parts, axis=-1).take(places, axis=-1, out=out, mode="clip")
