"""Products of long, thin matrices, and inverses that stay finite when a likelihood is flat.

Threads gain nothing on such products. When every core runs a fit, as in a bootstrap, they wait for
one another and each fit takes several times as long. Limiting them would change the caller's
settings, so the pieces stay below the sizes at which OpenBLAS starts any, and Cholesky's factor
stands in for eigenvalues, which start them at 26 columns. From `_WIDE` on, products stay whole,
and all is left to numpy: scipy has threads of its own, and the two sets would stall each other.
"""

import numpy as np
from scipy.linalg import lapack

from lifelines_pb._numerics.arrays import Floats, chunks

_MOST_WITH_A_VECTOR = 9000
_MOST_OF_MATRICES = 1 << 18
"""Multiplications in one call."""
_SHORTEST_PIECE = 64
_WIDE = 128
"""Columns. From here Cholesky's factor takes threads too."""
_MOST_BY_LOOPS = 100_000
"""Up to here numpy's own loops cost less than cutting the pieces."""
_FLAT = 1e-15
"""At unit diagonal, an eigenvalue below this is rounding error."""
_LEAST_DIAGONAL = 1e-100
_DEPENDENT = 1e-9
"""A column with less than this share of its diagonal left, given others, depends on them."""


def dot(left: Floats, right: Floats) -> float:
    if len(left) <= _MOST_WITH_A_VECTOR:
        return float(left @ right)
    # einsum has loops of its own, and starts no threads.
    return float(np.einsum("i,i", left, right))


def _in_row_pieces(left: Floats, right: Floats, step: int, out: Floats) -> None:
    whole = len(left) - len(left) % step
    pieces = left[:whole].reshape(-1, step, left.shape[1])
    np.matmul(pieces, right, out=out[:whole].reshape(-1, step, out.shape[1]))
    np.matmul(left[whole:], right, out=out[whole:])


def _in_column_pieces(left: Floats, right: Floats, step: int, out: Floats) -> None:
    whole = right.shape[1] - right.shape[1] % step
    pieces, results = (matrix[:, :whole].reshape(len(matrix), -1, step) for matrix in (right, out))
    np.matmul(left, pieces.swapaxes(0, 1), out=results.swapaxes(0, 1))
    np.matmul(left, right[:, whole:], out=out[:, whole:])


def _in_summed_pieces(left: Floats, right: Floats, step: int, out: Floats) -> None:
    whole = len(right) - len(right) % step
    pieces = left[:, :whole].reshape(len(left), -1, step).swapaxes(0, 1)
    np.sum(pieces @ right[:whole].reshape(-1, step, right.shape[1]), axis=0, out=out)
    out += left[:, whole:] @ right[whole:]


def _halves(size: int) -> tuple[slice, slice]:
    return slice(size // 2), slice(size // 2, None)


def product(left: Floats, right: Floats, out: Floats | None = None) -> Floats:
    """`left @ right`, of which one may be a vector. `out` is for two matrices."""
    if left.size * right.size <= _MOST_WITH_A_VECTOR * len(right):
        return np.matmul(left, right, out=out)
    if left.ndim == 1 and right.size <= _MOST_BY_LOOPS and right.strides[0] == right.itemsize:
        return np.einsum("i,i...->...", left, right)
    a, b = left.reshape(-1, len(right)), right.reshape(len(right), -1)
    sizes = [len(a), b.shape[1], len(b)]
    most = _MOST_WITH_A_VECTOR if 1 in sizes else _MOST_OF_MATRICES
    # The longest of the three axes is cut, into pieces of at most `most` multiplications.
    step = most * max(sizes) // (a.size * b.shape[1])
    if step >= max(sizes) or (step < _SHORTEST_PIECE and sorted(sizes)[1] >= _WIDE):
        return np.matmul(left, right, out=out)
    result, longest = np.empty(sizes[:2]) if out is None else out, sizes.index(max(sizes))
    if len(b) == 1:
        np.multiply(a, b, out=result)
    elif step >= _SHORTEST_PIECE:
        [_in_row_pieces, _in_column_pieces, _in_summed_pieces][longest](a, b, step, result)
    # Such short pieces would be slow, so another axis is halved first.
    elif longest == 1 or (longest == 2 and len(a) > b.shape[1]):
        for half in _halves(len(a)):
            product(a[half], b, result[half])
    else:
        for half in _halves(b.shape[1]):
            product(a, b[:, half], result[:, half])
    return result.reshape(left.shape[:-1] + right.shape[1:])


def gram(matrix: Floats, weights: Floats, other: Floats | None = None) -> Floats:
    """`matrix.T @ diag(weights) @ matrix`, or `@ other`, without forming the scaled matrix."""
    columns, right = matrix.shape[1], matrix if other is None else other
    total = np.zeros((columns, columns))
    for rows in chunks(len(matrix), columns):
        total += product((matrix[rows] * weights[rows, None]).T, right[rows])
    return total


def row_products(matrix: Floats, vector: Floats) -> Floats:
    """`matrix @ vector`, rounded alike for equal rows, wherever they stand and however many."""
    total = np.zeros(len(matrix))
    for column, factor in zip(matrix.T, vector):
        total += column * factor
    return total


def _spectrum(matrix: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues at unit diagonal, and eigenvectors scaled back."""
    # Scaled first, so that what counts as flat does not depend on the covariates' units.
    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), _LEAST_DIAGONAL))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return values, vectors / scale[:, None]


def leading_cholesky(matrix: Floats) -> Floats:
    """The lower factor of the largest leading block that is clearly positive definite."""
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        factor, failed_at = lapack.dpotrf(matrix, lower=True)
        if failed_at:  # LAPACK counts from 1, and promises nothing of an unfinished factor
            return leading_cholesky(matrix[: failed_at - 1, : failed_at - 1])
    is_clear = factor.diagonal() ** 2 > _DEPENDENT * matrix.diagonal()
    size = len(matrix) if is_clear.all() else is_clear.argmin()
    return factor[:size, :size]


def is_definite(matrix: Floats) -> bool:
    """Whether it is clearly positive definite."""
    return len(leading_cholesky(matrix)) == len(matrix)


def inverse(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix.

    A flat direction gets a huge variance, and one of the wrong curvature that of its mirror image,
    so that a Newton step still rises. The diagnosis of the fit reports both.
    """
    factor = leading_cholesky(matrix)
    if 0 < len(factor) == len(matrix) and matrix.diagonal().min() > _LEAST_DIAGONAL:
        root = lapack.dtrtri(factor.T)[0] if len(matrix) < _WIDE else np.linalg.inv(factor.T)
        found = product(root, root.T)
        if (found.diagonal() * matrix.diagonal()).max() * _DEPENDENT < 1:
            return (found + found.T) / 2  # symmetric in spite of rounding
    values, vectors = _spectrum(matrix)
    return (vectors / np.maximum(np.abs(values), _FLAT)) @ vectors.T


def inverse_root(matrix: Floats) -> Floats:
    """R, such that R R' is the `inverse`."""
    values, vectors = _spectrum(matrix)
    return vectors / np.sqrt(np.maximum(np.abs(values), _FLAT))


def is_concave(information: Floats) -> bool:
    return is_definite(information) or bool((_spectrum(information)[0] > -1e-6).all())
