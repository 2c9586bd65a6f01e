"""Observed counts, to set beside a run."""

from typing import Any

import numpy as np

from ddproj._arrays import Array
from ddproj._errors import ModelError, first_few
from ddproj.doubts import Doubt, warn
from ddproj.model import Model
from ddproj.tables import Table, counts_steps, read_table, time_column, years_of

_MOST_WHOLE, _ROUNDING = 1e15, 1e-9  # of steps: floats hold whole numbers up to the first
_COUNTS = ("count", "observed", "total", "n")


def read_observed(source: Any, model: Model, last_step: int) -> tuple[Array, Array]:
    """The steps within the run, and their counts. Years count from the model's `start`, and steps from 0."""
    table = read_table(source)
    table.refuse_summaries()
    time, count = time_and_count(table)
    counts, steps = table.measurements(count), steps_of(table, time, model.start)
    counted = ~np.isnan(counts)
    if not counted.any():
        raise ModelError(f"{table.source}: the column {count} holds no counts")
    if not counted.all():
        warn(table.source, blank_counts(table, time, ~counted))
    steps, counts = steps[counted], counts[counted]
    within, span = (steps >= 0) & (steps <= last_step), f"{model.start} to {model.start + last_step}"
    if not within.any():
        raise ModelError(f"{table.source}: no observation lies within the run, {span}; set start in the model")
    if not within.all():
        warn(table.source, Doubt("counts-outside-run", count=(~within).sum(), span=span))
    return steps[within], counts[within]


def time_and_count(table: Table) -> tuple[str, str]:
    """The two columns, by their names or else by there being no others."""
    columns = [name for name in table.columns if len(table.columns) == 2 or table.is_numeric(name)]
    time = time_column(table)
    count, *rivals = [name for name in table.columns if name.lower() in _COUNTS] or [""]
    others = [name for name in columns if name not in (time, count)]
    if len(others) == (not time) + (not count):
        time, count = time or others.pop(0), count or others.pop(0)
    if not time or not count:
        raise ModelError(f"{table.source}: cannot tell which columns to use; name them year and count")
    if rivals:
        warn(table.source, Doubt("ambiguous-counts", used=count, other=rivals[0]))
    return time, count


def steps_of(table: Table, time: str, start: float) -> Array:
    times = years_of(table, time)
    steps = np.clip(times - (0 if counts_steps(time) else start), -_MOST_WHOLE, _MOST_WHOLE)
    for row in np.flatnonzero(np.abs(steps - np.rint(steps)) > _ROUNDING)[:1]:
        raise ModelError(f"{table.where(int(row), time)}: {times[row]:g} falls between two steps")
    return np.rint(steps).astype(int)


def blank_counts(table: Table, time: str, missing: Array) -> Doubt:
    years = [f"{year:g}" for year in table.numbers(time)[missing]]
    return Doubt("blank-counts", count=len(years), years=first_few(years, 10))
