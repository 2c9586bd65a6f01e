"""Where a sheet's titles end, and which row and column hold names."""

from collections import Counter

from ddproj.tables._cells import is_word
from ddproj.tables._sheet import Sheet, filled_width

_TOP = 100  # rows searched for a header, far more than any titles take


def usual_width(sheet: Sheet) -> int:
    """The commonest width of the rows of data, which titles must not outvote."""
    rows = [row for row in sheet.rows[: 2 * _TOP] if not all_words(row)] or sheet.rows[: 2 * _TOP]
    counts = Counter(map(filled_width, rows))
    return max(counts, key=lambda width: (counts[width], width))


def all_words(row: list[str]) -> bool:
    """Whether a row can be a title or header. One of "5%" or "1/2" alone is spoilt data instead."""
    return all(is_word(cell) for cell in row if cell) and any(map(str.isalpha, "".join(row)))


def find_top(sheet: Sheet, width: int) -> tuple[int | None, int]:
    """The header in words, if there is one, and the first row below the titles and that header."""
    rows = sheet.rows[:_TOP]
    start = 0  # of the present run of rows in words
    for k, row in enumerate(rows):
        if all_words(row):
            continue
        header = _best_header(rows, range(start, k), width)
        if header is not None and not _is_note(row, width):
            return header, header + 1
        if not _is_note(row, width):
            break
        start = k + 1
    # With no header, a row that holds a number is data: skipping it could lose a number.
    first = next((k for k, row in enumerate(rows) if not all_words(row)), None)
    if first is None:
        header = next((k for k, row in enumerate(rows) if filled_width(row) >= width), 0)
        return header, header + 1
    header = _best_header(rows, range(first), width)
    return (None, first) if header is None else (header, header + 1)


def _is_note(row: list[str], width: int) -> bool:
    """A line such as "Year:, 2020" above the header: a word first, and narrower than the data."""
    return is_word(row[0]) and filled_width(row) < width


def _best_header(rows: list[list[str]], candidates: range, width: int) -> int | None:
    """The lowest row that names every column, or failing that most of them."""

    def names(k: int) -> int:
        return sum(map(bool, rows[k]))

    def named(k: int) -> int:
        """A column of row names counts without a name. A row with a blank elsewhere may be data."""
        return min(names(k) + (not rows[k][0] or len(rows[k]) < width), width)

    wide = [k for k in candidates if 2 * names(k) >= width and (names(k) > 1 or width <= 2)]
    return max(wide, key=lambda k: (named(k), k), default=None)


def counts_up(cells: list[str]) -> bool:
    """Whether these are the names that R (from 1) and pandas (from 0) give by default."""
    return any(all(cell == str(k) for k, cell in enumerate(cells, first)) for first in (0, 1))


def are_row_names(sheet: Sheet, cells: list[str]) -> bool:
    """Whether a first column that the header leaves out is the row names of R's write.table."""
    if len(set(cells)) < len(cells):
        return False
    # Between commas, an extra cell in every row may be a decimal comma instead.
    return sheet.quoted or all(map(is_word, cells)) or (sheet.delimiter != "," and counts_up(cells))
