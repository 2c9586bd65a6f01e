"""A sheet of text cells, and the strict reading of those cells as numbers."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ddproj._errors import ModelError
from ddproj.tables._cells import GROUPED, MINUS, NUMBER, TWO_READINGS, is_hole, is_word, shown

_NUMERALS = re.compile(r"[0-9eE+\-.,\n]*")


@dataclass
class Sheet:
    """The rows that are not empty, with their cells stripped of spaces."""

    source: str
    rows: list[list[str]]
    lines: list[int]  # each row's number as the user sees it
    delimiter: str = ""
    first_column: int = 1  # likewise for the first column kept
    quoted: bool = False  # whether rows begin with a quote, as R's row names do
    comments: dict[int, str] = field(default_factory=dict)  # the lines that were skipped as such, by their numbers

    def place(self, row: int, column: int) -> str:
        return f"{self.source}, row {self.lines[row]}, column {column + self.first_column}"

    def numbers(self, cells: list[str], place: Callable[[int], str], missing_ok: bool = False) -> NDArray[np.float64]:
        """Some of this sheet's cells as finite numbers; `place(k)` says where cell k is."""
        values = self._all_at_once(cells)
        if values is not None:
            return values
        values = np.full(len(cells), math.nan)
        if missing_ok and (holes := set(filter(is_hole, {cell for cell in cells if not cell[-1:].isdigit()}))):
            filled = [k for k, cell in enumerate(cells) if cell not in holes]
            if filled:
                values[filled] = self.numbers([cells[k] for k in filled], lambda k: place(filled[k]))
            return values
        for k, cell in enumerate(cells):
            try:
                values[k] = self._number(cell)
            except ValueError as error:
                raise ModelError(f"{place(k)}: {error}") from None
        return values

    def _all_at_once(self, cells: list[str]) -> NDArray[np.float64] | None:
        """The common case, many times faster than `_number`; None wherever there is any doubt."""
        text = "\n".join(cells).translate(MINUS)
        if not _NUMERALS.fullmatch(text):
            return None
        if ("," in text and not self._comma_is_decimal) or ("." in text and not self._point_is_decimal):
            return None
        try:
            values = np.array(text.replace(",", ".").split("\n"), dtype=float)
        except ValueError:
            return None
        return values if len(values) == len(cells) and np.isfinite(values).all() else None

    def _number(self, cell: str) -> float:
        """One cell, with the sheet's own decimal mark. A ValueError says why it is no number, or could be two."""
        if is_hole(cell):
            raise ValueError(f"a number is missing ({shown(cell) if cell else 'the cell is blank'})")
        text = cell.translate(MINUS)
        if not NUMBER.fullmatch(text):
            hint = "; write it without thousands separators" if GROUPED.fullmatch(text) else ""
            raise ValueError(f"{shown(cell)} is not a number{hint}")
        if TWO_READINGS.fullmatch(text) and not (self._comma_is_decimal if "," in text else self._point_is_decimal):
            whole, decimal = re.sub("[.,]", "", text), text.replace(",", ".")
            raise ValueError(f"{shown(cell)} could be {whole} or {decimal}; write {whole}, or {text}0 for the decimal")
        if "," in text and not self._comma_is_decimal:
            raise ValueError(f"{shown(cell)} has a decimal comma, but other numbers have a decimal point")
        value = float(text.replace(",", "."))
        if not math.isfinite(value):
            raise ValueError(f"{shown(cell)} is too large")
        return value

    @cached_property
    def _comma_is_decimal(self) -> bool:
        return self._shows_decimal(",") and not self._shows_decimal(".")

    @cached_property
    def _point_is_decimal(self) -> bool:
        # Semicolons come from the countries that write a thousand as 1.000.
        return self._shows_decimal(".") or not (self.delimiter == ";" or self._shows_decimal(","))

    def _shows_decimal(self, mark: str) -> bool:
        """Whether some number, such as 0,5, can only be using `mark` for decimals."""
        cells = (cell.translate(MINUS) for row in self.rows if mark in "".join(row) for cell in row)
        return any(mark in cell[:-1] and NUMBER.fullmatch(cell) and not TWO_READINGS.fullmatch(cell) for cell in cells)


def filled_width(row: list[str]) -> int:
    """The length of a row without its trailing blanks."""
    width = len(row)
    while width and not row[width - 1]:
        width -= 1
    return width


def trimmed(sheet: Sheet) -> Sheet:
    """The sheet without the empty columns on its left. An empty sheet is an error."""
    if not sheet.rows:
        raise ModelError(f"{sheet.source}: the file is empty")
    # A title in the corner of a sheet may stand to the left of the table below it.
    filled = ([cell for cell in row if cell] for row in sheet.rows)
    first = next((k for k, cells in enumerate(filled) if len(cells) > 1 or not is_word(cells[0])), 0)
    if not any(row[0] for row in sheet.rows[first:]):
        margin = min(next(k for k, cell in enumerate(row) if cell) for row in sheet.rows[first:])
        kept = [k for k, row in enumerate(sheet.rows) if any(row[margin:])]
        sheet.rows, sheet.lines = [sheet.rows[k][margin:] for k in kept], [sheet.lines[k] for k in kept]
        sheet.first_column += margin
    return sheet
