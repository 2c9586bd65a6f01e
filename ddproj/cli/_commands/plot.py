"""`ddproj plot`."""

import argparse
from typing import Any

from ddproj._errors import ModelError
from ddproj._plottable import check_figure_path
from ddproj.cli._parsing import flags
from ddproj.jobs import is_result_file, read

_KINDS = """of a model: life-cycle, kernel, rates, density, eigenvalues, trajectory, sizes, surface, return;
    of a projection: trajectory, sizes, surface, return;
    of a simulation: fan, extinction; of a sweep: bifurcation, period, risk;
    of an analysis over a design: equilibrium, stability, elasticity, growth_rate, R0, modulus"""


def add_parser(commands: Any) -> None:
    """Here -o is the figure. No flag has a default, since each kind of figure has its own."""
    examples = ("ddproj plot deer.h5 -o deer.pdf", "ddproj plot soay --set rho=0.2 --kind return -o return.png")
    parser = flags.command(commands, "plot", "draw a result file or a model", *examples)
    flags.add_model(parser)
    parser.add_argument("--kind", help=_KINDS)
    parser.add_argument("-o", "--out", "--plot", required=True, metavar="FILE", help="the figure: .png, .pdf or .svg")
    flags.add(parser, "steps", help="of a model's projection")
    parser.add_argument("--by", metavar="AXIS", help="draw a projection by this axis, such as age or patch")
    flags.add(parser, "extinct-below", dest="below", help="the level of an extinction curve (default: 1)")
    flags.add(parser, "risk-from")
    parser.add_argument("--title", help="instead of the model's")
    parser.add_argument("--label", help="of the main curve, in the legend")
    parser.add_argument("--colour", "--color", help='of the main curve: a name, or a code such as "#0072B2"')
    parser.add_argument("--dpi", type=flags.number, metavar="N", help="dots an inch (default: 160)")
    flags.add(parser, "seed", "level", "output", "observed", "force")
    parser.set_defaults(handler=_plot)


def _plot(args: argparse.Namespace) -> None:
    """Pass on only the flags that were given, so that a kind can refuse those that do not apply to it."""
    check_figure_path(args.out)
    options = {
        name: value
        for name in (
            "steps",
            "by",
            "seed",
            "below",
            "risk_from",
            "level",
            "output",
            "observed",
            "title",
            "label",
            "colour",
            "dpi",
        )
        if (value := getattr(args, name)) is not None
    }
    if not is_result_file(args.model):
        if args.below is not None or args.level is not None:
            raise ModelError("--extinct-below and --level apply to a file from `ddproj run --replicates N -o FILE.h5`")
        flags.model_of(args).plot(args.out, args.kind, **options)
    elif args.set or args.mesh:
        raise ModelError(f"{args.model}: --set and --mesh cannot change a stored result")
    else:
        read(args.model).plot(args.out, args.kind or ("extinction" if "below" in options else None), **options)
