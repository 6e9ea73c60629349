"""The keywords in a TEXT segment, and what the names of its channels tell."""

import math
import re

from ...._errors import InputError
from ...._model import brief

AGAIN = "Export it again as FCS 3.0 or 3.1, or as CSV."
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
_NAME = re.compile(r"\$P\d+[NS]")
_NO_DYE = re.compile(r"fsc|ssc|(fs|ss)\b|time|event|(pulse )?width|.*-w$", re.I)
_COMPENSATED = re.compile(r"(fj)?comp[-_ ]|<.*>$|.*[-_ (]comp(ensated)?\)?$", re.I)
_DETECTOR = re.compile(r"FL ?(\d+)|[^\s-]*", re.I)


class Keywords(dict[str, str]):
    """In upper case, with their $. Those that have no value are left out.

    In lower case are facts about the data set: its "version", that its "supplement" is missing,
    and which "copy" of Beckman's it is.
    """

    def number(self, key: str, default: float | None = None) -> float:
        if key not in self and default is not None:
            return default
        text = self.get(key, "")
        is_ambiguous = default is None and _THOUSANDS.fullmatch(text)  # no gain is in thousands
        if (value := as_number(text)) is None or value < 0 or is_ambiguous:
            raise self.unsound(key)
        return value

    def whole(self, key: str) -> int:
        if (value := self.number(key)) % 1:
            raise self.unsound(key)
        return int(value)

    def unsound(self, key: str) -> InputError:
        return damaged(f"its keyword {key} is {brief(self[key]) if key in self else 'missing'}")


def damaged(cause: str) -> InputError:
    return InputError(f"the FCS file is cut short or damaged: {cause}. Copy it again. {AGAIN}")


def as_number(text: str) -> float | None:
    """Some instruments write the decimal comma of their computer's language."""
    text = text.replace(",", ".")
    if not re.fullmatch(r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*", text):
        return None
    return value if math.isfinite(value := float(text)) else None


def parse_keywords(segment: bytes, delimiter: bytes) -> Keywords:
    """A doubled delimiter is an empty value after a keyword, and stands for itself in a value.

    Writers break these rules. So each standard keyword begins anew, and a fault does not turn
    the keywords after it into values.
    """
    mark, keywords = re.escape(delimiter), Keywords()
    standard = rb"(?<=%b)(?= *\$[A-Za-z][A-Za-z0-9]* *%b)" % (mark, mark)
    pair = rb"([^%b]*)(?:%b|\Z)((?:[^%b]|%b%b)*)(?:%b|\Z)" % ((mark,) * 6)
    for part in re.split(standard, segment.removeprefix(delimiter)):
        pairs = [(key, value) for key, value in re.findall(pair, part) if _text(key)]
        # A name such as 530/30-A whose delimiter was not doubled.
        if len(pairs) == 2 and _NAME.fullmatch(_text(pairs[0][0]).upper()):
            (key, name), (rest, value) = pairs
            if name and part.rstrip().endswith(name + delimiter + rest + delimiter):
                pairs = [(key, name + delimiter + rest)]
        for key, value in pairs:
            if text := _text(value.replace(2 * delimiter, delimiter)):
                keywords[_text(key).upper()] = text
    return keywords


def _text(raw: bytes) -> str:
    text = raw.decode(errors="replace")
    return (raw.decode("latin-1") if "\ufffd" in text else text).strip("\0 \t\r\n")


def is_fluorescence(name: str) -> bool:
    return not _NO_DYE.match(name)


def is_compensated(name: str) -> bool:
    """As FlowJo marks what it exports: Comp-FITC-A, FJComp-FITC-A or <FITC-A>."""
    return bool(_COMPENSATED.match(name))


def detector(name: str) -> tuple[str, str]:
    """FL1 and " LOG" for "FL 1 LOG": the detector, and which of its signals this is."""
    match = _DETECTOR.match(name.upper())
    assert match
    return f"FL{match[1]}" if match[1] else match[0], match.string[match.end() :]
