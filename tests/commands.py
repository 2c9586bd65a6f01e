"""The commands, flags and examples that the parser has, so that no list of them is kept by hand."""

import argparse

from ddproj.cli._main import _parser


def parsers(parser=None, command=""):
    """Each command, such as "fit rates", with its parser. That of ddproj itself is under ""."""
    parser = parser or _parser()
    found = {command: parser}
    for action in parser._actions:  # noqa: SLF001
        if isinstance(action, argparse._SubParsersAction):  # noqa: SLF001
            for name, inner in action.choices.items():
                if inner not in found.values():  # as it is under a second spelling
                    found |= parsers(inner, f"{command} {name}".strip())
    return found


def flags(parser):
    """Every spelling."""
    return [flag for action in parser._actions for flag in action.option_strings]  # noqa: SLF001


def examples(parser):
    return [line.strip() for line in parser.epilog.splitlines()[1:]]
