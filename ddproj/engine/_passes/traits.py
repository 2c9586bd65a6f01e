"""What the planner and the schedule must know of each operation. Most work entry by entry, and appear nowhere here."""

from ddproj import graph as g
from ddproj.graph import Node

# The passes make these operations, and only kernels compute them.
_KERNEL_ONLY = (
    "along",  # a value as each run's own, and as a vector if it has an axis
    "copied",  # a single lane's value in all lanes
    "seldom",  # `where` as a branch, on a table of positions
    "remember",  # writes a value to its ring buffer
    "recall",  # reads it from there, some steps later
    "stored",  # each run's own matrix, in memory
    "stored_product",  # that matrix times a vector
    "column_total",  # the weighted sum of a column, which is kept
    "column_spread",  # a product that reuses the column just kept
)
for _name in _KERNEL_ONLY:
    g.define(_name)

# They add up along their last operand, and so are complete only when that loop has ended.
REDUCTIONS = frozenset({"sum", "scatter", "column_spread"})
# They have loops of their own, or call a library routine.
OWN_LOOPS = frozenset({"contract", "blockwise", "stored", "stored_product", "fates", "multinomial", "running_sums"})
# They make their vector in one go, outside any loop that they could share.
WHOLE = OWN_LOOPS | {"stack", "rename"}
# Where they differ between runs but not between steps, NumPy computes them and hands them to the kernel.
GIVEN = frozenset({"input", "perron", "dominant_eigenvector", "apportion"})

_INDEXED = {"take": (0,), "recall": (0,), "column_total": (0, 1)}
_LONG_CHAINS = frozenset({"exp", "expm1", "log", "log1p", "logistic", "sin", "cos", "tanh", "pnorm", "pow"})


def indexed_operands(node: Node) -> tuple[int, ...]:
    """Those that it reads at other positions than its own, which must so be complete and in memory."""
    return _INDEXED.get(node.op, ())


def is_pointwise(node: Node) -> bool:
    """Whether each entry depends only on the same entry of its operands."""
    return g.is_elementwise(node) or node.op in ("lag", "draw")


def is_long_chain(node: Node) -> bool:
    """Whether its instructions wait for each other, so that it gains from more runs at a time."""
    return node.op in _LONG_CHAINS or (node.op == "draw" and node.data in ("gamma", "beta"))
