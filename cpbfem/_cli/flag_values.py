"""From the text of flags to the arguments of the Python functions."""

import os
import re
from argparse import Namespace
from typing import Any

from .._errors import InputError
from .._model import place
from .._model.units import with_common_unit
from .._settings import number


def assignments(texts: list[str], flag: str, example: str) -> dict[str, str]:
    values: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"{flag} {text} is not NAME=VALUE. Write it like {example}.")
        if values.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} twice. Give it once.")
    return values


def parameter_range(text: str, flag: str) -> tuple[str, list[str]]:
    ((name, value),) = assignments([text], flag, "iptg=0:70e-6").items()
    return name, _ends(name, value, flag)


def _ends(name: str, value: str, flag: str) -> list[str]:
    if len(ends := value.split(":")) != 2:
        raise InputError(f"{flag} {name}={value} has no range. Write it like {name}=0:1.")
    return ends


def each(text: str) -> list[dict[str, str]]:
    ((name, values),) = assignments([text], "--each", "f=0.25,0.4,0.5").items()
    with place(f"--each {name}"):
        entries = with_common_unit(values.split(","))
    return [{name: value} for value in dict.fromkeys(entries)]


def label(values: dict[str, str]) -> str:
    """A name for a folder."""
    return re.sub(r"[^\w.=+-]", "_", "_".join(map("=".join, values.items())))


def listed(texts: list[str]) -> list[str]:
    return [item for text in texts for item in text.split(",")]


def start(text: str | None, flag: str = "--start") -> Any:
    if text is None or "=" not in text or os.path.exists(text):
        return text
    return assignments(text.split(","), flag, "x=150,y=0.2, with a decimal point")


def spread(text: str | None) -> Any:
    if text is None:
        return None
    if "=" in text:
        return assignments(text.split(","), "--spread", "x=0.25,y=1")
    return _per_species(text, "--spread")


def _per_species(text: str, flag: str) -> list[str]:
    if text.startswith("0,"):
        raise InputError(f"{flag} {text} has a decimal comma. Write {text.replace(',', '.', 1)}.")
    return text.split(",")


def schedule(texts: list[str]) -> dict[str, list[list[str]]]:
    knots = assignments(texts, "--schedule", "iptg=0:10uM,5:60uM")
    return {name: [knot.split(":") for knot in text.split(",")] for name, text in knots.items()}


def measures(arguments: Namespace) -> dict[str, dict[str, Any]]:
    """The keywords of `Diagram.plot` for each measure to be drawn."""
    wanted: dict[str, dict[str, Any]] = {name: {} for name in arguments.measure}
    if arguments.above:
        ((species, content),) = assignments([arguments.above], "--above", "x=45").items()
        wanted["fraction_above"] = {"species": species, "threshold": number(content, "--above")}
    return wanted


def fitting(given: Namespace) -> dict[str, Any]:
    """The arguments of `fit`."""
    own = {
        "data": given.data,
        "free": given.free,
        "observe": _pairs(given.observe, "--observe", "x=FL1"),
        "gate": _gates(given.gate),
        "where": _rows(given.where, "--where"),
        "column": _pairs(given.column, "--column", "iptg=IPTG_uM"),
        "background": given.background or None,
        "start": given.start,
        "time": given.time,
        "before": _pairs(given.before, "--before", "dose=0"),
        "inoculum": start(given.inoculum, "--inoculum"),
        "spread": spread(given.spread),
        "wells": given.wells,
        "counts": given.counts,
        "background_by": given.background_by,
        "compensation": given.compensation,
        "data_set": number(given.data_set, "--data-set") if given.data_set else None,
    }
    if given.background and "=" in given.background and not os.path.exists(given.background):
        own["background"] = _rows([given.background], "--background")
    for name in "scale", "noise", "limit":
        text = getattr(given, name)
        own[name] = _pairs([text], f"--{name}", "x=1,y=2") if text and "=" in text else text
    return own | ({"starts": number(given.starts, "--starts")} if given.starts else {})


def _items(texts: list[str]) -> list[str]:
    """Split only at the commas before another NAME=, as a channel's name may hold one."""
    return [item for text in texts for item in re.split(",(?=[^,=]+=)", text)]


def _pairs(texts: list[str], flag: str, example: str) -> dict[str, str]:
    return assignments(_items(texts), flag, example)


def _gates(texts: list[str]) -> dict[str, list[str]]:
    ranges = _pairs(texts, "--gate", "FSC=50:900")
    return {name: _ends(name, value, "--gate") for name, value in ranges.items()}


def _rows(texts: list[str], flag: str) -> dict[str, list[str]]:
    """A column that is named again may have either value."""
    rows: dict[str, list[str]] = {}
    for item in _items(texts):
        ((name, value),) = assignments([item], flag, "strain=A").items()
        rows.setdefault(name, []).append(value)
    return rows


def options(arguments: Namespace) -> dict[str, Any]:
    """The flags that are keywords of the same name."""
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    names = "method scheme solver mesh tol stability lineage petsc out format overwrite resume"
    values = {name: given[name] for name in names.split() if name in given}
    for name in {"resolution", "cells", "seed"} & set(given):
        values[name] = number(given[name], f"--{name}")
    if "domain" in given:
        text = given["domain"]
        values["domain"] = _per_species(text, "--domain") if "," in text else text
    return values
