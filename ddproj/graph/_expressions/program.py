"""The one small form that both readers run: variables, each with its next value."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np

from ddproj._arrays import Array
from ddproj.graph._expressions.node import STREAM, Axis, Node, add_all, apply, leaf, substitute, total, walk

_GOLDEN = 0.6180339887498949  # its multiples, modulo 1, are as far from one another as can be


@dataclass(frozen=True)
class Variable:
    """Something carried from one step to the next."""

    leaf: Node
    initial: Node
    update: Node

    @property
    def name(self) -> str:
        return self.leaf.data

    @property
    def axis(self) -> Axis | None:
        return self.leaf.axes[0] if self.leaf.axes else None

    @property
    def size(self) -> int:
        return self.axis.size if self.axis else 1


@dataclass(frozen=True)
class Check:
    """A condition under which the model means nothing. The message's {value} is `shown`, and its {sizes} say where."""

    message: str
    bad: Node
    shown: Node
    fatal: bool = False  # an error even where only a swept value causes it
    at_any_density: bool = False  # tried on populations of every size before any run
    sizes: Node | None = None  # of each class


@dataclass(frozen=True)
class Watch:
    """A share whose largest value in each run is reported."""

    share: Node
    about: Any  # for whoever set it


@dataclass(frozen=True)
class Noise:
    """A random input. Continuous noise has a mean; discrete noise has a count of outcomes."""

    leaf: Node
    value: Node
    mean: Node | None = None
    distribution: str = ""
    arguments: tuple[Node, ...] = ()
    count: Node | None = None
    outcomes: Node | None = None  # where they are not 0, 1, ...
    chances: Node | None = None  # where they are not equal
    replayed: int | None = None  # the steps that a replayed list covers, if nothing is drawn after them
    recorded: Node | None = None  # the value that is replayed at each step, or NaN


@dataclass(frozen=True, eq=False)
class Program:
    stocks: tuple[Variable, ...]  # what is counted
    total: Node
    outputs: tuple[Node, ...] = ()
    noise: tuple[Noise, ...] = ()
    memory: tuple[Variable, ...] = ()  # what else is carried, such as the past of an autocorrelated noise
    tangents: tuple[Variable, ...] = ()  # a perturbation whose growth rate is measured
    checks: tuple[Check, ...] = ()
    watches: tuple[Watch, ...] = ()
    tables: dict[str, Array] = field(default_factory=dict)  # numbers that are not parameters
    has_fixed_sizes: bool = False  # whether the lengths of its axes are structure, and so may be unrolled

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.stocks + self.memory + self.tangents

    @property
    def size(self) -> int:
        return sum(stock.size for stock in self.stocks)

    @property
    def slices(self) -> list[slice]:
        return slices_of(self.stocks)

    def roots(self) -> list[Node]:
        found: list[Node] = []
        _map_nodes(self, lambda node: found.append(node) or node)  # type: ignore[func-returns-value]
        return found

    @functools.lru_cache(maxsize=64)  # noqa: B019 - bounded, as are the other caches of programs
    def running(self) -> Sequence[Node]:
        """Everything that a run computes."""
        roots = [node for variable in self.variables for node in (variable.initial, variable.update)]
        roots += [self.total, *self.outputs]
        roots += [check.bad for check in self.checks] + [watch.share for watch in self.watches]
        return walk(roots)

    def map(self, transform: Callable[[Sequence[Node]], Sequence[Node]]) -> Self:
        """The program with all its expressions transformed together, and its leaves kept."""
        results = iter(transform(self.roots()))
        return _map_nodes(self, lambda _: next(results))

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)


P = TypeVar("P", bound=Program)


@functools.lru_cache(maxsize=64)
def with_draws(program: P) -> P:
    """The program with each noise's random value in place of its name."""
    values = {noise.leaf: noise.value for noise in program.noise}
    return program.map(lambda roots: substitute(roots, values))


@functools.lru_cache(maxsize=64)
def is_random(program: Program) -> bool:
    return any(node is STREAM for node in with_draws(program).running())


def _map_nodes(item: Any, function: Callable[[Node], Node]) -> Any:
    if isinstance(item, Node):
        return function(item)
    if isinstance(item, tuple):
        return tuple([_map_nodes(part, function) for part in item])
    if not (names := _field_names(type(item))):  # type: ignore[arg-type]
        return item
    return type(item)(**{**vars(item), **{name: _map_nodes(getattr(item, name), function) for name in names}})


@functools.cache
def _field_names(kind: type) -> tuple[str, ...]:
    """Those of a dataclass that may hold expressions."""
    return (
        tuple(each.name for each in dataclasses.fields(kind) if each.name != "leaf")
        if dataclasses.is_dataclass(kind)
        else ()
    )


def marked(node: Node, mark: str = "'") -> Node:
    """A second input shaped like this one: by default its perturbation."""
    return leaf(node.data + mark, node.axes[0] if node.axes else None)


def slices_of(variables: Sequence[Variable]) -> list[slice]:
    ends = np.cumsum([variable.size for variable in variables]).tolist()
    return [slice(end - variable.size, end) for variable, end in zip(variables, ends, strict=True)]


def width(leaves: Sequence[Node]) -> int:
    """How many numbers they hold, side by side."""
    return sum([node.size for node in leaves])


def sum_of(leaves: Sequence[Node], vectors: Sequence[Node]) -> Node:
    """Of all the entries of vectors that are shaped like the leaves."""
    return add_all(total(x, like.axes[0] if like.axes else None) for like, x in zip(leaves, vectors, strict=True))


def uneven(position: Node) -> Node:
    """Weights from 0 to 1 that differ from each position to every other, so that no symmetry makes changes cancel."""
    return apply("mod", (position + 1) * _GOLDEN, 1)


def split(leaves: Sequence[Node], vectors: Array) -> dict[str, Array]:
    """Cut [batch, all classes] into a value for each leaf."""
    values, start = {}, 0
    for node in leaves:
        values[node.data] = vectors[:, start : start + node.size] if node.axes else vectors[:, start]
        start += node.size
    return values


def join(leaves: Sequence[Node], values: Sequence[Array]) -> Array:
    """The reverse of `split`; a value that is the same for all classes or runs is repeated."""
    joined, start = np.empty((max(map(len, values)), width(leaves))), 0
    for node, value in zip(leaves, values, strict=True):
        joined[:, start : start + node.size] = value if value.ndim == 2 else value[:, None]
        start += node.size
    return joined
