"""Matrices that are written entry by entry: a life cycle's between stages, and a move's between levels."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ddproj import graph as g
from ddproj._arguments import Cells, subscripts
from ddproj._arrays import Array
from ddproj.graph import Axis, Node
from ddproj.model import _limits
from ddproj.model._formulas.context import Context
from ddproj.model._formulas.grid import OWN, Contraction, Grid, GridDimension
from ddproj.model._formulas.scope import Scope
from ddproj.model._life_cycle import Rate
from ddproj.model._lowering import empty_classes
from ddproj.model._schema.entries import Position

# Rules of thumb, which choose a method for its speed.
_DENSE_FROM_LEVELS, _DENSE_FROM_SHARE = 24, 0.2  # from this size and this share filled, a product beats a list
_FORMULAS_IN_A_LOOP = 8  # each entry of a loop chooses among all its formulas, so their number is kept small
_LONGEST_PLAIN_STACK = 64  # entries; with more, each distinct formula is stacked once and looked up


class Entries(NamedTuple):
    """Some entries, listed along an axis of their own. Each goes from a class of `grid` to a level, its row."""

    place: str
    grid: Grid
    axis: Axis
    rows: Array
    columns: Array
    values: Node
    is_dense: bool = False  # all the entries, row by row: a matrix product is then faster than a list of positions

    def within(self, classes: Grid, target: GridDimension, result: Grid) -> "Entries":
        """The entries between two whole grids, repeated for the dimensions that they do not read."""
        if classes == self.grid and result.dimensions == (target,):
            return self
        rest = classes.without(self.grid.dimensions)
        origins = rest.then(*self.grid.dimensions).positions_in(classes).reshape(rest.size, -1)
        columns = origins[:, self.columns].ravel()
        order = np.argsort(columns, kind="stable")
        columns, entries = columns[order], order % len(self.columns)
        rows = classes.positions_in(result, but=target)[columns] + result.stride(target) * self.rows[entries]
        axis = Axis(f"{self.axis.name} repeated", len(columns))
        if classes.axis and np.array_equal(columns, np.arange(classes.size)):
            axis = classes.axis
        return Entries(self.place, classes, axis, rows, columns, g.take(self.values, g.table(axis, entries)))

    def times(
        self, vector: Node, classes: Grid, target: GridDimension, result: Grid, populations: Collection[str]
    ) -> Node:
        """`populations` names those that the values may read."""
        assert result.axis is not None
        if not self.is_dense or empty_classes.is_singular(self.values, populations):
            whole = self.within(classes, target, result)
            moved = empty_classes.times(whole.values, g.take(vector, g.table(whole.axis, whole.columns)), populations)
            return g.scatter(moved, g.table(whole.axis, whole.rows), whole.axis, result.axis)
        contraction = Contraction(classes, self.grid.dimensions, result.without([target]).dimensions)
        rows, columns, arrived = target.twin.axis, self.grid.axis, contraction.kept.then(target)
        assert rows is not None
        assert columns is not None
        matrix = g.take(self.values, g.index(rows) * columns.size + g.index(columns))
        return arrived.gather(contraction.times(matrix, contraction.arranged(vector), rows, arrived.axis), result)

    def placed(self, positions: Array, into: Axis) -> Node:
        return g.scatter(self.values, g.table(self.axis, positions), self.axis, into)

    def rate(self, source: int, classes: Grid, target: GridDimension | None = None) -> Rate:
        """For the checks on rates. An entry that many classes share is shown for the first."""
        origins = self.grid.positions_in(classes)[self.columns]
        targets = None
        if target is not None:
            targets = g.table(
                self.axis, origins + (self.rows - classes.levels(target)[origins]) * classes.stride(target)
            )
        return Rate(self.place, self.values, source, g.table(self.axis, origins), targets=targets)


def column_sums(parts: Sequence[Entries], classes: Grid) -> Node:
    return g.add_all(
        classes.expand(part.placed(part.columns, part.grid.axis), part.grid) for part in parts if part.grid.axis
    )


def refuse_too_many(scope: Scope, place: str, count: int) -> None:
    if count > _limits.ENTRIES:
        scope.fail(place, f"{count:,} entries, over all classes, are more than the limit of {_limits.ENTRIES:,}")


class EntryBuilder:
    """Lowers the matrices whose rows and columns are the levels of one dimension of some classes."""

    def __init__(self, scope: Scope, classes: Grid, along: GridDimension, may_be_dense: bool = True) -> None:
        self._scope, self._classes, self._along, self._may_be_dense = scope, classes, along, may_be_dense
        self._others, self._alone = classes.without([along]), Grid((along,))

    def entries(self, place: str, key: str, matrix: Cells | str, wanted: Array | None = None) -> list[Entries]:
        """`key` names the axes and tables of the `wanted` entries, which are all by default."""
        wanted = np.ones((self._along.size,) * 2, dtype=bool) if wanted is None else wanted
        if isinstance(matrix, str):
            parts = self._chosen_entries(place, key, matrix, wanted)
        else:
            formulas = {position: text for position, text in matrix.formulas.items() if wanted[position]}
            by_class = {text for text in set(formulas.values()) if self._differs_by_class(place, text, formulas)}
            parts = [
                *self._numbers(place, key, matrix.numbers * wanted),
                *self._shared(place, key, {at: text for at, text in formulas.items() if text not in by_class}),
                *self._by_class(place, key, {at: text for at, text in formulas.items() if text in by_class}),
            ]
        repeated = (len(part.rows) * self._classes.size // part.grid.size for part in parts if not part.is_dense)
        refuse_too_many(self._scope, place, sum(repeated))
        return parts

    def _is_dense(self, filled: int) -> bool:
        size = self._along.size
        return self._may_be_dense and size >= _DENSE_FROM_LEVELS and filled > _DENSE_FROM_SHARE * size * size

    def _differs_by_class(self, place: str, text: str, formulas: Mapping[Position, str]) -> bool:
        """A life cycle's entry has one stage, so i alone does not make it differ."""
        if text not in self._scope.parsed:
            self._scope.parse(text, place + subscripts(next(at for at in formulas if formulas[at] == text)))
        grid = self._others if self._along.name == OWN else self._classes
        return bool(grid.named(self._scope.reads(text, place)).dimensions)

    def _numbers(self, place: str, key: str, numbers: Array) -> list[Entries]:
        rows, columns = np.nonzero(numbers)
        if is_dense := self._is_dense(len(rows)):
            rows, columns = np.indices(numbers.shape).reshape(2, -1)
        if not len(rows):
            return []
        axis = Axis(f"{key} number", len(rows))
        values = self._scope.store(key, numbers[rows, columns], axis)
        return [Entries(place, self._alone, axis, rows, columns, values, is_dense)]

    def _shared(self, place: str, key: str, formulas: Mapping[Position, str]) -> list[Entries]:
        """The formulas that are one number each."""
        if not formulas:
            return []
        known: dict[tuple[str, int], Node] = {}
        nodes = []
        for (row, column), text in formulas.items():
            use = text, column if self._along.name == OWN else 0
            if use not in known:
                context = Context(Grid((self._along.only(np.array([column])),)))
                known[use] = self._scope.lower(text, f"{place}[{row}][{column}]", context)
            nodes.append(known[use])
        rows, columns = np.array(list(formulas)).T
        axis = Axis(f"{key} formula", len(nodes))
        if len(nodes) <= _LONGEST_PLAIN_STACK or not self._classes.by.dimensions:
            return [Entries(place, self._alone, axis, rows, columns, g.stack(axis, nodes))]
        slots = {node: slot for slot, node in enumerate(dict.fromkeys([g.ZERO, *nodes]))}
        picks = np.array([slots[node] for node in nodes])
        if is_dense := self._is_dense(len(nodes)):
            size = self._along.size
            picks = np.bincount(rows * size + columns, picks, size * size)
            axis, (rows, columns) = Axis(axis.name, size * size), np.indices((size, size)).reshape(2, -1)
        values = g.take(g.stack(Axis(f"{key} distinct", len(slots)), list(slots)), g.table(axis, picks))
        return [Entries(place, self._alone, axis, rows, columns, values, is_dense)]

    def _by_class(self, place: str, key: str, formulas: Mapping[Position, str]) -> list[Entries]:
        texts, parts = list(dict.fromkeys(formulas.values())), []
        for first in range(0, len(texts), _FORMULAS_IN_A_LOOP):
            some = set(texts[first : first + _FORMULAS_IN_A_LOOP])
            chosen = {position: text for position, text in formulas.items() if text in some}
            others, axis, values = self.by_class(place, f"{key} formulas from {first}", chosen)
            rows, columns = np.array(list(chosen)).T
            parts.append(self.for_each(place, others, rows, columns, axis, values))
        return parts

    def by_class(self, place: str, key: str, formulas: Mapping[Position, str]) -> tuple[Grid, Axis, Node]:
        """The other dimensions that these formulas read, and their values for each class of those in turn."""
        scope, positions = self._scope, list(formulas)
        members: dict[str, list[int]] = {}
        for k, text in enumerate(formulas.values()):
            members.setdefault(text, []).append(k)
        places = {text: place + subscripts(positions[found[0]]) for text, found in members.items()}
        reads = {text: scope.reads(text, places[text]) for text in members}
        others = self._others.named(frozenset().union(*reads.values()))
        refuse_too_many(scope, place, others.size * len(positions))
        axis, values = Axis(key, others.size * len(positions)), g.ZERO
        columns = np.array([position[-1] for position in positions])
        for text, found in members.items():
            # Each is computed only for its own columns, since in another an index may be out of range.
            levels = np.unique(columns[found]) if self._along.name in reads[text] else columns[found[:1]]
            read = others.named(reads[text])
            node = scope.lower(text, places[text], Context(read.then(self._along.only(levels))))
            level = np.searchsorted(levels, columns).clip(0, len(levels) - 1)
            at = (others.positions_in(read)[:, None] * len(levels) + level).ravel()
            is_member = np.tile(np.isin(np.arange(len(positions)), found), others.size)
            values = g.where(g.table(axis, is_member), g.take(node, g.table(axis, at)), values)
        return others, axis, values

    def for_each(self, place: str, others: Grid, rows: Array, columns: Array, axis: Axis, values: Node) -> Entries:
        """The same entries for each class of the other dimensions in turn."""
        origins = (np.arange(others.size)[:, None] * self._along.size + columns).ravel()
        return Entries(place, others.then(self._along), axis, np.tile(rows, others.size), origins, values)

    def _chosen_entries(self, place: str, key: str, formula: str, wanted: Array) -> list[Entries]:
        """From a formula of whole matrices, such as M[year], which is read entry by entry."""
        scope, size = self._scope, self._along.size
        others = self._others.named(scope.reads(formula, place))
        is_dense = self._is_dense(int(wanted.sum())) and not others.dimensions
        rows, columns = np.nonzero(wanted | is_dense)
        if not len(rows):
            return []
        refuse_too_many(scope, place, others.size * size * size)
        row = Axis("row", size)
        cells = others.then(GridDimension("#row", row, g.index(row)), self._along)
        whole = scope.lower(formula, place, Context(cells, cell=cells.table(np.arange(cells.size) % size**2)))
        axis = Axis(f"{key} chosen", others.size * len(rows))
        values = g.take(
            whole, g.table(axis, (np.arange(others.size)[:, None] * size**2 + rows * size + columns).ravel())
        )
        if is_dense:
            values = g.where(g.table(axis, wanted.ravel()), values, 0)
        return [self.for_each(place, others, rows, columns, axis, values)._replace(is_dense=is_dense)]
