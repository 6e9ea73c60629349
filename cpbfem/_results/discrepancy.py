"""How far two computations of one state differ, in what users read from it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._measures import Counts, Histogram
from .._model.surroundings import ABSENT
from .subpopulation import Subpopulation

if TYPE_CHECKING:
    from .state import State

_UNRESOLVED_BINS = 8  # of a marginal: the mesh's first two intervals
_ALMOST_NONE = 0.05  # of the mean
_PERCENTS = np.arange(5, 100, 5)
_QUOTED = np.isin(_PERCENTS, [5, 25, 50, 75, 95])


class Discrepancy(NamedTuple):
    """Relative differences between two states, each the largest over the species."""

    mean: float
    cv: float
    quantile: float | None  # unless a state has no distribution
    by_state: dict[str, Discrepancy] | None = None

    @classmethod
    def of(cls, a: State, b: State) -> Discrepancy:
        least = np.maximum(*map(least_resolved, (a, b)))
        own, others = a.by_state or {}, b.by_state or {}
        parts = {name: _between(own[name], others[name], least) for name in own if name in others}
        gaps = _between(a, b, least)
        return gaps._replace(mean=max(gaps.mean, _in_surroundings(a, b)), by_state=parts)

    @property
    def shape(self) -> float:
        return max(self.cv, self.quantile or 0)

    def added_to(self, state: State, share: float = 1) -> State:
        """The state with a share of these differences added to its errors."""
        if state.by_state and self.by_state:
            parts = {x: one._added(state.by_state[x], share) for x, one in self.by_state.items()}
            state = replace(state, by_state=state.by_state | parts)
        return self._added(state, share)

    def _added[S: (State, Subpopulation)](self, state: S, share: float) -> S:
        return replace(
            state,
            error=(state.error or 0) + share * self.mean,
            cv_error=(state.cv_error or 0) + share * self.cv,
            quantile_error=None if self.quantile is None else share * self.quantile,
        )


def _between[S: (State, Subpopulation)](a: S, b: S, least: np.ndarray) -> Discrepancy:
    quantile = None
    if a.distribution and b.distribution:
        quantile = max(map(_shift, a.distribution.marginals, b.distribution.marginals, least))
    return Discrepancy(_gap(a.mean, b.mean), _gap(a.cv, b.cv), quantile)


def least_resolved(state: State) -> np.ndarray:
    """The contents below which quantiles are not compared.

    Rare bursts spread cells over any number of decades towards zero, and a mesh must end somewhere.
    """
    has_mesh = state.run.method == "fem" and not state.run.is_counted
    if not (state.run.has_jumps and has_mesh and state.distribution):
        return 0 * state.means
    ends = [h.edges[0][: _UNRESOLVED_BINS + 1][-1] for h in state.distribution.marginals]
    return np.minimum(ends, _ALMOST_NONE * state.means)


def unresolved(state: State) -> dict[str, tuple[float, float]]:
    """For species whose lowest quantiles lie below that: the content, and the share below it."""
    found = {}
    for axis, (name, least) in enumerate(zip(state.mean, least_resolved(state), strict=True)):
        if least > 0 and (share := float(state.spread().cdf(axis, least))) > _PERCENTS[0] / 100:
            found[name] = float(least), share
    return found


def _in_surroundings(a: State, b: State) -> float:
    """In the medium down to its scale, the fractions, and a number unless it has its own error."""
    gaps, scales = [0.0], a.run.settings.get("scales", {})
    for name, value in (a.medium or {}).items():
        gaps.append(abs(value - (b.medium or {})[name]) / np.hypot(value, scales[name]))
    for name, value in (a.fractions or {}).items():
        gaps.append(abs(value - (b.fractions or {})[name]) / np.hypot(value, ABSENT))
    return float(max(*gaps, number_gap(a, b) if a.time is None else 0))


def number_gap(a: State, b: State) -> float:
    return _gap({"number": a.number or 1}, {"number": b.number or 1})


def _gap(a: dict[str, float], b: dict[str, float]) -> float:
    """The largest relative difference among the values that are finite in the first."""
    with np.errstate(all="ignore"):
        gaps = np.abs(np.log(np.divide([*a.values()], [*b.values()])))
    return float(gaps.max(where=np.isfinite([*a.values()]) & ~np.isnan(gaps), initial=0))


def _shift(a: Histogram, b: Histogram, least: float) -> float:
    """The largest shift of a quantile. Between the usual five, agreeing fractions suffice."""
    if isinstance(a, Counts):  # whose quantiles jump
        return float(np.abs(a.cdf(*a.centres) - b.cdf(*a.centres)).max())
    contents = a.quantile(levels := _PERCENTS / 100)
    shifts = np.abs(np.log(b.quantile(levels) / contents))
    fractions = np.abs(b.cdf(contents) - levels)
    return float(
        np.where(_QUOTED, shifts, np.minimum(shifts, fractions))[~(contents < least)].max(initial=0)
    )
