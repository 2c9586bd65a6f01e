"""Gram-Schmidt for many Krylov bases. They are taken one at a time, so that each stays in the cache."""

import math

from ddproj.engine._routines import records
from ddproj.engine._simd.lanes import fill, sum_across
from ddproj.engine._simd.memory import ROWS, integers, numbers, record_view
from ddproj.linalg import BASIS_PADDING

_call_at, _groups = record_view(records.GRAM_SCHMIDT.fields), ROWS[BASIS_PADDING, BASIS_PADDING]


def extend_bases(address: int) -> None:
    """With V a basis and w a vector: c = V' w and w <- w - V c, twice over, and then w / |w| joins the basis."""
    call = _call_at(address)
    length, groups, overlaps = call.length, call.padded // BASIS_PADDING, numbers(call.scratch_at)
    for row in range(call.count):
        basis_at = call.bases_at + 8 * integers(call.chosen_at)[row] * call.room * call.padded
        basis, new_at = _groups(basis_at), basis_at + 8 * length * call.padded
        new, coordinates = _groups(new_at), numbers(call.coordinates_at + 8 * row * (length + 1))
        for k in range(call.size):
            numbers(new_at)[k] = numbers(call.vectors_at + row * call.vector_step + k * call.entry_step)[0]
        for _ in range(2):
            for j in range(length):
                products = fill(new[0], 0.0)
                for k in range(groups):
                    products = products + basis[j * groups + k] * new[k]
                overlaps[j] = sum_across(products)
            for j in range(length):
                overlap = overlaps[j]
                coordinates[j] += overlap
                for k in range(groups):
                    new[k] = new[k] - overlap * basis[j * groups + k]
        squares = fill(new[0], 0.0)
        for k in range(groups):
            squares = squares + new[k] * new[k]
        coordinates[length] = math.sqrt(sum_across(squares))
        scale = 1.0 / fill(squares, coordinates[length])
        for k in range(groups):
            new[k] = new[k] * scale
