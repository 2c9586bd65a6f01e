"""Text split into cells at commas, tabs, semicolons or spaces."""

import csv
import re
from itertools import islice

from ddproj._errors import ModelError
from ddproj.doubts import Doubt, warn
from ddproj.tables import _limits
from ddproj.tables._cells import is_number, is_stand_in
from ddproj.tables._layout import all_words
from ddproj.tables._sheet import Sheet, trimmed

_DECLARED = re.compile(r'"?sep=([,;\t|])"?[,;\t ]*\n', re.IGNORECASE)  # Excel's own hint
_QUOTED = re.compile(r'"[^"]*"')
_PADDING_TAB = re.compile(r"(?<=[,;])\t|\t(?=[,;])")
_COMMENT = re.compile(r"#+(\s|$)|#[^,;\t|]*$")  # but "#3,12" and "#N/A,12" are rows
_INVISIBLE = ("\u200b", "\u200e", "\u200f", "\u2060", "\ufeff")
_SAMPLED_LINES, _SAMPLED_LENGTH = 200, 10_000  # enough to outvote any titles, and quick in a huge file


def split_text(text: str, source: str) -> Sheet:
    """The delimiter is Excel's declared one, or the one that most lines have. Comments and empty rows are dropped."""
    _limits.check_size(source, text.count("\n"), _limits.ROWS, "rows")
    for character in _INVISIBLE:
        text = text.replace(character, "")
    declared = _DECLARED.match(text)
    lines = (text[declared.end() - 1 :] if declared else text).split("\n")
    comments = _comments(lines) if "#" in text else {}
    for k in comments:
        lines[k] = ""
    sample = [line.strip(" ")[:_SAMPLED_LENGTH] for line in islice(filter(str.strip, lines), _SAMPLED_LINES)]
    delimiter = declared[1] if declared else _delimiter(sample)
    if comments and sample:
        _review_comments(comments, lines, delimiter, source)
    cells = sum(len(line.split()) for line in lines) if delimiter == " " else text.count(delimiter)
    _limits.check_size(source, cells, _limits.CELLS, "cells")

    sheet = Sheet(source, [], [], delimiter, quoted=bool(sample) and sample[-1].startswith('"'))
    # Strict, because an unclosed quote would otherwise swallow the rows below it in silence.
    reader = csv.reader(
        (_tidy(line, delimiter) + "\n" for line in lines),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=True,
    )
    line = 1
    try:
        for cells_read in reader:
            row = list(map(str.strip, cells_read))
            if any(row):
                sheet.rows.append(row)
                sheet.lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        cause = "a cell is too long" if "limit" in str(error) else "a quote is misplaced or never closed"
        raise ModelError(f"{source}, row {line}: {cause}") from None
    sheet.comments = {k + 1: text for k, text in comments.items()}
    return trimmed(sheet)


def _comments(lines: list[str]) -> dict[int, str]:
    """The lines that begin with # outside any quotes, by position."""
    found, in_quotes = {}, False
    for k, line in enumerate(lines):
        if line.startswith("#") and not in_quotes and _COMMENT.match(line) and not is_stand_in(line.strip()):
            found[k] = line.lstrip("#").strip()
        elif line.count('"') % 2:
            in_quotes = not in_quotes
    others = sum(1 for line in lines if line.strip()) - len(found)
    # Under a lone header, they are rows with labels such as "# 1".
    return found if others > 1 or not all_words([line for k, line in enumerate(lines) if k not in found]) else {}


def _review_comments(comments: dict[int, str], lines: list[str], delimiter: str, source: str) -> None:
    """Put back a header that numpy.savetxt wrote as a comment, and name any row of data that is commented out."""

    def cells(line: str) -> list[str]:
        return [cell.strip(' "') for cell in line.split(None if delimiter == " " else delimiter)]

    first = next(k for k, line in enumerate(lines) if line.strip())
    top = cells(lines[first])
    above = cells(comments.get(first - 1, ""))
    if not all_words(top) and all_words(above) and len(above) == len(top):
        lines[first - 1] = comments[first - 1]
    for k, comment in comments.items():
        row = cells(comment)
        if k > first and len(row) == len(top) and 2 * sum(map(is_number, row)) >= len(row):
            warn(f"{source}, row {k + 1}", Doubt("row-commented-out"))


def _delimiter(sample: list[str]) -> str:
    """Tabs and semicolons outrank commas, which may be decimal; commas outrank spaces."""
    lines = [_QUOTED.sub("q", line) for line in sample]

    def in_most(mark: str, among: list[str]) -> bool:
        return 2 * sum(mark in line for line in among) >= max(len(among), 1)

    if in_most("\t", [_PADDING_TAB.sub("", line.strip()) for line in lines]):
        return "\t"
    for mark in ";,|":
        if in_most(mark, lines):
            return mark
    if in_most("\t", lines):
        return "\t"
    return " " if in_most(" ", lines) else ","


def _tidy(line: str, delimiter: str) -> str:
    """Drop the padding after a closing quote, which the csv module would refuse."""
    if delimiter == " ":
        return " ".join(line.split())
    return re.sub(f'" +(?=[{delimiter}]|$)', '"', line) if '" ' in line else line
