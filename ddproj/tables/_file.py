"""A file of either kind as a sheet. Its contents tell the kind, since names often mislead."""

import re

from ddproj._errors import ModelError
from ddproj.tables._formats.delimited import split_text
from ddproj.tables._formats.workbook import split_workbook
from ddproj.tables._sheet import Sheet
from ddproj.tables._text import FilePath, decode, read_bytes

# Code fences, a bare prompt, the rule under a Markdown header, and a tibble's row of types.
_TRIMMINGS = re.compile(r"^(```\w*|>|(?=.*---)[-|: ]+|( *<[a-z0-9]+>)+) *$", re.MULTILINE)
_LONGEST_PASTED = 200_000  # characters; a longer table was not pasted, and is spared the search


def read_sheet(path: FilePath, title: str | None = None) -> Sheet:
    content = read_content(path, title)
    return content if isinstance(content, Sheet) else split_text(content, str(path))


def read_content(path: FilePath, title: str | None = None) -> Sheet | str:
    """A workbook's cells, or a text file's text."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return split_workbook(data, str(path), title)
    if title is not None:
        raise ModelError(f"{path}: this is no workbook, so it has no sheet {title!r}")
    return _unfenced(decode(data, str(path)))


def _unfenced(text: str) -> str:
    """Without the lines that come with a table copied from a page or a console. Rows keep their numbers."""
    return _TRIMMINGS.sub("", text) if len(text) < _LONGEST_PASTED else text
