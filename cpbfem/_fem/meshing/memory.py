"""Refusing a mesh that cannot fit in memory, before it is built."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ..._model import CellModel
from ..physics import needs_of

# Peak bytes for each unknown of a steady state with its eigenvalues, by number of species.
# See docs/performance.md.
_BYTES = {1: 2500, 2: 3300, 3: 7500}
_PER_DAUGHTER = {1: 100, 2: 500, 3: 1300}  # beyond the usual two
_AS_VARYING = 6  # daughters that take as much memory as two with varying shares
_PER_FIELD = {1: 700, 2: 1300, 3: 2600}  # beside the density, as for each species that bursts
_AT_REST = 800  # for each unknown and axis of a run in time
_BASE = 200e6  # for each process


def shortage(comm: MPI.Intracomm, unknowns: int, model: CellModel) -> str:
    """Collective. Why so many unknowns for each state do not fit, or an empty string if they do."""
    d, fields = len(model.species), needs_of(model).fields
    daughters = _AS_VARYING if model.definition.first_shares else len(model.daughters())
    each = _BYTES[d] + _PER_DAUGHTER[d] * max(0, daughters - 2) / 2 + _PER_FIELD[d] * fields
    return _shortage(comm, unknowns * (len(model.definition.states) or 1), each)


def shortage_at_rest(comm: MPI.Intracomm, unknowns: int, model: CellModel) -> str:
    """Collective. The same for a run in time, and for the unknowns of all states."""
    states = len(model.definition.states) or 1
    return _shortage(comm, unknowns, _AT_REST * len(model.species) * np.sqrt(states))


def _shortage(comm: MPI.Intracomm, unknowns: int, each: float) -> str:
    ranks_here = comm.allgather(name := MPI.Get_processor_name()).count(name)
    needed = ranks_here * (_BASE + each * unknowns / comm.size)
    needed, limit = max(comm.allgather((needed, _limit())), key=lambda pair: pair[0] / pair[1])
    if needed <= limit:
        return ""
    need = f"{unknowns:,} unknowns need about {needed / 1e9:,.1f} GB of memory"
    return f"{need} on a node that has {limit / 1e9:.1f} GB"


def _limit() -> float:
    """The machine's memory, or less where a container or a batch system says so."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    root, groups = Path("/sys/fs/cgroup"), [Path("/")]
    with suppress(OSError):
        lines = Path("/proc/self/cgroup").read_text().splitlines()
        groups += [Path(line.split(":", 2)[2]) for line in lines]
    folders = {parent.relative_to("/") for group in groups for parent in (group, *group.parents)}
    for folder in folders:
        for file in folder / "memory.max", "memory" / folder / "memory.limit_in_bytes":
            with suppress(OSError, ValueError):
                limits.append(int((root / file).read_text()))
    return min(limits)


def cost_of_unknown(model: CellModel) -> float:
    """In time and memory, over that of a plain model. More states may take longer."""
    return (1 + needs_of(model).fields / 2) * np.sqrt(len(model.definition.states) or 1)
