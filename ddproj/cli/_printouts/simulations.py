"""Replicates in words: of one setting, or of several side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ddproj._arrays import Array
from ddproj._errors import printable
from ddproj.cli._output.text import MOST_COLUMNS, MOST_ROWS, by_rows, print_table, shown
from ddproj.cli._printouts.designs import print_rows, rows_of
from ddproj.cli._printouts.risks import percent
from ddproj.jobs import in_words, setting_at, stored_of
from ddproj.runs import Comparison, Simulation, runs_per_draw


def print_steps(result: Simulation, columns: Sequence[tuple[str, Array]], level: float) -> None:
    """An error has two digits, since it is itself an estimate."""
    rounded = [(name, [float(f"{x:.2g}") for x in xs] if name.endswith("_error") else xs) for name, xs in columns]
    print_table(*by_rows(rounded))
    each = runs_per_draw(stored_of(result))
    runs = f"{len(result.status):,} replicates" + f" ({each:,} of each draw)" * (each > 1)
    print(f"\n{runs}; low to high holds {100 * level:g}% of them. Errors are Monte Carlo standard errors.")


def print_answers(answers: dict[str, Any], level: float, other_outputs: list[str]) -> None:
    """A line for the growth rate, and for each question that the flags asked of the replicates."""
    if other_outputs:
        print(f"Also recorded: {', '.join(other_outputs)} (choose with --output, or write all with -o FILE.csv).")
    if rate := answers["stochastic_growth_rate"]:
        value = f"{shown(rate.value, 5)} +- {shown(rate.error, 2)} a step"
        print(f"Stochastic growth rate at low density: {value if np.isfinite(rate.value) else 'none that is finite'}")
    if passage := answers.get("reach"):
        ends = [
            f"{end:g} +- {shown(error, 2)}" if np.isfinite(end) else "never"
            for end, error in zip(passage.interval, passage.interval_error, strict=True)
        ]
        mean = f"{shown(passage.mean, 5)} +- {shown(passage.mean_error, 2)}"
        when = f", after a mean of {mean} steps ({100 * level:g}% interval: {' to '.join(ends)})"
        share = percent(passage.probability, passage.probability_error)
        print(f"Reaches {passage.level:g}: {share} of replicates" + when * bool(passage.probability))
    if "outside" in answers:
        print(f"Observed counts outside the interval: {', '.join(map(str, answers['outside'])) or 'none'}")


def print_comparison(result: Comparison, columns: dict[str, Array], output: str | None, level: float) -> None:
    """The settings' courses side by side, and then a row for each at the last step, as far as there is room."""
    points, grid = list(np.ndindex(result.shape)), stored_of(result).layout.grid[: len(result.shape)]
    has_spread = result.status.size > len(points)
    if len(points) <= MOST_COLUMNS:
        courses = [(printable(in_words(setting_at(result, point, grid))), columns["mean"][point]) for point in points]
        print_table(*by_rows([("step", result.step), *courses]))
        print(f"\n{'The mean of' if has_spread else 'The course of'} {output or 'the total'} in each setting.")
    if not has_spread:
        kept = {"mean": "last", "time_to_reach": "time_to_reach"}
        columns = {kept[name]: values for name, values in columns.items() if name in kept}
    if len(points) > MOST_ROWS:
        print(printable(repr(result)[1:-1]) + "; -o FILE.csv writes them all.")
    elif len(columns) > 1 or len(points) > MOST_COLUMNS:
        print()
        print_rows(result, rows_of(columns, result.shape), grid)
        print(f"\nAt step {result.step[-1]}" + f"; low to high holds {100 * level:g}% of the runs" * has_spread + ".")
