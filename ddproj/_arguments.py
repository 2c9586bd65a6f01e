"""Check the values that users give, in a file or as arguments, and name the place of a wrong one."""

import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from ddproj import tables
from ddproj._arrays import Array
from ddproj._errors import ModelError, suggestion

_LONGEST_SHOWN = 60  # characters of a user's value in a message, which should still fit a line or two
_LARGEST_NUMBER = 1.7e308  # just below the largest float; compared first, since a larger integer cannot be converted


@dataclass(frozen=True)
class Cells:
    """A list or matrix of numbers, some of which formulas replace."""

    numbers: Array
    formulas: Mapping[tuple[int, ...], str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.numbers)

    def tolist(self) -> list[Any]:
        cells = self.numbers.astype(object)
        for position, formula in self.formulas.items():
            cells[position] = formula
        return list(cells.tolist())


def show(value: Any) -> str:
    try:
        text = repr(value)
    except (ValueError, RecursionError):
        return "a value too large to print"
    return text if len(text) <= _LONGEST_SHOWN else text[: _LONGEST_SHOWN - len("...")] + "..."


def subscripts(position: Sequence[int]) -> str:
    return "".join(f"[{k}]" for k in position)


def shape_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (hasattr(value, "shape") and len(value.shape) > 0)


@dataclass(frozen=True)
class Checker:
    origin: str  # what messages call the model or file

    def fail(self, place: str, cause: str) -> NoReturn:
        raise ModelError(f"{self.origin}: {place}: {cause}" if place else f"{self.origin}: {cause}")

    def table(
        self, value: Any, place: str, keys: Collection[str] | None = None, keep_none: bool = False
    ) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            self.fail(place, f"expected a table of keys and values, not {show(value)}")
        for key in value:
            if not isinstance(key, str) or (keys is not None and key not in keys):
                self.fail(place, f"unknown key {show(key)}" + suggestion(str(key), keys or ()))
        return {key: item for key, item in value.items() if keep_none or item is not None}

    def number(self, value: Any, place: str) -> float:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            self.fail(place, f"expected a number, not {show(value)}")
        if not abs(value) < _LARGEST_NUMBER or not math.isfinite(value):  # type: ignore[operator]
            self.fail(place, f"expected a finite number, not {show(value)}")
        if value == tables.R_INTEGER_NA:
            self.fail(place, "a number is missing (R's NA)")
        return float(value)

    def count(self, value: Any, place: str, most: int) -> int:
        number = self.number(value, place)
        if number != int(number) or not 1 <= number <= most:
            self.fail(place, f"expected a whole number from 1 to the limit of {most:,}, not {show(value)}")
        return int(number)

    def text(self, value: Any, place: str, choices: Collection[str] = ()) -> str:
        if not isinstance(value, str):
            self.fail(place, f"expected text in quotes, not {show(value)}")
        if choices and value not in choices:
            self.fail(place, f"expected {' or '.join(map(repr, choices))}, not {show(value)}")
        return str(value)

    def flag(self, value: Any, place: str) -> bool:
        if not isinstance(value, bool | np.bool_):
            self.fail(place, f"expected true or false, not {show(value)}")
        return bool(value)

    def whole_number(self, value: Any, place: str, least: int, most: int) -> int:
        is_whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
        if isinstance(value, bool) or not is_whole or not least <= value <= most:
            self.fail(place, f"expected a whole number from {least} to {most:,}, not {show(value)}")
        return int(value)

    def share(self, value: Any, place: str) -> float:
        if not 0 < self.number(value, place) < 1:
            self.fail(place, f"expected a share between 0 and 1, such as 0.95, not {show(value)}")
        return float(value)

    def numbers(self, value: Any, place: str) -> Array:
        """A number, a list or a list of lists."""
        if is_list(value):
            return self.cells(value, place, formulas=False).numbers
        return np.array(self.number(value, place))

    def cells(self, value: Any, place: str, formulas: bool = True) -> Cells:
        """A list, or a list of equally long lists."""
        if hasattr(value, "toarray") or hasattr(value, "columns"):
            return Cells(tables.as_matrix(value, f"{self.origin}: {place}").values)
        if hasattr(value, "shape"):
            if np.ma.is_masked(value):
                self.fail(place, "some entries are masked")
            value = np.asarray(value)
            value = tables.with_r_na_missing(value) if value.dtype.kind in "iuf" else value
            if value.dtype.kind in "iuf" and value.ndim <= 2 and value.size and np.isfinite(value).all():
                return Cells(np.array(value, dtype=float))
            value = value.tolist()
        if not len(value):
            self.fail(place, "the list is empty")
        nested = is_list(value[0])
        rows = value if nested else [value]
        if not len(rows[0]):
            self.fail(place, "row 0 is empty")
        numbers = []
        found: dict[tuple[int, ...], str] = {}
        for r, row in enumerate(rows):
            if not is_list(row) or len(row) != len(rows[0]):
                length = f"has {len(row)} entries" if is_list(row) else "is not a list"
                self.fail(place, f"the rows are ragged: row {r} {length}, but row 0 has {len(rows[0])} entries")
            for c, item in enumerate(row):
                position = (r, c) if nested else (c,)
                if formulas and isinstance(item, str):
                    found[position], item = str(item), 0.0
                elif type(item) is not float or not math.isfinite(item):
                    item = self.number(item, place + subscripts(position))
                numbers.append(item)
        return Cells(np.reshape(numbers, (len(rows), -1) if nested else -1), found)
