"""Simulated cells as a State."""

from collections.abc import Sequence

import numpy as np

from .._measures import Distribution, Histogram
from .._model import CellModel
from .._model.surroundings import named_surroundings
from .._results import Run, State
from .population import Replicas
from .record import Censuses

_JOINT_BINS = {1: 256, 2: 64, 3: 32}  # along each species; each divides the marginals' 256
_MARGINAL_BINS = 256
_KEPT = 2**17  # cells that a state holds for `sample`, at most
_KEPT_NUMBERS = 2**21  # and their contents, which is 16 MB


def state(model: CellModel, record: Censuses, samples: Sequence[Replicas], run: Run) -> State:
    """Collective. Moments come from the record, and histograms from any samples."""
    mean, covariance = record.mean, record.covariance

    parts, levels = model.definition, np.r_[record.mean, record.shared]
    medium = np.hypot(record.shared[: len(parts.medium)], record.scales)
    errors = np.r_[mean, medium] * record.error[: len(mean) + len(medium)]

    def by_species(values: np.ndarray) -> dict[str, float]:
        return dict(zip(model.species, values.tolist(), strict=True))

    return State(
        parameters=dict(model.parameters),
        mean=by_species(mean),
        cv=by_species(np.sqrt(covariance.diagonal()) / mean),
        growth_rate=record.growth_rate,
        **named_surroundings(model, levels),
        standard_error=dict(zip(parts.levels, errors.tolist(), strict=False)),
        number_error=float(record.error[-1]) if parts.counts else None,
        cv_error=float(record.cv_error.max()),
        run=run,
        distribution=_distribution(samples, covariance) if samples else None,
    )


def _distribution(samples: Sequence[Replicas], covariance: np.ndarray) -> Distribution:
    """Bins are even in asinh(x/knee): even near zero, logarithmic above the lowest cells."""
    d = len(covariance)
    spans = np.concatenate([sample.gather(lambda _, cells: _span(cells)) for sample in samples])
    top = spans[:, 1].max(axis=0) * (1 + 1e-9)
    knee = np.maximum(np.median(spans[:, 0], axis=0), 1e-9 * top)
    width = np.arcsinh(top / knee) / _MARGINAL_BINS
    edges = knee[:, None] * np.sinh(width[:, None] * np.arange(_MARGINAL_BINS + 1))

    each = _JOINT_BINS.get(d, 1)
    shape, merged = (each,) * min(d, 3), _MARGINAL_BINS // each
    marginals, joint = np.zeros((d, _MARGINAL_BINS), int), np.zeros(np.prod(shape), int)
    for cells in (cells for sample in samples for cells in sample.cells.values()):
        bins = (np.arcsinh(cells / knee[:, None]) / width[:, None]).astype(int)
        marginals += [np.bincount(row, minlength=_MARGINAL_BINS) for row in bins]
        joint += np.bincount(np.ravel_multi_index(bins[:3] // merged, shape), minlength=joint.size)
    marginals, joint = (samples[0].comm.allreduce(counts) for counts in (marginals, joint))
    total = joint.sum()
    return Distribution(
        marginals=tuple(Histogram((edges[i],), marginals[i] / total) for i in range(d)),
        joint=Histogram(tuple(edges[:, ::merged]), joint.reshape(shape) / total)
        if d <= 3
        else None,
        covariance=covariance,
        cells=_kept(samples, min(_KEPT, _KEPT_NUMBERS // d)),
    )


def _kept(samples: Sequence[Replicas], most: int) -> np.ndarray:
    """The cells that a state keeps. They are picked far apart, since neighbours are kin."""
    stride = -(-sum(sample.size * sample.replicas for sample in samples) // most)
    parts = (sample.gather(lambda _, cells: cells[:, ::stride]) for sample in samples)
    return np.hstack([cells for part in parts for cells in part])


def _span(cells: np.ndarray) -> np.ndarray:
    """The first percentile and the maximum of each species."""
    return np.array([np.quantile(cells, 0.01, axis=1), cells.max(axis=1)])
