"""Which quantities of an SBML file are molar, and its unit of time.

Other units are left off. The file's numbers are never rescaled, so they are not in base units.
"""

import math
from typing import Any

import libsbml

type Factors = list[tuple[str, float, float]]  # kind, exponent, scale

_TIMES = {1.0: "s", 60.0: "min", 3600.0: "h", 86400.0: "day"}  # by their seconds


def unit_of(element: Any) -> str:
    """The unit M for mole per litre, and otherwise none."""
    factors: Factors = []
    if isinstance(element, libsbml.Species):
        factors = _species_factors(element)
    elif isinstance(element, libsbml.Parameter):
        factors = _factors(element.getModel(), element.getUnits(), 1)
    kinds = sorted((kind, power) for kind, power, _ in factors)
    if kinds != [("litre", -1), ("mole", 1)]:
        return ""
    return "M" if math.isclose(factors[0][2], factors[1][2]) else ""


def time_unit_of(model: Any) -> str:
    """The one that the file states, or "". Level 2's default of seconds is seldom meant."""
    factors = _factors(model, "time" if model.getLevel() == 2 else model.getTimeUnits(), 1)
    if [factor[:2] for factor in factors] != [("second", 1)]:
        return ""
    return _TIMES.get(factors[0][2], "")


def moles_in_unit(species: Any, by_default: bool) -> float:
    """Of a species' substance, or 0 if that counts items. Level 2 has moles `by_default`."""
    model = species.getModel()
    name = species.getSubstanceUnits() or model.getSubstanceUnits()
    if not name and model.getLevel() == 2:
        name = "substance" if by_default or model.getUnitDefinition("substance") else ""
    factors = _factors(model, name, 1)
    return factors[0][2] if [factor[:2] for factor in factors] == [("mole", 1)] else 0


def _species_factors(species: Any) -> Factors:
    model = species.getModel()
    compartment = model.getCompartment(species.getCompartment())
    if compartment is None or species.getHasOnlySubstanceUnits():
        return []
    if compartment.getSpatialDimensionsAsDouble() < 3:
        return []
    level_2 = model.getLevel() == 2
    amount = species.getSubstanceUnits() or ("substance" if level_2 else model.getSubstanceUnits())
    volume = compartment.getUnits() or ("volume" if level_2 else model.getVolumeUnits())
    return _factors(model, amount, 1) + _factors(model, volume, -1)


def _factors(model: Any, name: str, power: int) -> Factors:
    definition = model.getUnitDefinition(name) if name else None
    if definition is None:
        return [({"substance": "mole", "volume": "litre"}.get(name, name), power, 1.0)]
    return [
        (
            libsbml.UnitKind_toString(unit.getKind()),
            power * unit.getExponentAsDouble(),
            unit.getMultiplier() * float(f"1e{unit.getScale()}"),
        )
        for unit in definition.getListOfUnits()
    ]
