"""Dealing out the independent parts of a run that is too small to gain from a split mesh.

The first rank leads: it runs the study, saves it, and takes its share of the work items. The others
wait for theirs. Results are merged in the order of the queue, whoever finishes first, so they are
the same on any number of ranks.
"""

import io
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self

from ._errors import InputError, Interrupted, SolveError
from ._log import log
from ._parallel import listening, may_stop
from ._results import Run
from ._task import Task
from ._warning_codes import CodedWarning

_NAP = 0.003  # seconds. At a blocking receive, a rank would keep its core busy.
_NEWS_SECONDS = 1.0  # between the checkpoints that a rank sends, or ten times what the last took
_RECALL = "recall"

# By kind of work item. Each takes a task, what an earlier run reached or None, and the arguments.
type Handlers = Mapping[str, Callable[..., Any]]


@dataclass(eq=False)
class WorkItem:
    kind: str
    arguments: tuple = ()
    reached: Callable[[], Any] = lambda: None  # its result, or else what it can resume from
    finished: bool = False
    warnings: list[CodedWarning] = field(default_factory=list)
    done: float = 0  # as in `Status`
    failure: BaseException | None = None

    def checkpoint(self) -> dict[str, Any]:
        kept = {name: getattr(self, name) for name in ("kind", "arguments", "finished", "warnings")}
        return kept | {"reached": self.reached()}

    @classmethod
    def restored(cls, checkpoint: dict[str, Any]) -> Self:
        kept = dict(checkpoint)
        reached = kept.pop("reached")
        return cls(reached=lambda: reached, **kept)


class _News(NamedTuple):
    checkpoint: dict[str, Any]
    text: str
    done: float
    failure: BaseException | None


class _ItemTask(Task):
    """Its warnings and what it reaches go to the work item. It can be stopped at every report."""

    def __init__(self, task: Task, item: WorkItem, on_reach: Callable[[], None]) -> None:
        super().__init__(task.model, task.settings, task.run)
        self._task, self._item, self._on_reach = task, item, on_reach

    def report(self, text: str) -> None:
        self._task.report(text)
        may_stop()

    def warn(self, message: CodedWarning) -> None:
        if message not in self._item.warnings:
            self._item.warnings.append(message)

    def reach(self, result: Callable[[], Any], done: float | None = None) -> None:
        self._item.reached, self._item.done = result, done or 0
        self._on_reach()


class _Dropped(Interrupted):
    """The work item of this `id` is no longer wanted."""


class WorkQueue:
    """Without `ranks`, the task's own ranks do one work item after another, together."""

    def __init__(self, task: Task, handlers: Handlers, ranks: Any = None) -> None:
        self._task, self._handlers, self._ranks = task, handlers, ranks
        self._free = list(range(1, ranks.size)) if ranks else []
        self._busy: dict[int, WorkItem] = {}
        self._recalled: set[int] = set()

    def work(
        self, queue: list[WorkItem], merge: Callable[[WorkItem], None], on_reach: Callable[[], None]
    ) -> None:
        """Do the work items, and `merge` each as it leaves the head of the queue.

        Merging may add items or drop them. It may happen during a solve, and so must not solve.
        """

        def reach() -> None:
            self._merge(queue, merge)
            on_reach()

        def attend(own: WorkItem | None) -> str | None:
            text = self._collect()
            self._merge(queue, merge)
            self._recall([rank for rank, item in self._busy.items() if item not in queue])
            self._hand_out([item for item in self._waiting(queue) if item is not own])
            if own and own not in queue:
                raise _Dropped(id(own))
            return text

        try:
            reach()
            while queue:
                if queue[0].failure:
                    raise queue[0].failure
                if waiting := self._waiting(queue):
                    attend(own := waiting[0])
                    self._perform(own, reach, partial(attend, own))
                    reach()
                elif text := attend(None):
                    on_reach()
                    self._task.report(text)
                else:
                    time.sleep(_NAP)
                    may_stop()
        finally:
            self._recall(list(self._busy))
            while self._busy:
                self._take(*self._receive())

    def _waiting(self, queue: list[WorkItem]) -> list[WorkItem]:
        return [e for e in queue if not (e.finished or e.failure or e in self._busy.values())]

    def _merge(self, queue: list[WorkItem], merge: Callable[[WorkItem], None]) -> None:
        while queue:
            for warning in queue[0].warnings:
                self._task.warn(warning)
            if not queue[0].finished:
                return
            merge(queue.pop(0))

    def _perform(
        self, item: WorkItem, on_reach: Callable[[], None], listener: Callable[[], Any]
    ) -> None:
        task, began = _ItemTask(self._task, item, on_reach), time.monotonic()
        try:
            with listening(listener):
                result = self._handlers[item.kind](task, item.reached(), *item.arguments)
        except _Dropped as error:
            if error.args != (id(item),):  # but one that this is a part of
                raise
            log.info("the work item '%s' is no longer needed", item.kind)
        except SolveError as error:
            item.failure = error  # which is raised in its turn
        else:
            item.reached, item.finished, item.done = lambda: result, True, 1
            log.info("the work item '%s' took %.1f s", item.kind, time.monotonic() - began)

    # The leader's side

    def _hand_out(self, waiting: list[WorkItem]) -> None:
        while waiting and self._free:
            rank, item = self._free.pop(0), waiting.pop(0)
            log.info("rank %d takes the work item '%s'", rank, item.kind)
            self._busy[rank] = item
            self._send(item.checkpoint(), rank)

    def _recall(self, ranks: list[int]) -> None:
        for rank in set(ranks) - self._recalled:
            self._recalled.add(rank)
            self._send(_RECALL, rank)

    def _collect(self) -> str | None:
        """Take in all the news. Returns the latest line of progress."""
        text = None
        while self._busy and self._ranks.Iprobe():
            rank, news = self._receive()
            self._take(rank, news)
            if isinstance(news.failure, Interrupted) and not isinstance(news.failure, _Dropped):
                raise Interrupted
            text = news.text
        return text

    def _take(self, rank: int, news: _News) -> None:
        item = self._busy[rank]
        vars(item).update(vars(WorkItem.restored(news.checkpoint)), done=news.done)
        if not isinstance(news.failure, Interrupted):
            item.failure = news.failure
        if item.finished or news.failure:
            del self._busy[rank]
            self._recalled.discard(rank)
            self._free.append(rank)

    def dismiss(self) -> None:
        for rank in self._free:
            self._send(None, rank)

    # The others' side

    def serve(self) -> None:
        """Do work items until the leader has no more."""
        while (order := self._receive()[1]) is not None:
            if order != _RECALL:  # which came after its work item had ended
                self._serve(WorkItem.restored(order))

    def _serve(self, item: WorkItem) -> None:
        due = time.monotonic() + _NEWS_SECONDS

        def tell() -> None:
            failure = item.failure and portable_error(item.failure)
            self._send(_News(item.checkpoint(), self._task.reported[0], item.done, failure), 0)

        def on_reach() -> None:
            nonlocal due
            if (began := time.monotonic()) >= due:
                tell()
                due = time.monotonic() + max(_NEWS_SECONDS, 10 * (time.monotonic() - began))

        def listener() -> None:
            if self._ranks.Iprobe():
                item.failure = _Dropped(id(item))
                raise item.failure

        try:
            self._perform(item, on_reach, listener)
        except (Exception, KeyboardInterrupt) as error:  # or the leader would wait for ever
            log.info("the work item '%s' ends", item.kind, exc_info=True)
            item.failure = error
        tell()

    def _send(self, message: Any, rank: int) -> None:
        self._ranks.send((self._ranks.rank, packed(message, self._task.run)), rank)

    def _receive(self) -> tuple[int, Any]:
        while not self._ranks.Iprobe():
            time.sleep(_NAP)
        rank, data = self._ranks.recv()
        return rank, unpacked(data, self._task.run)


@contextmanager
def deferring_ctrl_c() -> Iterator[None]:
    """Let Ctrl-C stop a rank between solves. Elsewhere it could break off an exchange of messages.

    A program that handles the signal itself keeps its handler.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed = threading.Event()

    def stop() -> None:
        if pressed.is_set():
            pressed.clear()
            raise Interrupted

    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        with listening(stop):
            yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    stop()


def portable_error(error: BaseException) -> BaseException:
    """For another rank: without the solutions and frames that it may hold."""
    if isinstance(error, Interrupted):
        return type(error)()
    if isinstance(error, KeyboardInterrupt):
        return Interrupted()
    for kind in SolveError, InputError:
        if isinstance(error, kind):
            return kind(str(error))
    return RuntimeError(f"{type(error).__name__}: {error}")


def packed(message: Any, run: Run) -> bytes:
    """For another rank of this run, whose own `run` and communicator the results are to share."""

    class Pickler(pickle.Pickler):
        def persistent_id(self, item: Any) -> Any:
            if not isinstance(item, Run) or item.comm is None:
                return None
            return 0 if item is run else (id(item), item.settings, item.warnings)

    Pickler(stream := io.BytesIO()).dump(message)
    return stream.getvalue()


def unpacked(data: bytes, run: Run) -> Any:
    beside: dict[int, Run] = {}  # the runs of other methods

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, key: Any) -> Run:
            if key and key[0] not in beside:
                beside[key[0]] = replace(run, settings=key[1], warnings=key[2])
            return beside[key[0]] if key else run

    return Unpickler(io.BytesIO(data)).load()
