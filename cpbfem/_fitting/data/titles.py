"""The titles of columns: which one a name means, and the unit in it."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache

from ..._errors import InputError
from ..._model import spell_greek, tidy
from ..._model.units import quantity

_BRACKETED = re.compile(r"(.*?)\s*[(\[](?:in )?(.*)[)\]]")
_ARBITRARY = re.compile(r"a\.? ?u\.?|arb\.? ?(u\.?|units?)|rfu|mefl|counts?|adu|px|%|-", re.I)
_JOINT = re.compile(r" in | ?[/,] ?|[_ ]")
_MOLAR = re.compile("[munpμ]m", re.I)
_CONCENTRATION = re.compile(
    r"(?<![a-zμ])([munpμf]M|[munpμ](mol|g) ?(/|[_. ]per[_. ]|[_.]) ?[muμ]?[lL])(?![A-Za-z])"
)
_MOST_WORDS = 30
_BEFORE = re.compile(r"^before[-_ ]+|[-_ ,]+before(?![^\W_])| ?[(\[]before[)\]]", re.I)


def fold(text: str) -> str:
    """Text without the differences that people disregard."""
    return " ".join(spell_greek(tidy(text)).casefold().split())


def words(title: str) -> str:
    """`time point` for `TimePoint_2`."""
    return fold(re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])", " ", title))


def base_unit(text: str) -> str:
    """M for uM, and "" for what is not a known unit."""
    try:
        return quantity(f"1 {text}")[1]
    except InputError:
        return ""


def is_unit(text: str) -> bool:
    return bool(base_unit(text) or _ARBITRARY.fullmatch(text) or _MOLAR.fullmatch(text))


def as_molar(unit: str) -> str:
    """uM for UM or um, where it is known to be a concentration."""
    return unit[0].lower() + "M" if _MOLAR.fullmatch(unit) else unit


def bare_unit(cell: str) -> str | None:
    """The unit in a cell that holds nothing else."""
    match = _BRACKETED.fullmatch(cell)
    return match[2] if match and not match[1] else cell if is_unit(cell) else None


@lru_cache(maxsize=4096)
def split_unit(title: str) -> tuple[str, str]:
    """The name and unit in `dose (uM)`, `dose / uM`, `dose, uM`, `dose_uM` or `uM dose`."""
    title = re.sub(r"^\[(.+?)\]", r"\1", title)  # [IPTG] is a concentration, not a unit
    if match := _BRACKETED.fullmatch(title):
        return match[1], match[2].strip()
    joints = list(_JOINT.finditer(title))[:_MOST_WORDS]
    for joint in joints:
        if is_unit(unit := re.sub("_(per_)?", "/", title[joint.end() :])):
            return title[: joint.start()], unit
    inner = _CONCENTRATION.search(title)
    if inner and not title[inner.end() :].startswith("/"):  # which goes on, as in nM/min
        sides = title[: inner.start()], re.sub("^ of ", "", title[inner.end() :])
        name = " ".join(side.strip(" _.,-/()[]") for side in sides).strip()
        return name, re.sub(r"[_. /]+(per[_. ])?", "/", inner[0])
    marks = (joint for joint in joints if joint[0].strip() in ("/", ","))
    return next(((title[: mark.start()], title[mark.end() :]) for mark in marks), (title, ""))


def without_before(title: str) -> str:
    """`dose (uM)` for `dose before (uM)`, and "" for a title that lacks the word."""
    stem, count = _BEFORE.subn("", title, count=1)
    return stem if count else ""


def _without_unit(title: str, any_unit: bool) -> str:
    name, unit = split_unit(title)
    # `GFP_min` and `GFP / area` are other readings than GFP.
    return name if any_unit or title.endswith((")", "]")) or _ARBITRARY.fullmatch(unit) else title


def loose(text: str) -> str:
    return re.sub("[-_ ]", "", fold(text))


def matches(name: str, *spellings: Sequence[str], any_unit: bool = False) -> list[int]:
    """The positions of the titles that are closest to meaning `name`."""
    name = tidy(name).strip()
    keys: list[Callable[[str], str]] = [str, loose]
    stems = ([_without_unit(title, any_unit) for title in titles] for titles in spellings)
    for titles in (*spellings, *stems):
        for key in keys:
            if found := [i for i, title in enumerate(titles) if key(title) == key(name)]:
                return found
    return []


def file_column(titles: Sequence[str]) -> list[int]:
    return matches("file", titles) or matches("file name", titles)
