"""The one or two parameters that a continuation moves, and a model's maps as functions of them."""

import copy
import functools
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj.analysis._equilibria.solver import Solver
from ddproj.dynamics import Batch, BatchedMap, Dynamics, Map
from ddproj.engine import Function, NumpyReader, Points
from ddproj.graph import Values, split
from ddproj.linalg import DENSE_UP_TO, Operator
from ddproj.model import lowered

T = TypeVar("T")
_SUBNORMAL_FROM = 17  # classes, from which a kernel's far tails would slow every product,
_NEGLIGIBLE = 1e-100  # so that derivatives below this are set to zero
_SWITCH_DECIMALS = 9  # x - mod(x, y) is constant between its jumps, but only to rounding
_WIDEST = 64 * DENSE_UP_TO  # entries of a value, up to which all the derivatives are taken in one pass
_ALL_DIRECTIONS = 200_000  # the same, of a value that is computed for each of them, times their number


@dataclass(frozen=True)
class ContinuationParameter:
    """A parameter, or one entry of it, and its range."""

    label: str  # as the user wrote it
    name: str
    direction: Array  # shaped like the parameter's input, with a 1 at the entry
    low: float
    high: float
    model_value: float  # NaN for a noise


class Expansion(NamedTuple):
    """A map to first order."""

    image: Array
    jacobian: Operator
    slopes: Array  # [moving parameter, entry]


class ParameterSpace:
    """The parameters of a continuation, or a line through them.

    A setting gives every parameter a value. Along a line only one of them moves, and the other is held. `low`, `high`
    and `width` are the ranges of those that move.
    """

    def __init__(self, dynamics: Dynamics, parameters: Sequence[ContinuationParameter]) -> None:
        self.dynamics, self.parameters = dynamics, tuple(parameters)
        self.labels = [parameter.label for parameter in parameters]
        self.is_smooth = bool(dynamics.model.sizes)  # a kernel's inner multipliers then need not be found
        self._bases = {parameter.name: lowered(dynamics.model).inputs[parameter.name] for parameter in parameters}
        self.reader = NumpyReader(dynamics.values, frozenset(self._bases))
        self.solver = Solver(Batch(dynamics, frozenset(self._bases)))
        self._cache: dict[Hashable, Any] = {}
        self._move(list(range(len(parameters))), np.zeros(len(parameters)))

    def _move(self, moving: list[int], held: Array) -> None:
        self.moving, self._held = moving, held
        self.low, self.high = np.array([(self.parameters[k].low, self.parameters[k].high) for k in moving]).T
        self.width = self.high - self.low

    def line(self, moving: int, through: Array) -> "ParameterSpace":
        """The line along one parameter through a setting. It shares this one's cache."""
        line = copy.copy(self)
        ParameterSpace._move(line, [moving], through)
        return line

    def cached(self, key: Hashable, make: Callable[[], T]) -> T:
        """For what all lines share."""
        if key not in self._cache:
            self._cache[key] = make()
        return self._cache[key]

    def setting(self, moving: Array | float) -> Array:
        setting = self._held.copy()
        setting[self.moving] = moving
        return setting

    def settings(self, values: Iterable[float]) -> Array:
        return np.array([self.setting(value) for value in values])

    def at_shares(self, shares: Array) -> Array:
        """The settings that lie at these shares of all the ranges, whether their parameters move or not."""
        low, high = np.array([(parameter.low, parameter.high) for parameter in self.parameters]).T
        return low + shares * (high - low)

    def margin(self, moving: Array) -> float:
        """How far inside the ranges these values lie, as a share of them. It is negative outside."""
        return float((np.minimum(moving - self.low, self.high - moving) / self.width).min())

    def describe(self, setting: Array) -> str:
        return ", ".join(f"{label} = {value:.8g}" for label, value in zip(self.labels, setting, strict=True))

    def inputs(self, settings: Array) -> dict[str, Array]:
        """Of one setting, or of a batch."""
        inputs, table = dict(self._bases), settings.reshape(-1, len(self.parameters))
        for k, each in enumerate(self.parameters):
            is_entry = each.direction.ndim > 1
            inputs[each.name] = np.where(each.direction, table[:, [k]], inputs[each.name]) if is_entry else table[:, k]
        return inputs

    def values(self, setting: Array) -> Values:
        return self.dynamics.values.given(self.inputs(setting))

    def points(self, settings: Array) -> Points:
        return Points(self.inputs(settings), len(np.atleast_2d(settings)))

    def batched(self, function: Map) -> BatchedMap:
        return self.cached(tuple(function.images), lambda: BatchedMap(self.reader, function))

    def images(self, function: Map, settings: Array, states: Array) -> Array:
        return self.batched(function).images(self.points(settings), states)

    def states(self, settings: Array, abundances: Array) -> Array:
        """The whole states of populations that have never changed."""
        return self.solver.batch.states(self.points(settings), abundances)

    def expand(self, function: Map, setting: Array, state: Array) -> Expansion:
        """The image and every derivative in one pass, unless the model is too large for that."""
        size, found = function.size, self.cached((*function.images, "expand"), lambda: self._one_pass(function))
        if found is None:
            at, moving = function.at(self.values(setting), state), [self.parameters[k] for k in self.moving]
            return Expansion(
                at.image, at.jacobian, np.array([at.slope(parameter.name, parameter.direction) for parameter in moving])
            )
        both = found(Points(self.inputs(setting), size + len(self.parameters)), state[None])
        changes, images = both[:, :size], both[:, size:]
        if size >= _SUBNORMAL_FROM:
            changes[np.abs(changes) < _NEGLIGIBLE] = 0
        return Expansion(images[0], Operator.of(changes[:size].T), changes[size:][self.moving])

    def _one_pass(self, function: Map) -> Function | None:
        """Gives the derivatives along each class and then each parameter, and the image. None for a large model."""
        size, inputs = function.size, [function.inputs[name] for name in self._bases if name in function.inputs]
        moving = [*self._bases, *(node.data for node in (*function.leaves, *function.changes))]
        if size > DENSE_UP_TO or g.widest(function.forward, moving) > _WIDEST:
            return None
        if size * g.widest(function.forward, [change.data for change in function.changes]) > _ALL_DIRECTIONS:
            return None
        directions = np.zeros((size + len(self.parameters), size + g.width(inputs)))
        directions[:size, :size] = np.eye(size)
        by_name = split(inputs, directions[size:, size:])
        for row, parameter in enumerate(self.parameters):
            if parameter.name in by_name:
                by_name[parameter.name][row] = parameter.direction[0]
        return self.batched(function).expansion(inputs, directions)

    @functools.cached_property
    def _switches(self) -> list[g.Node]:
        """The values in the step that are constant, except where they jump."""
        step = self.dynamics.step
        directions = {change.data for change in step.changes}
        nodes = g.walk([*step.images, *step.forward])  # min, max and abs show their tests in their derivatives
        return [
            node.args[0] - node if node.op == "mod" else node
            for node in nodes
            if g.OPERATIONS[node.op].is_abrupt and len(node.axes) < 2 and directions.isdisjoint(node.needs)
        ]

    def switch_sides(self, setting: Array, states: Array) -> Array:
        """Which way every test in the model's formulas goes. Where one changes, the model has a jump or a kink."""
        values = self.values(setting).given(split(self.dynamics.state_leaves, states))
        return np.concatenate(
            [np.zeros(0), *(value.ravel().round(_SWITCH_DECIMALS) for value in values.many(self._switches))]
        )
