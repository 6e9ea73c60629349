"""Each sample beside the fitted model."""

from dataclasses import replace
from functools import partial
from itertools import chain, starmap

import numpy as np
from scipy.stats import chi2

from .._measures import Histogram
from .._records import Sample
from . import bins
from .background import Background
from .detector import Detector
from .measured import Measured
from .misfits import Deviance
from .objective import Objective, Point

_FALSE_ALARM = 1e-3  # the chance that a right model is said to miss any sample
# What the meshes and the detector's levels may add: to a distance, and relatively to a bin's share.
_DISTANCE_ERROR, _SHARE_ERROR = 2e-3, 0.02


def unfitted(sample: Measured) -> Sample:
    return Sample(
        name=sample.name or None,
        parameters=sample.parameters,
        start=sample.start or None,
        cells=sample.cells,
        measured=sample.shown,
    )


def compared(objective: Objective, point: Point) -> tuple[Sample, ...]:
    """Collective. In the order of the data."""
    measured = [id(sample) for condition in objective.conditions for sample in condition.samples]
    found = chain.from_iterable(objective.each(partial(_of_condition, objective, point)))
    by_sample = dict(zip(measured, found, strict=True))
    return tuple(by_sample[id(sample)] for sample in objective.measurements.samples)


def _of_condition(objective: Objective, point: Point, index: int) -> list[Sample]:
    condition, observed = objective.conditions[index], point.locals[index].observed
    background, solution = condition.background, objective.solution(point, index)
    level = _FALSE_ALARM / len(objective.measurements.samples) / 2  # for each of two tests
    channels = observed.channels(solution, objective.parameters.readings(point.theta))
    mass = observed.shares(solution)[0]
    mean = dict(zip(solution.model.species, point.means[index], strict=True))

    def by_group(boxes: np.ndarray) -> np.ndarray:
        return Detector(boxes, background).readout(channels).by_group(mass)

    def fitted(axis: int, shown: Histogram) -> Histogram:
        boxes = bins.along(shown.edges[0][1:-1], axis, len(channels))
        return Histogram(shown.edges, background.shares @ by_group(boxes)).unsigned()

    def of(sample: Measured, deviance: Deviance) -> Sample:
        distance, longest = _distance(sample, by_group(sample.cumulative.bins), background, level)
        shares = deviance.readout(channels).by_group(mass)
        return replace(
            unfitted(sample),
            distance=distance,
            missed=distance > longest or _is_deviant(sample, deviance, shares, background, level),
            mean=mean,
            fitted=tuple(starmap(fitted, enumerate(sample.shown))),
        )

    return list(map(of, condition.samples, condition.deviances))


def _distance(
    sample: Measured, below: np.ndarray, background: Background, level: float
) -> tuple[float, float]:
    """And Kolmogorov's limit for it, with room for a second channel and the background's error."""
    gaps = background.shares @ below - sample.cumulative.counts / sample.cells
    variance = 1 / sample.cells + 4 * (background.error(below) ** 2).sum(axis=0).max()
    chances = 2 if len(sample.shown) == 1 else 60
    limit = np.sqrt(variance * np.log(chances / level) / 2) + _DISTANCE_ERROR
    return float(np.abs(gaps).max()), float(limit)


def _is_deviant(
    sample: Measured, deviance: Deviance, shares: np.ndarray, background: Background, level: float
) -> bool:
    """By the likelihood's own bins, which see tails and ridges that a distance does not."""
    residuals, slopes = deviance.residuals(background.shares @ shares)
    most = chi2.isf(level, max(1, len(residuals) - 1)) + sample.cells * _SHARE_ERROR**2
    most += chi2.isf(level, 1) * (background.error(shares @ slopes) ** 2).sum()
    return bool(residuals @ residuals > most)
