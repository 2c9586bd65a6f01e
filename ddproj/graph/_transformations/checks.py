"""Find out where a program's checks apply, and say which one has failed."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ddproj._errors import ModelError
from ddproj.graph._expressions import node as g
from ddproj.graph._expressions.node import Node
from ddproj.graph._expressions.program import Check
from ddproj.graph._reader.values import Values


def anywhere(bad: Node, keep: Collection[g.Axis] = ()) -> Node:
    """Not zero where a condition holds at any position along the axes that are not kept."""
    for axis in bad.axes:
        bad = bad if axis in keep else g.total(bad, axis)
    return bad


def where_used(roots: Sequence[Node], guarded: Mapping[Node, Sequence[Check]]) -> list[Check]:
    """Each node's checks, limited to where its value is used: where(i > 0, s[i - 1], 0) is in range."""
    order = g.walk(roots)
    leads_to_check: set[Node] = set()
    for node in order:
        if node in guarded or not leads_to_check.isdisjoint(node.args):
            leads_to_check.add(node)
    used, checks = dict.fromkeys(roots, g.ONE), []
    for node in reversed(order):
        if node not in leads_to_check:
            continue
        here = used[node]
        checks += [replace(check, bad=here * check.bad) for check in guarded.get(node, ())]
        for k, arg in enumerate(node.args):
            if arg in leads_to_check:
                condition = here
                if node.op == "where" and k:
                    condition = here * g.apply("ne" if k == 1 else "eq", node.args[0], 0)
                if node.op in ("take", "scatter", "rename") and k == 0:
                    condition = anywhere(condition)
                condition, earlier = anywhere(condition, arg.axes), used.get(arg, g.ZERO)
                used[arg] = g.ONE if g.ONE in (earlier, condition) else earlier + condition
    return checks[::-1]


def refuse_failures(origin: str, checks: Iterable[Check], values: Values, context: str = "") -> None:
    for check in checks:
        if values[anywhere(check.bad)].any():
            bad, shown = values.matrix(check.bad), values.matrix(g.where(check.bad, check.shown, 0))
            value = shown[np.broadcast_to(bad.reshape(bad.shape + (1,) * (shown.ndim - bad.ndim)), shown.shape) != 0][0]
            message = check.message.replace("{value}", f"{value:.10g}").replace("{sizes}", _at_sizes(check, values))
            raise ModelError(f"{origin}: {message}{context}")


def _at_sizes(check: Check, values: Values) -> str:
    if check.sizes is None or not check.bad.axes:
        return ""
    sizes = values[g.where(check.bad, check.sizes, np.nan)]
    low, high = np.nanmin(sizes), np.nanmax(sizes)
    return f" at size {low:.4g}" + f", and so on up to size {high:.4g}" * bool(high > low)
