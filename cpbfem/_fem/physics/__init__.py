"""The processes that act on cells. Each brings its weak form, its integrals and its needs."""

from ..._model import CellModel
from .births import Division
from .bursting import Bursts
from .culture import Culture
from .death import Death
from .process import Needs, Process, all_of
from .switching import Switching
from .transport import Transport
from .turnover import Lineage, Turnover
from .user_terms import UserTerms


def processes_of(model: CellModel) -> list[type[Process]]:
    parts = model.definition
    dies = parts.death_rate is not None or not parts.divides  # see `renewal`
    wanted: dict[type[Process], object] = {
        Transport: True,
        Division: True,
        Bursts: parts.bursts,
        Death: dies,
        UserTerms: model.terms,
        Lineage: parts.lineage,
        Turnover: dies or model.terms or parts.lineage,
        Switching: parts.states,
        Culture: parts.is_culture or parts.counts,
    }
    return [kind for kind, is_wanted in wanted.items() if is_wanted]


def needs_of(model: CellModel) -> Needs:
    return all_of([kind.needs_for(model) for kind in processes_of(model)])
