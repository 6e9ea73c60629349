"""Grids that stand still, and so must hold a density along the whole of its way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._measures import CONTENTS, Histogram
from ..._model import CellModel
from ..._model.kinetics import bounds
from .. import Grid
from ..anchors import Anchor
from ..density import Placement
from . import grids, tolerances as tol
from .bursts import burst_sizes, jumpy_axes
from .sharpness import sharp_places

type Marginals = Sequence[Histogram]  # in contents, one for each species


def everywhere(models: Sequence[CellModel], start: Marginals, fineness: float) -> Placement:
    """For a way that is not yet known: over the start and all that the models can sustain."""
    mean = np.array([marginal.mass @ marginal.centres[0] for marginal in start])
    low = np.min([bounds.floor(model, mean) for model in models], axis=0)
    high = np.array([grids.tail(marginal) for marginal in start])
    for model in models:
        jumps = tol.TAIL_OF_BURSTS * burst_sizes(model, mean) * mean
        high = np.maximum(high, tol.UNDIVIDED * bounds.reach(model, mean) + jumps)
    return _standing(grids.provisional(list(tol.MARGIN * high / low), None, fineness), low)


def along(
    model: CellModel,
    way: Sequence[Marginals],
    mean: np.ndarray,
    fineness: float,
    margin: float,
    intervals: int | None = None,
) -> Placement:
    """Fine wherever the marginals are large at some time. `mean` sets the scale of contents."""
    envelopes = [_envelope(marginals) for marginals in zip(*way, strict=True)]
    envelopes = list(map(Histogram.stretched, envelopes, 1 / mean))
    lengths = [margin * grids.tail(envelope) for envelope in envelopes]
    bursts = jumpy_axes(model, mean, deep=True)
    sharp = sharp_places(model, mean, envelopes, CONTENTS)
    return _standing(
        grids.fitted(envelopes, lengths, intervals, fineness, bursts=bursts, sharp=sharp), mean
    )


def suits(placement: Placement, wanted: Placement) -> bool:
    """As for grids, whose units differ here."""
    grid, other = (
        replace(one.grid, domain=tuple(anchor.end for anchor in one.anchors))
        for one in (placement, wanted)
    )
    return bool(np.isclose(grid.fineness, other.fineness)) and grids.suits(grid, other)


def _envelope(marginals: Sequence[Histogram]) -> Histogram:
    """The largest mass that each bin holds at any time, scaled to a sum of 1."""
    edges = np.unique(np.concatenate([marginal.edges[0] for marginal in marginals]))
    below = [np.interp(edges, h.edges[0], np.r_[0, np.cumsum(h.mass)]) for h in marginals]
    mass = np.abs(np.diff(below)).max(axis=0)
    return Histogram((edges,), mass / mass.sum())


def _standing(grid: Grid, unit: np.ndarray) -> Placement:
    ends = np.multiply(grid.domain, unit).tolist()
    return Placement(grid, tuple(Anchor(axis, end) for axis, end in enumerate(ends)))
