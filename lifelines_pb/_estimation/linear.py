"""Inverses of information matrices that stay finite when the likelihood is flat."""

import numpy as np

from lifelines_pb._arrays import Floats

_FLAT = 1e-15


def _spectrum(matrix: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues at unit diagonal, and eigenvectors scaled back."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-100))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return values, vectors / scale[:, None]


def inverse(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix.

    A flat direction gets a huge variance, and one of the wrong curvature that of its mirror image,
    so that a Newton step still rises. The diagnosis of the fit reports both.
    """
    values, vectors = _spectrum(matrix)
    return (vectors / np.maximum(np.abs(values), _FLAT)) @ vectors.T


def inverse_root(matrix: Floats) -> Floats:
    """R, such that R R' is the `inverse`."""
    values, vectors = _spectrum(matrix)
    return vectors / np.sqrt(np.maximum(np.abs(values), _FLAT))


def is_concave(information: Floats) -> bool:
    return bool((_spectrum(information)[0] > -1e-6).all())
