"""Functions of a batch as kernels: a program run for a few steps, over and over, from new values."""

import functools
import threading
from collections.abc import Mapping, Sequence

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj.engine._codegen.source import source_of
from ddproj.engine._execution.functions import (
    BatchReader,
    Function,
    Iteration,
    Linearisations,
    NumpyReader,
    Points,
    named,
)
from ddproj.engine._execution.kernel_call import BoundKernel, KernelCall, Move
from ddproj.engine._execution.segments import Segment
from ddproj.engine._execution.small_matrices import CompiledFactorisations
from ddproj.engine._execution.stopping import StopFlag, Stopped
from ddproj.engine._passes.small_systems import entry_by_entry, solved
from ddproj.engine._passes.unroll import can_unroll
from ddproj.graph import Node, Program, Values, Variable


class CompiledReader(BatchReader):
    """`inputs` may hold a typical value for an argument too. Arrays in Fortran order go in and out fastest."""

    routines = CompiledFactorisations()

    def __init__(self, inputs: Mapping[str, Array], varied: frozenset[str], has_fixed_sizes: bool) -> None:
        self.inputs, self.varied, self.has_fixed_sizes = inputs, varied, has_fixed_sizes

    def function(
        self, arguments: Sequence[Sequence[Node]], results: Sequence[Node], shapes: Sequence[Node]
    ) -> Function:
        """One step of a program that holds its arguments, and has the results as its stocks."""
        if not all(map(_has_lane_code, g.walk(results))):
            return NumpyReader(Values(self.inputs), self.varied, at_once=1).function(arguments, results, shapes)
        used = frozenset().union(*(node.needs for node in results))
        leaves = [leaf for group in arguments for leaf in group if leaf.data in used]
        places = [g.leaf(f"#result{k}", like.axes[0] if like.axes else None) for k, like in enumerate(shapes)]
        stocks = tuple(Variable(place, g.ZERO, result) for place, result in zip(places, results, strict=True))
        calls = _Calls(self, _program(stocks, tuple(leaves), self.has_fixed_sizes), leaves)
        return lambda points, *values: calls.run(points, named(arguments, values), 1)

    def varying(self, leaves: Sequence[Node]) -> "CompiledReader":
        typical = g.split(leaves, np.ones((1, g.width(leaves))))
        return CompiledReader({**self.inputs, **typical}, self.varied.union(typical), self.has_fixed_sizes)

    def linearisation(
        self, leaves: Sequence[Node], images: Sequence[Node], changes: Sequence[Node], forward: Sequence[Node]
    ) -> Linearisations:
        """Where it is small, one kernel has a formula for each entry, and spends nothing on those that are zero."""
        results = entry_by_entry(leaves, images, changes, forward) if self.has_fixed_sizes else []
        if not results:
            return super().linearisation(leaves, images, changes, forward)
        function, size = self.function([leaves], results, [g.ZERO] * len(results)), g.width(changes)

        def linearise(points: Points, states: Array) -> tuple[Array, Array]:
            found = function(points, states)
            return found[:, :size], found.T[size:].reshape(size, size, -1).T

        return linearise

    def iteration_with_solve(
        self,
        updates: Mapping[Node, Node],
        unknowns: Sequence[Node],
        changes: Sequence[Node],
        products: Sequence[Node],
        sides: Sequence[Node],
    ) -> Iteration | None:
        """Only where the whole step is then unrolled."""
        leaves, names = list(updates), {leaf.data for leaf in updates}
        if not (self.has_fixed_sizes and (solution := solved(leaves, changes, products, sides))):
            return None
        following = g.substitute(list(updates.values()), dict(zip(unknowns, solution, strict=True)))
        is_small = can_unroll(g.walk(following), lambda node: not names.isdisjoint(node.needs))
        return self.iteration(dict(zip(leaves, following, strict=True))) if is_small else None

    def iteration(self, updates: Mapping[Node, Node]) -> Iteration:
        leaves, stocks = list(updates), tuple(Variable(leaf, _given(leaf), new) for leaf, new in updates.items())
        calls = _Calls(self, _program(stocks, (), self.has_fixed_sizes), leaves)
        return lambda points, states, steps: calls.run(points, g.split(leaves, states), steps)


def _has_lane_code(node: Node) -> bool:
    return node.op != "eigenvector_shift" and not (node.op == "scatter" and len(g.axes_of(node.args)) > 1)


def _given(leaf: Node) -> Node:
    return g.marked(leaf, " given")


@functools.lru_cache(maxsize=64)
def _program(stocks: tuple[Variable, ...], held: tuple[Node, ...], has_fixed_sizes: bool) -> Program:
    """The same object for the same expressions, so that it is planned once."""
    memory = tuple(Variable(leaf, _given(leaf), leaf) for leaf in held)
    return Program(stocks, g.ZERO, memory=memory, has_fixed_sizes=has_fixed_sizes)


class _Calls:
    """Unlike a `Stepper` it reports only the final stocks, and keeps its call frames, which so cost nothing.

    The program has no lags or draws. It is compiled when first needed, since many jobs never need some functions.
    """

    def __init__(self, reader: CompiledReader, program: Program, leaves: Sequence[Node]) -> None:
        self._reader, self._program, self._size = reader, program, program.size
        self._leaves, self._names = leaves, {leaf.data: _given(leaf).data for leaf in leaves}
        self._lock, self._local = threading.Lock(), threading.local()

    @functools.cached_property
    def _kernel(self) -> BoundKernel:
        inputs, varied = self._reader.inputs, self._reader.varied.union(self._names.values())
        blank = g.split(self._leaves, np.zeros((1, g.width(self._leaves))))
        typical = {given: inputs.get(name, blank[name]) for name, given in self._names.items()}
        return BoundKernel(source_of(self._program, varied, False, False, False), {**inputs, **typical}, varied)

    def run(self, points: Points, values: Mapping[str, Array], steps: int) -> Array:
        """[point, entry] after these steps, from these values of the leaves."""
        if not (runs := points.count):
            return np.empty((0, self._size))
        if points.stop is not None and points.stop.is_set():
            raise Stopped
        call, feed, save = self._call(steps)
        inputs = {**points.inputs, **{given: values[name] for name, given in self._names.items()}}
        computed = Values({**self._reader.inputs, **inputs})
        given = [computed[node] if node.args else inputs[node.data] for node in self._kernel.source.given]
        given = [np.asarray(value if value.ndim < 3 else value.reshape(len(value), -1), float) for value in given]
        final = np.empty((self._size, runs)).T
        feed.begin(given, runs)
        save.begin([final], runs)
        feed.run()
        call.run(runs)
        return final

    def _call(self, steps: int) -> tuple[KernelCall, Move, Move]:
        """A call of this thread's, with the moves in and out. It has room for one block, however many pass through."""
        kept: dict[int, tuple[KernelCall, Move, Move]] = vars(self._local).setdefault("calls", {})
        if steps not in kept:
            with self._lock:
                kernel = self._kernel
            call = KernelCall(kernel, None, Segment(0, steps, 0, StopFlag(), keeps_state=True), keep=1, key=(0, 0))
            kept[steps] = call, call.refill(), call.save(self._size)
            call.prepare()
        return kept[steps]
