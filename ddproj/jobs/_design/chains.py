"""The rows of a sampler's output that are draws.

CmdStan's guide, "Stan CSV File Format", gives the comments that are read here: the settings as `name = value` above the
header, and "Adaptation terminated" between the warm-up and the draws. The weights are those of R's posterior package.
"""

import math
import os
import re
from typing import Any

import numpy as np

from ddproj._arrays import Array
from ddproj._errors import ModelError
from ddproj._files import expanded
from ddproj.doubts import Doubt, tell
from ddproj.tables import Table, joined_parts, read_table, with_rows

LOG_WEIGHTS = (".log_weight", "log_weight")
_SETTING = re.compile(r"(\w+) ?= ?(\S+)")
_END_OF_WARM_UP = "Adaptation terminated"
_OF_VARIATIONAL = ("lp__", "log_p__", "log_g__")  # all zero in its first row, which holds the means


def read_chains(source: Any) -> list[Table]:
    """From a file, a pattern or a frame, or a list of them. A file may hold several chains, each with its header."""
    listed = source if isinstance(source, list | tuple) else [source]
    sources = [each for item in listed for each in (expanded(item) if isinstance(item, str | os.PathLike) else [item])]
    if not sources:
        raise ModelError("draws: the list is empty")
    paths = [os.path.realpath(each) for each in sources if isinstance(each, str)]
    for path in (path for k, path in enumerate(paths) if path in paths[:k]):
        raise ModelError(f"{path}: this file of draws is given twice")
    chains = []
    for table in map(read_table, sources):
        after = 0
        for part in joined_parts(table):
            comments = {line: text for line, text in table.comments.items() if after < line < part.lines[-1]}
            chains.append(_draws_alone(part, comments))
            after = part.lines[-1]
    return chains


def _draws_alone(chain: Table, comments: dict[int, str]) -> Table:
    """Without Stan's warm-up, or a variational fit's row of means. An optimiser's steps are refused."""
    settings = {found[1]: found[2] for text in comments.values() if (found := _SETTING.match(text))}
    if settings.get("method") in ("optimize", "optim"):
        raise ModelError(
            f"{chain.source}: these are an optimiser's steps or its result, and no draws; "
            "give draws from sample, laplace or pathfinder, or give the estimates with --set"
        )
    has_means = all(map(chain.has, _OF_VARIATIONAL)) and not any(chain.numbers(x)[0] for x in _OF_VARIATIONAL)
    if settings.get("method") == "variational" or has_means:
        skipped, what = 1, "a variational fit's means"
    else:
        skipped, what = _warm_up(chain, comments, settings), "Stan's warm-up"
    if skipped >= len(chain):
        raise ModelError(f"{chain.source}: there are no draws after {what}")
    if skipped:
        tell(chain.source, Doubt("rows-not-draws", count=skipped, what=what))
    return with_rows(chain, np.arange(len(chain)) >= skipped)


def _warm_up(chain: Table, comments: dict[int, str], settings: dict[str, str]) -> int:
    """How many rows it takes. Without adaptation nothing marks its end, and the settings give its length."""
    if ends := [line for line, text in comments.items() if text.startswith(_END_OF_WARM_UP) and line > chain.lines[0]]:
        return int(np.searchsorted(chain.lines, ends[-1]))
    is_saved = settings.get("save_warmup", "0").lower() in ("1", "true")
    is_marked_empty = any(text.startswith(_END_OF_WARM_UP) for text in comments.values())
    if not is_saved or is_marked_empty or settings.get("algorithm", "").lower() == "fixed_param":
        return 0
    length, thinning = settings.get("num_warmup", settings.get("warmup", "")), settings.get("thin", "1")
    if not (length.isdigit() and thinning.isdigit() and int(thinning)):
        raise ModelError(f"{chain.source}: the warm-up is saved, but nothing says where it ends; remove its rows")
    return math.ceil(int(length) / int(thinning))


def by_weight(chains: list[Table]) -> Array | None:
    """The rows of the pooled chains, each as often as its weight calls for; None if they have no weights.

    This is systematic resampling: evenly spaced shares are looked up in the running sums of the weights.
    """
    columns = [next(filter(chain.has, LOG_WEIGHTS), None) for chain in chains]
    if not any(columns):
        return None
    if not all(columns):
        raise ModelError(f"{chains[columns.index(None)].source}: these draws have no weights, and the others have")
    logs = np.concatenate(
        [chain.numbers(str(name), words={"-inf": -1e300}) for chain, name in zip(chains, columns, strict=True)]
    )
    weights = np.exp(logs - logs.max())
    tell(chains[0].source, Doubt("weighted-draws", count=len(logs), worth=weights.sum() ** 2 / (weights @ weights)))
    return np.searchsorted(weights.cumsum(), (np.arange(len(logs)) + 0.5) * (weights.sum() / len(logs)))
