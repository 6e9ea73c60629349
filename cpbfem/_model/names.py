"""Names and text as people type them, and messages that say where a mistake is."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

from .._errors import InputError

NAME = re.compile(r"[^\W\d]\w*")

_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("÷∕", "/")
    | dict.fromkeys("\u00ad\u200b\u200e\u200f\u2060\ufeff", "")
    | {"≤": "<=", "≥": ">=", "≠": "!="}
)
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹ⁿ]+")
_GREEK = re.compile("[Α-ΡΣ-Ωα-ρσ-ω]")


def tidy(text: str) -> str:
    """Replace typographic signs by plain ones, and give each letter one form (µ is μ)."""
    if text.isascii():
        return text
    # Normalising alone would turn x² into the name x2.
    text = _SUPERSCRIPT.sub(r"^\g<0>", text)
    return unicodedata.normalize("NFKC", text).translate(_SIGNS)


def spell_greek(text: str) -> str:
    """Write β as beta and Γ as Gamma."""

    def spell(letter: re.Match[str]) -> str:
        word = unicodedata.name(letter[0]).split()[-1].replace("LAMDA", "LAMBDA")
        return word.capitalize() if letter[0].isupper() else word.lower()

    return _GREEK.sub(spell, text)


def new_name(name: object, kind: str, taken: Collection[str]) -> str:
    """Check a name that is being defined, and return its canonical form."""
    clean = tidy(name).strip() if isinstance(name, str) else ""
    with place(f"{kind} {clean[:40] or brief(name)}"):
        if not NAME.fullmatch(clean):
            raise InputError("this is not a name. Use letters, digits and _, a letter first.")
        if clean in taken:
            raise InputError(
                "the name is already that of a species, a parameter or the like. Rename one."
            )
    return clean


def flag(name: str, given: object) -> bool:
    if (word := str(given).lower()) not in ("true", "false"):
        raise InputError(f"{name}: {brief(given)} is neither true nor false. Give one of those.")
    return word == "true"


def look_up(name: object, kind: str, known: Collection[str], aliases: Mapping[str, str]) -> str:
    """Return the member of `known` that `name` stands for."""
    if not isinstance(name, str):
        raise InputError(f"a {kind} is named by a string, not {brief(name)}. {_choices(known)}")
    clean = tidy(name).strip()
    for candidate in (clean, aliases.get(clean, clean)):
        if candidate in known:
            return candidate
    spelt = [other for other in known if spell_greek(other) == spell_greek(clean)]
    if len(spelt) == 1:
        return spelt[0]
    raise InputError(unknown(clean, kind, known))


def unknown(name: str, kind: str, known: Collection[str]) -> str:
    """The message for a name that is not among `known`, with the nearest that are."""
    key = spell_greek(name[:100]).lower()
    plain = {other: spell_greek(other).lower() for other in known}
    nearest = [other for other in known if plain[other] == key or other.endswith(f"_{name}")]
    if not nearest:
        close = difflib.get_close_matches(key, plain.values(), n=1)
        nearest = [other for other in known if plain[other] in close]
    hint = f"Did you mean {' or '.join(map(repr, nearest[:4]))}? " if nearest else ""
    return f"unknown {kind} {brief(name)}. {hint}{_choices(known)}".rstrip()


def _choices(known: Collection[str]) -> str:
    more = ", ..." if len(known) > 30 else "."
    return f"Choose from {', '.join(list(known)[:30])}{more}" if known else ""


def brief(value: object) -> str:
    """A repr short enough for a message."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):
        return f"this {type(value).__name__}"
    return text if len(text) <= 60 else text[:57] + "..."


@contextmanager
def place(where: str) -> Iterator[None]:
    """Put `where` in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise PlacedError(str(error), where) from None


class PlacedError(InputError):
    """An error at a named place of a model, such as "rate of x", whose line a reader can find."""

    def __init__(self, message: str, where: str = "") -> None:
        super().__init__(f"{where}: {message}" if where else message)
        self.where = where
