"""The lane code of matrix products: a call of the library where it has a method, and otherwise loops over entries."""

from collections.abc import Sequence

import numpy as np

from ddproj import graph as g
from ddproj.engine._codegen.writer import LoopIndices, StatementWriter
from ddproj.engine._frames.frame import CallFrame
from ddproj.engine._frames.products import choose
from ddproj.engine._routines.records import ACROSS, BLOCK_ROWS
from ddproj.graph import Node

# The range of a product of two denominators that is trusted, with a wide margin from underflow and overflow.
_SMALLEST_PAIR, _LARGEST_PAIR = "1e-100", "1e200"


def product(writer: StatementWriter, node: Node, _: LoopIndices) -> None:
    """A matrix times a vector, whole or by blocks."""
    method, is_blockwise = choose(node, writer.plan), node.op == "blockwise"
    if method is None:
        (_blocks_entry_by_entry if is_blockwise else _entry_by_entry)(writer, node)
        return
    for scalar in method.scalars:
        writer.put_in_memory(scalar)
    if is_blockwise:
        writer.call(node, "blocks_", method.record, f"{method.description}, by blocks")
    else:
        writer.call(node, "product_", method.record, method.description)


def _entries(writer: StatementWriter, matrices: Sequence[Node], at: LoopIndices) -> list[str]:
    """Write the statements of one entry of each, inside the loops of both axes."""
    steps = writer.schedule.matrix_steps(matrices)
    for step in steps:
        writer.statement(step, at)
    entries = [writer.value(matrix, at) for matrix in matrices]
    writer.forget(steps)
    return entries


def entry_of(writer: StatementWriter, matrix: Node, at: LoopIndices) -> str:
    return _entries(writer, [matrix], at)[0]


class _RowWriter:
    """Writes what a product's row is made of. A single run leaves the lanes free for neighbouring rows."""

    def __init__(self, writer: StatementWriter, product: Node) -> None:
        self.writer, self._product, steps = writer, product, writer.schedule.matrix_steps(product.args[:1])
        self._operands = list(dict.fromkeys(arg for step in steps for arg in step.args if arg not in steps))
        is_plain = all(map(g.is_elementwise, steps)) and all(len(arg.axes) < 2 for arg in self._operands)
        self._is_across = writer.is_single and is_plain
        size = writer.size(product.axes[0])
        self.loop = f"for k in range(0, {size}, {ACROSS}):" if self._is_across else f"for k in range({size}):"
        self.result = self._across(product) if self._is_across else f"{writer.memory(product)}[k]"
        self.zero = f"fill({self.result}, 0.0)" if self._is_across else "zero"

    def terms(self, matrices: Sequence[Node], j: str) -> list[str]:
        """The entry of each matrix in column j, and then the vector's."""
        writer, vector, at = self.writer, self._product.args[1], {self._product.axes[0]: "k", self._product.data: j}
        if not self._is_across:
            return [*_entries(writer, matrices, at), writer.value(vector, at)]
        spelt = {operand: self._spelt(operand, at) for operand in self._operands}
        usual, writer.names = writer.names, writer.names | spelt
        entries, writer.names = _entries(writer, matrices, at), usual
        return [*entries, self._spelt(vector, at)]

    def _spelt(self, operand: Node, at: LoopIndices) -> str:
        if operand.axes == self._product.axes:
            return self._across(operand)
        value = self.writer.value(operand, at)
        return f"sum_across({value})" if self.writer.plan.varies(operand) else value

    def _across(self, vector: Node) -> str:
        """Its entries from k on. Memory is padded for those past the end."""
        if self.writer.plan.varies(vector):
            return f"across({self.writer.memory(vector)}_at + 8 * k)[0]"

        def padded(frame: CallFrame) -> int:
            return frame.hold(np.pad(frame.shared.vector(vector, vector.axes[0].size), (0, ACROSS), "edge"))

        return f"across({self.writer.bind((vector, 'padded'), 'padded_', padded)} + 8 * k)[0]"


def _entry_by_entry(writer: StatementWriter, product: Node) -> None:
    matrix, row = product.args[0], _RowWriter(writer, product)
    with writer.under(row.loop + "  # entry by entry"):
        if matrix.op == "div" and len(matrix.args[1].axes) == 2:
            _paired_quotients(row, matrix, writer.size(product.data))
            return
        summed = writer.fresh("x")
        writer.line(f"{summed} = {row.zero}")
        with writer.under(writer.loop(product.data)):
            writer.line("{} += {} * {}".format(summed, *row.terms([matrix], "j")))
        writer.line(f"{row.result} = {summed}")


def _paired_quotients(row: _RowWriter, matrix: Node, size: str) -> None:
    """A row of a / b + c / d as (a d + c b) / (b d): division is what such a row waits for.

    A lane whose denominators are too large or small to be multiplied takes them one at a time.
    """
    writer = row.writer
    names = ("paired", "single", "last", "both", "smallest", "largest", "is_safe")
    paired, single, last, both, smallest, largest, is_safe = map(writer.fresh, names)

    def quotient(j: str) -> tuple[str, str]:
        top, bottom, weight = row.terms(matrix.args, j)
        return f"{top} * {weight}", bottom

    writer.line(f"{paired} = {single} = {last} = {largest} = {row.zero}")
    writer.line(f"{smallest} = {largest} + 1.0")
    with writer.under(f"for j in range(0, {size} - 1, 2):"):
        (a, b), (c, d) = quotient("j"), quotient("(j + 1)")
        writer.line(f"{both} = {b} * {d}")
        writer.line(f"{paired} += fused({a}, {d}, {c} * {b}) / {both}")
        writer.line(f"{smallest}, {largest} = lower({smallest}, {both}), higher({largest}, {both})")
    writer.line(f"{is_safe} = ({smallest} > {_SMALLEST_PAIR}) * ({largest} < {_LARGEST_PAIR}) * is_finite({paired})")
    with writer.under(f"for j in range(0 if some(1.0 - {is_safe}) else {size} & -2, {size}):"):
        writer.line("{} = {} / {}".format(last, *quotient("j")))
        writer.line(f"{single} += {last}")
    writer.line(f"{row.result} = where({is_safe}, {paired} + {last} if {size} & 1 else {paired}, {single})")


def _blocks_entry_by_entry(writer: StatementWriter, node: Node) -> None:
    """Blocks beyond the matrix's last slice start again at its first."""
    (matrix, vector), blocks = node.args, node.data
    source, result = blocks.source, blocks.result

    def bound(name: str, size: int) -> str:
        return writer.bind((node, name), f"{name}_", lambda _: size)

    count = bound("count", blocks.count)
    width, height = bound("width", blocks.width(source)), bound("height", blocks.width(result))
    with writer.under(f"for piece in range({count}):  # entry by entry, by blocks"):
        writer.line(f"first_row = piece * {height} % {writer.size(result.along)}")
        writer.line(f"first_column = piece * {width} % {writer.size(source.along)}")
        with writer.under(f"for k in range({height}):"):
            summed = writer.fresh("x")
            writer.line(f"{summed} = zero")
            with writer.under(f"for j in range({width}):"):
                entry = entry_of(writer, matrix, {result.along: "(first_row + k)", source.along: "(first_column + j)"})
                writer.line(f"{summed} += {entry} * {writer.memory(vector)}[piece * {width} + j]")
            writer.line(f"{writer.memory(node)}[piece * {height} + k] = {summed}")


def _column(writer: StatementWriter, totals: Node) -> str:
    return writer.bind((totals, "column"), "column_", lambda frame: frame.rows((totals, 0), totals.data.size), "rows")


def column_total(writer: StatementWriter, node: Node, at: LoopIndices) -> str:
    """The weighted sum of column j, whose entries are kept for `column_spread`."""
    (matrix, weights), at, summed = node.args, {**at, node.data: "k"}, writer.fresh("x")
    writer.line(f"{summed} = zero")
    with writer.under(writer.loop(node.data, "k")):
        entry = entry_of(writer, matrix, at)
        writer.line(f"{_column(writer, node)}[k] = {entry}")
        writer.line(f"{summed} += {entry} * {writer.value(weights, at)}")
    return summed


def column_spread(writer: StatementWriter, node: Node, at: LoopIndices) -> None:
    """Add column j, times the vector's entry j, to the product."""
    (matrix, totals, vector), at, weight = node.args, {**at, node.axes[0]: "k"}, writer.fresh("x")
    writer.line(f"{weight} = {writer.value(vector, at)}")
    with writer.under(writer.loop(node.axes[0], "k")):
        is_at_hand = totals in writer.names  # else an earlier loop made it, and has left only its last column
        entry = f"{_column(writer, totals)}[k]" if is_at_hand else entry_of(writer, matrix, at)
        writer.line(f"{writer.memory(node)}[k] += {entry} * {weight}")


def store(writer: StatementWriter, node: Node, _: LoopIndices) -> None:
    """A few rows at a time, column by column, which is the order in which the product reads them."""
    rows, columns = node.data
    with writer.under(writer.loop(rows, "k")), writer.under(writer.loop(columns)):
        entry = entry_of(writer, node.args[0], {rows: "k", columns: "j"})
        position = f"(k // {BLOCK_ROWS} * {writer.size(columns)} + j) * {BLOCK_ROWS} + k % {BLOCK_ROWS}"
        writer.line(f"{writer.memory(node)}[{position}] = {entry}")
