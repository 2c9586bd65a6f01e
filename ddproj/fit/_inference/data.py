"""A fit's table: one sheet of a workbook, some of its rows, and columns that are worked out from others."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ddproj._arguments import Checker
from ddproj._arrays import Array
from ddproj._errors import ModelError, first_few
from ddproj.doubts import Doubt, tell
from ddproj.model import Syntax, names_in, of_numbers, parse_formula
from ddproj.tables import Table, read_table, with_column, with_rows

_TRUTHS = {"true": 1, "t": 1, "yes": 1, "false": 0, "f": 0, "no": 0}


def read_data(
    data: Any, sheet: str | None = None, rows: str | None = None, columns: Mapping[str, Any] | None = None
) -> tuple[Table, dict[str, Any]]:
    """The table, and the heading of each of the `columns`. A formula's is its own text.

    A formula may read the names that are given before it. The rows are chosen as soon as their formula can be read, so
    that a later column need have no value in the others.
    """
    table = read_table(data, sheet)
    table.refuse_summaries()
    check, headings = Checker(table.source), dict[str, Any]()
    wanted = None if rows is None else parse_formula(check.text(rows, "rows"), f"{table.source}: rows")
    given = check.table(columns or {}, "columns", keep_none=True)
    for name, text in given.items():
        if wanted and not set(names_in(wanted)) & (given.keys() - headings.keys()):
            table, wanted = _chosen(table, wanted, headings, str(rows)), None
        if isinstance(text, str) and not table.has(text) and (tree := _as_formula(table, text)):
            table = with_column(table, text, _evaluate(table, tree, headings, f"column {name}"))
        headings[name] = text
    return _chosen(table, wanted, headings, str(rows)) if wanted else table, headings


def _chosen(table: Table, tree: Syntax, headings: Mapping[str, Any], text: str) -> Table:
    holds = _evaluate(table, tree, headings, "rows")
    if not (is_kept := np.nan_to_num(holds) != 0).any():
        raise ModelError(f"{table.source}: rows: {text} holds in none of the {len(table):,} rows")
    counts = {"kept": is_kept.sum(), "among": len(table), "unknown": np.isnan(holds).sum()}
    tell(table.source, Doubt("rows-chosen", rows=text, **counts))
    return with_rows(table, is_kept)


def _as_formula(table: Table, text: str) -> Syntax | None:
    """None if it can only be a heading, which the fit will then say that it cannot find."""
    try:
        tree = parse_formula(text, table.source)
    except ModelError:
        return None
    return None if tree.kind in ("name", "number", "text") else tree


def _evaluate(table: Table, tree: Syntax, headings: Mapping[str, Any], place: str) -> Array:
    """In each row. It is missing where a column that it reads is, and an error where it has no finite value."""
    columns: dict[str, Array] = {}

    def stand_in(values: Array) -> Syntax:
        columns[name := f"column{len(columns)}"] = values
        return Syntax("name", name)

    def numeric(part: Syntax) -> Syntax:
        """With each column, and each comparison of one with a text, replaced by its numbers."""
        kinds = {each.kind: each.value for each in part.parts}
        if part.kind == "operator" and part.value in ("==", "!=") and kinds.keys() == {"name", "text"}:
            is_same = _matches(table, headings.get(kinds["name"]) or kinds["name"], kinds["text"])
            return stand_in(is_same if part.value == "==" else 1 - is_same)
        if part.kind == "name" and (part.value != "pi" or table.has("pi")):
            return stand_in(table.measurements(headings.get(part.value) or part.value, _TRUTHS))
        return part._replace(parts=tuple(map(numeric, part.parts)))

    values = np.broadcast_to(of_numbers(numeric(tree), columns, table.source, place), len(table))
    is_missing = np.isnan(np.reshape(list(columns.values()), (-1, len(table)))).any(axis=0)
    for row in np.flatnonzero(~np.isfinite(values) & ~is_missing)[:1].tolist():
        cause = f"the formula gives {values[row]}; leave such rows out, or make their values NA"
        raise ModelError(f"{table.source}, row {table.lines[row]}, {place}: {cause}")
    return np.where(is_missing, np.nan, values)


def _matches(table: Table, column: str, text: str) -> Array:
    """1 where a cell is this text, and NaN in a hole. A text that is in no row is likely misspelt."""
    cells, is_hole = np.array(table.text(column)), table.holes(column)
    levels = sorted(set(cells[~is_hole].tolist()))
    near = [level for level in levels if level != text and level.casefold() == text.casefold()]
    if text not in levels or near:
        found = ", ".join(map(repr, near or levels[:10]))
        cause = (
            f"it has {found} as well as {text!r}; spell them alike"
            if text in levels
            else f"no row has {text!r}; it has {found}"
        )
        raise ModelError(f"{table.source}, column {table.heading(column)}: {cause}")
    if len(levels) > 2:  # one may be a slip for it
        others = first_few([repr(level) for level in levels if level != text], 10)
        tell(table.source, Doubt("other-texts", text=text, column=table.heading(column), others=others))
    return np.where(is_hole, np.nan, cells == text)
