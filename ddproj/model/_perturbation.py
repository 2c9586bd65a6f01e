"""Programs that carry a perturbation, and so measure how fast it grows."""

import functools
import math
from collections.abc import Sequence
from typing import Any

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj.graph import Variable, marked, tangents
from ddproj.model._life_cycle import LifeCycle

RARITY = "#rarity"
# Zero density is a limit: at zero itself n[0] / N has no value, and where(N > 0, ...) the wrong one.
RARITIES = (1e-50, 1e-100, 1e-150)
_LEAST_TANGENT = 0.25  # at the start, so that every class has a part in it
_ROUNDING = 1e-9  # a relative rise in a rate that is smaller than this is none
_NO_SLOWER = 0.99  # a rate that goes as log(1 / N) rises by equal steps, but for rounding
_PROGRAMS_KEPT = 16  # later caches know a program by its identity; more than a session is likely to use in turn
_NUDGE = 1e-3  # of a resident's start, which would otherwise stay on an unstable equilibrium or a line of symmetry
_FADING, _LEAST_RESIDENT = 1e-100, 1e-200  # one that is dying away stops short of 0, where a rate per head is 0 / 0


def has_no_limit(rare: Any, rarer: Any, rarest: Any) -> Any:
    """Whether a rate at the three RARITIES is still rising, and no more slowly than before."""
    rise = rarest - rarer
    return (rarest == math.inf) | ((rise > _ROUNDING * abs(rarer)) & (rise >= _NO_SLOWER * (rarer - rare)))


def _tangent_variables(program: LifeCycle, starts: list[g.Node], images: Sequence[g.Node]) -> list[Variable]:
    changes = {population.leaf: marked(population.leaf) for population in program.populations}
    updates = tangents(images, changes)
    return [Variable(*parts) for parts in zip(changes.values(), starts, updates, strict=True)]


def _uneven(program: LifeCycle) -> list[g.Node]:
    """For each population, numbers from 0 to 1 that differ from class to class."""
    positions = (g.index(each.axis) + k if each.axis else g.const(k) for k, each in enumerate(program.populations))
    return list(map(g.uneven, positions))


@functools.lru_cache(maxsize=_PROGRAMS_KEPT)
def with_tangent(program: LifeCycle, has_units: bool = False) -> LifeCycle:
    """For the largest Lyapunov exponent, the limit of log |v(t)| / t, where v(t + 1) = J(n(t)) v(t).

    J is the Jacobian of the expected step, without rounding or demographic noise. v starts in no special direction,
    so that it is not confined to the directions that a symmetric model keeps to itself. With `has_units`, each of its
    classes is in units of the input that `tangent_units` names.
    """
    units = tangent_units(program) if has_units else [g.ONE] * len(program.populations)
    changes = [marked(population.leaf) for population in program.populations]
    seeds = {each.leaf: change * unit for each, change, unit in zip(program.populations, changes, units, strict=True)}
    updates = [x / unit for x, unit in zip(tangents(program.expected, seeds), units, strict=True)]
    starts = [_LEAST_TANGENT + each for each in _uneven(program)]
    return program.replace(tangents=tuple(Variable(*parts) for parts in zip(changes, starts, updates, strict=True)))


def tangent_units(program: LifeCycle) -> list[g.Node]:
    return [marked(population.leaf, " unit") for population in program.populations]


def _rare_marks(program: LifeCycle) -> list[g.Node]:
    return [marked(population.leaf, " is rare") for population in program.populations]


def rare_inputs(program: LifeCycle, is_rare: Array) -> dict[str, Array]:
    """The inputs that tell `with_invaders` which classes are rare."""
    return g.split(_rare_marks(program), 1.0 * is_rare[None])


def _short_of_zero(now: g.Node, following: g.Node) -> g.Node:
    is_fading = g.apply("lt", 0, now) * g.apply("lt", now, _FADING)
    return g.where(is_fading * g.apply("lt", following, _LEAST_RESIDENT), _LEAST_RESIDENT, following)


@functools.lru_cache(maxsize=_PROGRAMS_KEPT)
def with_invaders(program: LifeCycle) -> LifeCycle:
    """For growth rates when rare: the limit of log |v(t)| / t, where v(t + 1) = J(n(t)) v(t) on the rare classes.

    The residents run as they would alone. In each group of joined populations, the rare classes are scaled back to a
    total of RARITY after every step. They then crowd nobody, yet keep their own structure, which rates such as
    n[0] / N need. A species can invade where that limit is above 0.
    """
    populations, is_rare, rarity = list(program.populations), _rare_marks(program), g.leaf(RARITY)
    # A fixed harvest takes all of a rare population, and its clamp would hide how fast those left would grow.
    unclamped = [a + b for a, b in zip(program.arrivals(birth=False), program.arrivals(birth=True), strict=True)]
    perturbations = _tangent_variables(program, [g.ONE] * len(populations), unclamped)
    uneven = _uneven(program)
    for group in program.joined_populations():
        invaders = g.add_all(g.total(g.where(is_rare[k], program.expected[k], 0), populations[k].axis) for k in group)
        for k in group:
            population, tangent = populations[k], perturbations[k]
            held = g.where(g.apply("lt", 0, invaders), program.expected[k] / invaders * rarity, population.leaf)
            initial = g.where(is_rare[k], rarity, population.initial * (1 + _NUDGE * uneven[k]))
            resident = _short_of_zero(population.leaf, program.expected[k])
            populations[k] = Variable(population.leaf, initial, g.where(is_rare[k], held, resident))
            perturbations[k] = Variable(tangent.leaf, is_rare[k], g.where(is_rare[k], tangent.update, 0))
    return program.replace(stocks=tuple(populations), tangents=tuple(perturbations), outputs=(), watches=())
