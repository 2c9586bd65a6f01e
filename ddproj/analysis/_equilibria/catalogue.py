"""The distinct equilibria that have been found at each point of a batch."""

import numpy as np

from ddproj._arrays import Array
from ddproj.analysis._equilibria.equations import has_scalar_D
from ddproj.analysis._equilibria.stability import Multipliers, multipliers_at
from ddproj.dynamics import Batch
from ddproj.engine import Points
from ddproj.linalg import across, row_sums, taken

_SAME = 1e-6  # of each species' total. A double root is only known to about the square root of rounding
_NEAR = 0.01  # likewise: a population this close is on its way there. A rule of thumb


class Catalogue:
    """One list for the whole batch, in which `owners` gives each equilibrium's point."""

    def __init__(self, batch: Batch, points: Points) -> None:
        self._batch, self._points, self.count = batch, points, points.count
        self.owners, self.populations = np.zeros(0, int), np.zeros((batch.dynamics.size, 0)).T
        self.multipliers = Multipliers(np.zeros(0, complex), np.zeros(0, int), np.zeros(0, bool), np.zeros(0))
        self._slots: list[Array] = []  # by point: its first entry in the list, its second and so on, or -1

    @property
    def totals(self) -> Array:
        return row_sums(self.populations)

    @property
    def is_saddle(self) -> Array:
        return self.multipliers.above_one > 0

    @property
    def has_rivals(self) -> bool:
        """Whether any point has more than one."""
        return len(self._slots) > 1

    def sum_by_point(self, values: Array) -> Array:
        return np.bincount(self.owners, values, self.count)

    def best(self, *keys: Array, among: Array | None = None) -> Array:
        """By point, the entry that is greatest in the first key, then in the next, and so on; or -1."""
        best = np.full(self.count, -1)
        for slot in self._slots:
            rows = np.flatnonzero(slot >= 0 if among is None else (slot >= 0) & among[slot])
            entries, rivals = slot[rows], best[rows]
            wins, is_tied = rivals < 0, rivals >= 0
            for key in keys if is_tied.any() else ():
                wins, is_tied = wins | (is_tied & (key[entries] > key[rivals])), is_tied & (key[entries] == key[rivals])
            best[rows[wins]] = entries[wins]
        return best

    def is_within_another(self, entries: Array) -> Array:
        """Whether the point of each has an equilibrium with all of its classes present, and more."""
        found, is_present = np.zeros(len(entries), bool), self.populations > 0
        own = taken(is_present, entries)
        for slot in self._slots:
            theirs = taken(is_present, others := slot[self.owners[entries]])
            found |= (others >= 0) & across(np.logical_and, theirs | ~own) & across(np.logical_or, theirs & ~own)
        return found

    def is_near_attractor(self, owners: Array, populations: Array) -> Array:
        """Whether each is close, in every species, to a known equilibrium of its point that is no saddle."""
        found, totals = np.zeros(len(owners), bool), self._batch.species.totals
        for slot in self._slots:
            rows = np.flatnonzero((slot[owners] >= 0) & ~self.is_saddle[slot[owners]])
            known = taken(self.populations, slot[owners[rows]])
            found[rows] |= across(np.logical_and, totals(np.abs(populations[rows] - known)) <= _NEAR * totals(known))
        return found

    def add(self, owners: Array, roots: Array, is_bracketed: bool = False) -> None:
        """Those that are finite and new. One of a continuum is only kept if a change of sign led to it."""
        kept = np.flatnonzero(np.isfinite(roots[:, 0]))
        for slot in self._slots:
            known = np.flatnonzero((entries := slot[owners[kept]]) >= 0)
            is_known = self._are_same(taken(roots, kept[known]), taken(self.populations, entries[known]))
            kept = np.delete(kept, known[is_known])
        turns = self._distinct(owners, roots, kept)
        if not turns:
            return
        kept = np.concatenate(turns)
        points, populations = self._points.at(owners[kept]), taken(roots, kept)
        multipliers = multipliers_at(self._batch, points, populations)
        is_wanted = ~multipliers.is_singular | is_bracketed | has_scalar_D(points)
        places = np.cumsum(is_wanted) - 1 + len(self.owners)
        for turn in np.split(np.arange(len(kept)), np.cumsum([len(turn) for turn in turns[:-1]], dtype=int)):
            self._place(owners[kept[turn[is_wanted[turn]]]], places[turn[is_wanted[turn]]])
        wanted = np.flatnonzero(is_wanted)
        self.owners = np.concatenate([self.owners, owners[kept[wanted]]])
        self.populations = np.hstack([self.populations.T, taken(populations, wanted).T]).T
        pairs = zip(self.multipliers, multipliers, strict=True)
        self.multipliers = Multipliers(*(np.concatenate([old, new[wanted]]) for old, new in pairs))

    def _distinct(self, owners: Array, roots: Array, rows: Array) -> list[Array]:
        """These rows without repeats, in turns that have no point twice."""
        turns = []
        while len(rows):
            first = np.full(self.count, len(owners))
            np.minimum.at(first, owners[rows], rows)
            leaders = first[owners[rows]]
            turns.append(rows[leaders == rows])
            rows, leaders = rows[leaders != rows], leaders[leaders != rows]
            rows = rows[~self._are_same(taken(roots, rows), taken(roots, leaders))]
        return turns

    def _are_same(self, first: Array, second: Array) -> Array:
        totals = self._batch.species.totals
        return across(np.logical_and, totals(np.abs(first - second)) <= _SAME * totals(first))

    def _place(self, owners: Array, entries: Array) -> None:
        """Each in its point's first free slot."""
        for slot in self._slots:
            is_free = slot[owners] < 0
            slot[owners[is_free]] = entries[is_free]
            owners, entries = owners[~is_free], entries[~is_free]
        if len(owners):
            self._slots.append(np.full(self.count, -1))
            self._slots[-1][owners] = entries
