"""What a batch of runs returns, whichever reader of the graph ran it."""

from dataclasses import dataclass

import numpy as np

from ddproj._arrays import Array

NEGATIVE, EXTINCT, DIVERGED, INVALID = 1, 2, 4, 8
EXTINCT_BELOW = 1e-9  # individuals in all; a density dies away without ever reaching zero


@dataclass(frozen=True)
class Outcome:
    series: list[Array]  # [run, kept step], for the total and each output
    status: Array  # [run]
    fault: Array  # [run]: 1 + the position of the first check that failed, or 0
    shares: Array  # [run, watch]: the largest at any step
    period: Array | None = None  # [run]
    growth: Array | None = None  # [run]: the tangent's mean log growth a step
    abundance: Array | None = None  # [step, class] of the first run
    state: Array | None = None  # [run, entry] after the last step, as `StateLayout` orders it
    lowest_total: Array | None = None  # [run]: over all steps that count


def status_of(final: Array, lowest: Array, fault: Array) -> Array:
    """`final` is the last total, or NaN if a recent one was not finite."""
    status = (lowest < 0).view(np.uint8) * np.uint8(NEGATIVE)
    status[np.abs(final) < EXTINCT_BELOW] |= EXTINCT
    status[~np.isfinite(final)] |= DIVERGED
    status[fault > 0] = INVALID
    return status
