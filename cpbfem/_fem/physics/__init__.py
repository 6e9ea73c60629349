"""The processes that act on cells. Each brings its weak form, its integrals and its needs."""

from ..._model import CellModel
from .bursts import Bursts
from .division import Division
from .process import Needs, Process, all_of
from .transport import Transport
from .user_terms import UserTerms


def processes_of(model: CellModel) -> list[type[Process]]:
    kinds: list[type[Process]] = [Transport, Division]
    if model.definition.bursts:
        kinds.append(Bursts)
    if model.terms:
        kinds.append(UserTerms)
    return kinds


def needs_of(model: CellModel) -> Needs:
    return all_of([kind.needs_for(model) for kind in processes_of(model)])
