"""What became of a run or a point."""

import enum
from collections.abc import Mapping
from typing import Any

from ddproj.engine import DIVERGED, EXTINCT, INVALID, NEGATIVE


class Status(enum.IntFlag):
    """The bits of a status; 0 is ordinary."""

    NEGATIVE = NEGATIVE  # some abundance fell below zero
    EXTINCT = EXTINCT  # the last total is under 1e-9
    DIVERGED = DIVERGED  # to infinity or NaN
    INVALID = INVALID  # the model means nothing at these values, as with a negative sd
    PENDING = 16  # not computed yet, in an unfinished file
    UNSOLVED = 32  # a solver gave up


PENDING = int(Status.PENDING)


_OF_SOME_RUNS = Status.NEGATIVE | Status.EXTINCT | Status.DIVERGED


def status_name(status: int, is_pooled: bool = False) -> str:
    """A pooled status has the bits of all a point's replicates, though only one in thousands may have set them."""
    words = ("some " * (is_pooled and flag in _OF_SOME_RUNS) + str(flag.name).lower() for flag in Status(int(status)))
    return ", ".join(words) or "ordinary"


def pools_runs(settings: Mapping[str, Any], array: str) -> bool:
    """Whether this array of a result is such a status."""
    return array == "status" and settings["kind"] in ("sweep", "summaries") and (settings.get("replicates") or 1) > 1
