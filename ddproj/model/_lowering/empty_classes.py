"""An empty class leaves nothing, even where its rates are then 0 / 0, as a share of males is in a population of none.

Only formulas that divide by, or take the log of, something that vanishes with the population are guarded. Others keep
their plain arithmetic, which is faster.
"""

from collections.abc import Collection, Sequence

from ddproj import graph as g
from ddproj.graph import Node

# An operation is zero if all of its operands are, if any is, or if its first is.
_IF_ALL = frozenset({"add", "sub", "stack"})
_IF_ANY = frozenset({"mul", "mul0", "contract", "blockwise", "min"})
_IF_FIRST = frozenset({"div", "neg", "sum", "take", "scatter", "rename", "marker", "lag", "sqrt", "abs", "pow"})


def is_singular(value: Node, populations: Collection[str]) -> bool:
    """Whether it may have no finite value when some classes are empty."""
    vanishing = {g.ZERO}
    for node in g.walk([value]) if not value.needs.isdisjoint(populations) else ():
        vanishes = [arg in vanishing for arg in node.args]
        if (node.op == "div" and vanishes[1]) or (node.op == "log" and vanishes[0]):
            return True
        if node.op == "pow" and vanishes[0] and _looks_negative(node.args[1]):
            return True
        is_zero = (node.op in _IF_ALL and all(vanishes)) or (node.op in _IF_ANY and any(vanishes))
        if is_zero or (node.op in _IF_FIRST and vanishes[0]) or (node.op == "input" and node.data in populations):
            vanishing.add(node)
    return False


def _looks_negative(exponent: Node) -> bool:
    return exponent.op in ("neg", "sub") or (exponent.op == "const" and exponent.data < 0)


def without_cancellation(roots: Sequence[Node]) -> list[Node]:
    """With 1 - exp(x), 1 - (1 + x)^k and log(1 + x) in forms that keep their digits as x vanishes.

    Divided by a small population, their rounding would make the rate for each individual jump about.
    """

    def beside_one(node: Node) -> Node | None:
        """The x of 1 + x."""
        return node.args[node.args[0] is g.ONE] if node.op == "add" and g.ONE in node.args else None

    def less_one(node: Node) -> Node | None:
        if node.op == "pow" and (x := beside_one(node.args[0])):
            return g.where(g.apply("lt", -1, x), g.apply("expm1", node.args[1] * g.apply("log1p", x)), node + -1)
        return g.apply("expm1", node.args[0]) if node.op == "exp" else None

    def rule(node: Node) -> Node:
        if node.op == "log" and (x := beside_one(node.args[0])):
            return g.apply("log1p", x)
        if node.op == "sub" and g.ONE in node.args and (found := less_one(node.args[node.args[0] is g.ONE])):
            return -found if node.args[0] is g.ONE else found
        return node

    return g.rewrite(roots, rule)


def times(rate: Node, individuals: Node, populations: Collection[str]) -> Node:
    return g.apply("mul0" if is_singular(rate, populations) else "mul", rate, individuals)


def unless_nobody(value: Node, individuals: Node, populations: Collection[str]) -> Node:
    """What these individuals give rise to: zero, if there are none and it has no value."""
    if not is_singular(value, populations):
        return value
    return g.where(g.apply("eq", g.anywhere(individuals), 0) * g.apply("ne", value, value), 0, value)
