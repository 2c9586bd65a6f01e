"""A matrix as R's console prints it: labels such as [1,] and [,1], and wide ones wrapped into blocks."""

import re
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ddproj._errors import ModelError
from ddproj.tables._cells import is_word
from ddproj.tables._sheet import Sheet

Names = tuple[str, ...] | None

_POSITION = re.compile(r"\[[0-9]+,\]|\[,[0-9]+\]")
_SPARSE = re.compile(r"^[0-9]+ x ([0-9]+) sparse Matrix of class.*", re.MULTILINE)  # whose dots are zeros
_KNITTED = re.compile(r"^(##|#>) ", re.MULTILINE)  # what knitr and reprex put before output
_SEARCHED_FOR_TITLE, _SEARCHED_FOR_POSITIONS = 1000, 10_000  # characters: both stand at the top of a printout
_MOST_COLUMNS = 10_000  # a title that claims more must not cost memory


def parse_printed(text: str, source: str) -> tuple[NDArray[np.float64], Names, Names] | None:
    """The values, row names and column names; None for other text, which the reader of delimited files takes."""
    if sparse := _SPARSE.search(text, 0, _SEARCHED_FOR_TITLE):
        text = re.sub(r"(?<= )\.(?=\s|$)", "0", text[: sparse.start()] + text[sparse.end() :])
        positions = "".join(f" [,{k + 1}]" for k in range(min(int(sparse[1]), _MOST_COLUMNS)))
        text = re.sub(r"\n *\n(?= *\[1,\])", f"\n{positions}\n", text, count=1)  # it prints no positions of columns
    has_positions = _POSITION.search(text, 0, _SEARCHED_FOR_POSITIONS) is not None
    if not has_positions and ("\n " not in text or re.search("[,;\t]", text)):
        return None
    sheet = Sheet(source, [], [], " ")
    blocks: list[tuple[list[str], list[int]]] = []  # each header, and the rows of the sheet below it
    for number, line in enumerate(_KNITTED.sub("", text).split("\n"), 1):
        cells = line.split()
        if not cells or cells[0].startswith((">", "#")):
            continue
        if all(map(is_word, cells)) or (not blocks and line.startswith(" ")):
            blocks = [block for block in blocks if block[1]] + [(cells, [])]
        elif blocks:
            blocks[-1][1].append(len(sheet.rows))
            sheet.rows.append(cells)
            sheet.lines.append(number)
        else:
            return None
    if not sheet.rows or not (has_positions or sparse or len(blocks) > 1):
        return None

    labels = [[" ".join(sheet.rows[k][: -len(header)]) for k in rows] for header, rows in blocks]
    if not has_positions and (any(each != labels[0] for each in labels) or not all(labels[0])):
        return None
    parts = [[_values(sheet, k, len(header)) for k in rows] for header, rows in blocks]
    columns = [name for header, _ in blocks for name in header]
    if any(each != labels[0] for each in labels) or len(set(columns)) < len(columns):
        raise ModelError(f"{source}: the blocks of numbers are not parts of one matrix; keep one matrix to a file")
    return np.hstack(parts), _names(labels[0]), _names(columns)


def _values(sheet: Sheet, row: int, width: int) -> NDArray[np.float64]:
    cells = sheet.rows[row]
    # A name may hold spaces, but a position is one word.
    if len(cells) <= width or (len(cells) > width + 1 and _POSITION.fullmatch(cells[0])):
        raise ModelError(f"{sheet.place(row, 0)}: this row has {len(cells) - 1} numbers, but the header has {width}")
    place = partial(sheet.place, row)
    return sheet.numbers(cells[-width:], lambda column: place(column + 1))


def _names(labels: list[str]) -> Names:
    return None if all(map(_POSITION.fullmatch, labels)) else tuple(labels)
