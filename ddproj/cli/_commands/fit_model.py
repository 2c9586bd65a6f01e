"""`ddproj fit rates` and `ddproj fit census`: a model's own parameters from field data."""

import argparse
import math
import os
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ddproj import fit
from ddproj._errors import ModelError, notify
from ddproj._plottable import check_figure_path
from ddproj.cli._output.files import check_output, write_csv, writing
from ddproj.cli._output.text import print_result, print_table
from ddproj.cli._parsing import flags
from ddproj.doubts import quietly, repeat, tell
from ddproj.fit.choices import ERRORS, INTERVALS, METHODS, MOST_DRAWS, unwarned
from ddproj.model import checker

RATES_EXAMPLE = (
    'ddproj fit rates model.toml plants.csv --column z=size --observe "alive=bernoulli(survives)" -o fitted.toml'
)
CENSUS_EXAMPLE = (
    "ddproj fit census wolf counts.csv --estimate K=600:1300 --estimate f=0.5:2 -o fitted.toml -o draws.csv"
)

Fit = fit.RatesFit | fit.CensusFit


def add_rates(kinds: Any) -> None:
    """`--estimate` is optional here, since the observed formulas say which parameters matter."""
    parser = flags.command(kinds, "rates", "fit a model's formulas to records of individuals", RATES_EXAMPLE)
    flags.add_model(parser)
    add = parser.add_argument
    add("data", metavar="DATA", help="a CSV or .xlsx file with a row for each individual and year")
    add(
        "--observe",
        action="append",
        required=True,
        metavar="COLUMN=DISTRIBUTION",
        help="bernoulli(p), binomial(n, p), poisson(mean), negative_binomial(mean, theta) or a size's; repeatable",
    )
    add(
        "--column",
        action="append",
        metavar="NAME=COLUMN",
        help="where z, N or another name is found: a column, or a formula of them; repeatable",
    )
    add(
        "--estimate",
        action="append",
        metavar="NAME[=LOW:HIGH]",
        help="only this parameter; repeatable (default: all that --observe uses)",
    )
    _add_outputs(parser)
    parser.set_defaults(handler=_rates)


def add_census(kinds: Any) -> None:
    """`--estimate` needs bounds here, since the search is global."""
    parser = flags.command(kinds, "census", "fit a model to counts by year", CENSUS_EXAMPLE)
    flags.add_model(parser)
    add = parser.add_argument
    add("data", metavar="DATA", help="a CSV or .xlsx file of years, and totals, stages or recorded formulas")
    add(
        "--estimate",
        action="append",
        required=True,
        metavar="NAME=LOW:HIGH",
        help="a parameter and its bounds; repeatable",
    )
    add(
        "--method",
        choices=METHODS,
        default="trajectory",
        help="trajectory (the default) for error in the counts; one-step for noise in the population",
    )
    add("--errors", default="lognormal", metavar="NAME", help=f"{', '.join(ERRORS)} (default: lognormal)")
    add("--separate-errors", action="store_true", help="give each column its own sd or theta")
    add("--column", action="append", metavar="NAME=COLUMN", help="where year, total or a stage is found; repeatable")
    add("--intervals", choices=INTERVALS, default="wald", help="how intervals are found (default: wald)")
    add("--replicates", type=flags.whole, default=500, metavar="N", help="refits of the bootstrap (default: 500)")
    _add_outputs(parser)
    parser.set_defaults(handler=_census)


def _add_outputs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--out",
        action="append",
        default=[],
        metavar="FILE",
        help="write the fitted model (.toml) or draws (.csv); repeatable",
    )
    add("--samples", type=flags.whole, default=1000, metavar="N", help="draws to write (default: 1000)")
    flags.add(parser, "sheet", "rows", "seed", "level", "force", "plot", "json")


def _rates(args: argparse.Namespace) -> None:
    _run(args, fit.rates, observe=_pairs(args.observe, "--observe", "survival=bernoulli(survives)"))


def _census(args: argparse.Namespace) -> None:
    names = ("errors", "method", "separate_errors", "intervals", "replicates", "seed")
    _run(args, fit.census, **{name: getattr(args, name) for name in names})


def _pairs(texts: list[str] | None, option: str, example: str = "") -> dict[str, str]:
    """With no example, the value may be left out."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if example and not (name and value):
            raise ModelError(f"{option} {text}: expected a pair such as {example}")
        if name in found:
            raise ModelError(f"{option} {name}: this is given twice")
        found[name] = value
    return found


def _run(args: argparse.Namespace, fitter: Callable[..., Fit], **options: Any) -> None:
    """Fit, print the estimates and then the doubts, where they will be seen, and write the files."""
    if args.seed is None:
        args.seed = secrets.randbelow(2**31)
    _check_outputs(args)
    model = flags.model_of(args)
    checker(model).whole_number(args.samples, "--samples", 1, MOST_DRAWS)
    options |= {"seed": args.seed} if "seed" in options else {}
    options["estimate"] = {name: bounds or None for name, bounds in _pairs(args.estimate, "--estimate").items()} or None
    options["columns"] = _pairs(args.column, "--column", "z=log_size")
    with quietly() as held:
        result = fitter(model, args.data, level=args.level or 0.95, sheet=args.sheet, rows=args.rows, **options)
    if not args.json:
        _print(result)
    repeat(held)
    if args.json:
        print_result(result.to_dict() | {"seed": args.seed})
    tell("", *unwarned(result))
    _write(args, result)


def _check_outputs(args: argparse.Namespace) -> None:
    if args.plot:
        check_figure_path(args.plot)
    for path in args.out:
        if Path(path).suffix.lower() not in (".toml", ".csv"):
            raise ModelError(f"{path}: the name after -o must end in .toml, for the model, or .csv, for draws")
        if os.path.exists(path) and any(
            os.path.exists(own) and os.path.samefile(path, own) for own in (args.data, args.model)
        ):
            raise ModelError(f"{path}: this is an input of the fit; choose another name")
        check_output(path, args.force)


def _print(result: Fit) -> None:
    tail = 50 * (1 - result.level)
    rows = [
        [name, f"{e.value:.7g}", *("" if math.isnan(x) else f"{x:.4g}" for x in (e.error, e.low, e.high))]
        for name, e in result.estimates.items()
    ]
    print_table(["parameter", "estimate", "error", f"{tail:.4g}%", f"{100 - tail:.4g}%"], rows)
    print()
    print_table(["column", "rows"], list(result.rows.items()))
    print(f"\nLog likelihood {result.log_likelihood:.4f}, AIC {result.aic:.4f}")


def _write(args: argparse.Namespace, result: Fit) -> None:
    """Draws come last, as they may be refused."""
    for path in (path for path in dict.fromkeys(args.out) if path.lower().endswith(".toml")):
        with writing(path) as file:
            file.write(result.model.to_toml())
    if args.plot:
        result.plot(args.plot)
    for path in (path for path in dict.fromkeys(args.out) if path.lower().endswith(".csv")):
        draws = result.draws(args.samples, args.seed)
        write_csv(path, list(draws), zip(*(column.tolist() for column in draws.values()), strict=True))
        notify(f"{path}: {args.samples:,} draws, with seed {args.seed}")
