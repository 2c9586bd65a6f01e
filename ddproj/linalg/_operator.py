"""One linear map: stored as a matrix where it is small, and otherwise known only by its products."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ddproj._arrays import Array
from ddproj._errors import RunError
from ddproj.linalg._dense import LAPACK, by_modulus, perron_vectors
from ddproj.linalg._subspace import SUBSPACE_FROM, outer_eigenpairs

DENSE_UP_TO = 400  # rows. Beyond, factorising costs more than the few dozen products of an iterative method
_DENSE_IF_STUCK = 4_000  # rows, up to which the matrix is built after all where an iterative method fails
_DENSE_PERRON = 40  # rows, up to which it is built for one eigenvector alone
_LEADING, _BASIS = 8, 40  # eigenvalues that ARPACK looks for, and the vectors that it keeps for them
_MOST_PRODUCTS = 2_400  # of ARPACK, roughly
_GMRES = {"restart": 150, "maxiter": 3}
_ASKED, _ACCEPTED = 1e-12, 1e-9  # relative errors of the iterative methods, which rounding may keep from the first

Product = Callable[[Array], Array]  # of [batch, size] vectors


class SolverError(RunError):
    """A numerical method gave up. Its last guess is never returned."""


def uneven_vector(size: int) -> Array:
    """A start for a Krylov method that no symmetry of the model keeps from an eigenvector, as a flat one may be."""
    return 1 + np.cos(np.arange(size) * 30.0 / size) / 2


class Operator:
    """`product` never goes through the stored matrix, whose other entries may be infinite. It takes `batch` at once."""

    def __init__(
        self, size: int, times: Product, transposed: Product | None = None, is_dense: bool = False, batch: int = 256
    ) -> None:
        self.size, self.product, self.transposed, self._batch = size, times, transposed, batch
        self.is_dense = is_dense or size <= DENSE_UP_TO

    @classmethod
    def of(cls, matrix: Array) -> "Operator":
        operator = cls(len(matrix), lambda vectors: vectors @ matrix.T, is_dense=True)
        operator.matrix = matrix
        return operator

    @functools.cached_property
    def matrix(self) -> Array:
        matrix = np.empty((self.size, self.size))
        with np.errstate(all="ignore"):
            for first in range(0, self.size, self._batch):
                identity = np.eye(min(self._batch, self.size - first), self.size, first)
                matrix[:, first : first + self._batch] = self.product(identity).T
        return matrix

    def times(self, vectors: Array) -> Array:
        return vectors @ self.matrix.T if self.is_dense else self.product(vectors)

    def __call__(self, vector: Array) -> Array:
        return self.times(vector[None])[0]

    @functools.cached_property
    def T(self) -> "Operator":
        if self.is_dense or self.transposed is None:
            return Operator(self.size, lambda vectors: vectors @ self.matrix, self.times, self.is_dense)
        return Operator(self.size, self.transposed, self.product, batch=self._batch)

    def __add__(self, other: "Operator") -> "Operator":
        if self.is_dense and other.is_dense:
            return Operator.of(self.matrix + other.matrix)
        return Operator(
            self.size, lambda v: self.times(v) + other.times(v), lambda v: self.T.times(v) + other.T.times(v)
        )

    def __matmul__(self, other: "Operator") -> "Operator":
        if self.is_dense and other.is_dense:
            return Operator.of(self.matrix @ other.matrix)
        return Operator(self.size, lambda v: self.times(other.times(v)), lambda v: other.T.times(self.T.times(v)))

    def from_identity(self) -> "Operator":
        """I minus this."""
        if self.is_dense:
            return Operator.of(np.eye(self.size) - self.matrix)
        return Operator(self.size, lambda v: v - self.times(v), lambda v: v - self.T.times(v))

    def restricted(self, kept: Array) -> "Operator":
        """The block of these rows and columns. What lies outside it may be infinite."""
        if kept.all():
            return self
        if "matrix" in vars(self):
            return Operator.of(self.matrix[np.ix_(kept, kept)])

        def block(product: Product) -> Product:
            def times(vectors: Array) -> Array:
                whole = np.zeros((len(vectors), self.size))
                whole[:, kept] = vectors
                return product(whole)[:, kept]

            return times

        transposed = self.transposed and block(self.transposed)
        return Operator(int(kept.sum()), block(self.product), transposed, self.is_dense, self._batch)

    def _finite_matrix(self) -> Array:
        if not np.isfinite(self.matrix).all():
            raise SolverError("the Jacobian is not finite")
        return self.matrix

    def _for_scipy(self, scale: float = 1.0) -> Any:
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator((self.size, self.size), lambda v: self.product(v.reshape(1, -1))[0] / scale, dtype=float)

    def solve(self, vector: Array) -> Array:
        return self.solve_each(vector[None])[0]

    def solve_each(self, vectors: Array) -> Array:
        """By elimination, or if it is not stored by GMRES, whose answer is checked."""
        if not self.is_dense:
            from scipy.sparse.linalg import gmres

            found = np.array([gmres(self._for_scipy(), vector, rtol=_ASKED, **_GMRES)[0] for vector in vectors])
            errors = np.linalg.norm(self.times(found) - vectors, axis=1)
            if (errors <= _ACCEPTED * np.linalg.norm(vectors, axis=1)).all():
                return found
            if self.size > _DENSE_IF_STUCK:
                raise SolverError("the iterative linear solver (GMRES) did not converge")
        try:
            return np.linalg.solve(self._finite_matrix(), vectors.T).T
        except np.linalg.LinAlgError as error:
            raise SolverError("the Jacobian is singular") from error

    def eigenvalues(self, is_smooth: bool = False) -> Array:
        """By falling modulus: all; or the leading few if it is not stored, or is a large and smooth kernel."""
        values = self._spectrum(False, is_smooth)[0]
        return values[by_modulus(values)]

    def eigenpairs(self, is_smooth: bool = False) -> tuple[Array, Array]:
        """The same, with their vectors as columns."""
        values, vectors = self._spectrum(True, is_smooth)
        order = by_modulus(values)
        return values[order], vectors[:, order]

    def perron_vector(self, restarts: int | None = None) -> Array:
        """Of a non-negative map, as shares; NaN if it is zero or not finite. `restarts` limits ARPACK's."""
        start = np.full((1, self.size), 1 / self.size)
        scale = np.abs(self.product(start)).sum()
        if not 0 < scale < np.inf:
            return np.full(self.size, np.nan)
        if self.size <= _DENSE_PERRON:
            return perron_vectors(self.matrix[None] / scale)[1][0]
        shares = np.abs(self._arpack(scale, k=1, which="LR", v0=start[0], maxiter=restarts)[1][:, 0])
        return shares / shares.sum()

    def _spectrum(self, wants_vectors: bool, is_smooth: bool) -> Any:
        """Eigenvalues and vectors in no order."""
        if not self.is_dense:
            start = uneven_vector(self.size)
            if not np.isfinite(image := self(start)).all():
                raise SolverError("the Jacobian is not finite")
            if not image.any():
                return np.zeros(1, complex), start[:, None]
            try:
                return self._arpack(k=_LEADING, v0=start, ncv=_BASIS, maxiter=_MOST_PRODUCTS // _BASIS, tol=_ASKED)
            except SolverError:
                if self.size > _DENSE_IF_STUCK:
                    raise
        elif is_smooth and self.size >= SUBSPACE_FROM and (found := outer_eigenpairs(self.matrix)):
            return found
        matrices = self.matrix[None]
        values, vectors = LAPACK.eigenpairs(matrices) if wants_vectors else (LAPACK.eigenvalues(matrices), [None])
        if np.isnan(values[0, :1]).any():
            self._finite_matrix()
            raise SolverError("the eigenvalues did not converge")
        return values[0], vectors[0]

    def _arpack(self, scale: float = 1.0, **options: Any) -> tuple[Array, Array]:
        from scipy.sparse.linalg import ArpackError, eigs

        try:
            return eigs(self._for_scipy(scale), **options)
        except ArpackError as error:
            raise SolverError("the iterative eigen-solver (ARPACK) did not converge") from error
