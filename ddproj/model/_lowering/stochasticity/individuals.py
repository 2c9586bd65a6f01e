"""An IPM's flows, for whole individuals. `demographic_noise` has the draws."""

from collections.abc import Sequence
from typing import NamedTuple

from ddproj import graph as g
from ddproj.graph import Check, Node
from ddproj.model._formulas.context import State
from ddproj.model._formulas.grid import OWN, Grid
from ddproj.model._formulas.scope import Scope
from ddproj.model._lowering.factored_kernel import FactoredKernel
from ddproj.model._lowering.sizes import LARGEST_MASS
from ddproj.model._lowering.stochasticity.demographic_noise import ROUNDING, WHY, DemographicNoise
from ddproj.model._schema.description import FlowSpec


class LoweredFlow(NamedTuple):
    """`rate` is for each individual of the source, or without a source it is the number, along `origin`."""

    place: str
    spec: FlowSpec
    source: int | None
    target: int
    origin: Grid
    rate: Node
    kernel: FactoredKernel
    expected: Node


def sampled_flows(scope: Scope, flows: Sequence[LoweredFlow], carried_over: Sequence[int]) -> list[Node]:
    """Each state's next population. Parents breed whether or not they survive the step."""
    noise, states = DemographicNoise(scope), scope.states
    arrivals = [[state.leaf] if k in carried_over else [] for k, state in enumerate(states)]
    for k, state in enumerate(states):
        fates = [flow for flow in flows if flow.source == k and not flow.spec.birth]
        for flow, arrived in zip(fates, _fates(scope, noise, state, fates), strict=True):
            arrivals[flow.target].append(arrived)
        if births := [flow for flow in flows if flow.target == k and flow.spec.birth]:
            expected = g.add_all(flow.expected for flow in births)
            arrivals[k].append(noise.births(", ".join(flow.place for flow in births), expected, state.grid))
    inflows = [flow for flow in flows if flow.source is None and not flow.spec.birth]
    for flow in inflows:
        arrivals[flow.target].append(_inflow(scope, noise, flow))
    is_harvested = [any(flow.target == k and not flow.kernel.factors for flow in inflows) for k in range(len(states))]
    totals = map(g.add_all, arrivals)
    return [g.apply("max", total, 0) if stops else total for total, stops in zip(totals, is_harvested, strict=True)]


def _fates(scope: Scope, noise: DemographicNoise, state: State, flows: Sequence[LoweredFlow]) -> list[Node]:
    """The arrivals of each flow. Each in turn takes from those left, by its share of the chance that is left."""
    excesses = [_excess(scope, flow) for flow in flows]
    chances = [noise.where_present(flow.rate * each, state.leaf) for flow, each in zip(flows, excesses, strict=True)]
    _require_shares(scope, state, flows, chances)
    found, left, rest = list[Node](), state.leaf, g.ONE
    for flow, chance, excess in zip(flows, chances, excesses, strict=True):
        share = (
            chance if rest is g.ONE else g.where(g.apply("le", rest, chance), g.apply("lt", 0, chance), chance / rest)
        )
        if flow is flows[-1] and excess is g.ONE:
            return [*found, noise.through(flow.kernel, left, share, state.grid)]
        leaving = noise.thinned(left, share, state.grid.axis)
        found.append(noise.through(flow.kernel, leaving, g.ONE, state.grid))
        left, rest = left - leaving, rest - chance
    return found


def _excess(scope: Scope, flow: LoweredFlow) -> Node:
    """By what factor a formula's density sums above 1 on the mesh. The flow is taken so much more often."""
    if flow.spec.density is None:
        return g.ONE
    transition, contraction, factor = next(each for each in flow.kernel.factors if each.transition.target.name == OWN)
    assert factor.matrix is not None
    matrix, rows, place = factor.matrix(), transition.target.twin.axis, f"{flow.place}.density"
    negative = flow.origin.expand(g.total(g.apply("min", matrix, 0), rows), contraction.columns)
    cause = WHY + "a density of 0 or more, but its negative part sums to {value}"
    scope.require(place, cause, g.apply("lt", negative, -ROUNDING), negative)
    return flow.origin.expand(g.apply("max", g.total(matrix, rows), 1), contraction.columns)


def _require_shares(scope: Scope, state: State, flows: Sequence[LoweredFlow], chances: Sequence[Node]) -> None:
    """A formula's density is allowed the error of the midpoint rule."""
    size = state.grid.find(OWN)
    sizes = None if size is None else state.grid.coordinate(size)
    for flow, chance in zip(flows, chances, strict=True):
        message = f"{flow.place}.rate: {WHY}a rate of 0 or more, but it is {{value}}{{sizes}}"
        scope.checks.append(Check(message, g.apply("lt", chance, 0), chance, sizes=sizes))
    most = LARGEST_MASS if any(flow.spec.density is not None for flow in flows) else 1 + ROUNDING
    names, total = " and ".join(flow.place for flow in flows), g.add_all(chances)
    message = (
        f"{names}: each of {state.name} takes one fate among the flows that are not births, but their chances sum "
        "to {value}{sizes}; if a flow is reproduction, give it birth = true"
    )
    scope.checks.append(Check(message, g.apply("lt", most, total), total, sizes=sizes))


def _inflow(scope: Scope, noise: DemographicNoise, flow: LoweredFlow) -> Node:
    """So many individuals, as in a release. Only a count can have some taken away, since a bin may hold nobody."""
    if flow.kernel.factors:
        cause = WHY + "a number of 0 or more, but it is {value}; write a harvest by size or level as a lower rate"
        scope.require(f"{flow.place}.number", cause, g.apply("lt", flow.rate, 0), flow.rate)
    number = noise.rounded(flow.rate * _excess(scope, flow), flow.origin.axis)
    return noise.through(flow.kernel, number, g.ONE, flow.origin)
