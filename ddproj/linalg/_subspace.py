"""The outer eigenvalues of a stored matrix whose inner ones fall off quickly, as an integral kernel's do.

Subspace iteration repeats Q <- orth(A Q) on a few columns. The eigenvalues of H = Q' A Q then tend to the outermost of
A, each by its ratio to the first that is left out. If H y = r y, then Q y is an eigenvector of A but for the residual
(A Q - Q H) y, which is checked.
"""

import functools

import numpy as np

from ddproj._arrays import Array

# Rules of thumb.
SUBSPACE_FROM = 64  # rows, from which it is quicker than finding every eigenvalue
_COLUMNS, _MOST_ROUNDS = 16, 8
_OUTER = 0.2  # eigenvalues above this modulus, or this share of the largest if that is less, must have converged
_INNER = 0.25  # times that modulus. Unless the subspace reaches so far in, it would converge too slowly
_RESIDUAL = 1e-13  # relative to the largest modulus: a little above rounding


@functools.cache
def _first_columns(size: int) -> Array:
    """In no special direction, so that no symmetry keeps them from an eigenvector."""
    return np.random.default_rng(0).standard_normal((size, _COLUMNS))


def outer_eigenpairs(matrix: Array) -> tuple[Array, Array] | None:
    """The outer eigenvalues and rough values of some more, with their vectors as columns; None if that fails."""
    images = matrix @ np.linalg.qr(matrix @ _first_columns(len(matrix)))[0]
    for _ in range(_MOST_ROUNDS):
        if not np.isfinite(images).all():
            break
        basis = np.linalg.qr(matrix @ images)[0]
        images = matrix @ basis
        projected = basis.T @ images
        try:
            values, vectors = np.linalg.eig(projected)
        except np.linalg.LinAlgError:
            break
        moduli, residuals = np.abs(values), np.linalg.norm((images - basis @ projected) @ vectors, axis=0)
        outer = _OUTER * min(moduli.max(), 1)
        if not moduli.min() < _INNER * outer:
            break
        if (residuals[moduli >= outer] <= _RESIDUAL * moduli.max()).all():
            return values.astype(complex), (basis @ vectors).astype(complex)
    return None
