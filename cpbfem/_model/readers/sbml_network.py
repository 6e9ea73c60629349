"""The differential equations that an SBML model stands for, in its own ids."""

import math
from functools import partial, reduce
from typing import Any

import libsbml
import numpy as np

from ..._errors import InputError
from .. import TIME, Expression, apply, defined, number, place, symbol
from ..checking import check_species_count
from ..evaluation import evaluate
from ..reactions import add_term
from .sbml_document import label
from .sbml_math import MathReader


class Network:
    """`rates` by species, in symbols that are species or keys of `values`.

    A reaction's local parameter has the id "reaction.parameter".
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self.math = MathReader(model)
        self.elements = _elements(model)
        self.assignments, self.rate_rules, self.initial_assignments = self._formulas()
        self.values: dict[str, float] = {}
        events = model.getListOfEvents()
        self.switched = {one.getVariable() for e in events for one in e.getListOfEventAssignments()}
        self._meanings: dict[tuple[str, bool], Expression | None] = {}
        # A stoichiometry can be a formula, whose meaning depends on which species change. So
        # first take all that react to change, then read again without the catalysts.
        self.changes: dict[str, dict[str, Expression]] = {
            reference.getSpecies(): {} for _, _, reference in self._references()
        }
        for _ in range(2):
            self._meanings.clear()
            self.changes = self._changes()
        self.species = [i for i in self.elements if i in self.changes or i in self.rate_rules]
        if not self.species:
            raise InputError("no species changes. Add a reaction or a rate rule.")
        check_species_count([label(self.elements[i]) for i in self.species])
        self.rates = {i: self._rate(i) for i in self.species}

    def meaning(self, identifier: str, initially: bool = False) -> Expression:
        """What an id stands for in a formula: at any time, or at the start."""
        if identifier == TIME:
            return number(0) if initially else symbol(TIME)
        if identifier not in self.elements:
            raise InputError(f"{identifier} is not defined. Define it, or correct its spelling.")
        key = identifier, initially
        if key not in self._meanings:
            self._meanings[key] = None
            try:
                self._meanings[key] = self._define(identifier, initially)
            except InputError:
                del self._meanings[key]
                raise
        if (result := self._meanings[key]) is None:
            raise InputError(f"{identifier} is defined in terms of itself. Break the circle.")
        return result

    def initial(self) -> dict[str, float]:
        """The starting contents, or nothing if the file leaves any undefined."""
        try:
            starts = {i: self.meaning(i, initially=True) for i in self.species}
        except InputError:
            return {}
        with np.errstate(all="ignore"):
            values = {i: float(evaluate(start, self.values)) for i, start in starts.items()}
        return values if all(map(math.isfinite, values.values())) else {}

    def _formulas(self) -> list[dict[str, Any]]:
        rules = list(self.model.getListOfRules())
        groups = [
            [(rule.getVariable(), rule.getMath()) for rule in rules if rule.isAssignment()],
            [(rule.getVariable(), rule.getMath()) for rule in rules if rule.isRate()],
            [(one.getSymbol(), one.getMath()) for one in self.model.getListOfInitialAssignments()],
        ]
        for together in (groups[0] + groups[1], groups[0] + groups[2]):
            seen = set()
            for target, _ in together:
                if target not in self.elements:
                    raise InputError(f"a rule sets {target}, which is not defined. Define it.")
                if target in seen:
                    raise InputError(f"{target} is set by two rules or assignments. Keep one.")
                seen.add(target)
        return [dict(group) for group in groups]

    def _define(self, identifier: str, initially: bool) -> Expression:
        element = self.elements[identifier]
        if isinstance(element, libsbml.Reaction):
            return self._flux(element, initially)
        if identifier in self.assignments:
            with place(f"rule for {label(element)}"):
                scope = partial(self.meaning, initially=initially)
                return self.math.read(self.assignments[identifier], scope)
        changes = identifier in self.changes or identifier in self.rate_rules
        if changes and not initially:
            return symbol(identifier)
        start = self._start(identifier)
        if identifier in self.switched and not changes:
            start = number(evaluate(defined(start), self.values))
        elif not initially and (switched := start.symbols() & self.switched):
            raise InputError(
                f"{label(element)} is computed once from {min(switched)}, which an event changes. "
                "Give it a number, or an assignment rule."
            )
        # Antimony adds a default compartment that the author never wrote.
        internal = identifier == "default_compartment"
        internal |= isinstance(element, libsbml.SpeciesReference)
        if changes or internal or start.op != "number":
            return start
        self.values[identifier] = start.value
        return symbol(identifier)

    def _start(self, identifier: str) -> Expression:
        element = self.elements[identifier]
        if identifier in self.initial_assignments:
            with place(f"initial assignment to {label(element)}"):
                scope = partial(self.meaning, initially=True)
                return self.math.read(self.initial_assignments[identifier], scope)
        value = self._stated_value(element)
        if not math.isfinite(value):
            raise InputError(f"{label(element)} has no finite value. Give it one in the file.")
        return number(value)

    def _stated_value(self, element: Any) -> float:
        if isinstance(element, libsbml.Compartment):
            return element.getSize() if element.isSetSize() else math.nan
        if isinstance(element, libsbml.SpeciesReference):
            return element.getStoichiometry()
        if not isinstance(element, libsbml.Species):
            return element.getValue() if element.isSetValue() else math.nan
        is_amount = element.isSetInitialAmount()
        if not (is_amount or element.isSetInitialConcentration()):
            return math.nan
        value = element.getInitialAmount() if is_amount else element.getInitialConcentration()
        if is_amount == self.is_amount(element):
            return value
        with np.errstate(all="ignore"):
            size = evaluate(self.size(element), self.values)
            return float(np.divide(value, size) if is_amount else value * size)

    def is_amount(self, species: Any) -> bool:
        """Whether the species' id means an amount in formulas, rather than a concentration."""
        compartment = self.model.getCompartment(species.getCompartment())
        is_point = compartment is not None and compartment.getSpatialDimensionsAsDouble() == 0
        return species.getHasOnlySubstanceUnits() or is_point

    def size(self, species: Any) -> Expression:
        size = self.meaning(species.getCompartment())
        if not size.symbols() <= self.values.keys() - self.switched:
            raise InputError(
                f"compartment {species.getCompartment()} changes in size, which is not supported. "
                "Make it constant: division already dilutes."
            )
        return size

    def _flux(self, reaction: Any, initially: bool) -> Expression:
        def scope(name: str) -> Expression:
            local = f"{reaction.getId()}.{name}"
            return self.meaning(local if local in self.elements else name, initially)

        with place(f"reaction {label(reaction)}"):
            if not reaction.isSetKineticLaw():
                raise InputError("it has no kinetic law. Give it a rate.")
            return self.math.read(reaction.getKineticLaw().getMath(), scope)

    def _references(self) -> list[tuple[Any, str, Any]]:
        """(reaction, sign, reference) for each reactant and product that is not held fixed."""
        return [
            (reaction, sign, reference)
            for reaction in self.model.getListOfReactions()
            for sign, side in (("-", reaction.reactants), ("+", reaction.products))
            for reference in side
            if self._reacts(reference.getSpecies())
        ]

    def _changes(self) -> dict[str, dict[str, Expression]]:
        """The net stoichiometry, by species and reaction, of the species that reactions change."""
        changes: dict[str, dict[str, Expression]] = {}
        for reaction, sign, reference in self._references():
            row = changes.setdefault(reference.getSpecies(), {})
            with place(f"stoichiometry in reaction {label(reaction)}"):
                count = self._stoichiometry(reference)
                row[reaction.getId()] = apply(sign, row.get(reaction.getId(), number(0)), count)
        return {i: row for i, row in changes.items() if set(row.values()) != {number(0)}}

    def _reacts(self, identifier: str) -> bool:
        species = self.elements.get(identifier)
        if not isinstance(species, libsbml.Species):
            raise InputError(f"a reaction uses {identifier}, which is not a species. Define it.")
        if species.getBoundaryCondition():
            return False
        if species.getConstant() or identifier in self.assignments or identifier in self.rate_rules:
            raise InputError(
                f"species {label(species)} is constant or set by a rule, yet reactions change it. "
                "Make it a boundary species."
            )
        return True

    def _stoichiometry(self, reference: Any) -> Expression:
        if reference.isSetStoichiometryMath():
            return self.math.read(reference.getStoichiometryMath().getMath(), self.meaning)
        if reference.isSetId():
            return self.meaning(reference.getId())
        if math.isnan(reference.getStoichiometry()):
            raise InputError(f"{reference.getSpecies()} has none. Give it one.")
        return number(reference.getStoichiometry() / reference.getDenominator())

    def _rate(self, identifier: str) -> Expression:
        element = self.elements[identifier]
        if identifier in self.rate_rules:
            with place(f"rate rule for {label(element)}"):
                if isinstance(element, libsbml.Compartment):
                    raise InputError("a compartment cannot change in size. Make it constant.")
                return defined(self.math.read(self.rate_rules[identifier], self.meaning))
        terms = [(count, self.meaning(r)) for r, count in self.changes[identifier].items()]
        with place(f"species {label(element)}"):
            rate = reduce(add_term, terms, number(0))
            if factor := element.getConversionFactor() or self.model.getConversionFactor():
                rate = apply("*", self.meaning(factor), rate)
            size = number(1) if self.is_amount(element) else self.size(element)
            return defined(rate if size == number(1) else apply("/", rate, size))


def _elements(model: Any) -> dict[str, Any]:
    """Everything that a formula can name, by id."""
    reactions = list(model.getListOfReactions())
    references = [each for r in reactions for each in (*r.reactants, *r.products) if each.isSetId()]
    lists = (model.species, model.parameters, model.compartments, reactions, references)
    pairs = [(element.getId(), element) for elements in lists for element in elements]
    for reaction in reactions:
        if law := reaction.getKineticLaw():
            own = map(law.getParameter, range(law.getNumParameters()))
            pairs += [(f"{reaction.getId()}.{each.getId()}", each) for each in own]
    elements: dict[str, Any] = {}
    for identifier, element in pairs:
        if elements.setdefault(identifier, element) is not element:
            raise InputError(f"line {element.getLine()}: {identifier} is defined twice. Keep one.")
    return elements
