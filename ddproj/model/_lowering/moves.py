"""How individuals change level on a discrete axis: all to one `next` level, or to several by a `move`."""

import numpy as np

from ddproj import graph as g
from ddproj._arguments import Cells
from ddproj._errors import suggestion
from ddproj.graph import Axis, Node, Values, as_inputs
from ddproj.model._formulas.context import Context
from ddproj.model._formulas.grid import Contraction, Grid, GridDimension
from ddproj.model._formulas.lists import outside
from ddproj.model._formulas.scope import Scope
from ddproj.model._life_cycle import is_negative
from ddproj.model._lowering.factored_kernel import AxisTransition, KernelFactor
from ddproj.model._lowering.sparse import Entries, EntryBuilder, column_sums

_SUM_TOLERANCE = 1e-6  # shares that are meant to sum to 1 may have been rounded for print


def move_entries(
    scope: Scope, place: str, matrix: Cells | str, classes: Grid, along: GridDimension, may_be_dense: bool = True
) -> list[Entries]:
    """The entries of a move, checked to be shares. What a column lacks of 1 is lost on the way."""
    parts = EntryBuilder(scope, classes, along, may_be_dense).entries(place, place, matrix)
    for part in parts:
        cause = "a share that moves must not be negative, but one is {value}"
        scope.require(place, cause, is_negative(part.values), part.values)
    sums = column_sums(parts, _read_by(parts, classes))
    cause = "the shares in a column (column = from, row = to) must not sum above 1, but sum to {value}"
    scope.require(place, cause, g.apply("lt", 1 + _SUM_TOLERANCE, sums), sums)
    return parts


def _read_by(parts: list[Entries], classes: Grid) -> Grid:
    return classes.named({dimension.name for part in parts for dimension in part.grid.dimensions})


def sparse_transition(scope: Scope, parts: list[Entries], classes: Grid, target: GridDimension) -> AxisTransition:
    is_certain = all(part.values is g.ONE for part in parts)

    def lower(contraction: Contraction, arrival: GridDimension, result: Grid) -> KernelFactor:
        def apply(vector: Node) -> Node:
            return g.add_all(part.times(vector, contraction.grid, arrival, result, scope.populations) for part in parts)

        def fates() -> list[Entries]:
            return [part.within(contraction.grid, arrival, result) for part in parts]

        return KernelFactor(apply, result, fates=None if is_certain else fates)

    return AxisTransition(target, _read_by(parts, classes).dimensions, lower, is_sparse=True)


def next_level(scope: Scope, place: str, formula: str | float, classes: Grid, target: GridDimension) -> AxisTransition:
    """All the individuals of a class go to one level, which is named or given by a formula.

    Where no parameter or step can change the levels, they are worked out here, and become positions in memory.
    """
    if isinstance(formula, str) and target.labels and not scope.is_known(formula):
        if formula in target.labels:
            formula = target.labels.index(formula)
        elif formula.isidentifier():
            scope.fail(place, f"{target.name} has no level {formula[:80]!r}" + suggestion(formula, target.labels))
    read, last = classes.named(scope.reads(formula, place)), target.size - 1
    level = scope.lower(formula, place, Context(read))
    cause = (
        f"{{value}} is outside the axis {target.name}, whose levels are the whole numbers from 0 to {last}; "
        f"to keep individuals at the last, write min(..., {last})"
    )
    bad = outside(level, 0, last)
    # In a run that has diverged the level is NaN, which is no fault of the model.
    scope.require(place, cause, bad * g.apply("eq", level, level) if scope.changes(level) else bad, level, fatal=True)
    if level.needs <= scope.tables.keys():
        scope.consulted.append(level)
        levels = np.broadcast_to(Values(as_inputs(scope.tables))[level][0], read.size)
        rows = np.nan_to_num(levels).clip(0, last).astype(np.intp)
        part = Entries(place, read, Axis("next", read.size), rows, np.arange(read.size), g.ONE)
        return sparse_transition(scope, [part], classes, target)

    def lower(contraction: Contraction, arrival: GridDimension, _: Grid) -> KernelFactor:
        """A level that differs between runs cannot be a position in memory, so it is a matrix of ones."""
        rows, result = target.twin, contraction.kept.then(arrival)
        matrix = g.apply("eq", rows.values, contraction.columns.expand(level, read))
        return KernelFactor(
            lambda vector: contraction.times(matrix, contraction.arranged(vector), rows.axis, result.axis), result
        )

    return AxisTransition(target, read.dimensions, lower)
