"""Analysis as a question to ask over a design."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj._errors import ModelError, RunError
from ddproj.analysis._checks.assumptions import held_time
from ddproj.analysis._checks.mesh_and_rates import (
    Screen,
    doubts_at_worst,
    refuse_too_fine_a_mesh,
    screen_conditions,
    screen_scores,
)
from ddproj.analysis._equilibria.solution import Solution
from ddproj.analysis._equilibria.solver import Solutions, Solver
from ddproj.analysis._equilibria.stability import STABILITIES, stability_codes
from ddproj.analysis._measures import MEASURES
from ddproj.doubts import Doubt, first_of_each_kind
from ddproj.dynamics import Batch, Dynamics, Target, stores_jacobians
from ddproj.engine import Points, StopFlag, Stopped, step_cost
from ddproj.jobs import (
    Answer,
    Arrays,
    ChunkBuffers,
    Compute,
    Diagnostics,
    Effort,
    Field,
    Job,
    Question,
    Status,
    keep_freed_memory,
)
from ddproj.model import Model, lowered

_STABILITIES = ("unknown", "none", *STABILITIES)
_FAILURES = {"invalid": Status.INVALID, "unsolved": Status.UNSOLVED}
_INCOMPLETE = "incomplete"
_WORTH_COMPILING = 0.5  # seconds in NumPy
_LARGEST_COMPILED = 20_000  # classes, beyond which one point fills the processor as well as many do


@dataclass(frozen=True)
class Analysed(Question):
    stored_as: ClassVar[str] = "Analysed"
    kind: ClassVar[str] = "analysis"
    sensitivity_to: tuple[str, ...] = ()

    def settings(self) -> dict[str, Any]:
        return {"sensitivity_to": list(self.sensitivity_to)}

    def arrays(self, model: Model) -> Arrays:
        numbers = (*MEASURES, "eigenvalue_real", "eigenvalue_imaginary")
        fields = dict.fromkeys(numbers, Field()) | {
            "stability": Field((), "u1", _STABILITIES),
            "status": Field((), "u1"),
        }
        labels, record = {}, lowered(model).description.record
        if self.sensitivity_to:
            labels["parameter"] = self.sensitivity_to
            for measure in ("sensitivity", "elasticity"):
                fields |= dict.fromkeys((measure, f"growth_{measure}"), Field(("parameter",)))
                if record:
                    fields[f"output_{measure}"], labels["output"] = Field(("output", "parameter")), record
        return Arrays(fields, Field(), labels=labels)

    def check(self, job: Job) -> None:
        lowered(job.model).held()  # refuses a noise that has no mean
        refuse_too_fine_a_mesh(job.model)

    def effort(self, job: Job) -> Effort:
        """Rules of thumb, which size the chunks and never change a result."""
        if not _is_compiled(job):
            return Effort(_seconds_in_numpy(job.model), 100, 1)
        dynamics, step = Dynamics(job.model), step_cost(lowered(job.model).program).compiled
        size = dynamics.step.size
        if stores_jacobians(dynamics):
            return Effort(
                3e-6 + (400 + 30 * size) * step + 3e-8 * size**3,
                60 + 12 * size**2,
                max(16, min(2048, 2**15 // size**2)),
            )
        return Effort(2000 * step + 2e-5 * size, 60 * size, 16 * max(1, min(8, 2000 // size)))

    def chunk_seconds(self, model: Model) -> float:
        """A chunk makes hundreds of calls of kernels, however few its points."""
        return 0.5

    def prepare(self, job: Job) -> Compute:
        keep_freed_memory()
        return _Chunks(job, self.sensitivity_to).compute

    def conditions(self, model: Model) -> tuple[str, ...]:
        return (*_FAILURES, _INCOMPLETE, *screen_conditions(model))

    def doubts(self, job: Job, diagnostics: Diagnostics) -> Iterator[Doubt]:
        yield from held_time(job.model)
        if failed := {name: diagnostics.findings[name] for name in _FAILURES if name in diagnostics.findings}:
            counts = " and ".join(f"{finding.runs:,} {name}" for name, finding in failed.items())
            point = min(finding.worst for finding in failed.values())
            facts = {"counts": counts, "first": job.describe(point), "cause": _cause_of_failure(job, point)}
            yield Doubt("unsolved-points", among=diagnostics.runs, **facts)
        if finding := diagnostics.findings.get(_INCOMPLETE):
            where = f" at {finding.runs:,} of {diagnostics.runs:,} points, such as {job.describe(finding.worst)}"
            yield Doubt("incomplete-search", where=where)
        yield from first_of_each_kind(doubts_at_worst(job, diagnostics))


def _cause_of_failure(job: Job, point: int) -> str:
    try:
        solution = Solution(job.model.set(job.setting(point)))
        solution.refuse_failures()
    except (ModelError, RunError) as error:
        return str(error)
    return solution.trouble or "it failed on another machine"


def _seconds_in_numpy(model: Model) -> float:
    return 0.02 + 200 * step_cost(lowered(model).program).interpreted


def _is_compiled(job: Job) -> bool:
    program = lowered(job.model).program
    is_worth_it = job.runs * _seconds_in_numpy(job.model) > _WORTH_COMPILING * (3 if program.has_fixed_sizes else 1)
    return is_worth_it and program.size <= _LARGEST_COMPILED


class _Chunks:
    """Kernels take a chunk at once. NumPy takes its points singly, since with BLAS a batch may alter their bits."""

    def __init__(self, job: Job, labels: Sequence[str]) -> None:
        self._job, self._model = job, lowered(job.model)
        self._targets = [self._target(label) for label in labels]
        self._dynamics, self._is_compiled = Dynamics(job.model), _is_compiled(job)
        lags = [node.args[1].needs for node in self._model.program.running() if node.op == "lag"]
        self._lag_lengths = sorted(job.design.names & frozenset().union(*lags))
        known = [check for check in self._dynamics.checks if check.bad.needs <= self._model.inputs.keys()]
        self._failures = g.add_all(g.anywhere(check.bad) for check in known)
        self._solvers: dict[bytes, tuple[Solver, Screen]] = {}
        self._lock = threading.Lock()

    def _target(self, label: str) -> Target:
        name, position = self._model.locate(label, "sensitivity_to")
        shape = self._model.description.parameters[name].shape if position else ()
        return Target(name, int(np.ravel_multi_index(position, shape)) if position else None)

    def compute(self, first: int, count: int, stop: StopFlag | None, buffers: ChunkBuffers | None) -> Answer:
        """The arrays of these points, and the scores that single some out for the checks of a single analysis."""
        points, found = Points(self._job.inputs(first, count), count, stop), self._blank(count)
        with np.errstate(all="ignore"):
            for rows, (solver, screen) in self._groups(points):
                if stop is not None and stop.is_set():
                    raise Stopped
                solved = solver(points[rows])
                self._fill(found, rows, solved, screen(solved))
        status = found.pop("status").astype(np.uint8)
        if status.any():
            for values in found.values():
                values[status != 0] = np.nan
        scores = screen_scores(self._job.model, np.nan_to_num(found["signs"]), found["growth_rate"])
        scores |= {name: status == failure for name, failure in _FAILURES.items()}
        scores[_INCOMPLETE] = found[_INCOMPLETE] == 1
        outputs = dict(zip(self._model.description.record, found["outputs"].T, strict=True))
        return Answer(self._arrays(found, status, points), outputs, Diagnostics.of(first, count, scores))

    def _blank(self, count: int) -> dict[str, Array]:
        """Each point is invalid until it is solved."""
        outputs, targets = len(self._model.description.record), len(self._targets)
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys((*MEASURES, _INCOMPLETE), ())
        shapes |= dict.fromkeys(("sensitivity", "growth_sensitivity"), (targets,))
        shapes |= {"outputs": (outputs,), "output_sensitivity": (outputs, targets)}
        shapes["signs"] = (2 + len(self._model.program.watches),)
        found = {name: np.full((count, *shape), np.nan, order="F") for name, shape in shapes.items()}
        return found | {"eigenvalue": np.full(count, complex(np.nan, np.nan)), "status": np.full(count, Status.INVALID)}

    def _fill(self, found: dict[str, Array], rows: Array, solved: Solutions, signs: Array) -> None:
        """These rows of the arrays."""
        low, catalogue, quantities = solved.low, solved.findings.catalogue, solved.quantities
        status = np.where(solved.is_invalid, Status.INVALID, np.where(solved.is_unsolved, Status.UNSOLVED, 0))
        everywhere = {"growth_rate": low.growth_rate, "R0": low.R0, "generation_time": low.generation_time}
        everywhere |= {"growth_sensitivity": low.slopes, "signs": signs, "status": status}
        everywhere |= {"threshold": np.append(catalogue.totals, np.nan)[solved.threshold]}
        everywhere[_INCOMPLETE] = solved.is_incomplete
        settled = {"equilibrium": quantities.values[:, 0], "outputs": quantities.values[:, 1:]}
        settled |= {"sensitivity": quantities.slopes[:, 0], "output_sensitivity": quantities.slopes[:, 1:]}
        settled["eigenvalue"] = catalogue.multipliers.leading[solved.reported[solved.settled]]
        for places, arrays in ((rows, everywhere), (rows[solved.settled], settled)):
            for name, values in arrays.items():
                found[name].T[..., places if len(places) < len(found[name]) else slice(None)] = values.T

    def _groups(self, points: Points) -> Iterator[tuple[Array, tuple[Solver, Screen]]]:
        """The valid points, sorted by the lengths of their lags, which change the equations themselves."""
        is_valid = self._model.values().given(points.inputs)[self._failures] == 0
        rows = np.flatnonzero(np.broadcast_to(is_valid, points.count))
        while len(rows):
            lags = {name: points.at(rows[:1]).inputs[name] for name in self._lag_lengths}
            is_alike = np.arange(len(rows)) < (len(rows) if self._is_compiled else 1)
            for name, lengths in lags.items():
                is_alike &= (points[rows].inputs[name] == lengths).reshape(-1, lengths.size).all(axis=1)
            yield rows[is_alike], self._solver(lags)
            rows = rows[~is_alike]

    def _solver(self, lags: dict[str, Array]) -> tuple[Solver, Screen]:
        key, parameters = b"".join(each.tobytes() for each in lags.values()), self._model.description.parameters
        with self._lock:
            if key not in self._solvers:
                setting = {name: lengths.reshape(parameters[name].shape) for name, lengths in lags.items()}
                dynamics = Dynamics(self._job.model.set(setting)) if lags else self._dynamics
                batch = Batch(dynamics, self._job.design.names, self._targets, self._is_compiled, not self._is_compiled)
                self._solvers[key] = Solver(batch), Screen(batch)
            return self._solvers[key]

    def _arrays(self, found: dict[str, Array], status: Array, points: Points) -> dict[str, Array]:
        """As they are stored: with the stability's code, and an elasticity for each sensitivity."""
        eigenvalue, modulus = found["eigenvalue"], np.abs(found["eigenvalue"])
        stability = np.where(np.isnan(modulus), 1, 2 + stability_codes(modulus)) * (status == 0)
        arrays = {name: found[name] for name in MEASURES} | {"stability": stability.astype(np.uint8), "status": status}
        arrays |= {
            "eigenvalue_real": eigenvalue.real,
            "eigenvalue_imaginary": eigenvalue.imag + 0 * modulus,
            "modulus": modulus,
        }
        if self._targets:
            inputs, sizes = {**self._model.inputs, **points.inputs}, np.empty(found["sensitivity"].shape)
            for k, (name, position) in enumerate(self._targets):
                sizes[:, k] = inputs[name] if position is None else inputs[name][:, position]
            of = {each.slopes: found[name] for name, each in MEASURES.items() if each.slopes is not None}
            of["output_"] = found["outputs"]
            with np.errstate(all="ignore"):
                for prefix, whole in of.items():
                    slopes = arrays[f"{prefix}sensitivity"] = found[f"{prefix}sensitivity"] + 0.0
                    arrays[f"{prefix}elasticity"] = (
                        slopes * (sizes[:, None] if slopes.ndim > 2 else sizes) / whole[..., None] + 0.0
                    )
        return arrays
