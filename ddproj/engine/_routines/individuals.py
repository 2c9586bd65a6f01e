"""Draws that send whole individuals from class to class, each compiled once for a number of lanes."""

from collections.abc import Callable
from typing import Any

from ddproj.engine._routines import records
from ddproj.engine._routines.records import WAITING
from ddproj.engine._simd.lanes import fill, lanes_set, pasted, some, where
from ddproj.engine._simd.memory import ROWS, integers, lowest_bit, numbers, record_view
from ddproj.graph.samplers import BY_ROWS, SINGLY, binomial, share_of_rest, share_of_row, uniform, within_one

_fates_at, _multinomial_at = record_view(records.FATES.fields), record_view(records.MULTINOMIAL.fields)
_GROUP = 8  # individuals whose draws are made together
_groups = ROWS[_GROUP, _GROUP]
# What is listed of each individual that waits for its draw. The last three are integers.
_REPLICATE, _SOURCE, _TURN, _LEVEL, _SUMS_AT, _TARGET, _ROW = range(records.LISTED)


def fates(width: int) -> Callable[[int], None]:
    """Send each stage's individuals to their fates, which are listed column by column."""
    rows = ROWS[width, width]

    def draw_fates(address: int) -> None:
        """A multinomial as a chain of binomials: each fate takes from those left, by its share of the chance left."""
        call = _fates_at(address)
        result, origin = rows(call.result_at), rows(call.counter_at)
        targets, columns = numbers(call.rows_at), numbers(call.columns_at)
        for stage in range(call.stages):
            result[stage] = 0.0
        left = rest = zero = fill(origin[0], 0.0)
        for fate in range(call.fates):
            if fate == 0 or columns[fate] != columns[fate - 1]:
                left, rest = rows(call.n_at)[int(columns[fate])], zero + 1.0
            chance = rows(call.chances_at)[fate]
            if some(chance * left):
                counter = (origin[0], origin[1], origin[2], origin[3], zero, zero + call.first + fate)
                moved = binomial(counter, left, share_of_rest(chance, rest))
                result[int(targets[fate])] += moved
                left = left - moved
            rest = rest - chance

    return draw_fates


@pasted
def _send_listed(call: Any, count: int, width: int) -> None:
    """Each finds the first running sum above its level. All take a step of the bisection together, so none waits."""
    at, room, origin = call.listed_at, 8 * call.room, numbers(call.counter_at)
    for k in range((count + _GROUP - 1) // _GROUP):
        replicate, levels = _groups(at + room * _REPLICATE)[k], _groups(at + room * _LEVEL)
        high = _groups(at + room * _TURN)[k] + (origin[width] + call.first)
        step, source = fill(high, origin[3 * width]), _groups(at + room * _SOURCE)[k]
        levels[k] = uniform((fill(high, origin[0]), high, replicate, step, fill(high, SINGLY), source)) / levels[k]
    level, sums_at, row = numbers(at + room * _LEVEL), integers(at + room * _SUMS_AT), integers(at + room * _ROW)
    span, stride = call.rows + 1, width if call.is_own else 1
    while span > 1:
        half = span >> 1
        for k in range(count):
            row[k] += half & -int(numbers(sums_at[k])[(row[k] + half - 1) * stride] <= level[k])
        span -= half
    result, target, rows = numbers(call.result_at), integers(at + room * _TARGET), call.rows
    for k in range(count):
        has_landed = int(row[k] < rows)
        result[target[k] + row[k] * has_landed * width] += has_landed


def multinomial(width: int) -> Callable[[int], None]:
    """As `graph/_operations/multinomial.py` defines it.

    The running sums are those of every column, if all runs share them. Otherwise they are each run's own, of the
    column that the last call asked for: a call sends that one, and asks for the next that has anybody, or for -1.
    """
    rows = ROWS[width, width]

    def send_individuals(address: int) -> None:
        """Few individuals go on one list, whatever their lanes, so that a full lane keeps no empty one waiting."""
        call = _multinomial_at(address)
        counts, result, origin = rows(call.counts_at), rows(call.result_at), rows(call.counter_at)
        columns, classes, height, is_own = call.columns, call.classes, call.rows, call.is_own
        first, last, listed, at, room = call.column, call.column + 1, 0, call.listed_at, 8 * call.room
        if first < 0:
            first, last = 0, 0 if is_own else columns
            for k in range(classes // call.block_width * height):
                result[k] = 0.0
        for column in range(first, last):
            sums_at, source = call.sums_at + 8 * column * call.column_step, column
            while source < classes:
                n = counts[source]
                if some(n):
                    total = rows(sums_at)[height - 1] if is_own else fill(n, numbers(sums_at)[height - 1])
                    scale, target = within_one(rows(call.chances_at)[source], total), integers(call.targets_at)[source]
                    is_few = (n <= call.few) * (scale == scale)
                    left, before = where(is_few, 0.0, n), fill(n, 0.0)
                    for k in range(height if some(left) else 0):
                        now = rows(sums_at)[k] if is_own else fill(n, numbers(sums_at)[k])
                        share, before = where(left, share_of_row(before, now, scale), 0.0), now
                        if some(share * left):
                            high = origin[1] + (call.first + k)
                            counter = (origin[0], high, origin[2], origin[3], fill(n, BY_ROWS), fill(n, source))
                            moved = binomial(counter, left, share)
                            result[target + k], left = result[target + k] + moved, left - moved
                    rows(call.scale_at)[0], waiting = scale, lanes_set(where(is_few, n, 0.0))
                    while waiting:
                        lane, waiting = lowest_bit(waiting), waiting & (waiting - 1)
                        for turn in range(int(numbers(call.counts_at)[source * width + lane])):
                            numbers(at + room * _REPLICATE)[listed] = numbers(call.counter_at)[2 * width + lane]
                            numbers(at + room * _SOURCE)[listed], numbers(at + room * _TURN)[listed] = source, turn
                            numbers(at + room * _LEVEL)[listed] = numbers(call.scale_at)[lane]
                            integers(at + room * _SUMS_AT)[listed] = sums_at + 8 * lane * is_own
                            integers(at + room * _TARGET)[listed] = target * width + lane
                            integers(at + room * _ROW)[listed] = 0
                            listed += 1
                source += columns
                if listed >= WAITING or (source >= classes and column == last - 1):
                    _send_listed(call, listed, width)
                    listed = 0
        call.column = -1
        for column in range(last, columns):
            source = column
            while source < classes and not some(counts[source]):
                source += columns
            if source < classes:
                call.column = column
                break

    return send_individuals
