"""The risk of falling below a level."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ddproj._arrays import Array
from ddproj.doubts import Doubt
from ddproj.engine import INVALID
from ddproj.jobs import SAMPLE, Result, Stored
from ddproj.model import Model, checker, lowered
from ddproj.runs._statistics.quantiles import central_interval


class Threshold(NamedTuple):
    """What counts as extinction: a total under `below`, or at zero if that is 0, at any step from `first` on."""

    below: float
    first: int = 0

    @classmethod
    def checked(cls, model: Model, below: Any, first: Any, steps: int, name: str = "extinct_below") -> "Threshold":
        check = checker(model)
        return cls(check.number(below, name), check.whole_number(first or 0, "risk_from", 0, steps))

    def is_crossed(self, totals: Array) -> Array:
        return totals <= 0 if self.below == 0 else totals < self.below

    def in_words(self) -> str:
        """To follow "the risk of"."""
        event = "reaching zero" if self.below == 0 else f"falling below {self.below:g}"
        return event + f" from step {self.first}" * bool(self.first)

    def doubts(self, model: Model, starts: Array) -> Iterator[Doubt]:
        """Where the risk is a foregone conclusion. `starts` are some runs' totals at step 0."""
        description = lowered(model).description
        if not self.first and self.is_crossed(starts).any():
            yield Doubt("extinct-at-start", total=starts.min(), event=self.in_words())
        elif self.below == 0 and not (description.has_whole_individuals or description.clamps_negatives):
            yield Doubt("never-zero")


def checked_threshold(model: Model, below: Any, first: Any, steps: int) -> Threshold | None:
    """From a job's arguments, of which neither need be given."""
    if below is None and first is not None:
        checker(model).fail("risk_from", "this is the step from which a risk counts, so it needs extinct_below")
    return None if below is None else Threshold.checked(model, below, first, steps)


def binomial_error(hits: Any, trials: int) -> Any:
    """Half the width of Wilson's interval at one sd: unlike sqrt(p q / n), not zero when nothing was seen."""
    return np.sqrt(hits * ((trials - hits) / np.float64(trials)) + 0.25) / (trials + 1)


def risk_of(lowest: Array, status: Array, threshold: Threshold, is_random: bool) -> dict[str, Array]:
    """From [point, replicate]. Where a replicate is invalid its fate is unknown, and so is the risk."""
    fallen, replicates = threshold.is_crossed(lowest).sum(axis=1), lowest.shape[1]
    unknown = np.where((status & INVALID).any(axis=1), np.nan, 0)
    return {
        "risk": fallen / replicates + unknown,
        "risk_error": is_random * binomial_error(fallen, replicates) + unknown,
    }


def interval_over_draws(risks: Array, level: float, replicates: int | None = None) -> tuple[Array, Array]:
    """The central interval of [..., draw] risks.

    Where each is a share of so many `replicates` of its own, binomial noise adds mean(p (1 - p)) / (replicates - 1) to
    their variance. They are first drawn towards their mean by the factor that takes that away.
    """
    if replicates is not None:
        mean, variance = risks.mean(axis=-1, keepdims=True), risks.var(axis=-1, keepdims=True)
        noise = (risks * (1 - risks)).mean(axis=-1, keepdims=True) / (replicates - 1)
        risks = mean + (risks - mean) * np.sqrt(np.maximum(1 - noise / np.where(variance > 0, variance, 1), 0))
    low, _, high = central_interval(risks, level)
    return low, high


class WithRisk(Result):
    """A result over a design, which has `risk` and `risk_error` if it was given a level."""

    def __init__(self, stored: Stored) -> None:
        super().__init__(stored)
        self.risk: Array | None = stored.arrays["risk"] if stored.layout.has("risk") else None
        self.risk_error: Array | None = stored.arrays["risk_error"] if stored.layout.has("risk") else None

    def risk_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Low and high, between which lie this share of the draws' own risks."""
        check, grid = checker(self.model), self._stored.layout.grid
        if self.risk is None or SAMPLE not in grid:
            check.fail("risk_interval", "this needs a sweep with extinct_below, over draws or samples")
        return interval_over_draws(np.moveaxis(self.risk, grid.index(SAMPLE), -1), check.share(level, "level"))
