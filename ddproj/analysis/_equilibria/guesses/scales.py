"""The densities at which a model's formulas bend, which are its own units.

A formula has a scale wherever it sets something that depends on density beside something that does not: 1 + a N,
N < K, or exp(-a N), whose argument stands beside 1. Each such place has a departure, which goes from 0 in an empty
population to 1 in a crowded one, and is a half at the scale.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj.analysis._equilibria.guesses.feedback import rates_of
from ddproj.dynamics import Batch
from ddproj.engine import Iteration, Points
from ddproj.graph import Node
from ddproj.model import probe

LOWEST, HIGHEST = 1e-30, 1e30  # the totals between which anything is looked for
SWITCHES = frozenset({"lt", "le", "min", "max"})
_SUMS = frozenset({"add", "sub"})
_BESIDE_ONE = frozenset({"exp", "expm1", "log1p", "logistic", "tanh", "pnorm", "sin", "cos"})
# The coarse nodes along a ray, and the stretches between them. A departure is wide enough that they still place it to
# within a factor of two.
FIRST_NODE = 1.0371 * LOWEST  # off the round numbers where users put K
STRETCH = 100.0  # the ratio of its ends
STRETCHES = round(math.log(HIGHEST / LOWEST, STRETCH))
ACTIVE = 2e-3  # the least change of a signal over a stretch that counts. A rule of thumb
_SINGLE_SPREAD = 0.25  # the variance, in nodes, that one departure has by itself


class Scale(NamedTuple):
    """Totals, one standard deviation below and above the mean of the scales' logs. NaN where there are none."""

    low: Array
    high: Array
    stretches: Array  # a bit for each in which some departure changes, with the last as the lowest


def departures(roots: Sequence[Node], leaves: Sequence[Node], operations: frozenset[str]) -> list[Node]:
    """|x - x(0)| / (|x - x(0)| + |c|) for each of these operations, where x depends on the leaves and c does not."""
    names, probes = {leaf.data for leaf in leaves}, {probe(leaf).data for leaf in leaves}
    found: dict[Node, None] = {}
    for node in g.walk(roots):
        if node.op not in operations or names.isdisjoint(node.needs) or not probes.isdisjoint(node.needs):
            continue
        if len(node.axes) == 2:
            continue
        x = node.args[0] + node.args[1] if node.op == "add" else node.args[0] - g.add_all(node.args[1:])
        (empty,) = g.substitute([x], dict.fromkeys(leaves, g.ZERO))
        moved = g.apply("abs", x - empty)
        beside = g.ONE if node.op in _BESIDE_ONE else g.apply("abs", empty)
        if beside is not g.ZERO:
            share = moved / (moved + beside)
            found[g.anywhere(g.where(g.apply("lt", 0, share * beside), share, 0)) / node.size] = None
    return list(found)


class Scales:
    def __init__(self, batch: Batch) -> None:
        self._batch, self._directions = batch, [g.marked(leaf, " direction") for leaf in batch.dynamics.leaves]

    def along(self, points: Points, directions: Array) -> Scale:
        """Of the populations with these structures."""
        start, points = np.zeros((6, points.count)), points.given(g.split(self._directions, directions))
        start[0], start[1] = FIRST_NODE, np.nan
        _, _, weight, first, second, stretches = self._moments(points, start.T, STRETCHES + 1).T
        mean = first / weight
        spread = np.sqrt(np.maximum(second / weight - mean * mean - _SINGLE_SPREAD, 0))
        low, high = (FIRST_NODE * STRETCH ** (STRETCHES - 0.5 - mean - side * spread) for side in (1, -1))
        return Scale(low, high, stretches.astype(np.int64))

    @functools.cached_property
    def _moments(self) -> Iteration:
        """Of the changes in the summed departures, about the latest node."""
        leaves = self._batch.dynamics.leaves
        names = ("total", "signal", "m0", "m1", "m2", "stretches")
        total, before, weight, first, second, stretches = (g.leaf(f"#{name}") for name in names)
        signals = departures(rates_of(self._batch.dynamics), leaves, SWITCHES | _SUMS | _BESIDE_ONE)
        on_ray = {leaf: total * direction for leaf, direction in zip(leaves, self._directions, strict=True)}
        signal = g.add_all(g.substitute(signals, on_ray))
        rise = g.where(g.apply("lt", before, signal), signal - before, 0)
        updates = {total: total * STRETCH, before: signal, weight: weight + rise, first: first + weight}
        updates |= {second: second + 2 * first + weight, stretches: 2 * stretches + g.apply("lt", ACTIVE, rise)}
        return self._batch.reader.varying(self._directions).iteration(updates)
