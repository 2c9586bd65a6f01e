"""The column of a table that holds its years, or its steps."""

import re
from collections.abc import Iterable

import numpy as np

from ddproj._arrays import Array
from ddproj._errors import ModelError
from ddproj.tables._table import Table

_CENTURY = 100
_TIMES, _STEPS = ("year", "time", "years", "yr"), ("step", "t")


def time_column_among(names: Iterable[str]) -> str | None:
    return next((name for name in names if name.lower() in (*_TIMES, *_STEPS)), None)


def time_column(table: Table) -> str | None:
    return time_column_among(table.columns)


def counts_steps(time: str) -> bool:
    """Whether a column of this name holds steps from 0, rather than years."""
    return time.lower() in _STEPS


def years_of(table: Table, time: str) -> Array:
    for row, label in enumerate([] if table.is_numeric(time) else table.text(time)):
        if winter := re.fullmatch(r"([0-9]{4}) ?[-/\u2013] ?[0-9]{2,4}", label):
            raise ModelError(f"{table.where(row, time)}: name each census by one year, so {label} as {winter[1]}")
    times = table.numbers(time)
    falls = np.flatnonzero(np.diff(times) < 0)
    wraps = len(falls) == 1 and times[-1] < times[0] and not counts_steps(time)
    if wraps and times.max() < _CENTURY and np.ptp(times) > _CENTURY / 2:
        raise ModelError(
            f"{table.where(int(falls[0]) + 1, time)}: the years seem to pass 2000 here; write them in full"
        )
    return times
