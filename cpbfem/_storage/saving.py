"""Writing a result. Rank 0 writes, and fetches the other ranks' cells one chunk at a time."""

import json
import math
import os
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, SolveError
from .._measures.field import Cells, Field
from .._records.results import Record
from .._text.documents import strict
from .archive import FORMAT, HEADER, TYPES, VERSION, StoredCells, write_chunk, write_numbers
from .files import atomic, result_path

CHUNK = 8192  # cells: at most 3.4 MB
_TAG = 2711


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
        elif type(value) in TYPES.values():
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
    target, comm = result_path(path), record.run.comm
    encoder = Encoder()
    encoder.encode(record)
    if comm is None or comm.size == 1:
        _write(record, encoder, target, overwrite, None)
    elif comm.rank == 0:
        _lead(comm, lambda: _write(record, encoder, target, overwrite, comm))
    else:
        _follow(comm, encoder.fields)
    return target


def _write(record: Record, encoder: Encoder, path: Path, overwrite: bool, comm: Any) -> None:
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
        for index, counts in enumerate(header["chunks"]):
            for cells in _chunks(encoder.fields[index], index, comm):
                write_chunk(archive, index, len(counts), cells)
                counts.append(len(cells.vertices))
        archive.writestr(HEADER, json.dumps(header, allow_nan=False, separators=(",", ":")))


def _chunks(field: Field, index: int, comm: Any) -> Iterator[Cells]:
    """Every cell of a field, on rank 0. The first chunk may be empty: it still has the shapes."""
    if isinstance(field.share, StoredCells):
        yield from map(field.share.chunk, range(len(field.share.counts)))
        return
    size = 1 if comm is None else comm.size
    own = field.share(0, size)
    for start in range(0, max(len(own.vertices), 1), CHUNK):
        yield own.part(start, start + CHUNK)
    for rank in range(1, size):
        yield from _fetch(comm, rank, index)


def _fetch(comm: Any, rank: int, index: int) -> Iterator[Cells]:
    # One request a chunk, so that no message is in flight if the disk fails in between.
    start = 0
    while True:
        comm.send((index, start), dest=rank, tag=_TAG)
        reply = comm.recv(source=rank, tag=_TAG)
        if isinstance(reply, Exception):
            raise reply
        if len(reply.vertices):
            yield reply
        if len(reply.vertices) < CHUNK:
            return
        start += CHUNK


def _lead(comm: Any, write: Callable[[], None]) -> None:
    """Write, then release the other ranks with the outcome."""
    outcome = None
    try:
        write()
    except BaseException as error:
        outcome = _portable(error)
        raise
    finally:
        for rank in range(1, comm.size):
            comm.send(outcome, dest=rank, tag=_TAG)


def _follow(comm: Any, fields: list[Field]) -> None:
    """Answer rank 0's requests for cells until it sends the outcome."""
    share = lru_cache(maxsize=1)(lambda index: fields[index].share(comm.rank, comm.size))
    while isinstance(message := comm.recv(source=0, tag=_TAG), tuple):
        index, start = message
        try:
            reply: Cells | Exception = share(index).part(start, start + CHUNK)
        except Exception as error:
            reply = _portable(error)
        comm.send(reply, dest=0, tag=_TAG)
    if message is not None:
        raise message


def _portable(error: BaseException) -> Exception:
    """A copy of an error that can travel to another rank."""
    if isinstance(error, InputError):
        return InputError(str(error))
    if isinstance(error, SolveError):
        return SolveError(str(error))
    return SolveError(f"Saving stopped with {error!r}. The earlier file is intact; save again.")
