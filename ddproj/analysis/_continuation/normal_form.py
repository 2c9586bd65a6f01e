"""Whether the orbit that is born at a flip or a Neimark-Sacker point is stable.

The cubic coefficient of the normal form on the centre manifold decides it. With A, B and C the first
three derivatives of the map over one period, A q = m q, p A = m p and p q = 1, it is the real part of

    flip            p [C(q, q, q) + 3 B(q, h)] / 6m                     h = (I - A)^-1 B(q, q)
    Neimark-Sacker  p [C(q, q, q*) + 2 B(q, h) + B(q*, k)] / 2m         h = (I - A)^-1 B(q, q*)
                                                                        k = (m^2 I - A)^-1 B(q, q)

Each bracket is a third derivative along a curve through the orbit, which the formulas give exactly.
"""

import itertools
import math

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj.analysis._continuation.orbits import Orbit
from ddproj.analysis._continuation.tolerances import SAME_MULTIPLIER
from ddproj.dynamics import Map
from ddproj.engine import Points
from ddproj.graph import marked, tangents
from ddproj.linalg import Operator, SolverError

OSCILLATING = ("flip", "neimark-sacker")  # the kinds of bifurcation that have a criticality
_EQUALLY_NEAR = 1e-7  # left eigenvectors whose multipliers differ by less may all belong to the critical one
_DEGENERATE = 1e-8  # a coefficient this small, for an oscillation as large as the population, is rounding
_ROOTS_OF_UNITY = np.exp(2j * np.pi * np.arange(5) / 5)  # enough to tell the harmonics of a cubic apart


def criticality(coefficient: float) -> str | None:
    if not abs(coefficient) > _DEGENERATE:
        return None
    return "supercritical" if coefficient < 0 else "subcritical"


def cubic_coefficient(orbit: Orbit, multiplier: complex) -> float:
    """Negative where a small oscillation damps itself. NaN where the normal form does not hold."""
    is_flip = abs(multiplier + 1) < SAME_MULTIPLIER
    if not is_flip and min(abs(multiplier**power - 1) for power in (1, 3, 4)) < SAME_MULTIPLIER:  # a strong resonance
        return math.nan
    try:
        operator, right = orbit.reduced()[0], orbit.eigenvector(multiplier)
        right = right * (np.linalg.norm(orbit.states[0]) / np.linalg.norm(right))
        cubic = (
            _flip_term(orbit, operator, right.real)
            if is_flip
            else _neimark_sacker_term(orbit, operator, right, multiplier)
        )
        values, lefts = operator.T.eigenpairs(orbit.space.is_smooth)
    except SolverError:
        return math.nan
    distances = np.abs(values - multiplier)
    left = max(lefts.T[distances <= distances.min() + _EQUALLY_NEAR], key=lambda vector: abs(vector @ right))
    return float((left @ cubic / (left @ right) / (6 * multiplier)).real)


def _flip_term(orbit: Orbit, operator: Operator, right: Array) -> Array:
    quadratic = _derivative(orbit, [right[None]], 2)
    return _derivative(orbit, [right[None], operator.from_identity().solve_each(quadratic)], 3)[0]


def _neimark_sacker_term(orbit: Orbit, operator: Operator, right: Array, multiplier: complex) -> Array:
    """The complex terms are the harmonics of real ones, taken round a circle."""

    def harmonic(samples: Array, order: int) -> Array:
        return _ROOTS_OF_UNITY**-order @ samples / len(_ROOTS_OF_UNITY)

    circle = 2 * np.outer(_ROOTS_OF_UNITY, right).real
    quadratic, square = _derivative(orbit, [circle], 2), multiplier**2
    shift = operator.from_identity().solve(harmonic(quadratic, 0).real)
    # (z - A)^-1 = (z* - A) (A^2 - 2 Re z A + 1)^-1 where |z| = 1, which keeps the solver's numbers real.
    both = Operator(
        operator.size, lambda v: operator.times(operator.times(v) - 2 * square.real * v) + v, is_dense=operator.is_dense
    )
    second = harmonic(quadratic, 2)
    parts = both.solve_each(np.array([second.real, second.imag]))
    double = np.array([1, 1j]) @ (square.conjugate() * parts - operator.times(parts))
    return harmonic(_derivative(orbit, [circle, shift + 2 * np.outer(_ROOTS_OF_UNITY**2, double).real], 3), 1)


def _derivative(orbit: Orbit, curve: list[Array], order: int) -> Array:
    """Of one period of the map, along each of some curves through the orbit whose first derivatives are given."""
    space, step, basis = orbit.space, orbit.space.dynamics.step, orbit.reduced()[1]
    derivatives = space.cached(("jet", order), lambda: space.reader.function(*_jet(step, order), step.leaves * order))
    jet = [each if basis is None else each @ basis for each in curve]
    jet += [np.zeros_like(jet[0])] * (order - len(jet))
    for state in orbit.states:
        jet = np.hsplit(derivatives(Points(space.inputs(orbit.setting), len(jet[0])), state[None], *jet), order)
    return jet[-1] if basis is None else jet[-1] @ basis.T


def _jet(step: Map, order: int) -> tuple[list[list[g.Node]], list[g.Node]]:
    """The inputs for a curve's derivatives, from the 0th, and the derivatives of its image, from the 1st."""
    leaves = [step.leaves, *([marked(leaf, "'" * k) for leaf in step.leaves] for k in range(1, order + 1))]
    seeds = {lower: higher for pair in itertools.pairwise(leaves) for lower, higher in zip(*pair, strict=True)}
    images, roots = step.images, []
    for _ in range(order):
        images = tangents(images, seeds)
        roots += images
    return leaves, roots
