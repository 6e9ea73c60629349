"""Independent replicas of a population, spread over the ranks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import isqrt
from typing import Any

import numpy as np

from .._errors import DiesOut, InputError, SolveError
from .._model import CellModel
from .._parallel import together
from .kernel import Cells, Kernel, KernelStep, compiled

# Gives so many cells' contents, as rows. With states, their indices and their weights follow.
type Draw = Callable[[int, np.random.Generator], np.ndarray]


@dataclass(frozen=True)
class Replicas:
    """Every method is collective. No number depends on which rank holds which replica."""

    comm: Any
    kernel: Kernel
    replicas: int
    size: int  # cells in each
    own: slice  # this rank's replicas
    cells: Cells
    random: list[np.random.Generator]

    @classmethod
    def drawn(cls, model: CellModel, draw: Draw, comm: Any, cells: int, seed: int) -> "Replicas":
        # A replica's bias falls as 1/size and the noise as 1/√cells, so let size grow as √cells.
        replicas = max(16, isqrt(cells) // 32)
        size = cells // replicas
        own = slice(*(-(-replicas * rank // comm.size) for rank in (comm.rank, comm.rank + 1)))
        random = [np.random.default_rng([seed, r]) for r in range(replicas)[own]]
        start = together(comm, lambda: _checked([draw(size, rng) for rng in random], model, size))
        kernel = together(comm, lambda: compiled(model))
        return cls(comm, kernel, replicas, size, own, start, random)

    def ready_for(self, *models: CellModel) -> "Replicas":
        """With code that serves these values of the parameters."""
        return replace(self, kernel=together(self.comm, lambda: compiled(*models)))

    def gather(self, task: Callable[[Cells], np.ndarray]) -> np.ndarray:
        """The rows that a task gives for this rank's replicas, stacked for all of them."""
        own = together(self.comm, lambda: task(self.cells))
        return own if self.comm.size == 1 else np.concatenate(self.comm.allgather(own))

    def collect(self, task: Callable[[np.ndarray, np.ndarray], Any]) -> list[Any]:
        """task(contents, weights) for each replica, in order."""
        own = together(self.comm, lambda: list(map(task, *self.cells)))
        return [result for part in self.comm.allgather(own) for result in part]

    def moments(self, model: CellModel) -> tuple[np.ndarray, np.ndarray]:
        """The means with their `floor`, and the covariance, of each replica."""
        moments = self.gather(self.kernel.moments)
        moments[:, 0] += self.floor(model)
        require_bounded(model, moments[:, 0], 1e-100, 1e100)
        return moments[:, 0], moments[:, 1:]

    def floor(self, model: CellModel) -> np.ndarray:
        """Half a molecule in a replica is added to a counted mean, which then has a logarithm."""
        return np.isin(model.species, model.definition.molecules) / (2 * self.size)

    def mean_rates(self, model: CellModel, symbols: np.ndarray) -> np.ndarray:
        coefficients = self.kernel.coefficients(model, symbols[self.own])
        return self.gather(lambda x: self.kernel.mean_rates(coefficients, x, model.definition))

    def advanced(self, step: KernelStep) -> "tuple[Replicas, float, np.ndarray] | None":
        """The population after a step, the budget left, and the factor by which each replica grew.

        None if the step is too long.
        """
        keys = np.array([rng.bit_generator.random_raw() for rng in self.random], np.uint64)
        packed = step.packed(self.own)
        after = together(self.comm, lambda: self.kernel.advance(packed, self.cells, keys))
        if self.comm.allreduce(after is None) or after is None:
            return None
        budgets, grown = self.gather(lambda _: np.transpose([after.budgets, after.grown])).T
        return replace(self, cells=after.cells), budgets.min(), grown

    def enlarged(self, factor: int) -> "Replicas":
        contents, weights = (np.tile(x, factor) for x in self.cells)
        return replace(self, size=self.size * factor, cells=Cells(contents, weights / factor))

    def sampled(self, most: int) -> "Replicas":
        """With about so many cells in each."""
        contents, weights = (x[..., :: max(1, self.size // most)].copy() for x in self.cells)
        return replace(self, cells=Cells(contents, weights / weights.sum(axis=1, keepdims=True)))


def require_bounded(model: CellModel, mean: np.ndarray, low: Any, high: Any) -> None:
    """Raise SolveError unless every replica's means lie between `low` and `high`."""
    if (fallen := (mean <= low).any(axis=0)).any():
        raise DiesOut(model.species[fallen.argmax()])
    if (risen := ~(mean < high).all(axis=0)).any():
        raise SolveError(
            f"{model.species[risen.argmax()]} grows without bound: it is made faster than division "
            "dilutes it. Make its production saturate, or add degradation."
        )


def _checked(drawn: list[np.ndarray], model: CellModel, n: int) -> Cells:
    d, has_states = len(model.species), bool(model.definition.states)
    shape = d + 2 * has_states, n
    for one in drawn:
        if np.shape(one) != shape:
            raise InputError(f"The starting cells have the shape {np.shape(one)}. Give {shape}.")
    cells = np.array(drawn, float).reshape(-1, *shape)
    is_held = cells[:, :d].any(axis=2) | np.isin(model.species, model.definition.molecules)
    if not (np.isfinite(cells).all() and (cells >= 0).all() and is_held.all()):
        raise InputError(
            "The starting contents must be finite and not negative, with means above zero. "
            "Give another start."
        )
    if has_states:
        return Cells(cells[:, :-1].copy(), cells[:, -1].copy())
    return Cells(cells, np.full((len(cells), n), 1 / n))
