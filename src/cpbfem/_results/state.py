"""One state of a population."""

from dataclasses import dataclass, field
from typing import Any

from . import documents, summary
from .distribution import Distribution
from .field import Field
from .record import Record


@dataclass(frozen=True)
class Run:
    """Where a result came from. A result and its states share one."""

    model: dict[str, Any]  # Model._describe(): JSON, with "name", "species" and "units"
    settings: dict[str, Any]  # JSON, with "method", "scheme" and "domain" ("auto" or a list)
    versions: dict[str, str]
    warnings: list[str] = field(default_factory=list)
    comm: Any = None  # the communicator that computed it; None once loaded from a file


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class State(Record):
    """A population at one time or at a steady state."""

    parameters: dict[str, Any]  # floats; f and m may be tuples, one value per species
    mean: dict[str, float]
    cv: dict[str, float]
    growth_rate: float
    mass: float = 1.0
    leak: float = 0.0
    negative_mass: float = 0.0
    dofs: int = 0
    domain: tuple[float, ...] | None = None
    time: float | None = None
    stable: bool | None = None
    eigenvalues: tuple[complex, ...] | None = None
    error: float | None = None  # estimated relative error of the means
    standard_error: dict[str, float] | None = None  # of the means of simulated cells
    parameter_error: float | None = None  # a fold's error bar
    resolved: bool | None = None  # False for a fold closer to another than their error bars
    frequency: float | None = None  # a Hopf point's, in radians per unit time
    sensitivity: dict[str, dict[str, float]] | None = None  # [species][parameter]: d mean / d p
    _run: Run
    _distribution: Distribution | None = None  # None in a homogeneous population
    _field: Field | None = None

    def to_dict(self) -> dict[str, Any]:
        """The state as strict JSON. Keys that do not apply are left out."""
        return documents.state_document(self)

    def _rows(self) -> list[documents.Row]:
        return [({}, self)]

    def _summary(self) -> summary.Summary:
        return summary.of_state(self)
