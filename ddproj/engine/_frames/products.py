"""Choose, for each matrix product, the cheapest exact method that its formula allows.

The choice among the library's routines is made when a job starts, so the mesh never forces a compile.
A product by blocks calls the same routines, once for each block.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ddproj._arrays import Array
from ddproj.engine._frames.blocks import ProductBlock, each_block, row_at
from ddproj.engine._frames.frame import CallFrame, SharedValues
from ddproj.engine._frames.packing import (
    PackedMatrix,
    filled_span,
    pack,
    pack_sparse,
    pack_whole,
    packed_record,
    summed_record,
)
from ddproj.engine._passes.plan import Plan
from ddproj.engine._passes.shifts import shift_of, split_mean, starting_shift
from ddproj.engine._routines import records
from ddproj.engine._routines.records import BLOCK_ROWS
from ddproj.graph import BellCurves, Node, band_limits

# Rules of thumb for which method is cheaper.
_WIDEST_BAND = 300  # rows of a column, beyond which the coarse grid beats a stored matrix
_NARROWEST_COARSE_BAND = 120  # the same, where the way through the grid is stored too
_LARGEST_TRANSPOSED = 1_000_000  # entries of a block of Gaussians that is stored for its transpose
_SHIFT_REACH = 3.5  # sds; the stored band is widened by as much on each side, which all runs pay for

_LARGEST_EXPONENT = 150.0  # of the scalings round a shifted matrix, which keeps their products far from overflow
_EVEN = 2e-15  # of the largest point: a few roundings, within which points count as evenly spaced


@dataclass(frozen=True)
class ProductMethod:
    description: str
    record: Callable[[CallFrame], int]
    scalars: tuple[Node, ...] = ()  # each run's numbers, which the kernel must put in memory first


def choose(node: Node, plan: Plan) -> ProductMethod | None:
    """The library's method for a product, or None if the kernel must go entry by entry."""
    matrix = node.args[0]

    def by(description: str, record: Callable[[CallFrame, ProductBlock], int], *scalars: Node) -> ProductMethod:
        return ProductMethod(description, partial(each_block, node, record), scalars)

    if matrix.op != "gaussian":
        return None if plan.varies(matrix) else by("a matrix that all runs share", _shared_matrix)
    y, mean, sd, lift = matrix.args
    if not plan.varies(matrix) and (node.op == "blockwise" or node.data not in y.axes):
        return by("fixed bell curves", partial(_fixed, plan))
    if shift := shift_of(node, plan):
        record = partial(_shifted, plan, split_mean(mean, plan)[0], shift, starting_shift(shift, plan))
        return by("bell curves that shift", record, *([] if shift.axes else [shift]))
    scalars = (arg for arg in (mean, sd, lift) if plan.varies(arg) and not arg.axes)
    return by("bell curves of any mean and sd", partial(_general, plan), *scalars)


def _shared_matrix(frame: CallFrame, block: ProductBlock) -> int:
    blocks = block.blocks

    def pack_each() -> list[PackedMatrix]:
        matrix = frame.shared.values.matrix(block.matrix)[0]
        matrix = matrix.T if blocks.source.along == block.matrix.axes[0] else matrix
        slices = ((blocks.span(blocks.result, k), blocks.span(blocks.source, k)) for k in range(blocks.groups))
        return [pack_whole(matrix[at]) for at in slices]

    packed = frame.shared.once((block.matrix, blocks), pack_each)[block.group]
    return packed_record(frame, packed, block.result_at(frame), block.vector_at(frame))


def _are_valid(mean: Array, sd: Array, lift: Array) -> bool:
    return bool(np.isfinite(mean + sd + lift).all() and (sd > 0).all())


def _pack_curves(y: Array, mean: Array, sd: Array, lift: Array, reach: float = 0.0) -> PackedMatrix | None:
    """The curves' band, widened for means that move by `reach`; None where storing it does not pay."""
    if not _are_valid(mean, sd, lift):
        return None
    first, last = band_limits(y, mean - reach, sd)[0], band_limits(y, mean + reach, sd)[1]
    if (last - first).mean() > _WIDEST_BAND:
        return None

    def entries(rows: slice, span: slice) -> Array:
        with np.errstate(all="ignore"):
            return np.exp(lift[span] - 0.5 * ((y[rows, None] - mean[span]) / sd[span]) ** 2)

    return pack(len(y), lambda rows: filled_span((first < rows.stop) & (last > rows.start)), entries)


def _curves(shared: SharedValues, block: ProductBlock, mean: Node) -> tuple[Array, Array, Array, Array]:
    (y, _, sd, lift), (count, columns) = block.matrix.args, block.curves
    means, sds, lifts = (shared.vector(part, count)[columns] for part in (mean, sd, lift))
    return shared.vector(y, y.axes[0].size), means, sds, lifts


def _pack_transposed(y: Array, mean: Array, sd: Array, lift: Array) -> PackedMatrix | None:
    """The curves as rows."""
    if len(y) * len(mean) > _LARGEST_TRANSPOSED or not _are_valid(mean, sd, lift):
        return None
    (first, last), rows = band_limits(y, mean, sd), np.arange(len(y))[:, None]
    with np.errstate(all="ignore"):
        entries = np.exp(lift - 0.5 * ((y[:, None] - mean) / sd) ** 2)
    return pack_whole(np.where((first <= rows) & (rows < last), entries, 0).T)


def _pack_through_coarse_grid(y: Array, mean: Array, sd: Array, lift: Array) -> list[PackedMatrix] | None:
    """The matrices into the grid and out of it, and that of the columns which go direct; None if that is no cheaper."""
    if not _are_valid(mean, sd, lift):
        return None
    first, last = band_limits(y, mean, sd)
    if (last - first).mean() < _NARROWEST_COARSE_BAND:
        return None
    curves = BellCurves(y, mean, sd, lift)
    if curves.into is None:
        return None
    factors = [pack_sparse(matrix) for matrix in (curves.into, curves.out_of, curves.direct)]
    return factors if sum(factor.entries.size for factor in factors) < (last - first).sum() else None


def _fixed(plan: Plan, frame: CallFrame, block: ProductBlock) -> int:
    """Gaussians that all runs and steps share: stored through the coarse grid, or else as a band, or else not."""
    shared, packing = frame.shared, _pack_transposed if block.is_transposed else _pack_curves
    curves = _curves(shared, block, block.matrix.args[1])
    may_be_coarse = shared.lanes > 1 and not block.is_transposed  # a single run gains nothing over `_general`
    if may_be_coarse and (factors := shared.once((block.key, "coarse"), lambda: _pack_through_coarse_grid(*curves))):
        into, out_of, direct = factors
        vector_at, nodes_at = block.vector_at(frame), frame.rows((block.key, "nodes"), len(into.spans) * BLOCK_ROWS)
        terms = [(out_of, nodes_at)]
        if len(direct.entries):
            terms.append((direct, vector_at))
        return summed_record(frame, [(into, vector_at)], nodes_at, summed_record(frame, terms, block.result_at(frame)))
    packed = shared.once((block.key, "packed"), lambda: packing(*curves))
    if packed is None:
        return _general(plan, frame, block)
    return packed_record(frame, packed, block.result_at(frame), block.vector_at(frame))


def _spacing(points: Array) -> float:
    """The distance between evenly spaced points, or 0 if they are not."""
    spacing = (points[-1] - points[0]) / max(len(points) - 1, 1)
    even = points[0] + spacing * np.arange(len(points))
    return float(spacing) if np.abs(points - even).max() <= _EVEN * np.abs(points).max() else 0.0


def _shifted(plan: Plan, base: Node, shift: Node, centre: Node, frame: CallFrame, block: ProductBlock) -> int:
    """Gaussians with the means `base + shift`, by the matrix that is stored for `base + centre`.

    Points and means are measured from the middle of the mesh, which keeps the scalings' exponents small.
    """
    shared, node, (count, columns) = frame.shared, block.node, block.curves

    def prepare() -> tuple[PackedMatrix | None, Array, Array, dict[str, float]]:
        y, means, sd, lift = _curves(shared, block, base)
        start = float(np.nan_to_num(shared.vector(centre, count)[columns.start], posinf=0, neginf=0))
        middle = (y[0] + y[-1]) / 2
        means = means + start
        with np.errstate(all="ignore"):
            farthest = max(np.abs(y - middle).max(), np.abs(means - middle).max(), sd[0])
            reach = min(_SHIFT_REACH * sd[0], _LARGEST_EXPONENT * sd[0] ** 2 / farthest)
            numbers = {"centre": start, "reach": reach, "precision": 1 / sd[0] ** 2}
            numbers |= {"y_spacing": _spacing(y), "mean_spacing": _spacing(means)}
        return _pack_curves(y, means, sd, lift, reach), y - middle, means - middle, numbers

    packed, y, means, numbers = shared.once((block.key, "shifted"), prepare)
    if packed is None:
        return _general(plan, frame, block)
    scaled_at, wanted_at = frame.rows((node, "scaled"), len(means)), frame.rows((node, "wanted"), 1)
    return frame.record(
        records.SHIFTED,
        result_at=block.result_at(frame),
        vector_at=block.vector_at(frame),
        scaled_at=scaled_at,
        shift_at=row_at(frame, shift, columns.start),
        wanted_at=wanted_at,
        y_at=y.ctypes.data,
        means_at=means.ctypes.data,
        rows=len(y),
        columns=len(means),
        packed_at=packed_record(frame, packed, block.result_at(frame), scaled_at),
        general_at=_general(plan, frame, block, wanted_at),
        **numbers,
    )


def _general(plan: Plan, frame: CallFrame, block: ProductBlock, wanted_at: int = 0) -> int:
    """Gaussians of any mean and sd, never stored: in all lanes, or those marked in the row at `wanted_at`."""
    (y, mean, sd, lift), (count, columns), shared = block.matrix.args, block.curves, frame.shared
    rows, width = y.axes[0], columns.stop - columns.start
    operands = {"vector_at": block.vector_at(frame), "vector_step": shared.lanes, "vector_stride": 1}
    for name, part in {"mean": mean, "sd": sd, "lift": lift}.items():
        if plan.varies(part):
            address, step, stride = row_at(frame, part, columns.start), shared.lanes * len(part.axes), 1
        else:
            address, step, stride = shared.vector(part, count)[columns].ctypes.data, 1, 0
        operands |= {f"{name}_at": address, f"{name}_step": step, f"{name}_stride": stride}
    points, scratch = shared.vector(y, rows.size), records.gaussian_scratch(rows.size, width)
    return frame.record(
        records.GAUSSIAN,
        result_at=block.result_at(frame),
        y_at=shared.once((y, "padded"), lambda: np.pad(points, (0, records.COLUMN_GROUP))).ctypes.data,
        scratch_at=frame.buffer(("scratch", scratch), scratch),
        wanted_at=wanted_at,
        lanes=shared.lanes,
        rows=rows.size,
        columns=width,
        transposed=block.is_transposed,
        spacing=shared.once((y, "spacing"), lambda: _spacing(points)),
        **operands,
    )


def stored_record(frame: CallFrame, node: Node) -> int:
    places = {"result_at": frame.of(node), "entries_at": frame.of(node.args[0]), "vector_at": frame.of(node.args[1])}
    return frame.record(records.STORED, rows=node.axes[0].size, columns=node.data.size, **places)
