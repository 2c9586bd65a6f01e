"""A sweep that keeps no replicate: only their statistics at each point."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj.engine import INVALID, StopFlag
from ddproj.jobs import (
    Answer,
    Arrays,
    ChunkBuffers,
    Compute,
    Diagnostics,
    Effort,
    Field,
    Job,
    Layout,
    Slices,
    Stored,
    refuse_if_too_large,
)
from ddproj.model import Model, lowered
from ddproj.runs._statistics.quantiles import replicates_interval
from ddproj.runs._statistics.risk import WithRisk, risk_of
from ddproj.runs._trajectories import Trajectories

STATISTICS = ("mean", "sd", "median", "low", "high")
_AT_ONCE = 2**17  # numbers, which then stay in the processor's cache while they are summed up


@dataclass(frozen=True)
class Statistics:
    """Over the replicates, as [*grid, step]. From `low` to `high` lies the share `level` of them."""

    mean: Array
    sd: Array
    median: Array
    low: Array
    high: Array


class Summaries(WithRisk, kind="summaries"):
    """Statistics of the replicates at each point of a sweep.

    Attributes
    ----------
    mean, sd, median, low, high
        Of the total, as [*grid, step]. From `low` to `high` lies the share `level` of the replicates.
    outputs
        The same five attributes for each recorded formula.
    lowest
        The mean of each run's smallest total.
    risk, risk_error
        The chance of having fallen below `extinct_below`, and its standard error; None if not asked for.
    """

    def __init__(self, stored: Stored) -> None:
        super().__init__(stored)
        self.step: Array = stored.arrays["step"]
        self.level: float = stored.settings["level"]
        self.extinct_below: float | None = stored.settings["extinct_below"]
        self.mean, self.sd, self.median, self.low, self.high = (stored.arrays[name] for name in STATISTICS)
        self.lowest: Array = stored.arrays["lowest"]
        self.outputs: Mapping[str, Statistics] = Slices(
            stored.layout.labels.get("output", ()),
            lambda k: Statistics(*(stored.arrays[f"output_{name}"][..., k, :] for name in STATISTICS)),
        )

    def __repr__(self) -> str:
        layout, replicates = self._stored.layout, self._stored.settings["replicates"]
        sizes = " x ".join(f"{layout.sizes[name]:,} {name}" for name in layout.grid)
        return self._repr(f"{sizes}, each from {replicates:,} replicates of {self.step[-1]} steps")


@dataclass(frozen=True)
class Summarised(Trajectories):
    """One run of the job is all the replicates of a point."""

    stored_as: ClassVar[str] = "Summarised"
    kind: ClassVar[str] = "summaries"
    unit: ClassVar[str] = "points"
    level: float = 0.95
    extinct_below: float | None = None

    @property
    def repeats(self) -> dict[str, int]:
        return {}

    @property
    def runs_in_one(self) -> int:
        return self.replicates or 1

    def settings(self) -> dict[str, Any]:
        shared = {"steps": self.steps, "keep": self.keep, "replicates": self.replicates}
        return shared | {"level": self.level, "extinct_below": self.extinct_below} | self.unusual_settings()

    def arrays(self, model: Model) -> Arrays:
        record = lowered(model).description.record
        fields = dict.fromkeys(STATISTICS, Field(("step",))) | {"lowest": Field(), "status": Field((), "u1")}
        if self.extinct_below is not None:
            fields |= {"risk": Field(), "risk_error": Field()}
        if record:
            fields |= {f"output_{name}": Field(("output", "step")) for name in STATISTICS}
        return Arrays(fields, coordinates={"step": self.kept_steps}, labels={"output": record} if record else {})

    def effort(self, job: Job) -> Effort:
        seconds, numbers, _ = super().effort(job)
        return Effort(seconds * self.runs_in_one, len(STATISTICS) * numbers, max(1, 32 // self.runs_in_one))

    def check(self, job: Job) -> None:
        super().check(job)
        sizes = {"number": 3 * self.runs_in_one * super().effort(job).numbers}
        refuse_if_too_large(
            Layout(sizes, {"point": Field(("number",))}, (), {}, {}), "use fewer replicates, or keep fewer steps"
        )

    def inputs(self, job: Job, first: int, count: int) -> dict[str, Array]:
        """Of the replicates, counted through all the points."""
        runs = np.arange(first, first + count)
        points = runs // self.runs_in_one
        own = job.inputs(int(points[0]), int(points[-1] - points[0]) + 1)
        inputs = {name: values[points - points[0]] for name, values in own.items()}
        if self.is_random(job.model):
            inputs[g.STREAM.data] = g.stream(job.seed or 0, runs - points * self.runs_in_one)
        return inputs

    def prepare(self, job: Job) -> Compute:
        """A chunk goes a few points at a time, whose replicates are summed up while they are in the cache."""
        stepper = self.stepper(job, job.runs * self.runs_in_one, keeps_lowest=True)
        at_once = max(1, _AT_ONCE // (self.runs_in_one * self.keep * (1 + len(lowered(job.model).description.record))))

        def summarise(first: int, count: int, stop: StopFlag | None) -> Answer:
            """Run all the replicates of some points."""
            runs = count * self.runs_in_one
            inputs = self.inputs(job, first * self.runs_in_one, runs)
            outcome = stepper.run(inputs, runs, self.steps, self.keep, stop=stop)
            assert outcome.lowest_total is not None
            lowest, status = outcome.lowest_total.reshape(count, -1), outcome.status.reshape(count, -1)
            total, *outputs = (
                _statistics(series.reshape(count, self.runs_in_one, -1), self.level) for series in outcome.series
            )
            arrays = dict(zip(STATISTICS, total, strict=True)) | {"status": np.bitwise_or.reduce(status, axis=1)}
            arrays["lowest"] = np.where(arrays["status"] & INVALID, np.nan, lowest.mean(axis=1))
            for k, name in enumerate(STATISTICS if outputs else ()):
                arrays[f"output_{name}"] = np.stack([output[k] for output in outputs], axis=1)
            if self.threshold:
                arrays |= risk_of(lowest, status, self.threshold, self.is_random(job.model))
            found = self.diagnostics(job, first * self.runs_in_one, outcome, arrays)
            if invalid := found.findings.get("invalid"):  # a point is invalid as a whole
                points = int(np.count_nonzero(arrays["status"] & INVALID))
                found = Diagnostics(found.runs, {**found.findings, "invalid": invalid._replace(runs=points)})
            return Answer(arrays, diagnostics=found)

        def compute(first: int, count: int, stop: StopFlag | None, buffers: ChunkBuffers | None) -> Answer:
            starts = range(first, first + count, at_once)
            parts = [summarise(start, min(at_once, first + count - start), stop) for start in starts]
            arrays = {name: np.concatenate([part.arrays[name] for part in parts]) for name in parts[0].arrays}
            return Answer(arrays, diagnostics=sum((part.diagnostics for part in parts), Diagnostics()))

        return compute


def _statistics(series: Array, level: float) -> list[Array]:
    """From [point, replicate, step], as `Simulation.summary` has them: a diverged replicate counts as infinite."""
    values = np.ascontiguousarray(series.swapaxes(1, 2))  # sums then go in one order, whatever the chunk
    count = values.shape[-1]
    with np.errstate(all="ignore"):
        mean = values.mean(axis=-1)
        sd = np.sqrt(np.square(values - mean[..., None]).sum(axis=-1) / np.float64(count - 1))
    low, median, high = replicates_interval(values, level)
    return [mean, sd, median, low, high]
