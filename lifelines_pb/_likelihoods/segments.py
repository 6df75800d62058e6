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
    def _batches(self) -> list[tuple[Ints, Ints, Ints]]:
        """Runs of like length as the rows of a padded matrix, to be read in either direction."""
        first, length = self.bounds[:-1], np.diff(self.bounds)
        magnitude = np.frexp(length)[1]
        batches: list[tuple[Ints, Ints, Ints]] = []
        for alike in (magnitude == m for m in np.unique(magnitude)):
            start, count = first[alike, None], length[alike, None]
            offset = np.arange(count.max())
            padded = np.minimum(offset, count - 1)
            real = np.flatnonzero(offset < count)
            batches.append((start + padded, start + count - 1 - padded, real))
        return batches

    def accumulate(self, values: Floats, ufunc: np.ufunc = np.add, reverse: bool = False) -> Floats:
        """Accumulate along the last axis within each run."""
        result = np.empty_like(values)
        if len(self.bounds) <= _MOST_LOOPED:
            step = -1 if reverse else 1
            for start, end in pairwise(self.bounds):
                run = values[..., start:end][..., ::step]
                ufunc.accumulate(run, axis=-1, out=result[..., start:end][..., ::step])
            return result
        for forwards, backwards, real in self._batches:
            index = backwards if reverse else forwards
            running = ufunc.accumulate(values[..., index], axis=-1)
            flat = running.reshape(*values.shape[:-1], index.size)
            result[..., index.ravel()[real]] = flat[..., real]
        return result
