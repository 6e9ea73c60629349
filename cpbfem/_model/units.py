"""Numbers with units.

Amounts, masses and volumes are converted to mol, g and L (and mol/L is M). Times are never
converted: the division rate sets the clock, so rescaling the network's rates would change results.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np

from .._errors import InputError
from .names import brief, tidy

_PREFIXES = {"": 0, "k": 3, "d": -1, "m": -3, "u": -6, "μ": -6, "n": -9, "p": -12, "f": -15}
_SCALED = {"M": {"mol": 1, "L": -1}, "mol": {"mol": 1}, "g": {"g": 1}, "L": {"L": 1}, "l": {"L": 1}}
_TIMES = {
    word: unit
    for unit, words in {
        "s": "s sec second seconds",
        "min": "min mins minute minutes",
        "h": "h hr hrs hour hours",
        "day": "day days",
    }.items()
    for word in words.split()
}
_COUNTS = {"molecule": "molecules", "molecules": "molecules", "cell": "cell", "au": "au"}
_UNITS = {
    prefix + name: (decades, powers)
    for prefix, decades in _PREFIXES.items()
    for name, powers in _SCALED.items()
} | {name: (0, {base: 1}) for name, base in (_TIMES | _COUNTS).items()}

_QUANTITY = re.compile(
    r"([-+]?(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]*)?|\.[0-9]+))"
    r"(?:(?:[eE]|\s*[*x]\s*10\^)([-+]?[0-9]{1,4}))?\s*(.*)",
    re.DOTALL,
)
_FACTOR = re.compile(r"\s*([*/]?)\s*([^\W\d]+)(?:\^?(-?[1-9]))?")


def quantity(value: Any) -> tuple[float, str]:
    """A finite number in base units and its unit ("" for none), from 1e-5 or "10 uM"."""
    result, unit = _from_text(value) if isinstance(value, str) else (_from_number(value), "")
    if not math.isfinite(result):
        raise InputError(f"{brief(value)} is not a finite number. Give one, such as 0.5.")
    return result, unit


def is_quantity(value: Any) -> bool:
    with suppress(InputError):
        return quantity(value) is not None
    return False


def in_unit(value: Any, unit: str) -> float:
    """The number that `value` gives a parameter kept in `unit`. A bare number is in that unit."""
    result, given = quantity(value)
    if given and not unit:
        raise InputError(
            f"{brief(value)} has a unit, but the model states none to convert it to. "
            "Give a plain number, on the scale that the model uses."
        )
    if given and given != unit:
        raise InputError(f"{brief(value)} is in {given}, not {unit}. Give it in {unit}.")
    return result


def written_unit(value: Any) -> str:
    """The unit of a valid value as it is written, such as "uM", or "" for a bare number."""
    match = _QUANTITY.fullmatch(tidy(value).strip()) if isinstance(value, str) else None
    return match[3].replace("μ", "u") if match else ""


def has_prefix(unit: str) -> bool:
    return _unit(unit)[0] != 0


def as_text(value: float, unit: str) -> str:
    """The text in a `unit` such as "uM" that `quantity` reads as exactly this value."""
    number = Decimal(repr(float(value))).scaleb(-_unit(unit)[0]).normalize()
    return f"{number:{'f' if -5 < number.adjusted() < 9 else 'e'}} {unit}"


def with_common_unit(values: Sequence[Any]) -> list[Any]:
    """The entries of a range or list, where a unit that one of them has applies to all."""
    numbers = [quantity(value)[0] for value in values]
    written = list(map(written_unit, values))
    units = list({_unit(unit): unit for unit in written if unit}.values())
    if not units:
        return list(values)
    entries = list(zip(values, numbers, written, strict=True))
    if len(units) > 1 and (bare := [x for _, x, unit in entries if x and not unit]):
        raise InputError(f"{bare[0]:g} could be in {' or '.join(units)}. Give it its unit.")
    return [value if unit else _joined(value, units[0]) for value, _, unit in entries]


def _joined(number: Any, unit: str) -> str:
    return f"{number}{' ' * unit[0].isdigit()}{unit}"  # 2uM, but 2 1/min


def check_bare_number(number: float, usual: float, unit: str) -> None:
    """Refuse a number that is nearer to the `usual` value in a prefixed unit than in its base."""
    decades, base = _unit(unit)
    if number == 0:
        return
    gap = math.log10(abs(number)) - (math.log10(abs(usual)) if usual else decades)
    if abs(gap + decades) < abs(gap):
        raise InputError(
            f"{number:g} has no unit, so it would mean {number:g} {base}, where the model has "
            f"{as_text(usual, unit)}. Write it with its unit, as in {number:g} {unit}."
        )


def time_unit(units: Iterable[str]) -> str:
    """The one unit of time among `units`, or ""."""
    times = sorted({word for unit in units for word in re.split(r"\W", unit) if word in _TIMES})
    if len(times) > 1:
        raise InputError(
            f"the parameters mix units of time ({', '.join(times)}), which are not converted. "
            "Use one throughout."
        )
    return times[0] if times else ""


def _from_number(value: Any) -> float:
    if isinstance(value, float):
        return float(value)
    try:
        if np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iufO":
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f'{brief(value)} is not a number. Give one, such as 0.5 or "10 uM".')


def _from_text(text: str) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(tidy(text).strip()) if len(text) < 200 else None
    if not match:
        raise InputError(f'{brief(text)} is not a number. Give one, such as 0.5 or "10 uM".')
    digits, exponent, rest = match.groups()
    if re.match(",[0-9]", rest):
        raise InputError(f"{brief(text)} has a decimal comma. Give one number, with a point: 0.5.")
    decades, unit = _unit(rest)
    # Shifting the exponent in the text makes "10 uM" exactly 1e-5.
    return float(f"{digits}e{int(exponent or 0) + decades}"), unit


@lru_cache(maxsize=256)
def _unit(text: str) -> tuple[int, str]:
    """The power of ten that converts a unit to base units, and their name."""
    decades, powers, divided = 0, Counter[str](), False
    rest = text[1:] if text.startswith("1/") else text
    while rest:
        match = _FACTOR.match(rest)
        # 1/M*s could mean either of two things.
        if not match or match[2] not in _UNITS or (divided and match[1] != "/"):
            raise InputError(
                f"{brief(text)} after the number is not a known unit. Use M, mol, g or L with a "
                "prefix (mM, uM, ng/mL), s, min, h, day, molecules, cell or au, as in 1/nM/min."
            )
        divided = match[1] == "/"
        power = int(match[3] or 1) * (-1 if divided else 1)
        shift, bases = _UNITS[match[2]]
        decades += shift * power
        powers.update({base: own * power for base, own in bases.items()})
        rest = rest[match.end() :]
    return decades, _name(powers)


def _name(powers: Counter[str]) -> str:
    if powers["mol"] == -powers["L"]:
        powers["M"] = powers.pop("mol", 0)
        del powers["L"]
    factors = [(b if abs(p) == 1 else f"{b}^{abs(p)}", p) for b, p in sorted(powers.items())]
    above = "*".join(text for text, power in factors if power > 0)
    below = "".join(f"/{text}" for text, power in factors if power < 0)
    return (above or "1") + below if below else above
