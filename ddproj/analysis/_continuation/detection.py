"""Detect the bifurcations within a step along a branch, and locate them.

A test function changes sign at a bifurcation. With m the multiplier of largest modulus, there are two:

    dp/ds       the tangent's part in the parameter, which is zero at a fold
    |m| - 1     the `excess`, which is zero where stability changes

The multiplier on the unit circle at the root tells the kind: -1 a flip, a complex pair a Neimark-Sacker point, and 1
with no fold a transcritical point. If none is on the circle, the test function has jumped, at a border of the model's
formulas. Two roots within one step cancel, so a turn of |m| - 1 towards zero is examined too.

Source: BifurcationKit, "Event Handling", for roots that are bracketed by the steps and then located.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ddproj._arrays import Array
from ddproj.analysis._continuation.arclength import BORDER_REACH, ContinuationPoint, interpolate
from ddproj.analysis._continuation.orbits import Extinction, Orbit, growth_when_rare
from ddproj.analysis._continuation.parameters import ParameterSpace
from ddproj.analysis._continuation.tolerances import SAME_MULTIPLIER
from ddproj.linalg import SolverError

_NOISE = 1e-9  # in a multiplier or a tangent: a smaller difference is taken for rounding
_UNSTABLE = 1e-11  # the least excess that counts, so that a neutral branch does not cross at every step
_OFF_CIRCLE, _OFF_CIRCLE_TOLERANCES = 1e-4, 1e3  # a root that misses by the first, plus so many tolerances, is a jump
_NEAR_MISS_DEPTH = 0.5  # a turn of the excess is examined if a neighbour is further from zero by this share
_TURN_TOLERANCE = 1e-5  # of the interval in which a turn is sought

# Where two branches cross
_NODES = np.array([-2.0, -1, 1, 2])  # of the cubic, on both sides of the crossing, in units of their spacing
_FIRST_SPACING = 8  # times shorter than the step
_LEAST_FIRST_SPACING, _LEAST_SPACING = 1e-4, 5e-5  # closer still, the corrector's matrix is nearly singular
_REFINEMENTS = 3

# The growth rate when rare
_GROWTH_DEPTH, _MOST_GROWTH_TURNS = 1e-3, 4  # as _NEAR_MISS_DEPTH, and how many turns are examined
_GROWTH_NOISE = 1e-12  # a rate that changes by less has stayed at 1
_THRESHOLD_XTOL, _THRESHOLD_RTOL = 1e-14, 1e-15  # of the range and of the value: both are about rounding


class Event(NamedTuple):
    """A bifurcation on a branch."""

    kind: str
    orbit: Orbit
    multiplier: complex = 1
    point: ContinuationPoint | None = None  # at it, or close by
    fate: str = ""  # what the orbit does at a border, in the words of the warning

    @property
    def value(self) -> float:
        return float(self.orbit.values[0])


def event_within(here: ContinuationPoint, there: ContinuationPoint, distance: float) -> Event | None:
    """The bifurcation within a step, if there is one. A cycle's fold counts only if stability changes."""
    before, after = here.tangent[-1], there.tangent[-1]
    turns = before * after < 0 and abs(before - after) > _NOISE
    is_levelling_off = abs(here.excess - there.excess) < _UNSTABLE  # as a multiplier that only tends to 1 does
    changes_stability = (here.excess > _UNSTABLE) != (there.excess > _UNSTABLE) and not is_levelling_off
    if not (changes_stability or (turns and here.orbit.period == 1)):
        return None
    fate = "turns back" if turns else "changes its stability abruptly"
    if distance < BORDER_REACH and (border := here.border()):
        return Event("border", border, fate=fate)
    if turns and _is_pitchfork(here, there):  # the branch that this one passes through reports it
        return None
    unstable = max(here, there, key=lambda point: point.excess).orbit.multipliers[0]
    if not turns and unstable.real > 0 and abs(unstable.imag) < _NOISE:
        return Event("transcritical", _branch_crossing(here, there, distance), 1, here)

    root = here.root((lambda point: point.tangent[-1]) if turns else (lambda point: point.excess), there, distance)
    critical = root.orbit.multipliers[np.abs(np.abs(root.orbit.multipliers) - 1).argmin()]
    if abs(abs(critical) - 1) > _OFF_CIRCLE + _OFF_CIRCLE_TOLERANCES * here.control.tolerance:
        return Event("border", root.orbit, fate=fate)
    return Event("fold" if turns else _kind(critical), root.orbit, complex(critical), root)


def _kind(critical: complex) -> str:
    if abs(critical.imag) > SAME_MULTIPLIER:
        return "neimark-sacker"
    return "flip" if critical.real < 0 else "transcritical"


def hidden_events(points: list[ContinuationPoint], distances: list[float]) -> Iterator[Event]:
    """Where stability is lost and regained within one of the two steps between three points."""
    first, middle, last = points
    excesses = np.array([point.excess for point in points])
    has_fold = first.tangent[-1] * last.tangent[-1] < 0
    if has_fold or not near_misses(excesses, _NEAR_MISS_DEPTH) or abs(middle.excess) < _NOISE:
        return
    try:
        along = _turning_point(lambda x: middle.step(x).excess, np.sign(middle.excess), -distances[0], distances[1])
        turn = middle.step(along)
        if turn.excess * middle.excess < 0:
            for here, there in itertools.pairwise([middle, turn, last] if along > 0 else [first, turn, middle]):
                if event := event_within(here, there, here.distance_to(there)):
                    yield event
    except SolverError:
        pass  # the near miss was a kink, or another branch's crossing


def near_misses(gaps: Array, depth: float) -> list[int]:
    """Where a sampled curve turns back towards zero, and so may cross it twice unseen. The nearest comes first."""
    before, here, after = gaps[:-2], gaps[1:-1], gaps[2:]
    sizes = np.abs([before, here, after])
    is_turn = (before * here > 0) & (here * after > 0) & (sizes[1] == sizes.min(axis=0))
    return sorted(
        np.flatnonzero(is_turn & (sizes.max(axis=0) > (1 + depth) * sizes[1])) + 1, key=lambda k: abs(gaps[k])
    )


def _turning_point(function: Callable[[float], float], sign: float, low: float, high: float) -> float:
    """Where a function that has this sign at both ends goes furthest towards the other."""
    from scipy.optimize import minimize_scalar

    options = {"xatol": _TURN_TOLERANCE * (high - low)}
    return float(minimize_scalar(lambda x: sign * function(x), bounds=(low, high), options=options).x)


def _is_pitchfork(here: ContinuationPoint, there: ContinuationPoint) -> bool:
    """At a fold a multiplier passes 1. Where a branch turns as it passes through another, one only touches 1."""
    ends = here.orbit.multipliers, there.orbit.multipliers
    real_above_one = [int(((each.real > 1) & (each.imag == 0)).sum()) for each in ends]
    nearest = min(np.abs(each - 1).min() for each in ends)
    return (real_above_one[0] - real_above_one[1]) % 2 == 0 and nearest > _NOISE


def _branch_crossing(here: ContinuationPoint, there: ContinuationPoint, distance: float) -> Orbit:
    """Where a multiplier m passes 1 as another branch crosses.

    The corrector's matrix is singular there. So cubics through points on both sides give the root of m - 1, and the
    coordinates at that root. This is repeated with points that lie closer to it.
    """
    along = distance * here.excess / (here.excess - there.excess)
    spacing = max(distance / _FIRST_SPACING, _LEAST_FIRST_SPACING)
    for _ in range(_REFINEMENTS):
        points = [here.step(along + spacing * node) for node in _NODES]
        critical = [point.orbit.multipliers[np.abs(point.orbit.multipliers - 1).argmin()] for point in points]
        roots = np.polynomial.Polynomial.fit(_NODES, np.real(critical) - 1, 3).roots()
        root = roots[np.abs(roots).argmin()].real
        coordinates = interpolate(_NODES, (point.coordinates for point in points), root)
        here, along = points[1], spacing * (1 + root)
        spacing = max(spacing / 4, _LEAST_SPACING)
    return here.orbit.at(coordinates)


def persistence_thresholds(line: ParameterSpace, values: Array) -> tuple[list[Event], Array, Array]:
    """Where the growth rate when rare passes 1, and extinction changes its stability.

    Also returns the values, with the thresholds and turning points added, and the growth rate less 1 at each.
    """
    from scipy.optimize import brentq

    def excess(value: float) -> float:
        return float(growth_when_rare(line, line.setting(value))[0]) - 1

    excesses = growth_when_rare(line, line.settings(values)) - 1
    for k in near_misses(excesses, _GROWTH_DEPTH)[:_MOST_GROWTH_TURNS]:
        turn = _turning_point(excess, np.sign(excesses[k]), values[k - 1], values[k + 1])
        values, excesses = np.append(values, turn), np.append(excesses, excess(turn))
    order = [k for k in values.argsort() if np.isfinite(excesses[k])]
    values, excesses = values[order], excesses[order]

    events, tolerances = [], {"xtol": _THRESHOLD_XTOL * line.width[0], "rtol": _THRESHOLD_RTOL}
    crosses = ((excesses[:-1] > 0) != (excesses[1:] > 0)) & (np.abs(np.diff(excesses)) > _GROWTH_NOISE)
    for k in np.flatnonzero(crosses)[::-1]:  # from the end, so that an insertion moves none that is still to come
        value = brentq(lambda x: float(np.nan_to_num(excess(x))), values[k], values[k + 1], **tolerances)
        extinction = Extinction(line, np.array([value]))
        if extinction.is_threshold():
            events.append(Event("transcritical", extinction))
            values, excesses = np.insert(values, k + 1, value), np.insert(excesses, k + 1, 0)
    return events, values, excesses
