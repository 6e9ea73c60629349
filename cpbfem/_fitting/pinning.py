"""A model whose cells sense given means, in the place of their population's own.

Only the coupling to the means makes steady states fold. So this model has just one, which moves
smoothly with the parameters. Where they are right it is the true model's state with those means,
however far away the true model would send a search that is in another of its states.
"""

from collections.abc import Mapping
from dataclasses import replace

from .._model import CellModel, number
from .._model.expression import mean_of, substituted


def pinned(model: CellModel, means: Mapping[str, float]) -> CellModel:
    parts, values = model.definition, {mean_of(name): mean for name, mean in means.items()}
    parameters = dict(model.parameters)
    if parts.is_power_law:
        values |= {f"m.{name}": model.value(f"m.{name}") for name in model.species}
        del parameters["m"]
    numbers = {name: number(value) for name, value in values.items()}
    parts = parts.mapped(lambda expression: substituted(expression, numbers))
    return replace(model, definition=replace(parts, is_power_law=False), parameters=parameters)
