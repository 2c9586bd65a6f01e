"""Flags that are given more than once, or with more than one file."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ddproj.doubts import Doubt, warn
from ddproj.model import is_table

_DRAWS = "--draws"


class Once(argparse.Action):
    """The last value wins, as scripts may expect, but not unsaid."""

    def __call__(self, parser: Any, args: argparse.Namespace, value: Any, option: str | None = None) -> None:
        earlier = vars(args).setdefault("given_flags", {})
        if option and earlier.setdefault(self.dest, value) != value:
            warn("", Doubt("repeated-flag", flag=option, first=earlier[self.dest], last=value))
        earlier[self.dest] = value
        setattr(args, self.dest, value)


def with_draws_apart(words: Sequence[str], spared: int | None = None) -> list[str]:
    """With --draws before each further table that follows one, but for the word at `spared`."""
    found, is_listing = [], False
    for k, word in enumerate(words):
        is_further = is_listing and k != spared and not word.startswith("-") and is_table(Path(word))
        found += [_DRAWS, word] if is_further else [word]
        is_listing = is_further or word.startswith(_DRAWS + "=") or (k > 0 and words[k - 1] == _DRAWS)
    return found


def last_further_table(words: Sequence[str]) -> int | None:
    """Its position. If no other word is the model, this is: a bare matrix."""
    whole = with_draws_apart(words)
    return next((k for k in reversed(range(len(words))) if with_draws_apart(words, k) != whole), None)
