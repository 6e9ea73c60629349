"""Independent replicas of a population, spread over the ranks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import isqrt
from typing import Any

import numpy as np

from .._errors import DiesOut, InputError, SolveError
from .._model import CellModel
from .._parallel import together
from .kernel import Kernel, KernelStep, compiled
from .measurement import Counter

type Draw = Callable[[int, np.random.Generator], np.ndarray]


@dataclass(frozen=True)
class Replicas:
    """Every method is collective. No number depends on which rank holds which replica."""

    comm: Any
    kernel: Kernel
    replicas: int
    size: int  # cells in each
    cells: dict[int, np.ndarray]  # this rank's replicas
    random: dict[int, np.random.Generator]

    @classmethod
    def drawn(
        cls,
        model: CellModel,
        draw: Draw,
        comm: Any,
        cells: int,
        seed: int,
        later: Sequence[CellModel] = (),
    ) -> "Replicas":
        """The cells can also be run with the `later` values of the parameters."""
        # A replica's bias falls as 1/size and the noise as 1/√cells, so let size grow as √cells.
        replicas = max(16, isqrt(cells) // 32)
        size = cells // replicas
        own = np.array_split(range(replicas), comm.size)[comm.rank].tolist()
        random = {r: np.random.default_rng([seed, r]) for r in own}
        start = together(
            comm, lambda: {r: _checked(draw(size, random[r]), model, size) for r in own}
        )
        return cls(
            comm, together(comm, lambda: compiled(model, *later)), replicas, size, start, random
        )

    def gather(self, task: Callable[[int, np.ndarray], Any]) -> np.ndarray:
        """task(replica, cells) for all replicas, stacked in order."""
        return np.array(self.collect(task))

    def collect(self, task: Callable[[int, np.ndarray], Any]) -> list[Any]:
        own = together(self.comm, lambda: [task(*item) for item in self.cells.items()])
        return [result for part in self.comm.allgather(own) for result in part]

    def in_state(self, state: int) -> "Replicas":
        """The contents of the cells in one state, to be measured."""
        return replace(self, cells={r: x[:-1, x[-1] == state] for r, x in self.cells.items()})

    def means(self, model: CellModel) -> np.ndarray:
        mean = self.gather(lambda _, cells: cells[: len(model.species)].mean(axis=1))
        require_bounded(model, mean, 1e-100, 1e100)
        return mean

    def counter(self, model: CellModel) -> Counter:
        return Counter(model, self.kernel, self.gather)

    def advanced(self, step: KernelStep) -> "tuple[Replicas, float, np.ndarray] | None":
        """The population after a step, the budget left, and the factor by which each replica grew.

        None if the step is too long.
        """

        def advance(r: int) -> Any:
            key = self.random[r].bit_generator.random_raw()
            return self.kernel.advance(step, r, self.cells[r], int(key))

        after = together(self.comm, lambda: {r: advance(r) for r in self.cells})
        if self.comm.allreduce(None in after.values()):
            return None
        left = min((result.budget for result in after.values()), default=step.budget)
        cells = {r: result.cells for r, result in after.items()}
        grown = self.gather(lambda r, _: after[r].grown)
        return replace(self, cells=cells), min(self.comm.allgather(left)), grown

    def enlarged(self, factor: int) -> "Replicas":
        cells = {r: np.tile(cells, factor) for r, cells in self.cells.items()}
        return replace(self, size=self.size * factor, cells=cells)


def require_bounded(model: CellModel, mean: np.ndarray, low: Any, high: Any) -> None:
    """Raise SolveError unless every replica's means lie between `low` and `high`."""
    if (fallen := (mean <= low).any(axis=0)).any():
        raise DiesOut(model.species[fallen.argmax()])
    if (risen := ~(mean < high).all(axis=0)).any():
        raise SolveError(
            f"{model.species[risen.argmax()]} grows without bound: it is made faster than division "
            "dilutes it. Make its production saturate, or add degradation."
        )


def _checked(cells: np.ndarray, model: CellModel, n: int) -> np.ndarray:
    cells, d = np.array(cells, dtype=float, order="C"), len(model.species)
    if cells.shape != (shape := (d + bool(model.definition.states), n)):
        raise InputError(f"The starting cells have the shape {cells.shape}. Give {shape}.")
    if not (np.isfinite(cells).all() and cells.min() >= 0 and cells[:d].any(axis=1).all()):
        raise InputError(
            "The starting contents must be finite and not negative, with means above zero. "
            "Give another start."
        )
    return cells
