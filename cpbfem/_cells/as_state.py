"""Simulated cells as a State."""

from collections.abc import Sequence

import numpy as np

from .._measures import Distribution, Histogram
from .._model import CellModel
from .._model.kinetics.course import NEGLIGIBLE
from .._model.surroundings import named_surroundings, scales_of
from .._results import Run, State, Subpopulation
from .replicas import Replicas
from .time_series import TimeSeries

_JOINT_BINS = {1: 256, 2: 64, 3: 32}  # along each species; each divides the marginals' 256
_MARGINAL_BINS = 256
_FEWEST = 10  # cells of a state, for it to have a distribution
_KEPT = 2**17  # cells that a state holds for `sample`, at most
_KEPT_NUMBERS = 2**21  # and their contents, which is 16 MB


def state(model: CellModel, record: TimeSeries, samples: Sequence[Replicas], run: Run) -> State:
    """Collective. Moments come from the record, and histograms from any samples."""
    mean, covariance = record.mean, record.covariance

    parts, levels = model.definition, np.r_[record.mean, record.shared]
    outside = np.hypot(record.shared[: len(parts.outside)], scales_of(model, parts.outside))
    errors = np.r_[mean, outside] * record.error[: len(mean) + len(outside)]
    has_contents = bool(samples and model.species)
    return State(
        parameters=dict(model.parameters),
        mean=model.by_species(mean),
        cv=model.by_species(np.sqrt(covariance.diagonal()) / mean),
        growth_rate=record.growth_rate,
        **named_surroundings(model, levels),
        standard_error=dict(zip(parts.levels, errors.tolist(), strict=False)),
        number_error=float(record.error[-1]) if parts.counts else None,
        cv_error=float(record.cv_error.max(initial=0)),
        run=run,
        distribution=_distribution(samples, covariance) if has_contents else None,
        by_state=_by_state(model, samples) if has_contents and parts.states else None,
    )


def _by_state(model: CellModel, samples: Sequence[Replicas]) -> dict[str, Subpopulation]:
    found = {}
    for state, name in enumerate(model.definition.states):
        if own := _subpopulation(model, [sample.in_state(state) for sample in samples]):
            found[name] = own
    return found


def _subpopulation(model: CellModel, samples: Sequence[Replicas]) -> Subpopulation | None:
    """From the samples alone, and so with more noise than all the cells' moments."""
    sums = np.sum([sample.gather(lambda _, cells: _sums(cells)) for sample in samples], axis=0)
    counts, totals = sums[:, 0, 0], sums[:, 0, 1:]  # by replica
    if (count := counts.sum()) < _FEWEST:
        return None
    mean = totals.sum(axis=0) / count
    covariance = sums[:, 1:, 1:].sum(axis=0) / count - np.outer(mean, mean)
    errors = np.linalg.norm(totals - np.outer(counts, mean), axis=0) / count
    deviations = np.sqrt(covariance.diagonal().clip(0))
    return Subpopulation(
        mean=model.by_species(mean),
        cv=model.by_species(deviations / np.where(mean > 0, mean, 1)),
        distribution=_distribution(samples, covariance, _KEPT // len(model.definition.states)),
        standard_error=model.by_species(errors),
        cv_error=count**-0.5,
    )


def _sums(cells: np.ndarray) -> np.ndarray:
    """Of the products of any two among 1 and the contents."""
    rows = np.vstack([np.ones(cells.shape[1]), cells])
    return np.einsum("in,jn->ij", rows, rows)


def _distribution(
    samples: Sequence[Replicas], covariance: np.ndarray, most: int = _KEPT
) -> Distribution:
    """Bins are even in asinh(x/knee): even near zero, logarithmic above the lowest cells."""
    d = len(covariance)
    spans = np.concatenate([sample.gather(lambda _, cells: _span(cells[:d])) for sample in samples])
    top = np.nanmax(spans[:, 1], axis=0).clip(NEGLIGIBLE) * (1 + 1e-9)
    knee = np.maximum(np.nanmedian(spans[:, 0], axis=0), 1e-9 * top)
    width = np.arcsinh(top / knee) / _MARGINAL_BINS
    edges = knee[:, None] * np.sinh(width[:, None] * np.arange(_MARGINAL_BINS + 1))

    each = _JOINT_BINS.get(d, 1)
    shape, merged = (each,) * min(d, 3), _MARGINAL_BINS // each
    marginals, joint = np.zeros((d, _MARGINAL_BINS), int), np.zeros(np.prod(shape), int)
    for cells in (cells for sample in samples for cells in sample.cells.values()):
        bins = (np.arcsinh(cells[:d] / knee[:, None]) / width[:, None]).astype(int)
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
        cells=_kept(samples, -(-total // min(most, _KEPT_NUMBERS // d)))[:d],
    )


def _kept(samples: Sequence[Replicas], stride: int) -> np.ndarray:
    """The cells that a state keeps. They are picked far apart, since neighbours are kin."""
    parts = (sample.collect(lambda _, cells: cells[:, ::stride]) for sample in samples)
    return np.hstack([cells for part in parts for cells in part])


def _span(cells: np.ndarray) -> np.ndarray:
    """The first percentile and the maximum of each species."""
    if cells.size == 0:
        return np.full((2, len(cells)), np.nan)
    return np.array([np.quantile(cells, 0.01, axis=1), cells.max(axis=1)])
