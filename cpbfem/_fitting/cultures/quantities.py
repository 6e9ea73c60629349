"""What is observed of a culture: its number, its medium, a mean or a total."""

from collections.abc import Mapping
from typing import Any

from ..._errors import InputError
from ..._model import CellModel, Expression, brief, place, symbol, tidy
from ..._model.expression import NUMBER
from ..._model.parser import parse

MOST_QUANTITIES = 12


def is_of_cultures(model: CellModel, observe: Any) -> bool:
    """Whether what is observed is of whole cultures, and not the contents of single cells."""
    names = [tidy(str(name)).strip() for name in observe] if isinstance(observe, Mapping) else []
    shared = ("number", *model.definition.outside)
    whole = [x not in model.species and (x in shared or "(" in x) for x in names]
    if any(whole) and (single := [name for name in names if name in model.species]):
        raise InputError(
            f"{single[0]} is of single cells, and {names[whole.index(True)]} of whole cultures. "
            f'Fit each kind by itself, or observe "mean({single[0]})".'
        )
    return any(whole) or not model.species


def read_quantities(model: CellModel, observe: Any) -> dict[str, Expression]:
    """By their names as the user wrote them."""
    if not isinstance(observe, Mapping) or not 1 <= len(observe) <= MOST_QUANTITIES:
        raise InputError(
            f"observe is {brief(observe)}. Give up to {MOST_QUANTITIES} quantities, each with its "
            "column, as in number=OD."
        )
    if len({str(column).strip() for column in observe.values()}) < len(observe):
        raise InputError("A column is observed twice. Give each quantity its own.")
    return {tidy(str(name)).strip(): _quantity(model, str(name)) for name in observe}


def _quantity(model: CellModel, text: str) -> Expression:
    parts = model.definition
    with place(f"--observe {text[:60]}"):
        found = parse(text, parts.species, parts.medium, {"number": symbol(NUMBER)}, parts.states)
        if inside := sorted(found.symbols() & {*parts.species, *parts.states}):
            raise InputError(
                f'{inside[0]} differs from cell to cell. Observe "mean({inside[0]})", or '
                f'"total({inside[0]})" for its sum over the cells.'
            )
        if not found.symbols() or "time()" in str(found):
            raise InputError("this is nothing that a culture has. Observe number, or a mean.")
    return found
