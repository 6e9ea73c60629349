"""What the cells of a culture share: the medium, their number, and averages over them.

The *levels* of a population are its means, its medium, the fractions of its states and, if that is
an unknown, its number. Solvers work in *coordinates*, asinh(level/scale), which are logarithms that
can pass through zero. Those of the means and the number are shifted to be true logarithms above
their `zero_scales`, and are so throughout if they have none. Arrays have a row for each.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .cell_model import CellModel
from .expression import NUMBER, mean_of

LOG_NUMBER = "ln number"  # its coordinate, kept beside the number, which a long run overflows
UNSCALED = 1e-12  # until a scale is known: any level that matters is then in its logarithm
FRACTION = 0.03  # the scale of fractions. A smaller one would let a rare state rule every norm.
ABSENT = 1e-7  # the fraction below which a state counts as having no cells
LEAST = 1e-16  # of its scale: the medium that cells feel in place of none, where slopes are 0/0
_TRACE = 1e-9  # of its zero scale: the same for a mean or the number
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


def zero_scales_of(model: CellModel, like: Any = ()) -> np.ndarray:
    """For all levels, with zero for those that have none."""
    scales = [model.zero_scales.get(name, 0.0) for name in model.definition.levels]
    return np.reshape(scales, (-1,) + (1,) * (np.ndim(like) - 1))


@np.errstate(all="ignore")
def coordinates_of(model: CellModel, levels: Any) -> np.ndarray:
    mean, medium, number = split(model, levels)
    medium = np.arcsinh(medium / scales_of(model, model.definition.outside[: len(medium)], levels))
    logs = np.concatenate([np.log(mean), medium, np.log(number).clip(*_LOG_LIMITS)])
    if not model.zero_scales:
        return logs
    scales = zero_scales_of(model, levels)[: len(logs)]
    return np.where(scales > 0, np.arcsinh(levels / scales) + np.log(scales / 2), logs)


@np.errstate(all="ignore")
def levels_of(model: CellModel, coordinates: Any) -> np.ndarray:
    mean, medium, number = split(model, coordinates)
    medium = np.sinh(medium) * scales_of(model, model.definition.outside, coordinates)
    levels = np.concatenate([np.exp(mean), medium, np.exp(number)])
    if not model.zero_scales:
        return levels
    scales = zero_scales_of(model, coordinates)[: len(levels)]
    return np.where(scales > 0, scales * np.sinh(coordinates - np.log(scales / 2)), levels)


def slopes_of(model: CellModel, levels: np.ndarray) -> np.ndarray:
    """Of the levels by their coordinates."""
    scales = zero_scales_of(model, levels)
    split(model, scales)[1][:] = scales_of(model, model.definition.outside, levels)
    return np.hypot(levels, scales[: len(levels)])


@np.errstate(all="ignore")
def logarithms(model: CellModel, coordinates: Any) -> np.ndarray:
    """The coordinates with true logarithms for the means and the number, as cells feel them.

    In the place of none they feel a trace, since rates and their slopes may be 0/0 at zero.
    """
    if not model.zero_scales:
        return coordinates
    scales = zero_scales_of(model, coordinates)[: len(coordinates)]
    felt = np.maximum(levels_of(model, coordinates), _TRACE * scales)
    return np.where(scales > 0, np.log(felt), coordinates)


@np.errstate(all="ignore")
def surrounded(model: CellModel, coordinates: Any, averages: Any = None) -> CellModel:
    """The model in a population with these coordinates.

    Unless the coordinates of the `averages` are given, they are those of the mean cell.
    """
    parts = model.definition
    if not (parts.is_culture or parts.counts or parts.states):
        return model
    log_mean, outside, log_number = split(model, logarithms(model, coordinates))
    medium, fractions = np.split(np.sinh(outside), [len(parts.medium)])
    medium = np.maximum(medium, LEAST) * scales_of(model, parts.medium, coordinates)
    values = model.surroundings | dict(zip(parts.medium, medium, strict=True))
    # The ODE model is linear in its weights for the states, so those may pass below zero.
    values |= dict(zip(parts.states, FRACTION * fractions, strict=True))
    values |= dict(zip(parts.fractions, (FRACTION * fractions).clip(LEAST, 2), strict=True))
    if parts.counts:
        values |= {NUMBER: np.exp(log_number[0]), LOG_NUMBER: coordinates[-1]}
    if averages is not None:
        averages = np.sinh(averages) * scales_of(model, parts.averages)
        values |= dict(zip(parts.averages, averages, strict=True))
    model, mean = replace(model, surroundings=values), np.exp(log_mean)
    for name, averaged in zip(parts.averages, parts.averaged_over_states, strict=True):
        if averages is None:
            values[name] = model.tabulated([averaged], mean, mean)[0]
    return model


def in_surroundings(model: CellModel, values: Mapping[str, Any]) -> CellModel:
    """With what the cells share among these values. A number that is no unknown counts as 1."""
    return replace(model, surroundings={x: values.get(x, 1) for x in model.definition.shared})


def shared_values(model: CellModel, mean: np.ndarray) -> dict[str, Any]:
    """By symbol, of a model that has been `surrounded`."""
    return model.surroundings | dict(zip(map(mean_of, model.species), mean.tolist(), strict=True))


def at_levels(model: CellModel, levels: Any) -> tuple[CellModel, np.ndarray]:
    """The model in a population with these levels, and its means."""
    return surrounded(model, coordinates_of(model, levels)), felt_means(model, levels)


def felt_means(model: CellModel, levels: Any) -> np.ndarray:
    """With a trace in the place of none."""
    d = len(model.species)
    return np.maximum(np.asarray(levels)[:d], _TRACE * zero_scales_of(model, levels)[:d])


def shared_coordinates(model: CellModel) -> dict[str, np.ndarray]:
    """What `surrounded` was given, by the names of the unknowns."""
    parts, values = model.definition, model.surroundings

    def scaled(names: tuple[str, ...]) -> np.ndarray:
        return np.arcsinh([values[name] for name in names] / scales_of(model, names))

    found = {"medium": scaled(parts.medium), "averages": scaled(parts.averages)}
    found["fractions"] = scaled(parts.states)
    found["log_number"] = np.array([values[LOG_NUMBER]] if parts.counts else [])
    return {name: coordinates for name, coordinates in found.items() if coordinates.size}


def number_rate(model: CellModel, coordinate: Any, growth_rate: Any) -> Any:
    """How fast the number's coordinate changes."""
    scale = model.zero_scales.get("number")
    return growth_rate * (np.tanh(coordinate - np.log(scale / 2)) if scale else 1)


def resolved(model: CellModel, levels: np.ndarray) -> np.ndarray:
    """With zero for the levels that are only a solver's round-off."""
    return np.where(levels > ABSENT * zero_scales_of(model, levels), levels, 0)


def lacks(model: CellModel, levels: np.ndarray) -> np.ndarray:
    """Whether a mean or the number is zero."""
    mean, _, number = split(model, resolved(model, levels))
    return ~np.concatenate([mean, number]).all(axis=0)


def named_surroundings(model: CellModel, levels: np.ndarray) -> dict[str, Any]:
    """The `medium`, `fractions` and `number` of a state."""
    parts, (_, outside, number) = model.definition, split(model, resolved(model, levels))
    least = ABSENT if lacks(model, levels) else 2 * LEAST  # of what a trace makes, or of none
    is_none = outside < least * scales_of(model, parts.outside)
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
