"""A matrix from a Python object. pandas and SciPy are recognised by their methods, not imported."""

import numbers
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ddproj._errors import ModelError
from ddproj.tables import _limits
from ddproj.tables._cells import as_cell, is_hole, shown, with_r_na_missing
from ddproj.tables._matrix import LabelledMatrix, from_string


def as_matrix(value: Any, place: str) -> LabelledMatrix:
    """A copy of a COMADRE string, a data frame or a sparse matrix. `Checker.cells` reads lists and plain arrays."""
    if isinstance(value, str):
        return from_string(value, place)
    shape: tuple[int, ...] = getattr(value, "shape", ())
    if len(shape) != 2:
        raise ModelError(f"{place}: a matrix has 2 dimensions, but this has {len(shape)}")
    _limits.check_size(place, int(shape[0]) * int(shape[1]), _limits.CELLS, "cells")
    if hasattr(value, "columns") and hasattr(value, "index"):
        return LabelledMatrix(_values(value.to_numpy(), place), _names(value.index), _names(value.columns))
    return LabelledMatrix(_values(np.asarray(value.toarray() if hasattr(value, "toarray") else value), place))


def _names(labels: Any) -> tuple[str, ...] | None:
    return tuple(map(str, labels)) if all(isinstance(label, str) for label in labels) else None


def _values(rows: Any, place: str) -> NDArray[np.float64]:
    if rows.dtype.kind not in "iuf":
        rows = [[_entry(cell, place, r, c) for c, cell in enumerate(row, 1)] for r, row in enumerate(rows, 1)]
    values = with_r_na_missing(np.array(rows, dtype=float, order="C"))
    if values.size == 0:
        raise ModelError(f"{place}: the matrix is empty")
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        cause = "a number is missing (NaN)" if np.isnan(values[row, column]) else "the number is not finite"
        raise ModelError(f"{place}, row {row + 1}, column {column + 1}: {cause}")
    return values


def _entry(cell: Any, place: str, row: int, column: int) -> float:
    if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
        try:
            return float(cell)
        except OverflowError:
            return np.inf
    text = as_cell(cell)
    kind = "text, not a number" if isinstance(cell, str) else "not a number"
    cause = "a number is missing" if is_hole(text) else f"{shown(text)} is {kind}"
    raise ModelError(f"{place}, row {row}, column {column}: {cause}")
