"""The balance at rest, as a problem for the driver in time."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._model import CellModel
from ..._model.evaluation import evaluate
from ..._model.kinetics.protocol import Watch
from ..._model.thresholds import place_on_ramp
from ..._solvers import Problem
from ..._solvers.system import Action
from .balance import BalanceAtRest, Change
from .factors import couplings, field_solver, local_losses, responses, with_responses
from .lines import places

_RAREST = 1e-12  # the fraction down to which steps follow a state
_IN_CELLS = 50  # times the tolerance: the share of the cells that a step may misplace
_IN_MOTION, _FAINTEST = 20, 1e-3  # the same for its error over what it changes, and in any case
_OF_NUMBER = 0.25  # times the tolerance
_DRIFTED = 0.25  # the relative change of a point's rates, from which the factors are renewed
_ARRIVED = 0.05  # of a ramp's half-width: how near its ends a step must stop


class Evolution(Problem):
    """Over a stretch of time in which the model changes smoothly."""

    def __init__(
        self,
        balance: BalanceAtRest,
        model_at: Callable[[float], CellModel],
        tolerance: float,
        watch: Watch | None = None,
    ) -> None:
        self.balance, self.model_at, self.tolerance = balance, model_at, tolerance
        self._watch = watch
        self._grid, self._model = balance.grid, model_at(0)
        self._counted = self._model.definition.uses_number
        self._couplings = couplings(self._model, with_power_law=False)
        self._latest: tuple[np.ndarray, float, Change] | None = None
        self._factors: tuple[float, list[np.ndarray], Action] | None = None

    def change(self, time: float, u: np.ndarray) -> Change:
        """The latest is kept, as the driver and the records ask for the same."""
        if not (self._latest and self._latest[0] is u and self._latest[1] == time):
            self._latest = u, time, self.balance.change(self.model_at(time), u)
        return self._latest[2]

    def forget(self) -> None:
        """The next step then depends on the last one alone."""
        self._factors = None

    def rate(self, time: float, u: np.ndarray) -> np.ndarray:
        return self.change(time, u).rate

    def solver(self, time: float, u: np.ndarray, shift: float) -> Action:
        balance, model, at = self.balance, self.model_at(time), self.change(time, u)
        rates = [local_losses(balance, model, at), *self._exchanges(at)]
        if not self._factors or self._are_stale(shift, rates):
            self._factors = None  # before their successors need the memory
            self._factors = shift, rates, field_solver(balance, model, u, at, shift)
        coupled = responses(balance, model, u, at, self._couplings)
        return with_responses(balance, self._factors[2], shift, *coupled)

    def _exchanges(self, at: Change) -> list[np.ndarray]:
        """The tables of the rates at which cells leave a point for another."""
        tables = [rate for *_, rate in self.balance.local.switching(at.values)]
        for jump in self.balance.reactions.jumps if self.balance.reactions else ():
            tables.append(jump.rate(at.values))
        for axis in self.balance.moving:
            transport = self.balance.transports[axis]
            tables += [transport.speeds(at.values) * self._per_width[axis]]
            tables += [transport.bursts(at.values)] if transport.bursts else []
        return tables

    @cached_property
    def _per_width(self) -> list[np.ndarray]:
        return [
            np.interp(places(axis), axis.points, 1 / axis.weights)[:, None]
            for axis in self._grid.axes
        ]

    def _are_stale(self, shift: float, rates: list[np.ndarray]) -> bool:
        assert self._factors is not None
        if self.balance.terms or abs(shift / self._factors[0] - 1) > 1e-6:
            return True
        pairs = zip(rates, self._factors[1], strict=True)
        drifted = any((abs(new - old) > _DRIFTED * (shift + abs(old))).any() for new, old in pairs)
        return bool(self._grid.sum(drifted))

    def error(self, old: np.ndarray, u: np.ndarray, estimate: np.ndarray) -> float:
        """In the cells and the moments of each state, in the medium, and in the number."""
        grid, (rows, floors) = self._grid, self._moments
        fields = np.array([u, estimate, u - old])[:, : grid.size].reshape(3, -1, grid.states)
        moments, errors, moves = grid.sum(rows @ fields)
        sizes = abs(moments) + _RAREST * abs(moments.sum(axis=1, keepdims=True))
        sizes += floors * sizes[0]
        misplaced = grid.sum(abs(fields[1]).sum(axis=0)) / (_IN_CELLS * sizes[0])
        scales = self._scales(u[grid.size :])
        errors = np.r_[(errors / sizes).ravel(), estimate[grid.size :] / scales]
        found = [abs(errors).max(), misplaced.max()]
        if not self._model.is_linear:
            # A long step damps all modes. So a weak one, which may grow, is held to its own size.
            moves = np.r_[(moves / sizes).ravel(), (u - old)[grid.size :] / scales]
            felt = slice(-1 if self.balance.parts.counts and not self._counted else None)
            found.append(
                abs(errors[felt]).max() / (_IN_MOTION * abs(moves[felt]).max() + _FAINTEST)
            )
        return grid.comm.bcast(float(np.max(found))) / self.tolerance

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows for 1, x and x², and the least values per cell that are told from round-off."""
        grid, powers = self._grid, [(i, power) for i in range(self._grid.d) for power in (1, 2)]
        weights = [1, *(grid.contents[i] ** power for i, power in powers)]
        rows = [np.broadcast_to(weight, (*grid.shape[:-1], 1)).ravel() for weight in weights]
        least = (grid.least[i] * grid.box[i] ** (power - 1) for i, power in powers)
        return np.array(rows), np.c_[[0, *least]] + 1e-100

    def _scales(self, scalars: np.ndarray) -> np.ndarray:
        parts = self.balance.parts
        medium = [
            abs(x) + self._model.scales[name]
            for name, x in zip(parts.medium, scalars, strict=False)
        ]
        # The errors of all steps add up in the number, which matters where cells die or compete.
        number = _OF_NUMBER if parts.death_rate or parts.medium else 1
        return np.array(medium + [number] * parts.counts)

    def consistent(self, time: float, u: np.ndarray) -> np.ndarray:
        masses = u[: self._grid.size]
        masses /= self._grid.sum(masses.sum())
        self._grid.comm.Bcast(u[self._grid.size :])  # which each rank has rounded in its own way
        return u

    def events(self, time: float, u: np.ndarray) -> np.ndarray:
        """Conditions; and the ends of ramps for thresholds on what cells share, which are brief."""
        if not (self._ramps or self._watch):
            return np.zeros(0)
        values = self.balance.sharing.values(self.model_at(time), u)
        along = np.array([evaluate(ramp, values) for ramp in self._ramps])
        conditions = self._watch(time, values) if self._watch else np.zeros(0)
        return np.r_[(along - 1) / _ARRIVED, (along + 1) / _ARRIVED, conditions]

    def meets_condition(self, time: float, u: np.ndarray) -> bool:
        """Whether that of an event has just changed, which ends the stretch."""
        return bool(self._watch and self._watch.sees_change(time, self.change(time, u).values))

    @cached_property
    def _ramps(self) -> list:
        parts = self._model.definition
        shared = (x for x in parts.thresholds if not x.uses_any(parts.species + parts.states))
        return [place_on_ramp(level, parts.shared) for level in shared]

    def stable_step(self, time: float, u: np.ndarray) -> float:
        at = self.change(time, u)
        tables = local_losses(self.balance, self.model_at(time), at), *self._exchanges(at)
        fastest = sum(np.abs(table).max(initial=0) for table in tables)
        return 0.5 / self._grid.comm.allreduce(fastest + 1e-300, max)
