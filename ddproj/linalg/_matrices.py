"""A matrix for each of many points: stored where small, and otherwise known by its products.

What a method cannot settle is NaN. No point's answer depends on the others.
"""
# ruff: noqa: SLF001 - only the private methods of this module's own classes are called

import contextlib
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ddproj._arrays import Array
from ddproj.linalg._arnoldi import CONVERGED, Product, krylov_solve, outermost_eigenpairs
from ddproj.linalg._dense import LAPACK, Factorisations
from ddproj.linalg._operator import Operator, SolverError, uneven_vector
from ddproj.linalg._rows import across, row_sums, rows_of

TIED = 1e-7  # relative; rounding splits a repeated eigenvalue by about this much
_IMMORTAL = 1 - 1e-10  # a spectral radius of survival that is 1 but for rounding
_LONGEST_LIFE = 1e9  # steps
_SHORTEST_BASIS = 11  # a rule of thumb: a shorter one may settle on an inner eigenvalue
_BESIDE = 1 + 2.0**-36  # times an eigenvalue: far enough from it that no pivot is zero
_FADES = 1e-6  # an entry that one step of inverse iteration shrinks by this is zero, and only the start left it
_NEGATIVE_ENTRY, _NEGATIVE_SHARE, _NO_SHARE = -1e-12, -1e-9, 1e-12  # beyond rounding, in a matrix and an eigenvector


class Perron(NamedTuple):
    """The eigenvalue at which a population grows, and its vector. A repeated eigenvalue has no one vector."""

    rates: Array
    vectors: Array


class Matrices(ABC):
    count: int
    size: int

    @property
    @abstractmethod
    def T(self) -> "Matrices": ...

    @abstractmethod
    def __getitem__(self, rows: Array) -> "Matrices":
        """At rising positions, none of them twice."""

    @abstractmethod
    def __sub__(self, other: Any) -> "Matrices": ...

    @abstractmethod
    def times(self, vectors: Array) -> Array: ...

    @abstractmethod
    def restricted(self, kept: Array) -> "Matrices":
        """With zeros outside the block of the rows and columns that each point keeps."""

    @abstractmethod
    def resolve(self, shifts: Array | float, sides: Array, tolerance: Array | float = CONVERGED) -> Array:
        """The x with (shift I - A) x = b."""

    @abstractmethod
    def eigenvalues(self) -> Array:
        """[point, eigenvalue]: all of them, or the outer ones with the largest in modulus converged."""

    @abstractmethod
    def perron(self, rates: Array | None = None) -> Perron:
        """The rightmost eigenvalue if it is real, or the one that is given. Its vector has any length and sign."""

    def growth_rates(self) -> Array:
        """That eigenvalue alone."""
        return self.perron().rates

    @abstractmethod
    def _next_generation(self, survival: Any) -> tuple[Array, Array]:
        """The rightmost eigenvalue of this times (I - survival)^-1, and whether everyone plainly dies."""

    def per_generation(self, survival: "Matrices") -> Array:
        """R0, the rightmost eigenvalue of F (I - P)^-1, where this is F. NaN if some individuals never die."""
        rates, is_mortal = self._next_generation(survival)
        if len(others := np.flatnonzero(~is_mortal)):
            rates[others[~(np.abs(survival[others].eigenvalues()).max(axis=1) <= _IMMORTAL)]] = np.nan
        return rates


@dataclass(frozen=True)
class Dense(Matrices):
    entries: Array
    routines: Factorisations

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", len(self.entries))
        object.__setattr__(self, "size", self.entries.shape[1])

    @property
    def T(self) -> "Dense":
        return replace(self, entries=self.entries.swapaxes(1, 2))

    def __getitem__(self, rows: Array) -> "Dense":
        return replace(self, entries=rows_of(self.entries, rows))

    def __sub__(self, other: "Dense") -> "Dense":
        return replace(self, entries=self.entries - other.entries)

    def times(self, vectors: Array) -> Array:
        return row_sums((self.entries * vectors[:, None]).swapaxes(1, 2))

    def restricted(self, kept: Array) -> "Dense":
        inside = (kept.T[:, None] & kept.T).T
        return replace(self, entries=np.where(inside, self.entries, 0))

    def resolve(self, shifts: Array | float, sides: Array, tolerance: Array | float = 0.0) -> Array:
        return self.routines.resolve(shifts, self.entries, sides[:, None])[:, 0]

    def eigenvalues(self) -> Array:
        return self.routines.eigenvalues(self.entries)

    def perron(self, rates: Array | None = None) -> Perron:
        """The vector comes from two steps of inverse iteration, which keep even its smallest entries accurate."""
        is_repeated = np.zeros(self.count, bool)
        if rates is None:
            rates = self.growth_rates(values := self.eigenvalues())
            is_repeated = row_sums((np.abs(values - rates[:, None]) <= TIED * np.abs(rates[:, None])) * 1.0) > 1
        rough = self.resolve(_BESIDE * rates, np.broadcast_to(uneven_vector(self.size), (self.count, self.size)))
        vectors = self.resolve(_BESIDE * rates, rough) * ((_BESIDE - 1) * rates[:, None])
        vectors *= np.abs(vectors) > _FADES * np.abs(rough)
        vectors[is_repeated] = np.nan
        return Perron(rates, vectors)

    def growth_rates(self, values: Array | None = None) -> Array:
        """From the eigenvalues, if they are at hand."""
        rates = across(np.maximum, (self.eigenvalues() if values is None else values).real)
        if len(signed := self._with_negative_entries()):
            rates[signed] = _rates_of_populations(self.entries[signed])
        return rates

    def _with_negative_entries(self) -> Array:
        """The points that have one off the diagonal, to which the Perron-Frobenius theorem does not apply."""
        rows = np.flatnonzero((self.entries < _NEGATIVE_ENTRY).any(axis=(1, 2)))
        return rows[((self.entries[rows] < _NEGATIVE_ENTRY) & ~np.eye(self.size, dtype=bool)).any(axis=(1, 2))]

    def _next_generation(self, survival: "Dense") -> tuple[Array, Array]:
        """One transposed solve gives F (I - P)^-1 and the life expectancies, whose signs show that everyone dies."""
        is_born = (self.entries != 0).any(axis=2)
        classes = np.flatnonzero(is_born.any(axis=0))
        sides = np.ones((len(classes) + 1, self.size, self.count)).transpose(2, 0, 1)
        sides[:, :-1] = self.entries[:, classes]
        solved = self.routines.resolve(1.0, survival.T.entries, sides)
        # Where all are born into one class, the only eigenvalue that is not zero is the trace.
        rates = row_sums(solved[:, np.arange(len(classes)), classes])
        if len(several := np.flatnonzero((row_sums(is_born * 1.0) > 1) | (rates < 0))):
            generations = np.zeros((len(several), self.size, self.size))
            generations[:, classes] = solved[several, :-1]
            rates[several] = across(np.maximum, self.routines.eigenvalues(generations).real)
        return rates, _all_die(solved[:, -1]) & ~(survival.entries < 0).any(axis=(1, 2))


def _rates_of_populations(matrices: Array) -> Array:
    """A negative D turns the eigenvalues' order round. The population's own has a structure that it can have.

    Of the real eigenvalues with no negative share it is that with most classes. If there is none it is the rightmost,
    or NaN where that is complex.
    """
    values, vectors = LAPACK.eigenpairs(matrices)
    shapes = (vectors / np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None], axis=1)).real
    is_possible = (values.imag == 0) & (shapes.min(axis=1) > _NEGATIVE_SHARE)
    classes = np.where(is_possible, (shapes > _NO_SHARE).sum(axis=1), 0)
    is_widest = classes == classes.max(axis=1, keepdims=True)
    return _real(values[np.arange(len(values)), np.where(is_widest, values.real, -np.inf).argmax(axis=1)])


def _real(values: Array) -> Array:
    return np.where(np.abs(values.imag) <= TIED * np.abs(values), values.real, np.nan)


def _all_die(lifetimes: Array) -> Array:
    return (across(np.minimum, lifetimes) > 0) & (across(np.maximum, lifetimes) < _LONGEST_LIFE)


@dataclass(frozen=True)
class MatrixFree(Matrices):
    """By Arnoldi's method. A matrix that its longest basis does not settle is taken alone, as an `Operator`."""

    count: int
    size: int
    product: Product
    transposed: Product
    routines: Factorisations

    @classmethod
    def of(cls, operators: Sequence[Operator], size: int) -> "MatrixFree":
        def product(is_transposed: bool, rows: Array, vectors: Array) -> Array:
            found = np.empty((len(rows), size))
            for row in np.unique(rows).tolist():
                times = operators[row].transposed if is_transposed else operators[row].product
                assert times is not None
                found[rows == row] = times(vectors[rows == row])
            return found

        return cls(len(operators), size, functools.partial(product, False), functools.partial(product, True), LAPACK)

    def _with(self, change: Callable[[Product], Product]) -> "MatrixFree":
        return replace(self, product=change(self.product), transposed=change(self.transposed))

    def _alone(self, row: int) -> Operator:
        def of_row(product: Product) -> Callable[[Array], Array]:
            return lambda vectors: product(np.full(len(vectors), row), vectors)

        return Operator(self.size, of_row(self.product), of_row(self.transposed))

    @property
    def T(self) -> "MatrixFree":
        return replace(self, product=self.transposed, transposed=self.product)

    def __getitem__(self, rows: Array) -> "MatrixFree":
        return replace(self._with(lambda product: lambda some, vectors: product(rows[some], vectors)), count=len(rows))

    def __sub__(self, other: "MatrixFree") -> "MatrixFree":
        def less(first: Product, second: Product) -> Product:
            return lambda rows, vectors: first(rows, vectors) - second(rows, vectors)

        return replace(
            self, product=less(self.product, other.product), transposed=less(self.transposed, other.transposed)
        )

    def times(self, vectors: Array) -> Array:
        return self.product(np.arange(self.count), vectors)

    def restricted(self, kept: Array) -> "MatrixFree":
        return self._with(lambda product: lambda rows, x: np.where(kept[rows], product(rows, x * kept[rows]), 0))

    def resolve(self, shifts: Array | float, sides: Array, tolerance: Array | float = CONVERGED) -> Array:
        each = np.full(self.count, shifts, float)
        shifted = self._with(lambda product: lambda rows, x: each[rows, None] * x - product(rows, x))
        found, is_unsettled = krylov_solve(self.product, each, sides, np.full(self.count, tolerance), self.routines)
        for row in np.flatnonzero(is_unsettled).tolist():
            with contextlib.suppress(SolverError):
                found[row] = shifted._alone(row).solve(sides[row])
        return found

    def _outermost(self, starts: Array, measure: Callable[[Array], Array], shortest: int) -> tuple[Array, Array]:
        """The outer eigenvalues, and the vector of the largest by this measure."""
        values, vectors, is_unsettled = outermost_eigenpairs(self.product, starts, measure, shortest, self.routines)
        for row in np.flatnonzero(is_unsettled).tolist():
            with contextlib.suppress(SolverError):
                own, columns = self._alone(row).eigenpairs()
                kept, vector = np.argsort(-measure(own))[: values.shape[1]], columns[:, measure(own).argmax()]
                values[row] = np.pad(own[kept], (0, values.shape[1] - len(kept)))
                vectors[row] = (vector / vector[np.abs(vector).argmax()]).real
        return values, vectors

    def eigenvalues(self) -> Array:
        return self._outermost(np.tile(uneven_vector(self.size), (self.count, 1)), np.abs, _SHORTEST_BASIS)[0]

    def perron(self, rates: Array | None = None) -> Perron:
        values, vectors = self._outermost(np.ones((self.count, self.size)), np.real, _SHORTEST_BASIS)
        return Perron(_real(values[np.arange(self.count), values.real.argmax(axis=1)]), vectors)

    def _next_generation(self, survival: "MatrixFree") -> tuple[Array, Array]:
        def generation(rows: Array, vectors: Array) -> Array:
            return self.product(rows, survival[rows].resolve(1.0, vectors))

        def transposed(rows: Array, vectors: Array) -> Array:
            return survival[rows].T.resolve(1.0, self.transposed(rows, vectors))

        lifetimes = survival.resolve(1.0, np.ones((self.count, self.size)))
        generations = replace(self, product=generation, transposed=transposed)
        return generations._outermost(self.times(lifetimes), np.real, 1)[0].real.max(axis=1), _all_die(lifetimes)
