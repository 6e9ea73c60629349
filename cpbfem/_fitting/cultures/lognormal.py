"""The likelihood of readings of whole cultures, each of which has a lognormal error."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from ..._model import CellModel, Expression
from ..._model.kinetics.course import course, levels_in, shared_by
from ..._results import Culture
from ..._warning_codes import CodedWarning
from ..condition import Condition, History, Iterate, Local, Quadratic, Stage
from ..condition_states import Choice
from ..data import Series
from ..free_parameters import Parameters
from ..likelihood import Assessment, Each, Likelihood
from ..linearisation import NUDGE, Linearisation
from ..replicates import Replicate, widening
from ..residuals import FALSE_ALARM
from .predictions import of_distributions, of_identical_cells

_ROUGH_NOISE = 0.1  # with which the first stage compares all readings alike
_LEAST_NOISE = 1e-4  # about the solvers' own error. Exact data would drive the noise to zero.
_DARK = 1e-250  # what stands for a quantity that is zero
_MOST_JUMPS = 30  # times from which that of an event is sought
_DRAWN = 200  # times along a fitted curve


class Residuals(NamedTuple):
    """Of one condition's readings, in units of their noise."""

    values: np.ndarray  # the model's logarithm less the reading's
    slopes: np.ndarray  # [reading, j]: of those, by θ_j at a fixed noise
    fitted: np.ndarray  # the model's readings


class Cultures(Likelihood):
    """What a `Local` has `seen` are the quantities, as [run, time, quantity]."""

    has_moments = False

    def __init__(
        self,
        parameters: Parameters,
        series: Sequence[Series],
        quantities: Sequence[Expression],
        in_time: CellModel,
        has_meshes: bool,
    ) -> None:
        self.parameters, self._series, self._quantities = parameters, series, quantities
        self._has_meshes, self._idle = has_meshes, set[CodedWarning]()
        self.conditions = [
            Condition(History(*one[:3]), one.times.tolist(), parameters, in_time) for one in series
        ]
        self._rows = [
            np.searchsorted(x.times, y.times) for x, y in zip(self.conditions, series, strict=True)
        ]

    def dispersion(self, point: Iterate) -> float:
        """The noise takes up any misfit."""
        return 1

    def rejects(self, point: Iterate) -> bool:
        return False

    def starts(self, thetas: np.ndarray) -> np.ndarray:
        """No slope leads a jump in the culture past a reading, so one starts between any two."""
        parameters, times = (
            self.parameters,
            np.unique([t for x in self.conditions for t in x.times]),
        )
        middles = (times[1:] + times[:-1]) / 2
        middles = middles[:: len(middles) // _MOST_JUMPS + 1]
        jumps = {
            time.name
            for event in parameters.base.events
            for time in event.at
            if dict(event.values).keys() - parameters.base.parameters.keys()
        }
        for place, one in enumerate(parameters.of_model):
            if one.name in jumps and middles.size:
                own = np.tile(thetas[0], (len(middles), 1))
                own[:, place] = np.log(middles)
                thetas[:, place] = np.log(middles[abs(middles - one.guess).argmin()])
                thetas = np.vstack([thetas, own])
        return thetas

    def nearest(self, index: int, theta: np.ndarray) -> Choice:
        return Choice.near([])

    def together(
        self, linears: Mapping[int, Linearisation], locals: Mapping[int, Local]
    ) -> Mapping[int, Local]:
        if not (due := [index for index, local in locals.items() if local.seen is None]):
            return locals
        each = [linears[i] for i in due], [locals[i] for i in due]
        times = [self.conditions[i].times for i in due]
        return dict(zip(due, of_identical_cells(self._quantities, *each, times), strict=True))

    def _predicted(self, linear: Linearisation, local: Local, times: Sequence[float]) -> Local:
        if self._has_meshes:
            return of_distributions(self._quantities, linear, local, times)
        return of_identical_cells(self._quantities, [linear], [local], [times])[0]

    def _readings(self, theta: np.ndarray, quantities: np.ndarray) -> np.ndarray:
        """Without their noise. The last axis is of the quantities."""
        scale, blank = self.parameters.readings(theta)[0], self.parameters.backgrounds(theta)[0]
        return np.maximum(scale * quantities + blank, _DARK)

    def _residuals(self, index: int, theta: np.ndarray, stage: Stage, local: Local) -> Residuals:
        series, (here, *nudged) = self._series[index], local.seen
        places = self._rows[index], series.channels
        fitted = self._readings(theta, here)[places]
        moved = [self._readings(theta, seen)[places] for seen in nudged]
        steps = NUDGE * np.eye(len(theta))[len(moved) :]
        moved += [self._readings(theta + step, here)[places] for step in steps]
        noise = self._noise(theta, stage)[series.channels]
        slopes = np.log(moved / fitted) / NUDGE / noise
        return Residuals(np.log(fitted / series.values) / noise, slopes.T, fitted)

    def _noise(self, theta: np.ndarray, stage: Stage) -> np.ndarray:
        noise = self.parameters.readings(theta)[1]
        return noise if stage == Stage.LIKELIHOOD else np.full(len(noise), _ROUGH_NOISE)

    def linearised(
        self, index: int, linear: Linearisation, local: Local, digits: float
    ) -> tuple[Quadratic, Local]:
        if local.seen is None:
            local = self._predicted(linear, local, self.conditions[index].times)
        series, theta = self._series[index], linear.theta
        z, slopes, _ = self._residuals(index, theta, linear.stage, local)
        value, pull, weight = _losses(z, series.censored)
        misfit = Quadratic(value.sum(), pull @ slopes, (weight * slopes.T) @ slopes)
        if linear.stage == Stage.LIKELIHOOD:
            misfit += self._of_noise(series, theta, z * pull)
        return misfit, local

    def _of_noise(self, series: Series, theta: np.ndarray, squares: np.ndarray) -> Quadratic:
        """Its entries of θ are logarithms of variances. `squares` are z²."""
        noise, is_exact = self.parameters.readings(theta)[1][series.channels], series.censored == 0
        floors = is_exact * (_LEAST_NOISE / noise) ** 2
        members = self.parameters.places[1][series.channels] == np.arange(len(theta))[:, None]
        expected, seen = members @ is_exact.astype(float), members @ (squares + floors)
        value = (is_exact * np.log(noise / _LEAST_NOISE) + floors / 2).sum()
        return Quadratic(value, (expected - seen) / 2, np.diag(np.maximum(expected, seen) / 2))

    def log_ratios(self, index: int, local: Local) -> list[np.ndarray]:
        series = self._series[index]
        ratios = np.log(series.values / local.seen[0][self._rows[index], series.channels])
        is_told = (series.censored == 0) & np.isfinite(ratios)
        return [ratios[is_told & (series.channels == i)] for i in range(len(self._quantities))]

    def entering(self, stage: Stage, theta: np.ndarray, near: Iterate, each: Each) -> np.ndarray:
        """With each free noise at the scatter that the first stage has left."""
        found = each(lambda i: self._residuals(i, near.theta, near.stage, near.locals[i]).values)
        channels = np.concatenate([one.channels for one in self._series])
        censored = np.concatenate([one.censored for one in self._series])
        squares, theta = (_ROUGH_NOISE * np.concatenate(found)) ** 2, theta.copy()
        for channel, place in enumerate(self.parameters.places[1]):
            if place >= 0 and (own := squares[(channels == channel) & (censored == 0)]).size:
                theta[place] = np.log(own.mean().clip(_LEAST_NOISE**2, 4))
        return theta

    def assess(
        self,
        point: Iterate,
        covariance: np.ndarray,
        linear: Callable[[int], Linearisation],
        each: Each,
    ) -> Assessment:
        theta, stage = point.theta, point.stage
        found = each(lambda index: self._residuals(index, theta, stage, point.locals[index]))
        curves = each(lambda index: self._curve(linear(index).alone(), point.locals[index]))
        idle = each(lambda index: self._followed(linear(index).alone(), point.locals[index]))
        self._idle = set.intersection(*map(set, idle))
        records = [
            replace(self._unfitted(series), fitted=own.fitted, curves=curve)
            for series, own, curve in zip(self._series, found, curves, strict=True)
        ]
        pairs = enumerate(zip(self._series, found, strict=True))
        groups = [curve for index, pair in pairs for curve in _replicates(index, *pair)]
        by_misfit = _serial_widening(groups)
        count = sum(int((series.censored == 0).sum()) for series in self._series)
        noises = int((self.parameters.places[1] >= 0).sum())
        return Assessment(
            {"cultures": tuple(records)},
            widening([alike for curve in groups for alike in curve], covariance),
            by_misfit,
            by_misfit > 1,
            readings=count if noises else np.inf,
            freedom=max(count - len(theta) + noises, 1) if noises else np.inf,
        )

    def _curve(self, linear: Linearisation, local: Local) -> np.ndarray | None:
        """Rows of a time, and of the reading of each quantity then."""
        if not (end := linear.condition.times[-1]):
            return None
        (protocol,) = linear.protocols([end])
        events = [time for time, _ in protocol.schedule.timed if time < end]
        times = np.unique([*np.linspace(0, end, _DRAWN), *events, *np.add(events, 1e-6 * end)])
        seen = self._predicted(linear, local._replace(course=None), times.tolist()).seen[0]
        return np.c_[times, self._readings(linear.theta, seen)]

    def _followed(self, linear: Linearisation, local: Local) -> list[CodedWarning]:
        """The rates of identical cells are checked only here. Returns what is amiss with events."""
        if not (end := linear.condition.times[-1]) or self._has_meshes:
            return []
        (protocol,), start = linear.protocols([end]), linear.identical_cells(local)[:, 0]
        *_, last = course(linear.comm, protocol, levels_in(protocol.model, start), 1e-5)
        return list(last.protocol.idle(shared_by(protocol.at(0), start)))

    def unfitted(self) -> dict[str, Any]:
        return {"cultures": tuple(map(self._unfitted, self._series))}

    def _unfitted(self, series: Series) -> Culture:
        return Culture(
            parameters=series.parameters,
            start=series.start or None,
            before=series.before or None,
            times=None if series.before is None else series.times,
            quantities=tuple(self.parameters.observed[i] for i in series.channels),
            readings=series.values,
            censored=tuple(" ><"[side].strip() for side in series.censored),
            replicates=tuple(series.replicates) if any(series.replicates) else None,
        )

    def log_likelihood(self, point: Iterate) -> float:
        exact = np.concatenate([one.values[one.censored == 0] for one in self._series])
        return float(-point.misfit.value - np.log(np.sqrt(2 * np.pi) * _LEAST_NOISE * exact).sum())

    def warnings(self, found: Assessment, meaning: str, labels: Any) -> Iterator[CodedWarning]:
        yield from sorted(self._idle)
        if found.is_misfit:
            text = "Successive readings lie on one side of the model more often than by chance."
            yield CodedWarning("misfit", f"{text} {meaning}")


def _losses(z: np.ndarray, censored: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Minus the log-likelihood of each reading, and its first two derivatives by z."""
    beyond = censored * z
    log_chance = log_ndtr(beyond)
    hazard = np.exp(-(beyond**2) / 2 - log_chance) / np.sqrt(2 * np.pi)
    own = -log_chance, -censored * hazard, (hazard * (hazard + beyond)).clip(0, 1)
    value, pull, weight = np.where(censored == 0, (z**2 / 2, z, z**0), own)
    return value, pull, weight


def _replicates(
    condition: int, series: Series, found: Residuals
) -> Iterator[list[list[Replicate]]]:
    """For each quantity and then each time, the readings that are not censored."""
    for channel in np.unique(series.channels):
        by_time: dict[float, list[Replicate]] = {}
        for i in np.flatnonzero((series.channels == channel) & (series.censored == 0)):
            name = series.replicates[i]
            labels = name, name and f"{condition} {name}"  # of its day, and of its own culture
            one = Replicate(labels, 1, found.values[[i]], found.slopes[[i]])
            by_time.setdefault(series.times[i], []).append(one)
        yield [by_time[time] for time in sorted(by_time)]


def _serial_widening(curves: Sequence[Sequence[Sequence[Replicate]]]) -> float:
    """The factor on all errors if residuals follow those before them, as in an autoregression."""
    means = [
        np.array([sum(x.values[0] for x in alike) / len(alike) ** 0.5 for alike in curve])
        for curve in curves
    ]
    pairs, squares = sum(len(z[1:]) for z in means), sum(z @ z for z in means)
    correlation = min(sum(z[1:] @ z[:-1] for z in means) / max(squares, 1e-100), 0.95)
    variance = squares / max(sum(map(len, means)), 1)
    if correlation * np.sqrt(pairs) < -ndtri(FALSE_ALARM) or variance < 0.5:
        return 1.0
    return float(np.sqrt(max(variance, 1) * (1 + correlation) / (1 - correlation)))
