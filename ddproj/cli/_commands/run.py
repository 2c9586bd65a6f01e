"""`ddproj run`: one projection, or replicates."""

import argparse
from typing import Any

import numpy as np

from ddproj._arrays import Array
from ddproj._errors import ModelError
from ddproj.cli._output.files import reported_shard, write_files
from ddproj.cli._output.text import MOST_COLUMNS, attributes, by_rows, print_result, print_table
from ddproj.cli._parsing import flags
from ddproj.cli._printouts.risks import print_risk, print_risks
from ddproj.cli._printouts.simulations import print_answers, print_comparison, print_steps
from ddproj.doubts import Doubt, tell, warn
from ddproj.graph import is_random
from ddproj.jobs import Status
from ddproj.model import Model, lowered
from ddproj.runs import (
    Comparison,
    Projection,
    Simulation,
    checked_threshold,
    growth_reads_time,
    project,
    read_observed,
    simulate,
)

_STATISTICS = "mean mean_error low low_error median median_error high high_error"
_MOST_JSON_NUMBERS = 5_000_000  # some 100 MB of text


def add_parser(commands: Any) -> None:
    """The flags of a projection, and those that turn it into replicates or ask something of them."""
    parser = flags.command(
        commands,
        "run",
        "project a population once, or in replicates with their mean and interval",
        "ddproj run deer --steps 12",
        "ddproj run wolf --steps 30 --replicates 100000 --reach 920 --plot wolf.png",
    )
    flags.add_model(parser)
    flags.add(parser, "steps", default=50, help="how far to project (default: 50)")
    flags.add_vary(
        parser,
        "VALUES",
        'an uncertain parameter, such as "f=normal(1.07,0.1)", or values to compare; repeatable',
        required=False,
    )
    flags.add(parser, *flags.BATCH, "level", "output", "observed")
    parser.add_argument("--reach", type=flags.number, metavar="X", help="report the time to reach this level")
    flags.add(parser, "extinct-below", help="report the risk of falling below this level, or with 0 of reaching zero")
    flags.add(parser, "risk-from", "initial")
    flags.add_results(parser, "the result (.h5, resumable) or the table (.csv)")
    parser.set_defaults(handler=_run)


def _run(args: argparse.Namespace) -> None:
    """Any flag that asks for several runs makes it a simulation."""
    model, stored = flags.model_of(args), flags.check_destinations(args, stores=True)
    args.threshold = checked_threshold(model, args.extinct_below, args.risk_from, args.steps)
    if args.observed:
        read_observed(args.observed, model, args.steps)
    if args.replicates is not None or args.samples is not None or args.vary or args.draws or args.scenarios:
        _simulate(args, model, stored)
        return
    for option in ("reach", "extinct_below", "level", "scheduler", "shard", "column"):
        if getattr(args, option) is not None:
            raise ModelError(f"--{option.replace('_', '-')} needs --{'draws' if option == 'column' else 'replicates'}")
    if (args.observed or args.output) and not args.plot:
        warn("", Doubt("only-for-plot"))
    _deliver_projection(
        args, project(model, args.steps, flags.initial_of(args), seed=args.seed, out=stored, force=args.force)
    )


def _times(result: Projection | Simulation) -> list[tuple[str, Array]]:
    return [("step", result.step), *([("time", result.model.start + result.step)] if result.model.start else [])]


def _deliver_projection(args: argparse.Namespace, result: Projection) -> None:
    """The table has every class. The printout has the states or the stages, if there is room."""
    model, series = result.model, [*_times(result), ("total", result.total), *result.outputs.items()]
    stages = [
        (f"n[{name}]" if name.isdigit() else name, n) for name, n in zip(model.stages, result.abundance.T, strict=True)
    ]
    write_files(args, result, by_rows(series + stages), output=args.output, observed=args.observed)
    if args.json:
        print_result(attributes(result, "step total abundance outputs status seed") | {"stages": model.stages})
    else:
        parts = [(name, result.abundance[:, bins].sum(axis=1)) for name, bins in model.states.items()] or stages
        print_table(*by_rows(series + (parts if 1 < len(parts) <= MOST_COLUMNS else [])))


def _simulate(args: argparse.Namespace, model: Model, stored: str | None) -> None:
    vary = flags.vary_of(args)
    has_count = args.replicates is not None or args.samples is not None or args.draws
    if not has_count and any("(" in text for text in vary.values()):
        raise ModelError(f"{args.model}: a distribution in --vary needs --samples")
    replicates = 1 if args.replicates is None else args.replicates
    result = simulate(
        model, args.steps, replicates, vary=vary, initial=flags.initial_of(args), **flags.batch_options(args, stored)
    )
    if isinstance(result, Comparison):
        _deliver_comparison(args, result, flags.level_of(args))
    elif not reported_shard(args, result):
        _deliver_simulation(args, result, flags.level_of(args))


def _answers(args: argparse.Namespace, runs: Simulation, level: float) -> dict[str, Any]:
    """To the questions that the flags ask of replicates."""
    answers: dict[str, Any] = {}
    if args.reach is not None:
        answers["reach"] = runs.reach(args.reach, level, args.output)
    if args.extinct_below is not None:
        answers["extinction"] = runs.extinction(args.extinct_below, args.output, risk_from=args.risk_from, level=level)
    if args.observed:
        answers["outside"] = runs.outside(args.observed, level, args.output)
    return answers


def _deliver_simulation(args: argparse.Namespace, result: Simulation, level: float) -> None:
    """Statistics by step: of the chosen output, or with a table to write, of the total and every output."""
    summaries = {name: result.summary(level, name) for name in ("total", *result.outputs)}
    if (runaway := summaries[args.output or "total"].runaway).any():
        warn("", Doubt("runaway-mean", step=runaway.argmax()))
    answers = {"stochastic_growth_rate": _growth_rate(result)} | _answers(args, result, level)
    columns, listed = _times(result), list(summaries) if args.out_table else [args.output or "total"]
    for name in listed:
        prefix = "" if name == "total" else f"{name} "
        columns += [(prefix + key, value) for key, value in attributes(summaries[name], _STATISTICS).items()]
    if risk := answers.get("extinction"):
        columns += [("extinct", risk.probability), ("extinct_error", risk.error)]
        columns += [] if risk.low is None else [("extinct_low", risk.low), ("extinct_high", risk.high)]
    write_files(args, result, by_rows(columns), **_figure(args, level))
    if args.json:
        _print_document(args, result, summaries, answers)
    else:
        if risk:
            invalid = np.count_nonzero(np.asarray(result.status) & Status.INVALID)
            print_risk(risk, args.threshold, args.output, level, bool(result.parameters), int(invalid))
        print_steps(result, columns, level)
        print_answers(answers, level, [name for name in result.outputs if name not in listed])


def _figure(args: argparse.Namespace, level: float) -> dict[str, Any]:
    """The risk through time if one is asked for, unless there are counts to set beside the runs."""
    if args.threshold and not args.observed:
        return {
            "output": args.output,
            "level": level,
            "kind": "extinction",
            "below": args.extinct_below,
            "risk_from": args.risk_from,
        }
    return {"output": args.output, "level": level, "observed": args.observed}


def _deliver_comparison(args: argparse.Namespace, result: Comparison, level: float) -> None:
    write_files(args, result, **_figure(args, level))
    each = [_statistics(args, result[point], level) for point in np.ndindex(result.shape)]
    columns = {
        name: np.reshape([found[name] for found in each], (*result.shape, *np.shape(each[0][name]))) for name in each[0]
    }
    if args.json:
        print_result(attributes(result, "parameters scenarios step total outputs status seed") | columns)
    else:
        if risks := {name: columns.pop(name) for name in list(columns) if name.startswith("risk")}:
            print_risks(result, risks, args.threshold, level)
        print_comparison(result, columns, args.output, level)


def _statistics(args: argparse.Namespace, runs: Simulation, level: float) -> dict[str, Any]:
    """Of one setting among several."""
    found = attributes(runs.summary(level, args.output), "mean mean_error low median high")
    answers = _answers(args, runs, level)
    if risk := answers.get("extinction"):
        found |= {"risk": risk.probability, "risk_error": risk.error}
        found |= {} if risk.low is None else {"risk_low": risk.low, "risk_high": risk.high}
    if passage := answers.get("reach"):
        found |= {"share_that_reach": passage.probability, "time_to_reach": passage.mean}
    if "outside" in answers:
        found["observed_outside"] = len(answers["outside"])
    return found


def _growth_rate(result: Simulation) -> Any:
    """Not every model has one, and its absence must not cost the user the run."""
    if result.parameters or not is_random(lowered(result.model).program):
        return None
    if growth_reads_time(result.model):
        tell("", Doubt("no-stochastic-growth-rate", cause="the rates read t, so they may have no long run"))
        return None
    try:
        return result.stochastic_growth_rate()
    except ModelError as error:
        tell("", Doubt("no-stochastic-growth-rate", cause=str(error)))
        return None


def _print_document(
    args: argparse.Namespace, result: Simulation, summaries: dict[str, Any], answers: dict[str, Any]
) -> None:
    """As JSON: the statistics, and each replicate's own values unless there are too many."""
    total = summaries["total"]
    each = attributes(result, "total outputs status parameters")
    if args.reach is not None:
        each["time_to"] = result.time_to(args.reach, args.output)
    if result.total.size * len(summaries) > _MOST_JSON_NUMBERS:
        tell("", Doubt("too-many-for-json", names=", ".join(each)))
        each = dict.fromkeys(each)
    head = (
        attributes(result, "step seed") | attributes(total, "mean mean_error") | {"interval": (total.low, total.high)}
    )
    print_result(head | {"summary": summaries} | answers | each)
