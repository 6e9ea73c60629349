"""One state of a population, and what can be measured on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._measures import Histogram, checks, count_humps
from .._records import state as records
from .view import ResultView, record_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType

    from .._figures.canvas import Panels


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class State(records.Numbers, ResultView):
    """A population at one time or at a steady state."""

    cells: State | None = None  # simulated cells, as a check on this state
    _record: records.State

    def marginal(self, species: str) -> tuple[np.ndarray, np.ndarray]:
        """Contents of one species, unevenly spaced, and the probability density around each."""
        histogram = self._record.spread().marginal(self._record.axis(species))
        return histogram.centres[0], histogram.density()

    def density(self, *species: str) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        """The contents `(x, y, ...)` and the joint density: entry [i, j] is around x[i], y[j].

        It is of the `species` that are named, at most three; by default of all.
        """
        axes = [self._record.axis(name) for name in dict.fromkeys(species or self.mean)]
        joint, order = self._joint(axes), np.argsort(np.argsort(axes))
        return tuple(joint.centres[i] for i in order), joint.density().transpose(order)

    def _joint(self, axes: Sequence[int]) -> Histogram:
        distribution = self._record.spread()
        if len(axes) > 3:
            raise InputError(f"There is no joint density of {len(axes)} species. Name fewer.")
        return distribution.density(*sorted(axes))

    def quantile(self, species: str, q: ArrayLike) -> Any:
        """The content that a fraction `q` of the cells stay below. `q` may be an array."""
        axis, levels = self._record.axis(species), checks.numbers("q", q, 0, 1)
        if self._is_point(species):
            return _plain(np.full_like(levels, self.mean[species]))
        return _plain(self._record.spread().quantile(axis, levels))

    def fraction_above(self, species: str, threshold: ArrayLike) -> Any:
        """The fraction of cells that hold more than `threshold`, which may be an array."""
        axis, contents = self._record.axis(species), checks.numbers("threshold", threshold)
        if self._is_point(species):
            return _plain(1.0 * (self.mean[species] > contents))
        return _plain(1 - self._record.spread().cdf(axis, contents))

    def correlation(self, a: str, b: str) -> float:
        """Pearson's correlation between the contents of two species."""
        i, j = self._record.axis(a), self._record.axis(b)
        covariance = self._record.spread().covariance
        for name, axis in ((a, i), (b, j)):
            if not 0 < (variance := covariance[axis, axis] if self.mean[name] else 0) < np.inf:
                spread = "no finite" if variance else "no"
                raise InputError(f"{name} has {spread} spread, hence no correlation. See `cv`.")
        return float(covariance[i, j] / np.sqrt(covariance[i, i] * covariance[j, j]))

    def humps(self, species: str | None = None, *, log: bool = False, dip: float = 0.05) -> int:
        """The number of peaks of the joint density, or of one species' marginal.

        The density is per unit of content, or with `log` per decade, as a flow cytometer shows it.
        The two can have different numbers of peaks. A peak counts if the density falls by the
        fraction `dip` of its height on every way to a higher one, if 0.5 % of the cells lie above
        that saddle, and, for simulated cells, if it stands out of their sampling noise.
        """
        # With one species the marginal is the joint density, in finer bins.
        joint = species is None and len(self.mean) > 1
        axis = 0 if species is None else self._record.axis(species)
        dip, log = checks.fraction("dip", dip), checks.flag("log", log)
        if self._homogeneous:
            return 1
        every = range(len(self.mean))
        histogram = self._joint(every) if joint else self._record.spread().marginal(axis)
        return count_humps(histogram, log, dip, counted=self._record.run.method == "cells")

    def sample(self, n: int, seed: int | None = None) -> dict[str, np.ndarray]:
        """The contents of `n` cells drawn at random, by species.

        Simulated cells are drawn themselves, and repeat only once all that were kept are used.
        """
        count = checks.whole("n", n)
        generator = np.random.default_rng(None if seed is None else checks.whole("seed", seed))
        if self._homogeneous:
            return {name: np.full(count, mean) for name, mean in self.mean.items()}
        drawn = zip(self.mean, self._record.spread().sample(count, generator), strict=True)
        return {name: contents * (not self._is_point(name)) for name, contents in drawn}

    def plot(
        self,
        ax: Panels | None = None,
        *,
        species: str | Sequence[str] | None = None,
        against: State | None = None,
        log: bool | None = None,
        label: str | None = None,
        color: ColorType | None = None,
    ) -> Figure:
        """Draw the density with its marginals, and over these the marginals of `against`.

        One Axes gets the marginal of one species or the joint density of two; a list of Axes gets
        one marginal each. On a logarithmic axis the density is per decade.
        """
        from .._figures import densities

        if against is not None and not isinstance(against, State):
            raise InputError(f"against is a {type(against).__name__}. Give one of its states.")
        other = record_of(against or self.cells)
        return densities.plot_state(self._record, ax, species, other, log, label, color)

    def _is_point(self, species: str) -> bool:
        return self._homogeneous or self.mean[species] == 0

    @property
    def _homogeneous(self) -> bool:
        return self._record.run.method == "homogeneous" or not any(self.mean.values())


def _plain(values: np.ndarray) -> Any:
    """A float for one number, as the caller gave."""
    return values if np.ndim(values) else float(values)
