"""The data sets in a file, and where each has its keywords and its events."""

import mmap
import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from .keywords import Keywords, as_number, damaged, parse_keywords

SIGNATURE = re.compile(rb"FCS\d\.\d {4}")
_HEADER = re.compile(SIGNATURE.pattern + rb"[ \d]{16}")


@dataclass(frozen=True)
class DataSet:
    content: memoryview  # from its HEADER to the next one

    @property
    def version(self) -> float:
        return float(bytes(self.content[3:6]))

    @property
    def text_span(self) -> tuple[int, int]:
        return _header_span(self.content, 10)

    def data_spans(self, keywords: Keywords) -> list[tuple[int, int]]:
        """The first and last byte of DATA by the HEADER and by TEXT, where these give them."""
        spans = _header_span(self.content, 26), _text_span(keywords, "DATA")
        return [(start, end) for start, end in spans if start > 0]

    def keywords(self) -> Keywords:
        start, end = self.text_span
        # An end is often given as the byte after the last.
        if not 0 < start < end <= len(self.content):
            raise damaged("its keywords are not where the header says")
        delimiter = bytes(self.content[start : start + 1])
        primary = parse_keywords(bytes(self.content[start : end + 1]), delimiter)
        primary["version"] = str(self.version)
        start, end = _text_span(primary, "STEXT")
        if not 0 < start < end:
            return primary
        if end > len(self.content):
            return Keywords(primary, supplement="missing")
        return Keywords(parse_keywords(bytes(self.content[start : end + 1]), delimiter) | primary)


def data_sets(path: Path) -> list[DataSet]:
    """They are found by their headers, as files that are merely joined have no $NEXTDATA."""
    status = path.stat()
    starts = _starts(path.resolve(), status.st_size, status.st_mtime_ns)
    content = memoryview(_mapped(path))
    return [DataSet(content[a:b]) for a, b in zip(starts, [*starts[1:], None], strict=True)]


@lru_cache(maxsize=1)  # a sheet may ask one file for every well of a plate
def _starts(path: Path, *_version: int) -> list[int]:
    content, starts, text = memoryview(_mapped(path)), [0], range(0)
    for match in _HEADER.finditer(content):
        if match.start() not in text:  # a keyword may quote a header
            start, end = _header_span(content[match.start() :], 10)
            text = range(match.start() + start, match.start() + end)
            starts.append(match.start())
    return sorted(set(starts))


def _mapped(path: Path) -> mmap.mmap:
    with path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _header_span(content: memoryview, at: int) -> tuple[int, int]:
    start, end = (bytes(content[i : i + 8]).decode("latin-1") for i in (at, at + 8))
    return _offset(start), _offset(end)


def _text_span(keywords: Keywords, segment: str) -> tuple[int, int]:
    start, end = (keywords.get(f"${edge}{segment}", "") for edge in ("BEGIN", "END"))
    return _offset(start), _offset(end)


def _offset(text: str) -> int:
    """A blank is no offset, like 0."""
    return int(as_number(text) or 0)
