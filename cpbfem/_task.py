"""What a computation knows of the run that it belongs to, and how it speaks to the user."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

from ._errors import Interrupted
from ._log import log
from ._model import CellModel
from ._results import Run, State
from ._results.quantities import quantity
from ._settings import Settings
from ._warning_codes import CodedWarning


class Status(str):
    """A line of progress."""

    done: float | None = None  # the share of the run that is finished, if that can be told

    def at(self, done: float | None) -> Self:
        self.done = done
        return self


@dataclass
class Task:
    model: CellModel
    settings: Settings
    run: Run
    progress: Callable[[str], Any] | None = None
    done: float | None = None  # as in `Status`

    def __post_init__(self) -> None:
        self.comm, self.reported = self.run.comm, ("starting", time.monotonic())

    def beside(self, method: str) -> "Task":
        """A silent task for another method, whose result is shown beside this one's."""
        own = self.settings
        settings = Settings(method, cells=own.cells, seed=own.seed, lineage=own.lineage)
        scales = {"scales": self.model.scales} if self.model.scales else {}
        run = replace(self.run, settings=settings.to_dict() | scales, warnings=[])
        return Task(self.model, settings, run)

    def report(self, text: str) -> None:
        """Show progress. All ranks stop here if the callback asks for that on any of them."""
        if text != self.reported[0]:
            log.info("%s", text)
        self.reported = text, time.monotonic()
        answer = self.progress and self.progress(Status(text).at(self.done))
        if self.comm.allreduce(answer is True):
            raise Interrupted

    def reach(self, result: Callable[[], Any], done: float | None = None) -> None:
        """Note the result so far, from which the computation can resume."""

    def warn(self, message: CodedWarning) -> None:
        if message not in self.run.warnings:
            log.info("warning [%s]: %s", message.code, message)
            self.run.warnings.append(message)

    def show(self, name: str, value: float) -> str:
        return f"{name} = {quantity(self.run, name, [value]).format(value)}"

    def adopt(self, state: State) -> State:
        """A state of the resumed run, as one of this run."""
        return state if state.run is self.run else replace(state, run=self.run)
