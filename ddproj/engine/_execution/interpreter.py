"""Run a program with the NumPy reader: no compile wait, and the standard that kernels are tested against."""

from collections.abc import Mapping, Sequence

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj._errors import ModelError
from ddproj.engine._execution.cost import step_cost
from ddproj.engine._execution.outcome import Outcome, status_of
from ddproj.graph import Program, Values, Variable, anywhere, join, refuse_failures, with_draws, with_history

_EXPLAIN_SECONDS = 1  # a longer wait is not worth the one value that it adds to a message


def interpret(origin: str, program: Program, inputs: Mapping[str, Array], steps: int) -> Outcome:
    """One run, with all its steps. A check that fails is an error here, since its value is at hand."""
    constant = Values({**inputs, g.TIME.data: np.zeros(1)})
    registers: list[Variable] = []

    def unlagged(roots: Sequence[g.Node]) -> list[g.Node]:
        found, registers[:] = with_history(roots, constant)
        return found

    program = with_draws(program).map(unlagged)
    variables = [*program.variables, *registers]

    def assigned(at: Values, nodes: list[g.Node], to: list[Variable]) -> dict[str, Array]:
        values = zip(to, at.many(nodes), strict=True)
        return {v.name: join([v.leaf], [value]) if v.axis and value.ndim == 1 else value for v, value in values}

    state = assigned(constant, [variable.initial for variable in program.variables], list(program.variables))
    state |= assigned(constant.given(state), [register.initial for register in registers], registers)
    fixed = frozenset(inputs) - {g.STREAM.data}
    refuse_failures(origin, [check for check in program.checks if check.bad.needs <= fixed], constant)
    checks = [check for check in program.checks if not check.bad.needs <= fixed]
    leaves, reported = ([stock.leaf for stock in program.stocks], [program.total, *program.outputs])
    watched = [watch.share for watch in program.watches]
    updates, failed = ([variable.update for variable in variables], g.add_all(anywhere(check.bad) for check in checks))

    series, abundance = np.empty((len(reported), 1, steps + 1)), np.empty((steps + 1, program.size))
    shares = np.zeros(len(watched))
    for step in range(steps + 1):
        now = constant.given(state | {g.TIME.data: np.array([float(step)])})
        series[:, :, step], abundance[step] = (now.many(reported), join(leaves, [state[leaf.data] for leaf in leaves]))
        if step < steps:
            state = assigned(now, updates, variables)
            if now[failed].any():
                refuse_failures(origin, checks, now, f" (at step {step})")
            if watched:
                shares = np.fmax(shares, np.concatenate(now.many(watched)))
    final = series[0, :, -1] if np.isfinite(series[0]).all() else np.array([np.nan])
    lowest = np.fmin.reduce(abundance[1:].ravel(), initial=0, keepdims=True)
    return Outcome(list(series), status_of(final, lowest, np.zeros(1)), np.zeros(1), shares[None], abundance=abundance)


def explain(origin: str, program: Program, inputs: Mapping[str, Array], steps: int, fault: int) -> str:
    """Why a compiled run was invalid, with the value if this reader meets it within a second."""
    try:
        interpret(origin, program, inputs, min(steps, 1 + int(_EXPLAIN_SECONDS / step_cost(program).interpreted)))
    except ModelError as error:
        return str(error)
    return f"{origin}: " + program.checks[fault - 1].message.replace("{value}", "(some value)").replace("{sizes}", "")
