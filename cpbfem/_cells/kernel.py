"""A model's compiled code, behind arrays."""

import ctypes
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache
from importlib.resources import files
from itertools import chain
from typing import NamedTuple

import numpy as np
import sympy as sp

from .._c_code import load
from .._errors import SolveError, or_elements
from .._model import CellModel
from .._model.definition import Definition
from .._model.division import power_law
from .._model.symbolic import Symbolic
from .codegen import translate

_ROOM = 8  # for cells within a step, as a multiple of those at its start


class _Outcome(IntEnum):
    """How a step of a replica ended. The numbers are those of cells.c."""

    FINE = 0
    NEGATIVE_CONTENT = 1
    BAD_RATE = 2
    STALLED = 3
    TOO_STIFF = 4
    CROWDED = 5


@dataclass(frozen=True)
class KernelStep:
    """One time step. Arrays have a row for each replica."""

    length: float
    tolerance: float  # of one Runge-Kutta step
    budget: float  # Runge-Kutta steps allowed for the average cell
    model: CellModel  # which divides the cells
    mean: np.ndarray
    start: np.ndarray  # the coefficients at the step's start
    end: np.ndarray

    @np.errstate(all="ignore")
    def packed(self, replica: int) -> np.ndarray:
        """One replica's step, laid out as the struct Step of cells.c."""
        mean, start, end = self.mean[replica], self.start[replica], self.end[replica]
        parts, partition = self.model.definition, self.model.partition
        scalars = self.length, self.tolerance, self.budget, 1, partition.shape or 0, parts.offspring
        split = np.array(partition.fractions or np.full_like(mean, np.nan))
        whole, state = ~np.isin(parts.species, parts.reset), np.ones(1 if parts.states else 0)
        shares = [np.r_[np.where(parts.is_split, f, whole), state] for f in (split, 1 - split)]
        change = np.where(start == end, 0, (end - start) / self.length)
        return np.concatenate([scalars, *shares, 1e-3 * mean, state, start, change])


class Advanced(NamedTuple):
    cells: np.ndarray
    budget: float  # what is left of it
    grown: float  # the factor by which their number grew before they were thinned


class Kernel:
    """Serves every model with the same expressions.

    Cells are C-ordered arrays with a row for each species, and one more for the index of any state.
    """

    def __init__(
        self, symbolic: Symbolic, species: tuple[str, ...], states: tuple[str, ...]
    ) -> None:
        self.species, self.states = species, states
        self._bursting = [axis for axis, _, _ in symbolic.bursts]
        making = *symbolic.rates, *(rate for _, rate, _ in symbolic.bursts)
        self.rates_use_means = any(rate.has(*symbolic.shared[: len(species)]) for rate in making)
        self.kills, self._observed = symbolic.death_rate != 0, len(symbolic.observed)
        rates, coefficients = translate(symbolic)
        self._coefficients = sp.lambdify((symbolic.parameters, symbolic.shared), coefficients)
        self._library = load(_source("elementary.c") + rates + _source("cells.c"))
        if not self._library.is_exact(ctypes.c_double(2.5)):
            raise SolveError(
                "The C compiler reorders arithmetic or ignores NaN, so simulated cells would be "
                "wrong. Set CC to a GCC or Clang without fast-math options."
            )
        pointer, count, key = ctypes.c_void_p, ctypes.c_int64, ctypes.c_uint64
        self._library.evaluate.argtypes = [pointer, count, pointer, pointer]
        self._library.advance.argtypes = [pointer, key, count, pointer, pointer, count, pointer]

    @np.errstate(all="ignore")
    def coefficients(self, model: CellModel, shared: np.ndarray) -> np.ndarray:
        """What the compiled code needs of the parameters and of each row of `Symbolic.shared`."""
        values = self._coefficients(model.vector(), shared.T)
        result = np.empty((len(shared), len(values)))
        for j, value in enumerate(values):
            result[:, j] = value
        return result

    def rates(self, coefficients: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """R with what bursts make on average, and then Γ, δ and what is averaged, as rows."""
        (rows, n), d = cells.shape, len(self.species)
        bursts, states = len(self._bursting), len(self.states)
        ends = np.cumsum([rows, 1, bursts, states, bursts, 2 * states, 1])
        result = np.empty((ends[-1] + self._observed, n))
        self._library.evaluate(coefficients.ctypes.data, n, cells.ctypes.data, result.ctypes.data)
        _, division, bursting, switching, sizes, chances, _, observed = np.split(result, ends)
        if bursts or states:
            self._check_events(cells, bursting, switching, chances)
        result[self._bursting] += bursting * sizes
        result[d], result[d + 1 : d + 1 + self._observed] = division, observed
        return result[: d + 1 + self._observed]

    def _check_events(self, cells: np.ndarray, *groups: np.ndarray) -> None:
        names = [f"rate of the bursts of {self.species[axis]}" for axis in self._bursting]
        names += [f"rate of switching to {state}" for state in self.states]
        names += 2 * [f"probability of a daughter in {state}" for state in self.states]
        for name, rate in zip(names, chain(*groups), strict=True):
            if (rate < 0).any():
                where = self._where(cells[:, rate.argmin()])
                raise SolveError(
                    f"The {name} is negative in a cell with {where}. Correct it, or write "
                    "max(0, ...)."
                )

    def mean_rates(
        self, coefficients: np.ndarray, cells: np.ndarray, parts: Definition
    ) -> np.ndarray:
        """The means of the `rates`. Those of R count what death takes, and division adds."""
        rates, d = self.rates(coefficients, cells), len(self.species)
        with np.errstate(all="ignore"):
            if (gains := parts.offspring - 1 - parts.dilution).any():
                rates[:d] += gains[:, None] * rates[d] * cells[:d]
            if rates[d + 1].any():
                rates[:d] -= rates[d + 1] * cells[:d]
            means = rates.mean(axis=1)
        if not (np.isfinite(means).all() and rates[d : d + 2].min() >= 0):
            sound = np.isfinite(rates).all(axis=0) & (rates[d : d + 2] >= 0).all(axis=0)
            raise SolveError(self._explain(_Outcome.BAD_RATE, cells[:, sound.argmin()]))
        return means

    def advance(
        self, step: KernelStep, replica: int, cells: np.ndarray, key: int
    ) -> Advanced | None:
        """A replica's cells after the step, or None if too many divided or died."""
        d, n = cells.shape
        room, packed = _ROOM * n + 1000, step.packed(replica)
        after, work = np.empty_like(cells), np.empty((2 * d + 2, room))
        outcome = self._library.advance(
            packed.ctypes.data, key, n, cells.ctypes.data, after.ctypes.data, room, work.ctypes.data
        )
        if outcome not in (_Outcome.FINE, _Outcome.CROWDED):
            raise SolveError(self._explain(outcome, after[:, 0]))
        return Advanced(after, *packed[2:4]) if outcome == _Outcome.FINE else None

    def _where(self, cell: np.ndarray) -> str:
        contents = [f"{name} = {x:.4g}" for name, x in zip(self.species, cell, strict=False)]
        state = [f"the state {self.states[int(cell[-1])]}"] if self.states else []
        return ", ".join(contents + state)

    def _explain(self, outcome: int, cell: np.ndarray) -> str:
        where = self._where(cell)
        match outcome:
            case _Outcome.NEGATIVE_CONTENT:
                return (
                    f"The rates drive a cell's contents below zero (at {where}). A rate must not "
                    "be negative where its species is zero: check the signs of the parameters."
                )
            case _Outcome.BAD_RATE:
                return (
                    f"In a cell with {where} a rate is not finite, or the death or division rate "
                    "is negative. Check the model's differences, quotients, roots and logarithms."
                )
            case _Outcome.STALLED:
                return (
                    f"A cell with {where} cannot be followed further: its contents grow without "
                    "bound, or a rate is not finite just beyond. Make the rates saturate, and "
                    "check the divisions, roots and logarithms in them."
                )
        return (
            "The network is too stiff to simulate cells: contents relax some ten thousand times "
            "faster than cells divide. Check the division rate and the units of the rates, or "
            f"eliminate the fastest species{or_elements(len(self.species))}."
        )


def compiled(model: CellModel, *others: CellModel) -> Kernel:
    """Of many species, the power law leaves out those whose exponent is 0 in all these models."""
    if len(model.species) > 3 and model.definition.is_power_law:
        used = [x for x in model.species if any(one.value(f"m.{x}") for one in (model, *others))]
        rate = power_law(tuple(used), model.definition.is_timed)
        model = replace(model, definition=replace(model.definition, division_rate=rate))
    return _kernel(model.symbolic, model.species, model.definition.states)


_kernel = lru_cache(maxsize=32)(Kernel)


def _source(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")
