"""Follow every branch of equilibria along one parameter, and the cycles born at their flips."""

from dataclasses import dataclass, field

import numpy as np

from ddproj._arrays import Array
from ddproj.analysis._continuation.arclength import SHORTEST_LOOP, ContinuationPoint, length, unit_vector
from ddproj.analysis._continuation.branch_switching import is_degenerate, start_of_doubled_cycle
from ddproj.analysis._continuation.detection import Event, event_within, hidden_events, persistence_thresholds
from ddproj.analysis._continuation.orbits import Extinction, FixedPoint, Orbit, orbit_name
from ddproj.analysis._continuation.parameters import ParameterSpace
from ddproj.analysis._continuation.starts import Start, affordable_settings, equilibria_at
from ddproj.analysis._continuation.step_control import NOT_CONVERGED, StepControl
from ddproj.analysis._continuation.tolerances import (
    ABSENT,
    AT_EDGE,
    NEARLY_ABSENT,
    RUNAWAY,
    SAME_MULTIPLIER,
    SAME_VALUE,
)
from ddproj.analysis._equilibria.stability import NEUTRAL
from ddproj.doubts import Doubt
from ddproj.linalg import SolverError

_STABLE_UP_TO = 1 + 100 * NEUTRAL  # in modulus, so that a branch's end at a bifurcation counts as stable

# How many values of the parameter are tried
_FINEST_SCAN, _COARSEST_SCAN = 401, 3
_FEWEST_GROWTH_RATES = 17
_BESIDE_THRESHOLD = 1e-3  # of the range: how far from a threshold of persistence a small equilibrium is sought

# Starting a branch
_SPAN_SLACK = 1e-8  # of the range, by which a start may lie beyond the ends of a known step
_MOST_DETOUR = 0.01  # of the population's size: a start is on a step if going by way of it adds less

# Ending one
_MERGED = 1e-3  # a cycle that keeps less of its oscillation over one step has met the orbit of half its period
_NEAR_BIRTH = 0.05  # of the population: a size, or a swing, that may still be at the branch's very start
_PARENT_REACH = 0.05  # of the range, within which that orbit's flip is sought
_HOPELESS, _HOPELESS_IN_PLANE = 1e6, 20  # a cycle with a greater excess is not expected to become stable again
_STALLED_AT_EDGE = 1e-5  # of the range. A model is often degenerate at its very end
_FAR_FROM_STABLE = 1  # the excess of a cycle whose loss is not worth a warning


@dataclass(frozen=True, eq=False)
class Branch:
    """An orbit along the parameter: `total[point, phase]`, and its leading multiplier at each point."""

    period: int
    value: Array = field(repr=False)
    total: Array = field(repr=False)
    multiplier: Array = field(repr=False)

    @property
    def stable(self) -> Array:
        return np.abs(self.multiplier) <= _STABLE_UP_TO


class BranchContinuation:
    """The branches along a line, their points and their bifurcations. `doubts` says what could not be followed."""

    def __init__(self, line: ParameterSpace, longest_period: int, control: StepControl) -> None:
        self.line, self.dynamics, self.longest_period, self.control = line, line.dynamics, longest_period, control
        self.low, self.high, self.width = float(line.low[0]), float(line.high[0]), float(line.width[0])
        self.events: list[Event] = []
        self.branches: list[Branch] = []
        self.points: list[ContinuationPoint] = []
        self.doubts: list[Doubt] = []
        self._pending_flips: list[ContinuationPoint] = []
        self._equilibria: list[tuple[Array, Array]] = []  # the values and the abundances along each of their branches
        self._largest = 0.0

    def give_up(self, period: int, value: float, why: object) -> None:
        where = self.line.describe(self.line.setting(value))
        self.doubts.append(Doubt("lost-branch", orbit=orbit_name(period), where=where, cause=str(why)))

    def _record(self, event: Event) -> None:
        """Keep an event that is new and within the range. A border is warned of, and a flip awaits its cycle."""
        is_inside = self.low - AT_EDGE * self.width <= event.value <= self.high + AT_EDGE * self.width
        alike = [known for known in self.events if (known.kind, known.orbit.period) == (event.kind, event.orbit.period)]
        if not is_inside or any(self._is_same_value(known.value, event.value) for known in alike):
            return
        if self._is_at_birth(event) or (event.point and event.orbit.is_impossible(event.point.size / NEARLY_ABSENT)):
            return
        if event.kind == "border" and _is_losing_a_class(event.orbit):
            return
        self.events.append(event)
        if event.kind == "border":
            where = self.line.describe(event.orbit.setting)
            self.doubts.append(Doubt("border", orbit=orbit_name(event.orbit.period), fate=event.fate, where=where))
        elif event.kind == "flip" and event.point:
            self._pending_flips.append(event.point)

    def _is_at_birth(self, event: Event) -> bool:
        """Whether it is only the threshold or the flip at which its branch begins.

        A multiplier is 1 there. Where the branch leaves slowly, rounding may seem to take that across, or to turn it.
        """
        orbit = event.orbit
        if event.kind not in ("fold", "transcritical") or event.point is None:
            return False
        if orbit.period == 1:
            parents = [known for known in self.events if isinstance(known.orbit, Extinction)]
            is_near = length(orbit.abundances[0]) < _NEAR_BIRTH * self._largest
        else:
            parents = [
                known for known in self.events if known.kind == "flip" and 2 * known.orbit.period == orbit.period
            ]
            is_near = length(orbit.oscillation) < _NEAR_BIRTH * event.point.size
        return is_near and any(self._is_same_value(known.value, event.value) for known in parents)

    def _is_same_value(self, first: float, second: float) -> bool:
        return abs(first - second) < SAME_VALUE * self.width

    def follow_extinction(self, count: int) -> None:
        """Without immigrants, extinction is an equilibrium too. It is examined at so many values."""
        line, values = self.line, np.linspace(self.low, self.high, count)
        settings, size = line.settings(values), self.dynamics.size
        nobody = line.states(settings, np.zeros((count, size)))
        if np.nan_to_num(line.images(self.dynamics.unclamped, settings, nobody)[:, :size]).any():
            return
        thresholds, values, excesses = persistence_thresholds(line, values)
        for threshold in thresholds:
            self._record(threshold)
        if len(values):
            self.branches.append(Branch(1, values, np.zeros((len(values), 1)), excesses + 1 + 0j))

    def follow_from(self, starts: list[Start]) -> None:
        """Follow each new branch through these equilibria, and then the cycles from their flips."""
        self._largest = max([self._largest, *(length(start.abundance) for start in starts)])
        for start in starts:
            value = start.setting[self.line.moving[0]]
            if not self._is_on_known_branch(value, start.abundance) and (orbit := self._regular(value, start)):
                self._follow_equilibrium(orbit)
        while self._pending_flips:
            self._follow_doubled_cycle(self._pending_flips.pop(0))

    def _is_on_known_branch(self, value: float, abundance: Array) -> bool:
        slack = _SPAN_SLACK * self.width
        for values, abundances in self._equilibria:
            lows, highs = np.minimum(values[:-1], values[1:]), np.maximum(values[:-1], values[1:])
            for k in np.flatnonzero((lows <= value + slack) & (highs >= value - slack)):
                here, there = abundances[k], abundances[k + 1]
                detour = length(abundance - here) + length(abundance - there) - length(there - here)
                if detour < _MOST_DETOUR * max(length(here), length(there)):
                    return True
        return False

    def _regular(self, value: float, start: Start) -> FixedPoint | None:
        """None unless a branch can start from it: no multiplier may be 1."""
        unknowns = start.equations.unknowns(self.line.values(start.setting), start.abundance)
        orbit = FixedPoint(self.line, np.append(unknowns, value), start.equations)
        try:
            return None if (np.abs(orbit.multipliers - 1) < SAME_MULTIPLIER).any() else orbit
        except SolverError:
            return None

    def _follow_equilibrium(self, orbit: FixedPoint) -> None:
        """Both ways along its branch, unless the first way closes a loop."""
        upwards = unit_vector(len(orbit.coordinates), orbit.dimension)
        least_size = min(self.control.longest_step / 2 * self._largest, length(orbit.states[0]))
        control = self.control._replace(least_size=least_size)
        try:
            forward, backward = (ContinuationPoint(orbit, sign * upwards, control) for sign in (1, -1))
        except SolverError as error:
            self.give_up(1, orbit.values[0], error)
            return
        points = self._follow(forward)
        if not _is_loop(points):
            points = self._follow(backward)[:0:-1] + points
        abundances = np.array([point.orbit.abundances[0] for point in points])
        self._equilibria.append((np.array([point.value for point in points]), abundances))
        self._add_branch(points)

    def _follow_doubled_cycle(self, flip: ContinuationPoint) -> None:
        """The branch that is born at a flip, unless it is known from the flip at its other end."""
        period = 2 * flip.orbit.period
        ends = [branch.value[-1] for branch in self.branches if branch.period == period]
        if period > self.longest_period or any(self._is_same_value(end, flip.value) for end in ends):
            return
        if switched := start_of_doubled_cycle(flip):
            start, first = switched
            if not is_degenerate(flip, first):
                self._add_branch([start, *self._follow(first)])
        elif flip.margin() > SAME_VALUE:
            self.give_up(period, flip.value, NOT_CONVERGED)

    def _follow(self, start: ContinuationPoint) -> list[ContinuationPoint]:
        """From a point to the end of its branch, recording the bifurcations on the way."""
        points, period, distances = [start], start.orbit.period, []
        try:
            for there, distance in start.follow():
                here = points[-1]
                if period > 1 and _has_merged(here, there):
                    return points + self._parent_flip(there)
                # At zero it is extinction that has the transcritical point.
                is_at_zero = period == 1 and there.orbit.totals[0] <= NEARLY_ABSENT * there.control.least_size
                if not is_at_zero and (event := event_within(here, there, distance)):
                    self._record(event)
                if there.orbit.is_impossible(there.size):
                    return points + here.towards_zero(there, distance)
                if is_at_zero:
                    return [*points, there]
                points.append(there)
                distances.append(distance)
                if len(distances) > 1:
                    for event in hidden_events(points[-3:], distances[-2:]):
                        self._record(event)
                if self._is_out_of_bounds(there) or _is_loop(points):
                    break
        except SolverError as error:
            self._explain_stall(points[-1], error)
        return points

    def _is_out_of_bounds(self, point: ContinuationPoint) -> bool:
        """Whether the population is huge, or a cycle is far from stable."""
        hopeless = _HOPELESS if len(self.line.parameters) == 1 else _HOPELESS_IN_PLANE
        return point.size > RUNAWAY * self._largest or (point.orbit.period > 1 and point.excess > hopeless)

    def _parent_flip(self, merged: ContinuationPoint) -> list[ContinuationPoint]:
        """The flip, if it is known, at which a cycle has merged again into the orbit of half its period."""
        near = [
            event.point
            for event in self.events
            if event.kind == "flip" and event.point and 2 * event.orbit.period == merged.orbit.period
            if abs(event.value - merged.value) < _PARENT_REACH * self.width
        ]
        return sorted(near, key=lambda flip: abs(flip.value - merged.value))[:1]

    def _explain_stall(self, last: ContinuationPoint, error: SolverError) -> None:
        """Record a border or a lost branch, unless the branch had as good as ended."""
        period, abundance = last.orbit.period, last.orbit.abundances[0]
        sizes = [length(abundance[classes]) for classes in self.dynamics.species]
        is_losing_species = any(0 < size < NEARLY_ABSENT * last.size for size in sizes)
        if is_losing_species or last.margin() < _STALLED_AT_EDGE or (period > 1 and last.excess > _FAR_FROM_STABLE):
            return
        if border := last.border():
            self._record(Event("border", border, fate="ends"))
        else:
            self.give_up(period, last.value, error)

    def _add_branch(self, points: list[ContinuationPoint]) -> None:
        period = points[0].orbit.period
        totals = np.array([np.resize(point.orbit.totals, period) for point in points])
        leading = np.array([point.orbit.multipliers[0] for point in points])
        if points[-1].orbit.period < period:  # it ends at its parent's flip, whose multiplier is not this cycle's
            leading[-1] = leading[-2]
        self.branches.append(Branch(period, np.array([point.value for point in points]), totals, leading))
        self.points += points


def _is_losing_a_class(orbit: Orbit) -> bool:
    """As its branch crosses that of the others alone. A guard such as where(n[1] > 0, ...) turns there, at no kink."""
    dynamics, abundance = orbit.space.dynamics, orbit.abundances[0]
    groups = list(dynamics.species) if dynamics.is_ipm else np.arange(dynamics.size)[:, None]
    sizes = [length(abundance[classes]) for classes in groups if orbit.present[classes].any()]
    return min(sizes, default=1) < ABSENT * length(abundance) and np.abs(orbit.multipliers - 1).min() < NEARLY_ABSENT


def _is_loop(points: list[ContinuationPoint]) -> bool:
    return len(points) > SHORTEST_LOOP and points[-2].has_passed(points[0], points[-1])


def _has_merged(here: ContinuationPoint, there: ContinuationPoint) -> bool:
    before = here.orbit.oscillation
    return float(there.orbit.oscillation @ before) <= _MERGED * length(before) ** 2


def follow_branches(line: ParameterSpace, longest_period: int) -> BranchContinuation:
    """Start from the model's own value, from beside each threshold of persistence, and from a fine scan.

    With a second parameter this line is one of many, so its scan is coarser and its steps are longer.
    """
    coarseness = len(line.parameters)
    count = min(affordable_settings(line), _FINEST_SCAN // coarseness**2)
    control = StepControl(longest_step=StepControl().longest_step * coarseness)
    found = BranchContinuation(line, longest_period, control)
    found.follow_extinction(max(count, _FEWEST_GROWTH_RATES))
    beside = [event.value + side * _BESIDE_THRESHOLD * found.width for event in found.events for side in (-1, 1)]
    likely = [value for value in (line.parameters[0].model_value, *beside) if found.low <= value <= found.high]
    # In a shuffled order, a branch is seldom started at one of its ends.
    others = np.random.default_rng(0).permutation(np.linspace(found.low, found.high, max(count, _COARSEST_SCAN)))
    starts, has_missed = equilibria_at(line, line.settings([*likely, *others]))
    if has_missed and not starts:
        found.give_up(1, found.low, "growth changes sign, but no equilibrium was found there")
    found.follow_from(starts)
    return found
