"""The multipliers of an equilibrium: the eigenvalues of the step's Jacobian there.

No class that is empty at an equilibrium gains from a change in the others, so the Jacobian is block triangular. The
empty classes' own block says whether they could invade, and what they would do to the rest does not matter.
"""

from typing import NamedTuple

import numpy as np

from ddproj._arrays import Array
from ddproj.dynamics import Batch
from ddproj.engine import Points
from ddproj.linalg import Operator, across, by_modulus, row_sums

NEUTRAL = 1e-8  # a multiplier this near the unit circle is on it
STABILITIES = ("stable", "neutral", "unstable")
_UNIT = 1e-10  # a multiplier this near to 1 makes the equations singular
_TIED_MODULI = 5e-12  # relative
_RARE = 1e-100  # stands for an absent species, whose rates may be 0 / 0 where there are none at all


class Multipliers(NamedTuple):
    """What they say of each equilibrium.

    Attributes
    ----------
    leading
        Of those with the largest modulus, the rightmost, with no negative imaginary part.
    above_one
        How many are real and above 1. With any, the population runs away rather than swinging round: it is a saddle.
    is_invadable
        Whether a class that is empty would increase.
    gap
        How far the nearest is from 1.
    """

    leading: Array
    above_one: Array
    is_invadable: Array
    gap: Array

    @property
    def is_singular(self) -> Array:
        """As it is where the equilibrium does not stand alone."""
        return self.gap < _UNIT


def stability_codes(moduli: Array) -> Array:
    """Positions among the `STABILITIES`."""
    return (moduli - 1 >= -NEUTRAL) * 1 + (moduli - 1 > NEUTRAL)


def nearly_absent(batch: Batch, populations: Array) -> Array:
    """With each absent species vanishingly rare instead."""
    if len(batch.species) == 1:
        return populations
    return np.where(batch.species.by_class(batch.species.totals(populations) == 0), _RARE, populations)


def empty_entries(batch: Batch, points: Points, populations: Array) -> Array:
    """Of the whole state. The far tail of a size distribution may be zero too, but is no block of its own."""
    is_empty = batch.states(points, populations) == 0
    if not batch.stores_jacobians:
        is_empty &= (batch.species.totals(populations) == 0).any(axis=1)[:, None]
    return is_empty


def multipliers_at(batch: Batch, points: Points, populations: Array) -> Multipliers:
    """Of these equilibria, from the eigenvalues of both blocks."""
    jacobians = batch.jacobians(points, nearly_absent(batch, populations))
    is_empty, is_invadable = empty_entries(batch, points, populations), np.zeros(points.count, bool)
    if not len(rows := np.flatnonzero(across(np.logical_or, is_empty))):
        values = jacobians.eigenvalues()
    else:
        of_present, of_empty = jacobians.restricted(~is_empty), jacobians[rows].restricted(is_empty[rows]).eigenvalues()
        values = np.pad(of_present.eigenvalues(), ((0, 0), (0, of_empty.shape[1])))
        values[rows, -of_empty.shape[1] :], is_invadable[rows] = (
            of_empty,
            across(np.logical_or, _is_above_one(of_empty)),
        )
    real, imaginary = np.asfortranarray(values.real), np.abs(values.imag, order="F")
    squares = real * real + imaginary * imaginary
    is_outermost = squares >= across(np.maximum, squares)[:, None] * (1 - 2 * _TIED_MODULI)
    rightmost = across(np.maximum, np.where(is_outermost, real, -np.inf))
    height = across(np.maximum, imaginary * (is_outermost & (real == rightmost[:, None])))
    return Multipliers(
        np.where(rightmost > -np.inf, rightmost + 1j * height, complex(np.nan, np.nan)),
        row_sums(((real > 1 + NEUTRAL) & (imaginary < NEUTRAL)) * 1),
        is_invadable,
        across(np.minimum, np.abs(real - 1) + imaginary),
    )


def _is_above_one(values: Array) -> Array:
    return (values.real > 1 + NEUTRAL) & (np.abs(values.imag) < NEUTRAL)


def listed_multipliers(jacobian: Operator, is_empty: Array, is_smooth: bool = False) -> Array:
    """Of one equilibrium, by falling modulus."""
    blocks = [jacobian.restricted(kept) for kept in (~is_empty, is_empty) if kept.any()]
    values = np.concatenate([block.eigenvalues(is_smooth) for block in blocks])
    return values[by_modulus(values)]
