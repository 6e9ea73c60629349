"""Simulated cells as a State."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from .._measures import Counts, Distribution, Histogram
from .._model import CellModel
from .._model.kinetics.course import NEGLIGIBLE
from .._model.surroundings import named_surroundings, scales_of
from .._results import Run, State, Subpopulation
from .replicas import Replicas
from .time_series import TimeSeries

type Measure = Callable[[np.ndarray, np.ndarray], Any]  # of some cells' contents and weights

_JOINT_BINS = {1: 256, 2: 64, 3: 32}  # along each species; each divides the marginals' 256
_MARGINAL_BINS = 256
_MOST_COUNTS = 200_000  # bins
_FEWEST = 10  # cells of a state, for it to have a distribution
_KEPT = 2**17  # cells that a state holds for `sample`, at most
_KEPT_NUMBERS = 2**21  # and their contents, which is 16 MB


def state(model: CellModel, record: TimeSeries, samples: Sequence[Replicas], run: Run) -> State:
    """Collective. Moments come from the record, and histograms from any samples."""
    floor = np.average([one.floor for one in record.series], axis=0, weights=record.durations)
    mean = np.where(record.mean > floor * (1 + 1e-9), record.mean - floor, 0)
    covariance = record.covariance
    parts, levels = model.definition, np.r_[record.mean, record.shared]
    outside = np.hypot(record.shared[: len(parts.outside)], scales_of(model, parts.outside))
    errors = np.r_[mean, outside] * record.error[: len(mean) + len(outside)]
    has_contents = bool(samples and model.species)
    return State(
        parameters=dict(model.parameters),
        mean=model.by_species(mean),
        cv=model.by_species(np.sqrt(covariance.diagonal()) / np.where(mean > 0, mean, np.inf)),
        growth_rate=record.growth_rate,
        **named_surroundings(model, levels),
        standard_error=dict(zip(parts.levels, errors.tolist(), strict=False)),
        number_error=float(record.error[-1]) if parts.counts else None,
        cv_error=float(record.cv_error.max(initial=0)),
        run=run,
        distribution=_distribution(model, samples, None, covariance) if has_contents else None,
        by_state=_by_state(model, samples) if has_contents and parts.states else None,
    )


def _by_state(model: CellModel, samples: Sequence[Replicas]) -> dict[str, Subpopulation]:
    found = {}
    for state, name in enumerate(model.definition.states):
        if own := _subpopulation(model, samples, state):
            found[name] = own
    return found


def _subpopulation(
    model: CellModel, samples: Sequence[Replicas], state: int
) -> Subpopulation | None:
    """From the samples alone, and so with more noise than all the cells' moments."""
    count = sum(_measured(samples, state, lambda _, weights: len(weights)))
    if count < _FEWEST:
        return None
    sums = np.reshape(_measured(samples, state, _sums), (len(samples), samples[0].replicas, -1))
    sums = sums.sum(axis=0).reshape(-1, *[len(model.species) + 1] * 2)
    sums /= sums[:, 0, 0].sum()
    shares, totals = sums[:, 0, 0], sums[:, 0, 1:]  # by replica
    mean = totals.sum(axis=0)
    covariance = sums[:, 1:, 1:].sum(axis=0) - np.outer(mean, mean)
    deviations, most = np.sqrt(covariance.diagonal().clip(0)), _KEPT // len(model.definition.states)
    return Subpopulation(
        mean=model.by_species(mean),
        cv=model.by_species(deviations / np.where(mean > 0, mean, 1)),
        distribution=_distribution(model, samples, state, covariance, most),
        standard_error=model.by_species(np.linalg.norm(totals - np.outer(shares, mean), axis=0)),
        cv_error=count**-0.5,
    )


def _measured(samples: Sequence[Replicas], state: int | None, measure: Measure) -> list[Any]:
    """Of each replica in each sample, with all its cells or those of one state."""
    own = partial(_in_state, measure, len(samples[0].kernel.species), state)
    return [result for sample in samples for result in sample.collect(own)]


def _in_state(
    measure: Measure, d: int, state: int | None, cells: np.ndarray, weights: np.ndarray
) -> Any:
    chosen = slice(None) if state is None else cells[-1] == state
    return measure(cells[:d, chosen], weights[chosen])


def _sums(cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of the products of any two among 1 and the contents."""
    rows = np.vstack([np.ones(cells.shape[1]), cells])
    return np.einsum("in,jn->ij", rows * weights, rows)


def _distribution(
    model: CellModel,
    samples: Sequence[Replicas],
    state: int | None,
    covariance: np.ndarray,
    most: int = _KEPT,
) -> Distribution:
    """With a bin for each count of the molecules, unless those are too many."""
    found = _binned(samples, state, covariance, most)
    if not model.definition.molecules:
        return found
    sizes = [int(marginal.edges[0][-1]) + 1 for marginal in found.marginals]

    def counted(*axes: int) -> Histogram | None:
        shape = [sizes[axis] for axis in axes]
        if prod(shape) > _MOST_COUNTS or any(
            model.species[i] in model.definition.continuous for i in axes
        ):
            return None

        def tally(cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return np.bincount(
                np.ravel_multi_index(cells[axes, :].astype(int), shape), weights, prod(shape)
            )

        return Counts.of(np.reshape(sum(_measured(samples, state, tally)), shape))

    marginals = tuple(counted(i) or marginal for i, marginal in enumerate(found.marginals))
    joint = found.joint and counted(*range(len(sizes)))
    return replace(
        found,
        marginals=marginals,
        joint=joint,
    )


def _binned(
    samples: Sequence[Replicas], state: int | None, covariance: np.ndarray, most: int
) -> Distribution:
    """Bins are even in asinh(x/knee): even near zero, logarithmic above the lowest cells."""
    d, spans = len(covariance), np.array(_measured(samples, state, _span))
    top = np.nanmax(spans[:, 1], axis=0).clip(NEGLIGIBLE) * (1 + 1e-9)
    knee = np.maximum(np.nanmedian(spans[:, 0], axis=0), 1e-9 * top)
    width = np.arcsinh(top / knee) / _MARGINAL_BINS
    edges = knee[:, None] * np.sinh(width[:, None] * np.arange(_MARGINAL_BINS + 1))
    each = _JOINT_BINS.get(d, 1)
    shape, merged = (each,) * min(d, 3), _MARGINAL_BINS // each

    def binned(cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
        bins = (np.arcsinh(cells / knee[:, None]) / width[:, None]).astype(int)
        boxes = np.ravel_multi_index(bins[:3] // merged, shape)
        parts = [np.bincount(row, weights, _MARGINAL_BINS) for row in bins]
        return np.concatenate([*parts, np.bincount(boxes, weights, prod(shape))])

    marginals, joint = np.split(sum(_measured(samples, state, binned)), [d * _MARGINAL_BINS])
    marginals, total = marginals.reshape(d, -1), joint.sum()
    whole = Histogram(tuple(edges[:, ::merged]), joint.reshape(shape) / total) if d <= 3 else None
    count = sum(_measured(samples, state, lambda _, weights: len(weights)))
    spacing = total / min(count, most, _KEPT_NUMBERS // d)
    return Distribution(
        marginals=tuple(Histogram((edges[i],), marginals[i] / total) for i in range(d)),
        joint=whole,
        covariance=covariance,
        cells=np.hstack(_measured(samples, state, partial(_kept, spacing))),
    )


def _kept(spacing: float, cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Cells of this weight each. They are picked far apart, since neighbours are kin."""
    passed = np.floor(np.r_[0, weights.cumsum()] / spacing + 0.5).astype(int)
    return cells.repeat(np.diff(passed), axis=1)


def _span(cells: np.ndarray, _: np.ndarray) -> np.ndarray:
    """The first percentile and the maximum of each species."""
    if cells.size == 0:
        return np.full((2, len(cells)), np.nan)
    return np.array([np.quantile(cells, 0.01, axis=1), cells.max(axis=1)])
