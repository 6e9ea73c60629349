"""What cpbfem raises and warns. Each message names a cause and a remedy."""

from pathlib import Path
from typing import Any

from ._warning_codes import code_of


class InputError(ValueError):
    """The model, a file or an argument is wrong. The command exits with status 2."""


class SolveError(RuntimeError):
    """The computation failed. The command exits with status 1.

    `partial` is the result as far as it was reached, or None. `saved` is the file that holds it.
    """

    saved: Path | None = None

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class NoPopulation(SolveError):
    """A solution of the equations that cells cannot be in, such as one that changes sign."""


class Collapse(NoPopulation):
    """The cells gather on a point, line or plane, where they have no density."""


class FaultyRates(SolveError):
    """The contents die out or grow without bound, or a rate has no value."""


class BelowZero(FaultyRates):
    """A rate drives contents below zero."""


class DiesOut(FaultyRates):
    """The mean content of a species falls for ever. The argument is its name."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]} dies out: it is not made as fast as it is degraded and diluted by "
            "division. Add basal production, or start from higher contents."
        )


class Unlimited(FaultyRates):
    """Nothing stops the number of cells from growing."""


class EndlessEvents(FaultyRates):
    """Conditions keep turning true, with next to no time between."""


class WashedOut(FaultyRates):
    """The number of cells falls for ever."""


class Singular(SolveError):
    """A Jacobian cannot be inverted."""


def reworded[E: SolveError](error: E, message: str) -> E:
    """With another message and the same type, from which the remedy is chosen."""
    error.args = (message,)
    return error


def or_elements(species: int) -> str:
    """The end of a remedy, for a model that finite elements can take."""
    return ", or use --method fem" if species <= 3 else ""


class ResultWarning(UserWarning):
    """Something to know before relying on a result. It is also kept in the result's `warnings`."""

    @property
    def code(self) -> str:
        """Its kind, such as "leak", by which the option `ignore` silences it."""
        return code_of(self.args[0])


class Interrupted(KeyboardInterrupt):
    """A signal that all ranks have agreed to stop for, so that they can still save together."""

    partial: Any = None
    saved: Path | None = None
