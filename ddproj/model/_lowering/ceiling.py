"""A ceiling K on the total, at the end of a step.

With G the step, n(t + 1) = s G(n), where s = min(1, K / sum of G(n)). Under demographic noise each individual stays
with the chance s, so the total is then K only on average.
"""

from collections.abc import Sequence
from dataclasses import replace

from ddproj import graph as g
from ddproj.graph import Node, Variable
from ddproj.model._formulas.scope import Scope
from ddproj.model._life_cycle import Flow, LifeCycle
from ddproj.model._lowering.stochasticity.demographic_noise import DemographicNoise
from ddproj.model._schema.description import Description


def with_ceiling(program: LifeCycle, scope: Scope, description: Description) -> LifeCycle:
    """The flows are scaled too, so that they still add up to the step. One D for all stages no longer describes it."""
    assert description.ceiling is not None
    ceiling, populations = scope.lower(description.ceiling, "ceiling"), program.populations
    scope.require("ceiling", "the ceiling must be 0 or more, but is {value}", g.apply("lt", ceiling, 0), ceiling)
    scope.consulted.append(ceiling)

    def share(following: Sequence[Node]) -> Node:
        total = g.sum_of([each.leaf for each in populations], following)
        return g.where(g.apply("lt", ceiling, total), ceiling / total, 1)

    kept, drawn = share(program.expected), [each.update for each in populations]
    expected, staying = tuple(kept * each for each in program.expected), share(drawn)
    if description.is_demographic:
        noise = DemographicNoise(scope)
        updates = [noise.thinned(each.update, staying, each.axis) for each in populations]
    else:
        updates = [g.apply("whole", staying * n) if description.has_whole_individuals else staying * n for n in drawn]
    stocks = tuple(Variable(each.leaf, each.initial, new) for each, new in zip(populations, updates, strict=True))
    flows = tuple(_scaled(flow, kept) for flow in program.flows)
    return program.replace(stocks=stocks, expected=expected, flows=flows, damping=None, undamped=None)


def _scaled(flow: Flow, share: Node) -> Flow:
    if flow.linear:
        return replace(flow, linear=share * flow.linear)
    return flow if flow.shape in (None, g.ZERO) else replace(flow, shape=share * flow.shape)
