"""The tables in which spans are filed, one or two cells each.

`fold` turns the cells' totals into each time's, and `unfold` turns values by time into each cell's
sum. Nothing is ever subtracted, so a huge risk score leaves no trace once its row has left.
"""

import numpy as np

from lifelines_pb._numerics.arrays import Floats, Ints
from lifelines_pb._risk_sets.groups import Segments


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
