"""The likelihood of samples of single cells."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, partial, reduce
from itertools import chain, groupby
from operator import add
from typing import Any

import numpy as np
from scipy.special import chdtri, xlogy

from .._errors import FaultyRates
from .._fem.density import Binning
from .._fem.discretisation import Solution
from .._fem.rest.binning import BinningAtRest
from .._model import CellModel
from .._population.at_rest import Cells
from .._results import Sample
from .._warning_codes import CodedWarning, listed
from .comparison import beside, unfitted
from .condition import Condition, History, Iterate, Local, Quadratic, Stage
from .condition_states import Choice
from .free_parameters import Parameters
from .likelihood import Assessment, Each, Likelihood
from .linearisation import EXACT, NUDGE, Linearisation
from .measured import Measured, Measurements
from .misfits import Deviance, Misfit, MomentMisfit
from .pinning import pinned
from .plausibility import UNREADABLE
from .replicates import Replicate, widening
from .residuals import FALSE_ALARM, Residuals, deviate_together, residuals_of
from .snapshot import Contents, Observed, Snapshot

_PLAIN = 0.03  # the deviance for each cell when bins are off by about a sixth of their shares


class Samples(Condition):
    def __init__(
        self, samples: Sequence[Measured], parameters: Parameters, in_time: CellModel
    ) -> None:
        self.samples = sorted(samples, key=lambda sample: sample.time or 0)
        first, times = samples[0], (one.time for one in samples if one.time is not None)
        history = History(
            first.parameters, first.start, None if first.time is None else first.before
        )
        super().__init__(history, times, parameters, in_time)
        self._moments = list(map(MomentMisfit, self.samples))

    @cached_property
    def deviances(self) -> list[Deviance]:
        return list(map(Deviance, self.samples))

    def misfits(self, stage: Stage) -> Sequence[Misfit]:
        return self.deviances if stage == Stage.LIKELIHOOD else self._moments

    def measured_means(self, theta: np.ndarray) -> np.ndarray:
        """Roughly, of the observed contents in the earliest sample."""
        scale, noise = self.parameters.readings(theta)
        return self.samples[0].signal / scale * np.exp(-(noise**2) / 2)

    def model(self, theta: np.ndarray, stage: Stage) -> CellModel:
        model = super().model(theta, stage)
        means = zip(self.parameters.observed, self.measured_means(theta), strict=True)
        return pinned(model, dict(means)) if stage == Stage.PINNED else model


class SingleCells(Likelihood):
    """What a `Local` has `seen` is a snapshot for each sample."""

    conditions: list[Samples]
    has_moments = True

    def __init__(
        self, parameters: Parameters, measurements: Measurements, in_time: CellModel
    ) -> None:
        self.parameters, self._measurements, alike = parameters, measurements, dict[tuple, list]()
        self._axes = [in_time.species_index(name) for name in parameters.observed]
        for sample in (samples := measurements.samples):
            alike.setdefault(sample.history, []).append(sample)
        self.conditions = [Samples(some, parameters, in_time) for some in alike.values()]
        self._freedom = max(1, sum(len(one.binned.bins) - 1 for one in samples))

    def dispersion(self, point: Iterate) -> float:
        moments = 2 * len(self._axes) * len(self._measurements.samples)
        freedom = self._freedom if point.stage == Stage.LIKELIHOOD else moments
        return max(1, 2 * point.misfit.value / freedom)

    def rejects(self, point: Iterate) -> bool:
        cells = sum(sample.cells for sample in self._measurements.samples)
        return bool(2 * point.misfit.value > chdtri(self._freedom, 1e-9) + _PLAIN * cells)

    def nearest(self, index: int, theta: np.ndarray) -> Choice:
        """The state that reads most like the first sample."""
        return Choice(tuple(self._axes), tuple(self.conditions[index].measured_means(theta)))

    def log_ratios(self, index: int, local: Local) -> list[np.ndarray]:
        pairs = zip(self.conditions[index].samples, local.seen, strict=True)
        return list(np.log([sample.signal / seen.mean[self._axes] for sample, seen in pairs]).T)

    def linearised(
        self, index: int, linear: Linearisation, local: Local, digits: float
    ) -> tuple[Quadratic, Local]:
        condition = self.conditions[index]
        if condition.is_steady:
            local = self._steady(condition, linear, linear.with_tangents(local, digits))
        else:
            local = self._in_time(condition, linear, linear.with_tangents(local, EXACT))
        return reduce(add, map(_of_sample, local.seen, condition.misfits(linear.stage))), local

    def _steady(self, condition: Samples, linear: Linearisation, local: Local) -> Local:
        solution, *nudged = linear.steady_states(local)
        self._check_readable(condition, solution)
        system = solution.system
        observed = local.observed or self._observed(solution.density.binning(self._axes))
        densities = [system.parts(u).g for u in (solution.u, *local.tangents)]
        # A mesh stretches with the means if it is truncated, and with a threshold that it follows.
        box, *boxes = (system.box(one.u, one.model) for one in (solution, *nudged))
        stretches = np.log(np.reshape(boxes, (-1, system.d)) / box) / NUDGE
        contents = Contents(densities, box, stretches.round(6), solution.mean)
        snapshot = Snapshot(observed, contents, self.parameters, linear.theta)
        return local._replace(observed=observed, seen=[snapshot] * len(condition.samples))

    def _observed(self, binning: Binning) -> Observed:
        return Observed(binning, self._axes, bool(self.parameters.base.definition.molecules))

    def _check_readable(self, condition: Samples, solution: Solution) -> None:
        """Cells without a species can read as something only by a background, or as no counts."""
        blanks = (sample.background for sample in condition.samples)
        if not all(blank.is_count or blank.variance.any() for blank in blanks):
            for axis in (axis for axis in self._axes if solution.density.lost[axis]):
                raise FaultyRates(f"the contents of {solution.model.species[axis]} die out")

    def _in_time(self, condition: Samples, linear: Linearisation, local: Local) -> Local:
        seen, local = linear.followed(local, condition.times)
        observed = cache(lambda grid: self._observed(BinningAtRest(grid, self._axes)))
        by_time = {
            time: Snapshot(observed(runs[0].grid), _contents(runs), self.parameters, linear.theta)
            for time, runs in zip(condition.times, seen, strict=True)
        }
        return local._replace(seen=[by_time[sample.time or 0] for sample in condition.samples])

    def assess(
        self,
        point: Iterate,
        covariance: np.ndarray,
        linear: Callable[[int], Linearisation],
        each: Each,
    ) -> Assessment:
        measured, blanks = self._measurements.samples, self._measurements.backgrounds
        level = FALSE_ALARM / len(measured) / 2  # for each of two tests

        def of(index: int) -> list[tuple[tuple, Sample]]:
            """Without the measurements, which all ranks have."""
            own, snapshots = self.conditions[index], point.locals[index].seen
            found = map(
                partial(residuals_of, backgrounds=blanks), own.samples, own.deviances, snapshots
            )
            pairs = zip(found, snapshots, strict=True)
            return [(x[1:], beside(self.parameters.base, level, seen, x)) for x, seen in pairs]

        by_condition, compared = list[list[Residuals]](), dict[int, Sample]()
        for condition, found in zip(self.conditions, each(of), strict=True):
            by_condition.append([])
            for sample, (arrays, shown) in zip(condition.samples, found, strict=True):
                by_condition[-1].append(Residuals(sample, *arrays))
                compared[id(sample)] = shown
        samples, every = tuple(compared[id(x)] for x in measured), [*chain(*by_condition)]
        is_misfit = any(sample.missed for sample in samples) or deviate_together(every)
        pulls = sum(one.background @ one.slopes for one in every)
        return Assessment(
            self._record(samples),
            widening(list(_replicates(by_condition)), covariance),
            # As in quasi-likelihood. Replicates that differ raise the deviance too.
            np.sqrt(self.dispersion(point)) if is_misfit else 1.0,
            is_misfit,
            ((pulls @ covariance) ** 2).sum(axis=0),
        )

    def unfitted(self) -> dict[str, Any]:
        return self._record(tuple(map(unfitted, self._measurements.samples)))

    def _record(self, samples: tuple) -> dict[str, Any]:
        own = self._measurements
        counts = own.samples[0].background.is_count or None
        return {"samples": samples, "counts": counts, "linear_widths": own.linear_widths}

    def log_likelihood(self, point: Iterate) -> float:
        binned = ((one.binned.counts, one.cells) for one in self._measurements.samples)
        return float(sum(xlogy(n, n / cells).sum() for n, cells in binned) - point.misfit.value)

    def warnings(self, found: Assessment, meaning: str, labels: Any) -> Iterator[CodedWarning]:
        samples = found.record["samples"]
        missed = [pair for pair in zip(samples, labels(samples), strict=True) if pair[0].missed]
        missed.sort(key=lambda pair: -(pair[0].distance or 0))
        named = [" at ".join(filter(None, [f"{s.distance:.2g}", at or s.name])) for s, at in missed]
        if missed:
            which = f"{len(missed)} of the {len(samples)} samples" if samples[1:] else "the sample"
            yield CodedWarning(
                "misfit",
                f"The model misses {which} by more than chance explains, with the Kolmogorov–"
                f"Smirnov statistic{'s' * (len(missed) > 1)} {listed(named)}. {meaning}",
            )
        elif found.is_misfit and not (found.by_replicates > found.by_misfit).any():
            text = "The model misses the samples, taken together, by more than chance explains."
            yield CodedWarning("misfit", f"{text} {meaning}")
        if (share := max(one.unreadable for one in self._measurements.samples)) > UNREADABLE:
            yield CodedWarning(
                "data",
                f"Up to {share:.0%} of a sample reads below the whole background, which no content "
                "can. Check that it was measured alike.",
            )


def _replicates(conditions: Sequence[Sequence[Residuals]]) -> Iterator[list[Replicate]]:
    for samples in conditions:
        for _, alike in groupby(samples, lambda one: one.sample.time):
            yield [
                Replicate((x.sample.replicate,), x.sample.cells, x.values, x.slopes) for x in alike
            ]


def _contents(runs: Sequence[Cells]) -> Contents:
    """Collective. From the cells at θ, and those at each nudged θ."""
    grid, masses = runs[0].grid, runs[0].masses
    tangents = [(one.masses - masses) / NUDGE for one in runs[1:]]
    mean = grid.sum([(x * masses).sum() for x in grid.contents])
    return Contents([masses, *tangents], grid.box, np.zeros((len(tangents), grid.d)), mean)


def _of_sample(snapshot: Snapshot, misfit: Misfit) -> Quadratic:
    readout = misfit.readout(snapshot.channels)
    residuals, slopes = misfit.residuals(readout(snapshot.mass))
    rows = slopes @ snapshot.derivatives(readout, snapshot.direct(misfit))
    return Quadratic(residuals @ residuals / 2, residuals @ rows, rows.T @ rows)
