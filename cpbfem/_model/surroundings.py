"""What the cells of a culture share: the medium, their number, and averages over them.

The *levels* of a population are its means, its medium and, if that is an unknown, its number.
Solvers work in *coordinates*, which are their logarithms. The medium and the averages may be zero,
so theirs is asinh(value/scale), which is linear below the scale. Arrays have a row for each.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .cell_model import CellModel
from .expression import NUMBER

LOG_NUMBER = "ln number"  # kept beside the number, which a long run overflows
UNSCALED = 1e-12  # until a scale is known: any level that matters is then in its logarithm
_LEAST = 1e-16  # of its scale: the medium that cells feel in place of none, where slopes are 0/0
_LOG_LIMITS = -746, 710  # beyond which a number is 0 or infinite


def scales_of(model: CellModel, names: tuple[str, ...], like: Any = ()) -> np.ndarray:
    """Shaped to go with the rows of an array."""
    scales = [model.scales.get(name, UNSCALED) for name in names]
    return np.reshape(scales, (-1,) + (1,) * (np.ndim(like) - 1))


def split(model: CellModel, rows: Any) -> list[np.ndarray]:
    """Levels or coordinates: those of the means, of the medium, and of the number if any."""
    d, rows = len(model.species), np.asarray(rows)
    end = d + len(model.definition.medium)
    return [rows[:d], rows[d:end], rows[end:]]


@np.errstate(divide="ignore")
def coordinates_of(model: CellModel, levels: Any) -> np.ndarray:
    mean, medium, number = split(model, levels)
    medium = np.arcsinh(medium / scales_of(model, model.definition.medium, levels))
    return np.concatenate([np.log(mean), medium, np.log(number).clip(*_LOG_LIMITS)])


@np.errstate(over="ignore")
def levels_of(model: CellModel, coordinates: Any) -> np.ndarray:
    mean, medium, number = split(model, coordinates)
    medium = np.sinh(medium) * scales_of(model, model.definition.medium, coordinates)
    return np.concatenate([np.exp(mean), medium, np.exp(number)])


@np.errstate(all="ignore")
def surrounded(model: CellModel, coordinates: Any, averages: Any = None) -> CellModel:
    """The model in a population with these coordinates.

    Unless the coordinates of the `averages` are given, they are those of the mean cell.
    """
    parts = model.definition
    if not (parts.is_culture or parts.counts):
        return model
    log_mean, medium, log_number = split(model, coordinates)
    medium = np.maximum(np.sinh(medium), _LEAST) * scales_of(model, parts.medium, coordinates)
    values = model.surroundings | dict(zip(parts.medium, medium, strict=True))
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
    found["log_number"] = np.array([values[LOG_NUMBER]] if parts.counts else [])
    return {name: coordinates for name, coordinates in found.items() if coordinates.size}


def named_surroundings(model: CellModel, levels: np.ndarray) -> dict[str, Any]:
    """The `medium` and `number` of a state."""
    _, medium, number = split(model, levels.clip(0))
    is_none = medium < 2 * _LEAST * scales_of(model, model.definition.medium)
    medium = np.where(is_none, 0, medium)
    named = dict(zip(model.definition.medium, medium.tolist(), strict=True))
    return {"medium": named or None, "number": number.item() if number.size else None}


def with_number(model: CellModel, number: Any) -> CellModel:
    """With the number of cells held at a value, which may be one for each column of contents."""
    parts, values = replace(model.definition, counts=False), model.surroundings | {NUMBER: number}
    return replace(model, definition=parts, surroundings=values)
