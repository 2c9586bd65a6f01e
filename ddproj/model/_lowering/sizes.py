"""How individuals get their next size, or their next value of another continuous trait.

By the midpoint rule (Ellner, Childs and Rees 2016), on bins of width h with midpoints z(k), the share of bin j that
goes to bin k is p(k | j) = h f(z(k) | z(j)). That is accurate where f is smooth and wider than a bin. The mass of f
outside the bounds is evicted, under one of these rules:

    lose      p as it stands
    truncate  p / (the integral of f within the bounds), as ipmr's truncated_distributions
    rescale   p / (the sum of p over k), so each column sums to exactly 1
    edge      p, with the lower tail added to the first bin and the upper tail to the last
"""

import math
from collections.abc import Callable
from functools import partial

from ddproj import graph as g
from ddproj.graph import Node
from ddproj.model._distributions.densities import SIZE_DISTRIBUTIONS, SizeDistribution
from ddproj.model._distributions.special_functions import ROOT_TWO_PI, exp, less, log
from ddproj.model._distributions.tails import QuadratureRule, between, rule_beyond, rule_within
from ddproj.model._formulas.context import Context
from ddproj.model._formulas.grid import Contraction, Grid, GridDimension
from ddproj.model._formulas.scope import Scope
from ddproj.model._formulas.spellings import distribution_hint
from ddproj.model._formulas.syntax import Syntax
from ddproj.model._lowering.factored_kernel import AxisTransition, KernelFactor

# The midpoint rule's error in a normal's mass is 2 exp(-2 (pi sd / width)^2): 3e-5 here, 1% at 0.5.
_NARROWEST_SD = 0.75
LARGEST_MASS = 1.005  # of a formula's density on the mesh; more is taken for a coarse mesh. A rule of thumb
_LARGEST_TAILS = 1.05  # a density's tails hold at most 1, and the rest allows for the error of their quadrature
_LEAST_SIZE = 1e-300  # stands for a size of 0 or less under a logarithm
_LEAST_MASS = 1e-290  # within the bounds; dividing by less could overflow, so the column is dropped and reported
_ON_A_BOUND = 1e-9  # of a bin: a size that is meant to be on a bound may round to just outside it


def size_transition(
    scope: Scope,
    place: str,
    text: str | float,
    reads: Callable[[Syntax], Grid],
    target: GridDimension,
    eviction: str,
    is_density: bool = False,
) -> AxisTransition:
    """For a named distribution or at(x); or, as a density, for any formula in z1."""
    tree = scope.parse(text, place)
    if not is_density:
        _check_call(scope, place, tree)

    def lower(contraction: Contraction, arrival: GridDimension, _: Grid) -> KernelFactor:
        rule = _MidpointRule(scope, place, contraction, target, arrival, eviction)
        return rule.from_formula(tree) if is_density else rule.from_call(tree)

    return AxisTransition(target, reads(tree).dimensions, lower)


def _check_call(scope: Scope, place: str, tree: Syntax) -> None:
    usages = {name: distribution.usage for name, distribution in SIZE_DISTRIBUTIONS.items()} | {"at": "at(x)"}
    if tree.kind != "call" or tree.value not in usages:
        hint = distribution_hint(tree.value, usages) if tree.kind == "call" else "; one value is written at(x)"
        scope.fail(place, f"expected {', '.join(usages.values())} or same; other shapes go under density{hint}")
    if len(tree.parts) != usages[tree.value].count(",") + 1:
        scope.fail(place, f"expected {usages[tree.value]}, not {len(tree.parts)} argument(s)")


class _MidpointRule:
    """Spreads individuals over a mesh, under a rule for those who would land outside it."""

    def __init__(
        self,
        scope: Scope,
        place: str,
        contraction: Contraction,
        target: GridDimension,
        arrival: GridDimension,
        eviction: str,
    ) -> None:
        """`target` is the trait as the state has it, and `arrival` its stand-in among the kernel's dimensions."""
        rows = target.twin
        assert target.mesh is not None
        assert rows.axis is not None
        self.scope, self.place, self.contraction, self.eviction = scope, place, contraction, eviction
        self.mesh, self.midpoints, self.bins, self.rows = target.mesh, arrival.values, target.size, rows.axis
        self.result = contraction.kept.then(arrival)
        self.of_bins = partial(self.result.expand, part=Grid((arrival,)))

    def times(self, matrix: Node, leaving: Node) -> Node:
        return self.contraction.times(matrix, leaving, self.rows, self.result.axis)

    def with_tails(self, landed: Node, leaving: Node, tails: tuple[Node, Node] | None) -> Node:
        """Each tail goes to the bin at its own end."""
        contraction = self.contraction
        for end, tail in zip((0, self.bins - 1), tails or (), strict=False):
            is_end = g.apply("eq", self.midpoints, g.take(self.midpoints, end))
            evicted = contraction.summed(leaving * contraction.at_source(tail))
            landed += g.where(self.of_bins(is_end), self.result.expand(evicted, contraction.kept), 0)
        return landed

    def matrix_with_tails(self, matrix: Node, tails: tuple[Node, Node] | None) -> Node:
        """The same, as the chance of each bin."""
        ends = zip((0, self.bins - 1), tails or (), strict=False)
        return matrix + g.add_all(g.where(g.apply("eq", g.index(self.rows), end), tail, 0) for end, tail in ends)

    def gaussian(self, distribution: SizeDistribution, mean: Node, sd: Node) -> KernelFactor:
        """A normal, or a lognormal as a normal on the log scale. The engine has fast methods for these curves."""
        mesh, contraction, is_log = self.mesh, self.contraction, distribution.name == "lognormal"

        def scaled(size: Node) -> Node:
            return log(g.apply("max", size, _LEAST_SIZE)) if is_log else size

        points, centre = scaled(self.midpoints), exp(mean) if is_log else mean
        cell = g.where(less(0, self.midpoints), mesh.width / self.midpoints, 0) if is_log else mesh.width
        log_height, mass, tails = g.ZERO, sd * ROOT_TWO_PI, None
        unresolved = less(sd * centre if is_log else sd, _NARROWEST_SD * mesh.width)
        if self.eviction == "rescale":
            # Each column is measured against its own peak, so one far outside the bounds does not become 0 / 0.
            below = g.apply("floor", (centre - mesh.low) / mesh.width - 0.5)
            gaps = [g.apply("abs", g.take(points, at) - mean) / sd for at in (below, below + 1)]
            nearest = g.apply("min", *gaps)
            log_height = g.apply("frozen", 0.5 * (nearest * nearest))
        curves = g.gaussian(g.rename(points, self.rows), mean, sd, log_height)
        if self.eviction == "rescale":
            mass = g.contract(curves, g.rename(cell, self.rows), self.rows)
        elif self.eviction == "truncate":
            inside = between(*(distribution.tail(bound, mean, sd) for bound in (mesh.low, mesh.high)))
            mass = g.where(less(inside, _LEAST_MASS), math.inf, mass * inside)
            unresolved = g.apply("max", unresolved, less(inside, _LEAST_MASS))
        elif self.eviction == "edge":
            under, over = (g.apply("pnorm", gap / sd) for gap in (scaled(mesh.low) - mean, mean - scaled(mesh.high)))
            tails = g.where(less(0, mesh.low), under, 0) if is_log else under, over

        def apply(vector: Node) -> Node:
            leaving = contraction.arranged(vector)
            if len(curves.axes) == 2:
                landed = self.times(curves, leaving / contraction.at_source(mass))
            else:
                landed = self.of_bins(curves) * self.result.expand(contraction.summed(leaving) / mass, contraction.kept)
            return self.with_tails(self.of_bins(cell) * landed, leaving, tails)

        def matrix() -> Node:
            distances = (g.rename(points, self.rows) - mean) * (1 / sd)
            heights = exp(log_height - 0.5 * (distances * distances))
            return self.matrix_with_tails(heights * g.rename(cell, self.rows) * (1 / mass), tails)

        return KernelFactor(
            apply, self.result, self.eviction == "lose", unresolved, distribution.mean(mean, sd), matrix
        )

    def from_call(self, tree: Syntax) -> KernelFactor:
        """A named distribution, with checks on its arguments; or at(x)."""
        scope, mesh = self.scope, self.mesh
        arguments = [scope.lower(part, self.place, Context(self.contraction.columns)) for part in tree.parts]
        if tree.value == "at":
            return self.point(*arguments)
        distribution = SIZE_DISTRIBUTIONS[tree.value]
        for demand, floor, value in distribution.conditions(arguments):
            # In a run that has diverged an argument is NaN, which is no fault of the model.
            bad = g.apply("le", value, floor) if scope.changes(value) else 1 - less(floor, value)
            scope.require(self.place, f"the {demand}, but is {{value}}", bad, value)
        if tree.value in ("normal", "lognormal"):
            return self.gaussian(distribution, *arguments)
        density = exp(distribution.log_density(g.rename(self.midpoints, self.rows), *arguments))
        low, high = (distribution.tail(bound, *arguments) for bound in (mesh.low, mesh.high))
        factor = self.spread(density, lambda: between(low, high), lambda: (low.below, high.above))
        unresolved = less(distribution.width(*arguments), _NARROWEST_SD * mesh.width)
        return factor._replace(leaks=self.eviction == "lose", unresolved=unresolved, mean=distribution.mean(*arguments))

    def from_formula(self, tree: Syntax) -> KernelFactor:
        """Any density in z1. Its masses within and beyond the bounds come by quadrature, where the rule needs them."""

        def density_at(size: Node) -> Node:
            return self.scope.lower(tree, self.place, Context(self.contraction.columns, size))

        mesh, density = self.mesh, density_at(g.rename(self.midpoints, self.rows))

        def integral(rule: QuadratureRule, start: Node, step: Node) -> Node:
            """A formula that is negative or undefined out there, as at the log of a negative size, has no mass."""
            values = density_at(start + step * rule.distances)
            return g.total(g.where(less(0, values), values, 0) * rule.weights, rule.axis) * mesh.width

        def tails() -> tuple[Node, Node]:
            rule = rule_beyond(self.bins)
            under, over = integral(rule, mesh.low, -mesh.width), integral(rule, mesh.high, mesh.width)
            cause = (
                "'edge' needs a density that holds beyond the bounds too, but there it integrates to {value}; "
                "make it 0 where it does not apply, as in where(z1 > 0, ..., 0)"
            )
            self.scope.require(self.place, cause, less(_LARGEST_TAILS, under + over), under + over)
            return under, over

        factor = self.spread(density, lambda: integral(rule_within(self.bins), mesh.low, mesh.width), tails)
        # A second pass over a changing density would double its cost, so there only the net gain is watched.
        is_judged = not self.scope.changes(density) and self.eviction != "rescale"
        mass = g.total(density, self.rows) * mesh.width
        return factor._replace(leaks=True, unresolved=less(LARGEST_MASS, mass) if is_judged else None)

    def spread(
        self, density: Node, mass_within: Callable[[], Node], tails: Callable[[], tuple[Node, Node]]
    ) -> KernelFactor:
        scale, edges = self.mesh.width, tails() if self.eviction == "edge" else None
        if self.eviction in ("rescale", "truncate"):
            mass = g.total(density, self.rows) * scale if self.eviction == "rescale" else mass_within()
            scale = g.where(g.apply("eq", mass, 0), 0, scale / mass)

        def apply(vector: Node) -> Node:
            leaving = self.contraction.arranged(vector)
            return self.with_tails(self.times(density, leaving * self.contraction.at_source(scale)), leaving, edges)

        return KernelFactor(apply, self.result, matrix=lambda: self.matrix_with_tails(density * scale, edges))

    def point(self, size: Node) -> KernelFactor:
        """Shared between the two nearest midpoints, so as to keep the mean. Beyond the last, that one takes all."""
        mesh, bin_ = self.mesh, g.index(self.rows)
        position = g.clip((size - mesh.low) / mesh.width - 0.5, 0, self.bins - 1)
        below = g.clip(g.apply("floor", position), 0, max(self.bins - 2, 0))
        share = position - below
        matrix = g.apply("eq", bin_, below) * (1 - share) + g.apply("eq", bin_, below + 1) * share
        stays = g.ONE
        if self.eviction == "lose":
            slack = _ON_A_BOUND * mesh.width
            stays = 1 - less(size, mesh.low - slack) - less(mesh.high + slack, size)

        def apply(vector: Node) -> Node:
            return self.times(matrix, self.contraction.arranged(vector) * self.contraction.at_source(stays))

        return KernelFactor(apply, self.result, self.eviction == "lose", mean=size, matrix=lambda: matrix * stays)
