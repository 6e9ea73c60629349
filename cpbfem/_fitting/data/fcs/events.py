"""The events of a data set: their bytes, and each channel on the linear scale."""

import math

import numpy as np

from ...._errors import InputError
from ..limits import check_cells
from .data_sets import DataSet
from .keywords import AGAIN, Keywords, as_number, damaged
from .offsets import Place, locate

_BYTES = {"I": range(1, 9), "F": [4], "D": [8]}
_RARE = f"the events are stored in a rare form that is not read. {AGAIN}"


def fields(data_set: DataSet, keywords: Keywords) -> list[np.ndarray]:
    """For each channel, the bytes of its events with the least significant first."""
    if keywords.get("$MODE", "L").upper() != "L":
        raise InputError(f"the file holds histograms, not single cells. {AGAIN}")
    if keywords.get("$DATATYPE", "").upper() == "A":
        raise InputError(_RARE)
    bits = [keywords.whole(f"$P{n}B") for n in range(1, keywords.whole("$PAR") + 1)]
    if not sum(bits):
        raise damaged("it has no channels")
    # Instruments that state 10 bits mostly store them in two bytes. The size of DATA tells.
    sizes, is_packable = [-(-own // 8) for own in bits], any(own % 8 for own in bits)
    count, width = _count(keywords), sum(sizes)

    def split(place: Place) -> list[np.ndarray]:
        events = np.frombuffer(data_set.content[place.start : place.stop], np.uint8)
        parts = np.split(events.reshape(-1, width), np.cumsum(sizes)[:-1], axis=1)
        return [part[:, :: _direction(keywords)] for part in parts]

    def is_in_range(place: Place) -> bool:
        return all(_is_in_range(keywords, n, field) for n, field in enumerate(split(place), 1))

    place = locate(data_set, keywords, count, width, is_in_range)
    if is_packable and (count is None or place is None):
        raise InputError(_RARE)
    if place is None:
        raise damaged("its events do not fill the place that it gives for them")
    check_cells((place.stop - place.start) // width)
    return split(place)


def channel(keywords: Keywords, number: int, field: np.ndarray) -> np.ndarray:
    kind = _data_type(keywords, number)
    if field.shape[1] not in _BYTES.get(kind, ()):
        raise InputError(_RARE) if kind else keywords.unsound("$DATATYPE")
    stored = _stored(kind, field)
    if kind != "I":
        _check_linear(keywords, number, stored)
        return _scaled(keywords, number, stored)
    # Bits above the range may hold anything.
    steps = keywords.number(f"$P{number}R")
    bits = math.ceil(math.log2(steps)) if 1 < steps < 2**64 else 64
    return _scaled(keywords, number, (stored & np.uint64(2**bits - 1)).astype(float))


def ceiling(keywords: Keywords, number: int) -> float:
    """The highest reading that a channel's stated range allows."""
    steps = as_number(keywords.get(f"$P{number}R", "")) or math.inf
    return float(_scaled(keywords, number, np.array([steps - 1]))[0])


def _stored(kind: str, field: np.ndarray) -> np.ndarray:
    if kind != "I":
        with np.errstate(invalid="ignore"):  # what is not finite is dealt with as in any table
            return np.ascontiguousarray(field).view(f"<f{field.shape[1]}")[:, 0].astype(float)
    padded = np.zeros((len(field), 8), np.uint8)
    padded[:, : field.shape[1]] = field
    return padded.view("<u8")[:, 0]


def _scaled(keywords: Keywords, number: int, values: np.ndarray) -> np.ndarray:
    is_integer = _data_type(keywords, number) == "I"
    decades, lowest = _amplifier(keywords, number) if is_integer else (0, 1)
    with np.errstate(all="ignore"):
        if not decades:
            return _linear(keywords, number, values)
        if not (steps := keywords.number(f"$P{number}R")):
            raise keywords.unsound(f"$P{number}R")
        return 10 ** (decades * values / steps) * lowest


def _is_in_range(keywords: Keywords, number: int, field: np.ndarray) -> bool:
    kind, steps = _data_type(keywords, number), as_number(keywords.get(f"$P{number}R", ""))
    if not steps or field.shape[1] not in _BYTES.get(kind, ()):
        return True
    return bool((abs(_stored(kind, field)) <= steps).all())


def _check_linear(keywords: Keywords, number: int, floats: np.ndarray) -> None:
    """Floats that $PnE calls logarithmic are mostly linear, but may be decades or steps of them."""
    decades = as_number(keywords.get(f"$P{number}E", "").partition(",")[0])
    if not decades or decades < 0:
        return
    steps = as_number(keywords.get(f"$P{number}R", "")) or 1
    # Since FCS 3.1 the standard forbids steps. A range as wide as the decades is a linear one.
    may_be_steps = float(keywords["version"]) < 3.1 and math.log10(max(steps, 1)) < decades
    if not (floats > decades).any() or (may_be_steps and ((floats >= 0) & (floats <= steps)).all()):
        raise InputError(
            f"the file calls {keywords.get(f'$P{number}N', f'P{number}')} logarithmic but stores "
            "it as floats, and their values do not show on which scale. Choose a linear channel, "
            "or export linear values as CSV."
        )


def _data_type(keywords: Keywords, number: int) -> str:
    return keywords.get(f"$P{number}DATATYPE", keywords.get("$DATATYPE", "")).upper()


def _amplifier(keywords: Keywords, number: int) -> tuple[float, float]:
    """The decades of a logarithmic amplifier, or 0, and its lowest reading."""
    key = f"$P{number}E"
    match [as_number(part) for part in keywords.get(key, "0,0").split(",")]:
        case [float(decades), float(lowest)] if decades >= 0 and lowest >= 0:
            return decades, lowest or 1.0  # the standard's advice for the common 4,0
        case [float(), float(), float(), float()]:  # with decimal commas
            with_points = "{}.{},{}.{}".format(*keywords[key].split(","))
            return _amplifier(Keywords({key: with_points}), number)
        case [0.0]:
            return 0.0, 1.0
    raise keywords.unsound(key)


def _count(keywords: Keywords) -> int | None:
    """FCS 2.0 need not state it."""
    if "$TOT" not in keywords:
        return None
    if not (count := keywords.whole("$TOT")):
        raise InputError("the file has no events. Leave it out, or measure the sample again.")
    check_cells(count)
    return count


def _direction(keywords: Keywords) -> int:
    order = keywords.get("$BYTEORD", "").replace(" ", "").split(",")
    if not all(map(str.isdigit, order)):
        raise keywords.unsound("$BYTEORD")
    if order not in (sorted(order), sorted(order)[::-1]):
        raise InputError(_RARE)
    return 1 if order == sorted(order) else -1


def _linear(keywords: Keywords, number: int, values: np.ndarray) -> np.ndarray:
    if keywords.get(f"$P{number}N", "").lower() == "time":  # whose gain means nothing
        return values * (as_number(keywords.get("$TIMESTEP", "")) or 1)
    gain = f"$P{number}G" if f"$P{number}G" in keywords else f"CYTEKP{number:02}G"
    return values / (keywords.number(gain, 1) or 1)
