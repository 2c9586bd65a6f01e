"""A matrix from a file, with names on both sides, one or neither."""

import math
import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddproj._errors import ModelError
from ddproj.tables._cells import as_name, is_hole, is_word
from ddproj.tables._file import read_content
from ddproj.tables._formats.comadre import is_matrix_string, parse_matrix_string
from ddproj.tables._formats.console import parse_printed
from ddproj.tables._formats.delimited import split_text
from ddproj.tables._layout import all_words, are_row_names, counts_up, find_top, usual_width
from ddproj.tables._sheet import Sheet, filled_width
from ddproj.tables._summaries import TOTAL
from ddproj.tables._text import FilePath

_AGE_CLASS = re.compile("[0-9]+ ?([-\u2013] ?[0-9]+|[+])|[<>]=? ?[0-9]+")


class LabelledMatrix(NamedTuple):
    """Finite numbers in two dimensions, not necessarily square."""

    values: NDArray[np.float64]
    row_names: tuple[str, ...] | None = None
    column_names: tuple[str, ...] | None = None

    def squared(self) -> "LabelledMatrix":
        """The reading to take where only a square matrix will do."""
        return self


class _FlatMatrix(LabelledMatrix):
    """One run of numbers in brackets: a list, or a square matrix row by row, as Rcompadre writes it."""

    def squared(self) -> LabelledMatrix:
        side = math.isqrt(self.values.size)
        return LabelledMatrix(self.values.reshape(side, side)) if side**2 == self.values.size else self


def from_string(text: str, source: str) -> LabelledMatrix:
    values = parse_matrix_string(text, source)
    return _FlatMatrix(values) if len(values) == 1 else LabelledMatrix(values)


def read_matrix(path: FilePath) -> LabelledMatrix:
    """The matrix in a delimited text file or a workbook, or a file holding one COMADRE string."""
    source, content = str(path), read_content(path)
    if isinstance(content, str) and is_matrix_string(content):
        return from_string(content, source)
    if isinstance(content, str) and (printed := parse_printed(content, source)):
        return LabelledMatrix(*printed)
    sheet = content if isinstance(content, Sheet) else split_text(content, source)
    if len(sheet.rows) == 1 and filled_width(sheet.rows[0]) == 1 and is_matrix_string(sheet.rows[0][0]):
        return from_string(sheet.rows[0][0], source)

    width = usual_width(sheet)
    header, start = find_top(sheet, width)
    if _is_numbered_header(sheet, start, width):
        header, start = start, start + 1
    if start == len(sheet.rows):
        raise ModelError(f"{source}: there are no rows of numbers")
    _check_rectangle(sheet, start, width)
    column_names, named_rows = _names(sheet, header, start, width)
    skip = int(named_rows)
    if width - skip == 1:
        _check_no_gaps(sheet, start, skip)
    values = np.empty((len(sheet.rows) - start, width - skip))
    for k in range(start, len(sheet.rows)):
        values[k - start] = _row_values(sheet, k, skip, width)
    row_names = tuple(as_name(row[0]) for row in sheet.rows[start:]) if named_rows else None
    column_names = column_names and tuple(map(as_name, column_names))
    for names, kind in ((row_names, "row"), (column_names, "column")):
        if names and len(names) > 1 and TOTAL.fullmatch(names[-1]):
            raise ModelError(f"{source}: the last {kind}, {names[-1]!r}, is no part of a matrix; remove it")
    return LabelledMatrix(values, row_names, column_names)


def _row_values(sheet: Sheet, row: int, skip: int, width: int) -> NDArray[np.float64]:
    return sheet.numbers(sheet.rows[row][skip:width], lambda column: sheet.place(row, column + skip))


def _is_numbered_header(sheet: Sheet, k: int, width: int) -> bool:
    """Whether row k, which holds numbers, names the columns: ",0,1,2", or "age,1,2,3+"."""
    if k + 1 >= len(sheet.rows):
        return False
    row = sheet.rows[k][: filled_width(sheet.rows[k])]
    if any(map(is_hole, row[1:])):
        return False
    side = [below[0] for below in sheet.rows[k + 1 :]]
    if len(row) == width - 1:
        return row == side and are_row_names(sheet, side)
    if len(row) != width or width < 2:
        return False
    if row[0]:
        return all_words(row[:1]) and width > 2 and row[1:] == side
    # Otherwise the blank corner is a missing number.
    return row[1:] == side or all(map(is_word, side)) or (counts_up(row[1:]) and counts_up(side))


def _check_rectangle(sheet: Sheet, start: int, width: int) -> None:
    for k in range(start, len(sheet.rows)):
        row = sheet.rows[k]
        if len(row) < width or filled_width(row) > width:
            found = filled_width(row)
            raise ModelError(
                f"{sheet.place(k, min(found, width))}: this row has {found} cells, but others have {width}"
            )


def _names(sheet: Sheet, header: int | None, start: int, width: int) -> tuple[tuple[str, ...] | None, bool]:
    """The column names, and whether the first column names the rows."""
    side = [row[0] for row in sheet.rows[start:]]
    in_words = width > 1 and all(all_words([cell]) or _AGE_CLASS.fullmatch(cell) for cell in side)
    if header is None:
        return None, in_words
    top = sheet.rows[header][: filled_width(sheet.rows[header])]
    if len(top) == width and all(top[1:]):
        if not top[0] and "" in side:
            raise ModelError(f"{sheet.place(start + side.index(''), 0)}: this row has no name")
        if not top[0] and not all(cell.isdigit() or is_word(cell) for cell in side) and top[1:] != side:
            raise ModelError(f"{sheet.place(header, 0)}: this column holds numbers, but has no name")
        named_rows = not top[0] or in_words or top[1:] == side
        return tuple(top[named_rows:]), named_rows
    # A header one cell short is R's write.table. Padded with blanks, it is a title in a spreadsheet.
    padded = len(sheet.rows[header]) >= width
    if len(top) == width - 1 and all(top) and not padded:
        if are_row_names(sheet, side) and (in_words or top == side or counts_up(side)):
            return tuple(top), True
        whole = all(cell.lstrip("-").isdigit() for row in sheet.rows[start:] for cell in row[:width])
        if len(side) != width or (whole and sheet.delimiter == "," and width == 2):
            raise ModelError(
                f"{sheet.place(header, len(top))}: the header has {len(top)} cells, but the rows have "
                f"{width}; name every column, remove a title, or change decimal commas to points"
            )
    elif len(top) > width and sum(map(bool, top)) > 1 and len(sheet.rows[start]) >= len(top):
        raise ModelError(f"{sheet.place(start, width)}: a number is missing (the cell is blank)")
    elif len(top) == width + 1 and len(side) == width + 1 - in_words:
        raise ModelError(f"{sheet.place(start, width)}: this row has {width} cells, but the header has {len(top)}")
    return None, in_words  # what looked like a header is a title


def _check_no_gaps(sheet: Sheet, start: int, named_rows: int) -> None:
    """In a bare column, an empty row is a blank among the numbers: skipping it would shift the rest."""
    for above, below in pairwise(sheet.lines[start:]):
        if not named_rows and not sheet.comments.keys() >= set(range(above + 1, below)):
            raise ModelError(
                f"{sheet.source}, row {above + 1}, column {sheet.first_column}: a number is missing (the cell is blank)"
            )
