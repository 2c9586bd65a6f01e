"""Noise that is a list of correlated normals."""

import math

from ddproj import graph as g
from ddproj.graph import Node, Noise
from ddproj.model import _limits
from ddproj.model._distributions.special_functions import less, sqrt
from ddproj.model._formulas.lists import FlatList, list_leaf
from ddproj.model._formulas.scope import Scope

_ROUNDING = 1e-10  # of a variance: what is left of it below this share is rounding, and counts as 0


def correlated_normals(scope: Scope, name: str, stream: int, means: FlatList, covariance: FlatList) -> Noise:
    """means + L e, where e are independent standard normals and L L' is the covariance, by Cholesky's method."""
    place, (length,) = f"noise.{name}", means.shape
    if covariance.shape != (length, length):
        rows, columns = covariance.shape
        scope.fail(
            place, f"there are {length} means, so the covariance must be {length} x {length}, not {rows} x {columns}"
        )
    if length > _limits.CORRELATED:
        scope.fail(place, f"{length} correlated values are more than the limit of {_limits.CORRELATED}")
    entries = [[covariance.at(row * length + column) for column in range(length)] for row in range(length)]
    root = _cholesky(scope, place, entries)
    draws = [g.draw("normal", stream, k) for k in range(length)]
    values = [means.at(k) + g.add_all(a * b for a, b in zip(root[k], draws, strict=False)) for k in range(length)]
    leaf = list_leaf(name, length)
    return Noise(leaf, g.stack(leaf.axes[0], values), means.at(g.index(leaf.axes[0])), "mvnormal")


def _cholesky(scope: Scope, place: str, matrix: list[list[Node]]) -> list[list[Node]]:
    """The rows of the lower root. A value that earlier ones determine, as at a correlation of 1, has a zero there."""
    root: list[list[Node]] = []
    asymmetric = indefinite = g.ZERO
    for row, entries in enumerate(matrix):
        root.append([])
        for column in range(row + 1):
            rest = entries[column] - g.add_all(a * b for a, b in zip(root[row], root[column], strict=False))
            scale = sqrt(g.apply("abs", entries[row] * matrix[column][column]))
            if column == row:
                indefinite += less(rest, -_ROUNDING * scale)
                root[row].append(g.where(less(_ROUNDING * scale, rest), sqrt(rest), 0))
                continue
            pivot = root[column][column]
            asymmetric += less(_ROUNDING * scale, g.apply("abs", entries[column] - matrix[column][row]))
            indefinite += g.apply("eq", pivot, 0) * less(math.sqrt(_ROUNDING) * scale, g.apply("abs", rest))
            root[row].append(g.where(pivot, rest / pivot, 0))
    scope.require(place, "the covariance matrix must be symmetric", asymmetric, asymmetric)
    cause = "no noise has this covariance matrix: it is not positive semi-definite, as when a correlation is above 1"
    scope.require(place, cause, indefinite, indefinite)
    return root
