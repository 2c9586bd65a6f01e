"""Growth along rays: the populations t d of one structure d, from vanishingly few to vastly many.

With G the step, the excess sum(G(t d) - t d) / t is zero near an equilibrium of about that structure, so its changes of
sign are guesses, and so are its turns towards zero. A coarse pass over sixty decades finds where any rate changes, and
only those stretches are passed finely. So nothing depends on the units, or on the model's initial population.

A ray is `mixed` if somewhere on it one class gains while another loses. One that is not can prove that nothing was
missed. Where the rates read a single measure of density, a step at each value of it is a non-negative matrix. If that
takes every class of one structure down, or every class up, then by the Collatz-Wielandt bounds its growth rate is
not 1, and no structure at all is at rest at that density.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj.analysis._equilibria.equations import SCALAR_D, equilibrium_images
from ddproj.analysis._equilibria.guesses.scales import (
    ACTIVE,
    FIRST_NODE,
    STRETCH,
    STRETCHES,
    SWITCHES,
    Scales,
    departures,
)
from ddproj.dynamics import Batch
from ddproj.engine import Iteration, Points
from ddproj.graph import Node
from ddproj.linalg import rows_of, taken

# In a stretch: 33% apart, since a smooth peak between two shows as a turn; or 10%, where a switch may hide it.
_SMOOTH_NODES, _SWITCHED_NODES = 16, 48

_TINY = 1e-300  # keeps 0 / 0 away
_TELLING = 1e-11  # the least excess that has a sign. Growth that only tends to 1 is no equilibrium
_TURN = 1e-3  # of the excess: the least rise after a fall towards zero that is looked into
_GAIN_OF_CLASS, _GAIN_OF_TOTAL = 1e-7, 1e-11  # a smaller change, as a share of either, is the error of the structure

_RATIO = g.leaf("#ratio")


class _Pass(NamedTuple):
    """What is carried from node to node: an expression for each, or an array by ray.

    `rises`, `falls`, `turns` and `active` have a bit for each node, with the latest as the lowest.
    """

    total: Any
    excess: Any
    change: Any
    signal: Any
    sign: Any
    rises: Any
    falls: Any
    turns: Any
    active: Any
    mixed: Any


class Places(NamedTuple):
    """Totals on some rays. A ray may come more than once."""

    rays: Array
    totals: Array


class RaySurvey(NamedTuple):
    rises: Places  # where the excess turns positive
    falls: Places
    turns: Places
    is_mixed: Array
    is_unbounded: Array  # it still grows at the far end


class Rays:
    def __init__(self, batch: Batch, scales: Scales) -> None:
        self._batch, self._dynamics, self._scales = batch, batch.dynamics, scales
        self._directions = [g.marked(leaf, " direction") for leaf in self._dynamics.leaves]
        self._switches = departures(equilibrium_images(self._dynamics), self._dynamics.leaves, SWITCHES)
        self._nodes = _SWITCHED_NODES if self._switches else _SMOOTH_NODES
        self.spacing = STRETCH ** (1 / self._nodes)

    def survey(self, points: Points, directions: Array, is_final: bool) -> RaySurvey:
        """Each direction sums to 1. Unless it is final, a mixed ray is passed finely only where its sign changes."""
        coarse = self._coarse(points, directions)
        crossed = _integers(coarse.rises) | _integers(coarse.falls)
        # Rates that are the same at every coarse node may yet differ between two: where a formula has a scale, or if
        # none has, anywhere.
        active = _integers(coarse.active)
        if len(level := np.flatnonzero(active == 0)):
            bends = self._scales.along(points[level], rows_of(directions, level)).stretches
            active[level] = np.where(bends == 0, 2**STRETCHES - 1, bends)
        is_detailed = is_final | (coarse.mixed == 0)
        rays, bits = _set_bits(crossed | np.where(is_detailed, active, 0))
        before = FIRST_NODE * STRETCH ** (STRETCHES - 1.0 - bits) / self.spacing
        fine = self._pass(points.at(rays), taken(directions, rays), before, self.spacing, self._nodes + 2)

        def places(flags: Array, behind: float) -> Places:
            """The first flag belongs to the stretch before."""
            stretches, bits = _set_bits(_integers(flags) & (2**self._nodes - 1))
            return Places(rays[stretches], before[stretches] * self.spacing ** (self._nodes + 1 - behind - bits))

        is_mixed = coarse.mixed != 0
        is_mixed[rays[fine.mixed != 0]] = True
        found = places(fine.rises, 0.5), places(fine.falls, 0.5), places(fine.turns, 1)
        return RaySurvey(*found, is_mixed, coarse.sign > 0)

    def _coarse(self, points: Points, directions: Array) -> _Pass:
        return self._pass(points, directions, np.full(points.count, FIRST_NODE), STRETCH, STRETCHES + 1)

    def _pass(self, points: Points, directions: Array, first: Array, ratio: float, nodes: int) -> _Pass:
        start = np.zeros((len(_Pass._fields), points.count))
        start[0], start[1:4] = first, np.nan
        given = g.split(self._directions, directions) | {_RATIO.data: np.array([ratio])}
        return _Pass(*self._iteration(points.given(given), start.T, nodes).T) if points.count else _Pass(*start)

    @functools.cached_property
    def _iteration(self) -> Iteration:
        """From one node to the next."""
        now = _Pass(*(g.leaf(f"#{name}") for name in _Pass._fields))
        excess, mixed, signal = self._measures(now.total)
        change, moved = excess - now.excess, g.apply("abs", signal - now.signal)
        is_positive, is_negative = g.apply("lt", _TELLING, excess), g.apply("lt", excess, -_TELLING)
        was_nearing = g.apply("lt", now.change * now.excess, -_TELLING * g.apply("abs", now.excess))
        is_leaving = g.apply("lt", _TELLING * g.apply("abs", now.excess), change * now.excess)
        is_sharp = g.apply("lt", _TURN * g.apply("abs", now.excess), g.apply("abs", change - now.change))
        is_active = g.apply("lt", ACTIVE, moved)
        later = _Pass(
            total=now.total * _RATIO,
            excess=excess,
            change=change,
            signal=signal,
            sign=g.where(is_positive, 1, g.where(is_negative, -1, now.sign)),
            rises=2 * now.rises + g.where(is_positive, g.apply("lt", now.sign, 0), 0),
            falls=2 * now.falls + g.where(is_negative, g.apply("lt", 0, now.sign), 0),
            turns=2 * now.turns + was_nearing * is_leaving * is_sharp,
            active=2 * now.active + is_active,
            mixed=now.mixed + mixed,
        )
        reader = self._batch.reader.varying([*self._directions, _RATIO, SCALAR_D])
        return reader.iteration(dict(zip(now, later, strict=True)))

    def _measures(self, total: Node) -> tuple[Node, Node, Node]:
        """At one node: the excess, whether it is mixed, and a signal that changes when any rate does.

        Each class adds |G| / (|G| + n) to the signal, which has no units. Its weight is uneven, so that no two changes
        cancel. Each switch in the formulas adds its departure, since a rate may be the same on both sides of a window.
        """
        leaves, images = self._dynamics.leaves, equilibrium_images(self._dynamics)
        populations = [total * direction for direction in self._directions]
        found = g.substitute([*images, *self._switches], dict(zip(leaves, populations, strict=True)))
        gains, rising, falling, factors = [], [], [], []
        for k, (direction, n, image) in enumerate(zip(self._directions, populations, found, strict=False)):
            gains.append(gain := g.where(direction, image - n, 0))
            error = total * (_GAIN_OF_CLASS * direction + _GAIN_OF_TOTAL)
            rising.append(g.apply("lt", error, gain))
            falling.append(g.apply("lt", gain, -error))
            position = g.index(direction.axes[0]) + k if direction.axes else g.const(k)
            weight, size = 1 + g.uneven(position), g.apply("abs", image)
            factors.append(weight * (size / (size + n + _TINY)))
        signal = g.sum_of(leaves, factors) * self._dynamics.size**-0.5 + g.add_all(found[len(leaves) :])
        return g.sum_of(leaves, gains) / total, g.sum_of(leaves, rising) * g.sum_of(leaves, falling), signal


def _integers(flags: Array) -> Array:
    return flags.astype(np.int64)


def _set_bits(flags: Array) -> tuple[Array, Array]:
    """The row and the position of every bit that is set."""
    rows, found = np.flatnonzero(flags), [(np.zeros(0, int), np.zeros(0, int))]
    flags = flags[rows]
    while len(rows):
        lowest = flags & np.negative(flags)
        found.append((rows, np.frexp(lowest)[1] - 1))
        more = np.flatnonzero(flags != lowest)
        rows, flags = rows[more], (flags ^ lowest)[more]
    return np.concatenate([rows for rows, _ in found]), np.concatenate([bits for _, bits in found])
