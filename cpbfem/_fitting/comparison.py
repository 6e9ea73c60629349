"""Each sample beside the fitted model."""

from dataclasses import replace
from functools import partial
from itertools import chain, starmap

import numpy as np

from .._measures import Histogram
from .._results import Sample
from . import bins
from .background import Background
from .detector import Detector
from .measured import Measured
from .objective import Iterate, Objective
from .residuals import FALSE_ALARM, Residuals

_DISTANCE_ERROR = 2e-3  # what the meshes and the detector's levels may add


def unfitted(sample: Measured) -> Sample:
    return Sample(
        name=sample.name or None,
        parameters=sample.parameters,
        start=sample.start or None,
        cells=sample.cells,
        measured=sample.shown,
    )


def compared(
    objective: Objective, point: Iterate, residuals: list[list[Residuals]]
) -> tuple[Sample, ...]:
    """Collective. In the order of the data."""
    measured = [id(sample) for condition in objective.conditions for sample in condition.samples]
    found = chain.from_iterable(objective.each(partial(_of_condition, objective, point, residuals)))
    by_sample = dict(zip(measured, found, strict=True))
    return tuple(by_sample[id(sample)] for sample in objective.measurements.samples)


def _of_condition(
    objective: Objective, point: Iterate, residuals: list[list[Residuals]], index: int
) -> list[Sample]:
    condition, observed = objective.conditions[index], point.locals[index].observed
    background, solution = condition.background, objective.solution(point, index)
    level = FALSE_ALARM / len(objective.measurements.samples) / 2  # for each of two tests
    channels = observed.channels(solution, objective.parameters.readings(point.theta))
    mass = observed.shares(solution)[0]
    mean = dict(zip(solution.model.species, point.means[index], strict=True))

    def by_group(boxes: np.ndarray) -> np.ndarray:
        return Detector(boxes, background).readout(channels).by_group(mass)

    def fitted(axis: int, shown: Histogram) -> Histogram:
        boxes = bins.along(shown.edges[0][1:-1], axis, len(channels))
        return Histogram(shown.edges, background.shares @ by_group(boxes)).unsigned()

    def of(sample: Measured, own: Residuals) -> Sample:
        distance, longest = _distance(sample, by_group(sample.cumulative.bins), background, level)
        return replace(
            unfitted(sample),
            distance=distance,
            missed=distance > longest or own.is_deviant(level),  # bins see tails and ridges better
            mean=mean,
            fitted=tuple(starmap(fitted, enumerate(sample.shown))),
        )

    return list(map(of, condition.samples, residuals[index]))


def _distance(
    sample: Measured, below: np.ndarray, background: Background, level: float
) -> tuple[float, float]:
    """And Kolmogorov's limit for it, with room for a second channel and the background's error."""
    gaps = background.shares @ below - sample.cumulative.counts / sample.cells
    variance = 1 / sample.cells + 4 * (background.error(below) ** 2).sum(axis=0).max()
    chances = 2 if len(sample.shown) == 1 else 60
    limit = np.sqrt(variance * np.log(chances / level) / 2) + _DISTANCE_ERROR
    return float(np.abs(gaps).max()), float(limit)
