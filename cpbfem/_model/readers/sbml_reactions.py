"""The reactions of an SBML file, and how many molecules its contents are."""

from collections.abc import Iterator
from typing import Any

import libsbml

from .. import Expression, apply, number
from ..reactions import Reaction, equation_of
from .sbml_document import label
from .sbml_network import Network
from .sbml_units import moles_in_unit

_AVOGADRO = 6.02214076e23


def read_reactions(network: Network, names: list[str]) -> list[Reaction]:
    """In the file's ids, with equations in these names of its species.

    There are none if any changes its species in different units, or by a formula.
    """
    found = []
    for reaction in network.model.getListOfReactions():
        own = reaction.getId()
        counts = [network.changes.get(i, {}).get(own, number(0)) for i in network.species]
        changed = [i for i, n in zip(network.species, counts, strict=True) if n != number(0)]
        sizes = {_volume(network, network.elements[i]) for i in changed}
        if None in sizes or len(sizes) > 1 or any(count.op != "number" for count in counts):
            return []
        for size in filter(None, sizes):
            changes, rate = tuple(count.value for count in counts), network.meaning(own)
            rate = rate if size == number(1) else apply("/", rate, size)
            found.append(Reaction(equation_of(names, changes), changes, rate))
    return found


def _volume(network: Network, species: Any) -> Expression | None:
    """By which a reaction's flux is divided, unless it has a conversion factor."""
    if species.getConversionFactor() or network.model.getConversionFactor():
        return None
    return number(1) if network.is_amount(species) else network.size(species)


def molecule_sizes(network: Network) -> Iterator[tuple[str, Expression | str]]:
    """For each species whose content is no count: that of one molecule, or why it has none."""
    for identifier in network.changes:
        species = network.elements[identifier]
        is_amount, volume = network.is_amount(species), _volume(network, species) or number(1)
        moles = moles_in_unit(species, by_default=not is_amount)
        if moles and not is_amount and _is_nominal(network, species):
            why = (
                f"{label(species)} is a concentration, and its compartment has no real volume to "
                "count molecules in. Give it that of a cell, such as 1e-15 litres, or drop "
                "`molecules`."
            )
            yield identifier, why
        elif moles or volume != number(1):
            yield identifier, apply("/", number(1 / (moles * _AVOGADRO or 1)), volume)


def _is_nominal(network: Network, species: Any) -> bool:
    compartment = network.elements[species.getCompartment()]
    return isinstance(compartment, libsbml.Compartment) and compartment.getSize() == 1
