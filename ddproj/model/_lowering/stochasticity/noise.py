"""Lower each noise to a function of standard draws."""

import hashlib
import itertools
import math
from dataclasses import replace

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj.graph import Axis, Node, Noise, Program, Values, Variable, as_inputs, refuse_failures, where_used
from ddproj.model import _limits
from ddproj.model._formulas.lists import FlatList, list_leaf, outside, search
from ddproj.model._formulas.scope import Scope
from ddproj.model._formulas.spellings import distribution_hint
from ddproj.model._formulas.syntax import Syntax
from ddproj.model._lowering.stochasticity.continuous_noise import CONTINUOUS, FIRST_STEP, NoiseSite
from ddproj.model._lowering.stochasticity.correlated_noise import correlated_normals
from ddproj.model._schema.description import ByYear, Description, NoiseSetting

_FORMS = {name: list(forms) for name, forms in CONTINUOUS.items()} | {
    "bernoulli": ["p"],
    "choice": ["k", "values, probabilities"],
    "markov": ["P"],
    "mvnormal": ["means, covariance"],
}
_SUM_TOLERANCE = 1e-6  # probabilities that are meant to sum to 1 may have been rounded for print
_STREAMS = 2**32  # one word of the generator's counter


def stream_of(name: str) -> int:
    """The part of the generator's counter that belongs to a name."""
    hashed = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little")
    return g.samplers.NAMED + hashed % (_STREAMS - g.samplers.NAMED)


def list_length(scope: Scope, name: str, setting: NoiseSetting) -> int | None:
    """How many values a noise has, if it is a list. Formulas need this before the noise itself is lowered."""
    if not isinstance(setting, str):
        series = setting.replay if isinstance(setting, ByYear) else setting
        return series.shape[1] if series.ndim == 2 else None
    place = f"noise.{name}"
    tree = scope.parse(setting, place, has_names=True)
    if (tree.kind, tree.value) != ("call", "mvnormal") or not tree.parts:
        return None
    means = scope.lower_value(_arguments(scope, place, tree)[1][0], place)
    scope.lowered.clear()  # there was no population yet for them to read
    return scope.as_list(means, place, "means in mvnormal(means, covariance)").shape[0]


def lower_noise(scope: Scope, name: str, setting: NoiseSetting, memory: list[Variable], start: float = 0) -> Noise:
    """The noise; a variable is added to `memory` where it depends on its own past."""
    site = NoiseSite(scope, name, stream_of(name))
    if isinstance(setting, ByYear):
        noise = _by_year(site, setting, start)
    else:
        noise = _drawn(site, setting) if isinstance(setting, str) else _replayed(site, setting)
    if site.previous.data in noise.value.needs:
        memory.append(Variable(site.previous, g.ZERO, noise.leaf))
    return noise


def _arguments(scope: Scope, place: str, tree: Syntax) -> tuple[str, list[Syntax]]:
    """The form of a distribution that a call has, and its arguments in that order."""
    forms = _FORMS[tree.value]
    plain = list(itertools.takewhile(lambda part: part.kind != "named argument", tree.parts))
    named = {part.value: part.parts[0] for part in tree.parts if part.kind == "named argument"}
    for form in forms[:1] if plain and tree.value in CONTINUOUS else forms:
        names = form.split(", ")
        if len(names) == len(tree.parts) == len(plain) + len(named) and named.keys() == set(names[len(plain) :]):
            return form, [*plain, *(named[name] for name in names[len(plain) :])]
    usages = [
        form.replace(",", "=...,") + "=..." if k and tree.value in CONTINUOUS else form for k, form in enumerate(forms)
    ]
    scope.fail(place, "expected " + " or ".join(f"{tree.value}({usage})" for usage in usages))


def _drawn(site: NoiseSite, text: str) -> Noise:
    """From the formula of a distribution."""
    scope, place = site.scope, site.place
    tree = scope.parse(text, place, has_names=True)
    if tree.kind != "call" or tree.value not in _FORMS:
        scope.fail(place, f"unknown distribution {text[:60]!r}" + distribution_hint(tree.value, _FORMS))
    form, parts = _arguments(scope, place, tree)
    args = [scope.lower_value(part, place) for part in parts]
    for arg in args:
        needs = arg.needs if isinstance(arg, Node) else arg.flat.needs | arg.offset.needs
        if not needs <= scope.parameters.keys():
            scope.fail(place, "a distribution's arguments may depend only on parameters")
    if tree.value == "markov":
        return _markov(site, scope.as_list(args[0], place, "P", dimensions=2))
    if tree.value == "mvnormal":
        means, covariance = scope.as_list(args[0], place, "means"), scope.as_list(args[1], place, "the covariance", 2)
        return correlated_normals(scope, site.name, site.stream, means, covariance)
    if tree.value == "choice":
        return _choice(site, args)
    numbers = [scope.as_number(arg, place) for arg in args]
    return _bernoulli(site, *numbers) if tree.value == "bernoulli" else CONTINUOUS[tree.value][form](site, *numbers)


def _replayed(site: NoiseSite, series: Array) -> Noise:
    """A value or a row for each step. An output may ask for one more than the steps do; that one is missing."""
    values = site.scope.store(f"replay {site.name}", series, Axis(f"replay {site.name}", series.size))
    leaf, position = g.leaf(site.name), g.TIME
    if series.ndim == 2:
        leaf = list_leaf(site.name, series.shape[1])
        position = g.TIME * series.shape[1] + g.index(leaf.axes[0])
    value = g.where(g.apply("lt", g.TIME, len(series)), g.take(values, position), math.nan)
    return Noise(leaf, value, replayed=len(series), recorded=value)


def _by_year(site: NoiseSite, record: ByYear, start: float) -> Noise:
    """The record from the model's start. A year that it lacks is drawn, and a noise with memory goes on from it."""
    steps = np.rint(record.years - start).astype(int)
    series = np.full((max(steps.max(), 0) + 2, *record.replay.shape[1:]), np.nan)
    series[steps[steps >= 0]] = record.replay[steps >= 0]
    noise = _replayed(site, series)
    if record.otherwise is None:
        return replace(noise, replayed=int(np.isnan(series.reshape(len(series), -1)[:, 0]).argmax()))
    drawn = _drawn(site, record.otherwise)
    if drawn.leaf is not noise.leaf:
        site.scope.fail(site.place, "the table must have a column for each value that the distribution gives")
    value = g.where(g.apply("eq", noise.value, noise.value), noise.value, drawn.value)
    return replace(drawn, value=value, recorded=noise.value)


def typical_value(noise: Noise) -> Node:
    """Its mean; or else its first value, since NaN would pick the wrong entries as an index."""
    if noise.mean:
        return noise.mean
    if noise.replayed is not None:
        return g.substitute([noise.value], {g.TIME: g.ZERO})[0]
    return g.ZERO if noise.outcomes is None else g.take(noise.outcomes, 0)


def recorded_or_mean(noise: Noise) -> Node:
    """At each step: what is replayed, or else the mean. NaN where there is neither."""
    if noise.recorded is None or noise.mean is None:
        return noise.recorded or noise.mean or g.const(math.nan)
    return g.where(g.apply("eq", noise.recorded, noise.recorded), noise.recorded, noise.mean)


def _bernoulli(site: NoiseSite, chance: Node) -> Noise:
    """Like any discrete noise it has no mean to be held at, since formulas ask whether it is 1."""
    site.require(g.apply("le", 0, chance) * g.apply("le", chance, 1), "p must be from 0 to 1", chance)
    outcome = g.index(Axis("outcome", 2))
    value, chances = g.apply("lt", site.draw("uniform"), chance), g.where(outcome, chance, 1 - chance)
    return Noise(g.leaf(site.name), value, count=g.const(2), outcomes=outcome, chances=chances)


def _choice(site: NoiseSite, args: list[Node | FlatList]) -> Noise:
    """One of k equal outcomes; or one of some values, by inverting their cumulative probabilities at a uniform draw."""
    scope, leaf = site.scope, g.leaf(site.name)
    if len(args) == 1:
        count = scope.as_number(args[0], site.place)
        cause = f"k must be a whole number from 1 to {_limits.OUTCOMES}"
        site.require(1 - outside(count, 1, _limits.OUTCOMES), cause, count)
        return Noise(leaf, g.apply("floor", count * site.draw("uniform")), count=count)
    values, chances = (scope.as_list(arg, site.place, "each argument of choice()") for arg in args)
    (size,) = chances.shape
    if values.shape != chances.shape:
        scope.fail(site.place, f"there are {values.shape[0]} values but {size} probabilities")
    cumulative = _cumulative(site, chances, "the probabilities")
    picked = search(FlatList("", cumulative, (size - 1,)), site.draw("uniform"))
    outcome = g.index(Axis("outcome", size))
    return Noise(leaf, values.at(picked), count=g.const(size), outcomes=values.at(outcome), chances=chances.at(outcome))


def _markov(site: NoiseSite, matrix: FlatList) -> Noise:
    """A Markov chain: the chance of state j after state i is P[i][j], and each row must sum to 1.

    The first state is drawn from the stationary distribution, p = p P, so the chain is stationary from the start.
    That p is unique if the chain has one closed class. Each state takes one uniform draw, by inversion.
    """
    size = matrix.shape[0]
    if matrix.shape[1] != size:
        site.scope.fail(site.place, f"P must be square, but has shape {size} x {matrix.shape[1]}")
    cumulative = _cumulative(site, matrix, "each row of P")
    state, cell = Axis("outcome", size), g.index(Axis("markov cell", size * size))
    transposed = matrix.at(g.apply("mod", cell, size) * size + g.apply("floor", cell / size))
    stationary = g.make("perron", (transposed,), axes=[state])
    chance = site.draw("uniform")
    first = search(FlatList("", _running_sums(FlatList("", stationary, (size,))), (size - 1,)), chance)
    later = search(FlatList("", cumulative, (size - 1,), site.previous * size), chance)
    return Noise(g.leaf(site.name), g.where(FIRST_STEP, first, later), count=g.const(size), chances=stationary)


def _cumulative(site: NoiseSite, chances: FlatList, what: str) -> Node:
    """Running sums along each row, checked to be probabilities and scaled to end at exactly 1."""
    size = chances.shape[-1]
    if size > _limits.OUTCOMES:
        site.scope.fail(site.place, f"{size:,} outcomes are more than the limit of {_limits.OUTCOMES:,}")
    sums = _running_sums(chances)
    cell = g.index(Axis("chance", math.prod(chances.shape)))
    whole = g.take(sums, cell - g.apply("mod", cell, size) + (size - 1))
    site.require(g.apply("le", 0, chances.at(cell)), "a probability must not be negative", chances.at(cell))
    bad = 1 - g.apply("le", g.apply("abs", whole - 1), _SUM_TOLERANCE)
    site.scope.require(site.place, f"{what} must sum to 1, but the sum is {{value}}", bad, whole)
    return sums / whole


def _running_sums(chances: FlatList) -> Node:
    """By doubling: each pass adds the sum that ends twice as far back."""
    size, cell = chances.shape[-1], g.index(Axis("chance", math.prod(chances.shape)))
    sums, column = chances.at(cell), g.apply("mod", cell, size)
    for power in range((size - 1).bit_length()):
        sums += g.where(g.apply("le", 2**power, column), g.take(sums, cell - 2**power), 0)
    return sums


def lower_distribution(description: Description, place: str, text: str) -> Noise:
    """A distribution to sample a parameter from, checked. Its draws belong to `place`."""
    scope = Scope(description.origin, description.parameters, {}, description.formulas)
    memory: list[Variable] = []
    noise = lower_noise(scope, place, text, memory)
    if memory:
        scope.fail(place, "samples are independent, so ar1 and markov do not apply")
    if noise.leaf.axes:
        scope.fail(place, "mvnormal gives a list; for parameters that vary together, give a table of draws")
    checks = [*where_used([noise.value], scope.guarded), *scope.checks]
    sample = Program((), g.ZERO, noise=(noise,), checks=tuple(checks)).map(g.without_markers)
    refuse_failures(description.origin, sample.checks, Values(as_inputs(description.parameters)))
    return sample.noise[0]
