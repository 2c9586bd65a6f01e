"""Try a model's checks before anything runs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj._errors import ModelError
from ddproj.graph import Check, Node, Noise, Values, refuse_failures
from ddproj.model._life_cycle import LifeCycle

_BATCH = 4096  # outcomes of a noise that are tried at once, to bound the memory
_NUMBERS_AT_ONCE = 2**18  # classes times steps, likewise
_ANY_DENSITY = np.logspace(0, 12, 49)  # individuals in each class: four values a decade, to beyond any real population


def rewritten(check: Check, rewrite: Callable[[list[Node]], list[Node]]) -> Check:
    bad, shown = rewrite([check.bad, check.shown])
    return replace(check, bad=bad, shown=shown)


def check_model(origin: str, program: LifeCycle, values: Values, known: frozenset[str]) -> None:
    """Try every check that the parameters decide: alone, with one discrete noise, or at any density."""
    refuse_failures(origin, (check for check in program.checks if check.bad.needs <= known), values)
    for noise in program.noise:
        name = noise.leaf.data
        checks = [check for check in program.checks if check.bad.needs - known == {name}]
        outcomes = _outcomes(noise, values) if checks else np.empty(0)
        for first in range(0, len(outcomes), _BATCH):
            at = values.given({name: outcomes[first : first + _BATCH]})
            refuse_failures(origin, checks, at, f" (at a value of {name})")
    population = program.populations[0]
    for check in program.checks:
        if check.at_any_density and check.bad.needs <= known | {population.name, g.TIME.data}:
            abundances = np.outer(_ANY_DENSITY, np.ones(population.size))
            at = values.given({population.name: abundances, g.TIME.data: np.zeros(1)})
            refuse_failures(origin, [rewritten(check, g.without_lags)], at)


def _outcomes(noise: Noise, values: Values) -> Array:
    """Every value that a replayed or discrete noise can take; none for a continuous one."""
    if noise.replayed is not None:
        return values.given({g.TIME.data: np.arange(float(noise.replayed))})[noise.value]
    if noise.count is None:
        return np.empty(0)
    if noise.outcomes is None:
        return np.arange(values[noise.count][0])
    outcomes = values[noise.outcomes].ravel()
    if noise.chances is None or len(outcomes) == 1:
        return outcomes
    return outcomes[np.broadcast_to(values[noise.chances].ravel() > 0, outcomes.shape)]


def check_steps(origin: str, program: LifeCycle, values: Values, known: frozenset[str], steps: int) -> None:
    """Refuse a run that would outlast a replayed list, or an index that follows t."""
    for noise in program.noise:
        if noise.replayed is not None and noise.replayed < steps:
            raise ModelError(
                f"{origin}: noise.{noise.leaf.data}: the replayed list has {noise.replayed} values from the start, "
                f"but the run has {steps} steps; to draw the rest, give the noise a distribution and replay it by year"
            )
    timed = [rewritten(check, g.without_lags) for check in program.checks if check.bad.needs - known == {g.TIME.data}]
    batch = max(1, _NUMBERS_AT_ONCE // program.size)
    for first in range(0, steps if timed else 0, batch):
        times = np.arange(float(first), min(first + batch, steps))
        refuse_failures(origin, timed, values.given({g.TIME.data: times}), f" (in a run of {steps} steps)")
