"""Whatever an earlier release offered is still there, and can still be called as it was."""

import json

import pytest
from conftest import FIXTURES
from public_names import public_names

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted((FIXTURES / "releases").glob("*.json"))}


@pytest.fixture(scope="module")
def today():
    return public_names()


def name_of(argument):
    return argument.lstrip(".").partition("=")[0]


def broken_calls(before, now):
    """The ways in which a call that suited the arguments `before` might fail, or mean something else, `now`."""
    by_name = {name_of(argument): argument.lstrip(".") for argument in now}
    for place, argument in enumerate(before):
        name = name_of(argument)
        if argument.startswith("*"):
            if not any(each.count("*") == argument.count("*") for each in now):
                yield f"{argument} is gone"
        elif name not in by_name:
            if not (argument.startswith(".") and any(each.startswith("**") for each in now)):
                yield f"{name} is gone"
        elif "=" in argument and by_name[name] not in (argument.lstrip("."), f"{name}=None"):  # None: it is chosen
            yield f"{argument} is now {by_name[name]}"
        elif not argument.startswith(".") and [each.partition("=")[0] for each in now[place : place + 1]] != [name]:
            yield f"{name} has moved"
    for name in by_name.keys() - set(map(name_of, before)):
        if "=" not in by_name[name] and not name.startswith("*"):
            yield f"{name} is now required"


@pytest.mark.parametrize("release", RELEASES)
def test_functions_and_classes_keep_their_names_and_arguments(release, today):
    before, now = RELEASES[release]["python"], today["python"]
    assert sorted(before.keys() - now.keys()) == []
    assert [f"{name}: {why}" for name in before if before[name] for why in broken_calls(before[name], now[name])] == []


@pytest.mark.parametrize("release", RELEASES)
def test_commands_keep_their_flags(release, today):
    for command, flags in RELEASES[release]["commands"].items():
        assert set(flags) <= set(today["commands"][command]), command


@pytest.mark.parametrize(
    "now", [["a"], ["b=1", "a"], ["a", "b=2"], ["a", ".b=1"], ["a", "b=1", ".c"], ["a", "b"]], ids=" ".join
)
def test_a_break_is_noticed(now):
    assert list(broken_calls(["a", "b=1"], now))
    assert not list(broken_calls(["a", "b=1"], ["a=0", "b=1", "c=None", "**rest"]))
