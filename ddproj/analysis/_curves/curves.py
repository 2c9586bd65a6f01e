"""Follow one curve of bifurcations from end to end, and say why it ends. Its equations are in `curve_points`."""

from dataclasses import dataclass, field

import numpy as np

from ddproj._arrays import Array
from ddproj.analysis._continuation.arclength import SHORTEST_LOOP, length
from ddproj.analysis._continuation.normal_form import criticality
from ddproj.analysis._continuation.orbits import Extinction, Orbit
from ddproj.analysis._continuation.tolerances import RUNAWAY
from ddproj.analysis._curves.codimension_two import (
    CodimensionTwoPoint,
    cusps,
    resonant_end,
    roots_of_multipliers,
)
from ddproj.analysis._curves.curve_points import ON_CIRCLE, CurvePoint
from ddproj.linalg import SolverError

# Why a curve ends
EDGE = "edge of the range"
CLOSED = "closed loop"
BORDER = "jump or kink in the model"
LOST = "solver gave up"
CLASS_VANISHES = "a class reaches zero"
VANISHES = "population reaches zero"
RUNS_AWAY = "population grows without limit"
MERGES = "cycle merges with its parent"

_SHORT_STEP, _MOST_SHORT_STEPS = 1e-3, 50  # steps this short, so many in a row, are closing on a singular point
_NEAR_EDGE, _APPROACHING_EDGE = 1e-4, 1e-3  # of a range: for the last point, and for the one before it
_DWINDLED = 1e-2  # a population or a class that ends below this share of its size was heading for zero
_NEAR_PARENT = 0.01  # a cycle that oscillates by less than this share of the population defeats Newton's method
_MERGING = 5 * _NEAR_PARENT  # one that stalls below this was about to merge
_RANK_DEFICIENT = 1e-5  # the least singular value of the scaled F_u, below which two branches cross

Ending = tuple[list[CurvePoint], str]  # some points up to an end of the curve, and the reason


@dataclass(frozen=True, eq=False)
class Curve:
    """A bifurcation through two parameters.

    Attributes
    ----------
    values
        Each parameter along the curve.
    total
        The orbit's totals, as `[point, phase]`.
    criticality
        At each point; "" where there is none.
    is_boundary
        Where the orbit's stability changes across the curve. Elsewhere it is unstable on both sides.
    ends
        Why the curve stops, at its first point and at its last.
    """

    kind: str
    period: int
    values: dict[str, Array] = field(repr=False)
    total: Array = field(repr=False)
    criticality: Array = field(repr=False)
    is_boundary: Array = field(repr=False)
    ends: tuple[str, str]


class CurveContinuation:
    """A curve, followed both ways from a start. `largest` is the size of the largest equilibrium that is known."""

    def __init__(self, start: CurvePoint, largest: float) -> None:
        self.kind, self.period, self._largest = start.condition.kind, start.orbit.period, largest
        self.special_points: list[CodimensionTwoPoint] = []
        forward, last_end = self._follow(start)
        backward, first_end = ([start], CLOSED) if last_end == CLOSED else self._follow(start.reversed())
        self.points, self.ends = [*backward[:0:-1], *forward], (first_end, last_end)
        self.orbits = [point.exact_orbit() for point in self.points]

    @property
    def values(self) -> Array:
        """[point, parameter]. They are not kept, since starting another curve at a meeting refines that orbit."""
        return np.array([orbit.values for orbit in self.orbits])

    def curve(self) -> Curve:
        return Curve(
            self.kind,
            self.period,
            dict(zip(self.orbits[0].space.labels, self.values.T.copy(), strict=True)),
            np.array([orbit.totals for orbit in self.orbits]),
            np.array([criticality(point.coefficient) or "" for point in self.points]),
            np.array([point.other_excess < ON_CIRCLE for point in self.points]),
            self.ends,
        )

    def is_crossing(self) -> bool:
        """Whether two branches cross all along it. They may do so on one line alone, by a chance symmetry."""
        least_singular_values = []
        for point, orbit in zip(self.points, self.orbits, strict=True):
            if orbit.jacobian.is_dense:
                matrix = np.column_stack([orbit.jacobian.matrix, orbit.slopes.T]) * point.scales / point.size
                least_singular_values.append(np.linalg.svd(matrix, compute_uv=False)[-1])
        return bool(np.median(least_singular_values or [0]) < _RANK_DEFICIENT)

    def _follow(self, start: CurvePoint) -> Ending:
        """One way from the start, with the points of codimension two put in among the steps."""
        points, short_steps = [start], 0
        try:
            for there, distance in start.follow():
                here = points[-1]
                if ending := self._ending_within(here, there, distance):
                    return points + ending[0], ending[1]
                short_steps = short_steps + 1 if distance < _SHORT_STEP else 0
                if short_steps > _MOST_SHORT_STEPS:
                    return points, self._why_stalled(points)
                if len(points) > SHORTEST_LOOP and here.has_passed(start, there):
                    return [*points, *self._record_special(here, start, here.distance_to(start)), start], CLOSED
                points += [*self._record_special(here, there, distance), there]
                if there.size > RUNAWAY * self._largest:
                    return points, RUNS_AWAY
        except SolverError:
            return points, self._why_stalled(points)
        return points, EDGE

    def _record_special(self, here: CurvePoint, there: CurvePoint, distance: float) -> list[CurvePoint]:
        """Record the points of codimension two in a step. Returns those strictly within it, in order."""
        found = roots_of_multipliers(here, there, distance)
        if self.kind == "fold" and not _is_merging(there.orbit):
            found += cusps(here, there, distance)
        self.special_points += found
        return sorted((each.point for each in found if each.point not in (here, there)), key=here.distance_to)

    def _why_stalled(self, points: list[CurvePoint]) -> str:
        """The likeliest reason that no further step succeeds, judged by what the last point is near to."""
        last, orbit = points[-1], points[-1].orbit
        if last.margin() < _NEAR_EDGE:
            return EDGE
        if _is_merging(orbit):
            return MERGES
        if not isinstance(orbit, Extinction) and orbit.totals.max() < _DWINDLED * last.size:
            return VANISHES
        if last.border():
            return BORDER
        dynamics, peaks = orbit.space.dynamics, np.array([point.orbit.abundances.max(axis=0) for point in points])
        if dynamics.is_ipm:  # an IPM's single bins come and go
            peaks = np.column_stack([peaks[:, classes].sum(axis=1) for classes in dynamics.species])
        return CLASS_VANISHES if (peaks[-1] < _DWINDLED * peaks.max(axis=0)).any() else LOST

    def _ending_within(self, here: CurvePoint, there: CurvePoint, distance: float) -> Ending | None:
        """The last points and the reason, if the curve ends within this step."""
        is_at_edge = there.margin() < _NEAR_EDGE and here.margin() < _APPROACHING_EDGE
        if is_at_edge and 0 < length(there.orbit.states[0]) < _DWINDLED * there.size:
            return [there], EDGE  # as where a carrying capacity ranges from zero
        if self.kind == "neimark-sacker" and abs(there.condition.cosine) >= 1:
            found, name = resonant_end(here, there, distance)
            self.special_points += found
            return [each.point for each in found], name
        if self.period > 1 and (ending := _ending_at_parent(here, there, distance)):
            return ending
        if not here.condition.offset and there.orbit.is_impossible(there.size):
            return self._ending_at_zero(here, there, distance)
        return None

    def _ending_at_zero(self, here: CurvePoint, there: CurvePoint, distance: float) -> Ending:
        """Where some classes of an orbit become negative. If the whole population goes, it meets extinction."""
        is_negative = there.orbit.abundances < 0
        points = here.towards_zero(there, distance)
        last = points[-1] if points else here
        if last.orbit.totals[0] < _DWINDLED * here.size:
            self.special_points.append(CodimensionTwoPoint(f"{self.kind} meets transcritical", last))
        return points, VANISHES if is_negative.all(axis=1).any() or there.orbit.totals.min() <= 0 else CLASS_VANISHES


def _ending_at_parent(here: CurvePoint, there: CurvePoint, distance: float) -> Ending | None:
    """Where a cycle's oscillation dies away, or changes sign, as it meets the orbit of half its period."""

    def overlap(point: CurvePoint) -> float:
        return float(point.orbit.oscillation @ here.orbit.oscillation)

    if overlap(there) <= 0:
        return here.approach(overlap, there, distance), MERGES
    if overlap(there) < min(_NEAR_PARENT * length(there.orbit.states[0]), length(here.orbit.oscillation)) ** 2:
        return [there], MERGES
    return None


def _is_merging(orbit: Orbit) -> bool:
    return orbit.period > 1 and length(orbit.oscillation) < _MERGING * length(orbit.states[0])
