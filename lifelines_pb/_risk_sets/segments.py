"""Running sums that start again at each stratum."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from lifelines_pb._arrays import Floats, Ints

_MOST_LOOPED = 12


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
        magnitude = np.ceil(2 * np.log2(length))
        matrices: tuple[list[Ints], list[Ints]] = ([], [])
        places, filled = np.empty((2, self.size), np.intp), 0
        for alike in (magnitude == m for m in np.unique(magnitude)):
            start, count = first[alike, None], length[alike, None]
            offset = np.arange(count.max())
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
