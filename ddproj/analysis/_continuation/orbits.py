"""The equations F(x, p) = 0 of an orbit of the map f, with their derivatives.

    equilibrium     those of `EquilibriumEquations`, as a rule f(x, p) - x
    k-cycle         x - f^k(x, p), for one state x of the cycle
    extinction      none, since x = 0 is known

An orbit's coordinates are the unknowns x, and then the parameters that move. Its multipliers are the eigenvalues of the
monodromy, the Jacobian of f over one period. It is stable if all lie inside the unit circle.
"""

import functools
from abc import ABC, abstractmethod

import numpy as np

from ddproj._arrays import Array
from ddproj.analysis._continuation.equations import EquilibriumEquations
from ddproj.analysis._continuation.parameters import ParameterSpace
from ddproj.analysis._continuation.tolerances import NEGATIVE, SAME_MULTIPLIER
from ddproj.analysis._equilibria.stability import listed_multipliers
from ddproj.linalg import Operator
from ddproj.model import RARITIES

_ROUNDING = 1e-15  # of a range: a value this near an end is put exactly on it


def orbit_name(period: int) -> str:
    return "equilibrium" if period == 1 else f"{period}-cycle"


class Orbit(ABC):
    """The equations at some coordinates, to first order. `dimension` is the number of unknowns."""

    period = 1
    residual: Array
    jacobian: Operator
    slopes: Array  # [moving parameter, equation]
    states: Array  # [period, whole state]

    def __init__(self, space: ParameterSpace, coordinates: Array) -> None:
        self.space, self.coordinates, self.dimension = space, coordinates.copy(), len(coordinates) - len(space.moving)
        self.unknowns, self.values = self.coordinates[: self.dimension], self.coordinates[self.dimension :]
        self.setting = space.setting(self.values)

    def take_last_step(self, step: Array) -> None:
        """Take Newton's last step, which is too short to be worth evaluating anything again."""
        self.coordinates -= step
        for edges in (self.space.low, self.space.high):
            np.copyto(self.values, edges, where=np.abs(self.values - edges) < _ROUNDING * self.space.width)
        self.setting = self.space.setting(self.values)

    @abstractmethod
    def at(self, coordinates: Array, space: ParameterSpace | None = None) -> "Orbit":
        """The same equations elsewhere."""

    @property
    @abstractmethod
    def monodromy(self) -> Operator: ...

    @property
    def abundances(self) -> Array:
        return self.states[:, : self.space.dynamics.size]

    @property
    def totals(self) -> Array:
        return self.abundances.sum(axis=1)

    @property
    def oscillation(self) -> Array:
        """The state less that of half a period later: how far a cycle is from having half its period."""
        return self.states[0] - self.states[self.period // 2]

    def switch_sides(self) -> Array:
        return self.space.switch_sides(self.setting, self.states)

    def scales(self, size: float) -> Array:
        """What each unknown is measured against, in a population of this size."""
        return np.full(self.dimension, size)

    @property
    def present(self) -> Array:
        """Which entries of the state move. The others are empty, and stay so."""
        return np.ones(self.states.shape[1], bool)

    @abstractmethod
    def without(self, absent: Array) -> "Orbit":
        """The same orbit, with these classes left out of its equations."""

    @functools.cached_property
    def multipliers(self) -> Array:
        """By falling modulus."""
        is_smooth = self.space.is_smooth
        if self.present.all():
            return self.monodromy.eigenvalues(is_smooth)
        return listed_multipliers(self.monodromy, ~self.present, is_smooth)

    def is_impossible(self, size: float) -> bool:
        """Whether it has a negative class, in a population of this size, that no run from above zero would come to.

        A cycle may have one where the model's own step takes a class below zero, as a negative D does.
        """
        if not self.abundances.min() < -NEGATIVE * size:
            return False
        clipped = np.hstack([self.abundances.clip(0), self.states[:, self.space.dynamics.size :]])
        step, settings = self.space.dynamics.step, np.tile(self.setting, (len(clipped), 1))
        following = self.space.images(step, settings, clipped)[:, : self.space.dynamics.size]
        return self.period == 1 or not following.min() < -NEGATIVE * size

    @property
    def excess(self) -> float:
        """By how much the leading multiplier's modulus exceeds 1. It is positive where the orbit is unstable."""
        return float(abs(self.multipliers[0]) - 1)

    def reduced(self) -> tuple[Operator, Array | None]:
        """The monodromy on the part of the state in which the orbit moves, and that part's basis, unless it is all."""
        if self.present.all():
            return self.monodromy, None
        return self.monodromy.restricted(self.present), np.eye(len(self.present))[self.present]

    def eigenvector(self, multiplier: complex) -> Array:
        """The eigenvector of `reduced` that has this multiplier."""
        operator, basis = self.reduced()
        # Where several multipliers flip at once, the population's own direction is the one that it takes.
        own = self.states[0] if basis is None else basis @ self.states[0]
        if np.linalg.norm(operator(own) - multiplier * own) < SAME_MULTIPLIER * np.linalg.norm(own):
            return own
        values, vectors = operator.eigenpairs(self.space.is_smooth)
        vector = vectors[:, np.abs(values - multiplier).argmin()]
        return vector / vector[np.abs(vector).argmax()]

    def flip_eigenvector(self) -> Array:
        """The direction in which the orbit of twice the period leaves a flip."""
        vector, basis = self.eigenvector(-1).real, self.reduced()[1]
        return vector if basis is None else vector @ basis


class FixedPoint(Orbit):
    """An equilibrium. Its unknowns are the classes that are present, and on a continuum the growth rate too."""

    def __init__(self, space: ParameterSpace, coordinates: Array, equations: EquilibriumEquations) -> None:
        super().__init__(space, coordinates)
        self.equations, whole = equations, equations.whole(self.unknowns)
        residual, jacobian, slopes = space.expand(equations.residual, self.setting, whole)
        self.residual, self.slopes = residual[equations.free], slopes[:, equations.free]
        self.jacobian = jacobian.restricted(equations.free)
        self.states = space.states(self.setting, whole[None, : space.dynamics.size])

    def at(self, coordinates: Array, space: ParameterSpace | None = None) -> "FixedPoint":
        return FixedPoint(space or self.space, coordinates, self.equations)

    def scales(self, size: float) -> Array:
        scales = super().scales(size)
        if self.equations.continuum:
            scales[-1] = max(abs(self.unknowns[-1]), 1)
        return scales

    @functools.cached_property
    def monodromy(self) -> Operator:
        dynamics = self.space.dynamics
        is_whole_state = self.dimension == dynamics.step.size and self.equations.free.all()
        is_whole_step = is_whole_state and dynamics.program.damping is None
        if is_whole_step and self.jacobian.is_dense:  # the equations are the step itself, less the state
            return Operator.of(self.jacobian.matrix + np.eye(self.dimension))
        return self.space.expand(dynamics.step, self.setting, self.states[0]).jacobian

    def without(self, absent: Array) -> "FixedPoint":
        coordinates = np.concatenate([self.abundances[0, ~absent], self.values])
        return FixedPoint(self.space, coordinates, self.equations.without(absent))

    @property
    def present(self) -> Array:
        present = np.ones(self.states.shape[1], bool)
        if not self.equations.continuum:
            present[: len(self.equations.free)] = self.equations.free
        return present

    def reduced(self) -> tuple[Operator, Array | None]:
        """A continuum's own directions are left out, and so are absent species."""
        size, state = self.space.dynamics.size, self.states[0]
        if self.equations.continuum:
            basis = np.eye(len(state) - size + 1, len(state), size - 1)
            basis[0, :size] = state[:size] / np.linalg.norm(state[:size])
            return Operator.of(basis @ self.monodromy.times(basis).T), basis
        return super().reduced()

    @functools.cached_property
    def multipliers(self) -> Array:
        return self.reduced()[0].eigenvalues() if self.equations.continuum else super().multipliers


class Cycle(Orbit):
    """A cycle, by single shooting: the chain rule carries the derivatives once round it."""

    def __init__(self, space: ParameterSpace, coordinates: Array, period: int, present: Array) -> None:
        super().__init__(space, coordinates)
        self.period, self._present, states = period, present, [np.zeros(len(present))]
        states[0][present] = self.unknowns
        state, product, slopes = space.expand(space.dynamics.step, self.setting, states[0])
        for _ in range(period - 1):
            states.append(state)
            state, jacobian, own = space.expand(space.dynamics.step, self.setting, state)
            product = jacobian @ product
            slopes = jacobian.times(slopes) + own
        self.states, self._product = np.array(states), product
        self.residual, self.slopes = self.unknowns - state[present], -slopes[:, present]
        self.jacobian = product.restricted(present).from_identity()

    def at(self, coordinates: Array, space: ParameterSpace | None = None) -> "Cycle":
        return Cycle(space or self.space, coordinates, self.period, self._present)

    def without(self, absent: Array) -> "Cycle":
        present = ~np.pad(absent, (0, len(self._present) - len(absent)))
        return Cycle(self.space, np.concatenate([self.states[0, present], self.values]), self.period, present)

    @property
    def present(self) -> Array:
        return self._present

    @property
    def monodromy(self) -> Operator:
        return self._product


class Extinction(Orbit):
    """An equilibrium with no unknowns, whose one multiplier is the growth rate when rare."""

    def __init__(self, space: ParameterSpace, coordinates: Array) -> None:
        super().__init__(space, coordinates)
        self.residual, self.slopes = np.zeros(0), np.zeros((len(coordinates), 0))
        self.jacobian = Operator.of(np.zeros((0, 0)))
        self.states = np.zeros((1, space.dynamics.step.size))

    def at(self, coordinates: Array, space: ParameterSpace | None = None) -> "Extinction":
        return Extinction(space or self.space, coordinates)

    def without(self, absent: Array) -> "Extinction":
        return self

    @property
    def monodromy(self) -> Operator:
        return Operator.of(self.multipliers.real[None])

    @functools.cached_property
    def multipliers(self) -> Array:
        return growth_when_rare(self.space, self.setting).astype(complex)

    def is_threshold(self) -> bool:
        """A growth rate that jumps across 1 makes none, nor does one that still falls as the population gets rarer."""
        solver, points = self.space.solver, self.space.points(self.setting)
        if not abs(self.multipliers[0] - 1) < SAME_MULTIPLIER:
            return False
        less_rare = solver.low_density.limit(points).populations * (RARITIES[-2] / RARITIES[-1])
        return bool(abs(solver.batch.unclamped(points, less_rare)[1].growth_rates()[0] - 1) < SAME_MULTIPLIER)


def growth_when_rare(space: ParameterSpace, settings: Array) -> Array:
    return space.solver.low_density.limit(space.points(settings)).growth_rates()
