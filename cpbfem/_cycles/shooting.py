"""The equations of a cycle, Φ(z) = z, as a problem for Newton's method and for continuation."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from .._continuation.arclength.parameter_axis import Axis
from .._continuation.arclength.problem import Problem
from .._continuation.arclength.step_limits import Precision
from .._errors import InputError, SolveError
from .._parallel import may_stop
from .._solvers import Jacobian, Layout, Spectrum
from .._solvers.system import Action
from .flow import Landing
from .monodromy import Monodromy
from .orbit import Chart, Orbit

FIXED = Axis("", 0, 1)  # for a single cycle
_TOLERANCE, _ON_MESHES = 1e-7, 3e-6
_PASSING = Precision(30, 1e-7, 1e-6)
_MOST_SHOTS = 20  # of Broyden's method
_NUDGE = 1e-6
_KRYLOV, _FOR_MULTIPLIERS = 1e-3, 1e-5
_FAINT = 1e-3  # the multipliers below which are not told from those of no consequence


class Derivative(NamedTuple):
    """Of all the residuals but the phase's."""

    z: np.ndarray
    by_field: Monodromy
    by_scalars: np.ndarray  # [scalar, equation]
    growth: float  # of the number's logarithm in a period


class Shooting(Problem):
    """Collective throughout.

    The unknowns z are the orbit's own over their scales, the coordinates of its start in the chart,
    ln of a free period, and q. A free cycle starts on the plane through the first orbit's start
    that has the normal `heading`. The number enters by itself and not by its logarithm, so that a
    culture may come close to being lost.
    """

    def __init__(self, orbit: Orbit, chart: Chart, heading: np.ndarray, axis: Axis = FIXED) -> None:
        self.first, self.chart, self.heading, flow = orbit, chart, heading, orbit.flow
        self._is_free = orbit.rhythm.kind == "free"
        self.is_rough = bool(flow.comm.allreduce(flow.size))
        values = np.abs(list(orbit.values.values()))
        own = flow.scales(orbit.u, orbit.model)[: None if orbit.counts else -1]
        self._scales = np.r_[own, np.where(values > 0, values, 1)]
        self._number = len(own) - 1 if orbit.counts else None  # its place in z
        self._anchor = chart(flow.measured(orbit.u, orbit.model))
        hidden, shown = len(self._scales) - flow.size, len(self._anchor) + self._is_free
        self._shown = slice(len(self._scales), len(self._scales) + len(self._anchor))
        logarithms = tuple(range(hidden, hidden + shown))
        layout = Layout(flow.comm, flow.size, hidden + shown + 1, logarithms)
        weights = np.repeat([0, 1], [hidden, shown])
        method = ("broyden", _ON_MESHES) if self.is_rough else ("newton", _TOLERANCE)
        super().__init__(layout, weights, (axis,), *method)
        self._derivative: Derivative | None = None  # the latest
        self._shots = 0  # since a Jacobian was asked for

    def anchored(self, z: np.ndarray, heading: np.ndarray) -> Self:
        """With another plane, through z."""
        other = copy(self)
        other._anchor, other.heading, other._known = z[self._shown], heading, {}
        return other

    def passing_precision(self, u: np.ndarray, spectrum: Spectrum | None) -> Precision:
        return _PASSING

    # Between z and orbits

    def unknowns(self, orbit: Orbit) -> np.ndarray:
        axis, place = self.axes[0], self.chart(orbit.flow.measured(orbit.u, orbit.model))
        q = axis.coordinate(orbit.model.value(axis.name)) if axis.name else 0
        own = self._scaled(orbit.u, list(orbit.values.values()))
        return np.r_[own, place, [np.log(orbit.period)] * self._is_free, q]

    def _scaled(self, u: np.ndarray, values: Sequence[float]) -> np.ndarray:
        number = [np.exp(u[-1] - self.first.u[-1])] if self.first.counts else []
        return np.r_[u[:-1], number, values] / self._scales

    def solution(self, z: np.ndarray) -> Orbit:
        first, axis = self.first, self.axes[0]
        u, values = np.split(z[: len(self._scales)] * self._scales, [len(first.u) - 1])
        if first.counts and not values[0] > 0:
            raise SolveError("no cells are left")
        number = first.u[-1] + (np.log(values[0]) if first.counts else 0)
        model = first.model.set(**{axis.name: axis.value(z[-1])}) if axis.name else first.model
        period = {"free": np.exp(z[-2]), "event": first.period}.get(first.rhythm.kind)
        if period and not abs(np.log(period / first.period)) < 1:
            raise SolveError("the period strays from its guess")
        return replace(
            first,
            u=np.r_[u, number],
            model=model,
            values=dict(zip(first.values, values[first.counts :].tolist(), strict=True)),
            period=period or first.rhythm.period(model),
        )

    def carried(self, change: np.ndarray, other: "Shooting", carry: Action) -> np.ndarray:
        """A change of z or of the residuals, for other equations. `carry` leads to their flow."""
        count, (own, shown) = len(self.first.u) - 1, np.split(change, [len(self._scales)])
        u, rest = np.split(own * self._scales, [count])
        if self.first.counts:
            rest[0] *= np.exp(self.first.u[-1] - other.first.u[-1])
        return np.r_[np.r_[carry(np.r_[u, 0])[:-1], rest] / other._scales, shown]

    def borrow(self, old: "Shooting", carry: Action) -> None:
        """The latest derivative of other equations. A shot costs far less than a new one."""
        if not (self.is_rough and (known := old._derivative)):
            return
        size, tail = self.layout.size, np.zeros(len(known.z) - old.layout.size)

        def moved(rows: Iterable[np.ndarray]) -> np.ndarray:
            return np.array([old.carried(row, self, carry) for row in rows])

        columns, fields = moved(known.by_scalars), known.by_field
        columns /= moved([np.r_[np.zeros(old.layout.size), tail + 1]])[:, size:].T
        by_field = Monodromy(self.layout.comm, size, columns.shape[1], np.copy)
        if len(fields.basis):
            by_field.adopt(
                moved(np.r_[x, tail] for x in fields.basis)[:, :size], moved(fields.slopes)
            )
        self._derivative = Derivative(np.full(size + len(tail), np.nan), by_field, columns, np.nan)

    # The equations

    def residual(self, z: np.ndarray) -> np.ndarray:
        self._shots += 1
        if self._shots > _MOST_SHOTS:
            raise SolveError("the cycle does not close")
        phase = [self.heading @ (z[self._shown] - self._anchor)] * self._is_free
        return np.r_[self._gaps(z)[0], phase]

    def _gaps(self, z: np.ndarray) -> tuple[np.ndarray, float]:
        """All the residuals but the phase's, and the growth in ln of the number."""
        return self._recent("gaps", z, 0, lambda: self._shot([z])[0])

    def growth_rate(self, z: np.ndarray) -> float:
        return self._gaps(z)[1] / self.solution(z).period

    def _shot(self, starts: Sequence[np.ndarray], is_first: bool = True) -> list[tuple]:
        may_stop()
        try:
            orbits = list(map(self.solution, starts))
            shots, flow = [orbit.shot for orbit in orbits], self.first.flow
            landings = flow.landings(shots) if is_first else [flow.landing(shots[0], False)]
        except InputError as error:  # of a guess, and not of the user
            raise SolveError(str(error).rstrip(".")) from None
        return list(map(self._gap, starts, orbits, landings))

    def _gap(self, z: np.ndarray, orbit: Orbit, landing: Landing) -> tuple[np.ndarray, float]:
        values = [landing.protocol.model.value(name) for name in orbit.values]
        gaps = self._scaled(landing.u, values) - z[: len(self._scales)]
        growth = landing.u[-1] - orbit.u[-1]
        if self._number is not None:
            gaps[self._number] = z[self._number] * growth
        place = self.chart(orbit.flow.measured(orbit.u, orbit.model))
        return np.r_[gaps, place - z[self._shown]], growth

    def derivative(self, z: np.ndarray) -> Derivative:
        known = self._derivative
        if known is None or not self.dot(z - known.z, z - known.z) <= _PASSING.near**2:
            known = self._derivative = self._differentiated(z)
        return known

    def jacobian(
        self, u: np.ndarray, last_row: np.ndarray, near: float = 0, pinned: bool = False
    ) -> Jacobian:
        """Broyden's method makes do with any."""
        self._shots, is_for_broyden = 0, self.is_rough and near > _PASSING.near
        known = (is_for_broyden and self._derivative) or self.derivative(u)
        column = np.r_[known.by_scalars[-1], [0] * self._is_free]
        return self._square_of(known).bordered(0 * column if pinned else column, last_row)

    def _differentiated(self, z: np.ndarray) -> Derivative:
        size, axis = self.layout.size, self.axes[0]
        steps = np.diag(np.r_[np.full(len(z) - size - 1, _NUDGE), axis.increment(z[-1])])
        shown = np.arange(self._shown.start, self._shown.stop) - size
        moved = [i for i in range(len(steps) - (not axis.name)) if i not in shown]
        nudged = [z + self.layout.padded(steps[i]) for i in moved]
        if self.is_rough:
            (here, growth), others = self._gaps(z), [self._shot([x], False)[0] for x in nudged]
        else:
            (here, growth), *others = self._shot([z, *nudged])
        columns = np.zeros((len(steps), len(here)))
        columns[moved] = [
            (gaps - here) / steps[i, i] for i, (gaps, _) in zip(moved, others, strict=True)
        ] or 0
        columns[shown, shown + size] = -1

        def slope(field: np.ndarray) -> np.ndarray:
            nudged = z + np.r_[_NUDGE * field, np.zeros(len(steps))]
            return (self._shot([nudged], False)[0][0] - here) / _NUDGE

        by_field = Monodromy(self.layout.comm, size, len(here), slope)
        by_field.extend(columns[:, :size], _KRYLOV)
        if self.dot(here, here) > (_PASSING.slack * self.tolerance) ** 2:
            by_field.extend([here[:size]], 30 * _KRYLOV)
        return Derivative(z, by_field, columns, growth)

    def _square_of(self, derivative: Derivative) -> Jacobian:
        z, by_field, columns, _ = derivative
        size, (phase := np.zeros(len(z) - 1))[self._shown] = self.layout.size, self.heading
        rows = np.vstack([by_field.rows, *[np.zeros(size)] * self._is_free])
        corner = np.vstack([columns[:-1, size:].T, *[phase[size:]] * self._is_free])
        field = by_field if self.is_rough else None
        return Jacobian(self.layout.comm, field, columns[:-1, :size], rows, corner, 0 * corner[0])

    # Stability

    def reduced(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """M in the basis of its fields and then the orbit's scalars; and the chart's slopes."""
        _, by_field, columns, _ = self.derivative(z)
        slopes = np.vstack([by_field.slopes, columns[: len(self._scales) - self.layout.size]])
        return self._components(by_field, slopes) + np.eye(len(slopes)), slopes[:, self._shown].T

    def _components(self, by_field: Monodromy, rows: np.ndarray) -> np.ndarray:
        size = self.layout.size
        return np.vstack([by_field.reduced(rows[:, :size].T), rows[:, size : len(self._scales)].T])

    def expanded(self, z: np.ndarray, components: np.ndarray) -> np.ndarray:
        """The change of z that has these components in that basis."""
        basis, slopes = self.derivative(z).by_field.basis, self.reduced(z)[1]
        own = components[: len(basis)] @ basis, components[len(basis) :]
        return np.r_[*own, slopes @ components, np.zeros(1 + self._is_free)]

    def explore(self, z: np.ndarray, thorough: bool) -> None:
        """Add the modes that no scalar excites."""
        known, size = self.derivative(z), self.layout.size
        noise = np.random.default_rng(self.layout.comm.rank).normal(size=size) * known.z[:size]
        known.by_field.extend([noise], _FOR_MULTIPLIERS if thorough else _KRYLOV)

    def multipliers(self, z: np.ndarray, thorough: bool = False) -> np.ndarray:
        """The largest first, without that of a shift in time."""
        self.explore(z, thorough)
        _, by_field, columns, growth = self.derivative(z)
        matrix, slopes = self.reduced(z)
        if self._is_free:
            motion, normal = self._components(by_field, columns[[-2]])[:, 0], self.heading @ slopes
            matrix = matrix - np.outer(motion, normal @ matrix) / (normal @ motion)
        found = np.r_[np.linalg.eigvals(matrix), [np.exp(growth)] * self.first.is_empty]
        found = found[np.lexsort((-found.imag, -abs(found)))].astype(complex)
        return found[: max(1, np.count_nonzero(abs(found) > _FAINT))]
