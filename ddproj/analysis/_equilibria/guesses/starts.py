"""Populations to start from, in which each part is scarce, crowded or in between, on its own scale."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ddproj._arrays import Array
from ddproj.analysis._equilibria.newton import Bounds
from ddproj.dynamics import Batch
from ddproj.linalg import row_sums, taken

# Rules of thumb.
_ALL_SETS_UP_TO = 4  # parts. Of more, each is crowded alone, and each is scarce alone
_SCATTER = (-0.15, 1.15)  # the heights over which starts are scattered
_LEFT_OUT = 0.2  # the share of those in which each species is absent
_SCARCE = 0.03  # of a part's lowest scale
_NUMBERS_AT_ONCE, _KRYLOV_VECTORS = 2**21, 64  # starts times the entries of their Jacobians, or of their bases


class Guesses(NamedTuple):
    owners: Array
    populations: Array
    bounds: Bounds


class CrowdingParts:
    """A start gives each part a height: 0 where it is scarce, 1 where it is crowded, or NaN where it is absent."""

    def __init__(self, batch: Batch, classes: list[Array]) -> None:
        self.species, self.classes = batch.species, classes
        self.owners = np.array([batch.species.of_class[each[0]] for each in classes])  # the species of each
        self.members = np.array([np.isin(np.arange(batch.dynamics.size), each) for each in classes])

    def shapes(self, cohorts: Array, with_unread: bool = False) -> list[Array]:
        """For each part, a cohort that has one individual in it; or even shares, where a cohort has none there.

        It holds the part's own classes, and if wanted those of its species that no rate reads.
        """
        shapes, is_unread = [], ~self.members.any(axis=0) & with_unread
        for members, owner in zip(self.members, self.owners, strict=True):
            held = members | (is_unread & (self.species.of_class == owner))
            shape = np.where(row_sums(cohorts * members)[:, None] > 0, cohorts * held, held)
            shapes.append(shape / row_sums(shape * members)[:, None])
        return shapes

    def sets(self) -> Array:
        """[start, part]: each set crowded. The rest is scarce, or absent where that is a whole species."""
        count, is_alone = len(self.classes), len(self.species) == 1
        if count <= _ALL_SETS_UP_TO:
            sets = np.array(list(itertools.product([0.0, 1.0], repeat=count)))
        else:
            sets = np.vstack([np.zeros(count), np.eye(count), 1 - np.eye(count), np.ones(count)])
        is_present = (sets[:, :, None] * (self.owners[:, None] == self.owners)).any(axis=1) | is_alone
        is_new = is_present.sum(axis=1) > (not is_alone)  # a species of one part has been surveyed alone
        return np.where(is_present, sets, np.nan)[is_new]

    def scattered(self, count: int) -> Array:
        """[start, part], at random, but the same at every point and in every search."""
        generator = np.random.default_rng(count)
        is_present = generator.random((count, len(self.species))) > _LEFT_OUT
        is_present |= ~is_present.any(axis=1, keepdims=True)
        return np.where(is_present[:, self.owners], generator.uniform(*_SCATTER, (count, len(self.classes))), np.nan)


class Ranges(NamedTuple):
    """At some points, each part's lowest scale and the total at which it is crowded, as [point, part]."""

    parts: CrowdingParts
    rows: Array
    cohorts: Array
    lowest: Array
    crowded: Array

    def only(self, kept: Array) -> "Ranges":
        return Ranges(self.parts, self.rows[kept], *(taken(table, kept) for table in self[2:]))

    def with_scarce(self, populations: Array) -> Iterator[Guesses]:
        """One population for each point, with its empty classes scarce instead."""
        for owners, scarce, bounds in self.guesses(np.zeros((1, len(self.parts.classes)))) if len(populations) else ():
            yield Guesses(owners, np.where(populations > 0, populations, scarce), bounds)

    def guesses(self, heights: Array) -> Iterator[Guesses]:
        """Each start at each point, a block at a time. Classes of no part go along with the parts of their species."""
        parts, (count, size), scarce = self.parts, self.cohorts.shape, _SCARCE * self.lowest
        shapes, spans = parts.shapes(self.cohorts, with_unread=True), self.crowded / scarce
        own = [parts.owners == k for k in range(len(parts.species))]
        least = np.array([self.lowest[:, each].min(axis=1) for each in own])
        fullest = self.crowded * np.array([row_sums(shape) for shape in shapes]).T
        greatest = np.array([fullest[:, each].max(axis=1) for each in own])

        def population(start: Array) -> Array:
            present = np.flatnonzero(np.isfinite(start))
            each = (shapes[k] * (scarce[:, k] * spans[:, k] ** start[k])[:, None] for k in present)
            return sum(each, np.zeros((size, count)).T)

        at_once = max(1, _NUMBERS_AT_ONCE // (count * size * min(size, _KRYLOV_VECTORS)))
        for block in np.array_split(heights, -(-len(heights) // at_once)) if len(heights) else ():
            bounds = Bounds.around(np.tile(least, len(block)).T, np.tile(greatest, len(block)).T)
            yield Guesses(np.tile(self.rows, len(block)), np.hstack([population(start).T for start in block]).T, bounds)
