"""Exact statistics over replicates, in memory that does not grow with their number."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ddproj._arrays import Array
from ddproj.engine import INVALID
from ddproj.jobs import PENDING, Stored
from ddproj.runs._statistics.quantiles import interpolated, shares_of_replicates, unless_diverged
from ddproj.runs._statistics.risk import Threshold

_HELD = 2**23  # numbers that may be in memory at once
_LEAST_PILOT = 4096  # replicates; so few are sorted in no time
_MARGIN = 5.0  # standard errors round a quantile's place in the pilot sample, so that a second try is rare


def valid_rows(stored: Stored, name: str) -> Iterator[tuple[Array, Array]]:
    return stored.rows(name, skip=PENDING | INVALID)


def valid_count(stored: Stored) -> int:
    return sum(count for status, count in stored.tally("status").items() if not status & (PENDING | INVALID))


def moments(stored: Stored, name: str, spread: bool = True) -> tuple[Array, Array]:
    """The mean by step, and its standard error.

    Blocks are pooled by the rule for sums of squares: S = S_a + S_b + (m_a - m_b)^2 n_a n_b / (n_a + n_b).
    """
    count, steps = 0, stored.layout.sizes["step"]
    sums, squares = np.zeros(steps), np.zeros(steps)
    with np.errstate(all="ignore"):
        for _, block in valid_rows(stored, name):
            own = np.einsum("rs->s", block)
            if spread:
                centred = block - own / len(block)
                squares += np.einsum("rs,rs->s", centred, centred)
                if count:
                    squares += (own / len(block) - sums / count) ** 2 * (count * len(block) / (count + len(block)))
            sums, count = sums + own, count + len(block)
        return sums / count, np.sqrt(squares / (count * (count - 1)))


def runs_per_draw(stored: Stored) -> int:
    """How many runs of a simulation share each draw of its parameters."""
    return int(stored.settings["replicates"]) if stored.settings["vary"] else 1


def error_inflation(stored: Stored, blocks: Iterable[tuple[Array, Array]]) -> Array | float:
    """How many times larger standard errors are because runs share their parameters' draws.

    `blocks` holds run numbers and each run's residuals, whose sum is the estimate's error. The
    draws are independent even though the runs are not, so the spread is that of the draws' sums.
    """
    if (group := runs_per_draw(stored)) == 1:
        return 1.0
    by_run = by_draw = unfinished = np.zeros(1)
    draws, last = 0, -1
    with np.errstate(all="ignore"):
        for runs, residuals in blocks:
            owners, starts = np.unique(runs // group, return_index=True)
            sums = np.add.reduceat(residuals, starts)
            if owners[0] == last:
                sums[0], unfinished, draws = sums[0] + unfinished, 0 * unfinished, draws - 1
            by_run, by_draw = (
                by_run + (residuals**2).sum(axis=0),
                by_draw + unfinished**2 + (sums[:-1] ** 2).sum(axis=0),
            )
            unfinished, last, draws = sums[-1], owners[-1], draws + len(owners)
        ratio = (by_draw + unfinished**2) / by_run * (draws / (draws - 1) if draws > 1 else np.nan)
        return np.where(by_run == 0, 1, np.sqrt(np.maximum(ratio, 1)))


def interval(stored: Stored, name: str, level: float) -> tuple[Array, Array]:
    """Low, median and high by step, as `replicates_interval` gives them, and their standard errors.

    The number of replicates below the true quantile at p is binomial, with an sd of sqrt(n p (1 - p)), whatever their
    distribution. So the error is half the gap between the order statistics that far to each side.
    """
    count, steps, shares = valid_count(stored), stored.layout.sizes["step"], shares_of_replicates(level)
    brackets = _MARGIN * (len(shares) - 1)
    values, errors = np.full((2, len(shares), steps), np.nan)
    if not count:
        return values[:-1], errors[:-1]
    places, sds = shares * (count - 1), np.sqrt(count * shares * (1 - shares))
    ranks = np.stack([np.floor(places - sds), np.floor(places), np.ceil(places), np.ceil(places + sds)], axis=1)
    ranks = ranks.clip(0, count - 1).astype(np.int64)
    # As many steps at once as leave room for the pilot, and for what falls in its brackets.
    pilot = min(count, max(_LEAST_PILOT, math.ceil((count * brackets / 4) ** (2 / 3))))
    width = max(1, _HELD // max(pilot, math.ceil(count * brackets / (2 * math.sqrt(pilot)))))
    for first in range(0, steps, width):
        columns = slice(first, first + width)
        found = _order_statistics(
            stored, name, columns, ranks, count, max(pilot, min(count, _HELD // min(width, steps) // 2))
        )
        with np.errstate(invalid="ignore"):
            values[:, columns] = interpolated(found[:, 1], found[:, 2], places[:, None])
            errors[:, columns] = (found[:, 3] - found[:, 0]) * (sds / np.maximum(ranks[:, 3] - ranks[:, 0], 1))[:, None]
    values = unless_diverged(values)
    return values, np.where(np.isfinite(values) & (count > 1), errors[:-1], np.nan)


def _order_statistics(stored: Stored, name: str, columns: slice, ranks: Array, count: int, pilot: int) -> Array:
    """[level, rank, column]. The first replicates bracket each rank, and one pass collects what lies between."""
    blocks, size = [], 0
    for _, block in valid_rows(stored, name):
        blocks.append(np.fmin(block[: pilot - size, columns].T, np.inf, order="C"))
        size += blocks[-1].shape[1]
        if size == pilot:
            break
    sample = np.concatenate(blocks, axis=1)
    del blocks
    sample.sort(axis=1)
    if pilot == count:
        return sample.T[ranks]
    shares, margin = ranks[:, 1] / count, _MARGIN
    while True:
        slack = margin * (np.sqrt(pilot * shares * (1 - shares)) + 2) + (ranks[:, 3] - ranks[:, 0]) * (pilot / count)
        below, above = (np.floor(shares * pilot - slack).astype(int), np.ceil(shares * pilot + slack).astype(int))
        lows = np.where(below[:, None] < 0, -np.inf, sample.T[below.clip(0)])
        highs = np.where(above[:, None] >= pilot, np.inf, sample.T[above.clip(max=pilot - 1)])
        found = _select(stored, name, columns, ranks, lows, highs)
        if found is not None:
            return found
        margin *= 4  # rare, unless replicates are in groups that share their parameters


def _select(stored: Stored, name: str, columns: slice, ranks: Array, lows: Array, highs: Array) -> Array | None:
    """None if a rank lies outside its bracket. Ties at a bracket's ends are counted, not kept."""
    under, up_to_low, up_to_high = np.zeros((3, *lows.shape), np.int64)
    inside: list[list[list[Array]]] = [[[] for _ in row] for row in lows]
    for _, block in valid_rows(stored, name):
        ordered = np.fmin(block[:, columns].T, np.inf, order="C")
        ordered.sort(axis=1)
        for column, values in enumerate(ordered):
            (a, c), (b, d) = (
                np.searchsorted(values, [lows[:, column], highs[:, column]], side) for side in ("left", "right")
            )
            under[:, column] += a
            up_to_low[:, column] += b
            up_to_high[:, column] += d
            for level in np.flatnonzero(c > b):
                inside[level][column].append(values[b[level] : c[level]].copy())
    found = np.full((*ranks.shape, lows.shape[1]), np.nan)
    for (level, column), low in np.ndenumerate(lows):
        if ranks[level, 0] < under[level, column] or ranks[level, -1] >= up_to_high[level, column]:
            return None
        ordered = np.concatenate([[low], *inside[level][column], [highs[level, column]]])
        ordered.sort()
        found[level, :, column] = ordered[(ranks[level] - up_to_low[level, column] + 1).clip(0, len(ordered) - 1)]
    return found


def first_steps(stored: Stored, name: str, level: float | Threshold) -> Iterator[tuple[Array, Array]]:
    """Blocks of replicates, with the first step at or past a level or beyond a threshold; or NaN."""
    for runs, block in valid_rows(stored, name):
        if isinstance(level, Threshold):
            crossed = level.is_crossed(block)
            crossed[:, : level.first] = False
        else:
            falling = block[:, :1] > level
            crossed = np.where(falling, block <= level, block >= level) if falling.any() else block >= level
        steps = crossed.argmax(axis=1)
        yield runs, np.where(crossed[np.arange(len(block)), steps], steps, np.nan)


def risks_by_draw(stored: Stored, name: str, threshold: Threshold) -> Iterator[Array]:
    """For each step in turn, the share of each draw's runs that have crossed by then."""
    blocks = list(first_steps(stored, name, threshold))
    draws = np.concatenate([runs // runs_per_draw(stored) for runs, _ in blocks])
    steps, sizes = np.concatenate([steps for _, steps in blocks]), np.bincount(draws)
    order, fallen = np.argsort(steps), np.zeros(len(sizes))
    for part in np.split(order, np.searchsorted(steps[order], np.arange(stored.layout.sizes["step"]), "right"))[:-1]:
        fallen += np.bincount(draws[part], minlength=len(sizes))
        yield fallen[sizes > 0] / sizes[sizes > 0]


def crossings(stored: Stored, name: str, level: float | Threshold) -> Array:
    """How many replicates first cross at each step; the last entry counts those that never do."""
    never = stored.layout.sizes["step"]
    counts = np.zeros(never + 1, np.int64)
    for _, steps in first_steps(stored, name, level):
        counts += np.bincount(np.nan_to_num(steps, nan=never).astype(int), minlength=never + 1)
    return counts
