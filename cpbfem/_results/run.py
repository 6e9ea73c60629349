"""Where a result came from."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from .._errors import InputError

LEAK_TOLERANCE, NEGATIVE_TOLERANCE = 1e-3, 1e-2  # above which they are shown, and warned of
SHAPE_TOLERANCE = 0.01  # on cvs, quantiles and fractions


@dataclass(frozen=True)
class Run:
    """A result and its states share one."""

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

    @property
    def has_jumps(self) -> bool:
        """Whether its cells burst, switch between states, or react at random."""
        return "bursts" in self.model or "states" in self.model or self.is_counted

    @property
    def is_counted(self) -> bool:
        return "molecules" in self.model

    @property
    def is_about_number(self) -> bool:
        """Whether the number of cells does more than grow."""
        has_tables = bool({"death", "medium", "events"} & self.model.keys())
        return has_tables or "total(1)" in self.model.get("division", {}).get("rate", "")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"comm": None}  # it means nothing to another process

    def __deepcopy__(self, memo: Any) -> "Run":
        return Run(**deepcopy(self.__getstate__(), memo) | {"comm": self.comm})


def species_index(known: Sequence[str], species: str) -> int:
    if not isinstance(species, str) or species not in known:
        remedy = f"Name one of: {', '.join(known)}" if known else "The model has only `fractions`"
        raise InputError(f"There is no species {species!r}. {remedy}.")
    return known.index(species)
