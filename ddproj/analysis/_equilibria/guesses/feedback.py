"""How density acts: through which weighted sums of the classes, and which parts of the population those tell apart."""

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj.dynamics import Dynamics
from ddproj.graph import Node
from ddproj.model import lowered, probe

_ADDITIVE = frozenset({"add", "sub", "neg", "stack", "rename", "sum", "take", "scatter"})
_GATHERING = frozenset({"sum", "contract", "take", "scatter"})
_FEW_STAGES = 8  # up to here each stage may be a part. More, like the sizes of a mesh, are cut in halves
_MOST_GROUPS = 512  # of classes, whose weights are compared
_MOST_PARTS = 24  # of one species; each costs two starts of the search
_GENERIC = 1e-3  # stands for a parameter of zero, which another point of a design may not have
_INDEPENDENT = 1e-6  # the sine of the least angle between two groups' weights


def rates_of(dynamics: Dynamics) -> list[Node]:
    """The flows' expressions, in which the individuals that are moved are probes, and those that crowd are leaves."""
    flows = dynamics.program.flows
    return g.without_lags([node for flow in flows for node in (flow.linear, flow.number, flow.shape) if node])


def measures_of_density(dynamics: Dynamics) -> list[Node]:
    """The expressions, linear in the population, that are all that the rates read of it.

    Factors and offsets are left off, so that a N and 1 - N / K are one measure. Given the measures, a step is linear.
    """
    leaves = dynamics.leaves
    names, moving = {leaf.data for leaf in leaves}, {node.data for leaf in leaves for node in (leaf, probe(leaf))}
    made_of: dict[Node, tuple[Node, ...]] = {leaf: (leaf,) for leaf in leaves}  # for each linear node, its measures
    found: dict[Node, None] = {}
    for node in g.walk(rates_of(dynamics)):
        if names.isdisjoint(node.needs) or node in made_of:
            continue
        operands = [arg for arg in node.args if not moving.isdisjoint(arg.needs)]
        inner = tuple(dict.fromkeys(each for arg in operands for each in made_of.get(arg, ())))
        if not (all(arg in made_of for arg in operands) and _is_linear(node, operands)):
            found |= dict.fromkeys(inner)
        elif (len(inner) > 1 and not node.axes) or (node.op in _GATHERING and any(each.axes for each in inner)):
            made_of[node] = (node,)
        else:
            made_of[node] = inner
    return list(found)


def _is_linear(node: Node, operands: list[Node]) -> bool:
    """In these of its operands."""
    if node.op in ("take", "scatter", "div"):
        return operands == [node.args[0]]
    if node.op == "where":
        return node.args[0] not in operands
    return node.op in _ADDITIVE or (node.op in ("mul", "mul0", "contract") and len(operands) == 1)


def parts_of(dynamics: Dynamics, measures: list[Node]) -> list[Array]:
    """Sets of classes that crowd in different ways, such as patches, or larvae and adults. Each species has some.

    Equilibria can coexist by holding such parts in different proportions. Classes that no rate reads are in none.
    """
    group_of = _groups(dynamics)
    weights = _weights(dynamics, measures, group_of == np.arange(group_of.max() + 1)[:, None])
    parts = []
    for classes in dynamics.species:
        groups = np.unique(group_of[classes])
        if not len(felt := groups[weights[groups].any(axis=1)]):
            parts.append(classes)
            continue
        cluster = _clusters(weights[felt])
        parts += [classes[np.isin(group_of[classes], felt[cluster == k])] for k in np.unique(cluster)]
    return parts


def _groups(dynamics: Dynamics) -> Array:
    """A number for each class: the same for neighbouring sizes, or stages of a long list, at one level of each axis."""
    found: list[Array] = []
    for grid in lowered(dynamics.model).axes.values():
        own = np.zeros(1, int)
        for levels in grid:
            count = len(levels.values)
            is_halved = levels.bounds is not None or (count > _FEW_STAGES and levels.name in ("stage", "i"))
            cuts = np.arange(count) * 2 // count if is_halved else np.arange(count)
            own = (own[:, None] * (cuts[-1] + 1) + cuts).ravel()
        found.append(own + (found[-1].max() + 1 if found else 0))
    group_of = np.concatenate(found)
    group_of = group_of * min(_MOST_GROUPS, group_of.max() + 1) // (group_of.max() + 1)
    return np.unique(group_of * len(dynamics.species) + dynamics.species.of_class, return_inverse=True)[1]


def _weights(dynamics: Dynamics, measures: list[Node], is_member: Array) -> Array:
    """[group, measure]: what one individual in each of a group's classes adds, relative to the most that any does."""
    changes, inputs = dynamics.steady.changes, lowered(dynamics.model).inputs
    slopes = g.tangents(measures, dict(zip(dynamics.leaves, changes, strict=True)))
    generic = {
        name: np.where(inputs[name] == 0, _GENERIC, inputs[name]) for name in dynamics.parameters if name in inputs
    }
    values = dynamics.values.given(generic | g.split(changes, 1.0 * is_member))
    weights = np.zeros((len(is_member), 1 + g.width(measures)))
    if measures:
        weights[:, 1:] = np.nan_to_num(values.joined(measures, slopes), posinf=0, neginf=0)
    largest = np.abs(weights).max(axis=0)
    return weights / np.where(largest > 0, largest, 1)


def _clusters(weights: Array) -> Array:
    """For each row, the nearest in direction of some that span them all. Those are chosen as by pivoted QR."""
    directions = weights / np.linalg.norm(weights, axis=1, keepdims=True)
    left, chosen = directions, [int(np.abs(directions @ directions.sum(axis=0)).argmin())]
    while len(chosen) < _MOST_PARTS:
        pivot = left[chosen[-1]] / np.linalg.norm(left[chosen[-1]])
        left = left - np.outer(left @ pivot, pivot)
        if (lengths := np.linalg.norm(left, axis=1)).max() < _INDEPENDENT:
            break
        chosen.append(int(lengths.argmax()))
    return np.abs(directions @ directions[chosen].T).argmax(axis=1)
