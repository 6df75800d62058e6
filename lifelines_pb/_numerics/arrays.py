"""Array types, grouped sums, and the pieces in which long arrays are worked through.

Nothing here forms a temporary of rows x covariates, which would set the peak memory of a fit. The
limits of floating point that every layer meets are here too: `TINY`, `OutOfRange` and `slack`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complexfloating[Any, Any]]
Traced = Any
"""An array, or autograd's box around one."""

TINY = 1e-300
CACHE_CELLS = 1 << 16
"""Floats that stay in the processor's cache from one pass over them to the next."""
WORKSPACE_CELLS = 1 << 18
"""Floats in a temporary that is cut up only to bound the memory."""


class OutOfRange(ArithmeticError):
    """The risk scores are too extreme for floating point: the one way an evaluation can fail."""


def sum_by(group: Ints, values: Floats, size: int) -> Floats:
    """Add up `values`, of shape (m,) or (m, p), within groups 0 to `size` - 1."""
    if values.ndim == 1:
        # bincount returns integers when there are no values.
        return np.bincount(group, values, size).astype(float, copy=False)
    return weighted_rows_by(group, np.ones(len(group)), values, None, size)


def max_by(group: Ints, values: Floats, size: int) -> Floats:
    """The largest value of each group, or -inf for an empty one."""
    largest = np.full(size, -np.inf)
    np.maximum.at(largest, group, values)
    return largest


def weighted_rows_by(
    group: Ints, weights: Floats, matrix: Floats, rows: Ints | None, size: int
) -> Floats:
    """Add up `weights[:, None] * matrix[rows]` within groups, without forming it. (size, p)"""
    columns = matrix.shape[1]
    # A sparse product costs more to set up than a few short passes, and it would copy a matrix
    # that is stored by column.
    if columns * (len(group) + 300) < 15_000 or matrix.strides[0] == matrix.itemsize:
        totals = np.empty((columns, size))
        for total, column in zip(totals, matrix.T):
            total[:] = np.bincount(
                group, weights * (column if rows is None else column[rows]), size
            )
        return totals.T
    if rows is None:
        rows = np.arange(len(group))
    return sparse.coo_array((weights, (group, rows)), shape=(size, len(matrix))) @ matrix


def chunks(end: int, columns: int, start: int = 0) -> Iterator[slice]:
    """Rows `start` to `end` - 1 of a matrix, in pieces that stay in the cache."""
    step = max(256, CACHE_CELLS // max(columns, 1))
    return (slice(first, min(first + step, end)) for first in range(start, end, step))


def pieces(count: int, cells_each: int, cells: int = WORKSPACE_CELLS) -> Iterator[slice]:
    """Items 0 to `count` - 1, as many at a time as fit in `cells`, and at least one."""
    step = max(1, cells // max(cells_each, 1))
    return (slice(first, min(first + step, count)) for first in range(0, count, step))


def add_rows(
    total: Floats, rows: Ints, values: Floats, index: Ints, scale: Floats | None = None
) -> None:
    """Add `values[index]`, each times its `scale`, to the distinct `rows` of `total`."""
    values = np.ascontiguousarray(values)
    for piece in chunks(len(rows), total[0].size):
        added = values.take(index[piece], axis=0)
        if scale is not None:
            added = (added.T * scale[piece]).T
        total[rows[piece]] = total[rows[piece]] + added


def add_scaled_rows(
    total: Floats, scale: Floats, matrix: Floats, origin: Floats | None = None
) -> None:
    """Add `scale[:, None] * (matrix - origin)` to `total`, without forming it."""
    for rows in chunks(*matrix.shape):
        total[rows] += scale[rows, None] * (
            matrix[rows] if origin is None else matrix[rows] - origin
        )


def ranges(first: Ints, length: Ints) -> Ints:
    """`arange(f, f + n)` for each f and n, joined."""
    ends = np.cumsum(length)
    return np.repeat(first - (ends - length), length) + np.arange(ends[-1] if len(ends) else 0)


def run_starts(values: Ints) -> Ints:
    """Where each run of equal values begins."""
    is_new = np.empty(len(values), bool)
    is_new[:1] = True
    np.not_equal(values[1:], values[:-1], out=is_new[1:])
    return is_new.nonzero()[0]


def members_of_each(codes: Ints) -> list[Ints]:
    """For each code that occurs, from the lowest, its positions in order."""
    order: Ints = np.argsort(codes, kind="stable")
    return np.split(order, run_starts(codes[order]))[1:]


def powers(base: Floats, count: int) -> Floats:
    """`base` to the powers 1 to `count`. (count, len(base))"""
    # `accumulate` is slow across long rows, and a Python loop across short ones.
    if len(base) < 256:
        return np.multiply.accumulate(base[None].repeat(count, axis=0))
    table = np.empty((count, len(base)))
    table[0] = base
    for k in range(1, count):
        np.multiply(table[k - 1], base, out=table[k])
    return table


def ratio(top: Floats, bottom: Floats, out: Floats | None = None) -> Floats:
    """Divide row by row, with 0 for the rows of an empty sum."""
    inverse = np.divide(1.0, bottom, out=np.zeros(bottom.shape), where=bottom > TINY)
    return np.multiply(top, inverse if top.ndim == 1 else inverse[:, None], out=out)


def slack(times: Floats, span: float) -> Floats:
    """How far above each time another may lie and differ by rounding error alone.

    The error of a difference is that of its operands, so it is not a few last bits. A large common
    offset does not widen it much, and whole numbers always stay apart.
    """
    size = np.abs(times)
    return np.minimum(1e-10 * np.minimum(size, span) + 1e-13 * size, 0.25)
