"""What `stable` means: the stable distribution at zero density, in an average environment.

It is the dominant right eigenvector, A w = lambda w with shares w that sum to 1, of the whole step's matrix as the
density vanishes. For a non-negative, irreducible A it is unique and positive, by the Perron-Frobenius theorem
(Caswell 2001). It stays a node of the graph, so it follows the parameters and has derivatives.
"""

from collections.abc import Sequence

import numpy as np

from ddproj import graph as g
from ddproj.graph import Axis, Check, Node, Values, marked, tangents
from ddproj.model import _limits
from ddproj.model._formulas.scope import STABLE
from ddproj.model._life_cycle import LifeCycle, probe
from ddproj.model._lowering.stochasticity.noise import typical_value

# Zero density is a limit: at zero itself a rate such as n[0] / N has no value.
_VANISHING = 1e-100
_ROUNDING = 1e-12  # a rate that moves by less with `stable` does not depend on it


def _at_zero_density(program: LifeCycle, nodes: Sequence[Node], values: Values) -> list[Node]:
    """At step 0, with continuous noise at its mean, and averaged over the outcomes of discrete noise."""
    empty = {population.leaf: g.const(_VANISHING) for population in program.populations}
    nodes = g.substitute(g.without_lags(nodes), empty | {g.TIME: g.ZERO})
    for noise in program.noise:
        if not any(noise.leaf.data in node.needs for node in nodes):
            continue
        if noise.count is None:
            nodes = g.substitute(nodes, {noise.leaf: typical_value(noise)})
            continue
        count, average = int(np.clip(values[noise.count][0], 1, _limits.OUTCOMES)), [g.ZERO] * len(nodes)
        for k in range(count):
            outcome = g.const(k) if noise.outcomes is None else g.take(noise.outcomes, k)
            chance = g.const(1 / count) if noise.chances is None else g.take(noise.chances, k)
            case = g.substitute(nodes, {noise.leaf: outcome})
            average = [so_far + chance * node for so_far, node in zip(average, case, strict=True)]
        nodes = average
    return nodes


def resolve_stable(program: LifeCycle, cells: Node | None, values: Values) -> LifeCycle:
    """Put the stable distributions in place of their names. `cells` is A, if one matrix is the whole step."""
    wanted = {name for root in program.roots() for name in root.needs if name.startswith(STABLE)}
    replacements: dict[Node, Node] = {}
    checks = []
    if cells is not None and wanted:
        (stage,) = program.populations[0].leaf.axes
        name, (matrix,) = g.leaf(f"{STABLE}0", stage), _at_zero_density(program, [cells], values)
        (guessed,) = g.substitute([matrix], {name: g.const(1 / stage.size)})
        shares = replacements[name] = g.make("perron", (guessed,), axes=[stage])
        checks += _independent(matrix, guessed, replacements)
    elif wanted and not program.is_ipm:
        (population,) = program.populations
        name, probes = g.leaf(f"{STABLE}0", population.axis), probe(population.leaf)
        (image,) = _at_zero_density(program, [g.add_all(flow.linear or g.ZERO for flow in program.flows)], values)
        (guessed,) = g.substitute([image], {name: g.const(1 / population.size)})
        replacements[name] = g.dominant_eigenvector((probes,), [guessed], probes.axes[0])
        image, guessed = g.substitute([image, guessed], {probes: g.ONE})
        checks += _independent(image, guessed, replacements)
    elif wanted:
        for group in program.joined_populations():
            replacements |= _of_species(program, group, values, wanted)
    for shares in replacements.values():
        message = "stable: the model has no stable distribution at zero density"
        checks.append(Check(message, g.apply("ne", shares, shares), shares))
    program = program.map(lambda roots: g.substitute(roots, replacements))
    averages_outcomes = bool(wanted) and any(noise.count is not None for noise in program.noise)
    return program.replace(checks=(*program.checks, *checks), uses_values=averages_outcomes)


def _independent(matrix: Node, guessed: Node, found: dict[Node, Node]) -> list[Check]:
    """A matrix that reads `stable` must be the same with the shares that were found as with those guessed."""
    if matrix is guessed:
        return []
    gap = g.apply("abs", g.substitute([matrix], found)[0] - guessed)
    message = "matrix: the matrix at zero density depends on stable, which is defined by that matrix"
    return [Check(message, g.apply("lt", _ROUNDING, gap), gap)]


def _of_species(program: LifeCycle, group: list[int], values: Values, wanted: set[str]) -> dict[Node, Node]:
    """For an IPM's joined states: the eigenvector of their Jacobian, with each state's part scaled to sum to 1."""
    if wanted.isdisjoint(f"{STABLE}{k}" for k in group):
        return {}
    members = [program.populations[k] for k in group]
    probes = tuple(marked(member.leaf) for member in members)
    steady = g.without_lags([program.expected[k] for k in group])
    images = tangents(steady, {member.leaf: change for member, change in zip(members, probes, strict=True)})
    images = _at_zero_density(program, images, values)
    axis = Axis(f"species{group[0]}", sum(member.size for member in members))
    whole, start, found = g.dominant_eigenvector(probes, images, axis), 0, {}
    for k, member in zip(group, members, strict=True):
        if member.axis and f"{STABLE}{k}" in wanted:
            part = g.take(whole, g.index(member.axis) + start)
            found[g.leaf(f"{STABLE}{k}", member.axis)] = part / g.total(part, member.axis)
        start += member.size
    return found
