"""Discrete states: cells switch from the layer of one to that of another. And their fractions."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._model import CellModel, Expression, number
from ..._model.states import Fate, Switch, only_in
from ..._model.surroundings import FRACTION
from .. import weak_form
from ..assembly import Writer
from ..border import Partials
from ..form_algebra import by_density
from ..frame import Frame
from ..matrices import Blocks
from ..operator import UpwindOperator
from ..unknowns import Scalar
from .process import Integral, Needs, Process


def in_groups[T: (Switch, Fate)](moves: Sequence[T]) -> list[list[T]]:
    """In groups that have at most one from each state, so that one assembly serves a group."""
    groups: list[list[T]] = []
    for i, move in enumerate(moves):
        depth = sum(earlier[0] == move[0] for earlier in moves[:i])
        if depth == len(groups):
            groups.append([])
        groups[depth].append(move)
    return groups


def rate_of(group: Sequence[Switch | Fate], states: Sequence[str]) -> Expression:
    """One expression for the rates, or chances, of a group. It is zero in the other states."""
    rate = number(0)
    for move in group:
        rate = only_in(states[move[0]], move[-1], elsewhere=rate)
    return rate


class Switching(Process):
    key = "switching"

    @staticmethod
    def needs_for(model: CellModel) -> Needs:
        return Needs(plain_axes=True, rectangles=True, depth=True, crossings=True)

    def forms(self, in_rates: list[Scalar]) -> dict[str, Writer]:
        return {
            "switching": lambda c: weak_form.switching(c.symbols),
            "switching by density": lambda c: by_density(c, weak_form.switching(c.symbols)),
        }

    def scalars(self) -> list[Scalar]:
        def equation(v: Any) -> np.ndarray:
            return np.arcsinh(v.in_states / v.in_states.sum() / FRACTION) - v.fractions

        return [Scalar("fractions", self.space.layers, equation, ("in_states",), is_measured=True)]

    def integrals(self) -> list[Integral]:
        return [Integral("in_states", self.space.layers)]

    def add_to_integrals(self, at: Frame, integrals: dict[str, np.ndarray]) -> None:
        integrals["in_states"] += self.space.by_state(self.space.cells(at.parts.g))

    def add_to_field(self, at: Frame, residual: np.ndarray) -> None:
        for _, rates, arrivals in self._groups(at):
            residual += self._change(at, rates, arrivals)

    def add_to_operator(self, at: Frame, operator: UpwindOperator) -> None:
        own, count = self.space.global_elements, self.space.element_count
        leaving, arriving = np.zeros((count, *operator.local.data.shape[1:])), []
        for _, rates, arrivals in self._groups(at):
            data = at.matrix("switching by density", k=rates).data
            left = np.flatnonzero(arrivals != np.arange(count))
            leaving += data
            arriving.append(Blocks(data[left], arrivals[left], own[left], count))
        operator.local = operator.local.plus_diagonal(-leaving, own).joined(*arriving)

    def add_to_partials(self, at: Frame, partials: Partials, derivatives: dict[str, Any]) -> None:
        space, element = self.space, self.space.element
        ones = np.tile(element.weights @ element.basis, space.element_count)
        rows = [space.weighted(ones, weights) for weights in np.eye(space.layers)]
        partials.integrals_by_field[partials.integrals["in_states"]] = rows

        model, contents = at.points.for_events(at.model), at.box * at.points.events
        changes = partials.field_by_scalars[partials.scalars["log_mean"]]
        for expression, rates, arrivals in self._groups(at):
            by_means = model.derivatives([expression], contents, at.mean)[:, 0]
            for j, slopes in enumerate(np.where(rates > 0, by_means, 0)):
                if space.comm.allreduce(slopes.any()):
                    changes[j] += self._change(at, slopes, arrivals)

    def _change(self, at: Frame, rates: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
        """The cells that arrive, less those that leave."""
        leaving = self.space.by_element(at.vector("switching", k=rates)[0])
        change = -leaving
        np.add.at(change, arrivals, leaving)
        return change.ravel()

    def _groups(self, at: Frame) -> list[tuple[Expression, np.ndarray, np.ndarray]]:
        """For each group of switches: its rate, the values of that, and each element's target."""

        def compute() -> Iterator[tuple[Expression, np.ndarray, np.ndarray]]:
            model, contents = at.points.for_events(at.model), at.box * at.points.events
            space = self.space
            for group in in_groups(model.definition.switches):
                rate, targets = rate_of(group, model.definition.states), np.arange(space.layers)
                targets[[switch.source for switch in group]] = [switch.target for switch in group]
                # Where rates are negative the density must vanish, which `Division.check` sees to.
                values = np.maximum(model.tabulated([rate], contents, at.mean)[0], 0)
                yield rate, values, space.twins[range(space.element_count), targets[space.states]]

        return at.once("switches", lambda: list(compute()))
