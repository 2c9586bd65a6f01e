"""The calls that send whole individuals from class to class. A kernel first writes its counter to four rows."""

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj.engine._frames.frame import CallFrame
from ddproj.engine._routines import records
from ddproj.graph import Node


def fates_record(frame: CallFrame, node: Node) -> int:
    """From a list of fates, with the chance of each in every lane."""
    _, _, n, chances, rows, columns, *first = node.args
    count, shared = node.data.size, frame.shared
    return frame.record(
        records.FATES,
        result_at=frame.of(node),
        counter_at=frame.rows("counter", 4),
        n_at=frame.of(n),
        chances_at=frame.of(chances),
        rows_at=shared.vector(rows, count).ctypes.data,
        columns_at=shared.vector(columns, count).ctypes.data,
        fates=count,
        first=int(first[0].data) if first else 0,
        stages=node.axes[0].size,
    )


def own_sums_at(frame: CallFrame, node: Node) -> int:
    """Where a kernel puts the running sums of a column that differs between runs."""
    return frame.rows((node, "sums"), node.data.result.along.size)


def multinomial_record(frame: CallFrame, node: Node, is_own: bool) -> int:
    """From a matrix. If all runs share it, the running sums of its columns are found once for the job."""
    (_, _, matrix, counts, chances, first), blocks, shared = node.args, node.data, frame.shared
    (classes, columns), rows, width = blocks.source, blocks.result.along.size, blocks.width(blocks.source)

    def running_sums() -> Array:
        return np.ascontiguousarray(g.running_sums_of(matrix, shared.values.matrix(matrix), blocks)[0])

    sums = None if is_own else shared.once((matrix, blocks, "sums"), running_sums)
    few, column_step = g.most_taken_singly(rows), 0 if sums is None or len(sums) == 1 else rows
    room = records.WAITING + 64 * few + 8  # for a word of lanes more: whole cache lines, and not a power of two
    return frame.record(
        records.MULTINOMIAL,
        column=-1,
        result_at=frame.of(node),
        counter_at=frame.rows("counter", 4),
        counts_at=frame.of(counts),
        chances_at=frame.of(chances),
        sums_at=own_sums_at(frame, node) if sums is None else sums.ctypes.data,
        targets_at=frame.hold(np.arange(classes.size, dtype=np.intp) // width * rows),
        starts_at=frame.hold(np.arange(classes.size, dtype=np.intp) % columns.size * column_step),
        turns_at=frame.hold(np.arange(few + 8.0)),
        listed_at=frame.buffer(("listed", room), records.LISTED * room),
        room=room,
        is_own=is_own,
        classes=classes.size,
        columns=columns.size,
        block_width=width,
        rows=rows,
        few=few,
        first=int(first.data),
    )
