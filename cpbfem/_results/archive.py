"""The container of a result: a zip of `header.json` and NumPy arrays, which `numpy.load` opens."""

from __future__ import annotations

import io
import json
import struct
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._measures import Elements

FORMAT = "cpbfem result"
VERSION = 12
HEADER = "header.json"
NUMBERS = "numbers.npy"

# What zipfile, json, NumPy and the decoder raise on bytes that are not as they were written.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, struct.error, EOFError, OSError),
    *(ValueError, LookupError, TypeError, AttributeError, RuntimeError),
)


class Foreign(InputError):
    """A file that cpbfem did not write."""


def write_numbers(archive: zipfile.ZipFile, arrays: Sequence[np.ndarray]) -> None:
    """All the small arrays end to end: a zip member for each would cost more than their bytes."""
    header = {"descr": "<f8", "fortran_order": False, "shape": (sum(a.size for a in arrays),)}
    with archive.open(NUMBERS, "w", force_zip64=True) as member:
        np.lib.format.write_array_header_1_0(member, header)
        for array in arrays:
            member.write(array.astype("<f8", copy=False).tobytes())


def write_chunk(archive: zipfile.ZipFile, field: int, chunk: int, elements: Elements) -> None:
    for name, array in zip(_chunk_names(field, chunk), elements.arrays, strict=False):
        with archive.open(name, "w") as member:
            np.lib.format.write_array(member, array, allow_pickle=False)


def _chunk_names(field: int, chunk: int) -> list[str]:
    return [f"fields/{field}/{chunk}/{part}.npy" for part in ("vertices", "coefficients", "states")]


class Reader:
    """An open result file. Holding it open keeps it readable after its path is saved over."""

    def __init__(self, path: Path) -> None:
        self.path = path
        _check_signature(path)
        with self.checked():
            self._zip = zipfile.ZipFile(path)
            self.header = self._read_header()

    @contextmanager
    def checked(self) -> Iterator[None]:
        """Name the file as damaged if the block cannot make sense of it."""
        try:
            yield
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"{self.path} is damaged or truncated ({error}). "
                "Copy it again from its source, or repeat the run."
            ) from error

    def array(self, name: str) -> np.ndarray:
        with self.checked():
            # Reading the whole member first is what verifies its checksum.
            return np.lib.format.read_array(io.BytesIO(self._zip.read(name)), allow_pickle=False)

    def _read_header(self) -> dict[str, Any]:
        if not {HEADER, NUMBERS} & set(self._zip.namelist()):
            raise _foreign(self.path)
        header = json.loads(self._zip.read(HEADER))
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise _foreign(self.path)
        if header["format_version"] > VERSION:
            raise InputError(
                f"{self.path} has format {header['format_version']}, newer than the format "
                f"{VERSION} that this cpbfem reads. Upgrade cpbfem."
            )
        return header


def _check_signature(path: Path) -> None:
    try:
        with open(path, "rb") as stream:
            signature = stream.read(2)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give a saved result, or the folder that has it."
        ) from error
    if not b"PK".startswith(signature) and not zipfile.is_zipfile(path):
        raise _foreign(path)


def _foreign(path: Path) -> Foreign:
    return Foreign(f"{path} is not a cpbfem result. Give a file made by `save` or by --out.")


@dataclass(frozen=True)
class StoredElements:
    """The `share` of a Field in a file. It reads only the chunks that the share overlaps."""

    reader: Reader
    field: int
    counts: Sequence[int]  # elements per chunk; there is at least one chunk

    def __call__(self, rank: int, size: int) -> Elements:
        ends = np.cumsum([0, *self.counts])
        start, stop = ends[-1] * rank // size, ends[-1] * (rank + 1) // size
        overlapped = np.flatnonzero((ends[:-1] < stop) & (ends[1:] > start)).tolist()
        parts = [
            self.chunk(i).part(max(start - ends[i], 0), stop - ends[i]) for i in overlapped
        ] or [self.chunk(0).part(0, 0)]
        return Elements.joined(parts)

    def chunk(self, index: int) -> Elements:
        *names, states = _chunk_names(self.field, index)
        if "states" in self.reader.header["model"]:
            names.append(states)
        return Elements(*map(self.reader.array, names))
