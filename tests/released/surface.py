"""What a program can rely on: names, arguments, flags and JSON keys.

Run with a released commit on the path, this prints the file that test_promises.py compares with.
"""

import argparse
import dataclasses
import inspect
import json
import warnings

import cpbfem as cpb
from cpbfem._cli import parser


def arguments(function):
    """Each with how it may be given, and its default."""
    return [
        [name, one.kind.name, "" if one.default is one.empty else repr(one.default)]
        for name, one in inspect.signature(function).parameters.items()
    ]


def python():
    found = {}
    for module, prefix in (cpb, ""), (cpb.models, "models."):
        for name in module.__all__:
            thing = getattr(module, name)
            is_called = inspect.isfunction(thing) or thing is cpb.Model
            found[prefix + name] = arguments(thing) if is_called else []
            if inspect.isclass(thing):
                found |= {f"{name}.{key}": value for key, value in members(thing).items()}
    return found


def members(kind):
    fields = (
        [one.name for one in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    names = [name for name in sorted({*dir(kind), *fields}) if name[0] != "_"]
    things = {name: getattr(kind, name, None) for name in names}
    return {name: arguments(x) if inspect.isfunction(x) else [] for name, x in things.items()}


def flags():
    (commands,) = (
        a for a in parser._parser()._actions if isinstance(a, argparse._SubParsersAction)
    )
    return [
        f"{name} {flag} {choice}".strip()
        for name, command in commands.choices.items()
        for action in command._actions
        for flag in action.option_strings
        for choice in action.choices or [""]
    ]


def keys(value, path):
    if isinstance(value, dict):
        return {
            key for k, item in value.items() for key in {f"{path}.{k}", *keys(item, f"{path}.{k}")}
        }
    return {key for item in value for key in keys(item, path)} if isinstance(value, list) else set()


def json_keys():
    """Of small runs of each study, with their tables' columns."""
    model, ends, coarse = cpb.models.feedback(), (0.05, 0.2), {"resolution": 30}
    results = {
        "steady": cpb.steady_states(model, all=False, sensitivity=True, check=True, cells=2000),
        "branch": cpb.branch(model, "rho", ends, at=[0.1], **coarse),
        "simulate": cpb.simulate(model, 0.1, start={"x": 1}, **coarse),
        "map": cpb.map(model, "rho", ends, "basal", (0.02, 0.2), at=[0.03], method="homogeneous"),
    }
    found = {key for name, result in results.items() for key in keys(result.to_dict(), name)}
    return sorted(found | {f"{k} column {c}" for k, x in results.items() for c in x.to_pandas()})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    options = list(inspect.get_annotations(cpb.steady)["options"].__args__[0].__annotations__)
    print(
        json.dumps({"python": python(), "options": options, "flags": flags(), "json": json_keys()})
    )
