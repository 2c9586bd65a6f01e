"""A function of a state vector, and its linearisation, which is taken from the formulas."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj.engine import BatchReader, Function, Linearisations, NumpyReader, Points
from ddproj.graph import Node, Values, marked, pulled_back, split, tangents, transposed
from ddproj.linalg import LAPACK, Dense, Matrices, MatrixFree, Operator, taken

_COSTLY_MATRIX = 1_000  # entries, which take NumPy longer than the calls for one point do


class Map:
    """`images[k]` is shaped like `leaves[k]`, and a state is the leaves side by side.

    With J its Jacobian, `forward` is J times the `changes`, and `backward` is J' times the `weights`.
    """

    def __init__(self, leaves: Sequence[Node], images: Sequence[Node], is_dense: bool) -> None:
        self.leaves, self.images, self.is_dense, self.size = list(leaves), list(images), is_dense, g.width(leaves)
        self.changes = [marked(leaf) for leaf in leaves]
        self.weights = [marked(leaf, "^") for leaf in leaves]
        self._by_parameter: dict[Node, list[Node]] = {}

    @functools.cached_property
    def forward(self) -> list[Node]:
        return tangents(self.images, dict(zip(self.leaves, self.changes, strict=True)))

    def with_forward(self, forward: Sequence[Node]) -> "Map":
        """With another linear map of the changes in the place of its Jacobian."""
        other = Map(self.leaves, self.images, self.is_dense)
        other.forward = list(forward)
        return other

    @functools.cached_property
    def backward(self) -> list[Node]:
        return transposed(self.forward, self.weights, self.changes)

    @functools.cached_property
    def inputs(self) -> dict[str, Node]:
        return {node.data: node for node in g.walk(self.images) if node.op == "input"}

    def along(self, parameter: Node) -> list[Node]:
        if parameter not in self._by_parameter:
            self._by_parameter[parameter] = tangents(self.images, {parameter: marked(parameter, "~")})
        return self._by_parameter[parameter]

    def at(self, values: Values, state: Array) -> "Linearisation":
        return Linearisation(self, values.given(split(self.leaves, np.atleast_2d(state))))


class Linearisation:
    """A map at one state, or without derivatives at a batch of them. Each part is computed when it is asked for."""

    def __init__(self, function: Map, values: Values) -> None:
        self._map, self.values = function, values

    @functools.cached_property
    def images(self) -> Array:
        return self.values.joined(self._map.leaves, self._map.images)

    @property
    def image(self) -> Array:
        return self.images[0]

    @functools.cached_property
    def jacobian(self) -> Operator:
        return g.linear_map(self.values, self._map.changes, self._map.forward, self._map.is_dense)

    def slope(self, name: str, direction: Array) -> Array:
        """How the image changes as a parameter moves in a direction."""
        f = self._map
        if name not in f.inputs:
            return np.zeros(f.size)
        return self.values.given({name + "~": direction}).joined(f.leaves, f.along(f.inputs[name]))[0]

    def gradient(self, weights: Array, parameters: Mapping[str, Array]) -> dict[str, Array]:
        """The derivative of weights . image with respect to every parameter, in one backward pass."""
        f = self._map
        used = [name for name in parameters if name in f.inputs]
        pulled = pulled_back(f.images, f.weights, [f.inputs[name] for name in used])
        found = dict(zip(used, self.values.given(split(f.weights, weights[None])).many(pulled), strict=True))
        return {
            name: np.broadcast_to(found[name][0] if name in found else 0.0, value.size).reshape(value.shape) + 0.0
            for name, value in parameters.items()
        }


class BatchedMap:
    """A map at many points, on either reader.

    `steady` gives any history from the population, which is then all the state that a caller hands in.
    """

    def __init__(
        self,
        reader: BatchReader,
        function: Map,
        is_dense: bool = True,
        steady: Mapping[Node, Node] | None = None,
    ) -> None:
        self._reader, self._map, self._steady, self.is_dense = reader, function, steady or {}, is_dense
        self._leaves = [leaf for leaf in function.leaves if leaf not in self._steady]

    @functools.cached_property
    def _images(self) -> list[Node]:
        return g.substitute(self._map.images, self._steady)

    @functools.cached_property
    def _forward(self) -> list[Node]:
        return g.substitute(self._map.forward, self._steady)

    @functools.cached_property
    def images(self) -> Function:
        return self._reader.function([self._leaves], self._images, self._map.leaves)

    @functools.cached_property
    def _along(self) -> Function:
        """The change of the image at some states, in some directions."""
        return self._reader.function([self._leaves, self._map.changes], self._forward, self._map.leaves)

    @functools.cached_property
    def _backward(self) -> Function:
        backward = g.substitute(self._map.backward, self._steady)
        return self._reader.function([self._leaves, self._map.weights], backward, self._map.leaves)

    @functools.cached_property
    def _stored(self) -> Linearisations:
        return self._reader.linearisation(self._leaves, self._images, self._map.changes, self._forward)

    @functools.cached_property
    def _is_costly(self) -> bool:
        """Whether the large values that each point has for itself should not be computed again for every product."""
        moving = self._reader.varied.union(leaf.data for leaf in self._leaves)
        return g.widest(self._forward, moving) > _COSTLY_MATRIX

    def expansion(self, parameters: Sequence[Node], directions: Array) -> Function:
        """The changes and the image, side by side, for one point after another in the same directions, by NumPy.

        A direction has an entry for each of the state's, and then for each of those of the parameters. Whatever
        depends on the directions alone is computed once.
        """
        assert isinstance(self._reader, NumpyReader)
        f, seeds = self._map, {leaf: marked(leaf) for leaf in (*self._map.leaves, *parameters)}
        values = self._reader.values.given(split(list(seeds.values()), directions))
        reader = NumpyReader(values, self._reader.varied, at_once=len(directions))
        return reader.function([f.leaves], [*tangents(f.images, seeds), *f.images], f.leaves * 2)

    def linearise(self, points: Points, states: Array) -> tuple[Array, Matrices]:
        """The images and the Jacobians."""
        routines = self._reader.routines
        if isinstance(self._reader, NumpyReader) and self._is_costly:
            return self._point_by_point(self._reader.values, points, states)
        if self.is_dense:
            images, entries = self._stored(points, states)
            return images, Dense(entries, routines)
        return self.images(points, states), MatrixFree(
            points.count,
            self._map.size,
            lambda rows, vectors: self._along(points.at(rows), taken(states, rows), vectors),
            lambda rows, vectors: self._backward(points.at(rows), taken(states, rows), vectors),
            routines,
        )

    def _point_by_point(self, values: Values, points: Points, states: Array) -> tuple[Array, Matrices]:
        """Each point's values are kept for all its products."""
        f, rows = self._map, np.arange(points.count)[:, None]
        each = [values.given({**points.at(row).inputs, **split(self._leaves, states[row])}) for row in rows]
        images = np.reshape([at.joined(f.leaves, self._images) for at in each], (-1, f.size))
        jacobians = [g.linear_map(at, f.changes, self._forward) for at in each]
        if self.is_dense:
            return images, Dense(np.reshape([jacobian.matrix for jacobian in jacobians], (-1, f.size, f.size)), LAPACK)
        return images, MatrixFree.of(jacobians, f.size)
