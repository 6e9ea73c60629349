"""A definition as JSON, in the tables of a model file."""

from typing import Any

from . import reactions, states
from .definition import Definition
from .expression import number


def described(parts: Definition) -> dict[str, Any]:
    """What a model lacks is left out, so that those of older results stay as they were."""
    species, names = parts.species, parts.states
    shares = list(map(str, parts.shares))
    rules = {
        "f": shares[0] if len(set(shares)) == 1 else shares,
        "reset": list(parts.reset),
        "copied": list(parts.copied),
        "daughters": states.described(names, parts.fates),
    }
    optional = {
        "bursts": {species[i]: {"rate": str(k), "size": str(b)} for i, k, b in parts.bursts},
        "death": parts.death_rate and {"rate": str(parts.death_rate)},
        "medium": dict(zip(parts.medium, map(str, parts.medium_rates), strict=True)),
        "states": list(names),
        "switches": {f"{names[i]} -> {names[j]}": str(rate) for i, j, rate in parts.switches},
    }
    return (
        {
            "species": list(species),
            "rates": dict(zip(species, map(str, parts.drifts), strict=True)),
            "division": {"rate": str(parts.division_rate), "partition": parts.law} | _filled(rules),
        }
        | _filled(optional)
        | (with_reactions(parts) if parts.molecules else {})
    )


def with_reactions(parts: Definition) -> dict[str, Any]:
    """The rates without them. One that is zero stays if the order of the species needs it."""
    rates = dict(zip(parts.species, parts.own_rates or parts.drifts, strict=True))
    table = reactions.described(parts.reactions)
    kept = [name for name, rate in rates.items() if rate != number(0)]
    named = (name for changes in reactions.read_equations(table, ()).values() for name in changes)
    kept = kept if (*dict.fromkeys([*kept, *named]),) == parts.species else list(rates)
    own = {"rates": {name: str(rates[name]) for name in kept}}
    return own | _filled({"reactions": table, "molecules": bool(parts.molecules)})


def _filled(tables: dict[str, Any]) -> dict[str, Any]:
    return {key: table for key, table in tables.items() if table}
