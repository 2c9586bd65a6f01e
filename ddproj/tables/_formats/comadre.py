"""Matrices written on one line, as the COMADRE and COMPADRE databases do: "[0 1.2; 0.5 0]"."""

import re
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ddproj._errors import ModelError
from ddproj.tables import _limits
from ddproj.tables._sheet import Sheet

_BETWEEN_ROWS = re.compile(r"\]\s*,?\s*\[")


def _unnested(text: str) -> str:
    """Rows in brackets of their own, as Python and NumPy print them, with semicolons instead."""
    text = text.strip()
    inside = text[1:-1].strip().removesuffix(",")
    is_nested = text[:1] + text[-1:] == inside[:1] + inside[-1:] == "[]"
    return _BETWEEN_ROWS.sub(";", inside) if is_nested else text


def is_matrix_string(text: str) -> bool:
    """Whether the text is one pair of square brackets and what they hold."""
    text = _unnested(text)
    return text.startswith("[") and text.endswith("]") and text.count("[") == text.count("]") == 1


def parse_matrix_string(text: str, source: str) -> NDArray[np.float64]:
    """Rows end at semicolons, or else at line ends. All must have one length."""
    if not is_matrix_string(text):
        raise ModelError(f'{source}: a matrix in a string must look like "[0 1.2; 0.5 0]"')
    _limits.check_size(source, sum(map(text.count, " ,;\t\n")), _limits.CELLS, "cells")
    inside = _unnested(text)[1:-1]
    lines = [line.strip() for line in re.split(";" if ";" in inside else "\n", inside) if line.strip()]
    if not lines:
        raise ModelError(f"{source}: the matrix is empty")
    # Commas, where there are any, separate entries. "0,5 1,2" then fails on "5 1", as it should.
    rows = [[cell.strip() for cell in line.split(",")] if "," in inside else line.split() for line in lines]
    sheet = Sheet(source, rows, list(range(1, len(rows) + 1)))
    for k, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise ModelError(
                f"{sheet.place(k, min(len(row), len(rows[0])))}: "
                f"this row has {len(row)} entries, but row 1 has {len(rows[0])}"
            )
    return np.array([sheet.numbers(row, partial(sheet.place, k)) for k, row in enumerate(rows)])
