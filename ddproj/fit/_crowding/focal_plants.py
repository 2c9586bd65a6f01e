"""The plants that enter each species' regression."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ddproj._arrays import Array
from ddproj._errors import ModelError
from ddproj.doubts import Doubt
from ddproj.fit._crowding.columns import Columns, read_areas, read_flags
from ddproj.fit._crowding.neighbourhood import Stand
from ddproj.fit._crowding.plant_maps import PlantMaps
from ddproj.fit._crowding.plant_tables import read_plant_tables
from ddproj.tables import Table


@dataclass
class FocalPlants:
    """The plants of one species that enter its regression."""

    plants: Array  # their places in the Stand
    size: Array  # log area
    fate: Array  # survival, or log area next year
    factors: dict[str, list[str]]


@dataclass
class MappedCensus:
    species: list[str]
    stand: Stand
    focal: dict[str, FocalPlants]
    doubts: list[Doubt]


def read_census(
    data: Any, maps: Any, columns: Columns, growth: bool, year_factor: bool, sheet: str | None, rows: str | None
) -> MappedCensus:
    """Join the tables of plants to their maps, and pick the rows and factors of each species' regression."""
    records, mapped = read_plant_tables(data, maps, columns, sheet, rows)
    plant_maps = PlantMaps(mapped, columns)
    census = MappedCensus(plant_maps.species, plant_maps.stand, {}, [])
    for listing in records:
        plants = plant_maps.find(listing)
        for name in dict.fromkeys(listing.species):
            if name in census.focal:
                raise ModelError(f"{listing.table.source}: {name} is already in another data file")
            own = np.flatnonzero(np.array(listing.species) == name)
            census.focal[name] = _focal(name, listing.table, own, plants, plant_maps, columns, growth, census.doubts)
            is_factor = {"group": columns.used("group", listing.table), "year": year_factor}
            kept = np.flatnonzero(np.isin(plants, census.focal[name].plants))
            for role in (role for role in is_factor if is_factor[role]):
                labels = columns.labels(role, listing.table)
                census.focal[name].factors[columns[role]] = [labels[row] for row in kept]
    return census


def _focal(
    name: str,
    table: Table,
    rows: Array,
    plants: Array,
    plant_maps: PlantMaps,
    columns: Columns,
    growth: bool,
    doubts: list[Doubt],
) -> FocalPlants:
    """Those of `rows` that are clear of the edge and, for growth, that survive to be measured again."""

    def keep(wanted: Any, cause: str) -> Array:
        if not wanted.all():
            doubts.append(Doubt("plants-left-out", name, lost=int((~wanted).sum()), rows=len(rows), cause=cause))
        if not wanted.any():
            raise ModelError(f"{table.source}: no rows of {name} remain without those {cause}")
        return rows[wanted]

    if columns.used("edge", table):
        rows = keep(read_flags(table, columns["edge"], rows) == 0, f"at an edge ({columns['edge']} is 1)")
    if not growth:
        size, fate = read_areas(table, columns["area"], rows), read_flags(table, columns["survives"], rows)
        if np.ptp(fate) == 0:
            raise ModelError(f"{table.source}: all {name} {'survive' if fate[0] else 'die'}; nothing to fit")
        return FocalPlants(plants[rows], np.log(size), fate, {})
    if columns.used("survives", table):
        rows = keep(read_flags(table, columns["survives"], rows) == 1, "that died")
    if columns.used("next_area", table):
        later = table.numbers(columns["next_area"], missing_ok=True)[rows]
        rows = keep(~np.isnan(later) & (later != 0), "with no area next year")
        size, fate = read_areas(table, columns["area"], rows), read_areas(table, columns["next_area"], rows)
    else:
        # Both areas from the map, so that growth is not a difference between two ways of measuring.
        following = plant_maps.next_year(plants[rows])
        rows = keep(following >= 0, "that are not on next year's map")
        size, fate = plant_maps.area[plants[rows]], plant_maps.area[following[following >= 0]]
    return FocalPlants(plants[rows], np.log(size), np.log(fate), {})
