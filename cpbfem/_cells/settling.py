"""Running a simulation until it is steady, and then until its averages are accurate."""

from collections import deque
from math import ceil, sqrt

import numpy as np

from .._errors import SolveError, or_elements
from .._model.kinetics.existence import check_number
from .replicas import Replicas, require_bounded
from .simulation import Simulation
from .time_series import TimeSeries

# In generations, ∫⟨Γ⟩ dt.
_SHORTEST = 40  # before a population may be called steady
_PATIENCE = 100  # before it may be called oscillating or split
_LONGEST = 2000
_DEFAULT_AVERAGE = 80  # the longest that is added up for accuracy alone, without a tolerance

_MOST_STEPS = 100_000
_DEFAULT_NOISE = 1e-3
_MOST_CELLS = 10**8
_MOST_WORK = 1e11  # cells times generations: about half a day of one core


class Settling:
    """Collective. `samples` are the cells at a few times within the record that `run` returns."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation
        self.samples: deque[Replicas] = deque(maxlen=4)
        self._start, self._first_shared = simulation.statistics.mean, simulation.statistics.shared

    def run(self, tol: float | None) -> TimeSeries:
        history = TimeSeries()
        while True:
            history = self._until_steady(history)
            # The test covers the last half. What it missed of a transient has faded by now.
            record = history.last(1 / 3)
            self._require_quiet(record)
            more = self._until_accurate(record, tol)
            history, record = history + more, record + more
            if tol is not None and self._is_biased(record, tol):
                self._refine(record, tol)
                history = TimeSeries()
            elif not more.durations or record.is_steady:
                return record

    def _until_steady(self, history: TimeSeries) -> TimeSeries:
        while True:
            history += self._observe(max(_SHORTEST / 10, history.generations / 10))
            recent = history.last(1 / 2)
            long_enough = history.generations >= _SHORTEST and len(recent.durations) >= 20
            if long_enough and recent.is_steady:
                return history
            if history.generations > _PATIENCE:
                self._require_hope(recent)
            if history.generations > _LONGEST or len(history.durations) > _MOST_STEPS:
                raise SolveError(self._why_unsettled(recent))

    def _until_accurate(self, record: TimeSeries, tol: float | None) -> TimeSeries:
        """What must be added to the record. It stops short where averaging would not help."""
        more = TimeSeries()
        if tol is None:
            needed = record.generations * (record.noise.max() / _DEFAULT_NOISE) ** 2
            lacking = min(needed, _DEFAULT_AVERAGE) - record.generations
            return self._observe(lacking) if lacking > 0 else more
        while (both := record + more).error.max() > tol and not self._is_biased(both, tol):
            needed = both.generations * (both.error.max() / tol) ** 2
            self._require_affordable(tol, self._cells, needed)
            more += self._observe(min(1.2 * needed - both.generations, both.generations))
        return more

    def _observe(self, generations: float) -> TimeSeries:
        simulation, series = self.simulation, []
        durations: list[float] = []
        while generations > 0 and len(durations) < _MOST_STEPS / 10:
            durations.append(simulation.step())
            series.append(statistics := simulation.statistics)
            generations -= durations[-1] * statistics.turnover.mean()
            if simulation.model.definition.counts:
                check_number(np.median(statistics.shared[:, -1] - self._first_shared[:, -1]))
            require_bounded(
                simulation.model, statistics.mean, 1e-20 * self._start, 1e20 * self._start
            )
        self.samples.append(simulation.population)
        return TimeSeries(tuple(series), tuple(durations))

    def _is_biased(self, record: TimeSeries, tol: float) -> bool:
        """Whether the replicas are too small or the steps too long, which no averaging cures."""
        return record.variance.max() > 0.7 * tol or self.simulation.accuracy > 2 * tol

    def _refine(self, record: TimeSeries, tol: float) -> None:
        factor = max(1, ceil(2 * record.variance.max() / tol))
        needed = record.generations * (record.noise.max() / tol) ** 2 / factor
        self._require_affordable(tol, self._cells * factor, needed)
        self.simulation.population = self.simulation.population.enlarged(factor)
        self.simulation.accuracy = min(self.simulation.accuracy, 2 * tol)
        self.samples.clear()

    @property
    def _cells(self) -> int:
        return self.simulation.population.size * self.simulation.population.replicas

    def _require_affordable(self, tol: float, cells: int, generations: float) -> None:
        if cells > _MOST_CELLS or cells * generations > _MOST_WORK:
            raise SolveError(
                f"A tolerance of {tol:g} would take {cells:.1e} cells and {generations:.1e} "
                f"generations. Raise it{self._or_elements}."
            )

    def _require_quiet(self, record: TimeSeries) -> None:
        if (spread := sqrt(record.variance.max())) > 0.1:
            raise SolveError(
                f"The means of a replica fluctuate by {spread:.0%}: the population oscillates or "
                "switches between states, its tail is heavy, or there are too few cells. Simulate "
                f"more cells{self._or_elements}."
            )

    def _require_hope(self, recent: TimeSeries) -> None:
        if (period := recent.period) is not None:
            method = "fem" if self._or_elements else "homogeneous"
            raise SolveError(
                f"The means keep oscillating, with a period of about {period:.3g}, so cells reach "
                f"no steady state. Follow them in time with `simulate`; --method {method} also "
                "finds steady states that are unstable."
            )
        if self._species and recent.is_split and not recent.drifts.any():
            low, high = recent.extremes
            i = int(np.argmax(high / low))
            raise SolveError(
                f"Replicas settle in different states, with mean {self._species[i]} from "
                f"{low[i]:.4g} to {high[i]:.4g}. Start nearer to one state, or simulate more "
                "cells so that rare ones occur in every replica. Rates that are proportional to "
                "the contents fix no steady state at all."
            )

    def _why_unsettled(self, recent: TimeSeries) -> str:
        where = f"Cells have not settled by t = {self.simulation.time:.4g}"
        if not recent.drifts.any():
            return (
                f"{where}: the means wander, as near a fold or when nothing fixes their size. "
                f"Move the parameters away from there{self._or_elements}."
            )
        i = int(recent.drifts.argmax())
        rising, name = recent.rises[i], self.simulation.model.definition.levels[i]
        what = f"the mean of {name}" if i < len(self._species) else name
        return (
            f"{where}: {what} is still {'rising' if rising else 'falling'}"
            f", and may {'grow without bound' if rising else 'die out'}. Check the rates and the "
            "division rate, or start nearer to the steady state."
        )

    @property
    def _or_elements(self) -> str:
        return or_elements(len(self._species))

    @property
    def _species(self) -> tuple[str, ...]:
        return self.simulation.model.species
