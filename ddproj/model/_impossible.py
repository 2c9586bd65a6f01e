"""Rates that no population can have: negative ones, and survival above 1."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj.doubts import Doubt
from ddproj.graph import Node
from ddproj.model._life_cycle import LifeCycle, Rate, is_negative
from ddproj.model._model import Model, lowered

_ROUNDING = 1e-3  # published matrices are rounded, so their columns may sum to a little over 1
_NOBODY = 1e-5  # of an IPM's state: sizes that hardly anyone has may have any rate. A rule of thumb


class _Violation(NamedTuple):
    rate: Rate
    where: Node  # 1 at each entry that is impossible
    matters: Node


def _violations(program: LifeCycle) -> Iterator[_Violation]:
    for rate in program.rates:
        where = g.apply("lt", 1 + _ROUNDING, rate.value) if rate.is_survival else is_negative(rate.value)
        matters = g.anywhere(where)
        if program.is_ipm and rate.source is not None and (n := program.populations[rate.source].leaf).axes:
            present = n if rate.classes is None else g.take(n, rate.classes)
            matters = g.apply("le", _NOBODY * g.anywhere(n), g.anywhere(where * present)) * matters
        if where is not g.ZERO:
            yield _Violation(rate, where, matters)


def any_impossible(program: LifeCycle) -> list[Node]:
    """Not zero where `impossible_rates` has something to say: of a negative rate, and of survival above 1."""
    found = list(_violations(program))
    kinds = [g.add_all(each.matters for each in found if each.rate.is_survival == kind) for kind in (False, True)]
    return g.without_lags(kinds)


def is_impossible(program: LifeCycle, values: g.Values) -> Array:
    """Whether any rate is, for each member of a batch."""
    return values[g.add_all(any_impossible(program))] != 0


def impossible_rates(
    model: Model, program: LifeCycle, abundance: Array, density: str, weather: Mapping[str, Array] | None = None
) -> list[Doubt]:
    """Each one's name, its stage or sizes, and its worst value. `program` has its noise held, or `weather` gives it."""
    program, description = program.map(g.without_lags), lowered(model).description
    populations = g.split([each.leaf for each in program.populations], abundance[None])
    at = lowered(model).values().given({**populations, **(weather or {})})
    found: dict[tuple[Any, ...], Doubt] = {}
    for rate, where, matters in _violations(program):
        if not at[matters][0]:
            continue
        values, wrong = at[rate.value].ravel(), np.flatnonzero(at[where])
        worst = wrong[np.abs(values[wrong]).argmax()]
        whose = _whose(model, rate, at, wrong, worst)
        facts = {"value": values[worst], "density": density, "is_ipm": description.is_ipm, **whose}
        if rate.is_survival:
            doubt = Doubt(
                "survival-above-1",
                rate.place,
                guesses_births=description.guesses_births,
                is_by_chance=bool(weather),
                **facts,
            )
        else:
            doubt = Doubt("negative-rate", rate.place, **facts)
        # Seasons repeat a rate, and values that print alike are one finding.
        found.setdefault((doubt.code, rate.place, f"{values[worst]:.4g}", *whose.items()), doubt)
    return list(found.values())


def _whose(model: Model, rate: Rate, at: g.Values, wrong: Array, worst: int) -> dict[str, Any]:
    """The class from which the worst of a rate's wrong entries leads, or the range of sizes of them all."""
    if rate.source is None or not (rate.value.axes or rate.classes or len(model.stages) == 1):
        return {}

    def for_entries(classes: Node) -> Array:
        return np.broadcast_to(at[classes].ravel(), at[rate.value].size).astype(int)

    origins = np.arange(at[rate.value].size) if rate.classes is None else for_entries(rate.classes)
    if not model.states:
        target = None if rate.targets is None else model.stages[for_entries(rate.targets)[worst]]
        return {"origin": model.stages[origins[worst]], "target": target, "others": len(wrong) - 1}
    name = list(model.states)[rate.source]
    if name not in model.sizes:
        return {"origin": model.stages[model.states[name].start + origins[worst]]}
    sizes = model.sizes[name][origins[wrong] % len(model.sizes[name])]
    return {"sizes": (sizes.min(), sizes.max())}
