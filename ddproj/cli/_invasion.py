"""`ddproj invasion`."""

import argparse
from typing import Any

from ddproj.cli import _options
from ddproj.cli._output import deliver, print_json, print_table
from ddproj.runs import invasion


def add_parser(commands: Any) -> None:
    parser = _options.command(
        commands,
        "invasion",
        "find each species' growth rate when rare among the others",
        "ddproj invasion idaho --seed 1",
    )
    _options.add_model(parser)
    parser.add_argument(
        "--steps",
        type=_options.whole,
        metavar="N",
        help="of each run, the first fifth discarded (default: until the start no longer shows)",
    )
    _options.add(parser, "replicates", "seed")
    _options.add_results(parser, "the table (.csv)", has_figure=False)
    parser.set_defaults(handler=_invasion)


def _invasion(args: argparse.Namespace) -> None:
    model = _options.model_of(args)
    _options.check_destinations(args, stores=False)
    rates = invasion(model, args.steps, args.replicates, args.seed)
    header = ["species", "growth_rate", "error", "log", "log_error"]
    rows = [[name, rate.value, rate.error, rate.log, rate.log_error] for name, rate in rates.items()]
    deliver(args, None, header, rows)
    if args.json:
        print_json(rates)
        return
    print_table(header, rows)
    seed = next(iter(rates.values())).seed
    print(
        "\nA species invades where its growth rate is above 1."
        + f" Errors are Monte Carlo standard errors; seed {seed}." * (seed is not None)
    )
