"""Where the events are. HEADER and TEXT may disagree, and their ends be a little off."""

from typing import NamedTuple

from .keywords import CHECK, Keywords, damaged
from .segments import DataSet

_TELLING_BYTES = 4  # fewer bytes of padding may well be part of a reading
_PADDING = b" \x000"  # with the zeros that stand for a checksum


class Place(NamedTuple):
    start: int
    stop: int
    slack: int  # the bytes by which the segment's stated end is off


def locate(data_set: DataSet, keywords: Keywords, count: int | None, width: int) -> Place | None:
    """The place that has room for `count` events of `width` bytes, and for no more."""
    spans = data_set.data_spans(keywords)
    fitting = filter(None, (_fitted(*span, count, width) for span in spans))
    places = sorted(place for place in fitting if place.stop <= len(data_set.content))
    if not places:
        return None
    chosen = places[0] if places[0][:2] == places[-1][:2] else _likelier(data_set, *places)
    opening = bytes(data_set.content[chosen.start : chosen.start + 2 * _TELLING_BYTES])
    if not opening.strip(b" ") or _is_text(data_set, chosen.start, chosen.stop):
        data_set.notes["offsets"] = f"has blanks or keywords where its events should be. {CHECK}"
    elif len(starts := sorted({start for start, _ in spans})) > 1:
        data_set.notes["offsets"] = (
            f"gives two places for its events, the bytes {starts[0]} and {starts[1]}. They are "
            f"read from {chosen.start}, which suits its content better. {CHECK}"
        )
    return chosen


def _fitted(start: int, end: int, count: int | None, width: int) -> Place | None:
    length, most = end + 1 - start, max(width - 1, 1)
    if count is None:
        count, most = (length + (width > 2)) // width, 1
    slack = length - count * width
    fits = count > 0 and -1 <= slack <= most
    return Place(start, start + count * width, abs(slack)) if fits else None


def _likelier(data_set: DataSet, first: Place, second: Place) -> Place:
    """That whose own bytes are no padding or keywords, or else the one of the exact size."""
    faults = [
        (_is_foreign(data_set, first.start, second.start), first.slack),
        (_is_foreign(data_set, first.stop, second.stop), second.slack),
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
