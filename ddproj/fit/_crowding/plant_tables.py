"""Which map goes with which census table, and which species each row is."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from ddproj._errors import ModelError
from ddproj.fit._crowding.columns import Columns
from ddproj.fit._inference.data import read_data
from ddproj.tables import Table, read_table

_FILE_NAME = re.compile(r"(.+)_(?:survD|growD\w*|genet_xy)", re.IGNORECASE)


class PlantTable(NamedTuple):
    table: Table
    species: list[str]  # of each row


def read_plant_tables(
    data: Any, maps: Any, columns: Columns, sheet: str | None, rows: str | None
) -> tuple[list[PlantTable], list[PlantTable]]:
    """The census tables and the maps."""
    sources = _listed(data, "data")
    whole = [read_table(source, sheet) for source in sources]
    tables = [read_data(table, None, rows)[0] for table in whole]
    if maps is None:
        map_sources = [_own_map(source, table, columns) for source, table in zip(sources, whole, strict=True)]
    else:
        map_sources = _listed(maps, "map")
    map_tables = [read_table(source) for source in map_sources]
    for table in map_tables:
        table.refuse_summaries()

    def with_species(k: int, table: Table, source: Any, partners: list[Any]) -> PlantTable:
        if columns["species"] and table.has(columns["species"]):
            return PlantTable(table, columns.labels("species", table))
        # A file whose name does not give a species shares that of its partner in the other list.
        named = [_species_in_name(other) for other in [source, *partners[k : k + 1]]]
        if not any(named) and k < len(tables) and columns["species"] and tables[k].has(columns["species"]):
            named = sorted(set(columns.labels("species", tables[k])))
            if len(named) > 1:
                raise ModelError(f"{table.source}: the map needs a column {columns['species']!r}, like the data")
        first = sources[k] if k < len(sources) else source
        default = Path(first).stem if isinstance(first, str | os.PathLike) else f"species {k + 1}"
        return PlantTable(table, [next(filter(None, named), default)] * len(table))

    if not any(table.has(columns["species"]) for table in tables + map_tables):
        columns.check_present("species", tables[0])
    return (
        [with_species(k, table, sources[k], map_sources) for k, table in enumerate(tables)],
        [with_species(k, table, map_sources[k], sources) for k, table in enumerate(map_tables)],
    )


def _listed(sources: Any, option: str) -> list[Any]:
    listed = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not listed:
        raise ModelError(f"{option}: the list is empty")
    return listed


def _species_in_name(source: Any) -> str:
    match = _FILE_NAME.fullmatch(Path(source).stem) if isinstance(source, str | os.PathLike) else None
    return match[1] if match else ""


def _own_map(source: Any, table: Table, columns: Columns) -> Any:
    """The file SPECIES_genet_xy beside SPECIES_survD, or else the table itself if it has positions."""
    species, tried = _species_in_name(source), ""
    if species:
        beside = Path(source).with_name(f"{species}_genet_xy{Path(source).suffix}")
        if beside.is_file():
            return beside
        tried = f", and there is no {beside.name} beside it"
    if table.has(columns["x"]) and table.has(columns["y"]):
        return table
    raise ModelError(
        f"{table.source}: it has no columns {columns['x']!r} and {columns['y']!r}{tried}; "
        "give the map of the plants (--map, or map= in Python)"
    )
