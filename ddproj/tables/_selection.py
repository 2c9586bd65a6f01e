"""Part of a table: some of its rows, perhaps with further columns."""
# ruff: noqa: SLF001 - a selection is a table, and reads the one that it is of

import copy
from collections.abc import Mapping

import numpy as np

from ddproj._arrays import Array
from ddproj.tables._cells import as_cell
from ddproj.tables._table import Table


class _SelectedRows(Table):
    """Its rows keep their numbers, and the whole file still shows whether commas are decimal."""

    def __init__(self, table: Table, rows: Array, added: Mapping[str, Array]) -> None:
        sheet = copy.copy(table._sheet)
        sheet.lines = [table.lines[row] for row in rows.tolist()]
        super().__init__(sheet, [*table._names, *added], table.has_header)
        self._table, self._rows, self._added = table, rows, list(added.values())

    def _column(self, k: int) -> list[str]:
        if (place := k - len(self._table._names)) >= 0:
            return list(map(as_cell, self._added[place][self._rows].tolist()))
        whole = self._table._column(k)
        return [whole[row] for row in self._rows.tolist()]


def with_rows(table: Table, is_kept: Array) -> Table:
    return table if is_kept.all() else _SelectedRows(table, np.flatnonzero(is_kept), {})


def with_column(table: Table, name: str, values: Array) -> Table:
    """NaN is a hole."""
    return _SelectedRows(table, np.arange(len(table)), {name: values})


def joined_parts(table: Table) -> list[Table]:
    """The tables that were joined end to end to make this one, each under the same header."""
    if not (table.has_header and table.columns):
        return [table]
    is_header = np.ones(len(table), bool)
    for k in (k for k, name in enumerate(table._names) if name and is_header.any()):
        is_header &= np.array([" ".join(cell.split()) == table._names[k] for cell in table._column(k)])
    part = np.cumsum(is_header)
    return [with_rows(table, (part == k) & ~is_header) for k in np.unique(part[~is_header])] or [table]
