"""Round a vector to whole numbers whose sum is its own, rounded. Derivatives look through it."""

from collections.abc import Callable

import numpy as np

from ddproj._arrays import Array
from ddproj.graph._expressions import node as g
from ddproj.graph._expressions.node import Axis, Node
from ddproj.graph._expressions.operation import define
from ddproj.graph._reader.values import along


def _largest_remainders(values: Array) -> Array:
    whole = np.floor(values)
    ranks = np.argsort(np.argsort(whole - values, axis=1, kind="stable"), axis=1)
    return whole + (ranks < np.rint(values.sum(axis=1, keepdims=True)) - whole.sum(axis=1, keepdims=True))


def _running_sums(values: Array) -> Array:
    return np.diff(np.floor(values.cumsum(axis=1) + 0.5), prepend=0)


def by_largest_remainders(vector: Node, axis: Axis) -> Node:
    """Each entry is rounded down, and those that lost most gain 1. That keeps each as near as can be."""
    return g.make("apportion", (vector,), _largest_remainders, [axis])


def by_running_sums(vector: Node, axis: Axis) -> Node:
    """The running sums are rounded. That keeps the shape of a density, even where no bin holds half an individual."""
    return g.make("apportion", (vector,), _running_sums, [axis])


def _value(node: Node, args: list[Array]) -> Array:
    method: Callable[[Array], Array] = node.data
    return method(along(args[0], node.size))


define("apportion", _value, jvp=lambda node, d: d[node.args[0]], is_abrupt=True)
