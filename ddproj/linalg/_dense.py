"""Factorisations of stacks of stored matrices, [matrix, row, column]. What cannot be computed is NaN."""

import contextlib
from collections.abc import Callable

import numpy as np

from ddproj._arrays import Array
from ddproj.linalg._rows import row_sums

BASIS_PADDING = 8  # numbers, which a compiled routine takes at once
_BALANCED_FROM = 24  # rows. LAPACK's own balancing serves a shorter life cycle
_MOST_LINKS = 4  # for each class. A matrix with more has no long chain
_ANCHOR = 1e-9  # makes the Laplacian regular: only the differences of its solution matter
_WIDEST_SCALE = 400  # as a power of 2, so that a ratio of two scales is finite
_WORTHWHILE = 10  # the least fall in the norm for which a matrix is changed
_TIED_DIGITS, _REAL_DIGITS = 11, 14  # to which moduli, and then real parts, are compared


class Factorisations:
    """By LAPACK. The engine has compiled ones, which are quicker for many small matrices."""

    def solve(self, matrices: Array, sides: Array) -> Array:
        """x[b, r] with matrices[b] @ x[b, r] = sides[b, r]. Not finite where a matrix is singular."""
        columns = sides.swapaxes(1, 2)
        return _each_or_nan(np.linalg.solve, columns.shape, matrices, columns).swapaxes(1, 2)

    def resolve(self, shifts: Array | float, matrices: Array, sides: Array) -> Array:
        """The same, with shifts[b] I - matrices[b]."""
        return self.solve(np.multiply.outer(shifts, np.eye(matrices.shape[1])) - matrices, sides)

    def eigenvalues(self, matrices: Array) -> Array:
        """[matrix, eigenvalue], in no order. NaN where a matrix is not finite, or the iteration gave up."""
        return self._unbalanced_eigenvalues(_balanced(matrices, self)[0])

    def _unbalanced_eigenvalues(self, matrices: Array) -> Array:
        if matrices.shape[1] == 1:  # an unstructured model's, for which LAPACK's call would be nearly all the cost
            return np.where(np.isfinite(matrices[:, 0]), matrices[:, 0], np.nan).astype(complex)
        return _each_or_nan(np.linalg.eigvals, matrices.shape[:2], matrices, dtype=complex)

    def extend_bases(self, bases: Array, chosen: Array, length: int, vectors: Array) -> Array:
        """Gram-Schmidt: add to each chosen basis, of so many vectors, what is new in a vector, scaled to length 1.

        Returns the vectors' coordinates in the longer bases. `bases` is [basis, vector, entry], padded with zeros to
        a multiple of `BASIS_PADDING` entries. A second pass removes what rounding left of the first.
        """
        known, coordinates = bases[chosen, :length, : vectors.shape[1]], np.zeros((len(chosen), length + 1))
        for _ in range(2):
            overlaps = np.einsum("bmn,bn->bm", known, vectors)
            vectors = vectors - np.einsum("bm,bmn->bn", overlaps, known)
            coordinates[:, :length] += overlaps
        coordinates[:, length] = np.sqrt(row_sums(vectors * vectors))
        bases[chosen, length, : vectors.shape[1]] = vectors / coordinates[:, length:]
        return coordinates

    def eigenpairs(self, matrices: Array) -> tuple[Array, Array]:
        """The eigenvalues, and their vectors as columns."""

        def both(stack: Array) -> Array:
            values, vectors = np.linalg.eig(stack)
            return np.concatenate([values[:, None], vectors], axis=1)

        (count, size, _), (similar, scales) = matrices.shape, _balanced(matrices, self)
        found = _each_or_nan(both, (count, size + 1, size), similar, dtype=complex)
        return found[:, 0], found[:, 1:] if scales is None else found[:, 1:] * scales[:, :, None]


LAPACK = Factorisations()


def _each_or_nan(routine: Callable[..., Array], shape: tuple[int, ...], *stacks: Array, dtype: type = float) -> Array:
    """NumPy gives up a whole stack for one bad matrix, so then they are taken one at a time."""
    try:
        return routine(*stacks).astype(dtype, copy=False)
    except np.linalg.LinAlgError:
        found: Array = np.full(shape, np.nan, dtype)
    for k in range(len(found) if len(found) > 1 else 0):
        with contextlib.suppress(np.linalg.LinAlgError):
            found[k] = routine(*(stack[k : k + 1] for stack in stacks))[0]
    return found


def _balanced(matrices: Array, routines: Factorisations) -> tuple[Array, Array | None]:
    """Similar matrices with entries of more even size, and the scale of each class; None if there is no need."""
    if matrices.shape[1] < _BALANCED_FROM:
        return matrices, None
    scales = _balancing_scales(matrices, routines)
    return (matrices, None) if (scales == 1).all() else (matrices * scales[:, None] / scales[:, :, None], scales)


def _balancing_scales(matrices: Array, routines: Factorisations) -> Array:
    """The powers of 2, d, that bring the entries a[i, j] d[j] / d[i] nearest to 1, by least squares on their logs.

    A long life cycle may pair a fecundity of 1e12 with many small survivals. LAPACK balances one class at a time,
    which barely moves such a chain, and then loses half the digits of its eigenvalues. The normal equations for
    log d have the Laplacian of the life cycle's graph as their matrix.
    """
    size, scales = matrices.shape[1], np.ones(matrices.shape[:2])
    links = (matrices != 0) & ~np.eye(size, dtype=bool)
    is_chain = (links.sum(axis=(1, 2)) <= _MOST_LINKS * size) & np.isfinite(matrices).all(axis=(1, 2))
    if not len(rows := np.flatnonzero(is_chain)):
        return scales
    chains, links = np.ascontiguousarray(matrices[rows]), np.ascontiguousarray(links[rows])
    logs, ties = np.zeros(chains.shape), links * 1.0 + links.swapaxes(1, 2)
    logs[links] = np.log2(np.abs(chains[links]))
    ties[:, range(size), range(size)] = -ties.sum(axis=2)
    powers = routines.resolve(_ANCHOR, ties, (logs.sum(axis=2) - logs.sum(axis=1))[:, None])[:, 0]
    found = 2.0 ** np.rint(powers - powers[:, :1]).clip(-_WIDEST_SCALE, _WIDEST_SCALE)
    with np.errstate(over="ignore"):
        after, before = (np.linalg.norm(x, axis=(1, 2)) for x in (chains * found[:, None] / found[:, :, None], chains))
    scales[rows] = np.where((_WORTHWHILE * after < before)[:, None], found, 1)
    return scales


def perron_vectors(matrices: Array) -> tuple[Array, Array]:
    """The rightmost eigenvalue of each non-negative matrix, and its vector as shares.

    By the Perron-Frobenius theorem that eigenvalue is real, and no other has a larger modulus. Those of a periodic
    life cycle have the same modulus, which is why the real part decides.
    """
    values, vectors = LAPACK.eigenpairs(matrices)
    batch, leading = np.arange(len(matrices)), values.real.argmax(axis=1)
    shares = np.abs(vectors[batch, :, leading])
    return values[batch, leading].real, shares / shares.sum(axis=1, keepdims=True)


def shortest_solutions(matrices: Array, sides: Array, precision: float) -> Array:
    """For finite matrices that are singular to this relative precision: of the least-squares solutions, the shortest.

    As a step of Newton's method, among a continuum of roots, it leads to the nearest.
    """
    return (np.linalg.pinv(matrices, rcond=precision) * sides[:, None]).sum(axis=2)


def by_modulus(values: Array) -> Array:
    """The order of falling modulus. Of equals the real one comes first, then that with a positive imaginary part."""
    if len(values) < 2:
        return np.arange(len(values))
    moduli = np.abs(values)
    relative = moduli / (moduli.max() or 1)
    return np.lexsort(
        (-values.imag, -np.rint(values.real * 10.0**_REAL_DIGITS), -np.rint(relative * 10.0**_TIED_DIGITS))
    )
