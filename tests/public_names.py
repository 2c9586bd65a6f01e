"""All that a program may rely on. `python tests/public_names.py` lists it, for keeping with a release."""

import inspect
import json
import warnings

from commands import flags, parsers

import ddproj

# Some results are of no public class, and most get their attributes only when they are made.
_RESULTS = {
    "project": lambda: ddproj.project("deer", 2),
    "simulate": lambda: ddproj.simulate("wolf", 2, 4, seed=1),
    "simulate(scenarios)": lambda: ddproj.simulate("wolf", 2, 4, seed=1, scenarios={"a": {"K": 9}, "b": {"K": 8}}),
    "sweep": lambda: ddproj.sweep("deer", {"m": [2, 3]}, 8, 2),
    "sweep(summarise)": lambda: ddproj.sweep("wolf", {"K": [600, 900]}, 8, replicates=4, seed=1, summarise=True),
    "analyze": lambda: ddproj.analyze("two-stage"),
    "analyze.equilibrium": lambda: ddproj.analyze("two-stage").equilibrium,
    "analyze(vary)": lambda: ddproj.analyze("two-stage", {"f0": [20, 30]}),
    "bifurcations": lambda: ddproj.bifurcations("two-stage", "f0", (20, 30)),
}


def _attributes(job):
    try:
        with warnings.catch_warnings(action="ignore"):
            result = _RESULTS[job]()
    except TypeError:  # a release that lacks this argument
        return {}
    return {f"{job}: {name}": None for name in dir(result) if not name.startswith("_")}


def _arguments(function):
    """As "name", "name=default" or "*name"; one that must be given by name has a leading dot."""
    return [
        "." * (each.kind is each.KEYWORD_ONLY) + str(each.replace(annotation=each.empty))
        for each in inspect.signature(function).parameters.values()
    ]


def _members(name, kind):
    fields = [field for base in kind.__mro__ for field in inspect.get_annotations(base)]
    inherited = {member for base in kind.__mro__ if not base.__module__.startswith("ddproj") for member in dir(base)}
    for member in sorted({*dir(kind), *fields} - inherited):
        if not member.startswith("_"):
            value = getattr(kind, member, None)
            yield f"{name}.{member}", _arguments(value) if inspect.isfunction(value) else None


def public_names():
    """Each function and method with its arguments, each other name with None, and each command with its flags."""
    found = {}
    for module in (ddproj, ddproj.fit):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _arguments(value) if inspect.isfunction(value) else None
            if inspect.isclass(value):
                found.update(_members(path, value))
    for job in _RESULTS:
        found |= _attributes(job)
    return {"python": found, "commands": {command: flags(parser) for command, parser in parsers().items()}}


if __name__ == "__main__":
    parts = (
        f' "{part}": {{\n' + ",\n".join(f'  "{name}": {json.dumps(value)}' for name, value in names.items()) + "\n }"
        for part, names in public_names().items()
    )
    print("{\n" + ",\n".join(parts) + "\n}")
