"""Replicates and their statistics."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddproj._arrays import Array
from ddproj._errors import ModelError
from ddproj.doubts import Doubt, keeps_warnings, warn
from ddproj.graph import is_random
from ddproj.jobs import Stored
from ddproj.model import checker, lowered
from ddproj.runs._growth import GrowthRate, stochastic_growth_rate
from ddproj.runs._observed import read_observed
from ddproj.runs._series import Series, series_name
from ddproj.runs._statistics import streaming
from ddproj.runs._statistics.quantiles import interval_shares
from ddproj.runs._statistics.risk import Threshold, binomial_error, interval_over_draws

# A rule of thumb. The mean's error is some 0.25 / sqrt(replicates) of a 95% interval's width, unless a few decide it.
_RUNAWAY, _RUNAWAY_IF_FEW = 0.01, 10
_ROUNDING = 1e-9  # relative; a count that equals an end of the interval is inside it


@dataclass(frozen=True)
class Summary:
    """The mean, the median and an interval by step, each with its Monte Carlo standard error."""

    level: float
    mean: Array
    mean_error: Array
    low: Array
    low_error: Array
    high: Array
    high_error: Array
    median: Array
    median_error: Array
    runaway: Array  # the steps at which a few replicates, on their way to infinity, decide the mean


@dataclass(frozen=True)
class Risk:
    """The probability of having crossed a level by each step, with its Monte Carlo standard error.

    With several replicates of each draw of the parameters, `low` and `high` are the interval of the draws' own risks.
    """

    level: float
    probability: Array
    error: Array
    low: Array | None = None
    high: Array | None = None


@dataclass(frozen=True)
class Passage:
    """When a level is first reached. The mean is over the replicates that reach it; the interval is over all."""

    level: float
    probability: float
    probability_error: float
    mean: float
    mean_error: float
    interval: tuple[float, float]  # NaN where that share of replicates never gets there
    interval_error: tuple[float, float]


class Simulation(Series, kind="simulation"):
    """Replicates of one model: `total[replicate, step]`, `outputs[name][replicate, step]`, `mean[step]`.

    `parameters[name][replicate]` holds sampled parameters. Statistics are exact at any size, and
    leave out replicates that are invalid or still to come.
    """

    def __init__(self, stored: Stored) -> None:
        super().__init__(stored)
        self._summaries: dict[tuple[str, float], Summary] = {}

    @functools.cached_property
    def mean(self) -> Array:
        return streaming.moments(self._stored, "total", spread=False)[0]

    def summary(self, level: float = 0.95, output: str | None = None) -> Summary:
        """The mean and the central interval that holds `level` of the replicates, for the total or an output."""
        key = series_name(self, output), _share(level)
        if key not in self._summaries:
            (low, median, high), errors = streaming.interval(self._stored, key[0], level)
            mean, error = streaming.moments(self._stored, key[0])
            width = high - low
            runaway = ~np.isfinite(mean) | (
                (width > 0) & (error > width * max(_RUNAWAY, _RUNAWAY_IF_FEW / len(self.status) ** 0.5))
            )
            error = error * self._inflation(key[0], lambda block: block - mean)
            errors = errors * np.array(
                [
                    self._quantile_inflation(key[0], *end)
                    for end in zip((low, median, high), interval_shares(level), strict=True)
                ]
            ).reshape(3, -1)
            self._summaries[key] = Summary(
                level, mean, error, low, errors[0], high, errors[2], median, errors[1], runaway
            )
        return self._summaries[key]

    def _inflation(self, array: str, residuals: Callable[[Array], Array]) -> Any:
        blocks = streaming.valid_rows(self._stored, array)
        return streaming.error_inflation(self._stored, ((runs, residuals(block)) for runs, block in blocks))

    def _quantile_inflation(self, array: str, value: Array, share: float) -> Any:
        # Among ties, as at step 0, a run is on neither side.
        return self._inflation(array, lambda block: np.where(block == value, 0, (block < value) - share))

    def _passage_inflation(self, array: str, level: float | Threshold, residuals: Callable[[Array], Array]) -> Any:
        blocks = streaming.first_steps(self._stored, array, level)
        return streaming.error_inflation(self._stored, ((runs, residuals(steps[:, None])) for runs, steps in blocks))

    def interval(self, level: float = 0.95, output: str | None = None) -> tuple[Array, Array]:
        summary = self.summary(level, output)
        return summary.low, summary.high

    def time_to(self, x: float, output: str | None = None) -> Array:
        """Each replicate's first step at or past x, going up or down from its start; NaN if never."""
        times = np.full(len(self.status), np.nan)
        for runs, steps in streaming.first_steps(self._stored, series_name(self, output), self._level(x)):
            times[runs] = steps
        return times

    def reach(self, x: float, level: float = 0.95, output: str | None = None) -> Passage:
        """A summary of `time_to(x)`."""
        counts = streaming.crossings(self._stored, series_name(self, output), self._level(x))
        steps, everyone, reached = np.arange(len(counts) - 1.0), counts.sum(), counts[:-1].sum()
        shares = np.array([1 - _share(level), 1 + level]) / 2

        def step_at(ranks: Array) -> Array:
            return np.append(steps, np.nan)[
                np.searchsorted(np.cumsum(counts), ranks.clip(1, everyone)).clip(max=len(steps))
            ]

        with np.errstate(all="ignore"):
            mean, chance = counts[:-1] @ steps / reached, reached / everyone
            error = np.sqrt(counts[:-1] @ (steps - mean) ** 2 / (reached * (reached - 1.0)))
            ranks, sds = shares * everyone, np.sqrt(everyone * shares * (1 - shares))
            passed = np.cumsum(counts)[np.nan_to_num(step_at(ranks), nan=len(steps) - 1).astype(int)] / everyone

            def residuals(times: Array) -> Array:
                ends = (times <= np.nan_to_num(step_at(ranks), nan=np.inf)) - passed
                return np.hstack([np.isfinite(times) - chance, np.nan_to_num(times - mean), ends])

            wider = np.ones(4) * self._passage_inflation(series_name(self, output), x, residuals)
            error, sds = error * wider[1], sds * wider[2:]
            interval, errors = (step_at(ranks).tolist(), ((step_at(ranks + sds) - step_at(ranks - sds)) / 2).tolist())
            return Passage(
                x,
                float(chance),
                float(binomial_error(reached, everyone) * wider[0]),
                float(mean),
                float(error),
                tuple(interval),
                tuple(errors),
            )

    def extinction(
        self, below: float, output: str | None = None, *, risk_from: int | None = None, level: float = 0.95
    ) -> Risk:
        """The probability of having fallen below a level, or with 0 of having reached zero, by each step.

        It counts from the step `risk_from`. `level` is that of its interval over draws.
        """
        stored, name = self._stored, series_name(self, output)
        threshold = Threshold.checked(self.model, below, risk_from, int(self.step[-1]), "level")
        counts = streaming.crossings(stored, name, threshold)
        fallen, each, level = np.cumsum(counts[:-1]), streaming.runs_per_draw(stored), _share(level)
        if name == "total" and counts.any():
            warn(
                lowered(self.model).origin,
                *threshold.doubts(self.model, next(streaming.valid_rows(stored, name))[1][:, 0]),
            )
        with np.errstate(all="ignore"):
            chance = fallen / counts.sum()
            wider = self._passage_inflation(name, threshold, lambda times: (times <= self.step) - chance)
            is_certain = not (self.parameters or is_random(lowered(self.model).program))
            error = binomial_error(fallen, counts.sum()) * wider * (not is_certain)
        if each == 1 or not counts.any():
            return Risk(below, chance, error)
        by_step = [
            interval_over_draws(risks, level, each) for risks in streaming.risks_by_draw(stored, name, threshold)
        ]
        return Risk(below, chance, error, *np.transpose(by_step))

    def outside(self, observed: Any, level: float = 0.95, output: str | None = None) -> list[float]:
        """The years whose count lies outside the interval. `observed` is a file or table of years and counts."""
        steps, counts = read_observed(observed, self.model, int(self.step[-1]))
        low, high = self.interval(level, output)
        slack = _ROUNDING * np.abs(counts)
        return [
            self.model.start + int(step)
            for step in steps[(counts + slack < low[steps]) | (counts - slack > high[steps])]
        ]

    @keeps_warnings
    def stochastic_growth_rate(self) -> GrowthRate:
        """The model's long-run growth rate at low density, from further runs with this seed."""
        if self.parameters:
            warn(lowered(self.model).origin, Doubt("growth-ignores-draws", names=", ".join(self.parameters)))
        return stochastic_growth_rate(self.model, seed=self.seed or 0)

    def _whole(self, name: str) -> Array:
        return self.mean if name == "mean" else super()._whole(name)

    def _level(self, x: float) -> float:
        return checker(self.model).number(x, "level")

    def __repr__(self) -> str:
        return self._repr(f"{len(self.status):,} replicates of {self.step[-1]} steps")


def _share(level: Any) -> float:
    if not isinstance(level, int | float) or not 0 < level < 1:
        raise ModelError(f"an interval's level must lie between 0 and 1, such as 0.95, not {level!r}")
    return float(level)
