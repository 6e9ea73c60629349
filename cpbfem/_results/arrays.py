"""The densities of several states as one labelled array."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .._measures import Counts

if TYPE_CHECKING:
    import xarray

    from .state import State

_BINS = 400
_TAIL = 1e-4  # of the cells, that may lie beyond the last bin


def densities(
    states: Sequence[State], species: str | None, along: str, coordinates: dict[str, Any]
) -> xarray.DataArray:
    """Those states that have no distribution are left out, with their `coordinates`."""
    import xarray

    kept = [i for i, state in enumerate(states) if state.distribution is not None]
    if not kept:
        raise InputError("This result has no densities. Use the method 'fem' or 'cells'.")
    name = next(iter(states[0].mean)) if species is None else species
    axis, spreads = states[0].axis(name), [states[i].spread() for i in kept]
    ends = np.array([one.quantile(axis, np.array([0.05, 1 - _TAIL])) for one in spreads])
    if isinstance(spreads[0].marginals[axis], Counts):
        contents = np.arange(ends.max() + 1)
        edges = np.r_[contents - 0.5, contents[-1] + 0.5]
    else:  # evenly spaced near zero, and by equal factors far from it
        knee = max(ends[:, 0].min(), 1e-6 * ends.max())
        edges = knee * np.sinh(np.linspace(0, np.arcsinh(ends.max() / knee), _BINS + 1))
        contents = (edges[1:] + edges[:-1]) / 2
    values = [np.diff(one.cdf(axis, edges)) / np.diff(edges) for one in spreads]
    labels = {key: (along, np.take(own, kept)) for key, own in coordinates.items()}
    name = f"species_{name}" if name in (along, *labels) else name
    labels |= {name: (name, contents), "bin_width": (name, np.diff(edges))}
    return xarray.DataArray(values, labels, (along, name), name="density")
