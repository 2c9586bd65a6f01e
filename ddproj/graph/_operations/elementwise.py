"""The operations that work entry by entry: arithmetic, functions and comparisons."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ddproj._arrays import Array
from ddproj.graph._expressions.derivatives import Cotangent, Tangents
from ddproj.graph._expressions.node import ONE, ZERO, Axis, Node, apply, where
from ddproj.graph._expressions.operation import define

_WORTH_SCIPY = 2_000  # entries. For fewer, importing it would cost a short run more than a loop in Python
_erfc = np.frompyfunc(math.erfc, 1, 1)


def aligned(value: Array, has: tuple[Axis, ...], wanted: Iterable[Axis]) -> Array:
    """The value with a dimension of length 1 for each wanted axis that it lacks."""
    return value[(slice(None), *(slice(None) if axis in has else None for axis in wanted))]


def broadcasting(function: Callable[..., Array]) -> Callable[[Node, list[Array]], Array]:
    """The value of a node that applies a function to its operands, each laid along the node's axes."""

    def value(node: Node, args: list[Array]) -> Array:
        operands = zip(node.args, args, strict=True)
        return function(*(x if arg.axes == node.axes else aligned(x, arg.axes, node.axes) for arg, x in operands))

    return value


def _elementwise(name: str, function: Callable[..., Array], **meaning: Any) -> None:
    define(name, broadcasting(function), function=function, rebuild=lambda _, args: apply(name, *args), **meaning)


def _smooth(name: str, function: Callable[[Array], Array], slope: Callable[[Node, Node], Node], **meaning: Any) -> None:
    """A function of one operand. `slope` is given that operand and the result."""
    _elementwise(name, function, jvp=lambda y, d: d.times(d[y.args[0]], slope(y.args[0], y)), **meaning)


def _linear(name: str, function: Callable[..., Array], *signs: int) -> None:
    def transpose(node: Node, weight: Node, _: set[str]) -> list[Cotangent]:
        return [(arg, weight if sign > 0 else -weight, node.axes) for arg, sign in zip(node.args, signs, strict=True)]

    _elementwise(name, function, jvp=lambda node, d: apply(name, *d.of(node.args)), transpose=transpose)


def _comparison(name: str, compare: np.ufunc) -> None:
    _elementwise(name, lambda a, b: compare(a, b) * 1.0, is_abrupt=True, is_constant=True)


def _product_jvp(node: Node, d: Tangents) -> Node:
    a, b = node.args
    return d.times(d[a], b) + d.times(d[b], a)


def _product_transpose(node: Node, weight: Node, linear: set[str]) -> list[Cotangent]:
    moving, factor = node.args[::-1] if linear.isdisjoint(node.args[0].needs) else node.args
    return [(moving, apply("mul0", weight, factor), node.axes)]


def _power_jvp(node: Node, d: Tangents) -> Node:
    base, exponent = node.args
    through_base = d.times(d[base], d.times(exponent, apply("pow", base, exponent - 1)))
    return through_base + d.times(d[exponent], d.times(node, apply("log", base)))


def _extreme_jvp(node: Node, d: Tangents) -> Node:
    """At a tie, follow the side that moves: max(0, n) grows with n from zero."""
    a, b = node.args
    test = "lt" if d[a] is ZERO else "le"
    return where(apply(test, a, b) if node.op == "min" else apply(test, b, a), d[a], d[b])


def _where_transpose(node: Node, weight: Node, _: set[str]) -> list[Cotangent]:
    condition, a, b = node.args
    return [(a, where(condition, weight, 0), node.axes), (b, where(condition, 0, weight), node.axes)]


def _standard_normal_cdf(x: Array) -> Array:
    scaled = np.asarray(x) * -math.sqrt(0.5)
    if scaled.size < _WORTH_SCIPY:
        return 0.5 * np.asarray(_erfc(scaled), dtype=float)
    from scipy.special import erfc

    return 0.5 * erfc(scaled)


_linear("add", np.add, 1, 1)
_linear("sub", np.subtract, 1, -1)
_linear("neg", np.negative, -1)
_elementwise("mul", np.multiply, jvp=_product_jvp, transpose=_product_transpose)
# A product in which zero beats infinity, so that what is absent feels nothing of an infinite slope.
_elementwise(
    "mul0",
    lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
    jvp=lambda node, d: _product_jvp(node, d.beside_infinity()),
    transpose=_product_transpose,
)
_elementwise(
    "div",
    np.divide,
    jvp=lambda node, d: (d[node.args[0]] - d.times(d[node.args[1]], node)) / node.args[1],
    transpose=lambda node, weight, _: [(node.args[0], apply("mul0", weight, 1 / node.args[1]), node.axes)],
)
_elementwise(
    "mod",
    np.mod,
    jvp=lambda node, d: d[node.args[0]] - d.times(d[node.args[1]], apply("floor", node.args[0] / node.args[1])),
    is_abrupt=True,
)
_elementwise("pow", np.power, jvp=_power_jvp, nanoseconds=3.0, is_steep=True)
_elementwise("min", np.minimum, jvp=_extreme_jvp)
_elementwise("max", np.maximum, jvp=_extreme_jvp)
_elementwise(
    "where", np.where, jvp=lambda node, d: where(node.args[0], *d.of(node.args[1:])), transpose=_where_transpose
)

_smooth("exp", np.exp, lambda x, y: y, nanoseconds=1.2)
_smooth("expm1", np.expm1, lambda x, y: apply("exp", x), nanoseconds=2.4)
_smooth("log", np.log, lambda x, y: 1 / x, nanoseconds=1.2, is_steep=True)
_smooth("log1p", np.log1p, lambda x, y: 1 / (1 + x), nanoseconds=1.2)
_smooth("sqrt", np.sqrt, lambda x, y: 0.5 / y, is_steep=True)
_smooth("abs", np.abs, lambda x, y: where(apply("lt", x, 0), -1, 1))
_smooth("sin", np.sin, lambda x, y: apply("cos", x), nanoseconds=1.2)
_smooth("cos", np.cos, lambda x, y: -apply("sin", x), nanoseconds=1.2)
_smooth("tanh", np.tanh, lambda x, y: 1 - y * y, nanoseconds=1.2)
_smooth("logistic", lambda x: 1 / (1 + np.exp(-x)), lambda x, y: y * (1 - y), nanoseconds=1.2)
_smooth(
    "pnorm",
    _standard_normal_cdf,
    lambda x, y: apply("exp", -0.5 * (x * x)) * (1 / math.sqrt(2 * math.pi)),
    nanoseconds=3.0,
)

_comparison("lt", np.less)
_comparison("le", np.less_equal)
_comparison("eq", np.equal)
_comparison("ne", np.not_equal)
_elementwise("floor", np.floor, is_abrupt=True, is_constant=True)
_elementwise("round", np.rint, is_abrupt=True, is_constant=True)
_smooth("whole", np.rint, lambda x, y: ONE, is_abrupt=True)  # rounding that derivatives look through
_elementwise("frozen", lambda a: a, is_constant=True)  # a value that derivatives treat as constant
