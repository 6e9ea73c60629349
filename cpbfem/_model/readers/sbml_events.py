"""The events of an SBML model that set parameters at given times. Others are refused."""

from typing import Any

import libsbml

from ..._errors import InputError
from .. import TIME, Expression, apply, defined, number, place, symbol
from ..events import Event, flows
from ..expression import substituted
from .sbml_document import label
from .sbml_network import Network

_ONLY = "Only events that set parameters at given times are read."


def read_events(network: Network) -> list[Event]:
    events = []
    for element in network.model.getListOfEvents():
        with place(f"event {label(element)}"):
            events.append(_event(network, element))
    return events


def _event(network: Network, element: Any) -> Event:
    def read(part: Any, what: str, may_change: bool = False) -> Expression:
        formula = defined(network.math.read(part and part.getMath(), network.meaning))
        known = network.values.keys() - (() if may_change else network.switched)
        if others := formula.symbols() - known - {TIME}:
            raise InputError(f"its {what} depends on {min(others)}, which changes. {_ONLY}")
        return formula

    trigger = read(element.getTrigger(), "trigger")
    if trigger.op == "==" and symbol(TIME) in trigger.args:  # as in time == 5
        other = trigger.args[trigger.args[0] == symbol(TIME)]
        trigger = trigger if TIME in other.symbols() else apply(">=", symbol(TIME), other)
    if any(part.op == "==" and _flows(part) for part in trigger.parts()):
        raise InputError("its trigger is true only for an instant. Write it with >= or <=.")
    delay, at_once = number(0), element.getUseValuesFromTriggerTime()
    if element.isSetDelay():
        delay = read(element.getDelay(), "delay")
        if not (at_once and element.getTrigger().getPersistent()):
            raise InputError("it is decided only after its delay. Move the delay into the trigger.")
    values = {
        _target(network, each.getVariable()): read(each, "value", at_once and delay == number(0))
        for each in element.getListOfEventAssignments()
    }
    if delay != number(0) and any(value.uses_any([TIME]) for value in values.values()):
        if delay.uses_any([TIME]):
            raise InputError("both its delay and its values depend on time. Fix one of them.")
        triggered = {TIME: apply("-", symbol(TIME), delay)}  # as SBML takes the values from then
        values = {name: substituted(value, triggered) for name, value in values.items()}
    at_start = not element.getTrigger().getInitialValue()
    return Event(label(element), (*values.items(),), when=trigger, delay=delay, at_start=at_start)


def _flows(comparison: Expression) -> bool:
    return any(flows(side, frozenset([TIME])) for side in comparison.args)


def _target(network: Network, identifier: str) -> str:
    network.meaning(identifier)
    is_size = isinstance(network.elements[identifier], libsbml.Compartment)
    if identifier not in network.values or is_size:
        raise InputError(f"it sets {identifier}, which is not a parameter. {_ONLY}")
    return identifier
