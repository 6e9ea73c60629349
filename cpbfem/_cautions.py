"""Warnings, each with a code by which programs and users can tell its kind."""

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


class Caution(str):
    """The text of a warning."""

    code: Code

    def __new__(cls, code: Code, text: str) -> Self:
        caution = super().__new__(cls, text)
        caution.code = code
        return caution

    def __reduce__(self) -> tuple[type, tuple[Code, str]]:
        return Caution, (self.code, str(self))


def code_of(warning: str) -> Code:
    return warning.code if isinstance(warning, Caution) else "uncoded"
