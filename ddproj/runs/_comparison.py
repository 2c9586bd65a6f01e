"""Whole runs side by side, for each scenario or each point of a grid."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj._errors import ModelError, suggestion
from ddproj.jobs import SAMPLE, Arrays, Design, Field, Job, Layout, Options, Stored, checked_seed, execute
from ddproj.model import Model
from ddproj.runs._series import Series
from ddproj.runs._simulation import Simulation
from ddproj.runs._trajectories import PooledTrajectories


@dataclass(frozen=True)
class SettingsCompared(PooledTrajectories):
    """Every step of every run. Each setting meets the same weather, and within it each run has its own."""

    stored_as: ClassVar[str] = "Courses"
    kind: ClassVar[str] = "comparison"

    def arrays(self, model: Model) -> Arrays:
        series = Field((*self.repeats, "step"))
        return Arrays(
            {"total": series, "status": Field(tuple(self.repeats), "u1")}, series, coordinates={"step": self.kept_steps}
        )

    def inputs(self, job: Job, first: int, count: int) -> dict[str, Array]:
        inputs = job.inputs(first, count)
        if self.is_random(job.model):
            draws = math.prod(d.size for d in job.design.dimensions if d.is_shared and d.name == SAMPLE)
            inputs[g.STREAM.data] = g.stream(job.seed or 0, np.arange(first, first + count) % (draws * job.repeats))
        return inputs


class Comparison(Series, kind="comparison"):
    """`total[*grid, step]`, or with draws and replicates `total[*grid, sample, replicate, step]`.

    `result["name"]`, or `result[k]` along a grid, is that setting's `Simulation`, with all its statistics.
    """

    def __init__(self, stored: Stored) -> None:
        super().__init__(stored)
        self._grid = tuple(dimension for dimension in stored.layout.grid if dimension != SAMPLE)
        self.shape: tuple[int, ...] = tuple(stored.layout.sizes[dimension] for dimension in self._grid)

    def __getitem__(self, key: Any) -> Simulation:
        """One setting's draws and replicates, laid along one dimension as a simulation has them."""
        stored, layout = self._stored, self._stored.layout
        at = dict(zip(self._grid, self._position(key), strict=True))
        point, steps = tuple(at.values()), len(self.step)
        arrays = {"step": self.step, "status": np.reshape(stored.arrays["status"][point], -1)}
        fields = {"step": layout.fields["step"], "status": Field(("replicate",), "u1")}
        for name in ("total", *layout.outputs.values()):
            arrays[name], fields[name] = stored.arrays[name][point].reshape(-1, steps), Field(("replicate", "step"))
        each, settings, drawn = stored.settings["replicates"] or 1, {}, {}
        for target, name in layout.varied.items():
            (along,) = layout.fields[name].dimensions
            if along in at:
                settings[target] = float(stored.arrays[name][at[along]])
            else:
                arrays[name], fields[name], drawn[target] = (
                    np.repeat(stored.arrays[name], each),
                    Field(("replicate",)),
                    name,
                )
        part = Layout({"replicate": len(arrays["status"]), "step": steps}, fields, (), drawn, layout.outputs)
        described = stored.settings | {"kind": "simulation", "vary": list(drawn), "replicates": each}
        return Simulation(
            dataclasses.replace(stored, settings=described, model=self.model.set(settings), layout=part, arrays=arrays)
        )

    def _position(self, key: Any) -> tuple[int, ...]:
        keys = key if isinstance(key, tuple) else (key,)
        if len(keys) != len(self._grid):
            raise ModelError(f"give a position along each of {', '.join(self._grid)}")
        for name in keys:
            if isinstance(name, str) and name not in self.scenarios:
                raise ModelError(f"there is no scenario {name!r}" + suggestion(name, self.scenarios))
        positions = [self.scenarios.index(k) if isinstance(k, str) else k for k in keys]
        return tuple(range(size)[k] for k, size in zip(positions, self.shape, strict=True))

    @property
    def mean(self) -> Array:
        """Over each setting's draws and replicates, as [*grid, step]."""
        return np.array([self[point].mean for point in np.ndindex(self.shape)]).reshape(*self.shape, -1)

    def interval(self, level: float = 0.95, output: str | None = None) -> tuple[Array, Array]:
        """Likewise."""
        low, high = np.stack([self[point].interval(level, output) for point in np.ndindex(self.shape)], axis=1)
        return low.reshape(*self.shape, -1), high.reshape(*self.shape, -1)

    def __repr__(self) -> str:
        layout = self._stored.layout
        sizes = " x ".join(f"{layout.sizes[name]:,} {name}" for name in layout.fields["total"].dimensions[:-1])
        return self._repr(f"{sizes}, {self.step[-1]} steps")


def compare(
    model: Model,
    design: Design,
    steps: int,
    replicates: int | None,
    initial: tuple[float, ...] | None,
    seed: int | None,
    options: Options,
) -> Comparison:
    """Run a design and keep every step. Its draws become the last dimension, over which intervals are taken."""
    last = sorted(design.dimensions, key=lambda dimension: dimension.is_shared and dimension.name == SAMPLE)
    job = Job(
        model,
        Design(tuple(last)),
        SettingsCompared(steps, steps + 1, replicates, initial=initial),
        checked_seed(model, seed),
    )
    return Comparison(execute(job, options))
