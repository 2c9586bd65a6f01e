"""Krylov methods for many matrices in lockstep, so that each product is one call for the whole batch.

Arnoldi's method builds an orthonormal basis V of the span of b, A b, A^2 b, ... in which A is a small Hessenberg
matrix H: A V = V H + h v e', where v is the next vector of the basis and e the last column of the identity. An integral
kernel is smooth, so a few dozen products span all that matters of it. There are no restarts: what has not converged by
the longest basis is NaN, and is said to be unsettled. The solver is the one that Krylov.jl documents as `fom`, after
Saad (1981).
"""

from collections.abc import Callable

import numpy as np

from ddproj._arrays import Array
from ddproj.linalg._dense import BASIS_PADDING, Factorisations
from ddproj.linalg._rows import row_sums

_LONGEST_BASIS, _FIRST_ROOM = 100, 24  # vectors; the room for them is doubled as they come
_LOOK_AT = frozenset({2, 4, 6, 8, 11, 14, 18, 22, 27, 33, 40, 50, 60, 80, 100})  # lengths at which to seek eigenvalues
_SPENT = 1e-13  # h, as a share of its column, that is only rounding: the basis then spans an invariant subspace
CONVERGED = 1e-12  # a relative residual, a little above what rounding allows

Product = Callable[[Array, Array], Array]  # of some rows' matrices, with a vector for each


class _Arnoldi:
    """An orthonormal basis of each point's Krylov space, and its matrix in that basis. `active` points go on."""

    def __init__(self, product: Product, starts: Array, routines: Factorisations) -> None:
        (count, size), self._product, self._routines = starts.shape, product, routines
        self.length, self.longest, self._size = 0, min(_LONGEST_BASIS, size), size
        room = min(_FIRST_ROOM, self.longest) + 1
        self._bases = np.zeros((count, room, size + -size % BASIS_PADDING))
        self._matrices = np.zeros((count, room, room))
        self.norms = routines.extend_bases(self._bases, np.arange(count), 0, starts)[:, 0]
        self.active = np.flatnonzero(np.isfinite(self.norms) & (self.norms > 0))

    def extend(self) -> Array | None:
        """Add a vector, and give the new column of H with h below it; or None if there is no more to do."""
        if self.length == self.longest or not len(self.active):
            return None
        m = self.length = self.length + 1
        if m == self._bases.shape[1]:
            self._bases = np.pad(self._bases, ((0, 0), (0, m), (0, 0)))
            self._matrices = np.pad(self._matrices, ((0, 0), (0, m), (0, m)))
        images = self._product(self.active, self._bases[self.active, m - 1, : self._size])
        columns = self._routines.extend_bases(self._bases, self.active, m, images)
        self._matrices[self.active, : m + 1, m - 1] = columns
        return columns

    def matrices(self, points: Array) -> Array:
        return self._matrices[points, : self.length, : self.length]

    def combined(self, points: Array, weights: Array) -> Array:
        return np.einsum("bm,bmn->bn", weights, self._bases[points, : self.length])[:, : self._size]

    @property
    def is_unsettled(self) -> Array:
        """Once it has been extended as far as it goes."""
        return np.bincount(self.active, minlength=len(self.norms)) > 0


def krylov_solve(
    product: Product, shifts: Array, sides: Array, tolerances: Array, routines: Factorisations
) -> tuple[Array, Array]:
    """(s I - A) x = b, by the full orthogonalisation method: x = V (s I - H)^-1 |b| e1.

    Its relative residual is 1 / |g[m]|, where g[0] = 1 and g is a left null vector of H - s I with the row of h added.
    """
    space = _Arnoldi(product, sides, routines)
    found = np.where(space.norms[:, None] == 0, 0.0, np.full(sides.shape, np.nan))
    gains = np.ones((len(space.active), 1))
    while (columns := space.extend()) is not None:
        latest = (shifts[space.active] * gains[:, -1] - row_sums(gains * columns[:, :-1])) / columns[:, -1]
        is_done = np.abs(latest) * tolerances[space.active] >= 1
        if len(points := space.active[is_done]):
            first = space.norms[points, None, None] * np.eye(1, space.length)
            found[points] = space.combined(
                points, routines.resolve(shifts[points], space.matrices(points), first)[:, 0]
            )
        goes_on = ~is_done & np.isfinite(latest)
        space.active, gains = space.active[goes_on], np.column_stack([gains, latest])[goes_on]
    return found, space.is_unsettled


def outermost_eigenpairs(
    product: Product, starts: Array, measure: Callable[[Array], Array], shortest: int, routines: Factorisations
) -> tuple[Array, Array, Array]:
    """The eigenvalues of H, padded with zeros, once the largest by `measure` has converged; and its vector.

    If H y = r y, then V y is an eigenvector of A but for a residual of h |y[-1]|. No basis shorter than `shortest` is
    trusted, since it may not yet have met the outermost.
    """
    space = _Arnoldi(product, starts, routines)
    values, vectors = np.full((len(starts), space.longest), np.nan, complex), np.full(starts.shape, np.nan)
    values[space.norms == 0] = 0
    while (columns := space.extend()) is not None:
        m, leftover = space.length, columns[:, -1]
        is_spent = leftover <= _SPENT * np.abs(columns[:, :-1]).max(axis=1)
        goes_on = np.isfinite(leftover) & ~is_spent
        if len(due := np.flatnonzero(is_spent | (m >= shortest and m in _LOOK_AT) | (m == space.longest))):
            matrices = space.matrices(space.active[due])
            ritz = routines.eigenvalues(matrices)
            outer = ritz[np.arange(len(ritz)), np.nan_to_num(measure(ritz)).argmax(axis=1)]
            weights = _hessenberg_vector(matrices, outer)
            is_done = is_spent[due] | (leftover[due] * np.abs(weights[:, -1]) <= CONVERGED * np.abs(outer))
            points, goes_on[due[is_done]] = space.active[due[is_done]], False
            values[points, :m], values[points, m:] = ritz[is_done], 0
            vectors[points] = space.combined(points, weights[is_done].real)
        space.active = space.active[goes_on]
    return values, vectors, space.is_unsettled


def _hessenberg_vector(matrix: Array, value: Array) -> Array:
    """The eigenvector, from its last entry upwards: the direction in which a converged one grows."""
    size = matrix.shape[1]
    vector = np.zeros((len(matrix), size), complex)
    vector[:, -1] = 1
    for i in range(size - 1, 0, -1):
        known = np.einsum("bj,bj->b", matrix[:, i, i:], vector[:, i:])
        vector[:, i - 1] = (value * vector[:, i] - known) / matrix[:, i, i - 1]
        vector /= np.abs(vector).max(axis=1, keepdims=True)
    return vector
