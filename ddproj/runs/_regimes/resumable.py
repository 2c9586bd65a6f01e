"""Runs that can be taken further, and Newton's method on where they are going.

Both use the job's own kernel, so they cost little and give the same bits in any chunk.
"""

# ruff: noqa: SLF001 - only the private methods of this module's own class are called

import functools
from dataclasses import dataclass, replace

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj.engine import Outcome, Stepper, StopFlag
from ddproj.linalg import LAPACK, Linearised, Newton, shortest_solutions
from ddproj.model import LifeCycle

_LATER = 2 * g.LONGEST_LAG  # a step by which every lag looks at the run's own past
_NUDGE = 1e-7  # about the square root of rounding, at which a difference is most accurate
_SINGULAR = 1e-6  # what such differences cannot tell from zero
# From near enough, every step is shorter than the last. A run that is farther off is taken further instead.
_NEWTON = Newton(iterations=20, step_tolerance=1e-6, residual_tolerance=1e-7, patience=1, vanishing=1e-4)
_AT_ONCE = 2**20  # entries of the Jacobians
_LARGEST = 600  # entries of a state, beyond which its Jacobians would cost more than the longest round


@functools.lru_cache(maxsize=16)
def with_state_projection(program: LifeCycle) -> LifeCycle:
    """The program with a last output that weighs every class differently, and so moves if any of them does."""
    terms = []
    for stock, part in zip(program.stocks, program.slices, strict=True):
        position = g.index(stock.axis) + part.start if stock.axis else g.const(part.start)
        terms.append(g.total((0.5 + g.uneven(position)) * stock.leaf, stock.axis))
    return program.replace(outputs=(*program.outputs, g.add_all(terms)))


@dataclass(frozen=True)
class ResumableRuns:
    """Some runs of a model that does not change with time."""

    stepper: Stepper
    inputs: dict[str, Array]
    classes: int
    stop: StopFlag | None
    units: Array | None = None  # [run, class], where species differ in theirs

    def only(self, runs: Array) -> "ResumableRuns":
        inputs = {name: values[runs] for name, values in self.inputs.items()}
        return replace(self, inputs=inputs, units=None if self.units is None else self.units[runs])

    def go(self, states: Array, steps: int, keep: int = 1) -> Outcome:
        options = {"start": states, "first_step": _LATER, "settled": _LATER, "keeps_state": True, "stop": self.stop}
        return self.stepper.run(self.inputs, len(states), _LATER + steps, keep, **options)  # type: ignore[arg-type]

    def limits(self, states: Array, period: int) -> tuple[Array, Array]:
        """The orbits of a period that Newton's method reaches, and their leading multipliers; NaN where it fails."""
        size = self.stepper.state_size
        limits, multipliers = np.full((len(states), size), np.nan), np.full(len(states), np.nan, complex)
        rows = max(1, _AT_ONCE // size**2)
        for first in range(0, len(states) if size <= _LARGEST else 0, rows):
            block = np.arange(first, min(first + rows, len(states)))
            limits[block], multipliers[block] = self.only(block)._newton(states[block, :size], period)
        return limits, multipliers

    def _newton(self, states: Array, period: int) -> tuple[Array, Array]:
        """The unknowns are in units of the states themselves, since a lag's history need not be in individuals."""
        units = self._scales(states)
        latest = np.full((*states.shape, states.shape[1]), np.nan)  # each run's Jacobian

        def system(rows: Array, unknowns: Array) -> Linearised:
            moves, jacobians = self.only(rows)._linearise(unknowns * units[rows], period)
            latest[rows] = jacobians * units[rows, None] / units[rows, :, None]
            return Linearised(moves / units[rows], functools.partial(_steps, latest[rows] - np.eye(states.shape[1])))

        roots = _NEWTON.solve(system, states / units, self._bulk)
        limits, values = roots.values * units, LAPACK.eigenvalues(latest)
        limits[roots.has_vanished, : self.classes] = 0
        leading = values[np.arange(len(values)), np.abs(values).argmax(axis=1)]
        return limits, np.where(np.isfinite(limits[:, 0]), leading, np.nan)

    def _bulk(self, states: Array) -> Array:
        return np.abs(states[:, : self.classes]).max(axis=1)

    def _scales(self, states: Array) -> Array:
        scales = np.where(states == 0, self._bulk(states)[:, None], np.abs(states))
        units = 1 if self.units is None else self.units
        scales[:, : self.classes] = self._bulk(states[:, : self.classes] / units)[:, None] * units
        return scales

    def _linearise(self, states: Array, period: int) -> tuple[Array, Array]:
        """How far each state moves in one period, and the Jacobian of that period, by differences."""
        (count, size), nudges = states.shape, _NUDGE * self._scales(states)[:, None]
        nudged = states[:, None] + nudges * np.eye(size + 1, size, -1)
        ends = self.only(np.repeat(np.arange(count), size + 1)).go(nudged.reshape(-1, size), period).state
        assert ends is not None
        ends = ends[:, :size].reshape(nudged.shape)
        return ends[:, 0] - states, (ends[:, 1:] - ends[:, :1]).swapaxes(1, 2) / nudges


def _steps(matrices: Array, sides: Array) -> Array:
    """Newton's, where a continuum of roots may make a matrix singular."""
    steps = LAPACK.solve(matrices, sides[:, None])[:, 0]
    if len(singular := np.flatnonzero(np.abs(np.linalg.det(matrices)) <= _SINGULAR)):
        steps[singular] = shortest_solutions(matrices[singular], sides[singular], _SINGULAR)
    return steps
