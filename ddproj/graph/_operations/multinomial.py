"""The random counterpart of a product by blocks: whole individuals, each sent to one row of its class's column.

An individual of class s, whose column is M(., s), goes to row k with the chance

    P(k) = c(s) M(k, s) / max(1, c(s) sum of M(., s))

and is otherwise lost. So the mean is the product of M with c n, unless a column's chances sum above 1.

The individuals of a class that has few are taken one by one: each inverts the column's running sums at a uniform draw.
A class that has many takes a binomial draw for each row in turn. A step therefore costs no more than its individuals
do, and no more than its matrix does. Which way is taken depends only on that class of that run.
"""

from typing import Any

import numpy as np

from ddproj._arrays import Array
from ddproj.graph import samplers
from ddproj.graph._expressions import node as g
from ddproj.graph._expressions.node import STREAM, TIME, Node
from ddproj.graph._expressions.operation import define
from ddproj.graph._operations.bands import USUAL_BAND
from ddproj.graph._operations.blocks import Blocks
from ddproj.graph._reader.values import along

_LEAST_FEW, _MOST_FEW = 16, 256  # individuals. A row's binomial costs about two of them. Changing these changes draws
_AT_ONCE = 2**20  # entries of the columns that NumPy holds


def most_taken_singly(rows: int) -> int:
    """The individuals of a class, up to which they are few."""
    return min(max(2 * rows, _LEAST_FEW), _MOST_FEW)


def draws_needed(blocks: Blocks) -> int:
    """How many keys a multinomial takes: one for each individual of a class, or for each row."""
    return max(blocks.result.along.size, _MOST_FEW)


def multinomial(matrix: Node, counts: Node, chances: Node, blocks: Blocks, first: int) -> Node:
    """`first` keeps these draws apart from those of others: it is added to the high half of the seed."""
    return g.make("multinomial", (STREAM, TIME, matrix, counts, chances, g.const(first)), blocks, [blocks.result.flat])


def running_sums_of(matrix: Node, value: Array, blocks: Blocks) -> Array:
    """[run, column, row], from the matrix's value. There is one run or column where they are all alike."""
    rows, columns = blocks.result.along, blocks.source.along
    if len(matrix.axes) == 2:
        value = value if matrix.axes[0] == columns else value.swapaxes(1, 2)
    else:
        value = value.reshape(len(value), *((-1, 1) if columns in matrix.axes else (1, -1)))
    return np.broadcast_to(value, (*value.shape[:2], rows.size)).cumsum(axis=2)


def _value(node: Node, args: list[Any]) -> Array:
    """The classes that have anybody are taken a slice of the columns at a time."""
    (origin, step, matrix, counts, chances, first), blocks = args, node.data
    (classes, columns), rows = blocks.source, blocks.result.along.size
    batch = max(len(origin), len(step), len(counts), len(chances), getattr(matrix, "batch", None) or len(matrix))
    counts, chances = (np.broadcast_to(along(x, classes.size), (batch, classes.size)) for x in (counts, chances))
    keys = np.column_stack([np.broadcast_to(origin, (batch, 3)), np.broadcast_to(step, batch)])
    keys[:, 1] += first[0]
    arrived, (runs, sources) = np.zeros((batch, blocks.count, rows)), np.nonzero(counts)
    width = columns.size if isinstance(matrix, np.ndarray) else max(1, _AT_ONCE // (rows * matrix.batch))
    slices, offsets = np.divmod(sources % columns.size, width)
    for k in np.unique(slices).tolist():
        part = matrix if isinstance(matrix, np.ndarray) else matrix.block(slice(k * width, (k + 1) * width), columns)
        sums, inside = running_sums_of(node.args[2], part, blocks), np.flatnonzero(slices == k)
        for some in np.array_split(inside, 1 + len(inside) * rows // _AT_ONCE):
            run, source = runs[some], sources[some]
            own = sums[run % len(sums), offsets[some] % sums.shape[1]]
            landed = _sent(keys[run], source, own, counts[run, source], chances[run, source])
            np.add.at(arrived, (run, source // blocks.width(blocks.source)), landed)
    return arrived.reshape(batch, -1)


def _sent(keys: Array, sources: Array, sums: Array, counts: Array, chances: Array) -> Array:
    """[class, row], of some classes of some runs: each with its seed, replicate and step, and its running sums."""
    scales, rows = samplers.within_one(chances, sums[:, -1]), sums.shape[1]
    is_few = (counts <= most_taken_singly(rows)) & (scales == scales)
    landed, few, many = np.zeros((len(sums), rows + 1)), np.flatnonzero(is_few), np.flatnonzero(~is_few)

    def counter(classes: Array, stream: int, turns: Array | int) -> Any:
        low, high, replicate, step = keys[classes].T
        return low, high + turns, replicate, step, np.full(len(classes), stream), sources[classes]

    sizes = counts[few].astype(int).clip(0)
    owners = np.repeat(few, sizes)
    turns = np.arange(len(owners)) - np.repeat(sizes.cumsum() - sizes, sizes)
    levels = samplers.uniform(counter(owners, samplers.SINGLY, turns)) / scales[owners]
    low, span = np.zeros(len(owners), int), rows + 1
    while span > 1:  # bisection, for the first running sum above the level
        low, span = low + span // 2 * (sums[owners, low + span // 2 - 1] <= levels), span - span // 2
    np.add.at(landed, (owners, low), 1)

    left, before = counts[many], np.zeros(len(many))
    for row in range(rows if len(many) else 0):
        share = samplers.share_of_row(before, now := sums[many, row], scales[many])
        if (share * left).any():
            landed[many, row] = samplers.binomial(counter(many, samplers.BY_ROWS, row), left, share)
        left, before = left - landed[many, row], now
    return landed[:, :-1]


def _entries(node: Node) -> int:
    return node.data.source.flat.size * min(node.data.result.along.size, USUAL_BAND)


define("multinomial", _value, nanoseconds=0.5, overhead=1_000_000.0, entries=_entries)
