"""Which of a point's equilibria is reported, and which is the threshold below it."""

import numpy as np

from ddproj._arrays import Array
from ddproj.analysis._equilibria.catalogue import Catalogue
from ddproj.dynamics import Batch
from ddproj.engine import Points
from ddproj.linalg import across, row_sums, taken, uneven_vector

_TIED = 1e-8  # totals this close, as a share of either, are the same but for the error of their solution

# Rules of thumb, for following a community from its start.
_TRACE = 1e-6  # of each species' largest equilibrium: it is added, so that none is absent
_STEPS_AT_ONCE, _MOST_ROUNDS = 48, 80
_ARRIVED, _NEARING = 0.02, 0.5  # distances from an equilibrium, as shares of the species' largest


class Selection:
    def __init__(self, batch: Batch) -> None:
        self._batch, self._species = batch, batch.species

    def reported(self, points: Points, found: Catalogue) -> Array:
        """By point, an entry or -1. It is no saddle if there is such a one, then has most species, and then is largest.

        But the totals of different species cannot be compared. So where attractors differ in their species, it is the
        one that the model's own start leads to, if that leads to any. So it is where their totals are the same, as in
        an epidemic that kills nobody. Failing that, uneven weights break the tie, and rounding does not.
        """
        is_present = self._species.totals(found.populations) > 0
        is_attractor, cannot_be_invaded = ~found.is_saddle, ~found.multipliers.is_invadable
        if not found.has_rivals:
            return found.best()
        totals, weights = found.totals, 1 + _TIED * uneven_vector(found.populations.shape[1])
        chosen = found.best(
            is_attractor, cannot_be_invaded, row_sums(is_present * 1), row_sums(found.populations * weights)
        )
        leaders = chosen[found.owners]
        is_tied = (np.abs(totals - totals[leaders]) <= _TIED * totals) & (leaders != np.arange(len(leaders)))
        differs = across(np.logical_or, is_present != taken(is_present, leaders))
        if len(rows := np.flatnonzero(found.sum_by_point(is_attractor & (differs | is_tied)))):
            reached = self._reached(points, found, rows)
            chosen[rows] = np.where(reached >= 0, reached, chosen[rows])
        return chosen

    def threshold(self, found: Catalogue, chosen: Array, persists: Array) -> Array:
        """By point, an entry or -1: the lowest saddle, up to the reported total, where a rare population dies out."""
        totals = found.totals
        is_below = found.is_saddle & ~persists[found.owners] & (totals <= totals[chosen[found.owners]])
        return found.best(-totals, among=is_below)

    def _reached(self, points: Points, found: Catalogue, rows: Array) -> Array:
        """For these points, the attractor that half steps lead to; or -1."""
        species, place = self._species, np.full(points.count, -1)
        place[rows] = np.arange(len(rows))
        entries = np.flatnonzero((place[found.owners] >= 0) & ~found.is_saddle)
        owners, ends = place[found.owners[entries]], taken(found.populations, entries)
        scales = np.zeros((len(rows), len(species)))
        np.maximum.at(scales, owners, species.totals(ends))
        populations = self._batch.initial(points[rows]) + _TRACE * species.by_class(scales / species.sizes)
        weights, moving = np.where(scales > 0, 1 / scales, 0)[owners], np.arange(len(rows))
        distances = np.full(len(found.owners), np.inf)
        for _ in range(_MOST_ROUNDS):
            populations[moving] = self._batch.half_steps(points[rows[moving]], populations[moving], _STEPS_AT_ONCE)
            distances[entries] = row_sums(species.totals(np.abs(populations[owners] - ends)) * weights)
            has_arrived = np.bincount(owners, distances[entries] < _ARRIVED, len(rows)) > 0
            if not len(moving := moving[~has_arrived[moving]]):
                break
            entries, owners, ends, weights = (each[~has_arrived[owners]] for each in (entries, owners, ends, weights))
        return found.best(-distances, among=distances < _NEARING)[rows]
