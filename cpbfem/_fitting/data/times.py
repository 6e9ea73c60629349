"""The times of samples after a change of conditions."""

import math
import re
from itertools import pairwise

from ..._errors import InputError
from ..._model import CellModel, brief
from ..._model.units import quantity
from .numbers import gap_error, is_gap, parsed
from .table import Table
from .titles import fold, split_unit, words

STEADY = math.inf
_STEADY = re.compile(r"steady([-_ ]?state)?|\+?inf(inity)?|∞")
_UNITS = {
    "ms": "ms|msec|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?|hpi",
    "day": "d|days?|dpi",
}
_SECONDS = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "day": 86_400}
_SPELT_OUT = re.compile(
    r"(?=.*[a-z] ?\d)(?:(\d+) ?d ?)?(?:(\d+) ?h ?)?(?:(\d+) ?min ?)?(?:(\d+) ?s)?"
)
_CLOCK = re.compile(r"(?:(\d+)(?: days?,? |\.))?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_LAST_WORD = re.compile(r"(.*?)[ _]*([^\W\d_]*)", re.DOTALL)
_TIME_LIKE = re.compile(
    r"\b(time(s|points?)?|hours?|hrs|minutes?|seconds|days|frames?|elapsed|duration|[hd]pi)\b"
    r"|^(metadata |position )?(t|tp|h|hr|mins?)$"
)


def read_times(model: CellModel, table: Table, column: int) -> list[float]:
    """In the model's unit. If it has none, all times that name a unit must name the same one."""
    title, own = table.titles[column], model.time_unit
    usual = _title_unit(title)
    units = {usual}

    def time(text: str) -> float:
        if clock := _CLOCK.fullmatch(text) or _SPELT_OUT.fullmatch(text):
            return _in_unit(clock, own or usual)
        value, unit = _time(text)
        units.add(unit := unit or usual)
        return value * _SECONDS[unit] / _SECONDS[own] if own and unit not in ("", own) else value

    times, named = parsed(table, column, time), sorted(units - {""})
    if len(named) > 1 and not own:
        raise InputError(
            f"{table.name}, column {title}: the times mix units ({', '.join(named)}), and the "
            "model names none to convert them to. Give them all in the model's unit."
        )
    has_bare = not usual and any(
        0 < x < STEADY and not re.search("[a-z:]", text, re.I)
        for x, text in zip(times, table.texts(column), strict=True)
    )
    if own and has_bare and set(named) - {own}:
        raise InputError(f"{table.name}, column {title}: some times have no unit. Give it to all.")
    if named:
        model.require_doubling_time(f"The column {title} gives times in {named[0]}")
    return times


def is_time_like(title: str) -> bool:
    name, unit = split_unit(title)
    # Without brackets, `GFP_min` is a minimum and `FSC_H` a height.
    return bool(_TIME_LIKE.search(words(name)) or (title.endswith((")", "]")) and _unit(unit)))


def _time(text: str) -> tuple[float, str]:
    if is_gap(text):
        raise gap_error(text, 'Give the time in every row, or "steady" for a steady sample')
    if _STEADY.fullmatch(fold(text)):
        return STEADY, ""
    number, unit = _split(text)
    try:
        value, other = quantity(number)
    except InputError:
        raise _no_time(text) from None
    if other:
        raise _no_time(text)
    if value < 0:
        raise InputError(
            f"the time {text} is negative. Count from the change of conditions, and give 0 for "
            "samples that were taken before it."
        )
    return value + 0.0, unit  # not -0


def _in_unit(clock: re.Match[str], unit: str) -> float:
    if not unit:
        raise InputError(
            f"{clock[0]} is in hours, minutes and seconds, but the model names no unit of time. "
            'Give a parameter its unit, as in "0.5 1/h".'
        )
    parts = zip(clock.groups("0"), ("day", "h", "min", "s"), strict=True)
    return sum(float(count) * _SECONDS[name] for count, name in parts) / _SECONDS[unit]


def _no_time(text: str) -> InputError:
    if re.fullmatch(r"\d+:\d\d", text):
        return InputError(
            f"{text} may be hours or minutes. Write it as in 1:30:00, or as a number."
        )
    return InputError(f'{brief(text)} is not a time. Give a number such as 30, or "steady".')


def _title_unit(title: str) -> str:
    """That of `time (min)`, `hours after induction` or `time in h after induction`."""
    parts = words(title).split()
    inner = (word for before, word in pairwise(parts) if len(word) > 1 or before == "in")
    places = [split_unit(title)[1], *parts[-1:], *parts[:1], *inner]
    return next(filter(None, map(_unit, places)), "")


def _split(text: str) -> tuple[str, str]:
    """A text without the unit of time at its end, and that unit."""
    match = _LAST_WORD.fullmatch(text)
    return (match[1], unit) if match and (unit := _unit(match[2])) else (text, "")


def _unit(word: str) -> str:
    return next((unit for unit, forms in _UNITS.items() if re.fullmatch(forms, word, re.I)), "")
