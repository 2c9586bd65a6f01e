"""The last pass: spell out the memory that lags and library routines work on."""

from collections.abc import Sequence

from ddproj import graph as g
from ddproj.engine._passes.plan import Plan
from ddproj.engine._passes.shifts import shift_of
from ddproj.graph import Node

_LARGEST_SHARED = 30_000_000  # entries, or 240 MB, of a matrix that is stored rather than evaluated at each step


def with_operands_in_memory(roots: Sequence[Node], plan: Plan) -> list[Node]:
    """A routine reads each operand as rows of lanes, even one that is a number or that all runs share."""

    def rule(node: Node) -> Node:
        """The node with those of its operands stored that its routine reads."""
        if node.op == "lag":
            value, delay, time = node.args
            return g.make("recall", (g.make("remember", (value, time), axes=value.axes), delay), axes=node.axes)
        if node.op == "fates":
            origin, step, n, chances, *places = node.args
            operands = (origin, step, plan.in_lanes(n, node.axes[0]), plan.in_lanes(chances, node.data), *places)
            return g.make("fates", operands, node.data, node.axes)
        if node.op == "multinomial":
            origin, step, matrix, counts, chances, first = node.args
            by_class = (plan.in_lanes(each, node.data.source.flat) for each in (counts, chances))
            return g.make(node.op, (origin, step, matrix, *by_class, first), node.data, node.axes)
        if node.op in ("contract", "stored_product", "blockwise") and plan.varies(node):
            return _product_in_memory(node, plan)
        if _is_too_large_to_store(node) and not plan.varies(node):
            return g.rebuild(node, [plan.in_lanes(arg, arg.axes[0]) if arg.axes else arg for arg in node.args])
        return node

    return g.rewrite(roots, rule)


def _product_in_memory(product: Node, plan: Plan) -> Node:
    """A shift that differs between blocks becomes a third operand, so that it is in memory too."""
    matrix, vector, *_ = product.args
    operands = [matrix, plan.in_lanes(vector, product.data.source.flat if product.op == "blockwise" else product.data)]
    if product.op == "blockwise" and (shift := shift_of(product, plan)) and shift.axes:
        operands.append(shift)
    return g.make(product.op, operands, product.data, product.axes)


def _is_too_large_to_store(node: Node) -> bool:
    is_huge = len(node.axes) == 2 and node.axes[0].size * node.axes[1].size > _LARGEST_SHARED
    return is_huge and not g.OPERATIONS[node.op].unstored
