"""The events of a data set: their bytes, and each channel on the linear scale."""

import math

import numpy as np

from ...._errors import InputError
from ..limits import check_cells
from .keywords import AGAIN, Keywords, as_number, damaged
from .offsets import locate
from .segments import DataSet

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
    place = locate(data_set, keywords, count, width)
    if is_packable and (count is None or place is None):
        raise InputError(_RARE)
    if place is None:
        raise damaged("its events do not fill the place that it gives for them")
    events = np.frombuffer(data_set.content[place.start : place.stop], np.uint8).reshape(-1, width)
    check_cells(len(events))
    step = _direction(keywords)
    return [part[:, ::step] for part in np.split(events, np.cumsum(sizes)[:-1], axis=1)]


def channel(keywords: Keywords, number: int, field: np.ndarray) -> np.ndarray:
    kind = _data_type(keywords, number)
    if field.shape[1] not in _BYTES.get(kind, ()):
        raise InputError(_RARE) if kind else keywords.unsound("$DATATYPE")
    with np.errstate(all="ignore"):  # what is not finite is dealt with as in any table
        if kind != "I":
            values = np.ascontiguousarray(field).view(f"<f{field.shape[1]}")[:, 0].astype(float)
            return _linear(keywords, number, values)
        steps = keywords.number(f"$P{number}R")
        values = _integers(field, steps)
        decades, lowest = _amplifier(keywords, number)
        if not decades:
            return _linear(keywords, number, values)
        if not steps:
            raise keywords.unsound(f"$P{number}R")
        return 10 ** (decades * values / steps) * lowest


def is_logarithmic_float(keywords: Keywords, number: int) -> bool:
    """Whether $PnE claims decades for floats, which are read as linear."""
    decades = as_number(keywords.get(f"$P{number}E", "").partition(",")[0])
    return bool(decades) and _data_type(keywords, number) != "I"


def _data_type(keywords: Keywords, number: int) -> str:
    return keywords.get(f"$P{number}DATATYPE", keywords.get("$DATATYPE", "")).upper()


def _amplifier(keywords: Keywords, number: int) -> tuple[float, float]:
    """The decades of a logarithmic amplifier, or 0, and its lowest reading."""
    key = f"$P{number}E"
    match [as_number(part) for part in keywords.get(key, "0,0").split(",")]:
        case [float(decades), float(lowest)] if decades >= 0 and lowest >= 0:
            return decades, lowest or 1.0  # the standard's advice for the common 4,0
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


def _integers(field: np.ndarray, steps: float) -> np.ndarray:
    padded = np.zeros((len(field), 8), np.uint8)
    padded[:, : field.shape[1]] = field
    # Bits above the range may hold anything.
    bits = math.ceil(math.log2(steps)) if 1 < steps < 2**64 else 64
    return (padded.view("<u8")[:, 0] & np.uint64(2**bits - 1)).astype(float)


def _linear(keywords: Keywords, number: int, values: np.ndarray) -> np.ndarray:
    if keywords.get(f"$P{number}N", "").lower() == "time":  # whose gain means nothing
        return values * (as_number(keywords.get("$TIMESTEP", "")) or 1)
    gain = f"$P{number}G" if f"$P{number}G" in keywords else f"CYTEKP{number:02}G"
    return values / (keywords.number(gain, 1) or 1)
