"""Each sample beside the fitted model."""

from dataclasses import replace
from itertools import starmap

import numpy as np

from .._measures import Histogram
from .._model import CellModel
from .._results import Sample
from . import bins
from .background import Background
from .detector import Detector
from .measured import Measured
from .residuals import Residuals
from .snapshot import Snapshot

_DISTANCE_ERROR = 2e-3  # what the meshes and the detector's levels may add


def unfitted(sample: Measured) -> Sample:
    return Sample(
        name=sample.name or None,
        parameters=sample.parameters,
        start=sample.start or None,
        time=sample.time,
        before=sample.before or None,
        background=sample.group or None,
        cells=sample.cells,
        measured=sample.shown,
    )


def beside(model: CellModel, level: float, snapshot: Snapshot, own: Residuals) -> Sample:
    """`level` is the chance that a test rejects a right model."""
    sample = own.sample
    background, channels = sample.background, snapshot.channels

    def by_group(boxes: np.ndarray) -> np.ndarray:
        return Detector(boxes, background).readout(channels).by_group(snapshot.mass)

    def fitted(axis: int, shown: Histogram) -> Histogram:
        boxes = bins.along(shown.edges[0][1:-1], axis, len(channels))
        return Histogram(shown.edges, background.shares @ by_group(boxes)).unsigned()

    distance, longest = _distance(sample, by_group(sample.cumulative.bins), background, level)
    return replace(
        unfitted(sample),
        distance=distance,
        missed=distance > longest or own.is_deviant(level),  # bins see tails and ridges better
        mean=model.by_species(snapshot.mean),
        fitted=tuple(starmap(fitted, enumerate(sample.shown))),
    )


def _distance(
    sample: Measured, below: np.ndarray, background: Background, level: float
) -> tuple[float, float]:
    """And Kolmogorov's limit for it, with room for a second channel and the background's error."""
    gaps = background.shares @ below - sample.cumulative.counts / sample.cells
    variance = 1 / sample.cells + 4 * (background.error(below) ** 2).sum(axis=0).max()
    chances = 2 if len(sample.shown) == 1 else 60
    limit = np.sqrt(variance * np.log(chances / level) / 2) + _DISTANCE_ERROR
    return float(np.abs(gaps).max()), float(limit)
