"""A definition as JSON, in the tables of a model file."""

from typing import Any

from . import states
from .definition import Definition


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
    return {
        "species": list(species),
        "rates": dict(zip(species, map(str, parts.drifts), strict=True)),
        "division": {"rate": str(parts.division_rate), "partition": parts.law} | _filled(rules),
    } | _filled(optional)


def _filled(tables: dict[str, Any]) -> dict[str, Any]:
    return {key: table for key, table in tables.items() if table}
