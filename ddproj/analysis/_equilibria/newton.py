"""From guesses to equilibria, by repeating the step of `newton_step`.

Where the equations are few, a kernel solves them in its registers and takes several steps in a call.
"""

import functools
from typing import NamedTuple

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj.analysis._equilibria.equations import SCALAR_D
from ddproj.analysis._equilibria.newton_step import (
    CONTROL,
    DAMPING,
    FULL_DAMPING,
    HOLDS,
    MOST_CHANGE,
    Control,
    Fate,
    NewtonStep,
    shift,
)
from ddproj.dynamics import Batch, BatchedMap
from ddproj.engine import Function, Iteration, Points
from ddproj.linalg import Matrices, row_sums, rows_of

# Rules of thumb.
_MOST_STEPS = 80
_FIRST_STEPS, _LATER_STEPS = {False: 4, True: 8}, 3  # in a call of a kernel: at first, without damping and with it
_MOST_REVERSALS = {False: 1.0, True: 10.0}
_LEANING = 1e-3  # the damping beside a crossing
_GONE, _ESCAPED = 3e-3, 1e12  # times a species' least scale, and its greatest
_LOOSEST_SOLVE, _TIGHTEST_SOLVE = 1e-2, 1e-6  # an iterative solve need be no better than the residual


class Bounds(NamedTuple):
    """[guess, species]: the total below which a falling species is dying out, and that above which it has escaped."""

    floors: Array
    ceilings: Array

    @classmethod
    def around(cls, least: Array, greatest: Array) -> "Bounds":
        return cls(_GONE * least, _ESCAPED * greatest)


class Attempts(NamedTuple):
    """Where each guess ended, and why. It is still `GOING` if it ran out of steps."""

    populations: Array
    fates: Array

    @property
    def roots(self) -> Array:
        """NaN where there is none."""
        return np.where((self.fates == Fate.ROOT)[:, None], self.populations, np.nan)


class EquilibriumNewton:
    def __init__(self, batch: Batch) -> None:
        self._species, self._size, self._step = batch.species, batch.dynamics.size, NewtonStep(batch.dynamics)
        self._reader = batch.reader.varying([HOLDS, SCALAR_D, DAMPING, *self._step.floors, *self._step.ceilings])
        self._equations = BatchedMap(self._reader, self._step.equations, batch.stores_jacobians)

    def linearise(self, points: Points, populations: Array, holds: bool = True) -> tuple[Array, Matrices]:
        """r and J."""
        return self._equations.linearise(points.given({HOLDS.data: np.array([1.0 * holds])}), populations)

    def units(self, populations: Array) -> Array:
        """T, by class."""
        totals = self._species.totals(populations)
        return self._species.by_class(np.where(totals == 0, 1, totals))

    def solve(
        self,
        points: Points,
        guesses: Array,
        is_damped: bool = False,
        crossings: Array | float = 0.0,
        bounds: Bounds | None = None,
    ) -> Attempts:
        """Without damping, a guess is given up if its steps go to and fro, unless a root is sure to be near.

        It is, where `crossings` is not zero: growth falls through zero within that share of the guess, or rises if it
        is negative. A trace of damping of that sign then gives the move its direction, even where the rates are flat.
        """
        size, rows = self._size, np.arange(points.count)
        floors, ceilings = bounds or Bounds.around(*[self._species.totals(guesses)] * 2)
        damping = np.full(points.count, FULL_DAMPING if is_damped else _LEANING * np.sign(crossings))
        inputs = g.split(self._step.floors, floors) | g.split(self._step.ceilings, ceilings)
        points = points.given(inputs | {DAMPING.data: damping})
        state, ends = np.zeros((g.width(self._step.state), points.count)), np.zeros((size + 1, points.count))
        state[:size], control = guesses.T, Control(*state[2 * size :])
        control.reach[:] = np.where(crossings, np.abs(crossings), MOST_CHANGE)
        control.reversals_left[:] = np.where(crossings, np.inf, _MOST_REVERSALS[is_damped])
        while len(rows) and state[2 * size + 1, 0] < _MOST_STEPS:
            steps = _LATER_STEPS if state[2 * size + 1, 0] else _FIRST_STEPS[is_damped]
            state = (self._fused(points, state.T, steps) if self._fused else self._one_step(points, state.T)).T
            places = rows if len(rows) < ends.shape[1] else slice(None)
            ends[:size, places], ends[size, places] = state[:size], state[2 * size]
            going = np.flatnonzero(state[2 * size] == Fate.GOING)
            rows, points, state = rows[going], points[going], rows_of(state.T, going).T
        return Attempts(ends[:size].T, ends[size])

    @functools.cached_property
    def _fused(self) -> Iteration | None:
        step, equations = self._step, self._step.equations
        residuals, products = (g.substitute(part, {HOLDS: g.ONE}) for part in (equations.images, equations.forward))
        updates = dict(zip(step.state, step.following(residuals, equations.weights), strict=True))
        pseudo_time = shift(DAMPING, step.error(residuals), CONTROL)
        system = [pseudo_time * x - product for x, product in zip(equations.changes, products, strict=True)]
        return self._reader.iteration_with_solve(updates, equations.weights, equations.changes, system, residuals)

    def _one_step(self, points: Points, state: Array) -> Array:
        residuals, jacobians = self.linearise(points, state[:, : self._size])
        errors, control = row_sums(np.abs(residuals)), Control(*state.T[2 * self._size :])
        shifts = shift(points.inputs[DAMPING.data], errors, control)
        moves = jacobians.resolve(shifts, residuals, errors.clip(_TIGHTEST_SOLVE, _LOOSEST_SOLVE))
        return self._following(points, state, residuals, moves)

    @functools.cached_property
    def _following(self) -> Function:
        step, residuals, moves = self._step, self._step.equations.changes, self._step.equations.weights
        return self._reader.function([step.state, residuals, moves], step.following(residuals, moves), step.state)
