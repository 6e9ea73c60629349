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
from .._model.division import Partition, power_law
from .._model.reactions import equation_of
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
    BAD_SHARE = 6
    LACKING = 7


@dataclass(frozen=True)
class KernelStep:
    """One time step. Arrays have a row for each replica."""

    length: float
    tolerance: float  # of one Runge-Kutta step
    budget: float  # Runge-Kutta steps allowed for the average cell
    model: CellModel  # which divides the cells
    mean: np.ndarray
    parabolas: np.ndarray  # [power, replica, coefficient], in the share of the step that has passed

    @np.errstate(all="ignore")
    def packed(self, replicas: slice) -> np.ndarray:
        """A row for each of these replicas, laid out as the struct Step of cells.c."""
        mean, (start, slope, bend) = self.mean[replicas], self.parabolas[:, replicas]
        parts, partition = self.model.definition, Partition()
        partition = partition if parts.first_shares else self.model.partition
        scalars = self.length, self.tolerance, self.budget, 1, partition.shape or 0, parts.offspring
        split = np.array(partition.fractions or [np.nan] * len(parts.species))
        whole, state = [name not in parts.reset for name in parts.species], [1] * bool(parts.states)
        first, second = (np.where(parts.is_split, f, whole) for f in (split, 1 - split))
        alike = np.concatenate([scalars, first, state, second, state]), state
        head, least = (np.broadcast_to(x, (len(mean), len(x))) for x in alike)
        units = np.zeros((len(mean), len(parts.states) or 1))
        return np.hstack(
            [head, 1e-3 * mean, least, start, slope / self.length, bend / self.length**2, units]
        )


class Cells(NamedTuple):
    """Those of some replicas, in C-ordered arrays."""

    contents: np.ndarray  # [replica, row, cell]: a row for each species, and for any state's index
    weights: np.ndarray  # [replica, cell]: alike within a state, and with a sum of 1


class Advanced(NamedTuple):
    cells: Cells
    budgets: np.ndarray  # what is left of them
    grown: np.ndarray  # the factors by which their numbers grew before they were thinned


class Kernel:
    """Serves every model with the same expressions."""

    def __init__(
        self, symbolic: Symbolic, species: tuple[str, ...], states: tuple[str, ...]
    ) -> None:
        self.species, self.states = species, states
        self._jumps = [f"the bursts of {species[axis]}" for axis, _, _ in symbolic.bursts]
        self._jumps += [equation_of(species, changes) for changes, _ in symbolic.reactions]
        making = [*symbolic.rates, *(rate for _, rate, _ in symbolic.bursts)]
        making += [rate for _, rate in symbolic.reactions]
        means = symbolic.shared[: len(species)]
        self.means_in_rates = [i for i, x in enumerate(means) if any(r.has(x) for r in making)]
        self._shares = len(symbolic.shares)
        self.kills, self._observed = symbolic.death_rate != 0, len(symbolic.observed)
        rates, coefficients = translate(symbolic)
        self.hold_means = np.array([one.has(*means) for one in coefficients])
        self._coefficients = sp.lambdify((symbolic.parameters, symbolic.shared), coefficients)
        self._library = load(_source("elementary.c") + rates + _source("cells.c", "averages.c"))
        if not self._library.is_exact(ctypes.c_double(2.5)):
            raise SolveError(
                "The C compiler reorders arithmetic or ignores NaN, so simulated cells would be "
                "wrong. Set CC to a GCC or Clang without fast-math options."
            )

    def _call(self, name: str, *arguments: int | np.ndarray) -> None:
        getattr(self._library, name)(*map(_in_c, arguments))

    @np.errstate(all="ignore")
    def coefficients(self, model: CellModel, shared: np.ndarray) -> np.ndarray:
        """What the compiled code needs of the parameters and of each row of `Symbolic.shared`."""
        values = self._coefficients(model.vector(), shared.T)
        result = np.empty((len(shared), len(values)))
        for j, value in enumerate(values):
            result[:, j] = value
        return result

    def moments(self, cells: Cells) -> np.ndarray:
        """For each replica, the means in a first row and then the covariance."""
        (count, n), d = cells.weights.shape, len(self.species)
        self._call("moments", count, n, *cells, result := np.empty((count, d + 1, d)))
        return result

    def mean_rates(self, coefficients: np.ndarray, cells: Cells, parts: Definition) -> np.ndarray:
        """For each replica, the means of R, Γ, δ and what is averaged.

        Those of R count what bursts make, death takes and division adds.
        """
        (count, n), gains = cells.weights.shape, parts.offspring - 1.0 - parts.dilution
        result = np.empty((count, len(self.species) + self._observed + 2))
        self._call("mean_rates", count, coefficients, gains, n, *cells, result)
        is_sound = np.isfinite(result).all(axis=1) & (result[:, -1] == 0)
        for replica in np.flatnonzero(~is_sound):
            raise SolveError(self._fault(coefficients[replica], cells.contents[replica]))
        return result[:, :-1]

    def rates(self, coefficients: np.ndarray, cells: np.ndarray) -> list[np.ndarray]:
        """Of each cell of one replica, in the groups that cells.c lists."""
        (rows, n), bursts, states = cells.shape, len(self._jumps), len(self.states)
        ends = np.cumsum([rows, 1, bursts, states, bursts, 2 * states, self._shares, 1])
        result = np.empty((ends[-1] + self._observed, n))
        self._call("evaluate", coefficients, n, cells, result)
        return np.split(result, ends)

    def _fault(self, coefficients: np.ndarray, cells: np.ndarray) -> str:
        making, division, bursting, switching, _, chances, *_, observed = self.rates(
            coefficients, cells
        )
        names = [f"rate of {jump}" for jump in self._jumps]
        names += [f"rate of switching to {state}" for state in self.states]
        names += 2 * [f"probability of a daughter in {state}" for state in self.states]
        for name, rate in zip(names, chain(bursting, switching, chances), strict=True):
            if (rate < 0).any():
                where = self._where(cells[:, rate.argmin()])
                remedy = "Correct it, or write max(0, ...)."
                remedy = "Write a reversible reaction as two." if "->" in name else remedy
                return f"The {name} is negative in a cell with {where}. {remedy}"
        is_sound = np.isfinite(np.vstack([making, division, bursting, observed])).all(axis=0)
        is_sound &= (division[0] >= 0) & (observed[0] >= 0)
        return self._explain(_Outcome.BAD_RATE, cells[:, is_sound.argmin()])

    def advance(self, packed: np.ndarray, cells: Cells, keys: np.ndarray) -> Advanced | None:
        """The cells after a packed step, or None if too many divided or died."""
        count, rows, n = cells.contents.shape
        after, room = Cells(np.empty_like(cells.contents), cells.weights.copy()), _ROOM * n + 1000
        work, outcomes = np.empty((2 * rows + 5, room)), np.empty(count, np.int64)
        self._call("advance", count, packed, keys, n, cells.contents, *after, room, work, outcomes)
        for outcome, contents in zip(outcomes.tolist(), after.contents, strict=True):
            if outcome not in (_Outcome.FINE, _Outcome.CROWDED):
                raise SolveError(self._explain(outcome, contents[:, 0]))
        return None if outcomes.any() else Advanced(after, packed[:, 2], packed[:, 3])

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
            case _Outcome.BAD_SHARE:
                return (
                    f"In a dividing cell with {where} the share f does not lie from 0 to 1. "
                    "Correct it, or let no such cell divide."
                )
            case _Outcome.LACKING:
                return (
                    f"A reaction fires in a cell that lacks its molecules (at {where}). Make its "
                    "rate zero there, as P*(P - 1)/2 does for a pair."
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


def _source(*names: str) -> str:
    return "".join(files(__package__).joinpath(name).read_text(encoding="utf-8") for name in names)


def _in_c(argument: int | np.ndarray) -> ctypes.c_int64 | ctypes.c_void_p:
    if isinstance(argument, np.ndarray):
        return ctypes.c_void_p(argument.ctypes.data)
    return ctypes.c_int64(argument)
