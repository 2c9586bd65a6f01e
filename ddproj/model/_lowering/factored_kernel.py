"""Apply a flow's kernel one axis at a time, so that the whole of it is never formed.

Given the class of origin x = (x1, ..., xm), the new levels y1, ..., yk are independent, so the kernel is a product:

    arrivals(y) = sum over x of p1(y1 | x) ... pk(yk | x) rate(x) n(x)

Each p reads only some of x. An old dimension is summed over as soon as no later factor reads it, which is variable
elimination. With two traits of m bins that each read only their own past, a step costs 2 m^3 in place of m^4.
A state has few axes, so every order of the factors is costed, and the cheapest is taken.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from ddproj import graph as g
from ddproj.graph import Axis, Node
from ddproj.model._formulas.grid import Contraction, Grid, GridDimension
from ddproj.model._lowering.sparse import Entries


class KernelFactor(NamedTuple):
    """A transition, lowered for its place in the order. `unresolved` and `mean` run along the contraction's columns.

    Whole individuals need its `matrix`, or the list of its `fates`. With neither, each class goes to a single level.
    """

    apply: Callable[[Node], Node]
    result: Grid
    leaks: bool = False
    unresolved: Node | None = None  # 1 where the mesh is too coarse
    mean: Node | None = None
    matrix: Callable[[], Node] | None = None
    fates: Callable[[], list[Entries]] | None = None


class AxisTransition(NamedTuple):
    """How individuals get their level on one dimension.

    `lower` is given the contraction, the dimension to arrive on, and the result's order if it can choose.
    """

    target: GridDimension
    reads: tuple[GridDimension, ...]
    lower: Callable[[Contraction, GridDimension, Grid], KernelFactor]
    is_sparse: bool = False  # few entries in a column, rather than one for each level


class PlacedFactor(NamedTuple):
    transition: AxisTransition
    contraction: Contraction
    factor: KernelFactor


class FactoredKernel:
    def __init__(
        self,
        source: Grid,
        target: Grid,
        staying: Mapping[GridDimension, GridDimension],
        transitions: Sequence[AxisTransition],
    ) -> None:
        """`staying` gives the source's dimension for each of the target's that no transition leads to."""
        self._source, self._target, self._staying = source, target, frozenset(staying.values())
        self._order = min(itertools.permutations(transitions), key=lambda order: self._cost(order)[0])
        self.widest = self._cost(self._order)[1]
        self._standing_for = dict(staying)
        self.factors: list[PlacedFactor] = []

    def _cost(self, order: Sequence[AxisTransition]) -> tuple[int, int]:
        """The work of a step, and the most classes that it holds at once."""
        cost, widest, arrived = 0, 0, 1
        for k, transition in enumerate(order):
            before, after = (arrived * Grid(tuple(self._needed(order[first:]))).size for first in (k, k + 1))
            arrived *= transition.target.size
            products = 0 if transition.is_sparse else before * transition.target.size
            cost += products + before + after * transition.target.size
            widest = max(widest, after * transition.target.size)
        return cost, widest

    def _needed(self, transitions: Sequence[AxisTransition]) -> set[GridDimension]:
        return {*self._staying, *(dimension for transition in transitions for dimension in transition.reads)}

    def lower(self) -> None:
        """Build the factors. It is a step of its own so that a kernel too wide can be refused before that."""
        grid = self._source
        arrived: set[GridDimension] = set()
        ranks = {dimension.name: k for k, dimension in enumerate(self._target.dimensions)}
        for k, transition in enumerate(self._order):
            contraction = Contraction(grid, transition.reads, self._needed(self._order[k + 1 :]) | arrived)
            arrival = transition.target.twin if transition.target in contraction.kept.dimensions else transition.target
            in_order = sorted((*contraction.kept.dimensions, arrival), key=lambda each: ranks.get(each.name, -1))
            factor = transition.lower(contraction, arrival, Grid(tuple(in_order)))
            self.factors.append(PlacedFactor(transition, contraction, factor))
            self._standing_for[transition.target] = arrival
            grid, arrived = factor.result, arrived | {arrival}

    def vectors(self, leaving: Node) -> list[tuple[Node, Axis | None]]:
        """The individuals before each factor and then at the end, in the order that they are next read in."""
        found, vector = [], leaving
        for transition, contraction, factor in self.factors:
            if transition.is_sparse:
                found.append((vector, contraction.grid.axis))
            else:
                found.append((contraction.arranged(vector), contraction.source.axis))
            vector = factor.apply(vector)
        return [*found, (self.arriving(vector), self._target.axis)]

    def arriving(self, vector: Node) -> Node:
        """What the last factor leaves, in the target's classes."""
        grid = self.factors[-1].factor.result if self.factors else self._source
        arriving = grid.gather(vector, Grid(tuple(self._standing_for[each] for each in self._target.dimensions)))
        return g.rename(arriving, self._target.axis) if self._target.axis else arriving

    def apply(self, leaving: Node) -> Node:
        return self.vectors(leaving)[-1][0]
