"""Time stepping of the population: how long a step may be, and the means within it.

Each replica's means are extrapolated over a step by Eq. 2.13, and so are its medium and number.
That is second order, and it is nearly exact at a steady state. The cells choose their own, shorter
steps in cells.c.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from math import inf, nextafter, sqrt

import numpy as np

from .._errors import SolveError
from .._model import CellModel
from .._model.kinetics.bounds import leaving
from .._model.surroundings import FRACTION, scales_of
from .._parallel import may_stop
from .forecast import Forecast
from .kernel import INSIDE, KernelStep
from .measurement import Counter, Statistics
from .replicas import Replicas

_WORK = 2000.0  # Runge-Kutta steps that the average cell may take in half a generation
_TOLERANCE = 0.1  # of such a step, over the accuracy. The cells' errors add up to about half of it.
_ON_RAMPS = 1e-3  # the same where cells may rest on a ramp, across which their rate changes wholly


@dataclass(frozen=True)
class Timeline:
    model_at: Callable[[float], CellModel]
    breaks: Collection[float] = ()
    horizon: float = inf  # when the run ends

    def near(self, time: float, side: float) -> CellModel:
        """The model at `time`, or at a break, next to it on the way to the time `side`."""
        if time in self.breaks:
            time = nextafter(time + 1e-9 * (side - time), side)
        return self.model_at(time)

    def first(self) -> CellModel:
        return self.near(0.0, self.end_of_stretch(0.0, 1.0))

    def end_of_stretch(self, time: float, until: float) -> float:
        return min((until, *(later for later in self.breaks if later > time)))


class Simulation:
    """A population on its way from time 0. Collective; every rank takes the same decisions."""

    def __init__(
        self,
        population: Replicas,
        schedule: Timeline,
        accuracy: float,
        shared: Sequence[float] = (),
    ) -> None:
        """`accuracy` bounds the relative error of the levels over one step.

        `shared` are the first levels after the means. The cells themselves give the fractions.
        """
        self.population = population
        self.schedule = schedule
        self.accuracy = accuracy
        self.time = 0.0
        self.model = schedule.first()
        parts = self.model.definition
        medium, _, number = np.split(
            np.array(shared, float), [len(parts.medium), len(parts.outside)]
        )
        first = np.r_[medium, np.log(number)]
        self._restart(np.tile(first, (population.replicas, 1)))
        self._proposal = inf
        self._budget = _WORK

    @property
    def statistics(self) -> Statistics:
        return self._forecast.statistics

    def _restart(self, shared: np.ndarray) -> None:
        self._forecast = Forecast(Counter(self.model, self.population).statistics(shared))

    def step(self, until: float = inf) -> float:
        """Take one step, no further than `until` or the next break, and return its length."""
        until = self.schedule.end_of_stretch(self.time, until)
        if self.time in self.schedule.breaks:
            self.model = self.schedule.near(self.time, until)
            self._restart(self.statistics.shared)
        while True:
            may_stop()
            allowed = min(self._proposal, self._longest())
            end = self._smooth_until(min(self.time + allowed, until))
            length, cut_short = end - self.time, end < self.time + allowed
            if not 0 < length < inf:
                raise SolveError(self._why_stuck(length))
            error = self._attempt(end)
            change = min(2, max(0.2, 0.9 / sqrt(error + 1e-9)))
            # A good step that was cut short says nothing against a longer one.
            self._proposal = allowed if cut_short and change >= 1 else length * change
            if self.time == end:
                return length

    def _attempt(self, end: float) -> float:
        """Move to `end` unless the error is far too large. Returns the error over that allowed."""
        length, before = end - self.time, self.statistics
        model = self.schedule.near(end, self.time)
        plan = self._plan(end, model)
        is_foreseen = np.isfinite(self._forecast.shared(model, length)).all()
        if not is_foreseen or (advanced := self.population.advanced(plan)) is None:
            return inf
        population, self._budget, grown = advanced
        counter, forecast = Counter(model, population), self._forecast
        foreseen = forecast.shared(model, length)
        after = counter.statistics(foreseen)
        levels, trend = forecast.corrected(model, length, after.mean, after.speeds)
        shared, individual = self._errors(before, after, length, model)
        parts = model.definition
        if parts.is_culture or parts.death_rate or parts.states:
            shared = max(shared, self._common(self._relative(levels, foreseen)))
        if parts.felt & {*parts.fractions}:
            shared = max(shared, self._unforeseen(after.fractions, model, length))
        if parts.counts and parts.is_culture:  # which would feel the count's noise
            shared = max(shared, self._common(self._counted(after, grown, length) - levels[:, -1:]))
        elif parts.counts:
            levels = self._counted(after, grown, length)
        # To repeat a step because of one replica's luck would bias it.
        if shared <= 4:
            after = counter.with_shared(after, levels)
            self.time, self.model, self.population = end, model, population
            self._forecast = forecast.following(after, length, trend)
        return max(shared, individual)

    def _counted(self, after: Statistics, grown: np.ndarray, length: float) -> np.ndarray:
        """The number's logarithm. Only a count sees a wave of divisions within a step."""
        growth = np.log(grown)
        if not self.population.kernel.kills:  # death that strikes all alike is not simulated
            growth -= length * (self.statistics.deaths + after.deaths) / 2
        return self.statistics.shared[:, -1:] + growth[:, None]

    def _unforeseen(self, fractions: np.ndarray, model: CellModel, length: float) -> float:
        """The error in the fractions that the cells have felt."""
        foreseen = self._forecast.averages(model, length)[:, len(model.definition.averages) :]
        return self._common((fractions - foreseen) / np.hypot(fractions, FRACTION))

    def _relative(self, shared: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Their difference: in the medium down to its scale, and in the number's logarithm."""
        medium, sizes = self.model.definition.medium, np.ones_like(shared)
        sizes[:, : len(medium)] = np.hypot(shared[:, : len(medium)], scales_of(self.model, medium))
        return (shared - other) / sizes

    def _common(self, miss: np.ndarray) -> float:
        """What all replicas miss beyond their noise, over the accuracy."""
        noise = miss.std(axis=0, ddof=1) / sqrt(len(miss))
        return np.maximum(np.abs(miss.mean(axis=0)) - 3 * noise, 0).max(initial=0) / self.accuracy

    def _plan(self, end: float, model: CellModel) -> KernelStep:
        length = end - self.time
        # Work is earned by progress, so a hopelessly stiff run ends early with a message.
        earned = 10 + _WORK * length / min(self._longest(), self.schedule.horizon / 100)
        on_ramps = model.definition.ramped.drifts != model.definition.drifts
        return KernelStep(
            length=length,
            tolerance=self.accuracy * (_ON_RAMPS if on_ramps else _TOLERANCE),
            budget=min(self._budget, _WORK) + earned,
            model=self.schedule.near(self.time + length / 2, end),
            mean=self.statistics.mean,
            coefficients=np.array(
                [
                    self._coefficients(self.model, 0),
                    self._coefficients(
                        self.schedule.near(self.time + INSIDE * length, end), INSIDE * length
                    ),
                    self._coefficients(model, length),
                ]
            ),
        )

    def _errors(
        self, before: Statistics, after: Statistics, length: float, model: CellModel
    ) -> tuple[float, float]:
        """The extrapolation's error: what all replicas share, and that of a typical one.

        The second is mostly noise. It is bounded so that extrapolating cannot amplify the noise.
        """
        paced = self._paced(self.model) | self._paced(model)
        miss = (after.drift - before.drift) * paced * length / 2
        typical = np.median(np.abs(miss), axis=0).max(initial=0)
        return self._common(miss), typical * sqrt(self.population.size) / 0.5

    def _paced(self, model: CellModel) -> np.ndarray:
        """The means that the steps must follow. In time, one that no rate uses may rise at will."""
        is_free = model.is_linear and self.schedule.horizon < inf
        return (np.median(self.statistics.drift, axis=0) <= 0) | (not is_free)

    def _longest(self) -> float:
        """A fraction of the time in which the population doubles, or its means change."""
        statistics = self.statistics
        drift = np.abs(np.median(statistics.drift, axis=0) * self._paced(self.model)).max(initial=0)
        births = (self.model.definition.offspring - 1) * statistics.turnover
        deaths = np.median(births - statistics.growth) if self.population.kernel.kills else 0
        pace = max(np.median(statistics.turnover), deaths, drift, 2 * statistics.coupling)
        if pace == 0:  # in states from which they will switch
            pace = leaving(self.model, np.median(statistics.mean, axis=0))
        return float(min(0.5, 16 * sqrt(self.accuracy)) / pace) if pace > 0 else inf

    def _smooth_until(self, end: float) -> float:
        """`end`, or an earlier time up to which the coefficients are nearly linear in time."""
        # A kink, or a coefficient that passes through zero, looks curved at any scale.
        shortest = min((end - self.time) / 100, self.schedule.horizon / 1e4)
        while shortest < end - self.time < inf and (bend := self._curvature(end)) > self.accuracy:
            end = self.time + max(0.2, 0.9 * sqrt(self.accuracy / bend)) * (end - self.time)
        return end

    @np.errstate(all="ignore")
    def _curvature(self, end: float) -> float:
        length, inside = end - self.time, 0.45  # off centre, which a sine would pass unnoticed
        # A medium that is used up falls on exponentially, which counts only down to its scale.
        coefficients = partial(self._coefficients, more_medium=self.statistics.scales)
        first = coefficients(self.model, 0)
        middle = coefficients(self.schedule.near(self.time + inside * length, end), inside * length)
        last = coefficients(self.schedule.near(end, self.time), length)
        bend = np.abs(middle - first - inside * (last - first))
        relative = np.nan_to_num(bend / np.abs([first, middle, last]).max(axis=0))
        return float(np.median(relative, axis=0).max())

    def _coefficients(
        self, model: CellModel, ahead: float, more_medium: np.ndarray | float = 0
    ) -> np.ndarray:
        symbols, d = self._forecast.symbols(model, ahead), len(model.species)
        symbols[:, d : d + len(model.definition.medium)] += more_medium
        return self.population.kernel.coefficients(model, symbols)

    def _why_stuck(self, length: float) -> str:
        if length > 0:
            return "No cell divides or changes. Check the division rate, or give another start."
        return (
            f"The simulation cannot pass t = {self.time:.6g}: contents die out or grow without "
            "bound in finite time. Check that the rates saturate and that the parameters are sound."
        )
