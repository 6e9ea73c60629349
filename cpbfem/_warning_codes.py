"""Warnings, each with a code by which programs and users can tell its kind."""

from collections.abc import Sequence
from typing import Literal, Self, get_args

Code = Literal[
    # About the model and the biology
    "model",
    "several-states",
    "never-mix",
    "jump",
    "lingering",
    "rare-switching",
    "empty-state",
    "washout",
    "endless-period",
    "noiseless",
    "marginal-stability",
    "heavy-tail",
    "collapse",
    # About the numerics
    "leak",
    "mean-error",
    "shape-error",
    "relaxation-error",
    "unresolved",
    "ridge",
    "near-zero",
    "negative-density",
    "start",
    "alike",
    "broken-branch",
    "unchecked",
    "monte-carlo",
    # About a fit
    "data",
    "misfit",
    "replicates",
    "not-identifiable",
    "optimum",
    "fitted-state",
    "uncoded",  # from a result of a format before 7
]
CODES: tuple[str, ...] = get_args(Code)
_NAMED = 4  # samples or conditions in one warning


class CodedWarning(str):
    """The text of a warning."""

    code: Code

    def __new__(cls, code: Code, text: str) -> Self:
        warning = super().__new__(cls, text)
        warning.code = code
        return warning

    def __reduce__(self) -> tuple[type, tuple[Code, str]]:
        return CodedWarning, (self.code, str(self))


def code_of(warning: str) -> Code:
    return warning.code if isinstance(warning, CodedWarning) else "uncoded"


def listed(items: Sequence[str]) -> str:
    items = [*items[:_NAMED], f"{len(items) - _NAMED} more"] if len(items) > _NAMED + 1 else items
    joint = "; " if any("," in item for item in items) else ", "
    return " and ".join(filter(None, [joint.join(items[:-1]), items[-1]]))
