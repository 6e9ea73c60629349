"""One state of a population."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import InputError
from .._measures import Distribution, Field

LEAK_TOLERANCE, NEGATIVE_TOLERANCE = 1e-3, 1e-2  # above which they are shown, and warned of


@dataclass(frozen=True)
class Run:
    """Where a result came from. A result and its states share one."""

    model: dict[str, Any]  # CellModel.describe(): JSON, with "name", "species" and "units"
    settings: dict[str, Any]  # JSON, with "method", "scheme" and "domain" ("auto" or a list)
    versions: dict[str, str]
    warnings: list[str] = field(default_factory=list)
    comm: Any = None  # the communicator that computed it; None once loaded from a file

    @property
    def method(self) -> str:
        return self.settings["method"]

    @property
    def has_fixed_mesh(self) -> bool:
        return bool(self.settings.get("mesh")) or self.settings.get("scheme") == "published"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"comm": None}  # it means nothing to another process

    def __deepcopy__(self, memo: Any) -> "Run":
        return Run(**deepcopy(self.__getstate__(), memo) | {"comm": self.comm})


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Numbers:
    """The attributes that a state shares with its public form."""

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
    unmixed: bool | None = None  # True if other mixtures of its subpopulations are steady too
    relaxation_time: float | None = None  # of a stable steady state's slowest mode
    relaxation_error: float | None = None  # its estimated relative error
    relaxation_is_bound: bool | None = None  # True if the true time is longer, and unresolved
    error: float | None = None  # estimated relative error of the means
    cv_error: float | None = None  # and of the cvs
    quantile_error: float | None = None  # and of the quantiles from 5 to 95 %
    standard_error: dict[str, float] | None = None  # of the means of simulated cells
    parameter_error: float | None = None  # the error bar of a fold or other special point
    resolved: bool | None = None  # False for a fold closer to another than their error bars
    frequency: float | None = None  # a Hopf point's, in radians per unit time
    sensitivity: dict[str, dict[str, float]] | None = None  # [species][parameter]: d mean / d p


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class State(Numbers):
    run: Run
    cells: "State | None" = None  # simulated cells, as a check on this state
    distribution: Distribution | None = None  # None in a homogeneous population
    field: Field | None = None

    @property
    def means(self) -> np.ndarray:
        return np.array(list(self.mean.values()))

    @property
    def place(self) -> tuple[str, ...]:
        """Equal for a special point and its copy among the points of a curve."""
        values = (*self.parameters.values(), *self.mean.values())
        return tuple(f"{x:.12g}" if isinstance(x, float) else str(x) for x in values)

    def value(self, name: str) -> float:
        """The value of a parameter; "m.x" is the entry of m for species x."""
        family, _, species = (name, "", "") if name in self.parameters else name.partition(".")
        value = self.parameters[family]
        if isinstance(value, tuple | list):
            # Without a species the entries were varied together, so any one stands for all.
            return value[list(self.mean).index(species) if species else 0]
        return value

    def axis(self, species: str) -> int:
        return species_index(list(self.mean), species)

    def spread(self) -> Distribution:
        """The distribution, or an error that says why there is none."""
        if self.distribution is not None:
            return self.distribution
        if self.run.method == "homogeneous":
            raise InputError(
                "The cells of the ODE model are all alike, so it has no density or "
                "correlation. Use the method 'fem' or 'cells'."
            )
        raise InputError("This state kept no distribution. Ask for the state with `at`.")


def species_index(known: Sequence[str], species: str) -> int:
    if not isinstance(species, str) or species not in known:
        raise InputError(f"There is no species {species!r}. Name one of: {', '.join(known)}.")
    return known.index(species)
