"""Which figures there are of each thing."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ddproj._arguments import Checker
from ddproj._errors import ModelError, suggestion
from ddproj.analysis import Analyses, Analysis, analyze
from ddproj.model import Model
from ddproj.plot import _analysis, _branches, _designs, _finishing, _fits, _maps, _model, _series
from ddproj.plot._style import check_figure_name, finish
from ddproj.runs import Projection, Summaries, Sweep, project

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS: dict[type, dict[str, Callable[..., Any]]] = {
    **_series.KINDS,
    **_maps.KINDS,
    **_branches.KINDS,
    **_analysis.KINDS,
    **_model.KINDS,
    **_fits.KINDS,
    **_designs.KINDS,
}
KINDS[Sweep] = KINDS[Sweep] | _designs.SWEEP_KINDS


def _default(subject: Any, output: str | None) -> str:
    if isinstance(subject, Analyses | Summaries | Sweep) and (kind := _designs.default_kind(subject, output)):
        return kind
    if isinstance(subject, Sweep):
        return _maps.default_kind(subject)
    return _model.default_kind(subject) if isinstance(subject, Model) else next(iter(KINDS[type(subject)]))


def check_kind(of: type, kind: str) -> None:
    known = [*KINDS[of], *([*KINDS[Projection], *KINDS[Analysis]] if of is Model else [])]
    if kind not in known:
        hint = suggestion(kind, known).partition("; known")[0]
        names: dict[type, str] = {Analyses: "design's analysis", Summaries: "summarised sweep"}
        name = names.get(of, of.__name__.lower())
        raise ModelError(f"a {name} has no plot of kind {kind!r}; its kinds are {', '.join(known)}{hint}")


def plot(
    subject: Any,
    path: str | os.PathLike[str] | None = None,
    kind: str | None = None,
    *,
    title: str | None = None,
    label: str | None = None,
    colour: Any = None,
    color: Any = None,
    dpi: float = 160,
    **options: Any,
) -> "Figure":
    if path is not None:
        check_figure_name(Path(path))
    if not 10 <= Checker("plot").number(dpi, "dpi") <= 2400:
        raise ModelError(f"plot: dpi: expected from 10 to 2400 dots an inch, not {dpi}")
    kind = kind or _default(subject, options.get("output"))
    check_kind(type(subject), kind)
    if isinstance(subject, Model) and kind in KINDS[Projection]:
        steps = options.pop("steps", 1000 if kind == "return" else 50)
        subject = project(subject, steps, seed=options.pop("seed", None))
    elif isinstance(subject, Model) and kind in KINDS[Analysis]:
        subject = analyze(subject)
    draw = KINDS[type(subject)][kind]
    for name in options.keys() - list(inspect.signature(draw).parameters)[1:]:
        raise ModelError(f"the option {name} does not apply to a plot of kind {kind!r}")
    given = options.get("ax")
    earlier = set() if given is None else set(given.get_children())
    ax = draw(subject, **options)
    if title is not None:
        _finishing.set_title(ax, title + "\nUNFINISHED" * (not getattr(subject, "complete", True)))
    if label is not None:
        _finishing.set_label(ax, earlier, label)
    if (shade := color if colour is None else colour) is not None:
        _finishing.set_colour(ax, earlier, shade)
    _finishing.uncover(ax)
    return finish(ax, None if path is None else Path(path), dpi)
