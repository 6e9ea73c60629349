"""Species that are made in bursts."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from .._errors import InputError
from .expression import Expression
from .names import brief, look_up, place
from .scope import Scope

_EXAMPLE = 'x = { rate = "k", size = "b" }'


class Burst(NamedTuple):
    """At the `rate`, one content jumps by an exponential amount whose mean is `size`."""

    axis: int
    rate: Expression
    size: Expression


def read_bursts(given: Any, scope: Scope, parameters: Collection[str]) -> tuple[Burst, ...]:
    """In the order of the species."""
    species = scope.species
    if not isinstance(given, Mapping):
        raise InputError(f"bursts: give a table by species, as in {_EXAMPLE}.")
    bursts: dict[int, Burst] = {}
    for name, entry in given.items():
        with place(f"bursts of {name if isinstance(name, str) else brief(name)}"):
            if (axis := species.index(look_up(name, "species", species, {}))) in bursts:
                raise InputError("this is defined twice. Keep one.")
            parts = _parts(entry)
            with place("rate"):
                rate = scope.read(parts["rate"])
            with place("size"):
                bursts[axis] = Burst(axis, rate, _constant(scope.read(parts["size"]), parameters))
    return tuple(bursts[axis] for axis in sorted(bursts))


def _parts(entry: Any) -> dict[str, Any]:
    if not isinstance(entry, Mapping):
        raise InputError(f"{brief(entry)} is not a rate and a size. Write {_EXAMPLE}.")
    known = "rate", "size"
    parts = {look_up(str(key).lower(), "key", known, {}): value for key, value in entry.items()}
    if len(parts) < len(entry):
        raise InputError("a key is given twice. Keep one.")
    if missing := [key for key in known if key not in parts]:
        raise InputError(f"the {missing[0]} is missing. Write {_EXAMPLE}.")
    return parts


def _constant(size: Expression, parameters: Collection[str]) -> Expression:
    if varying := sorted(size.symbols().difference(parameters)):
        raise InputError(
            f"it depends on {varying[0].removesuffix('()')}, and may depend only on parameters. "
            "Put the regulation in the rate, or change a parameter by a schedule."
        )
    return size
