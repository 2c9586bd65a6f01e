"""What can be asked of a model by name: from a design of parameter values to a number at each point."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ddproj import graph as g
from ddproj._arrays import Array
from ddproj._errors import ModelError, suggestion
from ddproj.analysis._measures import HEADLINES, MEASURES, Measure, output_measure
from ddproj.analysis._question import Analysed
from ddproj.engine import Outcome
from ddproj.jobs import MOST_REPLICATES, Answer, Arrays, Field, Job, Question, Slices, Stored
from ddproj.model import Model, checker, lowered
from ddproj.runs import MOST_STEPS, GrowthWhenRare, PooledTrajectories, checked_threshold

_REPLICATES = 32  # by default, with noise: one block of a kernel's lanes
_MOST_REPLICATES = 10**6


class Evaluation(NamedTuple):
    """Arrays in the design's shape."""

    value: Array
    gradient: Mapping[str, Array]  # in those parameters for which it was asked and is known
    error: Array | float  # the Monte Carlo standard error
    status: Array
    replicates: Array | None = None  # [..., replicate], where the value is the mean of independent ones


class Quantity(ABC):
    """A job of its `question` computes it, in chunks and anywhere, and `evaluation` reads that job's arrays."""

    @property
    @abstractmethod
    def subject(self) -> str:
        """What a sentence calls it."""

    @property
    def failure(self) -> str:
        """What is said of it where it has no finite value."""
        return "is not finite"

    @abstractmethod
    def question(self) -> Question: ...

    @abstractmethod
    def evaluation(self, stored: Stored) -> Evaluation: ...


@dataclass(frozen=True)
class AnalysedQuantity(Quantity):
    """A measure of the analysis, or a recorded output at the equilibrium. It is exact."""

    name: str
    measure: Measure

    @classmethod
    def named(cls, model: Model, name: str) -> "AnalysedQuantity":
        record = lowered(model).description.record
        if name in record and name not in MEASURES:
            return cls(name, output_measure(name))
        if (own := "equilibrium" if name == "total" else name) not in MEASURES:
            raise ModelError(f"an analysis has no quantity {name!r}" + suggestion(str(name), [*MEASURES, *record]))
        return cls(own, MEASURES[own])

    @property
    def subject(self) -> str:
        return self.measure.subject

    @property
    def failure(self) -> str:
        return "does not exist" if self.measure.lack == "equilibrium" else super().failure

    def question(self) -> Question:
        return Analysed()

    def evaluation(self, stored: Stored) -> Evaluation:
        array = self.name if self.name in MEASURES else stored.layout.outputs[self.name]
        output = None if self.name in MEASURES else self.name
        gradient = (
            {} if self.measure.slopes is None else by_parameter(stored, f"{self.measure.slopes}sensitivity", output)
        )
        return Evaluation(stored.arrays[array], gradient, 0.0, stored.arrays["status"])


def by_parameter(stored: Stored, array: str, output: str | None = None) -> Mapping[str, Array]:
    """An analysis's sensitivities or elasticities, each read when it is asked for."""
    position = () if output is None else (list(stored.layout.outputs).index(output),)
    return Slices(stored.layout.labels.get("parameter", ()), lambda k: stored.arrays[array][(..., *position, k)])


@dataclass(frozen=True)
class RunQuantity(PooledTrajectories, Quantity):
    """The expected total or output at the last step; or with `extinct_below`, the risk of having fallen below that.

    The weather comes round again after `weathers` points. With 1, all points meet the same.
    """

    kind: ClassVar[str] = "run value"
    weathers: int = 1
    output: str = "total"
    extinct_below: float | None = None

    @property
    def subject(self) -> str:
        if self.threshold is None:
            return f"{self.output} at step {self.steps}"
        return f"the risk of {self.threshold.in_words()} by step {self.steps}"

    def question(self) -> Question:
        return self

    def arrays(self, model: Model) -> Arrays:
        each = tuple(self.repeats)
        return Arrays({"value": Field(each), "status": Field(each, "u1")})

    def replicate_numbers(self, runs: Array) -> Array:
        return runs % (self.weathers * (self.replicates or 1))

    def answer(self, job: Job, first: int, outcome: Outcome, arrays: dict[str, Array]) -> Answer:
        value = outcome.series[["total", *lowered(job.model).description.record].index(self.output)][:, 0]
        if self.threshold and outcome.lowest_total is not None:
            value = np.where(np.isnan(outcome.lowest_total), np.nan, self.threshold.is_crossed(outcome.lowest_total))
        return Answer({"value": value, "status": outcome.status}, {}, self.diagnostics(job, first, outcome, arrays))

    def evaluation(self, stored: Stored) -> Evaluation:
        values, status = np.asarray(stored.arrays["value"]), np.bitwise_or.reduce(stored.arrays["status"], axis=-1)
        with np.errstate(all="ignore"):
            error = values.std(axis=-1, ddof=1) / np.sqrt(values.shape[-1]) if values.shape[-1] > 1 else 0.0
            return Evaluation(values.mean(axis=-1), {}, error, status, values)


@dataclass(frozen=True)
class StochasticGrowth(Quantity):
    """As `stochastic_growth_rate` gives it."""

    when_rare: GrowthWhenRare

    @property
    def subject(self) -> str:
        return "the stochastic growth rate"

    def question(self) -> Question:
        return self.when_rare

    def evaluation(self, stored: Stored) -> Evaluation:
        value, error, status = (stored.arrays[name][..., 0] for name in ("growth_rate", "error", "status"))
        return Evaluation(value, {}, error, status)


def quantity_named(
    model: Model,
    of: Any,
    output: Any,
    steps: Any,
    extinct_below: Any,
    risk_from: Any,
    replicates: Any,
    weathers: int = 1,
) -> Quantity:
    """From a user's arguments. Without `of` it is the output at a step."""
    check, record = checker(model), lowered(model).description.record
    if output != "total" and output not in record:
        check.fail("output", f"unknown output {output!r}" + suggestion(str(output), ["total", *record]))
    if of is not None:
        check.text(of, "of", (*HEADLINES, *record, "risk", "stochastic_growth_rate"))
        if output != "total":
            check.fail("output", "this names a value at one step, and `of` another quantity; give one of the two")
    if (of == "risk") != (extinct_below is not None):
        check.fail("extinct_below", 'this and of="risk" go together')
    if of != "risk":
        checked_threshold(model, None, risk_from, 0)
    if of == "stochastic_growth_rate" and of not in record:
        return StochasticGrowth(GrowthWhenRare.of(model, steps, _REPLICATES if replicates is None else replicates))
    if of not in (None, "risk"):
        for name in (name for name, value in {"steps": steps, "replicates": replicates}.items() if value is not None):
            check.fail(name, f"{of} comes from the model alone, with no run, so leave this out")
        return AnalysedQuantity.named(model, of)
    if steps is None:
        check.fail("steps", "give the length of the runs, or name a quantity that needs none, as in of='equilibrium'")
    most = min(_MOST_REPLICATES, MOST_REPLICATES // weathers)
    replicates = check.whole_number(_REPLICATES if replicates is None else replicates, "replicates", 1, most)
    replicates = max(replicates, 2) if g.is_random(lowered(model).program) else 1
    steps = check.whole_number(steps, "steps", 0, MOST_STEPS)
    below, first = checked_threshold(model, extinct_below, risk_from, steps) or (None, 0)
    return RunQuantity(steps, 1, replicates, weathers, output, below, risk_from=first)
