"""Time stepping of the population: how long a step may be, and the means within it.

Each replica's means are extrapolated over a step by Eq. 2.13, and so are its medium and number.
That is nearly exact at a steady state. The cells choose their own, shorter steps in cells.c.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import inf, sqrt

import numpy as np

from .._errors import SolveError
from .._model import CellModel
from .._model.evaluation import Values
from .._model.expression import mean_of
from .._model.kinetics.bounds import leaving
from .._model.kinetics.protocol import Protocol
from .._model.surroundings import FRACTION, scales_of
from .._parallel import may_stop
from .forecast import Forecast
from .kernel import KernelStep
from .lineages import Lineages
from .measurement import Counter, Statistics, median, named, significant
from .replicas import Replicas
from .sliding import Sliding, on_means, sliding

_WORK = 2000.0  # Runge-Kutta steps that the average cell may take in half a generation
_TOLERANCE = 0.1  # of such a step, over the accuracy. The cells' errors add up to about half of it.
_ON_RAMPS = 1e-3  # the same where cells may rest on a ramp, across which their rate changes wholly
_SHOWN = 0.01  # by which a mean that no cell feels may stray from a line between two steps
_APPROACH = 0.9  # of the way to where a condition is foreseen to change
# Shares of a step, off centre as a sine would pass that unnoticed. The last checks the others.
_NODES = 0, 0.45, 1, 0.78


class Simulation:
    """A population on its way from time 0. Collective; every rank takes the same decisions."""

    def __init__(
        self,
        population: Replicas,
        protocol: Protocol,
        accuracy: float,
        shared: Sequence[float] = (),
    ) -> None:
        """`accuracy` bounds the relative error of the levels over one step.

        `shared` are the first levels after the means. The cells themselves give the fractions.
        """
        self.population = population
        self.protocol = protocol
        self.accuracy = accuracy
        self.time = 0.0
        self.model = protocol.at(0)
        self._ends_at = 0.0  # the stretch, over which the rates change smoothly
        parts = self.model.definition
        medium, _, number = np.split(
            np.array(shared, float), [len(parts.medium), len(parts.outside)]
        )
        first = np.r_[medium, np.log(number)]
        self._restart(np.tile(first, (population.replicas, 1)))
        is_random = parts.bursts or parts.states or parts.molecules
        self._is_noisy = bool(parts.divides or parts.death_rate or is_random)
        self.lineages: Lineages | None = None
        self._has_ramps, self._has_medium = parts.ramped.drifts != parts.drifts, bool(parts.medium)
        self._in_rates = np.array([mean_of(name) in parts.felt for name in parts.species], bool)
        self._has_thresholds = bool(on_means(parts))
        self._proposal = inf
        self._budget = _WORK

    @property
    def statistics(self) -> Statistics:
        return self._forecast.statistics

    def _restart(self, shared: np.ndarray) -> None:
        self._forecast = Forecast(Counter(self.model, self.population).statistics(shared))

    def step(self, until: float = inf) -> float:
        """Take one step, no further than `until` or the next break, and return its length."""
        if self.time >= self._ends_at:
            self._begin_stretch()
        until = min(until, self._ends_at)
        while True:
            may_stop()
            allowed = min(self._proposal, longest := self._longest())
            end = self._before_condition(min(self.time + allowed, until))
            end, parabolas, across = self._smooth_until(end)
            length, cut_short = end - self.time, end < self.time + allowed
            if not 0 < length < inf:
                raise SolveError(self._why_stuck(length))
            if across:
                parabolas[:, across.is_averaged] = 0
                parabolas[0, across.is_averaged] = across.coefficients[across.is_averaged]
            error = self._attempt(end, self._plan(end, parabolas, longest), across)
            change = min(2, max(0.2, 0.9 / sqrt(error + 1e-9)))
            # A good step that was cut short says nothing against a longer one.
            self._proposal = allowed if cut_short and change >= 1 else length * change
            if self.time == end:
                if self._watch and self._watch.sees_change(end, self._foreseen(0)):
                    self._ends_at = end
                return length

    def _begin_stretch(self) -> None:
        """Let the events act that are due. Conditions are on all the replicas together."""

        def measure(model: CellModel, culture: np.ndarray) -> Values:
            forecast = Forecast(Counter(model, self.population).statistics(culture.T))
            return named(model, forecast.symbols(model, 0))

        culture, resolution = self.statistics.shared.T, 10 * self._shortest()
        self.protocol, culture = self.protocol.fire(self.time, culture, measure, resolution)
        self._ends_at = self.protocol.next_break(self.time)
        self._model_within = self.protocol.between(self.time, self._ends_at)
        self.model, last = map(self._model_within, (self.time, self._ends_at))
        self.population = self.population.ready_for(self.model, last)
        self._restart(culture.T)
        self._watch = self.protocol.watch(self.time, self._foreseen(0))

    def _foreseen(self, ahead: float) -> Values:
        """What the cells will share, over all replicas."""
        return named(self.model, self._forecast.symbols(self.model, ahead).mean(axis=0))

    def _before_condition(self, end: float) -> float:
        """A step is never taken back, so it stops short of a condition, and then closes in."""
        if (watch := self._watch) is None:
            return end

        def margin(ahead: float) -> float:
            return watch(self.time + ahead, self._foreseen(ahead)).max()

        if not margin(0) < 0 < margin(length := (end - self.time) / _APPROACH):
            return end
        from scipy.optimize import brentq

        ahead = brentq(margin, 0, length, xtol=1e-300, rtol=1e-6, disp=False)
        return min(self.time + max(_APPROACH * ahead, self._shortest()), end)

    def _shortest(self) -> float:
        """The last step towards a condition."""
        return min(self._longest(), self.protocol.end) * self.accuracy

    def _attempt(self, end: float, plan: KernelStep, across: Sliding | None) -> float:
        """Move to `end` unless the error is far too large. Returns the error over that allowed."""
        length, model = end - self.time, self._model_within(end)
        is_foreseen = np.isfinite(foreseen := self._forecast.shared(model, length)).all()
        if not is_foreseen or (advanced := self.population.advanced(plan)) is None:
            return inf
        population, self._budget, grown = advanced
        counter, forecast = Counter(model, population), self._forecast
        after = counter.statistics(foreseen)
        levels, trend = forecast.corrected(model, length, after.mean, after.speeds)
        shared, individual = self._errors(after, length, model, across)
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
            if population.kernel.kills:
                sampled = (self.statistics.growth + after.growth) / 2
                after = replace(after, unseen=np.log(grown) / length - sampled)
            if self.lineages:
                self.lineages.follow(population.kernel, plan, self.time, after.deaths[0])
            self.time, self.model, self.population = end, model, population
            trend[:, : after.mean.shape[1]] *= not self._has_thresholds  # where speeds jump
            self._forecast = forecast.following(after, length, trend, self._is_noisy)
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
        return np.abs(significant(miss)).max(initial=0) / self.accuracy

    def _plan(self, end: float, parabolas: np.ndarray, longest: float) -> KernelStep:
        length = end - self.time
        # Work is earned by progress, so a hopelessly stiff run ends early with a message.
        earned = 10 + _WORK * length / min(longest, self.protocol.end / 100)
        return KernelStep(
            length=length,
            tolerance=self.accuracy * (_ON_RAMPS if self._has_ramps else _TOLERANCE),
            budget=min(self._budget, _WORK) + earned,
            model=self._model_within(self.time + length / 2),
            mean=self.statistics.mean,
            parabolas=parabolas,
        )

    def _errors(
        self, after: Statistics, length: float, model: CellModel, across: Sliding | None
    ) -> tuple[float, float]:
        """The extrapolation's error: what all replicas share, and that of a typical one.

        The second is mostly noise. It is bounded so that extrapolating cannot amplify the noise.
        """
        before = self.statistics
        felt, change = self._felt(self.model) | self._felt(model), after.drift - before.drift
        trend = (self._forecast.speed_trend + 0 * after.speeds)[:, : len(felt)]
        miss = (change - trend * length) * felt * length / 2
        if across:  # whose speeds have jumped
            moved, crosses = np.log(after.mean / before.mean), across.crosses[:, None]
            miss, change = (
                np.where(crosses, (moved - across.change) * felt, miss),
                change * ~crosses,
            )
        typical = median(np.abs(miss)).max(initial=0)
        falls = (median(before.drift) <= 0) | (median(after.drift) <= 0)
        shown = np.abs(significant(change * falls)).max(initial=0) * length / 8 / _SHOWN
        shared = self._common(miss) if self._is_noisy else typical / self.accuracy
        return max(shared, shown), typical * sqrt(self.population.size) / 0.5

    def _felt(self, model: CellModel) -> np.ndarray:
        """The means that the steps must follow closely."""
        if self.protocol.end == inf or model.definition.is_culture:
            return np.ones(len(model.species), bool)
        return self._in_rates & (not model.is_linear)

    def _longest(self) -> float:
        """A fraction of the time in which the population doubles, or its means change.

        A mean that no rate uses may rise at will.
        """
        statistics, drifts = self.statistics, median(self.statistics.drift)
        drift = np.abs(drifts * (self._felt(self.model) | (drifts < 0))).max(initial=0)
        births = (self.model.definition.offspring - 1) * statistics.turnover
        deaths = median(births - statistics.growth) if self.population.kernel.kills else 0
        coupling = statistics.coupling * (2 if self._is_noisy else 0.5)  # which amplifies noise
        pace = max(median(statistics.turnover), deaths, drift, coupling)
        if pace == 0:  # in states from which they will switch
            pace = leaving(self.model, median(statistics.mean))
        return float(min(0.5, 16 * sqrt(self.accuracy)) / pace) if pace > 0 else inf

    @np.errstate(all="ignore")
    def _smooth_until(self, end: float) -> tuple[float, np.ndarray, Sliding | None]:
        """`end`, or an earlier time up to which the coefficients are near parabolas; and those."""
        # A kink, or a coefficient that passes through zero, looks curved at any scale.
        shortest = min((end - self.time) / 100, self.protocol.end / 1e4)
        while end < inf:
            values = self._coefficients(end)
            # A medium that is used up falls on exponentially, which counts only down to its scale.
            judged = self._coefficients(end, self.statistics.scales) if self._has_medium else values
            powers, sizes = _NODES[-1] ** np.arange(3)[:, None, None], np.abs(judged).max(axis=0)
            misses = (judged[-1] - (_parabolas(judged) * powers).sum(axis=0)) / sizes
            misses[~np.isfinite(misses)] = 0
            across = sliding(
                partial(self._model_at, end), self.population, self._forecast, end - self.time
            )
            misses[across.is_averaged if across else []] = 0
            miss = np.abs(median(misses)).max() / self.accuracy
            if miss <= 1 or end - self.time <= shortest:
                return end, _parabolas(values), across
            end = self.time + max(0.2, 0.9 / miss ** (1 / 3)) * (end - self.time)
        return end, np.zeros(0), None

    def _model_at(self, end: float, share: float) -> CellModel:
        """When that share of a step has passed."""
        time = end if share == 1 else self.time + share * (end - self.time)
        return self._model_within(time) if share else self.model

    def _coefficients(self, end: float, more_medium: np.ndarray | float = 0) -> np.ndarray:
        """[node, replica, coefficient] of a step."""
        found, d, length = [], len(self.model.species), end - self.time
        for share in _NODES:
            model = self._model_at(end, share)
            symbols = self._forecast.symbols(model, share * length)
            symbols[:, d : d + len(model.definition.medium)] += more_medium
            found.append(self.population.kernel.coefficients(model, symbols))
        return np.array(found)

    def _why_stuck(self, length: float) -> str:
        if length > 0:
            return "No cell divides or changes. Check the division rate, or give another start."
        return (
            f"The simulation cannot pass t = {self.time:.6g}: contents die out or grow without "
            "bound in finite time. Check that the rates saturate and that the parameters are sound."
        )


def _parabolas(values: np.ndarray) -> np.ndarray:
    """Through the values at the first three nodes, with no more bend than keeps their sign."""
    start, middle, end = values[:3]
    rise, early = (np.where(x == start, 0, x - start) for x in (end, middle))
    most = np.maximum(np.abs(rise), 4 * np.minimum(np.abs(start), np.abs(end)))
    bend = np.minimum(np.maximum((rise - early / _NODES[1]) / (1 - _NODES[1]), -most), most)
    return np.array([start, rise - bend, bend])
