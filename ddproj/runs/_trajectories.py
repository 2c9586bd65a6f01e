"""What the questions that run the model through time have in common."""

import functools
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj._errors import ModelError
from ddproj.doubts import Doubt, first_of_each_kind, tell
from ddproj.dynamics import watch_scores
from ddproj.engine import DIVERGED, INVALID, NEGATIVE, Outcome, Stepper, StopFlag, can_repeat, explain, step_cost
from ddproj.jobs import Answer, ChunkBuffers, Compute, Diagnostics, Effort, Job, Question
from ddproj.model import START, LifeCycle, Model, check_steps, lowered, starting_from
from ddproj.runs._inputs import rates_by_chance, starting_totals, years_drawn
from ddproj.runs._mesh import doubts_of_lost_run, suspect_runs
from ddproj.runs._statistics.risk import Threshold

MOST_STEPS = 2**32 - 1  # the generator's counter has 32 bits for the step
_STATUS_CONDITIONS = {"negative": NEGATIVE, "diverged": DIVERGED, "invalid": INVALID}

# Rules of thumb for `Effort`, which sizes the chunks and never changes a result.
_SECONDS_A_KEPT_STEP, _SECONDS_A_RUN = 2e-9, 5e-8
_NUMBERS_A_RUN = 24  # its report, inputs and status
_FEW_RUNS = 3  # up to which the engine takes them one at a time
_MATRIX_BLOCK, _IPM_BLOCK = 32, 16  # runs that fill a kernel's lanes on any processor
_LONGER_IF_REPEATING = 5  # runs that return to an earlier state end early, often twenty times sooner


@dataclass(frozen=True)
class Trajectories(Question):
    """Runs of `steps`, of which the last `keep` are stored."""

    unit: ClassVar[str] = "runs"  # what warnings call the job's own runs
    steps: int
    keep: int
    replicates: int | None = None
    initial: tuple[float, ...] | None = field(default=None, kw_only=True)  # each class, where not the model's start
    risk_from: int = field(default=0, kw_only=True)

    @property
    def threshold(self) -> Threshold | None:
        """Of a question that has an `extinct_below`."""
        below = getattr(self, "extinct_below", None)
        return None if below is None else Threshold(below, self.risk_from)

    @property
    def repeats(self) -> dict[str, int]:
        return {} if self.replicates is None else {"replicate": self.replicates}

    @property
    def runs_in_one(self) -> int:
        """How many runs of the model each of the job's own stands for."""
        return 1

    @property
    def kept_steps(self) -> range:
        return range(self.steps + 1 - self.keep, self.steps + 1)

    def settings(self) -> dict[str, Any]:
        return {
            "steps": self.steps,
            "keep": self.keep,
            "replicates": self.replicates,
            "lyapunov": False,
        } | self.unusual_settings()

    def unusual_settings(self) -> dict[str, Any]:
        """They are left out unless given, so that other jobs are still those of older files."""
        found: dict[str, Any] = {"risk_from": self.risk_from} if self.risk_from else {}
        if self.initial is not None:
            found["initial"] = hashlib.sha256(np.array(self.initial).tobytes()).hexdigest()[:32]
        return found

    def is_random(self, model: Model) -> bool:
        return g.is_random(lowered(model).program)

    def program(self, model: Model) -> LifeCycle:
        return lowered(model).program

    def started(self, model: Model, program: LifeCycle | None = None) -> tuple[LifeCycle, dict[str, Array]]:
        """A program of the model's, by default its own, and the inputs that all runs share: from this job's start."""
        inside = lowered(model)
        if self.initial is None:
            return program or inside.program, inside.inputs
        program = starting_from(program or inside.program, inside.description.is_demographic)
        return program, inside.inputs | {START: np.array([self.initial])}

    def effort(self, job: Job) -> Effort:
        program = self.program(job.model)
        seconds = (self.steps + 1) * step_cost(program).compiled + _SECONDS_A_KEPT_STEP * self.keep + _SECONDS_A_RUN
        has_own_matrix = any(node.op == "perron" and node.needs & job.design.names for node in program.running())
        numbers = self.keep * (1 + len(program.outputs)) + _NUMBERS_A_RUN + 4 * program.size**2 * has_own_matrix
        block = _MATRIX_BLOCK if program.has_fixed_sizes else _IPM_BLOCK
        return Effort(seconds, numbers, 1 if job.runs <= _FEW_RUNS else block)

    def chunk_seconds(self, model: Model) -> float:
        return super().chunk_seconds(model) * (_LONGER_IF_REPEATING if can_repeat(self.program(model)) else 1)

    def check(self, job: Job) -> None:
        model = lowered(job.model)
        check_steps(model.origin, model.program, model.values(), frozenset(model.inputs) - job.design.names, self.steps)
        tell(model.origin, *years_drawn(job.model, self.steps))

    def stepper(self, job: Job, runs: int | None = None, **options: bool) -> Stepper:
        """Whole individuals have their mesh checked on the expected run, so they are spared the watches' products."""
        (program, inputs), varied = self.started(job.model, self.program(job.model)), job.design.names
        program = _unwatched(program) if lowered(job.model).description.is_demographic else program
        longest = job.design.longest_lag(job.model, job.seed or 0, program)
        own = self.own_inputs(job.model)
        inputs = inputs | g.split(own, np.ones((1, g.width(own))))
        varied = varied.union(leaf.data for leaf in own)
        options = {"keeps_lowest": self.threshold is not None} | options
        return Stepper(
            program,
            inputs,
            varied,
            runs=runs or job.runs,
            longest_varied_lag=longest,
            lowest_from=self.risk_from,
            **options,
        )

    def own_inputs(self, model: Model) -> list[g.Node]:
        """Those of its program that differ between runs, and are no part of the model. They are 1 unless given."""
        return []

    def replicate_numbers(self, runs: Array) -> Array:
        """Which weather each run meets: by default, the same at every point."""
        return runs % (self.replicates or 1)

    def inputs(self, job: Job, first: int, count: int) -> dict[str, Array]:
        inputs = job.inputs(first, count)
        if g.is_random(lowered(job.model).program):
            inputs[g.STREAM.data] = g.stream(job.seed or 0, self.replicate_numbers(np.arange(first, first + count)))
        return inputs

    def prepare(self, job: Job) -> Compute:
        stepper = self.stepper(job)
        series = ["total", *job.layout.outputs.values()] if job.layout.has("total") else []

        def compute(first: int, count: int, stop: StopFlag | None, buffers: ChunkBuffers | None) -> Answer:
            into = [rows for name in series if buffers and (rows := buffers.rows(name)) is not None]
            options = {"stop": stop, "into": into or None, "checkpoint": buffers.checkpoint if buffers else None}
            return self.answer(job, first, *self.run(job, stepper, self.inputs(job, first, count), count, **options))

        return compute

    def run(
        self, job: Job, stepper: Stepper, inputs: dict[str, Array], count: int, **options: Any
    ) -> tuple[Outcome, dict[str, Array]]:
        """Some runs, and the question's own arrays for them."""
        return stepper.run(inputs, count, self.steps, self.keep, **options), {}

    def answer(self, job: Job, first: int, outcome: Outcome, arrays: dict[str, Array]) -> Answer:
        total, *outputs = (series[:, -self.keep :] for series in outcome.series)
        named = dict(zip(lowered(job.model).description.record, outputs, strict=False))
        arrays = {"total": total, "status": outcome.status} | arrays
        return Answer(arrays, named, self.diagnostics(job, first, outcome, arrays))

    def conditions(self, model: Model) -> tuple[str, ...]:
        program = lowered(model).program
        watches = (f"watch {k}" for k in range(len(program.watches)))
        return (*_STATUS_CONDITIONS, *watches, *(f"check {k + 1}" for k in range(len(program.checks))))

    def scores(self, job: Job, outcome: Outcome, arrays: dict[str, Array]) -> dict[str, Array]:
        """Each run's score on the conditions that any may have met."""
        watched = watch_scores(lowered(job.model).program, outcome.shares) if outcome.shares.size else outcome.shares
        scores = {f"watch {k}": each for k, each in enumerate(watched.T)}
        if outcome.status.any():
            scores |= {name: outcome.status & bit for name, bit in _STATUS_CONDITIONS.items()}
        if outcome.fault.any():
            scores |= {f"check {k}": outcome.fault == k for k in np.unique(outcome.fault).astype(int) if k}
        return scores

    def diagnostics(self, job: Job, first: int, outcome: Outcome, arrays: dict[str, Array]) -> Diagnostics:
        """Runs are those of the model. Where nothing varies, an invalid one is the model's fault, and ends the job."""
        found = Diagnostics.of(first, len(outcome.status), self.scores(job, outcome, arrays))
        if found.count("invalid") and not job.design.dimensions:
            run = found.findings["invalid"].worst
            raise ModelError(f"{self._first_fault(job, found)}, in replicate {run} of seed {job.seed}")
        return found

    def doubts(self, job: Job, diagnostics: Diagnostics) -> Iterator[Doubt]:
        if not diagnostics.runs:
            return
        yield from first_of_each_kind(self._mesh_doubts(job, diagnostics))
        program, inputs = self.started(job.model)
        start = lowered(job.model).abundance(None, "initial") if self.initial is None else np.array(self.initial)
        yield from first_of_each_kind(rates_by_chance(job, self.steps, start))
        if self.threshold:
            yield from self.threshold.doubts(job.model, starting_totals(job, program, inputs))
        if (self.replicates or 1) > 1 and not g.is_random(lowered(job.model).program):
            yield Doubt("no-chance", count=self.replicates)
        if count := diagnostics.count("invalid"):
            among, cause = diagnostics.runs // self.runs_in_one, self._first_fault(job, diagnostics)
            yield Doubt("invalid-runs", count=count, among=among, unit=self.unit, cause=cause)

    def _mesh_doubts(self, job: Job, diagnostics: Diagnostics) -> Iterator[Doubt]:
        """Of the runs in which the watches saw most."""
        names = [f"watch {k}" for k in range(len(lowered(job.model).program.watches))]
        seen = [diagnostics.findings[name] for name in names if name in diagnostics.findings]
        seen.sort(key=lambda finding: -finding.score)
        runs = [finding.worst for finding in seen]
        if lowered(job.model).description.is_demographic and names:
            runs = [0, (job.design.points - 1) * job.repeats * self.runs_in_one]
        for run in suspect_runs(job.model, runs):
            point = run // (job.repeats * self.runs_in_one)
            model = job.model.set(job.setting(point)) if job.design.dimensions else job.model
            stream = self.inputs(job, run, 1).get(g.STREAM.data)
            for doubt in doubts_of_lost_run(model, self.steps, stream, seen[0].score if seen else 0.0, self.initial):
                yield doubt.at(job.describe(point))

    def _first_fault(self, job: Job, diagnostics: Diagnostics) -> str:
        model, run = lowered(job.model), diagnostics.findings["invalid"].worst
        failed = (diagnostics.findings.get(f"check {k + 1}") for k in range(len(model.program.checks)))
        fault = next(k + 1 for k, finding in enumerate(failed) if finding and finding.worst == run)
        program, inputs = self.started(job.model)
        return explain(model.origin, program, inputs | self.inputs(job, run, 1), self.steps, fault)


@functools.lru_cache(maxsize=16)
def _unwatched(program: LifeCycle) -> LifeCycle:
    return program.replace(watches=()) if program.watches else program


@dataclass(frozen=True)
class PooledTrajectories(Trajectories):
    """For statistics that a negative or diverged run would spoil. A sweep shows its status instead."""

    def doubts(self, job: Job, diagnostics: Diagnostics) -> Iterator[Doubt]:
        yield from super().doubts(job, diagnostics)
        counts = {bit: diagnostics.count(name) for name, bit in _STATUS_CONDITIONS.items()}
        extents = {bit: f"in {count:,} of {diagnostics.runs:,} replicates" for bit, count in counts.items() if count}
        yield from status_doubts(job.model, extents)


def status_doubts(model: Model, extents: dict[int, str]) -> Iterator[Doubt]:
    """`extents` says, for each status bit that is set, where."""
    if NEGATIVE in extents:
        yield Doubt("negative-abundance", extent=extents[NEGATIVE], is_ipm=lowered(model).description.is_ipm)
    if DIVERGED in extents:
        yield Doubt("diverged", extent=extents[DIVERGED])
