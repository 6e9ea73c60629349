"""Writing a result. Rank 0 writes, and fetches the other ranks' elements one chunk at a time."""

from __future__ import annotations

import json
import math
import os
import zipfile
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._files import atomic, result_path
from .._measures import Field
from .._parallel import together
from .._warning_codes import CodedWarning
from .archive import FORMAT, HEADER, VERSION, StoredElements, write_chunk, write_numbers
from .documents import strict

if TYPE_CHECKING:
    from .record import Record

CHUNK = 8192  # elements: at most 3.4 MB
_TAG = 2711
_ALONE: Any = SimpleNamespace(rank=0, size=1, allgather=lambda value: [value])  # needs no MPI


class Encoder:
    """Flattens a result to JSON, arrays and fields. An object that is shared is kept once."""

    def __init__(self) -> None:
        self.objects: list[dict[str, Any]] = []  # each refers only to earlier ones
        self.arrays: list[np.ndarray] = []
        self.fields: list[Field] = []
        self._numbers = 0
        self._seen: dict[int, dict[str, Any]] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, float):
            return value if math.isfinite(value) else {"$float": str(value)}
        if isinstance(value, CodedWarning):
            return {"$warning": [value.code, str(value)]}
        if value is None or isinstance(value, str | int):
            return value
        if isinstance(value, dict):
            if all(isinstance(key, str) and key[:1] != "$" for key in value):
                return {key: self.encode(item) for key, item in value.items()}
            return {"$dict": [[self.encode(k), self.encode(v)] for k, v in value.items()]}
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, tuple):
            return {"$tuple": [self.encode(item) for item in value]}
        if isinstance(value, complex):
            return {"$complex": [self.encode(value.real), self.encode(value.imag)]}
        if isinstance(value, np.generic):
            return self.encode(value.item())
        if id(value) not in self._seen:
            self._seen[id(value)] = self._store(value)
        return self._seen[id(value)]

    def _store(self, value: Any) -> dict[str, Any]:
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            self.arrays.append(value)
            self._numbers += value.size
            return {"$array": [self._numbers - value.size, value.shape]}
        if isinstance(value, Field):
            content = {"cells": len(self.fields), "nodes": self.encode(value.nodes)}
            content["coordinates"] = self.encode(value.coordinates)
            self.fields.append(value)
        elif is_dataclass(value) and type(value).__module__.startswith("cpbfem."):
            content = {
                f.name: self.encode(getattr(value, f.name))
                for f in fields(value)
                if f.name != "comm" and not (f.default is None and getattr(value, f.name) is None)
            }
        else:
            raise TypeError(f"A result file cannot hold a {type(value).__name__}.")
        self.objects.append({"type": type(value).__name__, **content})
        return {"$object": len(self.objects) - 1}


def save(record: Record, path: str | os.PathLike[str], overwrite: bool) -> Path:
    """Collective over the record's communicator. A failure is raised on every rank."""
    target, comm, encoder = result_path(path), record.run.comm or _ALONE, Encoder()
    encoder.encode(record)
    chunks = _chunks(encoder.fields, comm)

    def write() -> None:
        try:
            if comm.rank == 0:
                _write(record, encoder, chunks, target, overwrite)
        finally:
            for _ in chunks:  # the others send theirs, which rank 0 takes even if it failed
                pass

    together(comm, write)
    return target


def _write(record: Record, encoder: Encoder, chunks: Iterator, path: Path, overwrite: bool) -> None:
    run = record.run
    header = {
        "format": FORMAT,
        "format_version": VERSION,
        "type": type(record).__name__,
        **strict({k: getattr(run, k) for k in ("model", "settings", "versions", "warnings")}),
        "chunks": [[] for _ in encoder.fields],
        "objects": encoder.objects,
    }
    with atomic(path, overwrite=overwrite) as stream, zipfile.ZipFile(stream, "w") as archive:
        write_numbers(archive, encoder.arrays)
        for index, elements in chunks:
            write_chunk(archive, index, len(counts := header["chunks"][index]), elements)
            counts.append(len(elements.vertices))
        archive.writestr(HEADER, json.dumps(header, allow_nan=False, separators=(",", ":")))


def _chunks(densities: list[Field], comm: Any) -> Iterator[tuple[int, Any]]:
    """Collective. Yields each field's index and chunks on rank 0. An empty first one has shapes."""
    for index, field in enumerate(densities):
        if isinstance(stored := field.share, StoredElements):  # which rank 0 copies by itself
            for i in range(len(stored.counts)):
                yield index, together(comm, partial(stored.chunk, i) if comm.rank == 0 else list)
            continue
        own = together(comm, partial(field.share, comm.rank, comm.size))
        for rank, count in enumerate(comm.allgather(len(own.vertices))):
            for start in range(0, max(count, rank == 0), CHUNK):
                part = own.part(start, start + CHUNK)
                if comm.rank == 0:
                    yield index, comm.recv(source=rank, tag=_TAG) if rank else part
                elif comm.rank == rank:
                    comm.ssend(part, dest=0, tag=_TAG)
