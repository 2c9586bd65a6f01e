"""The cells of an Excel workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from ddproj._errors import ModelError
from ddproj.doubts import Doubt, warn
from ddproj.tables import _limits
from ddproj.tables._cells import as_cell
from ddproj.tables._sheet import Sheet, trimmed

_FORMULA = re.compile(rb"<(?:\w{1,20}:)?f[ >/]")


def split_workbook(data: bytes, source: str, title: str | None = None) -> Sheet:
    """The sheet with this title, or else the first visible one that holds anything."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            has_formulas = _inspect(data, source)
            with closing(_open(data, values=True)) as book:
                sheets = [sheet for sheet in _candidates(book, title, source) if _in_use(sheet, source)]
                if not sheets:
                    raise ModelError(f"{source}: the {'workbook' if title is None else 'sheet'} is empty")
                rows = dict(_rows(sheets[0], source))
            if has_formulas:
                _check_formulas(data, sheets[0].title, rows, source)
    except ModelError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in zipfile, XML or openpyxl
        raise ModelError(f"{source}: not a readable .xlsx workbook; save it as .xlsx or CSV") from error
    if len(sheets) > 1:
        warn(source, Doubt("several-sheets", count=len(sheets), title=sheets[0].title))
    # A sheet has no ragged rows, only blank cells.
    width = max(map(len, rows.values()))
    _limits.check_size(source, width * len(rows), _limits.CELLS, "cells")
    return trimmed(Sheet(source, [row + [""] * (width - len(row)) for row in rows.values()], list(rows)))


def _candidates(book: Any, title: str | None, source: str) -> list[Any]:
    """Excel lets no two titles differ only in case."""
    if title is None:
        return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if found := [sheet for sheet in book.worksheets if sheet.title.strip().casefold() == str(title).strip().casefold()]:
        return found[:1]
    raise ModelError(f"{source}: there is no sheet {title!r}; it has {', '.join(map(repr, book.sheetnames))}")


def _inspect(data: bytes, source: str) -> bool:
    """Refuse an archive that would unzip to a flood. True if it has formulas."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        _limits.check_size(source, len(parts), _limits.WORKBOOK_PARTS, "parts in a workbook")
        _limits.check_size(source, sum(p.file_size for p in parts), _limits.WORKBOOK_BYTES, "bytes unzipped")
        has_formulas = False
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("Excel only deflates, and other methods unzip without a bound")
            with archive.open(part) as file:
                content = file.read(part.file_size + 1)  # bounded even if the stated size is false
            if part.filename.endswith((".xml", ".rels")):
                if b"<!ENTITY" in content.replace(b"\x00", b""):
                    raise ValueError("XML entities can expand without a bound")
                has_formulas = has_formulas or _FORMULA.search(content) is not None
    return has_formulas


def _open(data: bytes, values: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)


def _in_use(sheet: Any, source: str) -> bool:
    return next(_rows(sheet, source), None) is not None


def _rows(sheet: Any, source: str) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # some programs state the extent wrongly
    cells = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values)
        _limits.check_size(source, cells, _limits.CELLS, "cells")
        _limits.check_size(source, line, _limits.ROWS, "rows")
        row = [as_cell(value) for value in values]
        if any(row):
            yield line, row


def _check_formulas(data: bytes, title: str, rows: dict[int, list[str]], source: str) -> None:
    """A formula that was never calculated looks blank, and a whole row of them would vanish."""
    with closing(_open(data, values=False)) as book:
        for line, written in _rows(book[title], source):
            values = rows.get(line, [])
            for column, cell in enumerate(written):
                blank = column >= len(values) or not values[column]
                if blank and cell.startswith("=") and '""' not in cell:  # IF(..., "") is blank on purpose
                    raise ModelError(
                        f"{source}, row {line}, column {column + 1}: the formula has no stored value; "
                        "open the workbook in a spreadsheet and save it"
                    )
