"""Hand the mesh check the populations that a run went through."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj._errors import ModelError
from ddproj.doubts import Doubt
from ddproj.dynamics import SCREEN, Case, harmless_share, mesh_doubts, rough_states
from ddproj.engine import interpret, step_cost
from ddproj.model import START, Model, lowered, starting_from

_MOST_RUNS = 3  # that are run again; the watches mostly blame the same few
_SECONDS_TO_REPEAT = 0.2  # of a run by NumPy, which a user hardly notices after a job
_FIRST_STEPS = 10  # by which the start's own structure has mostly faded
_WEATHERS = 5  # steps of a random run that are checked, since any one year may be odd
_DIVERGING = 1e100  # a total at which the trials of the mesh would overflow
_MOST_REMEMBERED = 32

_findings: dict[tuple[object, ...], list[Any]] = {}


def _remembered(model: Model, question: object, find: Callable[[], list[Any]]) -> list[Any]:
    """A check can cost more than a small sweep, and users sweep one model many times."""
    inside = lowered(model)
    values = hashlib.sha256(b"".join(value.tobytes() for value in inside.inputs.values())).digest()
    if (found := _findings.get(key := (inside.program, values, question))) is None:
        if len(_findings) > _MOST_REMEMBERED:
            _findings.clear()
        found = _findings[key] = find()
    return found


def suspect_runs(model: Model, runs: list[int]) -> list[int]:
    """The first few of the runs in which watches saw something; or run 0, where a rate is too rough for the mesh."""
    inside = lowered(model)
    if not inside.description.is_ipm:
        return []
    weather = {g.TIME.data: np.zeros(1), g.STREAM.data: g.stream(0, np.zeros(1))}
    everywhere = Case("", np.ones(inside.program.size), weather)
    is_rough = not runs and _remembered(model, "rough", lambda: rough_states(inside, everywhere))
    return [0] if is_rough else list(dict.fromkeys(runs))[:_MOST_RUNS]


def doubts_of_lost_run(
    model: Model, steps: int, stream: Array | None, share: float, initial: tuple[float, ...] | None
) -> list[Doubt]:
    """Of a run whose populations were not kept, and in which no watch saw more than `share`."""
    own = g.stream(0, np.zeros(1)) if stream is None or not lowered(model).program.noise else stream
    question = steps, own.tobytes(), share, initial
    return _remembered(model, question, lambda: _doubts_of_repeated_run(model, steps, own, share, initial))


def _doubts_of_repeated_run(
    model: Model, steps: int, stream: Array, share: float, initial: tuple[float, ...] | None
) -> list[Doubt]:
    """Its first steps may show that so small a share cannot matter. If not, more of it is repeated and checked.

    Whole individuals are too few to show the mesh's effect, so it is their expected run that is repeated.
    """
    inside = lowered(model)
    program, inputs = inside.program, inside.inputs | {g.STREAM.data: stream}
    if inside.description.is_demographic:
        ends = zip(program.stocks, program.expected, strict=True)
        program = program.replace(stocks=tuple(g.Variable(each.leaf, each.initial, update) for each, update in ends))
    if initial is not None:
        program, inputs = starting_from(program, False), inputs | {START: np.array([initial])}

    def repeated(most: int) -> Array:
        run = interpret(inside.origin, program, inputs, min(steps, most))
        assert run.abundance is not None
        return run.abundance

    try:
        early = _cases(model, stream, repeated(_FIRST_STEPS))[-1:]
        if early and SCREEN < share <= harmless_share(inside, early) and not rough_states(inside, early[0]):
            return []
        affordable = int(_SECONDS_TO_REPEAT / step_cost(program).interpreted)
        return doubts_of_run(model, stream, repeated(max(_FIRST_STEPS, affordable)))
    except ModelError:
        return []


def doubts_of_run(model: Model, stream: Array | None, abundance: Array) -> list[Doubt]:
    """`abundance` is [step, class]."""
    return mesh_doubts(lowered(model), _cases(model, g.stream(0, np.zeros(1)) if stream is None else stream, abundance))


def _cases(model: Model, stream: Array, abundance: Array) -> list[Case]:
    """A few steps spread over a random run; otherwise the first, the last, the emptiest and the most crowded."""
    with np.errstate(all="ignore"):  # a run may have diverged
        totals = abundance[:-1].sum(axis=1)
    usable = np.flatnonzero((totals > 0) & (totals < _DIVERGING))
    if not len(usable):
        return []
    if g.is_random(lowered(model).program):
        chosen = usable[np.linspace(0, len(usable) - 1, _WEATHERS).astype(int)]
    else:
        chosen = np.array([usable[0], usable[totals[usable].argmin()], usable[totals[usable].argmax()], usable[-1]])
    return [
        Case(f"at step {step}", abundance[step], {g.TIME.data: np.array([float(step)]), g.STREAM.data: stream})
        for step in np.unique(chosen)
    ]
