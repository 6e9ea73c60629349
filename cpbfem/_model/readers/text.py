"""Reading a file of limited size, and decoding its text."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from ..._errors import InputError

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = dict.fromkeys([codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE], "utf-32")
_MARKS |= dict.fromkeys([codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE], "utf-16")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.-]+)""")


@dataclass(frozen=True)
class FileKind:
    """What a file should hold, in the words of the messages, and how large it may be."""

    noun: str
    formats: str
    max_bytes: int

    def read(self, path: Path, count: int | None = None) -> bytes:
        """The whole file, or its first `count` bytes."""
        if path.is_dir():
            raise InputError(f"this is a folder. Give a {self.formats} file.")
        if not path.is_file():
            raise InputError(f"this is a pipe or a device. Save the {self.noun} to a file.")
        try:
            self.check_size(count or path.stat().st_size)
            with path.open("rb") as file:
                return file.read(count)
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror}). Check its permissions.") from None

    def check_size(self, size: int) -> None:
        if size > self.max_bytes:
            limit = self.max_bytes // 10**6
            raise InputError(f"the file is over the limit of {limit} MB. Shorten it.")

    def clean(self, text: str) -> str:
        """The text with \\n for line ends."""
        text = re.sub(r"\r\r?\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))
        if re.search("[\0-\x08]", text):
            raise InputError(
                f"this is not a text file. Unpack it, or save the {self.noun} as plain text."
            )
        if not text.strip():
            raise InputError(f"the file is empty. Write a {self.noun} in {self.formats}.")
        return text


def decode(data: bytes) -> tuple[str, bool]:
    """The text, and whether Windows-1252 had to be guessed."""
    try:
        return data.decode(_encoding(data)), False
    except (UnicodeError, LookupError):
        return data.decode("cp1252", errors="replace"), True


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if data.count(0) > len(data) / 4:
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    declared = _DECLARED.match(data)
    # Editors re-encode a file without correcting a declared UTF-8 or UTF-16.
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return "utf-8"
