"""What one cell holds: a number, a hole or a word."""

import numbers
import re
from decimal import Decimal

import numpy as np

from ddproj._arrays import Array

MINUS = str.maketrans(dict.fromkeys("\u2212\u2012\u2013\u2010\u2011\ufe63\uff0d", "-"))
NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
# 1,234 and 1.234 are each a thousand in some countries and about one in others.
TWO_READINGS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
GROUPED = re.compile(r"[+-]?[0-9]{1,3}(?:[.,'\u2019\s][0-9]{3})+(?:[.,][0-9]*)?")

R_INTEGER_NA = -(2**31)  # as reticulate hands it over
_HOLES = frozenset(["", "na", "n/a", "n.a.", "<na>", "nan", "null", "none", "-", "--", "\u2014", ".", "?"])
_NOT_FINITE = re.compile(r"[+-]?inf(inity)?|#(div/0!|value!|ref!|name\?|num!|null!)", re.IGNORECASE)
_TERMINAL_CODES = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f-\x84\x86-\x9f]")
_LONGEST_SHOWN = 40  # characters of a cell in a message
_MOST_BITS = 1300  # of an integer: beyond any float, and well within the digits that Python will print


def is_number(cell: str) -> bool:
    return NUMBER.fullmatch(cell.translate(MINUS)) is not None


def is_hole(cell: str) -> bool:
    return cell.translate(MINUS).lower().removeprefix("#") in _HOLES and cell != "#"


def is_stand_in(cell: str) -> bool:
    """Whether a cell holds what a program writes where it has no finite number."""
    return is_hole(cell) or _NOT_FINITE.fullmatch(cell.translate(MINUS)) is not None


def is_word(cell: str) -> bool:
    """Whether a cell can only be a name: neither a number, nor a stand-in for one."""
    return not (is_number(cell) or is_stand_in(cell) or GROUPED.fullmatch(cell.translate(MINUS)))


def as_name(cell: str) -> str:
    """A name on one line, with plain single spaces and nothing that a terminal would obey."""
    return " ".join(_TERMINAL_CODES.sub("", cell).split())


def shown(cell: str) -> str:
    return repr(cell if len(cell) <= _LONGEST_SHOWN else cell[: _LONGEST_SHOWN - len("...")] + "...")


def as_cell(value: object) -> str:
    """A workbook's or data frame's value as the text that reads back to exactly that value."""
    if value is None or (isinstance(value, numbers.Real) and value == R_INTEGER_NA):
        return ""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating | Decimal):
        text = repr(float(value)).removesuffix(".0")
        return text + "0" if TWO_READINGS.fullmatch(text) else text
    if isinstance(value, numbers.Integral):
        return str(value) if int(value).bit_length() < _MOST_BITS else "inf"
    return str(value).strip()


def with_r_na_missing(values: Array) -> Array:
    return np.where(is_na, np.nan, values) if (is_na := values == np.int64(R_INTEGER_NA)).any() else values
