"""The equations of a curve of bifurcations in two parameters, and a point of such a curve.

The orbit's equations F(x, p1, p2) = 0 leave a surface of solutions. One more, G = 0, holds a multiplier on the unit
circle and leaves a curve, which `arclength` follows. With m_i the multipliers,

    fold, transcritical     G = prod d_i / max(|d_i|, 0.2)      d_i = 1 - m_i
    flip                    the same                            d_i = 1 + m_i
    Neimark-Sacker          G = m_a m_b - 1                     for the critical pair

The first is det(I - M) or det(I + M), with its large factors cut to modulus 1 so that a large model cannot overflow it.
A multiplier near zero then gives a factor of 1, so it does not matter how many of those are found or told apart.
Products stay smooth where two multipliers meet, as a single multiplier does not. The gradient of G on the surface must
not vanish. Where two branches cross, F itself is singular, so the curve m = 1 - offset is followed instead, and its
points are extrapolated to an offset of zero.

Source: BifurcationKit, "Continuation of Fold of periodic orbits", adds one equation likewise. Its equation comes from a
bordered system; this one uses the multipliers, which are needed at each point anyway.
"""

import functools
import itertools
import math
from typing import NamedTuple, Self

import numpy as np

from ddproj._arrays import Array
from ddproj.analysis._continuation.arclength import ContinuationPoint, interpolate, length, unit_vector
from ddproj.analysis._continuation.normal_form import OSCILLATING, cubic_coefficient
from ddproj.analysis._continuation.orbits import Orbit
from ddproj.analysis._continuation.step_control import StepControl
from ddproj.linalg import SolverError

ON_CIRCLE = 1e-7  # in modulus, for a multiplier other than the critical one
_REPEATED = 1e-10  # multipliers this close are one
_PAIR_CANDIDATES = 8  # the multipliers nearest the circle, among which the critical pair is sought
_LARGEST_FACTOR = 0.2  # of G, beyond which only its direction counts

_OFFSET = 2e-3  # how far a multiplier is kept from 1 where the equations are singular at 1 itself
_OFFSET_MULTIPLES = np.array([1, 1.25, 1.5, 1.75, 2])  # from which a point is extrapolated

_DIFFERENCE_STEP = 1e-7  # near the square root of rounding, as suits a forward difference
_NEAREST_EDGE_POWER = 9  # odd, to keep the sign, and high, so that the nearest edge decides
_LEAST_SECANT = 1e-9  # over a shorter move, the change in G is mostly rounding
_ACROSS_EDGE = 1e-4  # the least part of a tangent with which a curve crosses an edge

_MOST_COSINE_CHANGE = 0.1  # in a step. With more, another pair may have been taken for the critical one
_MOST_SAG = 0.006  # a step's chord times its turn, in the plane of the parameters
_NEARLY_REAL, _STEP_FROM_REAL = 1e-5, 1e-3  # a pair whose cosine is so near to 1 or -1 is left by such a step


class BifurcationCondition(NamedTuple):
    """The equation G = 0."""

    kind: str
    cosine: float = 0.0  # the real part of a complex pair, which tells it from another
    offset: float = 0.0  # of a real multiplier, below 1

    @property
    def _target(self) -> float:
        return -1 if self.kind == "flip" else 1 - self.offset

    def split(self, orbit: Orbit) -> tuple[Array, Array]:
        """The critical multipliers, and the others."""
        values = _distinct(orbit.multipliers)
        if self.kind != "neimark-sacker":
            chosen = [int(np.abs(values - self._target).argmin())]
        elif len(values) < 2:  # the pair has just met on the real axis
            return orbit.multipliers[:2], values[:0]
        else:
            chosen = self._critical_pair(values)
        return values[chosen], np.delete(values, chosen)

    def _critical_pair(self, values: Array) -> list[int]:
        """The positions of the two whose product is nearest to 1, and whose mean is nearest to the last cosine."""
        candidates = np.argsort(np.abs(np.abs(values) - 1))[:_PAIR_CANDIDATES].tolist()
        pairs = [list(pair) for pair in itertools.combinations(candidates, 2)]
        first, second = values[np.array(pairs).T]
        return pairs[(np.abs(first * second - 1) + np.abs((first + second) / 2 - self.cosine)).argmin()]

    def residual(self, orbit: Orbit) -> float:
        if self.kind == "neimark-sacker":
            return float(self.split(orbit)[0].prod().real) - 1
        factors = 1 - _distinct(orbit.multipliers) / self._target
        return float((factors / np.maximum(np.abs(factors), _LARGEST_FACTOR)).prod().real)


def _distinct(multipliers: Array) -> Array:
    """Symmetry may repeat a multiplier all along a curve."""
    return multipliers[np.concatenate([[True], np.abs(multipliers[1:] - multipliers[:-1]) > _REPEATED])]


class CurvePoint(ContinuationPoint):
    """A point of a curve. `gradient` is that of G, in the model's units."""

    def __init__(
        self,
        orbit: Orbit,
        heading: Array,
        control: StepControl,
        condition: BifurcationCondition,
        gradient: Array | None,
    ) -> None:
        """Without a gradient, it is only a place from which to look for the curve."""
        self.gradient = gradient
        super().__init__(orbit, heading, control, is_tangent=gradient is None)
        self.critical, self.others = condition.split(orbit)
        self.condition = condition._replace(cosine=float(self.critical.real.mean()))

    @property
    def normal(self) -> Array:
        """The gradient of G in scaled coordinates."""
        assert self.gradient is not None
        return self.gradient * self.scales

    def _border_rows(self, last: Array) -> Array:
        normal = self.normal
        return np.array([normal / length(normal), last / length(last)])

    def _differentiate(self, orbit: Orbit, rows: Array) -> tuple[Array, Array]:
        """Two directions that span the surface F = 0, and the scaled gradient of G.

        Differences serve, since the gradient only steers Newton's method and does not move its root. They are taken
        along those two directions and the one that leads back to the surface, each towards the inside of the ranges.
        """
        space, count = orbit.space, orbit.dimension
        targets = np.eye(3, len(orbit.coordinates), count)
        targets[2, :count] = orbit.residual / (length(orbit.residual) or 1)
        directions = np.linalg.qr(self.solve_bordered(orbit, rows, targets).T)[0].T
        inwards = ((space.low + space.high - 2 * orbit.values) / space.width) ** _NEAREST_EDGE_POWER
        residual, slopes = self.condition.residual(orbit), []
        for direction in directions:
            step = math.copysign(_DIFFERENCE_STEP, direction[count:] @ inwards)
            moved = orbit.at(orbit.coordinates + step * direction * self.scales)
            slopes.append((self.condition.residual(moved) - residual) / step)
        surface, gradient = directions[:2], np.array(slopes) @ directions
        if not length(surface @ gradient) > 0:
            raise SolverError("the multiplier does not depend on the parameters")
        return surface, gradient

    def onto_curve(
        self, orbit: Orbit, gradient: Array, fixed: Array, heading: Array, condition: BifurcationCondition
    ) -> Self:
        """Solve F = 0 and G = 0 from an orbit, moving at right angles to `fixed`. The vectors are scaled.

        Broyden's update keeps the gradient g true as the point moves by s: g += (change in G - g s) s / (s s).
        """
        steepness = length(gradient)
        rows, iterates = np.array([gradient / steepness, fixed]), list[tuple[Array, float]]()

        def constraints(at: Orbit) -> list[float]:
            position, residual = at.coordinates / self.scales, condition.residual(at) / steepness
            if iterates:
                move, change = position - iterates[-1][0], residual - iterates[-1][1]
                if length(move) > _LEAST_SECANT:
                    rows[0] += (change - rows[0] @ move) / (move @ move) * move
            iterates.append((position, residual))
            return [residual, 0.0]

        orbit = self._newton(orbit, rows, constraints)
        return type(self)(orbit, heading * self.scales, self.control, condition, rows[0] * steepness / self.scales)

    def _correct(self, prediction: Array, fixed: Array) -> Self:
        orbit = self.orbit.at(prediction)
        gradient = self._differentiate(orbit, self._border_rows(self.tangent))[1]
        return self.onto_curve(orbit, gradient, fixed, self.tangent, self.condition)

    def nearest_on_curve(self, rows: Array) -> Self:
        """Needs no tangent. The two rows must make F_u regular."""
        surface, gradient = self._differentiate(self.orbit, rows)
        slopes = surface @ gradient
        along = np.array([-slopes[1], slopes[0]]) @ surface / length(slopes)
        return self.onto_curve(self.orbit, gradient, self._fixed_direction(along), along, self.condition)

    def _fixed_direction(self, along: Array) -> Array:
        """The direction in which a correction may not move: along the curve, or off the edge that it is on."""
        space, values = self.orbit.space, self.orbit.values
        edges = np.flatnonzero((values == space.low) | (values == space.high)) + self.orbit.dimension
        return next((unit_vector(len(along), k) for k in edges.tolist() if abs(along[k]) > _ACROSS_EDGE), along)

    def reversed(self) -> Self:
        return type(self)(self.orbit, -self.tangent * self.scales, self.control, self.condition, self.gradient)

    def _is_gradual(self, there: Self) -> bool:
        """The critical pair must be the same, and the points must draw a smooth line in the plane of the parameters."""
        chord = length((there.orbit.values - self.orbit.values) / self.orbit.space.width)
        before, after = (each / (length(each) or 1) for each in (self.parameter_tangent, there.parameter_tangent))
        is_same_pair = abs(there.condition.cosine - self.condition.cosine) < _MOST_COSINE_CHANGE
        return is_same_pair and chord * length(after - before) < _MOST_SAG

    @property
    def other_excess(self) -> float:
        """Positive where another multiplier makes the orbit unstable on both sides of the curve."""
        return float(np.abs(self.others).max(initial=0)) - 1

    @property
    def other_multiplier(self) -> complex:
        """The largest that is not critical."""
        return self.others[np.abs(self.others).argmax()]

    @functools.cached_property
    def coefficient(self) -> float:
        """The normal form's. NaN unless an oscillation is born here from a stable orbit."""
        if self.condition.kind not in OSCILLATING or self.other_excess > -ON_CIRCLE:
            return math.nan
        return cubic_coefficient(self.orbit, complex(self.critical[self.critical.imag.argmax()]))

    def exact_orbit(self) -> Orbit:
        """The orbit at the bifurcation itself, even if the point is kept at an offset from it."""
        if not self.condition.offset:
            return self.orbit
        assert self.gradient is not None
        points = [self]
        for multiple in _OFFSET_MULTIPLES[1:]:
            last, condition = points[-1], self.condition._replace(offset=multiple * self.condition.offset)
            fixed = self._fixed_direction(self.tangent) * last.scales / self.scales
            points.append(last.onto_curve(last.orbit, self.gradient * last.scales, fixed, last.tangent, condition))
        return self.orbit.at(interpolate(_OFFSET_MULTIPLES, (point.coordinates for point in points), 0))


class CurveGuess(NamedTuple):
    """An orbit at a bifurcation, or near one, from which a curve may start."""

    kind: str
    orbit: Orbit
    multiplier: complex
    rows: Array  # two directions, in the model's units, with which F_u is bordered there
    is_singular: bool = False  # two branches cross

    def first_point(self, control: StepControl) -> CurvePoint:
        """Or SolverError. A Neimark-Sacker curve cannot start at its very end, where its pair is real."""
        condition = BifurcationCondition(self.kind, self.multiplier.real, _OFFSET * self.is_singular)
        guess = CurvePoint(self.orbit, self.rows[0], control, condition, None)
        rows = np.array([row / length(row) for row in self.rows / guess.scales])
        # Twice, since the tangent is only as good as the place where the gradient was taken.
        start = guess.nearest_on_curve(rows).nearest_on_curve(rows)
        if self.kind == "neimark-sacker" and abs(start.condition.cosine) > 1 - _NEARLY_REAL:
            neighbours = [start.step(side * _STEP_FROM_REAL) for side in (-1, 1)]
            start = min(neighbours, key=lambda point: abs(point.condition.cosine))
            if abs(start.condition.cosine) >= 1:
                raise SolverError("the multipliers are real")
        return start
