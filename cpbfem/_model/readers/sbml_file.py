"""An SBML file as a model, under the names that its author reads."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import libsbml

from ..._errors import InputError
from .. import NAME, TIME, CellModel, Expression, Model, apply, cell_of, number, symbol, tidy
from ..division import DOUBLING_TIME, MEAN_RATE
from ..events import Event
from ..reactions import add_term
from .sbml_document import read_document
from .sbml_events import read_events
from .sbml_network import Network
from .sbml_reactions import molecule_sizes, read_reactions
from .sbml_units import time_unit_of, unit_of

_OF_DIVISION = {"f", "m", DOUBLING_TIME}  # the names that a file's own parameters must give up
_ASSUMED = {
    "f": "The file gives no f, so f = 0.5: cells divide evenly. Set f to change that.",
    "m": "The file gives no m, so m = 0: all cells divide equally fast. Set m to change that.",
}
_DILUTED = (
    "Dilution that is included in the reactions cannot be taken out of counted molecules. Take it "
    "out of the rates of decay, and give --dilution absent."
)


def read_sbml(text: str, name: str, doubling_time: Any, dilution: str | None) -> CellModel:
    """The `dilution` by growth is "included" in the file's rates, or "absent" from them."""
    document = read_document(text)  # owns every libSBML object below
    try:
        return _model(Network(document.getModel()), name, doubling_time, dilution)
    except RecursionError:
        raise InputError("rules or functions nest too deeply, or without end. Simplify.") from None


def _model(network: Network, name: str, doubling_time: Any, dilution: str | None) -> CellModel:
    events = read_events(network)
    formulas = [*network.rates.values()]
    for event in events:
        formulas += event.expressions
    symbols = network.switched.union(*(formula.symbols() for formula in formulas))
    used = [i for i in network.elements if i in symbols and i not in network.species]
    aliases = _aliases(network.elements)
    for clash in _OF_DIVISION & aliases.keys() - {*network.species}:
        aliases.setdefault(f"network_{clash}", aliases.pop(clash))
    names = _names([*network.species, *used], network.elements, aliases)
    rates = {names[i]: _renamed(rate, names) for i, rate in network.rates.items()}
    parameters = {names[i]: f"{network.values[i]!r} {unit_of(network.elements[i])}" for i in used}
    is_timed, unit = doubling_time is not None, time_unit_of(network.model)
    reactions = read_reactions(network, list(rates))
    reactions = [one._replace(rate=_renamed(one.rate, names)) for one in reactions]
    own = {
        names[i]: rates[names[i]] if i in network.rate_rules else number(0) for i in network.species
    }
    sizes: dict[str, Expression | str] = {
        names[i]: size if isinstance(size, str) else _renamed(size, names)
        for i, size in molecule_sizes(network)
    }
    if is_timed and dilution == "included":  # then division is to do it in the reactions' place
        rates = {x: apply("+", r, apply("*", MEAN_RATE, symbol(x))) for x, r in rates.items()}
        own = {x: add_term(r, (MEAN_RATE, symbol(x))) for x, r in own.items()}
        sizes = dict.fromkeys(rates, _DILUTED)
    stand_in = 1 if is_timed else None  # until the user's values are set
    model = cell_of(Model(rates, parameters, f=0.5, m=0, doubling_time=stand_in, name=name))
    return replace(
        model.noting(*_notes(network, names)),
        definition=replace(
            model.definition,
            reactions=tuple(reactions),
            own_rates=tuple(own.values()) if reactions else (),
        ),
        molecule_sizes=sizes,
        units=model.units | ({DOUBLING_TIME: unit} if is_timed and unit else {}),
        unstated=_unstated(is_timed, dilution, unit),
        value_notes=dict(_ASSUMED),
        events=tuple(_renamed_event(event, names) for event in events),
        initial={names[i]: value for i, value in network.initial().items()},
        aliases={alias: names[i] for alias, i in aliases.items() if i in names},
        unsettable={a: _why_unsettable(network, i) for a, i in aliases.items() if i not in names},
    )


def _unstated(is_timed: bool, dilution: str | None, unit: str) -> str:
    remedies = []
    if not is_timed:
        remedies.append(
            f"Give the culture's doubling time in the file's unit of time{unit and f' ({unit})'}, "
            "as in --set doubling_time=30."
        )
    if dilution is None:
        remedies.append(
            "Give --dilution included if the file's rates already count dilution by growth, and "
            "--dilution absent if they do not."
        )
    cause = "SBML and Antimony files do not say how cells grow."
    return " ".join([cause, *remedies, "In Python, give `load` such keywords."]) if remedies else ""


def _aliases(elements: Mapping[str, Any]) -> dict[str, str]:
    """Every id, and every name that means one thing only, with the id that it stands for."""
    pairs = set()
    for identifier, element in elements.items():
        if isinstance(element, libsbml.Reaction):
            continue
        own = {element.getId(), tidy(element.getName()).strip()} - {""}
        if reaction := identifier.rpartition(".")[0]:
            prefixes = {reaction, tidy(elements[reaction].getName()).strip()} - {""}
            own |= {f"{prefix}.{name}" for prefix in prefixes for name in own}
        pairs |= {(alias, identifier) for alias in own}
    counts = Counter(alias for alias, _ in pairs)
    aliases = {a: i for a, i in sorted(pairs) if counts[a] == 1 and a not in _OF_DIVISION}
    return aliases | {identifier: identifier for identifier in elements}


def _names(ids: list[str], elements: Mapping[str, Any], aliases: dict[str, str]) -> dict[str, str]:
    """For each id the name to show: its own if that is a unique word, or else the id."""
    names = {}
    for identifier in ids:
        element = elements[identifier]
        wishes = [tidy(element.getName()).strip(), element.getId()]
        clashes = identifier in _OF_DIVISION and identifier not in aliases
        wishes = [f"network_{identifier}"] if clashes else wishes
        fit = [name for name in wishes if NAME.fullmatch(name) and aliases.get(name) == identifier]
        name = (fit or wishes)[0] if fit or clashes else identifier.replace(".", "_")
        while aliases.setdefault(name, identifier) != identifier:
            name += "_"
        names[identifier] = name
    return names


def _renamed(expression: Expression, names: Mapping[str, str]) -> Expression:
    if expression.op == "symbol" and expression.name != TIME:
        return symbol(names[expression.name])
    return replace(expression, args=tuple(_renamed(arg, names) for arg in expression.args))


def _renamed_event(event: Event, names: Mapping[str, str]) -> Event:
    values = tuple((names[i], _renamed(value, names)) for i, value in event.values)
    when, delay = _renamed(event.when, names), _renamed(event.delay, names)
    return replace(event, when=when, delay=delay, values=values)


def _why_unsettable(network: Network, identifier: str) -> str:
    formula = network.assignments.get(identifier) or network.initial_assignments.get(identifier)
    if formula is not None:
        return f"the file computes it as {libsbml.formulaToL3String(formula)}. Set what that uses."
    return "no rate depends on it as a parameter. Set another."


def _notes(network: Network, names: Mapping[str, str]) -> list[str]:
    notes = []
    fixed = [i for i in names if i not in network.species]
    if held := [names[i] for i in fixed if isinstance(network.elements[i], libsbml.Species)]:
        notes.append(f"No reaction changes {', '.join(held)}: each is an undiluted parameter.")
    for i in fixed:
        own = {network.elements[i].getId(), network.elements[i].getName()}
        for name in sorted(_OF_DIVISION & own):
            notes.append(f"The network's {name} is called {names[i]}: {name} is the division's.")
    parameters = [e for i in fixed if isinstance(e := network.elements[i], libsbml.Parameter)]
    if len(units := sorted({each.getUnits() for each in parameters} - {"", "dimensionless"})) > 1:
        notes.append(f"Numbers are used as written: {', '.join(units)} are not converted.")
    for i in sorted(network.switched & network.initial_assignments.keys()):
        notes.append(
            f"An event sets {names[i]}, so its first value is computed only from the file's own "
            f"values. To change it, set {names[i]} itself."
        )
    if network.model.getNumConstraints():
        notes.append("The file's constraints are not checked.")
    return notes
