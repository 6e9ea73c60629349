"""Where the events are. HEADER and TEXT may disagree, and their ends be a little off."""

from collections.abc import Callable
from typing import NamedTuple

from .data_sets import DataSet
from .keywords import Keywords, damaged

_TELLING_BYTES = 4  # fewer bytes of padding may well be part of a reading
_PADDING = b" \x000"  # with the zeros that stand for a checksum


class Place(NamedTuple):
    start: int
    stop: int
    slack: int  # the bytes by which the segment's stated end is off


type Check = Callable[[Place], bool]


def locate(
    data_set: DataSet, keywords: Keywords, count: int | None, width: int, is_in_range: Check
) -> Place | None:
    """The place that has room for `count` events of `width` bytes, and for no more."""
    spans = data_set.data_spans(keywords)
    fitting = filter(None, (_fitted(*span, count, width) for span in spans))
    places = sorted(place for place in fitting if place.stop <= len(data_set.content))
    if not places:
        return None
    is_one = places[0][:2] == places[-1][:2]
    chosen = places[0] if is_one else _likelier(data_set, places[0], places[1], is_in_range)
    opening = bytes(data_set.content[chosen.start : chosen.start + 2 * _TELLING_BYTES])
    is_legible = opening.isascii() and opening.decode().isprintable()
    if not opening.strip(b" ") or (is_legible and _is_text(data_set, chosen.start, chosen.stop)):
        raise damaged("it has blanks or keywords where its events should be")
    return chosen


def _fitted(start: int, end: int, count: int | None, width: int) -> Place | None:
    length, most = end + 1 - start, max(width - 1, 1)
    if count is None:
        count, most = (length + (width > 2)) // width, 1
    slack = length - count * width
    fits = count > 0 and -1 <= slack <= most
    return Place(start, start + count * width, abs(slack)) if fits else None


def _likelier(data_set: DataSet, first: Place, second: Place, is_in_range: Check) -> Place:
    """By the weightiest sign in which they differ. Each has some bytes that the other lacks."""
    _, text_end = data_set.text_span
    faults = [
        (
            _is_foreign(data_set, *own_bytes),
            not is_in_range(place),
            place.start - text_end not in (0, 1),
            place.slack,
        )
        for place, own_bytes in [
            (first, (first.start, second.start)),
            (second, (first.stop, second.stop)),
        ]
    ]
    if faults[0] == faults[1]:
        raise damaged("it gives two places for its events, and nothing shows which is right")
    return first if faults[0] < faults[1] else second


def _is_foreign(data_set: DataSet, start: int, stop: int) -> bool:
    own = bytes(data_set.content[start:stop])
    is_padding = len(own) >= _TELLING_BYTES and not own.strip(_PADDING)
    return is_padding or _is_text(data_set, start, stop)


def _is_text(data_set: DataSet, start: int, stop: int) -> bool:
    text_start, text_end = data_set.text_span
    return max(start, text_start) < min(stop, text_end)
