"""FCS files. FlowIO reads the keywords and scales the events, but cannot decode all of them."""

import copy
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._model import place
from .layout import as_titles
from .limits import check_cells
from .table import Table

SIGNATURE = re.compile(rb"FCS\d\.\d {4}")
_BYTES = {"I": range(1, 9), "F": [4], "D": [8]}
_AGAIN = "Export it again as FCS 3.0 or 3.1, or as CSV."
_NOTED_SPILLOVER = 0.01


def read_fcs(name: str, path: Path, data_set: int | None = None) -> Table:
    """Only the keywords are read here, and a channel's events when they are asked for."""
    from flowio.exceptions import FlowIOException

    with place(name):
        if (data_set or 1) > 1:
            raise InputError("only the first data set can be read. Leave out --data-set.")
        try:
            flow = _keywords(path)
            check_cells(flow.event_count)
            fields = _fields(flow, path)
            several = int(flow.text.get("nextdata", 0))
        except InputError:
            raise
        except (FlowIOException, ValueError, LookupError, EOFError, OSError, re.error):
            raise InputError(
                f"the FCS file is cut short or damaged. Copy it again. {_AGAIN}"
            ) from None
    note = f"{name} holds several data sets. Only the first is read."
    return Table(
        name,
        as_titles(flow.pnn_labels),
        partial(_channel, flow, fields),
        range(1, flow.event_count + 1),
        row_word="event",
        notes={"data sets": note} if several else {},
        keywords=flow.text,
        aliases=as_titles(flow.pns_labels),
    )


def _keywords(path: Path) -> Any:
    from flowio import FlowData

    read = partial(FlowData, only_text=True, nextdata_offset=0, ignore_offset_discrepancy=True)
    with warnings.catch_warnings(action="ignore"):
        with suppress(Exception), path.open("rb") as file:
            return read(file, use_header_offsets=True)
        with path.open("rb") as file:
            return read(file)


def _fields(flow: Any, path: Path) -> list[np.ndarray]:
    """For each channel, the bytes of its events with the least significant first."""
    text, kind = flow.text, flow.data_type.strip().upper()
    numbers = range(1, flow.channel_count + 1)
    if text.get("mode", "L").strip().upper() != "L":
        raise InputError(f"the file holds histograms, not single cells. {_AGAIN}")
    order = [int(position) for position in text["byteord"].split(",")]
    if (
        kind not in _BYTES
        or order not in (sorted(order), sorted(order)[::-1])
        or any(int(text[f"p{n}b"]) / 8 not in _BYTES[kind] for n in numbers)
        or any(text.get(f"p{n}datatype", kind) != kind for n in numbers)
    ):
        raise InputError(f"the events are stored in a rare form that is not read. {_AGAIN}")
    if sorted(flow.channels) != list(numbers):
        raise ValueError("channels lack names")
    if flow.event_count < 1:
        raise InputError("the file has no events. Leave it out, or measure the sample again.")
    ends = np.cumsum([int(text[f"p{n}b"]) // 8 for n in numbers])
    shape = (flow.event_count, int(ends[-1]))
    events = np.memmap(path, np.uint8, "r", _start(flow, *shape), shape)
    return [part[:, :: 1 if order[0] == 1 else -1] for part in np.split(events, ends[:-1], axis=1)]


def _start(flow: Any, count: int, width: int) -> int:
    """Where the events begin: HEADER and TEXT may disagree, and their ends be a little off."""
    spans = [(flow.header["data_start"], flow.header["data_stop"])]
    with suppress(KeyError, ValueError):
        spans.append((int(flow.text["begindata"]), int(flow.text["enddata"])))
    size, errors = count * width, dict[int, set[int]]()
    for start, stop in spans:
        error = stop + 1 - start - size
        if 0 < start <= flow.file_size - size and -1 <= error < max(width, 2):
            errors.setdefault(abs(error), set()).add(start)
    (start,) = errors[min(errors)]
    return start


def _channel(flow: Any, fields: list[np.ndarray], index: int) -> np.ndarray:
    """One channel on the linear scale."""
    details, field = flow.channels[index + 1], fields[index]
    if flow.data_type.strip().upper() == "I":
        padded = np.zeros((len(field), 8), np.uint8)
        padded[:, : field.shape[1]] = field
        # Bits above the range may hold anything.
        bits = int(np.ceil(np.log2(details["pnr"]))) if 1 < details["pnr"] < 2**64 else 64
        values = padded.view("<u8") & np.uint64(2**bits - 1)
    else:
        values = np.ascontiguousarray(field).view(f"<f{field.shape[1]}")
    single = copy.copy(flow)
    single.events, single.channels, single.channel_count = values, {1: details}, 1
    single.time_index = 0 if index == flow.time_index and _has_time_step(flow) else None
    with np.errstate(all="ignore"):
        return single.as_array()[:, 0]


def _has_time_step(flow: Any) -> bool:
    with suppress(KeyError, ValueError):
        return float(flow.text["timestep"]) > 0
    return False


def voltage(table: Table, column: int) -> float | None:
    with suppress(KeyError, ValueError):
        return float(table.keywords[f"p{column + 1}v"])
    return None


def spillovers(table: Table, columns: Sequence[int]) -> Iterator[tuple[str, str, float]]:
    """Which other channel puts how much into an observed one, where that is worth a note."""
    text = table.keywords.get("spillover") or table.keywords.get("spill", "")
    with suppress(ValueError):
        count, *entries = as_titles(text.split(","))
        names = entries[: int(count)]
        matrix = np.array(entries[len(names) :], float).reshape(len(names), len(names))
        for i, j in np.argwhere(matrix > _NOTED_SPILLOVER):
            if i != j and names[j] in (table.titles[column] for column in columns):
                yield names[i], names[j], matrix[i, j]
