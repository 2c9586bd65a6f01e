"""The look that all figures share."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ddproj._errors import ModelError, printable
from ddproj._files import check_place, drafted, refuse_if_held

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The Okabe-Ito palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")
_NOT_IN_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")  # beside control characters


def new_axes(ax: "Axes | None" = None, size: tuple[float, float] = (6.8, 4.2)) -> "Axes":
    """The caller's axes, or those of a new figure."""
    return ax if ax is not None else new_panels(1, 1, size)[0]


def new_panels(rows: int, columns: int, size: tuple[float, float]) -> list["Axes"]:
    import matplotlib.pyplot as plt

    _, grid = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for ax in grid.flat:
        ax.set_prop_cycle(color=COLOURS)
        ax.spines[["top", "right"]].set_visible(False)
    return list(grid.flat)


def plain(text: Any) -> str:
    """A user's name as a label: never read as mathematics, nor hidden from a legend."""
    label = _NOT_IN_XML.sub(lambda match: ascii(match[0])[1:-1], printable(str(text))).replace("$", r"\$")
    return "\u200b" + label if label.startswith("_") else label


def check_figure_path(path: str | Path) -> None:
    """Refuse, before any work is done, a figure that could not be saved."""
    check_figure_name(Path(path))
    refuse_if_held(path)


def check_figure_name(path: Path) -> None:
    """All but whether the file is open elsewhere: once the work is done, its figure is kept under another name."""
    if path.suffix.lower() not in FORMATS:
        raise ModelError(f"{path}: a figure's name must end in one of {', '.join(FORMATS)}")
    check_place(path)
    if not all(os.access(each, os.W_OK) for each in (path, path.parent) if each.exists()):
        raise ModelError(f"{path}: cannot write the figure: permission denied")


def finish(ax: "Axes", path: str | Path | None, dpi: float) -> "Figure":
    """The figure that holds `ax`, saved first if a path is given."""
    figure: Any = ax.figure.figure
    if path is not None:
        with drafted(path) as draft:
            figure.savefig(draft, dpi=dpi, format=Path(path).suffix[1:].lower())
    return figure
