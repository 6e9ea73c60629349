"""What the cells of a culture share: the medium, their number, and averages over them.

The *levels* of a population are its means, its medium, the fractions of its states and, if that is
an unknown, its number. Solvers work in *coordinates*, which are their logarithms. The medium, the
fractions and the averages may be zero, so theirs is asinh(value/scale), which is linear below the
scale. Arrays have a row for each.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .cell_model import CellModel
from .expression import NUMBER

LOG_NUMBER = "ln number"  # kept beside the number, which a long run overflows
UNSCALED = 1e-12  # until a scale is known: any level that matters is then in its logarithm
FRACTION = 0.03  # the scale of fractions. A smaller one would let a rare state rule every norm.
ABSENT = 1e-7  # the fraction below which a state counts as having no cells
_LEAST = 1e-16  # of its scale: the medium that cells feel in place of none, where slopes are 0/0
_LOG_LIMITS = -746, 710  # beyond which a number is 0 or infinite


def scales_of(model: CellModel, names: tuple[str, ...], like: Any = ()) -> np.ndarray:
    """Shaped to go with the rows of an array."""
    known = model.scales | dict.fromkeys(model.definition.states, FRACTION)
    scales = [known.get(name, UNSCALED) for name in names]
    return np.reshape(scales, (-1,) + (1,) * (np.ndim(like) - 1))


def split(model: CellModel, rows: Any) -> list[np.ndarray]:
    """Levels or coordinates: of the means, of the medium and the fractions, and of any number."""
    d, rows = len(model.species), np.asarray(rows)
    end = d + len(model.definition.outside)
    return [rows[:d], rows[d:end], rows[end:]]


@np.errstate(divide="ignore")
def coordinates_of(model: CellModel, levels: Any) -> np.ndarray:
    mean, medium, number = split(model, levels)
    medium = np.arcsinh(medium / scales_of(model, model.definition.outside, levels))
    return np.concatenate([np.log(mean), medium, np.log(number).clip(*_LOG_LIMITS)])


@np.errstate(over="ignore")
def levels_of(model: CellModel, coordinates: Any) -> np.ndarray:
    mean, medium, number = split(model, coordinates)
    medium = np.sinh(medium) * scales_of(model, model.definition.outside, coordinates)
    return np.concatenate([np.exp(mean), medium, np.exp(number)])


@np.errstate(all="ignore")
def surrounded(model: CellModel, coordinates: Any, averages: Any = None) -> CellModel:
    """The model in a population with these coordinates.

    Unless the coordinates of the `averages` are given, they are those of the mean cell.
    """
    parts = model.definition
    if not (parts.is_culture or parts.counts or parts.states):
        return model
    log_mean, outside, log_number = split(model, coordinates)
    medium, fractions = np.split(np.sinh(outside), [len(parts.medium)])
    medium = np.maximum(medium, _LEAST) * scales_of(model, parts.medium, coordinates)
    values = model.surroundings | dict(zip(parts.medium, medium, strict=True))
    # The ODE model is linear in its weights for the states, so those may pass below zero.
    values |= dict(zip(parts.states, FRACTION * fractions, strict=True))
    values |= dict(zip(parts.fractions, (FRACTION * fractions).clip(_LEAST, 2), strict=True))
    if parts.counts:
        values |= {NUMBER: np.exp(log_number[0]), LOG_NUMBER: log_number[0]}
    if averages is not None:
        averages = np.sinh(averages) * scales_of(model, parts.averages)
        values |= dict(zip(parts.averages, averages, strict=True))
    model, mean = replace(model, surroundings=values), np.exp(log_mean)
    for name, averaged in zip(parts.averages, parts.averaged, strict=True):
        if averages is None:
            values[name] = model.tabulated([averaged], mean, mean)[0]
    return model


def at_levels(model: CellModel, levels: Any) -> tuple[CellModel, np.ndarray]:
    """The model in a population with these levels, and its means."""
    return surrounded(model, coordinates_of(model, levels)), split(model, levels)[0]


def shared_coordinates(model: CellModel) -> dict[str, np.ndarray]:
    """What `surrounded` was given, by the names of the unknowns."""
    parts, values = model.definition, model.surroundings

    def scaled(names: tuple[str, ...]) -> np.ndarray:
        return np.arcsinh([values[name] for name in names] / scales_of(model, names))

    found = {"medium": scaled(parts.medium), "averages": scaled(parts.averages)}
    found["fractions"] = scaled(parts.states)
    found["log_number"] = np.array([values[LOG_NUMBER]] if parts.counts else [])
    return {name: coordinates for name, coordinates in found.items() if coordinates.size}


def named_surroundings(model: CellModel, levels: np.ndarray) -> dict[str, Any]:
    """The `medium`, `fractions` and `number` of a state."""
    parts, (_, outside, number) = model.definition, split(model, levels.clip(0))
    is_none = outside < 2 * _LEAST * scales_of(model, parts.outside)
    medium, fractions = np.split(outside, [count := len(parts.medium)])
    medium = np.where(is_none[:count], 0, medium)
    fractions = fractions / fractions.sum() if parts.states else fractions
    return {
        "medium": dict(zip(parts.medium, medium.tolist(), strict=True)) or None,
        "fractions": dict(zip(parts.states, fractions.tolist(), strict=True)) or None,
        "number": number.item() if number.size else None,
    }


def with_number(model: CellModel, number: Any) -> CellModel:
    """With the number of cells held at a value, which may be one for each column of contents."""
    parts, values = replace(model.definition, counts=False), model.surroundings | {NUMBER: number}
    return replace(model, definition=parts, surroundings=values)
