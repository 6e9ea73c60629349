"""Independent jobs, side by side on groups of ranks."""

import io
import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, takewhile
from typing import Any

from mpi4py import MPI
from mpi4py.util.sync import Counter

from .._errors import InputError, Interrupted, SolveError
from .._measures.field import Field, nothing
from .._parallel import listening


def _free_splits(_: Any, __: int, splits: dict[int, Any]) -> None:
    for group in splits.values():
        group.Free()


_SPLITS = MPI.Comm.Create_keyval(delete_fn=_free_splits)  # which go when their communicator does


def in_groups[A, R](job: Callable[[A, Any], R], items: Iterable[A], comm: Any = None) -> list[R]:
    """`job(item, comm)` for each item, with the ranks split into groups. Collective.

    Every rank gets all the results. With several ranks, their states keep their distributions but
    not the finite-element densities; give each job an `out` folder to keep those. If a job fails
    the others still run, and the error's `partial` lists what each has reached.
    """
    comm, pending = comm or MPI.COMM_WORLD, list(items)
    group, mine = share_out(comm, len(pending))
    done: dict[int, tuple[Any, BaseException | None]] = {}
    with _turns(comm, len(pending), mine) as turns:
        for index in turns:
            try:
                done[index] = job(pending[index], group), None
            except (SolveError, InputError, Interrupted) as error:
                done[index] = getattr(error, "partial", None), type(error)(*error.args)
                if isinstance(error, Interrupted):
                    break
    if group is not comm:
        # These bytes pass only between the ranks of this run.
        parts = comm.allgather(_portable(done) if group.rank == 0 else None)
        done = {k: v for part in parts if part for k, v in pickle.loads(part).items()}
    results = [done.get(index, (None, None))[0] for index in range(len(pending))]
    for _, failure in (done[index] for index in sorted(done)):
        if failure is not None:
            failure.partial = results  # type: ignore[attr-defined]
            raise failure
    return results


@contextmanager
def _turns(comm: Any, count: int, mine: range) -> Iterator[Iterable[int]]:
    """Collective. With more jobs than ranks, a rank takes the next job whenever it falls free."""
    if not 1 < comm.size < count:
        yield mine
        return
    counter = Counter(comm.size, comm=comm)
    with listening(comm.Iprobe):  # MPI may serve the counter only while rank 0 calls it
        yield chain([comm.rank], takewhile(lambda index: index < count, counter))
    counter.free()


def share_out(comm: Any, count: int) -> tuple[Any, range]:
    """Collective. This rank's group, and which of `count` jobs are that group's."""
    groups = max(1, min(comm.size, count))
    mine = comm.rank * groups // comm.size
    if groups == 1:
        return comm, range(count)
    # MPI has few communicators, and results hold on to theirs. So each split is made only once.
    if (splits := comm.Get_attr(_SPLITS)) is None:
        comm.Set_attr(_SPLITS, splits := {})
    if groups not in splits:
        splits[groups] = comm.Split(mine)
    return splits[groups], range(mine, count, groups)


def _portable(value: Any) -> bytes:
    class Pickler(pickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            return (nothing, ()) if isinstance(item, Field | MPI.Comm) else NotImplemented

    Pickler(stream := io.BytesIO()).dump(value)
    return stream.getvalue()
