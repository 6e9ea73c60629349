"""Reading a file of limited size, and decoding its text."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

from ..._errors import InputError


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

    def decode(self, data: bytes) -> str:
        """As Unicode, or else Windows-1252. Statistical detectors misread short UTF-8 files."""
        from bs4 import UnicodeDammit

        encodings = [json.detect_encoding(data), "cp1252"]
        # It would log a failure for an empty file.
        return self.clean(UnicodeDammit(data or b" ", encodings).unicode_markup or "")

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
